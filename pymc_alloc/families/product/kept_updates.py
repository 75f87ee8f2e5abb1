"""The tasks of `core.kept`, for one block of one component."""

import math

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import copy, log_add_exp
from pymc_alloc.compiled.random import Rng
from pymc_alloc.compiled.stack import on_stack
from pymc_alloc.core import kept
from pymc_alloc.families.product import laplace
from pymc_alloc.families.product.laplace import (
    FREEDOM,
    LOG_DENSITY,
    ORDER,
    PASSED_OVER,
    PEAK,
    SIZE,
    TAILS,
    Block,
    centre_in,
    factor_in,
    log_posterior,
    mode_in,
    theta_in,
)
from pymc_alloc.numerics import cholesky

#: For `laplace.climb`, while a part of a split is steered; each further row refines its fit.
_CLOSE_TO_STEER, _STEPS_TO_STEER = 2.0, 2
#: A second try makes up for a poor fit, at a tenth more time. A third gains less than it costs.
_TRIES = 2
#: A slice that has been cut so often is no wider than rounding error.
_MOST_CUTS = 100
#: Steps of 1 by which a slice along an axis may be widened.
_MOST_WIDENINGS = 20


@inline
def _adopt(stats: Floats, placed: Floats) -> None:
    copy(placed, theta_in(stats), int(stats[SIZE]))
    stats[LOG_DENSITY] = placed[int(stats[SIZE]) + 1]


@kernel
def _locate(block: Block, point: Floats, placed: Floats) -> float:
    """Fill the coordinates of the component's parameters, and return their log prior."""
    stats = block.stats
    laplace.call(block, laplace.FREED, theta_in(stats), mode_in(stats), point)
    laplace.call(block, laplace.PLACED, point, mode_in(stats), placed)
    return placed[int(stats[SIZE])]


@kernel
def _try(block: Block, rng: Rng, room: Floats, placed: Floats) -> float:
    """Draw from the t into `placed`, and return the draw's log weight."""
    stats, mode, point = block.stats, mode_in(block.stats), room[0]
    laplace.draw_gap(stats, 0.5 * stats[FREEDOM] / rng.gamma(0.5 * stats[FREEDOM]), rng, point)
    for j in range(mode.size):
        point[j] += mode[j]
    log_proposal = laplace.log_proposal(stats, laplace.distance(stats, point, room[1]))
    return log_posterior(block, point, placed) - log_proposal


@inline
def _tries(block: Block) -> int:
    """The reference sampler, which fits only the prior, keeps no record of other tries."""
    return _TRIES if block.size else 1


@inline
def _propose(block: Block, rng: Rng, room: Floats, placed: Floats) -> None:
    """Take one of several tries, in proportion to their weights (Liu, Liang and Wong 2000)."""
    stats, taken = block.stats, -math.inf
    stats[LOG_DENSITY] = stats[PASSED_OVER] = -math.inf
    for _ in range(_tries(block)):
        weight = _try(block, rng, room, placed)
        if rng.accepts(weight - log_add_exp(log_add_exp(stats[PASSED_OVER], taken), weight)):
            _adopt(stats, placed)
            weight, taken = taken, weight
        stats[PASSED_OVER] = log_add_exp(stats[PASSED_OVER], weight)


@inline
def _weigh(block: Block, rng: Rng, room: Floats, placed: Floats) -> float:
    """Return the tries' mean weight, over the rows' density at the one that was taken."""
    stats = block.stats
    if math.isnan(stats[PASSED_OVER]):
        stats[PASSED_OVER] = -math.inf
        for _ in range(_tries(block) - 1):
            stats[PASSED_OVER] = log_add_exp(stats[PASSED_OVER], _try(block, rng, room, placed))
    own = _locate(block, room[0], placed)
    own -= laplace.log_proposal(stats, laplace.distance(stats, room[0], room[1]))
    others = stats[PASSED_OVER] - stats[LOG_DENSITY] if stats[LOG_DENSITY] > -math.inf else own
    return log_add_exp(own, others) - math.log(_tries(block))


@inline
def _start(block: Block, placed: Floats) -> None:
    """A step that was taken unseen may have left the support, but the centre is inside it."""
    stats = block.stats
    if log_posterior(block, mode_in(stats), placed) == -math.inf:
        copy(centre_in(stats), mode_in(stats), int(stats[ORDER]))
        log_posterior(block, mode_in(stats), placed)
    _adopt(stats, placed)


