"""A walk in k, the weights and the parameters, with the labels summed out; see `core.summed`.

Given many rows' labels, overlapping components can barely move. A lone column is walked on bins.
One decision on the real rows then corrects for them exactly, since the walk is reversible.
"""

import math

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import inline, shared
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.labels.dirichlet import Dirichlet
from pymc_alloc.core.move import move
from pymc_alloc.core.packed import Setting
from pymc_alloc.core.state import State
from pymc_alloc.core.summed.effort import effort_for, pass_cost, points_of, round_cost
from pymc_alloc.core.summed.jump import jump
from pymc_alloc.core.summed.labelling import come_back, set_out, weigh_and_label
from pymc_alloc.core.summed.passes import weigh
from pymc_alloc.core.summed.trajectory import follow_trajectory
from pymc_alloc.core.summed.walk import Walk
from pymc_alloc.core.target import Target

#: Where passes are dear, a glide is made less often if a smaller share of the rows is in doubt,
#: or if there are more components, since splits and merges then need the time.
FULL_DOUBT, MANY = 0.02, 6
_LEAST_CHANCE = 0.03


@inline
def _chance_at_k(walk: Walk, k: int) -> float:
    return min(walk.effort.saving * (MANY / k) ** 3, 1.0)


@inline
def _chance_in_doubt(walk: Walk, doubt: float) -> float:
    return min(walk.effort.saving * (doubt / FULL_DOUBT + _LEAST_CHANCE), 1.0)


@shared
def _walk(
    walk: Walk, label_prior: Dirichlet, log_k: Floats, k: int, rng: Rng, labels: Ints
) -> tuple[int, float]:
    """Return the new k, or 0 to keep the old state; and the share of trajectories accepted."""
    exact, doubt = weigh(walk, walk.exact, k)
    chance = _chance_in_doubt(walk, doubt)
    if math.isnan(exact) or not rng.uniform() < chance:
        return 0, 0.0
    now = weigh(walk, walk.approximate, k)[0] if walk.bins.size else exact
    before = exact - now + math.log(chance * _chance_at_k(walk, k))

    rounds, jumps, accepted = walk.effort.rounds, int(walk.effort.jumps + rng.uniform()), 0
    for turn in range(rounds + 1):
        for _ in range(jumps):
            k, now = jump(walk, label_prior, log_k, k, now, rng)
        if turn < rounds:
            last, now = now, follow_trajectory(walk, label_prior, k, now, rng)
            accepted += now != last

    exact, doubt = weigh_and_label(walk, k, rng, labels)
    after = exact - now + math.log(_chance_in_doubt(walk, doubt) * _chance_at_k(walk, k))
    # Counted copies have no bins and are never passed over, so nothing is left to correct.
    return (k, accepted / rounds) if walk.copies.size or rng.accepts(after - before) else (0, 0.0)


def _cost(setting: Setting, k: float) -> float:
    points = points_of(setting)
    saving, rounds, jumps, _ = effort_for(setting)
    walking = rounds * round_cost(setting, k) + 2 * (rounds + 1) * jumps * pass_cost(
        setting, k, points
    )
    labelling = 9 * pass_cost(setting, k, setting.distinct_rows)
    labelling += setting.rows * (10 + 5 * setting.row_cost) * (k if setting.is_counted else 1)
    return (walking + labelling) * min(saving * (MANY / k) ** 3, 1.0)


@move(cost=_cost, needs_symmetry=True, needs_factors=True, steps_k=True, sweeps_rows=True)
def glide(target: Target, state: State) -> float:
    """Walk, and draw every label from where the walk ends; return its trajectories' acceptance."""
    if not state.rng.uniform() < _chance_at_k(state.walk, state.k[0]):
        return 0.0
    set_out(target, state)
    k, accepted = _walk(
        state.walk, target.label_prior, target.log_k, state.k[0], state.rng, state.labels
    )
    if k:
        come_back(target, state, k)
    return accepted
