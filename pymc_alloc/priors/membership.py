"""The hyperparameters of a prior on labels, as stated or by default."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy.special import gammaln

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.base import Values
from pymc_alloc.families.learning.learner import OnGrid, grid
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.stated import in_label_order

#: A standard deviation of a covariate then changes the log odds of two groups by about 2.
LOGIT_SD = 1.5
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


def _stated_sd(membership: Any, names: list[str]) -> Any:
    sd = in_label_order(membership.sd, 0, membership._sd_labels, names)
    if (shape := getattr(sd, "type", sd).shape) not in ((), (1,), (None,), (len(names),)):
        raise ValueError(f"Logit's sd has shape {shape}. Give one number, or one each for {names}.")
    library: Any = pt if isinstance(sd, Variable) else np
    return library.broadcast_to(sd, (len(names),))


def label_values(membership: Any, data: Cases) -> dict[str, Any]:
    """Return them by name, but for a `stay` that is to be learnt."""
    if data.is_series:
        return dict(membership._given)
    return _logit_values(membership, data)


def _logit_values(membership: Any, data: Cases) -> dict[str, Any]:
    """Return a `Logit`'s sd, and the point at which its weights are λ; nothing for other data."""
    if (design := data.predictors) is None:
        return {}
    names, counts = data.predictor_names, data.case_counts
    if membership.sd is not None:
        return {
            "membership_sd": _stated_sd(membership, names),
            "membership_centre": np.zeros(len(names)),
        }
    design, counts = design[counts > 0], counts[counts > 0]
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
