"""Weights that depend on each case's covariates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy.special import log_softmax

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.core.labels.logit import Logit
from pymc_alloc.families.base import Values
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.hyperparameters import in_label_order
from pymc_alloc.inputs.label_priors import PREDICTORS
from pymc_alloc.inputs.options import check_count
from pymc_alloc.label_priors.base import LabelDraws, LabelGraph, LabelPrior
from pymc_alloc.label_priors.slots import Dims, Slots

#: A standard deviation of a covariate then changes the log odds of two groups by about 2.
LOGIT_SD = 1.5
_LARGEST_LOG = 300.0


class _LogitGraph(LabelGraph):
    """`weights` is λ."""

    reads = ("membership_centre",)

    def log_weights(self) -> Any:
        design = self.by_row[PREDICTORS]
        design = design[self.data.first_rows] if self.data.subjects else design
        scores = pt.dot(
            design - self.hyper["membership_centre"][0], self.theta["membership_coef"].T
        )
        return pt.special.log_softmax(super().log_weights() + scores, axis=1)

    def draw(self, size: Any) -> Any:
        return pm.Categorical.dist(pt.exp(self.log_weights()))

    def overall_weights(self) -> Any:
        """Return the mean weights of the cases that count."""
        logs = self.log_weights()
        counts = self.by_row.get("frequencies", pt.ones(logs.shape[:1])).astype("float64")
        counts = counts if self.data.is_complete else counts * (self.data.case_counts > 0)
        return pt.dot(counts, pt.exp(logs)) / counts.sum()


def _stated_sd(membership: Any, names: list[str]) -> Any:
    sd = in_label_order(membership.sd, 0, membership._sd_labels, names)
    if (shape := getattr(sd, "type", sd).shape) not in ((), (1,), (None,), (len(names),)):
        raise ValueError(f"Logit's sd has shape {shape}. Give one number, or one each for {names}.")
    library: Any = pt if isinstance(sd, Variable) else np
    return library.broadcast_to(sd, (len(names),))


class LogitPrior(LabelPrior):
    """λ is `membership_base`, the weights at `membership_centre`."""

    compiled, graph = Logit, _LogitGraph
    hyper_axes = dict.fromkeys(["membership_sd", "membership_centre"], ("membership_covariate",))
    axes = {
        "membership_base": ("component",),
        "membership_coef": ("component", "membership_covariate"),
    }

    def __init__(self, data: Cases) -> None:
        super().__init__(data)
        self.design: Any = data.predictors
        self.columns = len(data.predictor_names)

    @staticmethod
    def governs(data: Cases) -> bool:
        return PREDICTORS in data.inputs

    def sizes(self, k_max: int) -> dict[str, int]:
        return {"membership_base": 1, "membership_coef": self.columns}

    def values(self, stated: Any) -> dict[str, Any]:
        names, counts = self.data.predictor_names, self.data.case_counts
        if stated.sd is not None:
            sd = _stated_sd(stated, names)
            return {"membership_sd": sd, "membership_centre": np.zeros(len(names))}
        design, counts = self.design[counts > 0], counts[counts > 0]
        if not (ranges := np.ptp(design, axis=0)).all():
            raise ValueError(
                f"The membership covariate {names[ranges.argmin()]!r} is constant, and so predicts "
                "nothing. Drop it."
            )
        centre = np.average(design, 0, counts)
        scale = np.sqrt(np.average((design - centre) ** 2, 0, counts))
        # A rare label's standard deviation is small, though its effect is no larger for that.
        has_two = ((design == design.min(axis=0)) | (design == design.max(axis=0))).all(axis=0)
        return {
            "membership_sd": LOGIT_SD / np.where(has_two, ranges / 2, scale),
            "membership_centre": centre,
        }

    def packed_values(self, hyper: Values) -> Floats:
        return np.array(hyper["membership_sd"][0], float)

    def packed_rows(self, hyper: Values, sources: Ints) -> Floats:
        return np.asarray(self.design[sources] - hyper["membership_centre"][0])

    def unpacked(self, stored: Floats, present: np.ndarray) -> dict[str, Floats]:
        own = np.where(present[..., None], stored, np.nan)
        return {"membership_base": np.nan_to_num(own[..., 0]), "membership_coef": own[..., 1:]}

    def add_variable(self, slots: Slots, part: str, name: str, dims: Dims) -> Any:
        if part == "membership_base":
            return super().add_variable(slots, part, name, dims)
        shape = slots.slots, self.columns

        def dist(k: Any, sd: Any, size: Any) -> Any:
            draws = pm.Normal.dist(0.0, slots.by_label(sd), size=shape)
            return slots.of_any_length(slots.pad(draws, k, np.nan))

        def logp(value: Any, k: Any, sd: Any) -> Any:
            return pm.logp(pm.Normal.dist(0.0, slots.by_label(sd)[0]), value[:k]).sum()

        def start(rv: Any, size: Any, k: Any, sd: Any) -> Any:
            return slots.pad(pt.zeros(shape), k, np.nan)

        options = {"dist": dist, "logp": logp, "support_point": start, "dims": dims}
        inputs = [slots.k, slots.stated["membership_sd"]]
        return slots.add(name, inputs, 2, "MembershipCoef", **options)

    def log_weights(self, draws: LabelDraws) -> Floats:
        base, coef = (np.nan_to_num(draws.own[name]) for name in self.axes)
        scores = coef @ (self.design - draws.own["membership_centre"][0, 0]).T
        with np.errstate(divide="ignore"):
            return np.asarray(log_softmax(scores + np.log(base)[..., None], axis=1))

    def described(self) -> Iterator[str]:
        yield f"A group's probability depends on {', '.join(self.data.predictor_names)}."

    def summarised(self, aligned: Values, reference: Any) -> Iterator[tuple[str, Floats]]:
        weights, coef = aligned["weights"].mean(axis=0), aligned["membership_coef"]
        reference = int(weights.argmax()) if reference is None else reference
        reference = check_count("reference", reference, 0, weights.size - 1)
        # In tiny units of a covariate, the odds ratio of a whole one may overflow.
        ratios = np.exp((coef - coef[:, [reference]]).clip(-_LARGEST_LOG, _LARGEST_LOG))
        for name, own in zip(self.data.predictor_names, ratios.T, strict=True):
            yield f"odds_ratio[{name}]", own
