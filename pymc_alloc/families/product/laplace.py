"""Fits a t to the posterior of one component's kept parameters, in coordinates that have no bounds.

The fit only shapes proposals. It may be poor, but it must not depend on the parameters that the
component has now, so every one starts from the same centre.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.indirect import call_routine
from pymc_alloc.compiled.jit import inline, kernel, view
from pymc_alloc.compiled.maths import copy
from pymc_alloc.compiled.pointer import by_pointer
from pymc_alloc.compiled.random import Rng
from pymc_alloc.compiled.stack import STACK_SIZE, on_stack
from pymc_alloc.families.product.plan import ROUTINES_AT
from pymc_alloc.numerics import cholesky

#: The routines of a `distribution.program.Program`, in its order.
BY_ROW, SUMMED, EXPANDED, PLACED, FREED = range(ROUTINES_AT, ROUTINES_AT + 5)
# The statistics. Emptying a component clears these: its rows' log density; how many have a first
# cell, and the sum of those; whether the fit is of these rows; and while it steers, its tails.
LOG_DENSITY, SEEN, FIRST_CELLS, IS_FITTED, TAILS, CLEARED = range(6)
#: These stay: the numbers of parameters and of coordinates, and the first column's spread; the
#: peak to steer by; the t's degrees of freedom and constant; and the log weight of its draws that
#: were passed over, or NaN until they are needed. Then come the `view`s below.
SIZE, ORDER, SPREAD, PEAK, FREEDOM, LOG_NORM, PASSED_OVER, HEADER = range(CLEARED, CLEARED + 8)
#: A value, a gradient and a matrix must fit on the stack.
MOST_COORDINATES = 120
IN_ORDER, ONCE = np.arange(BLOCK, dtype=np.uint32), np.ones(1)

#: For `climb`.
_CLOSE = 1.0
MOST_STEPS, _MOST_CUTS = 25, 8
#: The t has these degrees of freedom for each coordinate, and one more for each row.
_FREEDOM = 4.0


class Block(NamedTuple):
    """One component's share of a block: its code, its values, and some of its rows."""

    code: Any
    prior: Floats
    stats: Floats
    data: Floats
    #: Where its cells begin and end in a row.
    columns: tuple[int, int]
    rows: Ints
    #: How many rows those stand for. If that is more, each has its copies.
    size: int
    copies: Floats


def stats_size(size: int, order: int) -> int:
    """Return the length of the statistics, for so many parameters and coordinates."""
    return HEADER + size + order * (2 + order)


@view
def theta_in(stats: Floats) -> Floats:
    """Return the parameters."""
    return stats[HEADER : HEADER + int(stats[SIZE])]


@view
def centre_in(stats: Floats) -> Floats:
    """Return the coordinates at which all the data together are likeliest."""
    return stats[HEADER + int(stats[SIZE]) :][: int(stats[ORDER])]


@view
def mode_in(stats: Floats) -> Floats:
    """Return the t's centre."""
    return stats[HEADER + int(stats[SIZE] + stats[ORDER]) :][: int(stats[ORDER])]


@view
def factor_in(stats: Floats) -> Floats:
    """Return the factor of the t's precision."""
    return stats[HEADER + int(stats[SIZE] + 2.0 * stats[ORDER]) :]


@inline
def call(block: Block, routine: int, point: Floats, other: Floats, out: Floats) -> None:
    """Run a routine on the block's rows."""
    cells, step, rows = block.data[0][block.columns[0] :], block.data.shape[1], block.rows
    each = rows, rows.size, block.copies, int(block.size > rows.size)
    call_routine(block.code, routine, (point, other, block.prior, cells, step, 1, *each, out))


@kernel
def log_likelihood(block: Block, theta: Floats) -> float:
    """Return the rows' log density at some parameters."""
    room = on_stack(2, 1)
    room[0, 0] = 1.0
    call(block, SUMMED, theta, room[0], room[1])
    return room[1, 0]


