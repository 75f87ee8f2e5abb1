"""Describes a mixture to the schedule, and checks that some moves can reach its whole posterior."""

import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any, Protocol

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.core.chains.schedule import (
    auto_weights,
    can_count_copies,
    needed_moves,
    paper_weights,
)
from pymc_alloc.core.data.tallies import distinct_rows
from pymc_alloc.core.k_prior import is_fixed
from pymc_alloc.core.labels.dirichlet import Dirichlet
from pymc_alloc.core.move import Move
from pymc_alloc.core.moves import ALIASES, MOVES
from pymc_alloc.core.packed import Setting
from pymc_alloc.core.summed.factors import Factors
from pymc_alloc.engines.engine import Engine, engine_for
from pymc_alloc.engines.reduction import in_scores
from pymc_alloc.families.base.packing import shape_of
from pymc_alloc.families.columns import sections_of
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.memory import require_memory_for_copies
from pymc_alloc.inputs.request import Request
from pymc_alloc.label_priors import label_prior_of

#: So many rows show which categories occur, nearly enough for a cost.
_ENOUGH_ROWS = 2000
#: What `Bundles` add to the cost of a row.
_GATHERING = 0.5
_REDRAWN = {
    "blocked_gibbs": "the scale that StudentT gives each row, cells that are not exact, or the "
    "parameters of a Distribution",
    "logit_weights": "the coefficients of Logit",
    "redraw_cells": "missing cells and the values inside intervals",
    "select": "the choice of columns",
}


class Priors(Protocol):
    """What a request and a settled mixture both know of their priors."""

    @property
    def symmetric(self) -> bool: ...
    @property
    def k_prior(self) -> Floats: ...
    @property
    def samples_hyperparameters(self) -> bool: ...


def any_prior(engine: Engine) -> dict[str, Floats]:
    """Return hyperparameters of the right shapes, for work that does not depend on their values."""
    family = engine.family
    return {n: np.ones((1, *shape_of(family, n, engine.sizes))) for n in family.hyperparameters}


def setting_of(engine: Engine, data: Cases, priors: Priors) -> Setting:
    """Return the setting in which each row is held once."""
    counted = data if data.counts.all() else data.rows(data.counts > 0)
    rows, gaps = engine.rows(counted, counted.completed), engine.unskipped(counted).any(axis=1)
    sample = rows[: None if engine.parts else 0 : 1 + len(rows) // _ENOUGH_ROWS]
    factors = Factors(engine.parts, sample).under(engine.pack_prior(any_prior(engine))[0])
    cases, change = int(counted.counts.sum()), bool(gaps.any() or data.varying)
    setting = Setting(
        cases=cases,
        rows=len(rows),
        distinct_rows=cases if change else distinct_rows(rows)[1].size,
        columns=(columns := data.values.shape[1]),
        row_cost=engine.row_cost,
        parameter_size=engine.parameter_size,
        symmetric=priors.symmetric,
        fixed_k=is_fixed(priors.k_prior),
        k_has_gaps=bool((np.diff(np.flatnonzero(priors.k_prior > -np.inf)) > 1).any()),
        has_working_values=bool(engine.working),
        rows_with_gaps=int(counted.counts[gaps].sum()),
        has_other_steps=bool(data.varying) or priors.samples_hyperparameters,
        selects=engine.selection.blocks > 0,
        categories=engine.categories,
        products=len(factors.products) if engine.parts else 0,
        is_one_number=rows.shape[1] == 1 and not (change or engine.categories),
        label_prior=Dirichlet,
        # A user's `draw` might never end on a generator that has no randomness.
        refits=bool(engine.working or gaps.any())
        and not (engine.selection.blocks or engine.fit_cost)
        and all(own.family.is_built_in() for own in sections_of(engine.family, columns)),
        fit_cost=engine.fit_cost,
    )
    return _bundled(setting, data) if data.is_bundled else setting


def _bundled(setting: Setting, data: Cases) -> Setting:
    """`Bundles` hide their rows, and so from the moves that read rows themselves."""
    cases, label_prior = int(data.case_counts.sum()), label_prior_of(data)
    return setting._replace(
        cases=cases,
        rows=cases,
        distinct_rows=cases,
        row_cost=(setting.row_cost + _GATHERING) * setting.cases / cases,
        has_working_values=setting.has_working_values or setting.rows_with_gaps > 0,
        rows_with_gaps=0,
        categories=0,
        products=0,
        refits=False,
        is_one_number=False,
        label_prior=label_prior.compiled,
        label_columns=label_prior.columns,
    )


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
            'component at a time cannot cross. Use the allocation sampler with moves="auto", '
            "a symmetric prior and no Distribution, or give the gaps some probability."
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
    if setting.keeps and not move.takes_kept:
        return "parameters that can be integrated out, unlike those of pma.Distribution"
    if move.needs_kept and not setting.keeps:
        return "the family pma.Distribution"
    if move.needs_symmetry and not setting.symmetric:
        return "a symmetric prior"
    if move.needs_tallies and not setting.categories:
        return "only Bernoulli or Categorical columns, and no selection or subjects"
    if move.needs_gaps and not setting.rows_with_gaps:
        return "intervals, or missing cells in correlated columns"
    if move.needs_refits and not setting.refits:
        return (
            "pma.StudentT, intervals or missing cells in correlated columns; with built-in "
            "families, and no selection or subjects"
        )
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
    family, data, *_ = in_scores(request.families[0], request.data)
    setting = setting_of(engine_for(family, data), data, request)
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
