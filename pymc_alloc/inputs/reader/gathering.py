"""Finds the inputs that go with a table's rows or its blocks, and matches their rows to its own."""

from collections.abc import Callable, Iterator, KeysView, Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pytensor.graph.basic import Variable

from pymc_alloc.families.columns import Columns, is_product
from pymc_alloc.inputs.reader.cells import refuse_intervals
from pymc_alloc.inputs.reader.containers import to_table
from pymc_alloc.inputs.reader.table import Table, find_name, locate, positions_in
from pymc_alloc.inputs.row_inputs import ROW_INPUTS, block_key, kind_of, name_of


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


def first_of(family: Any) -> Any:
    """Return a family, or the first of a list of them."""
    return family[0] if isinstance(family, list | tuple) and family else family


def is_by_block(value: Any, names: list[Any] | None, count: int) -> bool:
    """Say whether an argument is a dict whose keys are columns of the data, or tuples of them."""

    def is_column(key: Any) -> bool:
        return find_name(names, key) is not None or (names is None and key in range(count))

    return isinstance(value, Mapping) and all(
        is_column(key) or (isinstance(key, tuple) and all(map(is_column, key))) for key in value
    )


def by_column(
    name: str, value: Mapping[Any, Any], is_one: Callable[[Any], bool]
) -> Iterator[tuple[Any, Any]]:
    """Yield each column with its input. A tuple's columns share one, or take one each."""
    for key, own in value.items():
        if isinstance(own, Variable):
            raise TypeError(f"{name} by block must be fixed values or names, and not {own}.")
        if not isinstance(key, tuple) or is_one(key):
            yield key, own
        elif len(ROW_INPUTS[name].axes) > 1 or isinstance(own, str) or np.ndim(own) == 0:
            yield from ((column, own) for column in key)
        elif len(own) == len(key) and all(isinstance(entry, str) for entry in own):
            yield from zip(key, own, strict=True)
        else:
            table = to_table(own)
            table = table.take(table.find(key) or range(len(table.columns)))
            each = len(table.columns) == len(key)
            yield from ((c, table.take([i]) if each else table) for i, c in enumerate(key))


def gather_for(
    table: Table, family: Any, arguments: Mapping[str, Any]
) -> tuple[Table, dict[str, Table], Any]:
    """Return `gather`, with each input of `Columns` marked with its column; and the family.

    An unlisted column that has an input is listed there, under the family that takes it.
    """
    given = {name: value for name, value in arguments.items() if value is not None}
    conditions = {n: v for n, v in given.items() if n in ROW_INPUTS and kind_of(n).family}
    count = len(table.columns)
    if (
        family is None
        and count > 1
        and any(is_by_block(v, table.names, count) for v in conditions.values())
    ):
        family = Columns()
    first = first_of(family)
    if not is_product(first):
        return *gather(table, given), family

    columns: dict[str, Any] = {}
    for name, value in conditions.items():
        if not is_by_block(value, table.names, count):
            keys = [key for key, own in first.families.items() if own.takes(name)]
            if not keys:
                raise ValueError(
                    f"No block of Columns takes {name}=. Give them by column, as in "
                    f"{name}={{'column': ...}}; a dict's keys must be columns of the data."
                )
            value = dict.fromkeys(keys, value)
        del given[name]
        for column, own in by_column(name, value, lambda key: table.find([key]) is not None):
            given[key := block_key(name, len(columns))], columns[key] = own, column
    table, inputs = gather(table, given)

    marked, added = {key: own for key, own in inputs.items() if key not in columns}, {}
    listed = {p for key in first.families for p in positions_in(table, key, "Columns")}
    for key, column in columns.items():
        (position,), name = positions_in(table, column), name_of(key)
        marked[block_key(name, position)] = replace(inputs[key], owners=(position,))
        if position not in listed and (taker := ROW_INPUTS[name].family):
            added[table.label(position)] = taker()

    def listing(entry: Any) -> Any:
        if not (added and is_product(entry)):
            return entry
        entry = copy(entry)
        entry.families = entry.families | added
        return entry

    return table, marked, list(map(listing, family)) if first is not family else listing(family)
