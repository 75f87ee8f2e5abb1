"""Reads the inputs that `Columns` takes by block, such as ``trials={"hits": "tries"}``."""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from pytensor.graph.basic import Variable

from pymc_alloc.families.columns import Columns, is_product
from pymc_alloc.inputs.containers import to_table
from pymc_alloc.inputs.gathering import gather
from pymc_alloc.inputs.row_inputs import ROW_INPUTS, block_key, kind_of, name_of
from pymc_alloc.inputs.table import Table, find_name, positions_in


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
