"""Checks the arguments that give a number for each row."""

from collections.abc import Mapping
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


def take_out(table: Table, arguments: Mapping[str, Any]) -> tuple[Table, dict[str, Any]]:
    """Return the table and the arguments that were given; one that names columns takes them out."""
    given = {argument: value for argument, value in arguments.items() if value is not None}
    for argument, value in given.items():
        wanted, names = [value] if isinstance(value, str) else value, table.names or []
        is_list = isinstance(wanted, list) and all(isinstance(name, str) for name in wanted)
        # A list of text is labels, one for each row, unless it starts with a column's name.
        if not (isinstance(value, str) or (is_list and wanted and wanted[0] in names)):
            continue
        if unknown := [name for name in wanted if name not in names]:
            raise ValueError(
                f"{argument}={unknown[0]!r} names no column of the data, which has {names}."
            )
        given[argument] = table.take([names.index(name) for name in wanted])
        table = table.take([position for position, name in enumerate(names) if name not in wanted])
    return table, given


def read_alongside(value: Any, table: Table, argument: str) -> Table:
    """Return an argument as a table with the data's rows, and no missing cell."""
    rows = table.columns[0].size
    own = to_table(
        np.full(rows, value) if np.isscalar(value) or getattr(value, "ndim", None) == 0 else value
    )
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


def read_exposure(exposure: Any, table: Table) -> Floats:
    """Return each row's opportunity for events."""
    values = read_vector(exposure, table, "exposure")
    cure = (
        "It multiplies the rate, so it must be positive; pass it as it is, and not its logarithm."
    )
    refuse_values(values, values <= 0, table, "exposure is zero or negative", cure)
    return values


def read_trials(trials: Any, table: Table, successes: Floats) -> Floats:
    """Return each row's number of trials."""
    values = read_vector(trials, table, "trials")
    bad = (values < 0) | (values != values.round())
    refuse_values(values, bad, table, "trials are not whole numbers from 0", "Correct them.")
    cure = "The data must count the successes among them."
    refuse_values(values, successes > values, table, "trials are fewer than the successes", cure)
    return values
