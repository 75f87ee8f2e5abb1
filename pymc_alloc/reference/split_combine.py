"""Richardson and Green's (1997) split and combine, which preserve the first two moments."""

import math

from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import exp_nonpositive, multiply_into
from pymc_alloc.core.trace import rank_by
from pymc_alloc.reference.birth_death import log_growth_prior
from pymc_alloc.reference.normal_priors import log_prior
from pymc_alloc.reference.state import JumpState, delete, grow_chance, rename

#: A weight, a mean and a variance.
Component = tuple[float, float, float]


@inline
def _read(state: JumpState, label: int) -> Component:
    return state.weights[label], state.theta[label, 0], state.theta[label, 1] ** 2


@inline
def _write(state: JumpState, label: int, component: Component) -> None:
    state.weights[label], state.theta[label, 0] = component[0], component[1]
    state.theta[label, 1] = math.sqrt(component[2])


@kernel
def _members(state: JumpState, first: int, second: int) -> int:
    """List the rows with either label in `rows`, and return their number."""
    total, rows, allocation = 0, state.rows, state.allocation
    for row in range(allocation.size):
        rows[total] = row
        total += (allocation[row] == first) | (allocation[row] == second)
    return total


@inline
def _log_height(component: Component) -> float:
    return math.log(component[0] / math.sqrt(component[2]))


@inline
def _log_shape(component: Component, value: float) -> float:
    return -0.5 * (value - component[1]) ** 2 * (1.0 / component[2])


@kernel
def _log_split_ratio(
    state: JumpState, k: int, whole: Component, low: Component, high: Component, members: int
) -> float:
    """Return the log of their (11), for going from k components to k + 1.

    The members are reallocated by their conditionals, so the likelihood ratio over the
    probability of that allocation is a ratio of mixture densities.
    """
    heights = _log_height(whole), _log_height(low), _log_height(high)
    total, product = 0.0, 1.0
    for index in range(members):
        value = state.data[state.rows[index], 0]
        first, second = heights[1] + _log_shape(low, value), heights[2] + _log_shape(high, value)
        total += max(first, second) - heights[0] - _log_shape(whole, value)
        total, product = multiply_into(total, product, 1.0 + exp_nonpositive(-abs(first - second)))

    within = low[0] * low[2] + high[0] * high[2]
    u1, u3, gap = low[0] / whole[0], low[0] * low[2] / within, high[1] - low[1]
    u2 = gap * math.sqrt(low[0] * high[0] / whole[2]) / whole[0]
    jacobian = whole[0] * gap * low[2] * (high[2] / whole[2])
    jacobian /= u2 * within / (whole[0] * whole[2]) * u3 * (1.0 - u3)
    proposal = 36.0 * u1 * (1.0 - u1) * u2 * (1.0 - u2)
    return (
        total
        + math.log(product * jacobian / proposal)
        + log_growth_prior(state, k)
        + (state.alpha - 1.0) * math.log(low[0] * high[0] / whole[0])
        + log_prior(state, low[1], low[2])
        + log_prior(state, high[1], high[2])
        - log_prior(state, whole[1], whole[2])
    )


@inline
def _split(state: JumpState, k: int) -> bool:
    label, rng = state.rng.below(k), state.rng
    weight, mean, variance = whole = _read(state, label)
    u1, u2, u3 = rng.beta(2.0, 2.0), rng.beta(2.0, 2.0), rng.uniform()
    step, lean, within = u2 * math.sqrt(variance), math.sqrt(1.0 / u1 - 1.0), (1 - u2**2) * variance
    low = weight * u1, mean - step * lean, within * u3 / u1
    high = weight * (1.0 - u1), mean + step / lean, within * (1.0 - u3) / (1.0 - u1)
    for other in range(k):
        if other != label and low[1] <= state.theta[other, 0] <= high[1]:
            return False  # Only neighbours can be combined again.
    members = _members(state, label, label)
    if not rng.accepts(_log_split_ratio(state, k, whole, low, high, members)):
        return False

    moved, lead = 0, _log_height(low) - _log_height(high)
    for row in state.rows[:members]:
        value = state.data[row, 0]
        odds = math.exp(lead + _log_shape(low, value) - _log_shape(high, value))
        if rng.uniform() * (1.0 + odds) < 1.0:
            state.allocation[row] = k
            moved += 1
    _write(state, label, low)
    _write(state, k, high)
    state.counts[label], state.counts[k], state.k[0] = members - moved, moved, k + 1
    return True


@inline
def _combine(state: JumpState, k: int) -> bool:
    for label in range(k):
        state.keys[label] = state.theta[label, 0]
    rank_by(state.keys, k, state.ranks)
    rank, first, second = state.rng.below(k - 1), 0, 0
    for label in range(k):
        first = label if state.ranks[label] == rank else first
        second = label if state.ranks[label] == rank + 1 else second

    low, high = _read(state, first), _read(state, second)
    weight, gap = low[0] + high[0], high[1] - low[1]
    share = high[0] / weight
    variance = (1.0 - share) * (low[2] + share * gap * gap) + share * high[2]
    whole = weight, low[1] + share * gap, variance
    members = _members(state, first, second)
    if not state.rng.accepts(-_log_split_ratio(state, k - 1, whole, low, high, members)):
        return False
    _write(state, first, whole)
    state.counts[first] = members
    rename(state, second, first)
    delete(state, second)
    return True


@kernel
def split_combine(state: JumpState) -> bool:
    """Split a component into two neighbours, or combine two neighbours."""
    k = state.k[0]
    if state.rng.uniform() < grow_chance(state, k):
        return _split(state, k)
    return k > 1 and _combine(state, k)
