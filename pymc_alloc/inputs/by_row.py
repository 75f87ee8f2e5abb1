"""Checks the arguments that give one number for each row."""

from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.inputs.cells import locate, to_floats
from pymc_alloc.inputs.containers import Table, to_table
from pymc_alloc.inputs.memory import require_memory

#: Rows are numbered in 32 bits.
_MOST_CASES = 2**32 - 2
#: A case's cells are held a few times over, beside each chain's lists of members.
_BYTES_PER_CELL, _BYTES_PER_CASE = 24, 300


def take_out(table: Table, value: Any, argument: str) -> tuple[Table, Any]:
    """Return the table and an argument; one that names a column takes that out of the table."""
    if not isinstance(value, str):
        return table, value
    if value not in (names := table.names or []):
        raise ValueError(f"{argument}={value!r} names no column of the data, which has {names}.")
    position = names.index(value)
    return table.take([p for p in range(len(names)) if p != position]), table.take([position])


def read_alongside(value: Any, table: Table, argument: str) -> Table:
    """Return an argument as a table with the data's rows, and no missing cell."""
    rows = table.columns[0].size
    own = to_table(np.full(rows, value) if np.isscalar(value) else value)
    if not own.columns or own.columns[0].size != rows:
        found = own.columns[0].size if own.columns else 0
        raise ValueError(
            f"{argument} has {found} rows, but the data have {rows}. Give one for each."
        )
    if not (own.index is None or table.index is None or own.index.equals(table.index)):
        raise ValueError(
            f"{argument} has another index than the data. Put their rows in one order, or pass "
            ".to_numpy() to match them by position."
        )
    for position, absent in own.with_stand_ins().absent.items():
        where = f" in column {own.label(position)!r}" if len(own.columns) > 1 or own.names else ""
        raise ValueError(
            f"{argument} has missing values{where}, in {locate(absent, table.index)}. Only the "
            "data may be missing: fill these in, or drop those rows."
        )
    return own


def read_vector(value: Any, table: Table, argument: str) -> Floats:
    """Return an argument as one finite number for each row."""
    own = read_alongside(value, table, argument)
    if len(own.columns) != 1:
        raise ValueError(f"{argument} must be a vector, but has {len(own.columns)} columns.")
    return to_floats(Table(own.columns, own.names or [argument], table.index), 0)


def refuse_values(values: Floats, bad: np.ndarray, table: Table, problem: str, cure: str) -> None:
    """Raise if any of an argument's values is marked."""
    if bad.any():
        raise ValueError(
            f"{problem} in {locate(bad, table.index)}: {values[bad][:5].tolist()}. {cure}"
        )


def read_frequencies(frequencies: Any, table: Table) -> Ints:
    """Return how many cases each row stands for."""
    values = read_vector(frequencies, table, "frequencies")
    meaning = "A frequency counts the cases that a row stands for"
    refuse_values(values, values < 0, table, "frequencies are negative", f"{meaning}, from 0.")
    cure = (
        f"{meaning}, so it is a whole number. Survey and importance weights are not counts: as "
        "powers of the likelihood they give no posterior, and their scale would decide k."
    )
    refuse_values(values, values != values.round(), table, "frequencies are fractional", cure)
    if not 0 < (total := values.sum()) <= _MOST_CASES:
        raise ValueError(
            f"frequencies must total from 1 to {_MOST_CASES:,}, but total {total:,.0f}."
        )
    size = total * (_BYTES_PER_CELL * len(table.columns) + _BYTES_PER_CASE)
    require_memory(size, f"A table of {total:,.0f} cases", "Fit a random sample of the cases.")
    return values.astype(np.int64)
