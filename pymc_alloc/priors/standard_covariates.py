"""Chooses `Regression`'s prior on standard scores, so that it follows the covariates' units."""

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family, Values
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.priors.choose import choose
from pymc_alloc.priors.doubts import Learnt
from pymc_alloc.priors.random_cov import learn_random_cov
from pymc_alloc.priors.working_sample import Effort


def _restated(values: Values, change: Floats, inverse: Floats) -> dict[str, Floats]:
    """Return hyperparameters for the covariates times `change`; leading axes pass through."""
    restated = dict(values)
    if "mu" in values:
        restated["mu"] = values["mu"] @ inverse.T
    if "tau" in values:
        tau = change.T @ values["tau"] @ change
        restated["tau"] = (tau + tau.swapaxes(-1, -2)) / 2
    if "random_cov" in values:
        cov = inverse @ values["random_cov"] @ inverse.T
        restated["random_cov"] = (cov + cov.swapaxes(-1, -2)) / 2
    return restated


def choose_for_regression(family: Family, data: Cases, given: Values, effort: Effort) -> Learnt:
    """Do as `choose`. Without an intercept a shift changes the model, so nothing is centred."""
    design = data.conditions
    centre = design.mean(axis=0) * (data.coding is not None and data.coding.intercept)
    centre[0] = 0.0
    scale = np.sqrt(((design - centre) ** 2).mean(axis=0))
    scale[scale == 0] = 1.0
    forth, back = np.diag(1 / scale), np.diag(scale)
    forth[0] -= centre / scale
    back[0] += centre
    scores = data.with_inputs(**{str(data.condition): (design - centre) / scale})
    given, random = _restated(given, forth, back), list(data.coding.random if data.coding else ())
    if random and "random_cov" not in given:
        # Far from zero, a covariate's direction all but equals the intercept's.
        directions = np.linalg.qr(back[:, sorted(random)])[0]
        given["random_cov"] = learn_random_cov(family, scores, given, directions)
    learnt = choose(family, scores, given, effort)
    values, draws = (_restated(found, back, forth) for found in (learnt.values, learnt.draws))
    if random:  # Rounding has spoilt the zeros.
        is_random = np.isin(np.arange(scale.size), random)
        values["random_cov"] *= np.outer(is_random, is_random)
    return learnt._replace(values=values, draws=draws)
