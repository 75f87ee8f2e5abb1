"""The hyperparameters of a prior on labels, as stated or by default."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.stated import in_label_order
from pymc_alloc.priors.stay import FIRST_STAY

#: A standard deviation of a covariate then changes the log odds of two groups by about 2.
LOGIT_SD = 1.5


def _stated_sd(membership: Any, names: list[str]) -> Any:
    sd = in_label_order(membership.sd, 0, membership._sd_labels, names)
    if (shape := getattr(sd, "type", sd).shape) not in ((), (1,), (None,), (len(names),)):
        raise ValueError(f"Logit's sd has shape {shape}. Give one number, or one each for {names}.")
    library: Any = pt if isinstance(sd, Variable) else np
    return library.broadcast_to(sd, (len(names),))


def label_values(membership: Any, data: Cases) -> dict[str, Any]:
    """Return them by name. An omitted `stay` is only a start, for `with_learnt_stay`."""
    if data.is_series:
        return {"stay": np.array(FIRST_STAY) if membership.stay is None else membership.stay}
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
