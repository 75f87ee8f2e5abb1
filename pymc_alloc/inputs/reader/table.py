"""Plain columns of any dtype, with the user's labels, and how messages point to their cells."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from pymc_alloc.notices import warn


def find_name(names: Sequence[Any] | None, wanted: Any) -> int | None:
    """Return the position of a name, or else of its text, which is what saved files may hold."""
    if pd.api.types.is_hashable(wanted) and wanted in set(names or ()):
        return list(names or ()).index(wanted)
    texts = list(map(str, names or ()))
    return texts.index(str(wanted)) if str(wanted) in texts else None


def is_default(index: pd.Index | None) -> bool:
    """Say whether labels are no more than positions."""
    return index is None or (index.name is None and index.equals(pd.RangeIndex(len(index))))


def is_reordered(labels: Iterable[Any], others: Iterable[Any] | None) -> bool:
    """Say whether two axes have the same labels, but in another order."""
    own, others = list(labels), [] if others is None else list(others)
    return own != others and len(own) == len(others) and set(own) == set(others)


@dataclass(frozen=True)
class Table:
    """A copy of what the user passed, not yet checked."""

    columns: list[np.ndarray]
    names: list[Any] | None = None
    #: None unless the container labels its rows. pandas always does, if only from 0.
    index: pd.Index | None = None
    #: For columns that declare their categories, by position: those, in order.
    declared: dict[int, np.ndarray] = field(default_factory=dict)
    #: For columns from `Intervals`, by position: the upper ends. `columns` has the lower ones.
    uppers: dict[int, np.ndarray] = field(default_factory=dict)
    #: After `with_stand_ins`, by position: which cells are missing.
    absent: dict[int, np.ndarray] = field(default_factory=dict)
    #: Whether its one row stands for every row of the data.
    for_all: bool = False
    #: For an input of one block of `Columns`: the positions of that block's columns.
    owners: tuple[int, ...] = ()
    #: For `declared` columns, by position: whether they say that their categories have an order.
    ordered: dict[int, bool] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        """The number of rows."""
        return self.columns[0].size if self.columns else 0

    def label(self, position: int) -> Any:
        """Return a column's name, or else its position."""
        return position if self.names is None else self.names[position]

    def find(self, names: Iterable[Any]) -> list[int] | None:
        """Return the positions of the columns with these names, if all are there."""
        found = [find_name(self.names, name) for name in names]
        return None if None in found else [position or 0 for position in found]

    def take(self, positions: Sequence[int]) -> "Table":
        """Return some columns; unnamed ones are named by the positions that they had."""
        if list(positions) == list(range(len(self.columns))):
            return self
        every: list[dict[int, Any]] = [self.declared, self.uppers, self.absent, self.ordered]
        declared, uppers, absent, ordered = (
            {new: by_position[old] for new, old in enumerate(positions) if old in by_position}
            for by_position in every
        )
        columns, names = [self.columns[p] for p in positions], list(map(self.label, positions))
        return Table(
            columns, names, self.index, declared, uppers, absent, self.for_all, self.owners, ordered
        )

    def without(self, positions: Iterable[int]) -> "Table":
        """Return the other columns."""
        return self.take(sorted(set(range(len(self.columns))).difference(positions)))

    def as_one_row(self) -> "Table":
        """Return a lone column as a row, with any labels of its cells as the names."""
        uppers = dict(enumerate(self.uppers[0][:, None])) if self.uppers else {}
        names = None if self.index is None or is_default(self.index) else list(self.index)
        return Table(list(self.columns[0][:, None]), names, uppers=uppers)

    def with_stand_ins(self) -> "Table":
        """Put each column's first value in its missing cells, so that no reader meets one."""
        columns, absent = list(self.columns), dict(self.absent)
        for position, column in enumerate(columns):
            if (missing := pd.isna(column)).any():
                absent[position] = missing
                rows = np.where(missing, missing.argmin(), np.arange(column.size))
                columns[position] = column[rows]
        return replace(self, columns=columns, absent=absent)


def positions_in(table: Table, columns: Any, argument: str = "columns") -> list[int]:
    """Return the positions of a column, or of several, given by name or by position."""
    names, every = table.names, range(len(table.columns))

    def position(column: Any) -> int:
        if column in every and column not in set(names or []):
            return int(column)
        if (found := find_name(names, column)) is None:
            raise ValueError(f"There is no column {column!r}; use {names or list(every)}.")
        if (count := (names or []).count(column)) > 1:
            raise ValueError(f"{count} columns are called {column!r}. Give each its own name.")
        return found

    one = isinstance(columns, str) or not isinstance(columns, Iterable)
    one = one or (isinstance(columns, tuple) and find_name(names, columns) is not None)
    positions = [position(column) for column in ([columns] if one else columns)]
    if not positions or len(set(positions)) < len(positions):
        raise ValueError(f"{argument} must name each column at most once, but is {columns!r}.")
    return positions


def locate(bad: np.ndarray, index: pd.Index | None) -> str:
    """Say how many rows are marked, and which come first."""
    rows = np.flatnonzero(bad)
    labels = "" if index is None or is_default(index) else f"; index {index[rows[:5]].tolist()}"
    return f"{rows.size} of {bad.size} rows, first at {rows[:5].tolist()} (counting from 0{labels})"


def describe_cells(table: Table, position: int, bad: np.ndarray, problem: str) -> str:
    """Return a sentence that names a column, its first bad rows and their values."""
    if table.names is not None:
        where = f"Column {table.names[position]!r}"
    else:
        where = f"Column {position}" if len(table.columns) > 1 else "The data"
    bad = bad & ~table.absent.get(position, np.False_)
    first = table.columns[position][np.flatnonzero(bad)[:5]].tolist()
    return f"{where} has {problem} in {locate(bad, table.index)}: {first}."


def refuse(table: Table, position: int, bad: np.ndarray, problem: str, cure: str) -> NoReturn:
    """Raise an error that describes some cells, and says what to do."""
    raise ValueError(f"{describe_cells(table, position, bad, problem)} {cure}")


def warn_of_other_name(table: Table, names: list[Any] | None, kind: str) -> None:
    """Say so if a lone column stands for a lone fitted one of another name."""
    if table.names and names and table.find(names) is None:
        warn(
            f"The new {kind} is called {table.names[0]!r}, and is taken for the fitted "
            f"{names[0]!r}. If that is meant, rename it, or pass .to_numpy()."
        )