@kernel
def log_posterior(block: Block, point: Floats, placed: Floats) -> float:
    """Return it at some coordinates. `placed` gets the parameters, the prior and the likelihood."""
    size = int(block.stats[SIZE])
    call(block, PLACED, point, mode_in(block.stats), placed)
    placed[size + 1] = log_likelihood(block, placed) if placed[size] > -math.inf else -math.inf
    total = placed[size] + placed[size + 1]
    return total if total < math.inf else -math.inf


@inline
def _factorise(matrix: Floats, order: int) -> bool:
    """Do as `cholesky.factorise`, for matrices that are tiny or sparse; say if it is positive."""
    for j in range(order):
        if not 0.0 < matrix[j * order + j] < math.inf:
            return False
        inverse = 1.0 / matrix[j * order + j]
        for i in range(j + 1, order):
            multiplier, index = matrix[j * order + i] * inverse, i
            while index < order and multiplier != 0.0:
                matrix[i * order + index] -= multiplier * matrix[j * order + index]
                index += 1
            matrix[j * order + i] = multiplier
    return True


@inline
def _solve(factor: Floats, gradient: Floats, step: Floats) -> float:
    order, length = step.size, 0.0
    for j in range(order):
        value = gradient[j]
        for i in range(j):
            value -= factor[i * order + j] * step[i]
        step[j] = value
    for j in range(order - 1, -1, -1):
        value = step[j] / factor[j * order + j]
        length += value * step[j]
        for i in range(j + 1, order):
            value -= factor[j * order + i] * step[i]
        step[j] = value
    return length


@inline
def newton_step(expansion: Floats, factor: Floats, step: Floats) -> float:
    """Fill the factor of a precision and the step that it gives; return the step's squared length.

    A precision that is not positive gets a larger diagonal. NaN says that none would serve.
    """
    order, scale = step.size, 1.0
    for _ in range(2 * _MOST_CUTS):
        for j in range(order):
            entry = j * order + j
            factor[entry] = scale * (abs(expansion[1 + order + entry]) + 1e-12)
            while entry + 1 < (j + 1) * order:
                entry += 1
                factor[entry] = expansion[1 + order + entry]
        if _factorise(factor, order):
            return _solve(factor, expansion[1:], step)
        scale *= 2.5
    return math.nan


@kernel
def climb(block: Block, weight: float, close: float, steps: int) -> float:
    """Move the mode uphill by Newton's method, with the rows counted `weight` times.

    A step whose squared length, in standard errors, is `close` is taken unseen and is the last.
    Returns the squared length of the last step, or NaN if no step could be found.
    """
    mode, factor = mode_in(block.stats), factor_in(block.stats)
    order, room = mode.size, on_stack(3, mode.size + 2)
    weights, step, trial = room[0], room[1][:order], room[2]
    expansion = on_stack(1, 2 + order * (order + 1))[0]
    weights[0], weights[1] = weight, 1.0
    call(block, EXPANDED, mode, weights, expansion)
    length = math.nan
    for left in range(steps, -1, -1):
        height, share = expansion[0], 1.0
        block.stats[PEAK] = expansion[-1] / max(weight * block.size, 1.0)
        length = newton_step(expansion, factor, step) if abs(height) < math.inf else math.nan
        if length < close:
            for j in range(order):
                mode[j] += step[j]
        if not (length >= close and left):
            break
        for _ in range(_MOST_CUTS):
            for j in range(order):
                trial[j] = mode[j] + share * step[j]
            call(block, EXPANDED, trial, weights, expansion)
            if expansion[0] > height:
                break
            share *= 0.3
        if not expansion[0] > height:
            return math.nan
        copy(trial, mode, order)
    return length


