"""Which moves a sweep chooses between, and how often."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.indirect import addresses_of, call_at
from pymc_alloc.compiled.jit import inline
from pymc_alloc.compiled.pointer import Pinned
from pymc_alloc.core.labels.dirichlet import Dirichlet
from pymc_alloc.core.labels.logit import Logit
from pymc_alloc.core.labels.markov import Markov
from pymc_alloc.core.moves import MOVES
from pymc_alloc.core.moves.tallied_gibbs import sweeps_in_tally
from pymc_alloc.core.packed import Setting
from pymc_alloc.core.state import State
from pymc_alloc.core.summed.effort import effort_for
from pymc_alloc.core.target import Target

#: Costs are compared at this k.
USUAL_K = 6
#: Caps on work are for tables of up to so many cells.
USUAL_CELLS = 10_000
#: A glide is scheduled once it does this many times the work of sweeps in the same time.
LEAST_ADVANTAGE = 2.0
#: The occupied count is nearly always the slowest series, so splits and merges get at least this
#: share of the time.
LEAST_SHARE_FOR_K = 0.45
#: The working values of fewer rows than this add too little to a split's ratio to be worth a refit.
LEAST_PINNED = 10
#: Where components keep parameters, jumps get up to this many times the time of sweeps.
JUMPS_A_SWEEP = 3.0
#: A typical length of the runs of a hidden state.
RUN_LENGTH = 10.0
#: With more cases than this, and ten to a row, a label for each would take too much memory.
MOST_WRITTEN_OUT = 1_000_000


class Schedule(NamedTuple):
    """Moves with their probabilities. One sweep is one move, picked at random."""

    #: Where each move's machine code is, in this process.
    addresses: Ints
    probabilities: Floats


def needed_moves(setting: Setting) -> list[str]:
    """List the moves that alone can update something besides k and the allocation."""
    redraws = (
        ["redraw_cells"]
        if setting.rows_with_gaps
        else ["blocked_gibbs"] * (setting.has_working_values or setting.keeps)
    )
    return (
        redraws + ["select"] * setting.selects + ["logit_weights"] * (setting.label_prior is Logit)
    )


def paper_weights(symmetric: bool, needed: Sequence[str] = ()) -> dict[str, float]:
    """Return the 2007 schedule: half absorb/eject, and the rest shared equally."""
    within_k = ["gibbs", "m1", "m2", "m3", *([] if symmetric else ["label_swap"]), *needed]
    return dict.fromkeys(within_k, 0.5 / len(within_k)) | {"absorb_eject": 0.5}


def pilot_weights(setting: Setting) -> dict[str, float]:
    """Return a schedule that takes no account of costs, so that no timing shapes a prior."""
    if setting.label_prior is Markov:
        weights = {"markov_jump": 6.0, "blocked_gibbs": 6.0}
    elif setting.keeps:
        weights = {"fitted_jump": 6.0}
    else:
        weights = {"split_merge": 12.0, "gibbs": 1.5, "component_first": 2.0}
    return dict.fromkeys(needed_moves(setting), 2.5) | weights


def can_count_copies(setting: Setting, moves: Collection[str]) -> bool:
    """Say whether these moves can share out a row's copies without a label for each."""
    is_plain = setting.symmetric and not (setting.rows_with_gaps or setting.has_other_steps)
    return is_plain and setting.products > 0 and all(MOVES[name].needs_factors for name in moves)


def _speeds(setting: Setting) -> dict[str, float]:
    """Return, for each move that reallocates every row, the Gibbs sweeps it is worth in unit time.

    A drawn parameter favours its own members, by about a nat for each one that it has to itself.
    So in many columns a blocked sweep moves few rows. A trajectory saves a random walk, whose
    length grows with the root of the cases.
    """
    drawn = math.exp(-min(1.4 * setting.parameter_size * USUAL_K / setting.cases, 50.0))
    in_gibbs_sweeps = {"blocked_gibbs": drawn}
    if setting.symmetric and not setting.keeps:  # Kept parameters favour their members in either.
        in_gibbs_sweeps["gibbs"] = 1.0
    if setting.symmetric and setting.categories:
        in_gibbs_sweeps["tallied_gibbs"] = drawn * sweeps_in_tally(setting)
    if setting.symmetric and setting.products:
        rounds = effort_for(setting).rounds
        in_gibbs_sweeps["glide"] = drawn * rounds * setting.cases**0.5 / 6
    return {name: own / MOVES[name].cost(setting, USUAL_K) for name, own in in_gibbs_sweeps.items()}


def _reallocations(setting: Setting) -> dict[str, float]:
    """Weigh the moves that reallocate every row, against twelve splits or merges."""
    speeds = _speeds(setting)
    gliding = speeds.pop("glide", 0.0)
    fastest = max(speeds, key=speeds.__getitem__)
    # The more rows, the further components must drift after a split.
    weights = {fastest: 1.5 * (max(setting.cases, 150) / 150) ** 0.22}
    # These two are so cheap beside a split that more of them pay.
    weights[fastest] *= 2.0 if fastest == "tallied_gibbs" or setting.is_one_number else 1.0
    if (advantage := gliding / speeds[fastest]) < LEAST_ADVANTAGE:
        return weights
    saving = effort_for(setting).saving
    weights[fastest] = max(weights[fastest] / advantage**2, 0.4)
    # The largest data afford about one move a draw, so more of those must be glides.
    return weights | {"glide": min(saving**0.5 * max(setting.cases / 1e5, 1.0) ** 0.3, 12.0)}


