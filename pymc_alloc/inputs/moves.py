"""Checks that a choice of moves can reach the whole posterior."""

import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pymc_alloc.core.k_prior import is_fixed
from pymc_alloc.core.moves import MOVES
from pymc_alloc.core.schedule import auto_weights, paper_weights
from pymc_alloc.families.normal_proposals import proposals_for
from pymc_alloc.inputs.request import Request

_SUMMING_OUT_K = {"split_merge", "component_first"}


def check_weights(
    moves: Any, known: Collection[str], presets: Mapping[str, Mapping[str, float]]
) -> dict[str, float]:
    """Return a preset, or a dict's positive weights in the order of `known`."""
    if isinstance(moves, str) and moves in presets:
        moves = presets[moves]
    if not isinstance(moves, Mapping):
        raise ValueError(
            f"moves must be one of {list(presets)} or a dict of move name to weight, not {moves!r}."
        )
    for name, weight in moves.items():
        if name not in known:
            raise ValueError(f"There is no move {name!r}. Choose from {list(known)}.")
        if not isinstance(weight, numbers.Real) or not 0 <= float(weight) < math.inf:
            raise ValueError(f"The weight of move {name!r} must be 0 or more, not {weight!r}.")
    return {name: float(moves[name]) for name in known if moves.get(name, 0) > 0}


def check_reach(k_prior: np.ndarray, steppers: list[str], chosen: Collection[str]) -> None:
    """Raise unless the chosen moves, which change k by one at a time, reach every possible k."""
    possible = np.flatnonzero(k_prior > -np.inf) + 1
    if possible.size > 1 and not set(steppers) & set(chosen):
        raise ValueError(f"None of these moves changes k. Add one of {steppers}, or fix k.")
    if (np.diff(possible) > 1).any():
        raise ValueError(
            f"The prior on k has gaps (it allows {possible[:10].tolist()}), which moves of one "
            'component at a time cannot cross. Use the allocation sampler with moves="auto" and '
            "a symmetric prior, or give the gaps some probability."
        )


def check_moves(moves: Any, request: Request) -> dict[str, float]:
    """Return the allocation sampler's weights by move, or raise if they would miss the target."""
    k_prior, symmetric, shape = request.k_prior, request.symmetric, request.data.values.shape
    fixed_k, can_walk = is_fixed(k_prior), proposals_for(request.families[0]) is not None
    auto = auto_weights(symmetric, *shape, fixed_k=fixed_k, can_walk=can_walk)
    weights = check_weights(moves, MOVES, {"auto": auto, "paper": paper_weights(symmetric)})
    for name in ("component_first", "binned_walk"):
        if name in weights and not symmetric:
            raise ValueError(f"The move {name!r} needs a symmetric prior. Leave it out.")
    if "binned_walk" in weights and not can_walk:
        raise ValueError("The move 'binned_walk' needs the family pma.Normal. Leave it out.")
    if not (symmetric and _SUMMING_OUT_K & weights.keys()):
        walking = ["binned_walk"] if can_walk and symmetric else []
        check_reach(k_prior, ["absorb_eject", "split_merge", *walking], weights)
    idle = {"label_swap"}
    if fixed_k:
        idle |= {"absorb_eject"} if symmetric else {"absorb_eject", "split_merge"}
    if weights.keys() <= idle:
        raise ValueError("None of these moves reallocates rows. Add one such as 'gibbs'.")
    return weights
