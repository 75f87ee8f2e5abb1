"""Changes k under a `Logit`, by the splits and merges of `split_merge` and by empty components."""

from pymc_alloc.compiled.jit import inline
from pymc_alloc.compiled.maths import copy
from pymc_alloc.core.labels.logit import Logit
from pymc_alloc.core.move import move
from pymc_alloc.core.moves.split_merge import split_merge, split_or_merge
from pymc_alloc.core.operations.components import decide_pair, open_spare, pick_two, pour, slot_at
from pymc_alloc.core.operations.empties import birth_or_death
from pymc_alloc.core.packed import Setting
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target

#: These share the cost of drawing u.
TRIES = 6


@inline
def _swap_priors(target: Target, state: State) -> None:
    """Do as `label_swap`, with each group keeping its b."""
    logit, log_ratio = target.label_prior, 0.0
    first, second = pick_two(state, state.k[0])
    for which, label, other in ((0, first, second), (1, second, first)):
        source, spare = slot_at(state, other), open_spare(target, state, which, label)
        pour(target, state, source, 0, state.counts[source], spare)
        copy(logit.coef[source], logit.coef[spare], logit.coef.shape[1])
        load = logit.loads[spare] = logit.loads[source]
        log_ratio += load * (logit.shape_of(state, source) - logit.shape_of(state, spare))
    decide_pair(target, state, first, second, log_ratio)


def _cost(setting: Setting, k: float) -> float:
    terms = setting.label_columns + 1
    loads = setting.rows * (2 + terms / 4)
    each = split_merge.cost(setting, k) + 2 * loads + terms**2 * setting.rows / k
    return 15 * setting.rows + 2 * k * loads + TRIES * each


@move(cost=_cost, serves=(Logit,), takes_kept=True, steps_k=True, reallocates=False)
def logit_jump(target: Target, state: State) -> float:
    """Make some tries with λ integrated out; return the share of splits and merges accepted."""
    logit, accepted = target.label_prior, 0
    logit.redraw_common_parts(state)
    logit.draw_times(state)
    for _ in range(TRIES):
        change = split_or_merge(target, state, state.k[0])
        state.k[0] += change
        accepted += abs(change)
        birth_or_death(target, state)
    if not target.symmetric and state.k[0] > 1:
        _swap_priors(target, state)
    logit.draw_weights(state)
    return accepted / TRIES
