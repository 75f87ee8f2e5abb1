"""The one reader: checks rows and all that goes with them, fitted or new, and makes numbers."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family
from pymc_alloc.families.columns import sections_of, units_of
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.reader.cells import (
    read_ends,
    require_equal_ends,
    to_floats,
    to_whole_numbers,
)
from pymc_alloc.inputs.reader.gathering import aligned
from pymc_alloc.inputs.reader.levels import (
    Levels,
    find_answers,
    find_categories,
    find_originals,
    to_codes,
)
from pymc_alloc.inputs.reader.table import Table, is_default, refuse
from pymc_alloc.inputs.row_inputs import block_key, name_of
from pymc_alloc.inputs.row_inputs.readers import READERS
from pymc_alloc.inputs.row_inputs.subjects import check_subjects


def _read_column(table: Table, position: int, data: Cases) -> Floats:
    support = data.supports[position]
    if (levels := data.levels[position]) is None:
        real = support == "real"
        return to_floats(table, position) if real else to_whole_numbers(table, position, support)
    codes = to_codes(table, position, levels)
    if (codes < 0).any():
        cure = f"The mixture was built with {len(levels)}, coded from 0. Build a new model."
        refuse(table, position, codes < 0, "unknown categories", cure)
    return codes


def _read_new_column(table: Table, position: int, fitted: Cases) -> Floats:
    """Give NaN for a label or a number that the fitted column has no place for."""
    support, levels = fitted.supports[position], fitted.levels[position]
    if support == "real":
        return to_floats(table, position)
    if support == "count":
        values = to_floats(table, position)
    else:
        values = to_codes(table, position, levels or [0, 1])
    return np.where((values < 0) | (values != values.round()), np.nan, values)


def _find_levels(table: Table, supports: list[str]) -> tuple[Levels, list[list[int]] | None]:
    levels: dict[int, Any] = {}
    orders: dict[int, list[int]] = {}
    if coded := [position for position, kind in enumerate(supports) if kind == "category"]:
        shared, own_orders = find_categories(table.take(coded))
        levels, orders = (
            dict(zip(coded, shared, strict=True)),
            dict(zip(coded, own_orders, strict=True)),
        )
    if binary := [position for position, kind in enumerate(supports) if kind == "binary"]:
        levels |= zip(binary, find_answers(table.take(binary)), strict=True)
    every = range(len(supports))
    return list(map(levels.get, every)), [orders.get(p, []) for p in every] if coded else None


def refuse_empty_columns(table: Table, missing: Sequence[np.ndarray] | None = None) -> None:
    """Raise if there are no data, or a column has no values."""
    if table.rows == 0:
        raise ValueError("The data are empty. Pass at least one row and one column.")
    marks = map(pd.isna, table.columns) if missing is None else missing
    if empty := [table.label(position) for position, mark in enumerate(marks) if mark.all()]:
        if len(table.columns) == 1 and table.names is None:
            raise ValueError("The data have no values: every cell is missing.")
        raise ValueError(
            f"Column {empty[0]!r} has no values: every cell is missing. Drop {empty}, as with "
            'dropna(axis="columns", how="all").'
        )


def _read_values(
    table: Table,
    supports: list[str],
    fitted: Cases | None,
    are_new: bool,
    may_range: Collection[int],
) -> Cases:
    """Only real columns can hold intervals, and the counts that `may_range`."""
    refuse_empty_columns(table, None if fitted is None else ())
    filled, index = table.with_stand_ins(), None if is_default(table.index) else table.index
    values, ranged = np.full((table.rows, len(supports)), np.nan), {}
    if fitted is None:
        levels, orders = _find_levels(filled, supports)
        originals = [
            find_originals(filled, position, levels[position]) if kind != "real" else {}
            for position, kind in enumerate(supports)
        ]
        data = Cases(values, table.names, index, levels, supports, orders, originals, table.ordered)
    else:
        blank: dict[str, Any] = {
            "bounds": None,
            "inputs": {},
            "owners": {},
            "varying": (),
            "by_draw": {},
        }
        data = replace(fitted, values=values, names=table.names, index=index, **blank)
    for position, kind in enumerate(supports):
        if kind != "real" and not (kind == "count" and position in may_range):
            require_equal_ends(table, position)
        elif (ends := read_ends(table, position)) is not None:
            values[:, position] = np.where(ends[0] == ends[1], ends[0], np.nan)
            ranged[position] = ends
            if kind == "count":
                is_fraction = (ends != ends.round()).any(axis=0)
                if is_fraction.any():
                    cure = "An interval of counts includes both its ends, which are whole numbers."
                    refuse(table, position, is_fraction, "fractional ends", cure)
            continue
        if not (absent := filled.absent.get(position, np.False_)).all():
            read = _read_new_column if are_new else _read_column
            values[:, position] = np.where(absent, np.nan, read(filled, position, data))
    if not any((np.isfinite(ends) & (ends[0] < ends[1])).any() for ends in ranged.values()):
        return data
    bounds = data.ends
    for position, ends in ranged.items():
        bounds[..., position] = ends
    return replace(data, bounds=bounds)


def _with_input(cases: Cases, key: str, own: Table, family: Family) -> Cases:
    """Read one input. One that belongs to a block sees that block's columns alone."""
    if not own.owners:
        return READERS[name_of(key)](own, cases, family)
    name = name_of(key)
    alone = replace(
        cases.take(list(own.owners)),
        origins={name: cases.origins[key]} if key in cases.origins else {},
        codings={name: cases.codings[key]} if key in cases.codings else {},
    )
    block = READERS[name](own, alone, family)
    return replace(
        cases.with_inputs(**{key: block.inputs[name]}),
        owners={**cases.owners, key: list(own.owners)},
        codings={**cases.codings, key: block.codings[name]} if block.codings else cases.codings,
    )


