"""Reads the ends of a column's intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.cells import refuse, to_floats
from pymc_alloc.inputs.table import Table


def holds_pandas_intervals(column: np.ndarray) -> bool:
    """Say whether any cell is a ``pd.Interval``."""
    return column.dtype.kind == "O" and any(isinstance(cell, pd.Interval) for cell in column)


def _with_column(table: Table, position: int, column: np.ndarray) -> Table:
    return replace(
        table, columns=[*table.columns[:position], column, *table.columns[position + 1 :]]
    )


def _both_ends(table: Table, position: int) -> list[np.ndarray]:
    column = table.columns[position]
    if position in table.uppers:
        return [column, table.uppers[position]]
    return [
        np.array([getattr(cell, side, cell) for cell in column], object)
        for side in ("left", "right")
    ]


_ONLY_NORMAL = "Only the normal families take intervals; give both ends the same value here."


def require_equal_ends(table: Table, position: int, cure: str = _ONLY_NORMAL) -> None:
    """Raise if a column that cannot hold intervals does."""
    if position not in table.uppers:
        return
    lower, upper = (
        np.where(pd.isna(end), np.array(None), end) for end in _both_ends(table, position)
    )
    if (differ := lower != upper).any():
        refuse(table, position, differ, "two different ends", cure)


def refuse_intervals(table: Table, argument: str) -> None:
    """Raise if an argument other than the data holds `Intervals`."""
    cure = f"Only the data may be intervals, so give exact values for {argument}."
    for position in table.uppers:
        require_equal_ends(table, position, cure)


def read_ends(table: Table, position: int) -> Floats | None:
    """Return a column's lower and upper ends, or None if it has no intervals.

    A missing cell runs from -inf to inf.
    """
    if position not in table.uppers and not holds_pandas_intervals(table.columns[position]):
        return None
    given = _both_ends(table, position)
    missing = pd.isna(given[0])
    if (lopsided := missing != pd.isna(given[1])).any():
        cure = "Write an open end as -np.inf or np.inf, and a missing value as NaN at both ends."
        refuse(table, position, lopsided, "one missing end", cure)
    ends = np.repeat([[-np.inf], [np.inf]], missing.size, axis=1)
    for end, column in zip(ends, given, strict=True) if not missing.all() else ():
        filled = _with_column(table, position, column).with_stand_ins()
        end[~missing] = to_floats(filled, position, may_be_infinite=True)[~missing]
    if (empty := (ends[0] > ends[1]) | (ends[0] == np.inf) | (ends[1] == -np.inf)).any():
        cure = "lower must be below upper, or equal to it and finite."
        refuse(table, position, empty, "empty intervals", cure)
    return ends
