"""Checks that a choice of moves can reach the whole posterior."""

import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pymc_alloc.core.chains.schedule import (
    auto_weights,
    can_count_copies,
    needed_moves,
    paper_weights,
)
from pymc_alloc.core.labels.dirichlet import Dirichlet
from pymc_alloc.core.move import Move
from pymc_alloc.core.moves import ALIASES, MOVES
from pymc_alloc.core.packed import Setting
from pymc_alloc.engines.engine import Engine
from pymc_alloc.engines.product import engine_for
from pymc_alloc.engines.setting import Priors, setting_of
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.memory import require_memory_for_copies
from pymc_alloc.inputs.request import Request

_REDRAWN = {
    "blocked_gibbs": "the scale that StudentT gives each row, or cells that are not exact",
    "logit_weights": "the coefficients of Logit",
    "redraw_cells": "missing cells and the values inside intervals",
    "select": "the choice of columns",
}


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
            raise ValueError(
                f"There is no move {name!r}. Choose from {[n for n in known if n not in ALIASES]}."
            )
        if not isinstance(weight, numbers.Real) or not 0 <= float(weight) < math.inf:
            raise ValueError(f"The weight of move {name!r} must be 0 or more, not {weight!r}.")
    return {name: float(moves[name]) for name in known if moves.get(name, 0) > 0}


def check_reach(k_prior: np.ndarray, steppers: list[str], chosen: Collection[str]) -> None:
    """Raise unless the chosen moves, which change k by one at a time, reach every possible k."""
    possible = np.flatnonzero(k_prior > -np.inf) + 1
    if possible.size > 1 and not set(steppers) & set(chosen):
        named = [name for name in steppers if name not in ALIASES]
        raise ValueError(f"None of these moves changes k. Add one of {named}, or fix k.")
    if (np.diff(possible) > 1).any():
        raise ValueError(
            f"The prior on k has gaps (it allows {possible[:10].tolist()}), which moves of one "
            'component at a time cannot cross. Use the allocation sampler with moves="auto" and '
            "a symmetric prior, or give the gaps some probability."
        )


def unmet_need(move: Move, setting: Setting) -> str | None:
    """Name what a move lacks in this setting, if anything."""
    if move.serves and setting.label_prior not in move.serves:
        kind = move.serves[0]
        return (
            "a call without membership="
            if kind is Dirichlet
            else f"membership=pma.{kind.__name__}(...)"
        )
    if move.needs_symmetry and not setting.symmetric:
        return "a symmetric prior"
    if move.needs_tallies and not setting.categories:
        return "only Bernoulli or Categorical columns, and no selection or subjects"
    if move.needs_gaps and not setting.rows_with_gaps:
        return "intervals, or missing cells in correlated columns"
    if move.needs_selection and not setting.selects:
        return "the family pma.Columns(select=True)"
    if move.needs_factors and not setting.products:
        return (
            "built-in discrete families, pma.Normal or pma.MvNormal, in any columns, and no "
            "selection or subjects"
        )
    return None


def auto_moves(engine: Engine, data: Cases, priors: Priors) -> dict[str, float]:
    """Return the default weights for these columns, as `check_moves` would."""
    return check_weights(auto_weights(setting_of(engine, data, priors)), MOVES, {})


def check_moves(moves: Any, request: Request) -> dict[str, float]:
    """Return the allocation sampler's weights by move, or raise if they would miss the target."""
    setting = setting_of(engine_for(request.families[0], request.data), request.data, request)
    needed = needed_moves(setting)
    presets = {"auto": auto_weights(setting), "paper": paper_weights(setting.symmetric, needed)}
    weights = check_weights(moves, MOVES, presets)
    for name in weights:
        if need := unmet_need(MOVES[name], setting):
            raise ValueError(f"The move {name!r} needs {need}. Leave it out.")
    if not can_count_copies(setting, weights):
        require_memory_for_copies(request.data.counts, setting.columns)
    chosen = [MOVES[name] for name in weights]
    if left_out := [name for name in needed if name not in weights]:
        raise ValueError(
            f"None of these moves redraws {_REDRAWN[left_out[0]]}. Add {left_out[0]!r}."
        )
    if setting.symmetric and any(move.sums_out_k for move in chosen):
        return weights
    steppers = [name for name, m in MOVES.items() if m.steps_k and not unmet_need(m, setting)]
    check_reach(request.k_prior, steppers, weights)
    if not any(move.reallocates or (move.steps_k and not setting.fixed_k) for move in chosen):
        raise ValueError("None of these moves reallocates rows. Add one such as 'gibbs'.")
    return weights
