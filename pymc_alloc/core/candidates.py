"""Finding a class that discrete columns may lack, and proposing one like it."""

import math

from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.patterns import expect
from pymc_alloc.core.table_trajectory import copy_tables, table_likelihood
from pymc_alloc.core.tables import draw_probabilities
from pymc_alloc.core.tallies import FIRST_CELL, WEIGHT, Tallies

#: The runs of EM in a search, and the length of each.
STARTS, ITERATIONS = 4, 100
#: Overlap blurs a class, so a proposal is as sure as this share of its members would make it.
SURENESS = 0.4
#: A proposed weight is Gamma, with this shape.
WEIGHT_SHAPE = 16.0


@kernel
def _fit_to_expected(tallies: Tallies, k: int, alpha: float) -> None:
    """Set each table to its posterior mean given the expected counts."""
    table, expected = tallies.probabilities, tallies.expected
    for label in range(k):
        table[WEIGHT, label] = alpha + expected[WEIGHT, label]
        for column in range(tallies.concentrations.shape[0]):
            own, total = tallies.concentrations[column], 0.0
            first = FIRST_CELL + column * own.size
            for category in range(own.size):
                total += own[category] + expected[first + category, label]
            for category in range(own.size):
                code = first + category
                table[code, label] = (own[category] + expected[code, label]) / total


@inline
def _seed(tallies: Tallies, k: int, rng: Rng) -> None:
    """Add a class between a random one, picked by weight, and a random distinct row."""
    table, total = tallies.probabilities, 0.0
    for label in range(k):
        total += table[WEIGHT, label]
    parent = rng.choice(table[WEIGHT], k, total)
    for code in range(FIRST_CELL, table.shape[0]):
        table[code, k] = 0.8 * table[code, parent]
    for code in tallies.codes[rng.below(tallies.ends.size)]:
        if code >= FIRST_CELL:
            table[code, k] += 0.2
    table[WEIGHT, k] = table[WEIGHT, parent] / 4.0


@kernel
def find_candidate(tallies: Tallies, k: int, alpha: float, rng: Rng) -> None:
    """Run EM with one more class from a few starts, and keep the counts of the best one.

    Only the first k tables are read, and all are left as they were.
    """
    table, best = tallies.probabilities, -math.inf
    copy_tables(table, tallies.saved, k + 1)
    for code in range(table.shape[0]):
        tallies.candidate[code] = 0.0
    for _ in range(STARTS):
        _seed(tallies, k, rng)
        for _ in range(ITERATIONS):
            expect(tallies.patterns, table, k + 1, tallies.expected)
            _fit_to_expected(tallies, k + 1, alpha)
        fit = table_likelihood(tallies, k + 1)
        if fit > best:
            best = fit
            for code in range(table.shape[0]):
                tallies.candidate[code] = tallies.expected[code, k]
        copy_tables(tallies.saved, table, k + 1)


@inline
def draw_near_candidate(tallies: Tallies, label: int, alpha: float, rng: Rng) -> float:
    """Draw a component's probabilities, and return a weight for it."""
    for code in range(tallies.candidate.size):
        tallies.counts[label][code] = SURENESS * tallies.candidate[code]
    draw_probabilities(tallies, label, rng)
    return rng.gamma(WEIGHT_SHAPE) * (alpha + tallies.candidate[WEIGHT]) / WEIGHT_SHAPE


@kernel
def log_prior_over_proposal(tallies: Tallies, label: int, weight: float, alpha: float) -> float:
    """Compare a component's densities under the prior and under `draw_near_candidate`.

    The prior's factor exp(-weight) is left to the caller.
    """
    scaled = weight * WEIGHT_SHAPE / (alpha + tallies.candidate[WEIGHT])
    ratio = alpha * math.log(weight) - math.lgamma(alpha)
    ratio -= WEIGHT_SHAPE * math.log(scaled) - scaled - math.lgamma(WEIGHT_SHAPE)
    for column in range(tallies.concentrations.shape[0]):
        own, before, added = tallies.concentrations[column], 0.0, 0.0
        for category in range(own.size):
            code = FIRST_CELL + column * own.size + category
            count = SURENESS * tallies.candidate[code]
            if count > 0.0:
                ratio += math.lgamma(own[category] + count) - math.lgamma(own[category])
                ratio -= count * math.log(tallies.probabilities[code, label])
            before, added = before + own[category], added + count
        ratio -= math.lgamma(before + added) - math.lgamma(before)
    return ratio
