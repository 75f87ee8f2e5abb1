"""Many blocked Gibbs sweeps for discrete columns, on counts alone.

Latent classes overlap, so they change by a slow drift, and the speed of a sweep is what counts.
These take no logarithm, and share out all copies of a row by one multinomial draw. Only the last
gives each row a label.
"""

import math

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.lanes import LANES, count_below, sum_products
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.move import move
from pymc_alloc.core.reallocation import list_labels, regroup
from pymc_alloc.core.state import State
from pymc_alloc.core.tallies import FIRST_CELL, WEIGHT, Tallies
from pymc_alloc.core.target import Target

#: With up to this many copies of a row for each component, each draws its own label.
_FEW_COPIES_EACH = 12
#: Below this, products of probabilities start to lose their digits.
_LEAST_TOTAL = 1e-250
FEWEST_SWEEPS, MOST_SWEEPS = 8, 200


@inline
def _tally(counts: Floats, codes: Ints, copies: float) -> None:
    for code in codes:
        counts[code] += copies


@inline
def _tally_taken(tallies: Tallies, codes: Ints, k: int) -> None:
    """Count in the copies of a row that each label has taken, and clear those."""
    taken, counts = tallies.taken, tallies.counts
    for label in range(k):
        if taken[label] > 0.0:
            _tally(counts[label], codes, taken[label])
            taken[label] = 0.0


@kernel
def _draw_tables(tallies: Tallies, k: int, alpha: float, rng: Rng) -> None:
    """Draw weights and parameters given the counts, and clear those."""
    table, shares = tallies.probabilities, tallies.shares
    for label in range(k, k + -k % LANES):
        table[WEIGHT][label] = 0.0
    for label in range(k):
        counts = tallies.counts[label]
        table[WEIGHT][label] = rng.gamma(alpha + counts[WEIGHT])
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
def _weigh(table: Floats, codes: Ints, k: int, sums: Floats) -> float:
    """Write one distinct row's running sums of weight × probability, and return the last."""
    total, begin = 0.0, 0
    while begin < k:
        total, begin = sum_products(table, codes, begin, total, sums), begin + LANES
    return total if total > _LEAST_TOTAL else _weigh_in_logs(table, codes, k, sums)


@inline
def _label_at(sums: Floats, k: int, threshold: float) -> int:
    label = begin = 0
    while begin < k:
        label, begin = label + count_below(sums, begin, threshold), begin + LANES
    return min(label, k - 1)


@kernel
def _share_copies(tallies: Tallies, codes: Ints, copies: int, k: int, rng: Rng) -> None:
    sums, taken = tallies.sums, tallies.taken
    if copies <= _FEW_COPIES_EACH * k:
        for _ in range(copies):
            taken[_label_at(sums, k, rng.uniform() * sums[k - 1])] += 1.0
    else:
        for label in range(k - 1, 0, -1):
            if copies:
                share = rng.binomial(copies, max(1.0 - sums[label - 1] / sums[label], 0.0))
                taken[label], copies = share, copies - share
        taken[0] = copies
    _tally_taken(tallies, codes, k)


@kernel
def _share_out(tallies: Tallies, k: int, rng: Rng) -> None:
    """Count each distinct row's copies into the components."""
    table, sums, counts, begin = tallies.probabilities, tallies.sums, tallies.counts, 0
    every, ends = tallies.codes, tallies.ends
    for index in range(ends.size):
        codes, copies = every[index], ends[index] - begin
        begin, total = begin + copies, _weigh(table, codes, k, sums)
        if copies == 1:
            _tally(counts[_label_at(sums, k, rng.uniform() * total)], codes, 1.0)
        else:
            _share_copies(tallies, codes, copies, k, rng)


@inline
def _count_members(state: State, k: int) -> None:
    tallies, begin = state.tallies, 0
    list_labels(state)
    for label in range(k):
        for code in range(tallies.counts.shape[1]):
            tallies.counts[label][code] = 0.0
    for index in range(tallies.ends.size):
        for row in tallies.rows[begin : tallies.ends[index]]:
            tallies.taken[state.labels[row]] += 1.0
        _tally_taken(tallies, tallies.codes[index], k)
        begin = tallies.ends[index]


@inline
def _label_rows(state: State, k: int) -> None:
    tallies, begin = state.tallies, 0
    for index in range(tallies.ends.size):
        total = _weigh(tallies.probabilities, tallies.codes[index], k, tallies.sums)
        for row in tallies.rows[begin : tallies.ends[index]]:
            state.labels[row] = _label_at(tallies.sums, k, state.rng.uniform() * total)
        begin = tallies.ends[index]


def _rows_visited(target: Target, state: State) -> int:
    rows, distinct = state.labels.size, state.tallies.ends.size
    sweeps = min(FEWEST_SWEEPS + rows // distinct // 4, MOST_SWEEPS)
    return rows + int(sweeps * distinct * min(rows / distinct, 4) ** 0.5)


@move(
    cost=lambda rows, k: rows * (8 + 0.8 * k) + 4000 * k,
    rows_visited=_rows_visited,
    needs_symmetry=True,
    needs_tallies=True,
)
def tallied_gibbs(target: Target, state: State) -> float:
    """Alternate between parameters and counts, the more often the more the rows repeat."""
    k, tallies = state.k[0], state.tallies
    if k == 1:
        return 1.0
    target.family.fill_concentrations(target.priors[0], tallies.concentrations)
    _count_members(state, k)
    _draw_tables(tallies, k, target.alphas[0], state.rng)
    repeats = tallies.rows.size // tallies.ends.size
    for _ in range(min(FEWEST_SWEEPS + repeats // 4, MOST_SWEEPS) - 1):
        _share_out(tallies, k, state.rng)
        _draw_tables(tallies, k, target.alphas[0], state.rng)
    _label_rows(state, k)
    regroup(target, state, k, state.labels)
    return 1.0
