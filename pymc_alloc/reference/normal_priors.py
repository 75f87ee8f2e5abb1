"""Conditional draws and prior densities of univariate normal components.

These are written apart from the `Normal` family, as a check on it. The prior vector is
(mu, tau, gamma, delta), or Richardson and Green's (xi, kappa, gamma, beta, g, h).
"""

import math

from pymc_alloc.compiled.jit import kernel
from pymc_alloc.compiled.maths import LOG_TWO_PI, TINY
from pymc_alloc.reference.state import JumpState

CENTRE, TIGHTNESS, SHAPE, RATE, G, H = range(6)


@kernel
def draw_component(state: JumpState, label: int, count: int, offset: float, squares: float) -> None:
    """Draw a mean and sd, given the members' mean less the prior's and their sum of squares."""
    prior, theta = state.prior, state.theta[label]
    if state.independent_means:
        # With no members, the current mean is not used.
        gap = offset - (theta[0] - prior[CENTRE]) if count > 0 else 0.0
        misfit = count * gap * gap
    else:
        misfit = prior[TIGHTNESS] * count / (prior[TIGHTNESS] + count) * offset * offset
    rate = prior[RATE] + 0.5 * (squares + misfit)
    variance = min(rate / state.rng.gamma(prior[SHAPE] + 0.5 * count), 1.0 / TINY)
    weight = count + prior[TIGHTNESS] * (variance if state.independent_means else 1.0)
    deviation = count * offset / weight + math.sqrt(variance / weight) * state.rng.normal()
    theta[0], theta[1] = prior[CENTRE] + deviation, math.sqrt(variance)


@kernel
def update_components(state: JumpState) -> None:
    """Draw every mean and sd, then beta if it is random."""
    k, prior, counts, allocation = state.k[0], state.prior, state.counts, state.allocation
    data, offsets, squares, centre = state.data, state.sums[0], state.sums[1], prior[CENTRE]
    for label in range(k):
        offsets[label] = squares[label] = 0.0
    for row in range(allocation.size):
        offsets[allocation[row]] += data[row, 0] - centre
    for label in range(k):
        offsets[label] /= max(counts[label], 1)
    for row in range(allocation.size):
        squares[allocation[row]] += (data[row, 0] - centre - offsets[allocation[row]]) ** 2

    precisions = 0.0
    for label in range(k):
        draw_component(state, label, counts[label], offsets[label], squares[label])
        precisions += 1.0 / state.theta[label, 1] ** 2
    if state.random_beta:
        beta = state.rng.gamma(prior[G] + k * prior[SHAPE]) / (prior[H] + precisions)
        # Heavy ties pull beta down without end; stop short of a division by zero.
        prior[RATE] = max(beta, 1e-60 / prior[H])


@kernel
def log_prior(state: JumpState, mean: float, variance: float) -> float:
    """Return the prior density of a mean and a variance."""
    prior = state.prior
    precision = prior[TIGHTNESS] / (1.0 if state.independent_means else variance)
    return (
        0.5 * (math.log(precision) - LOG_TWO_PI - precision * (mean - prior[CENTRE]) ** 2)
        + prior[SHAPE] * math.log(prior[RATE] / variance)
        - math.lgamma(prior[SHAPE])
        - math.log(variance)
        - prior[RATE] / variance
    )
