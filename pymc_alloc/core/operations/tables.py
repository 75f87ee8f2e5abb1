"""Between a chain's labels and tables of weights and probabilities, for discrete columns."""

import math

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.lanes import LANES, count_below, running_sums
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.data.tallies import FIRST_CELL, WEIGHT, Tallies
from pymc_alloc.core.labels.dirichlet import Dirichlet
from pymc_alloc.core.operations.reallocation import list_labels
from pymc_alloc.core.state import State

#: Below this, products of probabilities start to lose their digits.
LEAST_TOTAL = 1e-250


@inline
def tally(counts: Floats, codes: Ints, copies: float) -> None:
    """Count copies of a row into one component."""
    for code in codes:
        counts[code] += copies


@inline
def tally_taken(tallies: Tallies, codes: Ints, k: int) -> None:
    """Count in the copies of a row that each label has taken, and clear those."""
    taken, counts = tallies.taken, tallies.counts
    for label in range(k):
        if taken[label] > 0.0:
            tally(counts[label], codes, taken[label])
            taken[label] = 0.0


@kernel
def draw_tables(tallies: Tallies, label_prior: Dirichlet, k: int, rng: Rng) -> None:
    """Draw weights and probabilities given the counts, which leaves all counts 0."""
    table, shares = tallies.probabilities, tallies.shares
    for label in range(k, k + -k % LANES):  # `weigh` reads these too.
        table[WEIGHT, label] = 0.0
    for label in range(k):
        counts = tallies.counts[label]
        table[WEIGHT, label] = math.exp(label_prior.draw_log_weight(0, int(counts[WEIGHT]), rng))
        for column in range(tallies.concentrations.shape[0]):
            first = FIRST_CELL + column * shares.size
            rng.dirichlet(tallies.concentrations[column], counts[first:], shares)
            for category in range(shares.size):
                table[first + category][label] = shares[category]
        for code in range(counts.size):
            counts[code] = 0.0


@kernel
def _weigh_in_logs(table: Floats, codes: Ints, k: int, sums: Floats) -> float:
    peak, total = -math.inf, 0.0
    for label in range(k):
        sums[label] = 0.0
        for code in codes:
            sums[label] += math.log(table[code][label])
        peak = max(peak, sums[label])
    for label in range(sums.size):
        total += math.exp(sums[label] - peak) if label < k else 0.0
        sums[label] = total
    return total


@inline
def weigh(table: Floats, codes: Ints, k: int, sums: Floats) -> float:
    """Write one distinct row's running sums of weight × probability, and return the last."""
    total = running_sums(table, codes, k, sums)
    return total if total > LEAST_TOTAL else _weigh_in_logs(table, codes, k, sums)


@inline
def label_at(sums: Floats, k: int, threshold: float) -> int:
    """Return the label at which running sums pass a threshold."""
    label = begin = 0
    while begin < k:
        label, begin = label + count_below(sums, begin, threshold), begin + LANES
    return min(label, k - 1)


@inline
def count_members(state: State, k: int) -> None:
    """Fill the counts from the components' members."""
    tallies, begin = state.tallies, 0
    list_labels(state)
    for label in range(k):
        for code in range(tallies.counts.shape[1]):
            tallies.counts[label][code] = 0.0
    for index in range(tallies.ends.size):
        for row in tallies.rows[begin : tallies.ends[index]]:
            tallies.taken[state.labels[row]] += 1.0
        tally_taken(tallies, tallies.codes[index], k)
        begin = tallies.ends[index]


@inline
def label_rows(state: State, k: int) -> None:
    """Draw every row's label from the tables."""
    tallies, begin = state.tallies, 0
    for index in range(tallies.ends.size):
        total = weigh(tallies.probabilities, tallies.codes[index], k, tallies.sums)
        for row in tallies.rows[begin : tallies.ends[index]]:
            state.labels[row] = label_at(tallies.sums, k, state.rng.uniform() * total)
        begin = tallies.ends[index]
