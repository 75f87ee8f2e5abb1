"""The slow birth or death of a large class of discrete columns, with the labels summed out.

Such a class may take its members from several others, so that no split makes it, and fit well
only once they have all given way. Here its weight changes in stages, with a trajectory of the
others at each. The stages' likelihood ratios multiply, as in annealed importance sampling.

A birth searches for its class before it anneals, and a death makes the same search afterwards. So
both search from the state that lacks the class, and the search's own probability cancels.
"""

import math

from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.candidates import (
    ITERATIONS,
    STARTS,
    draw_near_candidate,
    find_candidate,
    log_prior_over_proposal,
)
from pymc_alloc.core.move import move
from pymc_alloc.core.reallocation import regroup
from pymc_alloc.core.state import State
from pymc_alloc.core.table_trajectory import (
    FEWEST_STEPS,
    STEPS_POWER,
    follow_trajectory,
    table_likelihood,
)
from pymc_alloc.core.tables import clear_spare_weights, count_members, draw_tables, label_rows
from pymc_alloc.core.tallies import WEIGHT, Tallies
from pymc_alloc.core.target import Target

STAGES_PER_MEMBER = 0.2
#: With more distinct rows than this, some calls do nothing, so that the mean cost stays level.
FEW_DISTINCT = 500


@inline
def _is_large(tallies: Tallies, weight: float) -> bool:
    """Smaller classes come and go by other moves."""
    return 4.0 * weight**2 > tallies.rows.size


@kernel
def _anneal(
    tallies: Tallies, last: int, weight: float, grows: bool, alpha: float, rng: Rng
) -> float:
    """Take the last component from no weight to `weight`, or back; return the log ratio.

    A path is given up once its running ratio spans more than a class's parameters could cost. The
    reverse path has the same span, so that keeps the balance.
    """
    weights, stages = tallies.probabilities[WEIGHT], 3 + int(STAGES_PER_MEMBER * weight)
    columns, categories = tallies.concentrations.shape
    widest = 10.0 + 0.5 * columns * (categories - 1) * math.log(tallies.rows.size)
    weights[last] = 0.0 if grows else weight
    now, ratio, least, most = table_likelihood(tallies, last + 1), 0.0, 0.0, 0.0
    for stage in range(1, stages + 1):
        ratio -= now - weights[last]
        weights[last] = weight * ((stage if grows else stages - stage) / stages) ** 1.5
        now = table_likelihood(tallies, last + 1)
        ratio += now - weights[last]
        least, most = min(least, ratio), max(most, ratio)
        if math.isnan(ratio) or most - least > widest:
            return -math.inf
        if stage < stages:
            now = follow_trajectory(tallies, last + 1, last, alpha, now, rng)
    return ratio


@inline
def _birth(target: Target, tallies: Tallies, k: int, rng: Rng) -> float:
    """Add component k to the tables; return the log acceptance ratio."""
    alpha = target.alphas[0]
    find_candidate(tallies, k, alpha, rng)
    weight = draw_near_candidate(tallies, k, alpha, rng)
    if not _is_large(tallies, weight):
        return -math.inf
    ratio = log_prior_over_proposal(tallies, k, weight, alpha)
    ratio += _anneal(tallies, k, weight, True, alpha, rng)
    return ratio + target.log_k[k + 1] - target.log_k[k]


@inline
def _death(target: Target, tallies: Tallies, k: int, rng: Rng) -> float:
    """Remove a random component from the tables; return the log acceptance ratio."""
    table, alpha, label, last = tallies.probabilities, target.alphas[0], rng.below(k), k - 1
    weight = table[WEIGHT, label]
    if not _is_large(tallies, weight):
        return -math.inf
    for code in range(table.shape[0]):
        table[code, label], table[code, last] = table[code, last], table[code, label]
    ratio = _anneal(tallies, last, weight, False, alpha, rng)
    if ratio == -math.inf:
        return ratio
    find_candidate(tallies, last, alpha, rng)
    ratio -= log_prior_over_proposal(tallies, last, weight, alpha)
    return ratio + target.log_k[last] - target.log_k[k]


def _rows_visited(target: Target, state: State) -> int:
    rows, distinct = state.labels.size, state.tallies.ends.size
    # A typical attempt moves a tenth of the rows, and half of the attempts search.
    stages = 3 + STAGES_PER_MEMBER * rows / 10
    passes = STARTS * ITERATIONS / 2 + stages * (FEWEST_STEPS + rows**STEPS_POWER / 2)
    return int(min(FEW_DISTINCT / distinct, 1) * passes * (distinct + 300) / 2)


@move(
    cost=lambda rows, k: rows * (8 + 0.8 * k),
    rows_visited=_rows_visited,
    needs_symmetry=True,
    needs_tallies=True,
    reallocates=False,
)
def tallied_growth(target: Target, state: State) -> float:
    """Grow a class that a search has found, or shrink one away.

    It leaves small classes alone, so a schedule needs another move that changes k.
    """
    k, tallies, rng = state.k[0], state.tallies, state.rng
    new_k = k + 2 * rng.below(2) - 1
    if target.log_k[new_k] == -math.inf or rng.uniform() * tallies.ends.size > FEW_DISTINCT:
        return 0.0
    target.family.fill_concentrations(target.priors[0], tallies.concentrations)
    count_members(state, k)
    draw_tables(tallies, k, target.alphas[0], rng)
    ratio = _birth(target, tallies, k, rng) if new_k > k else _death(target, tallies, k, rng)
    if not rng.accepts(ratio):
        return 0.0
    clear_spare_weights(tallies, new_k)
    label_rows(state, new_k)
    regroup(target, state, new_k, state.labels)
    return 1.0
