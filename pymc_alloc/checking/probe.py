"""Calls a family's compiled methods from Python, one at a time."""

from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.blocks import load_block
from pymc_alloc.compiled.jit import entry
from pymc_alloc.compiled.pointer import by_pointer
from pymc_alloc.compiled.random import Rng, new_rng
from pymc_alloc.core.packed import PackedMixture

#: The routes to one marginal, in the order that `_marginals` tries them.
ROUTES = ("add", "add_rows", "log_marginal_with", "remove", "log_marginal_without")


@entry
def _marginals(
    family: Any, prior: Floats, data: Floats, rows: Ints, work: Floats, out: Floats
) -> None:
    """Find the log marginal of the listed rows but the last by each route, or NaN."""
    stats, spare, count, last = work[0], work[1], rows.size - 1, data[rows[-1]]
    family.clear(prior, stats)
    offset = family.log_constant(prior, count) - family.log_constant(prior, 0)
    offset -= family.log_marginal(prior, stats, 0)
    for index in range(count):
        now = family.log_marginal(prior, stats, index)
        out[2] = family.log_marginal_with(prior, stats, index, data[rows[index]], now, spare)
        family.add(prior, stats, index, data[rows[index]])
    out[0] = family.log_marginal(prior, stats, count)
    if count > 0:
        family.add(prior, stats, count, last)
        now = family.log_marginal(prior, stats, count + 1)
        out[4] = family.log_marginal_without(prior, stats, count + 1, last, now)
        if family.remove(prior, stats, count + 1, last):
            out[3] = family.log_marginal(prior, stats, count)
        family.clear(prior, stats)
        family.add_rows(prior, stats, 0, data, rows[:count])
        out[1] = family.log_marginal(prior, stats, count)
    for route in range(out.size):
        out[route] += offset


@entry
def _draw(family: Any, prior: Floats, data: Floats, rng: Rng, stats: Floats, out: Floats) -> None:
    family.clear(prior, stats)
    for row in range(data.shape[0]):
        family.add(prior, stats, row, data[row])
    generator = by_pointer(rng)
    for draw in range(out.shape[0]):
        family.draw(prior, stats, data.shape[0], generator, out[draw])


@entry
def _densities(
    family: Any,
    prior: Floats,
    theta: Floats,
    data: Floats,
    block: Floats,
    work: Floats,
    out: Floats,
) -> None:
    for draw in range(theta.shape[0]):
        for row in range(load_block(data, 0, block)[0]):
            out[0, draw, row] = family.log_density(prior, theta[draw], data[row])
        family.prepare(prior, theta[draw])
        family.block_log_density(prior, theta[draw], block, out.shape[2], out[1, draw], work)


class Probe:
    """One component's prior, with the rows of a posterior's data."""

    def __init__(self, packed: PackedMixture, generator: np.random.Generator) -> None:
        self.packed, self.rng = packed, new_rng(generator)
        self._component = packed.family, packed.priors[0]

    def marginals(self, rows: Any, extra: int = 0) -> Floats:
        """Return the log marginal by each of `ROUTES`; the last two add and remove `extra`."""
        out, work = np.full(len(ROUTES), np.nan), np.zeros((2, self.packed.stats_size))
        _marginals(
            *self._component, self.packed.data, np.array([*rows, extra], np.uint32), work, out
        )
        return out

    def draw(self, rows: Any, size: int) -> Floats:
        """Return draws of `theta` given these rows."""
        out, stats = (
            np.zeros((size, self.packed.theta_size)),
            np.zeros(self.packed.stats_size),
        )
        _draw(*self._component, self.packed.data[list(rows)], self.rng, stats, out)
        return out

    def densities(self, theta: Floats) -> Floats:
        """Return the first block's log densities by method (row, block), draw and row."""
        data = self.packed.data[:BLOCK]
        out, work = np.zeros((2, len(theta), len(data))), np.zeros((2, data.shape[1] + 1, BLOCK))
        _densities(*self._component, theta, data, work[0, :-1], work[1], out)
        return out
