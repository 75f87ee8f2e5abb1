"""The one place where data are checked and turned into numbers."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.cells import refuse, to_floats, to_whole_numbers
from pymc_alloc.inputs.containers import Table
from pymc_alloc.inputs.levels import Levels, find_answers, find_categories, to_codes


@dataclass(frozen=True)
class Data:
    """Finite floats of shape (rows, columns), with the user's labels."""

    values: Floats
    names: list[Any] | None
    index: pd.Index | None
    #: By column: the label that each code stands for, or None if values are not coded.
    levels: Levels
    #: By column: its codes in their declared order; empty where that is ascending.
    orders: list[list[int]] | None = None

    @property
    def sizes(self) -> dict[str, int]:
        """The lengths of the axes that a family's `dims` can name."""
        columns = self.values.shape[1]
        return {"column": columns, "other_column": columns, "category": len(self.levels[0] or ())}

    def named(self, column: Any) -> int | None:
        """Return the position of the column with this name, or with its text, as saved files do."""
        names = self.names or []
        if isinstance(column, Hashable) and column in set(names):
            return names.index(column)
        texts = list(map(str, names))
        return texts.index(str(column)) if str(column) in texts else None

    def _position(self, column: Any) -> int:
        count = self.values.shape[1]
        if column in range(count) and column not in set(self.names or []):
            return int(column)
        if (position := self.named(column)) is None:
            raise ValueError(f"There is no column {column!r}; use {self.names or [*range(count)]}.")
        return position

    def positions(self, columns: Any, argument: str = "columns") -> list[int]:
        """Return the positions of columns given by name or by position."""
        one = isinstance(columns, str) or not isinstance(columns, Iterable)
        one = one or (isinstance(columns, tuple) and self.named(columns) is not None)
        positions = [self._position(column) for column in ([columns] if one else columns)]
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
            orders=self.orders and [self.orders[position] for position in positions],
        )

    def own_codes(self, position: int, others: Iterable[int] = ()) -> list[int]:
        """Return the codes that occur in a column, and any others, in the column's own order."""
        codes = {*np.unique(self.values[:, position]).astype(int).tolist(), *map(int, others)}
        order = self.orders[position] if self.orders else []
        return [code for code in order if code in codes] + sorted(codes.difference(order))

    def labelled(self, position: int, codes: Any = None) -> np.ndarray:
        """Return a column, or some codes of it, as the user wrote them."""
        values = self.values[:, position] if codes is None else np.asarray(codes)
        levels = self.levels[position]
        return values if levels is None else np.array(levels)[values.astype(int)]

    def refuse(self, bad: np.ndarray, problem: str, cure: str) -> None:
        """Raise if any value is marked, naming its column and first rows."""
        for position in np.flatnonzero(bad.any(axis=0)).tolist():
            columns = [self.labelled(column) for column in range(self.values.shape[1])]
            table = Table(columns, self.names, self.index)
            refuse(table, position, bad[:, position], problem, cure)


def _read_column(table: Table, position: int, support: str, coded_as: Data) -> Floats:
    if (levels := coded_as.levels[position]) is None:
        real = support == "real"
        return to_floats(table, position) if real else to_whole_numbers(table, position, support)
    codes = to_codes(table, position, levels)
    if (codes < 0).any():
        own = range(2) if support == "binary" else coded_as.own_codes(position)
        cure = f"Its fitted categories are {coded_as.labelled(position, own).tolist()}."
        refuse(table, position, codes < 0, "unknown categories", cure)
    return codes


def read_data(table: Table, support: str, fitted: Data | None = None) -> Data:
    """Check a table against a family's `support`; labels get the codes of any `fitted` data."""
    if not table.columns or table.columns[0].size == 0:
        raise ValueError("The data are empty. Pass at least one row and one column.")
    for position, column in enumerate(table.columns):
        if (missing := pd.isna(column)).any():
            cure = "Drop those rows (dropna) or impute them."
            refuse(table, position, missing, "missing values (NaN, None or masked)", cure)

    levels: Levels = [None] * len(table.columns)
    orders = None
    if fitted is not None:
        levels, orders = fitted.levels, fitted.orders
    elif support == "category":
        levels, orders = find_categories(table)
    elif support == "binary":
        levels = find_answers(table)
    values = np.empty((table.columns[0].size, len(table.columns)))
    data = Data(values, table.names, table.index, levels, orders)
    for position in range(len(table.columns)):
        values[:, position] = _read_column(table, position, support, fitted or data)
    return data