def _weights_beside_labels(setting: Setting) -> dict[str, float]:
    """Weigh the moves for a prior on labels other than `Dirichlet`."""
    speeds = _speeds(setting)
    if setting.label_prior is Markov:  # Only a blocked sweep moves whole runs.
        speeds["blocked_gibbs"] *= RUN_LENGTH
    # The labels and a `Logit`'s parameters pin each other, so they are drawn about as often.
    weights = dict.fromkeys(needed_moves(setting), 2.0) | {max(speeds, key=speeds.__getitem__): 3.0}
    jump = "markov_jump" if setting.label_prior is Markov else "logit_jump"
    time = sum(weight * MOVES[name].cost(setting, USUAL_K) for name, weight in weights.items())
    # On many rows a chain needs few jumps, and the same time affords it few sweeps.
    # A series needs more, since copies of its states come and go at any length.
    share = max(1.5 / (1.0 + setting.cases / 5000), 0.6 if jump == "markov_jump" else 0.15)
    share /= 3 if setting.fixed_k else 1  # It can only reshare.
    return weights | {jump: share * time / MOVES[jump].cost(setting, USUAL_K)}


def _weights_with_kept(setting: Setting) -> dict[str, float]:
    """Share the time between the jump and the sweep that redraws the parameters."""
    (sweep,) = needed_moves(setting)
    # In more cells, parameters hold their rows tighter and weights drift slower, so sweeps gain.
    share = max(JUMPS_A_SWEEP / for_size(setting) / setting.columns**0.5, 1 / 2)
    share /= 3 if setting.fixed_k else 1
    costs = [MOVES[name].cost(setting, USUAL_K) for name in (sweep, "fitted_jump")]
    return {sweep: 1.0, "fitted_jump": share * costs[0] / costs[1]}


def auto_weights(setting: Setting) -> dict[str, float]:
    """Return the fastest schedule known, from what the family offers and what each move costs.

    Split-merge is what changes k. Small components come and go one row at a time, which matters
    the more the more columns and rows there are.
    """
    if setting.label_prior is not Dirichlet:
        return _weights_beside_labels(setting)
    if setting.keeps:
        return _weights_with_kept(setting._replace(rows=setting.cases))
    is_huge = setting.cases > max(MOST_WRITTEN_OUT, 10 * setting.rows)
    if is_huge and can_count_copies(setting, ["glide"]) and not setting.k_has_gaps:
        return {"glide": 1.0}
    setting = setting._replace(rows=setting.cases)
    weights = {"split_merge": 12.0} | _reallocations(setting)
    if setting.symmetric:
        singly = 0.3 + (setting.columns / 5) ** 3 + setting.cases / 2500
        weights["component_first"] = min(singly, 4.0)
    else:
        paper = {name: 8 * weight for name, weight in paper_weights(False).items()}
        weights |= paper | {"split_merge": 8.0}
    if setting.has_working_values:  # They pin each row to its component until they are redrawn.
        weights["blocked_gibbs"] = max(weights.get("blocked_gibbs", 0.0), 2.5)
    if setting.rows_with_gaps:  # It is a blocked sweep too, and a dearer one.
        weights["redraw_cells"] = max(0.8, 0.6 * weights.pop("blocked_gibbs", 0.0))
    if "gibbs" in weights and weights.keys() & {"blocked_gibbs", "redraw_cells"}:
        weights["gibbs"] /= 4  # Those do most of its work, in a fraction of its time.
    if setting.selects:
        weights["select"] = 6.0
    pinned = setting.cases if setting.has_working_values else setting.rows_with_gaps
    refits = setting.refits and setting.symmetric and pinned >= LEAST_PINNED
    if setting.fixed_k:  # No split is possible, so the way between modes is to re-share two.
        refitted = {"refitted_split_merge": 3.0} if refits else {}
        return weights | {"split_merge": 4.0, "m3": 1.0} | refitted
    if refits:
        weights |= {"split_merge": 4.0, "refitted_split_merge": 8.0}
    if "glide" in weights:  # It changes k too.
        return weights
    times = {name: weight * MOVES[name].cost(setting, USUAL_K) for name, weight in weights.items()}
    for_k = {name: times.pop(name) for name in weights if name.endswith("split_merge")}
    lack = LEAST_SHARE_FOR_K / (1 - LEAST_SHARE_FOR_K) * sum(times.values()) / sum(for_k.values())
    return weights | {name: weights[name] * max(lack, 1.0) for name in for_k}


def sweep_cost(weights: Mapping[str, float], setting: Setting, k: float) -> float:
    """Estimate a sweep's time from counts alone, in nanoseconds on a 2 GHz core."""
    total = sum(share * MOVES[name].cost(setting, k) for name, share in weights.items())
    return total / sum(weights.values())


def for_size(setting: Setting) -> float:
    """Return the factor on any cap on work: a user will wait longer for a larger table."""
    return float(max(setting.rows * setting.columns / USUAL_CELLS, 1.0) ** 0.5)


def new_schedule(weights: Mapping[str, float], target: Pinned, state: Pinned) -> Schedule:
    """Build a schedule from weights by move name, compiling the moves that are new."""
    shares = np.array(list(weights.values()), dtype=float)
    addresses = addresses_of([MOVES[name].kernel for name in weights], target, state)
    return Schedule(np.array(addresses, np.uintp), shares / shares.sum())


@inline
def sweep(target: Target, state: State, schedule: Schedule) -> tuple[int, float]:
    """Make one move; return its index in the schedule and its acceptance."""
    index = state.rng.choice(schedule.probabilities, schedule.probabilities.size, 1.0)
    return index, call_at(schedule.addresses[index], target, state)
