"""What every layer asks of a prior on labels, with the answers for the usual one."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.core.labels.dirichlet import Dirichlet
from pymc_alloc.families.base import Tensors, Values
from pymc_alloc.families.learning.learner import Learner
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.label_priors.slots import Dims, Slots

Axes = Mapping[str, tuple[str, ...]]


class LabelDraws(NamedTuple):
    """Some draws of k, the weights, and a prior's own variables and hyperparameters."""

    k: Ints
    weights: Floats
    #: By name, draw and component; or by name, draw (or one) and label.
    own: Values
    #: For sequences that go on from fitted ones: the last states' probabilities, by draw and state.
    last_states: Floats | None = None

    def part(self, draws: slice) -> "LabelDraws":
        """Return some of them."""
        own = {name: v if len(v) == 1 else v[draws] for name, v in self.own.items()}
        return LabelDraws(self.k[draws], self.weights[draws], own)


def peaks(terms: Any) -> Any:
    """Return each case's largest; 0 for one outside every component's support, to give no NaN."""
    peak = terms.max(axis=-1)
    return pt.switch(pt.isinf(peak), 0.0, peak)


def floored(terms: Any) -> Any:
    """Prior draws of bounded components can leave a row with no possible label."""
    return pt.maximum(terms, np.float64(-1 / TINY))


class LabelGraph:
    """The labels' density in a PyMC model. Terms come by case and component, for the first k."""

    #: The hyperparameters that it reads.
    reads: tuple[str, ...] = ()

    def __init__(
        self, data: Cases, k: Any, weights: Any, hyper: Tensors, theta: Tensors, by_row: Tensors
    ) -> None:
        self.data, self.k, self.weights = data, k, weights
        self.hyper, self.theta, self.by_row = hyper, theta, by_row

    def log_weights(self) -> Any:
        """Return them by component, and by case if they differ."""
        return pt.log(self.weights[: self.k])

    def log_densities(self, terms: Any) -> Any:
        """Return each case's, with its label summed out."""
        joint = self.log_weights() + terms
        return peaks(joint) + pt.log(pt.exp(joint - peaks(joint)[:, None]).sum(axis=-1))

    def log_joint(self, terms: Any, labels: Any) -> Any:
        """Return the log density of the cases and their labels together."""
        return (self.log_weights() + terms)[pt.arange(labels.shape[0]), labels].sum()

    def draw(self, size: Any) -> Any:
        """Draw the labels of so many cases from their prior."""
        present = pt.lt(pt.arange(self.weights.shape[0]), self.k)
        return pm.Categorical.dist(pt.switch(present, self.weights, 0.0), size=size)

    def draw_given(self, terms: Any) -> Any:
        """Draw them from their posterior."""
        return pm.Categorical.dist(logit_p=floored(self.log_weights() + terms))


class LabelPrior:
    """Labels that are drawn independently, with the same Dirichlet weights for every case."""

    #: What the core runs, and what a PyMC model evaluates.
    compiled: Any = Dirichlet
    graph = LabelGraph
    #: The axes of its hyperparameters besides alpha, and of every variable that it may have.
    hyper_axes: Axes = {}
    axes: Axes = {"weights": ("component",)}
    #: How many values the core reads for each case.
    columns = 0

    def __init__(self, data: Cases) -> None:
        self.data = data

    @staticmethod
    def governs(data: Cases) -> bool:
        """Say whether some rows have this prior."""
        return True

    @property
    def name(self) -> str:
        """What users call it."""
        return str(self.compiled.__name__)

    def sizes(self, k_max: int) -> dict[str, int]:
        """Return its variables, each with its size for one component.

        The first stands in for the weights in `graph`, and the others follow the parameters.
        """
        return {"weights": 1}

    # Its hyperparameters.

    def values(self, stated: Any) -> dict[str, Any]:
        """Return those that `membership=` states, or that follow by formula."""
        return {}

    def learner(self, sample: Cases, values: Values, alpha: float) -> Learner | None:
        """Return what learns the rest in a pilot, unless the usual prior serves there."""
        return None

    # To and from the core.

    def packed_values(self, hyper: Values) -> Floats:
        """Return `PackedMixture.label_values`."""
        return np.zeros(0)

    def packed_rows(self, hyper: Values, sources: Ints) -> Floats:
        """Return `PackedMixture.label_rows`, for these cases."""
        return np.zeros((sources.size, 0))

    def unpacked(self, stored: Floats, present: np.ndarray) -> dict[str, Floats]:
        """Name a trace's `labelling`, with the padding of results in the slots not `present`."""
        return {}

    # In a PyMC model.

    def add_variable(self, slots: Slots, part: str, name: str, dims: Dims) -> Any:
        """Add one of its variables."""
        return slots.add_shares(name, "MixtureWeights", dims)

    # Under stored draws.

    def log_weights(self, draws: LabelDraws) -> Floats:
        """Return the labels' log probabilities by draw, component and case; one may serve all."""
        with np.errstate(divide="ignore"):
            return np.log(draws.weights)[..., None]

    def weighed(self, log_densities: Floats, draws: LabelDraws, looks_ahead: bool) -> Floats:
        """Use up log densities, for terms whose sum is a case's density, in its labels' shares."""
        log_densities += self.log_weights(draws)
        return log_densities

    def draw_jointly(
        self, log_densities: Floats, draws: LabelDraws, generator: np.random.Generator
    ) -> Ints:
        """Draw a series' labels, by draw and row."""
        raise NotImplementedError

    def for_new_rows(self, fitted: Cases, goes_on: str) -> Cases:
        """Check its rows as new ones, and return them with their links to the `fitted` ones."""
        return self.data

    # In words and tables.

    def described(self) -> Iterator[str]:
        """Yield what a report says of it."""
        yield from ()

    def summarised(self, aligned: Values, reference: Any) -> Iterator[tuple[str, Floats]]:
        """Yield a name and draws by component for each line of `summary`, from aligned draws."""
        if reference is not None:
            raise ValueError("reference= is for the odds ratios of a Logit. Leave it out.")
        yield from ()
