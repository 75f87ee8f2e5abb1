"""Finds a `Distribution` whose priors are far from what the data ask for, as in other units."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base.packing import unpack
from pymc_alloc.results.reading import Fit

#: A value is far if it lies outside the prior's draws by this share of their range, which for a
#: normal prior is about 4.5 standard deviations. It must belong to a component of this weight.
_MARGIN, _LEAST_WEIGHT = 0.25, 0.05


def _is_far(values: Floats, drawn: Floats) -> np.ndarray:
    if (drawn > 0).all() and (values > 0).all():
        values, drawn = np.log(values), np.log(drawn)
    low, high = drawn.min(axis=0), drawn.max(axis=0)
    return np.asarray(np.abs(values - (low + high) / 2) > (0.5 + _MARGIN) * (high - low))


def prior_conflicts(fit: Fit) -> Iterator[str]:
    """Yield a warning for each such parameter. One draw shows a value that far out."""
    is_large = fit.draws("weights")[-1, : fit.k[-1]] >= _LEAST_WEIGHT
    for section in (section for section in fit.sections if section.family._keeps):
        family: Any = section.family
        if not family._knows_priors():
            continue
        shared = [fit.hyper(section.prefix + name)[-1, 0] for name in family.hyperparameters]
        draws = family._statement.prior_draws(np.concatenate([[], *map(np.ravel, shared)]))
        for name, drawn in unpack(family, family.parameters, draws, {}).items():
            values = fit.draws(section.prefix + name)[-1, : is_large.size][is_large]
            if (is_far := _is_far(values, drawn)).any():
                low, high = np.quantile(drawn, [0.025, 0.975])
                yield (
                    f"A component's {section.prefix}{name} is about {values[is_far][0]:.3g}, far "
                    f"outside its prior, which expects {low:.3g} to {high:.3g}. That distorts "
                    "every parameter, and k. State all priors in the units of the data."
                )
