"""The compiled predictive density. The last row of `priors` serves all later labels."""

import math
from typing import Any

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import entry


@entry
def add_predictive(
    family: Any,
    priors: Floats,
    alphas: Floats,
    data: Floats,
    k: int,
    allocation: Ints,
    points: Floats,
    rows: Ints,
    stats: Floats,
    spare: Floats,
    out: Floats,
) -> None:
    """Add one draw's predictive density, the paper's (19), to `out`."""
    total = float(allocation.size)
    for label in range(k):
        total += alphas[min(label, alphas.size - 1)]
    for label in range(k):
        prior, count = priors[min(label, priors.shape[0] - 1)], 0
        for row in range(allocation.size):
            rows[count] = row
            count += allocation[row] == label
        family.clear(prior, stats)
        if count > 0:
            family.add_rows(prior, stats, 0, data, rows[:count])
        now = family.log_marginal(prior, stats, count)
        shift = family.log_constant(prior, count + 1) - family.log_constant(prior, count) - now
        weight = (alphas[min(label, alphas.size - 1)] + count) / total
        for index in range(out.size):
            marginal = family.log_marginal_with(prior, stats, count, points[index], now, spare)
            out[index] += weight * math.exp(marginal + shift)
