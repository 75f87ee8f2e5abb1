"""A Hamiltonian trajectory of the weights and probabilities of discrete columns.

The weights are independent Gamma variables, which the likelihood does not normalise.
"""

import math

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import copy
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.patterns import expect, log_likelihood
from pymc_alloc.core.tallies import FIRST_CELL, WEIGHT, Tallies

#: A trajectory has up to about rows ** `STEPS_POWER` steps.
FEWEST_STEPS, STEPS_POWER = 4, 0.4


@inline
def table_likelihood(tallies: Tallies, k: int) -> float:
    """A NaN forbids steps both to and from these tables."""
    return log_likelihood(tallies.patterns, tallies.probabilities, k)


@kernel
def copy_tables(source: Floats, into: Floats, k: int) -> None:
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
def follow_trajectory(
    tallies: Tallies, k: int, free: int, alpha: float, now: float, rng: Rng
) -> float:
    """Try one trajectory from a log likelihood of `now`, and return the new one.

    Of the k components, the first `free` move.
    """
    copy_tables(tallies.probabilities, tallies.saved, free)
    for code in range(tallies.momenta.shape[0]):
        for label in range(free):
            tallies.momenta[code, label] = rng.normal()
    before = now + _log_prior(tallies, free, alpha)
    time = (1.4 + 1.6 * rng.uniform()) / (k * tallies.momenta.shape[0]) ** 0.25
    steps = FEWEST_STEPS + rng.below(int(tallies.rows.size**STEPS_POWER))
    for step in range(steps + 1):
        expect(tallies.patterns, tallies.probabilities, k, tallies.expected)
        _push(tallies, free, alpha, time if 0 < step < steps else 0.5 * time)
        if step < steps:
            _drift_weights(tallies, free, 0.5 * time)
            _drift_probabilities(tallies, free, time)
            _drift_weights(tallies, free, 0.5 * time)
    proposed = table_likelihood(tallies, k)
    if rng.accepts(proposed + _log_prior(tallies, free, alpha) - before):
        return proposed
    copy_tables(tallies.saved, tallies.probabilities, free)
    return now
