"""Reads new rows against a result, as its own rows were read."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from pymc_alloc.analysis.components import Components
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.columns import keeps
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.hyperparameters import check_cells
from pymc_alloc.inputs.new_rows import read_new_rows
from pymc_alloc.inputs.row_inputs.subjects import check_continued
from pymc_alloc.inputs.unusable import (
    beyond_limits,
    in_whole_blocks,
    unread_cells,
    warn_of_slips,
    warn_of_unseen,
)
from pymc_alloc.label_priors import label_prior_of
from pymc_alloc.results.reading import Fit, evenly

#: A `Distribution` rules out a value if no component of so many draws can produce it.
_DRAWS = 50


class FurtherRows(NamedTuple):
    """Rows to evaluate, and the positions of the fitted columns that they cover."""

    rows: Cases
    columns: list[int]
    #: Marks the cells that were given, but that `rows` holds as missing.
    unusable: np.ndarray


def _outside_support(fit: Fit, rows: Cases, columns: list[int]) -> np.ndarray:
    """Mark the exact cells that the prior of every label rules out."""
    whole = fit.data.completed[:1].repeat(len(rows.values), axis=0)
    is_exact = ~np.isnan(rows.values)
    whole[:, columns] = np.where(is_exact, rows.less_offset().values, whole[:, columns])
    hyper = {name: fit.hyper(name)[0] for name in fit.family.hyperparameters}
    labels = range(fit.hyper("alpha").shape[1])
    priors = ({name: values[label] for name, values in hyper.items()} for label in labels)
    outside = np.all([fit.family.outside_support(whole, prior) for prior in priors], axis=0)
    return np.asarray(outside[:, columns] & is_exact)


def _beyond_the_draws(fit: Fit, rows: Cases, columns: list[int]) -> np.ndarray:
    """Mark the like for a `Distribution`, whose support only its density shows."""
    draws, outside = evenly(np.arange(fit.k.size), _DRAWS), np.zeros(rows.values.shape, bool)
    rows, is_there = rows.as_rows(), np.arange(fit.k[draws].max()) < fit.k[draws, None]
    for section in (section for section in fit.sections if section.family._keeps):
        given = [position for position in section.positions if position in columns]
        if section.family.takes_partial_rows():
            units = [[position] for position in given]
        else:
            units = [given] if given == section.positions else []
        for unit in units:
            places = [columns.index(position) for position in unit]
            own = rows.take(places)
            check_cells(section.family.on(range(len(unit))), own)
            components = Components(fit, draws, unit, weights=is_there.astype(float))
            is_possible, is_infinite = np.zeros((2, len(outside)), bool)
            for part in components.parts(len(outside)):
                logs = components.log_densities(own, part)
                logs = logs[is_there[part, : logs.shape[1]]]
                is_possible |= (logs > -np.inf).any(axis=0)
                is_infinite |= (logs == np.inf).any(axis=0)
            outside[:, places] = (is_infinite | ~is_possible)[:, None] & ~own.missing
    return outside


def _on_heaps(fit: Fit, rows: Cases, columns: list[int]) -> Cases:
    """Put a cell on its heap if one of the two is only the other in single precision."""
    values: Floats = rows.values.copy()
    for section in (section for section in fit.sections if section.family.beside_heap()):
        heaps = fit.hyper(f"{section.prefix}at")[0, 0].ravel()
        for position, heap in zip(section.positions, heaps, strict=True):
            if position in columns:
                cells, single = values[:, columns.index(position)], np.float32(heap)
                cells[np.isin(cells, [float(single), float(str(single))])] = heap
    return replace(rows, values=values)


#: When a new sequence goes on from a fitted one.
GoesOn = Literal["never", "where it follows", "always"]


def read_further_rows(
    fit: Fit,
    new: Any,
    arguments: Mapping[str, Any],
    *,
    as_points: bool = False,
    goes_on: GoesOn = "never",
    **options: Any,
) -> FurtherRows:
    """Check new rows, with the inputs that are among a call's arguments; by default, the fitted.

    Rows that come `as_points` of a density stand each by itself, and have no limits.
    """
    mixture = fit.names.mixture.rpartition("::")[2]
    rows, columns, table = read_new_rows(
        new, fit.data, fit.family, arguments, mixture=mixture, **options
    )
    if table is None:
        return FurtherRows(rows, columns, np.zeros(rows.values.shape, bool))
    rows, family = _on_heaps(fit, rows, columns), fit.family.on(columns)
    unusable = unread_cells(table, rows) | _outside_support(fit, rows, columns)
    if keeps(family):
        unusable |= _beyond_the_draws(
            fit, rows.without_cells(in_whole_blocks(unusable, family)), columns
        )
    outcome = "Their density is 0." if as_points else "They are taken as missing."
    warn_of_unseen(table, unusable, outcome)
    if not as_points:
        limits = {
            rows.label(columns.index(p)): own for p, own in fit.limits.items() if p in columns
        }
        warn_of_slips(rows, limits)
        unusable |= beyond_limits(rows, limits)
    rows = rows.without_cells(in_whole_blocks(unusable, family))
    check_cells(family, rows)
    if as_points:
        rows = replace(rows.with_inputs(subjects=None, sequences=None), is_series=False)
    else:
        check_continued(rows, fit.data.moved().take(columns))
        rows = label_prior_of(rows).for_new_rows(fit.stored_data.take(columns), goes_on)
    return FurtherRows(rows, columns, unusable)
