"""Labels that follow a Markov chain in row order."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pytensor.graph.basic import Variable
from scipy.special import gammaln

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.core.labels.markov import Markov
from pymc_alloc.families.base import Values
from pymc_alloc.families.learning.learner import Learner, OnGrid, grid
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.row_inputs.series import check_series
from pymc_alloc.label_priors.base import LabelDraws, LabelPrior
from pymc_alloc.label_priors.markov.graph import MarkovGraph, add_transition
from pymc_alloc.label_priors.markov.new_sequences import with_past
from pymc_alloc.label_priors.markov.paths import Chains, draw_paths, weighed
from pymc_alloc.label_priors.slots import Dims, Slots

#: The prior on log(1 + stay) is exponential with this mean. Alone, it gives a stay of about 6.
MEAN_LOG_STAY = 2.0


class Stay(OnGrid):
    """Learns how much more a hidden state is kept than entered, from the labels by case."""

    def __init__(self, sample: Cases, given: Floats | None, alpha: float) -> None:
        self.follows, self.alpha, self.learns = sample.time_order[1], alpha, given is None
        logs = np.log(grid(1.0, np.exp(6 * MEAN_LOG_STAY)))
        self.stays, self.log_prior = np.expm1(logs), -logs / MEAN_LOG_STAY
        self.first = np.expm1(MEAN_LOG_STAY) if given is None else given

    def first_values(self) -> Values:
        return {"stay": np.asarray(self.first), "alpha": np.asarray(self.alpha)}

    def values_at(self, place: Ints) -> Values:
        return {**self.first_values(), "stay": self.stays[place]}

    def log_likelihoods(self, labels: Ints) -> Floats:
        """Only the transitions among the occupied states count."""
        counts = self.follows[1:] & (np.minimum(labels[1:], labels[:-1]) >= 0)
        k, before = np.unique(labels[labels >= 0]).size, labels[:-1][counts]
        totals, kept = np.bincount(before), np.bincount(before, before == labels[1:][counts])
        own, every = self.stays[:, None] + self.alpha, self.stays[:, None] + k * self.alpha
        terms = gammaln(own + kept) - gammaln(own) + gammaln(every) - gammaln(every + totals)
        return np.asarray(terms.sum(axis=1))


class MarkovPrior(LabelPrior):
    """The weights are the transition matrix's stationary distribution."""

    compiled, graph, columns = Markov, MarkovGraph, 1
    hyper_axes = {"stay": ()}
    axes = {"transition": ("component", "next_component"), "start": ("component",)}

    @staticmethod
    def governs(data: Cases) -> bool:
        return data.is_series

    def sizes(self, k_max: int) -> dict[str, int]:
        return (
            {"transition": k_max, "start": 1} if self.data.learns_start else {"transition": k_max}
        )

    def values(self, stated: Any) -> dict[str, Any]:
        return dict(stated._given)

    def learner(self, sample: Cases, values: Values, alpha: float) -> Learner:
        stay = values.get("stay")
        return Stay(sample, None if isinstance(stay, Variable) else stay, alpha)

    def packed_values(self, hyper: Values) -> Floats:
        return np.array([*np.ravel(hyper["stay"][0]), self.data.learns_start], float)

    def packed_rows(self, hyper: Values, sources: Ints) -> Floats:
        """Return clock times, in which a new sequence begins after a gap."""
        return np.cumsum(2.0 - self.data.time_order[1])[:, None]

    def unpacked(self, stored: Floats, present: np.ndarray) -> dict[str, Floats]:
        both = present[..., None] & present[:, None]
        values = {"transition": np.where(both, stored[..., : present.shape[1]], 0.0)}
        if self.data.learns_start:
            values["start"] = np.where(present, stored[..., -1], 0.0)
        return values

    def add_variable(self, slots: Slots, part: str, name: str, dims: Dims) -> Any:
        if part == "start":
            return slots.add_shares(name, "Start", dims)
        return add_transition(slots, name, dims)

    def _chains(self, draws: LabelDraws) -> Chains:
        """A sequence that goes on from a fitted one starts a step after that one's last state."""
        k, transitions = draws.k[:, None], draws.own["transition"]
        starts = draws.own.get("start", (np.arange(transitions.shape[1]) < k) / k)[:, None]
        if draws.last_states is not None and self.data.sequences:
            earlier = self.data.sequences.earlier
            starts = starts.repeat(earlier.size, axis=1)
            starts[:, earlier >= 0] = draws.last_states.swapaxes(1, 2) @ transitions
        return Chains(draws.k, starts, transitions)

    def weighed(self, log_densities: Floats, draws: LabelDraws, looks_ahead: bool) -> Floats:
        return weighed(log_densities, self._chains(draws), self.data.time_order, looks_ahead)

    def draw_jointly(
        self, log_densities: Floats, draws: LabelDraws, generator: np.random.Generator
    ) -> Ints:
        return draw_paths(log_densities, self._chains(draws), self.data.time_order, generator)

    def for_new_rows(self, fitted: Cases, goes_on: str) -> Cases:
        check_series(self.data)
        return with_past(self.data, fitted, goes_on)

    def described(self) -> Iterator[str]:
        yield "The rows are a series, whose groups are states that follow a Markov chain."

    def summarised(self, aligned: Values, reference: Any) -> Iterator[tuple[str, Floats]]:
        yield from super().summarised(aligned, reference)
        if "start" in aligned:
            yield "start", aligned["start"].T
        matrix = aligned["transition"]
        yield from ((f"transition[{state}]", values) for state, values in enumerate(matrix.T))
        if (states := matrix.shape[1]) > 1:
            yield "mean_stay", 1 / (matrix * (1 - np.eye(states))).sum(axis=2).T.clip(1e-100)
