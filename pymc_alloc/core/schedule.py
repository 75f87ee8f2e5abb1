"""Which moves a sweep chooses between, and how often."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import inline
from pymc_alloc.compiled.namespace import Namespace
from pymc_alloc.core.moves import MOVES
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target
from pymc_alloc.core.walk import walk_size

#: From this many rows, a walk on binned data moves further than blocked sweeps in the same time.
FEWEST_ROWS_TO_WALK = 5000


class Schedule(NamedTuple):
    """Moves with their probabilities. One sweep is one move, picked at random."""

    #: Holds every name in `MOVES`; those outside `_bundle` are stubs, never compiled.
    kernels: Any
    positions: Ints
    probabilities: Floats


def paper_weights(symmetric: bool) -> dict[str, float]:
    """Return the 2007 schedule: half absorb/eject, and the rest shared equally."""
    within_k = ["gibbs", "m1", "m2", "m3"] + ([] if symmetric else ["label_swap"])
    return dict.fromkeys(within_k, 0.5 / len(within_k)) | {"absorb_eject": 0.5}


def auto_weights(
    symmetric: bool, rows: int, columns: int, *, fixed_k: bool = False, can_walk: bool = False
) -> dict[str, float]:
    """Return the fastest schedule known for this kind of posterior.

    Split-merge is what changes k. With many rows the weights of overlapping components
    drift slowly, and only whole sweeps move them. With many columns, drawn parameters
    fit their own members too closely for a blocked sweep to move any, so rows go one by one.
    """
    blocked = 0.3 if columns > 5 else 1.3 if rows < 1500 else 4.0 if rows < 5000 else 6.0
    if not symmetric:
        weights = {name: 8 * weight for name, weight in paper_weights(False).items()}
        weights |= {"split_merge": 8.0, "blocked_gibbs": blocked}
    elif can_walk and rows >= FEWEST_ROWS_TO_WALK:
        weights = {"split_merge": 12.0, "component_first": 4.0, "binned_walk": 12.0}
    elif columns > 5 and rows < 1500:
        weights = {"gibbs": 2.0, "split_merge": 12.0, "component_first": 1.0}
    else:
        single_rows = 6.0 if columns > 5 else 0.3
        weights = {"split_merge": 12.0, "component_first": single_rows, "blocked_gibbs": blocked}
    # With k fixed no split is possible, so the way between modes is to re-share two components.
    return weights | {"split_merge": 2.0, "m3": 2.0} if fixed_k else weights


def sweep_cost(weights: Mapping[str, float], rows: int, k: float, row_cost: float) -> float:
    """Estimate a sweep's time from counts alone, in nanoseconds on a 2 GHz core."""
    per_component = rows / k
    bins, steps = walk_size(rows)
    costs = {
        "gibbs": 50 * rows * k,
        "m3": 400 * per_component,
        "split_merge": 1500 + 40 * per_component,
        "component_first": 1200 * k,
        "blocked_gibbs": rows * (20 + 5 * k),
        "binned_walk": rows * (25 + 9 * k) + steps * (400 + 10 * bins),
    }
    total = sum(
        share * costs.get(name, 500 + 20 * per_component) for name, share in weights.items()
    )
    return row_cost * total / sum(weights.values())


@inline
def _unused(target: Target, state: State) -> float:
    return 0.0


@cache
def _kernels(names: frozenset[str]) -> Namespace:
    members = {name: staticmethod(MOVES[name] if name in names else _unused) for name in MOVES}
    owner = type("Moves", (), members | {"__module__": __name__})
    return Namespace(owner, "+".join(sorted(names)))


def _bundle(names: Iterable[str], can_walk: bool) -> frozenset[str]:
    """Return the moves to compile: few for the usual schedules, and one set for all others."""
    usual = frozenset({"split_merge", "component_first", "blocked_gibbs"})
    for bundle in (usual, usual | {"gibbs"}, usual | {"binned_walk"}):
        if bundle.issuperset(names):
            return bundle
    return frozenset(name for name in MOVES if can_walk or name != "binned_walk")


def new_schedule(weights: Mapping[str, float], can_walk: bool) -> Schedule:
    """Build a schedule from positive weights by move name."""
    shares = np.array(list(weights.values()), dtype=float)
    positions = np.array([list(MOVES).index(name) for name in weights])
    return Schedule(_kernels(_bundle(weights, can_walk)), positions, shares / shares.sum())


@inline
def sweep(target: Target, state: State, schedule: Schedule) -> tuple[int, float]:
    """Make one move; return its index in the schedule and its acceptance."""
    index = state.rng.choice(schedule.probabilities, schedule.probabilities.size, 1.0)
    position, kernels = schedule.positions[index], schedule.kernels
    # In the order of `MOVES`.
    if position == 0:
        acceptance = kernels.gibbs(target, state)
    elif position == 1:
        acceptance = kernels.m1(target, state)
    elif position == 2:
        acceptance = kernels.m2(target, state)
    elif position == 3:
        acceptance = kernels.m3(target, state)
    elif position == 4:
        acceptance = kernels.absorb_eject(target, state)
    elif position == 5:
        acceptance = kernels.label_swap(target, state)
    elif position == 6:
        acceptance = kernels.split_merge(target, state)
    elif position == 7:
        acceptance = kernels.component_first(target, state)
    elif position == 8:
        acceptance = kernels.blocked_gibbs(target, state)
    else:
        acceptance = kernels.binned_walk(target, state)
    return index, 1.0 * acceptance
