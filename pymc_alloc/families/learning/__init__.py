"""How families learn their omitted hyperparameters, given the labels of a pilot chain."""

from typing import Any

from pymc_alloc.families.base import Hyperprior

#: By default, means spread at least √10 times as widely as a component. With a larger tau,
#: components share one centre, and either no split is accepted or splits fit noise.
LARGEST_TAU = 0.1
#: (1 + τ)⁻¹ is uniform, as in section 2.1 of the paper.
TAU_HYPERPRIORS = {
    "auto": Hyperprior(low=1e-40, start=LARGEST_TAU / 2, high=LARGEST_TAU, shifted_power=-2.0),
    "paper": Hyperprior(low=1e-40, start=0.5, high=1e12, shifted_power=-2.0),
}
#: The paper caps a scale at the sample's, which cuts off half of what one component supports.
HEADROOM = {"auto": 2.0, "paper": 1.0}


def check_learn(learn: Any) -> str:
    """Return the name of a way to learn hyperparameters, or raise."""
    if not isinstance(learn, str) or learn not in TAU_HYPERPRIORS:
        raise ValueError(f"learn must be one of {list(TAU_HYPERPRIORS)}, not {learn!r}.")
    return learn