def _with_totals(
    cases: Cases, family: Family, positions: list[int], fitted: Cases | None, is_block: bool
) -> Cases:
    """Add the condition of a family that takes each row's total as given."""
    totals, name = cases.values[:, positions].sum(axis=1), str(family.condition)
    key = block_key(name, positions[0]) if is_block else name
    if fitted is not None:  # Its columns may have come in another order.
        key = next((k for k, own in fitted.owners.items() if positions[0] in own), key)
    usual = totals if fitted is None else fitted.inputs[key]
    usual = usual[~np.isnan(usual)]
    totals[np.isnan(totals)] = np.median(usual).round() if usual.size else 0.0
    owners = {**cases.owners, key: positions} if is_block else cases.owners
    return replace(cases.with_inputs(**{key: totals}), owners=owners)


def read_cases(
    table: Table,
    inputs: Mapping[str, Table],
    family: Family,
    supports: Sequence[str],
    fitted: Cases | None = None,
    *,
    are_new: bool = False,
) -> Cases:
    """Check rows and what goes with them. Labels get the codes that they have in `fitted`.

    In rows that `are_new`, and so not to be fitted, a discrete value that has no code is missing.
    """
    units = units_of(family, len(supports)) or sections_of(family, len(supports))
    members = {position: unit.family for unit in units for position in unit.positions}
    may_range = [position for position, member in members.items() if member._keeps]
    cases = _read_values(table, list(supports), fitted, are_new, may_range)
    # Subjects come first, while the cases still hold those that were fitted.
    for key, own in sorted(aligned(table, inputs).items(), key=lambda pair: pair[0] != "subjects"):
        cases = _with_input(cases, key, own, members[own.owners[0]] if own.owners else family)
        if fitted is None and own.names:
            cases = replace(cases, origins={**cases.origins, key: own.names})
    for unit in (unit for unit in units if unit.family.sums_to_condition):
        cases = _with_totals(cases, unit.family, unit.positions, fitted, unit.family is not family)
    check_subjects(cases := cases.with_inputs())
    # The conditions must follow each other as they did in the fit.
    order = dict.fromkeys([*(fitted.inputs if fitted else ()), *cases.inputs])
    return replace(cases, inputs={key: cases.inputs[key] for key in order if key in cases.inputs})