@kernel
def feel_along_axes(block: Block) -> None:
    """Find the mode and its widths by the density alone, as at a kink or an edge of the support."""
    stats = block.stats
    mode, factor, placed = mode_in(stats), factor_in(stats), on_stack(1, int(stats[SIZE]) + 2)[0]
    order = mode.size
    if log_posterior(block, mode, placed) == -math.inf:
        copy(centre_in(stats), mode, order)
    height = log_posterior(block, mode, placed)
    for entry in range(order * order):
        factor[entry] = 1.0 if entry % (order + 1) == 0 else 0.0
    for turn in range(2 * order if height > -math.inf else 0):
        j = turn % order
        width = factor[j * (order + 1)] ** -0.5
        for _ in range(MOST_STEPS):
            here = mode[j]
            mode[j] = here + width
            up = log_posterior(block, mode, placed)
            mode[j] = here - width
            down = log_posterior(block, mode, placed)
            mode[j] = here
            if max(up, down) > height + 0.1:
                mode[j], height = here + (width if up > down else -width), max(up, down)
            elif max(up, down) < height - 1.0:
                width *= 0.4
            elif min(up, down) > height - 0.25:
                width *= 2.0
            else:
                break
        factor[j * (order + 1)] = width**-2
    log_posterior(block, mode, placed)
    stats[PEAK] = placed[-1] / max(block.size, 1)


@inline
def _climb_on_a_sample(block: Block, rng: Rng) -> None:
    """On many rows, a few at random bring the mode within a step or two."""
    width, rows = block.columns[1] - block.columns[0], block.rows
    size = min(BLOCK, STACK_SIZE // width)
    if rows.size < 4 * size or block.size > rows.size:
        return
    sample = on_stack(size, width)
    for index in range(size):
        copy(block.data[rows[rng.below(rows.size)]][block.columns[0] :], sample[index], width)
    few = Block(
        block.code, block.prior, block.stats, sample, (0, width), IN_ORDER[:size], size, ONCE
    )
    climb(by_pointer(few), rows.size / size, _CLOSE, MOST_STEPS)


@kernel
def fit(block: Block, rng: Rng) -> None:
    """Fit the t to all of a component's rows, unless that is done."""
    stats, order = block.stats, int(block.stats[ORDER])
    if stats[IS_FITTED]:
        return
    copy(centre_in(stats), mode_in(stats), order)
    _climb_on_a_sample(block, rng)
    if not climb(block, 1.0, _CLOSE, MOST_STEPS) < _CLOSE:
        feel_along_axes(block)
    freedom = stats[FREEDOM] = _FREEDOM * order + block.size
    stats[LOG_NORM] = math.lgamma(0.5 * (freedom + order)) - math.lgamma(0.5 * freedom)
    stats[LOG_NORM] += 0.5 * cholesky.log_determinant(factor_in(stats), order)
    stats[LOG_NORM] -= 0.5 * order * math.log(math.pi * freedom)
    stats[IS_FITTED], stats[PASSED_OVER] = 1.0, math.nan


@inline
def distance(stats: Floats, point: Floats, gap: Floats) -> float:
    """Return a point's squared distance from the t's centre, and fill the gap between them."""
    mode = mode_in(stats)
    for j in range(mode.size):
        gap[j] = point[j] - mode[j]
    return cholesky.quadratic_form(factor_in(stats), mode.size, gap)


@inline
def log_proposal(stats: Floats, squared_distance: float) -> float:
    """Return the t's log density at that distance."""
    exponent = 0.5 * (stats[FREEDOM] + stats[ORDER])
    return stats[LOG_NORM] - exponent * math.log1p(squared_distance / stats[FREEDOM])


@kernel
def draw_gap(stats: Floats, variance: float, rng: Rng, gap: Floats) -> None:
    """Draw a normal with the t's shape, times this variance."""
    order = int(stats[ORDER])
    for j in range(order):
        gap[j] = math.sqrt(variance) * rng.normal()
    cholesky.solve_transposed_root(factor_in(stats), order, gap)