@kernel
def _slice_on_ellipse(block: Block, rng: Rng, room: Floats, placed: Floats) -> None:
    """Elliptical slice sampling about the t (Nishihara, Murray and Adams 2014).

    A good fit takes one try, and a poor one only takes more.
    """
    stats, mode = block.stats, mode_in(block.stats)
    point, gap, across, scratch = room[0], room[1], room[2], room[3]
    level = _locate(block, point, placed) + stats[LOG_DENSITY] + math.log(rng.uniform())
    distance = laplace.distance(stats, point, gap)
    level -= laplace.log_proposal(stats, distance)
    shape = 0.5 * (stats[FREEDOM] + mode.size)
    laplace.draw_gap(stats, 0.5 * (stats[FREEDOM] + distance) / rng.gamma(shape), rng, across)
    angle = 2.0 * math.pi * rng.uniform()
    low, high = angle - 2.0 * math.pi, angle
    for _ in range(_MOST_CUTS):
        along, aside = math.cos(angle), math.sin(angle)
        for j in range(mode.size):
            point[j] = mode[j] + along * gap[j] + aside * across[j]
        log_proposal = laplace.log_proposal(stats, laplace.distance(stats, point, scratch))
        if log_posterior(block, point, placed) - log_proposal > level:
            _adopt(stats, placed)
            return
        low, high = (angle, high) if angle < 0.0 else (low, angle)
        angle = low + (high - low) * rng.uniform()


@kernel
def _slice_along_axes(block: Block, rng: Rng, point: Floats, placed: Floats) -> None:
    """Neal's (2003) stepping out and shrinking, which owes nothing to a fit."""
    stats = block.stats
    for j in range(
        int(stats[ORDER])
    ):  # Only an angle's coordinate depends on this: it is cut opposite.
        mode_in(stats)[j] = 2.0 * math.pi * rng.uniform()
    height = _locate(block, point, placed) + stats[LOG_DENSITY]
    for j in range(int(stats[ORDER])):
        level, here, left = height + math.log(rng.uniform()), point[j], rng.below(_MOST_WIDENINGS)
        low = here - rng.uniform()
        high = low + 1.0
        for sign, widenings in ((-1.0, left), (1.0, _MOST_WIDENINGS - 1 - left)):
            point[j] = low if sign < 0.0 else high
            while widenings > 0 and log_posterior(block, point, placed) > level:
                point[j], widenings = point[j] + sign, widenings - 1
            low, high = min(low, point[j]), max(high, point[j])
        for _ in range(_MOST_CUTS):
            point[j] = low + (high - low) * rng.uniform()
            trial = log_posterior(block, point, placed)
            if trial > level:
                _adopt(stats, placed)
                here, height = point[j], trial
                break
            low, high = (point[j], high) if point[j] < here else (low, point[j])
        point[j] = here


@inline
def _steer_on(block: Block, weights: Floats, step: Floats) -> None:
    """Make one Newton step, with the earlier rows standing as the normal that they gave."""
    stats, mode = block.stats, mode_in(block.stats)
    order, factor = mode.size, factor_in(stats)
    expansion = on_stack(1, 2 + order * (order + 1))[0]
    weights[0], weights[1] = 1.0, 0.0
    laplace.call(block, laplace.EXPANDED, mode, weights, expansion)
    cholesky.multiply_out(factor, order, expansion[1 + order :])
    if laplace.newton_step(expansion, factor, step[:order]) < math.inf:
        for j in range(order):
            mode[j] += step[j]


@kernel
def _steer(block: Block, task: int, room: Floats, placed: Floats) -> None:
    stats, mode = block.stats, mode_in(block.stats)
    if task == kept.STEER_ON:
        _steer_on(block, room[0], room[1])
    else:
        if task == kept.STEER_AFRESH:
            copy(centre_in(stats), mode, mode.size)
        steps = laplace.MOST_STEPS if task == kept.STEER_AFRESH else _STEPS_TO_STEER
        if math.isnan(laplace.climb(block, 1.0, _CLOSE_TO_STEER, steps)):
            laplace.feel_along_axes(block)
        # A typical cell lies half a nat below the peak of its density.
        stats[PEAK] += 0.5 * block.prior[-1]
        stats[TAILS] = 2.0
    laplace.call(block, laplace.PLACED, mode, mode, placed)
    if not placed[int(stats[SIZE])] > -math.inf:
        laplace.call(block, laplace.PLACED, centre_in(stats), centre_in(stats), placed)
    copy(placed, theta_in(stats), int(stats[SIZE]))
    stats[TAILS] += 0.5 * block.size
    stats[LOG_DENSITY] = stats[laplace.IS_FITTED] = 0.0


@kernel
def perform(block: Block, rng: Rng, task: int) -> float:
    """Do one task."""
    stats = block.stats
    room, placed = on_stack(4, int(stats[ORDER]) + 2), on_stack(1, int(stats[SIZE]) + 2)[0]
    if task >= kept.STEER_AFRESH:
        _steer(block, task, room, placed)
        return 0.0
    stats[TAILS] = 0.0
    if task == kept.UPDATE_BY_AXIS:
        _slice_along_axes(block, rng, room[0], placed)
        return 0.0
    laplace.fit(block, rng)
    if task == kept.WEIGH:
        return _weigh(block, rng, room, placed)
    if task == kept.PROPOSE:
        _propose(block, rng, room, placed)
        return 0.0
    if task == kept.START or not stats[LOG_DENSITY] > -math.inf:
        _start(block, placed)
    _slice_on_ellipse(block, rng, room, placed)
    return 0.0
