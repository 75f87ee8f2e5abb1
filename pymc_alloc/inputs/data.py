"""The one place where data are checked and turned into numbers."""

import numbers
import re
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.containers import Table

#: Squares of the data, and their inverses, must stay well inside the range of a float.
LARGEST = 1e100
#: Categories that are whole numbers from 0 to below this stand for themselves.
OWN_CODES = 256
_NUMBER_AS_TEXT = re.compile(r"\s*[-+]?[\d.,' ]*\d[\d.,]*([eE][-+]?\d+)?\s*%?\s*")

Levels = list[list[Any] | None]


@dataclass(frozen=True)
class Data:
    """Finite floats of shape (rows, columns), with the user's labels."""

    values: Floats
    names: list[Any] | None
    index: pd.Index | None
    #: By column: the label that each code stands for, or None if values are not coded.
    levels: Levels

    @property
    def sizes(self) -> dict[str, int]:
        """The lengths of the axes that a family's `dims` can name."""
        columns = self.values.shape[1]
        return {"column": columns, "other_column": columns, "category": len(self.levels[0] or ())}

    def positions(self, columns: Any, argument: str = "columns") -> list[int]:
        """Return the positions of columns given by name or by position."""
        names, count = self.names or [], self.values.shape[1]
        positions = []
        for column in [columns] if np.ndim(columns) == 0 else columns:
            if column not in names and column not in range(count):
                known = names or list(range(count))
                raise ValueError(f"There is no column {column!r}; use {known}.")
            positions.append(names.index(column) if column in names else int(column))
        if not positions or len(set(positions)) < len(positions):
            raise ValueError(f"{argument} must name each column at most once, but is {columns!r}.")
        return positions

    def take(self, positions: Any) -> "Data":
        """Return some columns; unnamed ones are named by the positions that they had."""
        names = self.names or list(range(self.values.shape[1]))
        return replace(
            self,
            values=np.ascontiguousarray(self.values[:, positions]),
            names=[names[position] for position in positions],
            levels=[self.levels[position] for position in positions],
        )

    def refuse(self, bad: np.ndarray, problem: str, cure: str) -> None:
        """Raise if any value is marked, naming its column and first rows."""
        table = Table(list(self.values.T), self.names, self.index)
        for position in np.flatnonzero(bad.any(axis=0)).tolist():
            _refuse(table, position, bad[:, position], problem, cure)


def _refuse(table: Table, position: int, bad: np.ndarray, problem: str, cure: str) -> NoReturn:
    if table.names is not None:
        where = f"Column {table.names[position]!r}"
    else:
        where = f"Column {position}" if len(table.columns) > 1 else "The data"
    rows = np.flatnonzero(bad)
    labels = "" if table.index is None else f"; index {table.index[rows[:5]].tolist()}"
    raise ValueError(
        f"{where} has {problem} in {rows.size} of {bad.size} rows, first at "
        f"{rows[:5].tolist()} (counting from 0{labels}): "
        f"{table.columns[position][rows[:5]].tolist()}. {cure}"
    )


def _is_text(column: np.ndarray) -> np.ndarray:
    if column.dtype.kind == "O":
        return np.array([isinstance(value, str | bytes) for value in column])
    return np.full(column.size, column.dtype.kind in "UST")


def _to_floats(table: Table, position: int) -> Floats:
    column = table.columns[position]
    if (text := _is_text(column)).any():
        cure = "Drop it, or use the Categorical family for categories."
        if _NUMBER_AS_TEXT.fullmatch(str(column[text][0])):
            cure = (
                "These look like numbers left as text. Convert them with pd.to_numeric, or read "
                "the file with the right pd.read_csv(decimal=..., thousands=...)."
            )
        _refuse(table, position, text, "non-numeric text", cure)
    if column.dtype.kind == "O":
        number = [
            isinstance(v, numbers.Number | np.bool_) and not isinstance(v, complex) for v in column
        ]
    else:
        number = [column.dtype.kind in "biuf"]
    if not all(number):
        bad = ~np.broadcast_to(number, column.shape)
        cure = "Convert them to real numbers (dates to days since a start, say), or drop them."
        _refuse(table, position, bad, f"non-numeric values ({type(column[bad][0]).__name__})", cure)

    values = column.astype(float)
    if np.isinf(values).any():
        _refuse(table, position, np.isinf(values), "infinite values", "Drop or correct those rows.")
    if (np.abs(values) > LARGEST).any() or 0 < np.ptp(values) < 1 / LARGEST:
        bad = np.abs(values) == np.abs(values).max()
        _refuse(table, position, bad, "values too large or small to square", "Rescale the column.")
    if column.dtype.kind in "iuO" and np.abs(values).max() >= 2**53:
        rounded = column.astype(object) != values.astype(object)
        if rounded.any():
            cure = "Subtract an offset, or convert them to floats yourself."
            _refuse(table, position, rounded, "integers that a float cannot hold", cure)
    return values


