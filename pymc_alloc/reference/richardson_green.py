"""Richardson and Green's (1997) hierarchical prior for normal components."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family, Values
from pymc_alloc.families.normal import Normal
from pymc_alloc.numerics.scales import variances


class RichardsonGreen(Family):
    """Normal components: mean ~ N(xi, 1 / kappa), precision ~ Gamma(gamma, beta).

    The means do not depend on the precisions, so only `rjmcmc` takes this prior. Unless
    told otherwise it then makes k uniform on 1..30. Below, R is the range of the data.

    Parameters
    ----------
    xi, kappa
        By default, the midrange and 1 / R².
    gamma
        By default, 2. Richardson and Green call it alpha.
    g, h
        beta ~ Gamma(g, h); by default, 0.2 and 10 / R². Its draws are ``<name>_prior_beta``.
    beta
        A number fixes beta instead.

    Examples
    --------
    >>> pma.RichardsonGreen(gamma=3)
    RichardsonGreen(gamma=3)
    """

    hyperparameters = {"xi": "real"} | dict.fromkeys(
        ["kappa", "gamma", "beta", "g", "h"], "positive"
    )
    parameters = ("mean", "sd")
    collapsible, is_plain_normal = False, True
    takes_intervals = True
    shown_mean = "mean"
    log_probability = Normal.log_probability
    draw_within = Normal.draw_within

    log_density = Normal.log_density
    block_log_density = Normal.block_log_density
    row_dist = Normal.row_dist
    row_cost = Normal.row_cost

    def __init__(
        self,
        xi: Any = None,
        kappa: Any = None,
        gamma: Any = None,
        g: Any = None,
        h: Any = None,
        beta: Any = None,
    ):
        super().__init__(xi=xi, kappa=kappa, gamma=gamma, g=g, h=h, beta=beta)

    def defaults(self, data: Floats, given: Values) -> Mapping[str, Any]:
        chosen = {"xi": (data.min() + data.max()) / 2, "gamma": 2.0, "g": 0.2}
        if omitted := [name for name in ("kappa", "h") if name not in given]:
            variances(data, "RichardsonGreen", omitted[0])
            chosen |= {"kappa": np.ptp(data) ** -2.0, "h": 10 * np.ptp(data) ** -2.0}
        known = chosen | dict(given)
        return chosen | {"beta": known["g"] / known["h"]}

    def tie_warning(self, data: Floats, hyper: Values) -> str | None:
        values, copies = np.unique(data, return_counts=True)
        if "beta" in self.given or copies.max() < max(10, 0.2 * data.size):
            return None
        return (
            f"Ties may drive the answer: {copies.max()} of {data.size} rows equal "
            f"{values[copies.argmax()]:g}, which can pull a random beta to zero. Fix beta."
        )
