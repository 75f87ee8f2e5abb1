"""Finds the inputs that go with a table's rows, and matches their rows to its own."""

from collections.abc import KeysView, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_alloc.inputs.cells import locate
from pymc_alloc.inputs.containers import to_table
from pymc_alloc.inputs.ends import refuse_intervals
from pymc_alloc.inputs.row_inputs import kind_of, name_of
from pymc_alloc.inputs.table import Table


def _column_names(value: Any, table: Table) -> list[Any] | None:
    """Return the columns that an argument names, or None if it holds values."""
    names = set(table.names or ())

    def is_name(entry: Any) -> bool:
        return pd.api.types.is_hashable(entry) and entry in names

    if isinstance(value, str) or (isinstance(value, tuple) and is_name(value)):
        return [value]
    is_vector = isinstance(value, np.ndarray) and value.ndim == 1
    if not (is_vector or isinstance(value, list | tuple | pd.Index | KeysView)) or not len(value):
        return None
    if len(value) == table.rows and len(value) > len(names):
        return None
    entries = list(value.tolist() if is_vector else value)
    is_text = all(isinstance(entry, str) for entry in entries)
    if len(entries) == table.rows:  # One value for each row, unless it reads as nothing but names.
        are_names = is_text and all(map(is_name, entries)) and len(set(entries)) == len(entries)
    else:
        are_names = all(map(is_name, entries)) or (is_text and any(map(is_name, entries)))
    return entries if are_names else None


def _positions(table: Table, wanted: list[Any], argument: str) -> list[int]:
    names = table.names or []
    for name in wanted:
        if (count := names.count(name)) != 1:
            problem = "names no column" if count == 0 else f"names {count} columns"
            raise ValueError(f"{argument}={name!r} {problem} of the data, which has {names}.")
    return [names.index(name) for name in wanted]


def as_input(value: Any, width: int | None = None) -> Table:
    """Copy an argument. If it must have `width` columns, one row may serve all."""
    if isinstance(value, Table):
        return value
    if np.isscalar(value) or getattr(value, "ndim", None) == 0:
        return Table([np.array(np.ma.filled(value, np.nan), ndmin=1)], for_all=True)
    own = to_table(value)
    is_vector = own.names is None or isinstance(value, pd.Series | xr.DataArray)
    if is_vector and len(own.columns) == 1 and 1 < own.rows == width:
        own = own.as_one_row()
    return replace(own, index=None, for_all=True) if width and own.rows == 1 else own


def gather(
    table: Table, arguments: Mapping[str, Any], widths: Mapping[str, int] | None = None
) -> tuple[Table, dict[str, Table]]:
    """Return the data, less any columns that the arguments name, and those of `ROW_INPUTS`.

    `widths` holds the numbers of columns that a fit has settled.
    """
    given = {name: value for name, value in arguments.items() if value is not None}
    inputs, taken = dict[str, Table](), list[int]()
    for name, value in given.items():
        if (wanted := _column_names(value, table)) is not None:
            positions = _positions(table, wanted, name_of(name))
            inputs[name], taken = table.take(positions), taken + positions
    table = table.without(taken)
    widths = {n: len(table.columns) for n in given if kind_of(n).by_column} | dict(widths or {})
    return table, {
        name: inputs.get(name) or as_input(value, widths.get(name)) for name, value in given.items()
    }


def aligned(table: Table, inputs: Mapping[str, Table]) -> dict[str, Table]:
    """Return each input with the table's rows. Refuse other rows, and missing cells."""
    index, owner, result = table.index, "the data", {}
    for key, own in inputs.items():
        name = name_of(key) + "".join(f" for {table.label(p)!r}" for p in own.owners[:1])
        if own.for_all:
            own = replace(own, columns=[column.repeat(table.rows) for column in own.columns])
        if own.rows != table.rows:
            raise ValueError(
                f"{name} has {own.rows} rows, but the data have {table.rows}. Give one for each."
            )
        if index is None:
            index, owner = own.index, name
        elif own.index is not None and not own.index.equals(index):
            raise ValueError(
                f"{name} has another index than {owner}. Put their rows in one order, or pass "
                ".to_numpy() to match them by position."
            )
        refuse_intervals(own, name)
        for position, absent in own.with_stand_ins().absent.items():
            where = f" in column {own.label(position)!r}" * bool(own.columns[1:] or own.names)
            raise ValueError(
                f"{name} has missing values{where}, in {locate(absent, index)}. Only the data may "
                "be missing: fill these in, or drop those rows."
            )
        result[key] = replace(own, index=index)
    return result