def _to_whole_numbers(table: Table, position: int, support: str) -> Floats:
    values = _to_floats(table, position)
    bad, wanted = values != np.round(values), "whole numbers or strings as categories"
    if support == "count":
        bad, wanted = bad | (values < 0), "counts: whole numbers from 0"
    elif support == "binary":
        bad, wanted = ~np.isin(values, (0, 1)), "0 and 1, booleans or two labels"
    if bad.any():
        cure = f"This family takes {wanted}. Correct them, or use another family."
        _refuse(table, position, bad, "values outside the family's support", cure)
    return values


def _to_labels(table: Table, position: int) -> np.ndarray:
    column = table.columns[position]
    if _is_text(column).any():
        return np.array([v.decode() if isinstance(v, bytes) else str(v) for v in column])
    return _to_whole_numbers(table, position, "category").astype(np.int64)


def _find_categories(table: Table) -> Levels:
    seen = [np.unique(_to_labels(table, position)) for position in range(len(table.columns))]
    if any(labels.dtype.kind == "U" for labels in seen):
        seen = [labels.astype(str) for labels in seen]
    union = np.unique(np.concatenate(seen)).tolist()
    if isinstance(union[0], int) and union[0] >= 0 and union[-1] < OWN_CODES:
        union = list(range(union[-1] + 1))
    return [union] * len(seen)


def _find_answers(table: Table) -> Levels:
    seen = {
        position: np.unique(_to_labels(table, position)).tolist()
        for position, column in enumerate(table.columns)
        if _is_text(column).any()
    }
    union = sorted({label for labels in seen.values() for label in labels})
    levels: Levels = [None] * len(table.columns)
    for position, labels in seen.items():
        pair = levels[position] = union if len(union) == 2 else labels
        if len(pair) != 2:
            bad = np.isin(_to_labels(table, position), pair[2:] or pair)
            cure = "Bernoulli needs two. Code them as 0 and 1, or use the Categorical family."
            _refuse(table, position, bad, f"{len(pair)} labels, {pair[:5]},", cure)
    return levels


def _to_codes(table: Table, position: int, levels: list[Any]) -> Floats:
    labels = _to_labels(table, position)
    codes = pd.Index(levels).get_indexer(pd.Index(labels.astype(type(levels[0]), copy=False)))
    if (codes < 0).any():
        cure = f"The fitted categories are {levels}."
        _refuse(table, position, codes < 0, "unknown categories", cure)
    return codes.astype(float)


def read_data(table: Table, support: str, levels: Levels | None = None) -> Data:
    """Check a table against a family's `support`; `levels` reuses the codes of earlier data."""
    if not table.columns or table.columns[0].size == 0:
        raise ValueError("The data are empty. Pass at least one row and one column.")
    for position, column in enumerate(table.columns):
        if (missing := pd.isna(column)).any():
            cure = "Drop those rows (dropna) or impute them."
            _refuse(table, position, missing, "missing values (NaN, None or masked)", cure)

    if levels is None:
        find = {"category": _find_categories, "binary": _find_answers}.get(support)
        levels = find(table) if find else [None] * len(table.columns)
    values = np.empty((table.columns[0].size, len(table.columns)))
    for position, labels in enumerate(levels):
        if labels is not None:
            values[:, position] = _to_codes(table, position, labels)
        elif support == "real":
            values[:, position] = _to_floats(table, position)
        else:
            values[:, position] = _to_whole_numbers(table, position, support)
    return Data(values, table.names, table.index, levels)
