"""A `Normal` column."""

import math
from typing import Any

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.blocks import Block, Cells
from pymc_alloc.compiled.jit import inline, vectorised
from pymc_alloc.compiled.maths import is_interval, rough_log1p
from pymc_alloc.compiled.namespace import Namespace
from pymc_alloc.compiled.random import Rng
from pymc_alloc.engines.parts.independent import Independent
from pymc_alloc.families.normal import DELTA, GAMMA, Normal
from pymc_alloc.numerics.running_moments import (
    CENTRE,
    MU,
    PEAK,
    SPREAD,
    TAU,
    TRUSTED_SHARE,
    add_sums,
    spread_gained,
    spread_without,
)

_NORMAL: Any = Namespace(Normal)
#: Behind `Normal`'s statistics: the cells seen, and Γ(shape + ½) / Γ(shape) for so many.
_SEEN, _RATIO = 3, 4


@inline
def _set_seen(prior: Floats, stats: Floats, seen: int) -> None:
    shape = prior[GAMMA] + 0.5 * seen
    stats[_SEEN], stats[_RATIO] = seen, math.exp(math.lgamma(shape + 0.5) - math.lgamma(shape))


@inline
def _log_peak(weight: float, ratio: float, spread: float) -> float:
    return 0.5 * math.log(ratio * ratio * weight / (2.0 * math.pi * (weight + 1.0) * spread))


@vectorised
def _known_sums(data: Floats, rows: Ints, column: int, origin: float) -> tuple[int, float, float]:
    seen, total, squares = 0, 0.0, 0.0
    for index in range(rows.size):
        gap = data[rows[index], column] - origin
        seen += gap == gap
        gap = gap if gap == gap else 0.0
        total += gap
        squares += gap * gap
    return seen, total, squares


class NormalPart(Independent):
    """Takes intervals too."""

    def sizes(self, columns: int, categories: int) -> tuple[int, int, int]:
        """Return the lengths of `prior`, `stats` and `theta`."""
        return 4, 5, 2

    def clear(self, prior: Floats, stats: Floats) -> None:
        _NORMAL.clear(prior, stats)
        _set_seen(prior, stats, 0)

    def shift(self, prior: Floats, stats: Floats, count: int, x: Floats, sign: int) -> bool:
        if math.isnan(x[0]):
            return True
        seen = int(stats[_SEEN])
        stats[_SEEN] += sign
        stats[_RATIO] = (prior[GAMMA] + 0.5 * min(seen, seen + sign)) / stats[_RATIO]
        if sign < 0:
            return _NORMAL.remove(prior, stats, seen, x)
        _NORMAL.add(prior, stats, seen, x)
        return True

    def add_rows(
        self, prior: Floats, stats: Floats, count: int, data: Floats, rows: Ints, column: int
    ) -> None:
        for row in rows:
            origin = data[row, column]
            if not math.isnan(origin):
                added, total, squares = _known_sums(data, rows, column, origin)
                add_sums(prior, stats, int(stats[_SEEN]), added, (total, squares), origin)
                _set_seen(prior, stats, int(stats[_SEEN]) + added)
                return

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        seen, empty = int(stats[_SEEN]), _NORMAL.log_constant(prior, 0)
        empty -= prior[GAMMA] * math.log(prior[DELTA])
        return _NORMAL.log_marginal(prior, stats, seen) + _NORMAL.log_constant(prior, seen) - empty

    def log_predictive(
        self, prior: Floats, stats: Floats, count: int, x: Floats, own: int
    ) -> float:
        if math.isnan(x[0]):
            return 0.0
        seen, ratio, before = int(stats[_SEEN]), stats[_RATIO], stats[SPREAD]
        shape = prior[GAMMA] + 0.5 * (seen - own)
        if own:
            ratio, before, after = shape / ratio, spread_without(prior, stats, seen, x[0]), before
            if not before > TRUSTED_SHARE * stats[PEAK]:
                return math.nan
        else:
            after = before + spread_gained(prior, stats, seen, x[0])
        peak = _log_peak(prior[TAU] + (seen - own), ratio, before)
        return peak - (shape + 0.5) * math.log(after / before)

    def predict(
        self, prior: Floats, stats: Floats, count: int, block: Block, size: int, out: Floats
    ) -> None:
        weight, power = prior[TAU] + stats[_SEEN], prior[GAMMA] + 0.5 * stats[_SEEN] + 0.5
        centre, scale = prior[MU] + stats[CENTRE], 0.5 * weight / ((weight + 1.0) * stats[SPREAD])
        peak, values = _log_peak(weight, stats[_RATIO], stats[SPREAD]), block.values[0]
        for index in range(size):
            gap = values[index] - centre
            out[index] += peak - power * rough_log1p(scale * gap * gap) if gap == gap else 0.0

    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        _NORMAL.draw(prior, stats, int(stats[_SEEN]), rng, theta)

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        return 0.0 if math.isnan(x[0]) else _NORMAL.log_density(prior, theta, x)

    def densities(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        values, terms = block[0], work[0]
        _NORMAL.block_log_density(prior, theta, block, size, terms, work)
        for index in range(size):
            out[index] += terms[index] if values[index] == values[index] else 0.0

    def log_probability(self, prior: Floats, theta: Floats, cells: Cells) -> float:
        return _NORMAL.log_probability(prior, theta, cells)

    def draw_within(self, prior: Floats, theta: Floats, cells: Cells, rng: Rng, x: Floats) -> None:
        if is_interval(cells.lower[0], cells.upper[0]):
            _NORMAL.draw_within(prior, theta, cells, rng, x)

    def location(self, prior: Floats, theta: Floats) -> float:
        return (theta[0] - prior[MU]) * math.sqrt(prior[GAMMA] / prior[DELTA])
