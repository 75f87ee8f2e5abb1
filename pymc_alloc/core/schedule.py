"""Which moves a sweep chooses between, and how often."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.indirect import addresses_of, call_at
from pymc_alloc.compiled.jit import inline
from pymc_alloc.core.moves import MOVES
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Setting, Target

#: From these numbers of rows, Hamiltonian steps and then walks outdo blocked sweeps.
FEW_ROWS, MANY_ROWS = 1500, 5000
#: A glide's pass grows with the square of the columns.
MOST_COLUMNS_TO_GLIDE = 10


class Schedule(NamedTuple):
    """Moves with their probabilities. One sweep is one move, picked at random."""

    #: Where each move's machine code is, in this process.
    addresses: Ints
    probabilities: Floats


def needed_moves(setting: Setting) -> list[str]:
    """List the moves that alone can update something besides k and the allocation."""
    redraws = (
        ["redraw_cells"] if setting.has_gaps else ["blocked_gibbs"] * setting.has_working_values
    )
    return redraws + ["select"] * setting.selects


def paper_weights(symmetric: bool, needed: Sequence[str] = ()) -> dict[str, float]:
    """Return the 2007 schedule: half absorb/eject, and the rest shared equally."""
    within_k = ["gibbs", "m1", "m2", "m3", *([] if symmetric else ["label_swap"]), *needed]
    return dict.fromkeys(within_k, 0.5 / len(within_k)) | {"absorb_eject": 0.5}


def _symmetric_weights(setting: Setting, blocked: float) -> dict[str, float]:
    rows, columns = setting.rows, setting.columns
    is_tallied = setting.has_tallies and columns < rows / 20
    if setting.has_proposals and rows >= MANY_ROWS:
        return {"component_first": 4.0, "binned_walk": 12.0}
    if is_tallied and rows >= MANY_ROWS:
        return {"component_first": 4.0, "tallied_gibbs": 1.0, "tallied_walk": 6.0}
    if is_tallied and rows >= FEW_ROWS:
        # A growth costs as much as a hundred other sweeps, and more with each further row.
        growth = {} if setting.fixed_k else {"tallied_growth": 0.03}
        return {"component_first": 3.0, "tallied_gibbs": 0.75, "tallied_walk": 3.0} | growth
    if is_tallied:
        return {"component_first": 4.0, "tallied_gibbs": 4.0}
    if setting.has_geometry and rows >= FEW_ROWS and columns <= MOST_COLUMNS_TO_GLIDE:
        return {"component_first": 4.0, "blocked_gibbs": 0.3, "glide": 1.0}
    if columns > 5 and rows < FEW_ROWS:
        return {"gibbs": 2.0, "component_first": 3.0}
    return {"component_first": 6.0 if columns > 5 else 0.3, "blocked_gibbs": blocked}


def auto_weights(setting: Setting) -> dict[str, float]:
    """Return the fastest schedule known for this kind of posterior.

    Split-merge is what changes k. With many rows, overlapping components drift slowly unless the
    labels are summed out. With many columns, drawn parameters fit their own members too closely
    for a blocked sweep to move any, so rows go one by one.
    """
    rows, columns = setting.rows, setting.columns
    on_few_rows = 1.8 if columns == 1 else 1.3
    blocked = (
        0.3 if columns > 5 else on_few_rows if rows < FEW_ROWS else 4.0 if rows < MANY_ROWS else 6.0
    )
    if setting.symmetric:
        weights = {"split_merge": 12.0} | _symmetric_weights(setting, blocked)
    else:
        weights = {name: 8 * weight for name, weight in paper_weights(False).items()}
        weights |= {"split_merge": 8.0, "blocked_gibbs": blocked}
    if setting.has_working_values:  # They pin each row to its component until they are redrawn.
        weights["blocked_gibbs"] = max(blocked, 2.5)
    if setting.has_gaps:  # It is a blocked sweep too, and a dearer one.
        weights["redraw_cells"] = max(0.8, 0.6 * weights.pop("blocked_gibbs", 0.0))
    if setting.selects:
        weights["select"] = 6.0
    # With k fixed no split is possible, so the way between modes is to re-share two components.
    return weights | {"split_merge": 2.0, "m3": 2.0} if setting.fixed_k else weights


def sweep_cost(
    weights: Mapping[str, float], target: Target, state: State, k: float, row_cost: float
) -> float:
    """Estimate a sweep's time from counts alone, in nanoseconds on a 2 GHz core."""
    moves = ((MOVES[name], share) for name, share in weights.items())
    total = sum(share * move.cost(move.rows_visited(target, state), k) for move, share in moves)
    return row_cost * total / sum(weights.values())


def new_schedule(weights: Mapping[str, float], target: Target, state: State) -> Schedule:
    """Build a schedule from weights by move name, compiling the moves that are new."""
    shares = np.array(list(weights.values()), dtype=float)
    addresses = addresses_of([MOVES[name].kernel for name in weights], target, state)
    return Schedule(np.array(addresses, np.uintp), shares / shares.sum())


@inline
def sweep(target: Target, state: State, schedule: Schedule) -> tuple[int, float]:
    """Make one move; return its index in the schedule and its acceptance."""
    index = state.rng.choice(schedule.probabilities, schedule.probabilities.size, 1.0)
    return index, call_at(schedule.addresses[index], target, state)
