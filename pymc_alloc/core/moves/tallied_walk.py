"""Births, deaths and Hamiltonian steps for discrete columns, with the labels summed out.

A pass reads each distinct row once, so the walk is exact and does not grow with the rows. Given
labels, a new class would take thousands of sweeps to grow or to shrink away; here it takes a few
trajectories. The weights are independent Gamma variables, which the likelihood does not normalise.
"""

import math

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import copy
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.move import move
from pymc_alloc.core.patterns import expect, log_likelihood
from pymc_alloc.core.reallocation import regroup
from pymc_alloc.core.state import State
from pymc_alloc.core.tables import (
    clear_spare_weights,
    count_members,
    draw_probabilities,
    draw_tables,
    label_rows,
)
from pymc_alloc.core.tallies import FIRST_CELL, WEIGHT, Tallies
from pymc_alloc.core.target import Target

#: A round is some jumps and one trajectory, of up to about rows ** `STEPS_POWER` steps.
JUMPS, FEWEST_STEPS, STEPS_POWER = 6, 4, 0.4
#: Where a row has fewer copies than this, passes are dear, and some calls make no round.
COPIES_PER_ROUND, MOST_ROUNDS = 10, 60


@inline
def _log_likelihood(tallies: Tallies, k: int) -> float:
    """A NaN forbids steps both to and from these tables."""
    return log_likelihood(tallies.patterns, tallies.probabilities, k)


@kernel
def _copy_tables(source: Floats, into: Floats, k: int) -> None:
    for code in range(source.shape[0]):
        copy(source[code], into[code], k)


@inline
def _speed(weight: float, concentrations: Floats) -> float:
    """Return that of a column's log probabilities, by the most information they could have."""
    for concentration in concentrations:
        weight += concentration
    return math.sqrt(2.0 / weight)


