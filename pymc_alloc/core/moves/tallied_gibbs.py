"""Many blocked Gibbs sweeps for discrete columns, on counts alone.

Latent classes overlap, so they change by a slow drift, and the speed of a sweep is what counts.
These take no logarithm, and share out all copies of a row by one multinomial draw. Only the last
gives each row a label.
"""

from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.compiled.jit import kernel
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.data.tallies import Tallies
from pymc_alloc.core.move import move
from pymc_alloc.core.operations.reallocation import regroup
from pymc_alloc.core.operations.tables import (
    count_members,
    draw_tables,
    label_at,
    label_rows,
    tally,
    tally_taken,
    weigh,
)
from pymc_alloc.core.packed import Setting
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target

#: With up to this many copies of a row for each component, each draws its own label.
_FEW_COPIES_EACH = 12
FEWEST_SWEEPS, MOST_SWEEPS = 8, 200


@kernel
def _share_copies(tallies: Tallies, codes: Ints, copies: int, k: int, rng: Rng) -> None:
    sums, taken = tallies.sums, tallies.taken
    if copies <= _FEW_COPIES_EACH * k:
        for _ in range(copies):
            taken[label_at(sums, k, rng.uniform() * sums[k - 1])] += 1.0
    else:
        for label in range(k - 1, 0, -1):
            if copies:
                share = rng.binomial(copies, max(1.0 - sums[label - 1] / sums[label], 0.0))
                taken[label], copies = share, copies - share
        taken[0] = copies
    tally_taken(tallies, codes, k)


@kernel
def _share_out(tallies: Tallies, k: int, rng: Rng) -> None:
    """Count each distinct row's copies into the components."""
    table, sums, counts, begin = tallies.probabilities, tallies.sums, tallies.counts, 0
    every, ends = tallies.codes, tallies.ends
    for index in range(ends.size):
        codes, copies = every[index], ends[index] - begin
        begin, total = begin + copies, weigh(table, codes, k, sums)
        if copies == 1:
            tally(counts[label_at(sums, k, rng.uniform() * total)], codes, 1.0)
        else:
            _share_copies(tallies, codes, copies, k, rng)


def sweeps_in_tally(setting: Setting) -> int:
    """Return the sweeps in one move, which are the more the more the rows repeat."""
    return min(FEWEST_SWEEPS + setting.rows // setting.distinct_rows // 4, MOST_SWEEPS)


def _cost(setting: Setting, k: float) -> float:
    rows, distinct = setting.rows, setting.distinct_rows
    visited = rows + sweeps_in_tally(setting) * distinct * min(rows / distinct, 4) ** 0.5
    return setting.row_cost * (visited * (8 + 0.8 * k) + 4000 * k)


@move(cost=_cost, needs_symmetry=True, needs_tallies=True, sweeps_rows=True)
def tallied_gibbs(target: Target, state: State) -> float:
    """Alternate between parameters and counts, the more often the more the rows repeat."""
    k, tallies = state.k[0], state.tallies
    if k == 1:
        return 1.0
    target.family.fill_concentrations(target.priors[0], tallies.concentrations)
    count_members(state, k)
    draw_tables(tallies, target.label_prior, k, state.rng)
    repeats = tallies.rows.size // tallies.ends.size
    for _ in range(min(FEWEST_SWEEPS + repeats // 4, MOST_SWEEPS) - 1):
        _share_out(tallies, k, state.rng)
        draw_tables(tallies, target.label_prior, k, state.rng)
    label_rows(state, k)
    regroup(target, state, k, state.labels)
    return 1.0
