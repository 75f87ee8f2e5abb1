"""Compiled densities of stored draws.

An array whose first axis has length 1 serves every draw, and the last row of `priors`
serves all later labels.
"""

import math
from typing import Any

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.blocks import load_block
from pymc_alloc.compiled.jit import entry
from pymc_alloc.compiled.maths import copy


@entry
def component_log_densities(
    family: Any,
    priors: Floats,
    k: Ints,
    parameters: Floats,
    points: Floats,
    theta: Floats,
    block: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """Fill `out`, by draw, component and point; slots beyond k are left alone."""
    for draw in range(k.size):
        for label in range(k[draw]):
            prior = priors[min(draw, priors.shape[0] - 1), min(label, priors.shape[1] - 1)]
            copy(parameters[draw, label], theta, parameters.shape[2])
            family.prepare(prior, theta)
            for begin in range(0, points.shape[1], BLOCK):
                size, _ = load_block(points[min(draw, points.shape[0] - 1)], begin, block)
                family.block_log_density(prior, theta, block, size, out[draw, label, begin:], work)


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