@kernel
def _log_prior(tallies: Tallies, k: int, alpha: float) -> float:
    """Return the density of the momenta, the log probabilities and the weights' coordinates.

    A weight is softplus(t)². So t is its root if it is large, and half its log if it is small.
    """
    table, total, categories = tallies.probabilities, 0.0, tallies.shares.size
    for label in range(k):
        weight = table[WEIGHT, label]
        total += (
            (alpha - 0.5) * math.log(weight) - weight - 0.5 * tallies.momenta[WEIGHT, label] ** 2
        )
        total += math.log(-math.expm1(-math.sqrt(weight)))
        for code in range(FIRST_CELL, table.shape[0]):
            cell = code - FIRST_CELL
            concentration = tallies.concentrations[cell // categories, cell % categories]
            if concentration > 0.0:
                total += concentration * math.log(table[code, label])
                total -= 0.5 * tallies.momenta[code, label] ** 2
    return total


@kernel
def _push(tallies: Tallies, k: int, alpha: float, time: float) -> None:
    table, expected, momenta = tallies.probabilities, tallies.expected, tallies.momenta
    for label in range(k):
        weight = table[WEIGHT, label]
        root = math.sqrt(weight)
        slope = (2.0 * (alpha + expected[WEIGHT, label] - weight) - 1.0) / root - 1.0
        momenta[WEIGHT, label] += 0.5 * time * (1.0 - math.expm1(-root) * slope)
        for column in range(tallies.concentrations.shape[0]):
            own, total = tallies.concentrations[column], 0.0
            first, scaled = FIRST_CELL + column * own.size, time * _speed(weight, own)
            for category in range(own.size):
                total += own[category] + expected[first + category, label]
            for category in range(own.size):
                code = first + category
                momenta[code, label] += scaled * (
                    own[category] + expected[code, label] - total * table[code, label]
                )


@kernel
def _drift_weights(tallies: Tallies, k: int, time: float) -> None:
    weights = tallies.probabilities[WEIGHT]
    for label in range(k):
        root = math.sqrt(weights[label])
        t = root + math.log(-math.expm1(-root)) + 0.5 * time * tallies.momenta[WEIGHT, label]
        weights[label] = (max(t, 0.0) + math.log1p(math.exp(-abs(t)))) ** 2


@kernel
def _drift_probabilities(tallies: Tallies, k: int, time: float) -> None:
    table = tallies.probabilities
    for label in range(k):
        for column in range(tallies.concentrations.shape[0]):
            own, total = tallies.concentrations[column], 0.0
            first, scaled = FIRST_CELL + column * own.size, time * _speed(table[WEIGHT, label], own)
            for code in range(first, first + own.size):
                table[code, label] *= math.exp(scaled * tallies.momenta[code, label])
                total += table[code, label]
            for code in range(first, first + own.size):
                table[code, label] /= total


@kernel
def _glide(tallies: Tallies, k: int, alpha: float, now: float, rng: Rng) -> float:
    """Try one trajectory from a log likelihood of `now`, and return the new one."""
    _copy_tables(tallies.probabilities, tallies.saved, k)
    for code in range(tallies.momenta.shape[0]):
        for label in range(k):
            tallies.momenta[code, label] = rng.normal()
    before = now + _log_prior(tallies, k, alpha)
    time = (1.4 + 1.6 * rng.uniform()) / (k * tallies.momenta.shape[0]) ** 0.25
    steps = FEWEST_STEPS + rng.below(int(tallies.rows.size**STEPS_POWER))
    for step in range(steps + 1):
        expect(tallies.patterns, tallies.probabilities, k, tallies.expected)
        _push(tallies, k, alpha, time if 0 < step < steps else 0.5 * time)
        if step < steps:
            _drift_weights(tallies, k, 0.5 * time)
            _drift_probabilities(tallies, k, time)
            _drift_weights(tallies, k, 0.5 * time)
    proposed = _log_likelihood(tallies, k)
    if rng.accepts(proposed + _log_prior(tallies, k, alpha) - before):
        return proposed
    _copy_tables(tallies.saved, tallies.probabilities, k)
    return now


@inline
def _log_birth_ratio(target: Target, k: int, share: float, total: float, rows: int) -> float:
    """Return the log acceptance ratio of a birth from k components, but for the likelihood."""
    alpha = target.alphas[0]
    ratio = target.log_k[k + 1] - target.log_k[k] - math.lgamma(alpha) + alpha * math.log(total)
    ratio += (alpha - 1.0) * math.log(share) + (k * alpha - 1.0) * math.log1p(-share)
    return ratio + math.log((share + 1.0 / rows) * math.log1p(rows))


@kernel
def _jump(target: Target, tallies: Tallies, k: int, now: float, rng: Rng) -> tuple[int, float]:
    """Try a birth from the prior, at a share of any size, or a death; return k and likelihood."""
    table, rows, new_k = tallies.probabilities, tallies.rows.size, k + 2 * rng.below(2) - 1
    if not 1 <= new_k <= target.k_max or target.log_k[new_k] == -math.inf:
        return k, now
    weights, total = table[WEIGHT], 0.0
    for label in range(k):
        total += weights[label]
    _copy_tables(table, tallies.saved, k)
    if new_k > k:
        share = math.expm1(rng.uniform() * math.log1p(rows)) / rows
        log_ratio, scale = _log_birth_ratio(target, k, share, total, rows), 1.0 - share
        draw_probabilities(tallies, k, rng)
        weights[k] = share * total
    else:
        label = rng.below(k)
        share = weights[label] / total
        log_ratio, scale = -_log_birth_ratio(target, new_k, share, total, rows), 1.0 / (1.0 - share)
        for code in range(table.shape[0]):
            table[code, label] = table[code, new_k]
    for label in range(min(k, new_k)):
        weights[label] *= scale
    proposed = _log_likelihood(tallies, new_k)
    if rng.accepts(log_ratio + proposed - now):
        return new_k, proposed
    _copy_tables(tallies.saved, table, k)
    return k, now


def _rows_visited(target: Target, state: State) -> int:
    rows, distinct = state.labels.size, state.tallies.ends.size
    passes = 2 * JUMPS + FEWEST_STEPS + rows**STEPS_POWER / 2
    rounds = min(rows / distinct / COPIES_PER_ROUND, MOST_ROUNDS)
    return int(min(rounds, 1) * rows + rounds * passes * (distinct + 300) / 2)


@move(
    cost=lambda rows, k: rows * (8 + 0.8 * k),
    rows_visited=_rows_visited,
    needs_symmetry=True,
    needs_tallies=True,
    steps_k=True,
)
def tallied_walk(target: Target, state: State) -> float:
    """Alternate jumps and trajectories; return the share of trajectories that were accepted."""
    k, tallies, alpha, accepted = state.k[0], state.tallies, target.alphas[0], 0
    copies = tallies.rows.size / tallies.ends.size
    rounds = min(int(copies / COPIES_PER_ROUND + state.rng.uniform()), MOST_ROUNDS)
    if rounds == 0:
        return 0.0
    target.family.fill_concentrations(target.priors[0], tallies.concentrations)
    count_members(state, k)
    draw_tables(tallies, k, alpha, state.rng)
    now = _log_likelihood(tallies, k)
    for _ in range(rounds):
        for _ in range(JUMPS):
            k, now = _jump(target, tallies, k, now, state.rng)
        before, now = now, _glide(tallies, k, alpha, now, state.rng)
        accepted += abs(now - before) > 0.0
    clear_spare_weights(tallies, k)
    label_rows(state, k)
    regroup(target, state, k, state.labels)
    return accepted / rounds
