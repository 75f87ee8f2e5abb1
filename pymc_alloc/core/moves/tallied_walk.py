"""Births, deaths and Hamiltonian steps for discrete columns, with the labels summed out.

A pass reads each distinct row once, so the walk is exact and does not grow with the rows. Given
labels, a new class would take thousands of sweeps to grow or to shrink away; here it takes a few
trajectories.
"""

import math

from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.move import move
from pymc_alloc.core.reallocation import regroup
from pymc_alloc.core.state import State
from pymc_alloc.core.table_trajectory import (
    FEWEST_STEPS,
    STEPS_POWER,
    copy_tables,
    follow_trajectory,
    table_likelihood,
)
from pymc_alloc.core.tables import (
    clear_spare_weights,
    count_members,
    draw_probabilities,
    draw_tables,
    label_rows,
)
from pymc_alloc.core.tallies import WEIGHT, Tallies
from pymc_alloc.core.target import Target

#: A round is this many jumps and one trajectory.
JUMPS = 6
#: Where a row has fewer copies than this, passes are dear, and some calls make no round.
COPIES_PER_ROUND, MOST_ROUNDS = 10, 60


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
    copy_tables(table, tallies.saved, k)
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
    proposed = table_likelihood(tallies, new_k)
    if rng.accepts(log_ratio + proposed - now):
        return new_k, proposed
    copy_tables(tallies.saved, table, k)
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
    now = table_likelihood(tallies, k)
    for _ in range(rounds):
        for _ in range(JUMPS):
            k, now = _jump(target, tallies, k, now, state.rng)
        before, now = now, follow_trajectory(tallies, k, k, alpha, now, state.rng)
        accepted += abs(now - before) > 0.0
    clear_spare_weights(tallies, k)
    label_rows(state, k)
    regroup(target, state, k, state.labels)
    return accepted / rounds
