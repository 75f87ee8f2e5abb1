"""Turns any container of data into plain columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable


@dataclass(frozen=True)
class Table:
    """Columns of any dtype, with the user's labels where there are some."""

    columns: list[np.ndarray]
    names: list[Any] | None = None
    index: pd.Index | None = None
    #: For columns that declare their categories, by position: each row's place in that order.
    ranks: dict[int, np.ndarray] = field(default_factory=dict)
    #: For columns from `Intervals`, by position: the upper ends. `columns` has the lower ones.
    uppers: dict[int, np.ndarray] = field(default_factory=dict)
    #: After `with_stand_ins`, by position: which cells are missing.
    absent: dict[int, np.ndarray] = field(default_factory=dict)

    def label(self, position: int) -> Any:
        """Return a column's name, or else its position."""
        return position if self.names is None else self.names[position]

    def take(self, positions: Sequence[int]) -> "Table":
        """Return some columns; unnamed ones are named by the positions that they had."""
        if list(positions) == list(range(len(self.columns))):
            return self
        marks = (
            {new: by_position[old] for new, old in enumerate(positions) if old in by_position}
            for by_position in (self.ranks, self.uppers, self.absent)
        )
        columns, names = [self.columns[p] for p in positions], list(map(self.label, positions))
        return Table(columns, names, self.index, *marks)

    def with_stand_ins(self) -> "Table":
        """Put each column's first value in its missing cells, so that no reader meets one."""
        columns, ranks, absent = list(self.columns), dict(self.ranks), dict(self.absent)
        for position, column in enumerate(columns):
            if (missing := pd.isna(column)).any():
                absent[position] = missing
                rows = np.where(missing, missing.argmin(), np.arange(column.size))
                columns[position] = column[rows]
                if position in ranks:
                    ranks[position] = ranks[position][rows]
        return replace(self, columns=columns, ranks=ranks, absent=absent)


class Intervals:
    """Data that are known only to lie in ranges: censored, rounded or binned values.

    They suit `Normal`, `NormalKnownVariance` and `MvNormal`, also inside `Columns`. A
    ``pd.IntervalIndex``, or a column of pandas intervals, serves as it is.

    Parameters
    ----------
    lower, upper
        Vectors or tables of one shape; either may be one number. Equal ends are an exact value,
        an end may be infinite, and a cell is missing if both are NaN. Columns that are not
        numbers must be the same in both.

    Examples
    --------
    >>> pma.Intervals([1.5, 2.0, 7.0], [2.5, 2.0, np.inf])  # rounded, exact and censored
    Intervals(3 rows, 1 column)
    """

    def __init__(self, lower: Any, upper: Any) -> None:
        self.lower, self.upper = lower, upper
        self._table = _join_ends(lower, upper)

    def __repr__(self) -> str:
        count = len(self._table.columns)
        return f"Intervals({len(self)} rows, {count} column{'s' * (count != 1)})"

    def __len__(self) -> int:
        return self._table.columns[0].size if self._table.columns else 0


def _like(table: Table, end: Any) -> Table:
    return Table([np.full(column.size, end) for column in table.columns])


def _unbounded_as_missing(lower: np.ndarray, upper: np.ndarray) -> list[np.ndarray]:
    floats = lower.dtype.kind == upper.dtype.kind == "f"
    if not floats or not (unbounded := np.isneginf(lower) & np.isposinf(upper)).any():
        return [lower, upper]
    return [np.where(unbounded, np.nan, end) for end in (lower, upper)]


def _join_ends(lower: Any, upper: Any) -> Table:
    lows = _like(to_table(upper), lower) if isinstance(lower, Real) else to_table(lower)
    highs = _like(lows, upper) if isinstance(upper, Real) else to_table(upper)
    shapes = [(*t.columns[0].shape, len(t.columns)) if t.columns else (0, 0) for t in (lows, highs)]
    if shapes[0] != shapes[1]:
        raise ValueError(
            f"lower and upper must have one shape, but have {shapes[0]} and {shapes[1]}."
        )
    if not (lows.index is None or highs.index is None or lows.index.equals(highs.index)):
        raise ValueError("lower and upper have different indexes. Put their rows in one order.")
    names = lows.names or highs.names
    if lows.names and highs.names and lows.names != highs.names:
        if set(lows.names) == set(highs.names):
            highs = highs.take([highs.names.index(name) for name in lows.names])
        elif len(lows.names) == 1:
            names = None
    index = highs.index if lows.index is None else lows.index
    lower, upper = (
        zip(*map(_unbounded_as_missing, lows.columns, highs.columns), strict=True)
        if lows.columns
        else ((), ())
    )
    return Table(list(lower), names, index, lows.ranks, dict(enumerate(upper)))


def _from_pandas(frame: pd.DataFrame, names: list[Any] | None) -> Table:
    columns = [
        column.to_numpy() if isinstance(column.dtype, np.dtype) else column.to_numpy(dtype=object)
        for _, column in frame.items()
    ]
    ranks = {
        position: column.cat.codes.to_numpy()
        for position, (_, column) in enumerate(frame.items())
        if isinstance(column.dtype, pd.CategoricalDtype)
    }
    by_position = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
    return Table(columns, names, None if by_position else frame.index, ranks)


def _from_polars(data: Any) -> Table:
    series = data.get_columns() if len(data.shape) == 2 else [data]
    names = [column.name for column in series]
    ranks = {
        position: column.to_physical().to_numpy()
        for position, column in enumerate(series)
        if type(column.dtype).__name__ == "Enum"
    }
    return Table([c.to_numpy() for c in series], names if all(names) else None, None, ranks)


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    """Read a dict of columns, or of one row's values."""
    one_row = not any(map(pd.api.types.is_list_like, data.values()))
    try:
        return pd.DataFrame([dict(data)] if one_row else dict(data))
    except ValueError as error:
        raise ValueError("The dict's columns must be vectors of one length.") from error


def _from_array(data: Any) -> Table:
    try:
        array = np.asanyarray(data)
    except ValueError as error:
        raise ValueError("The data's rows differ in length. Give each the same columns.") from error
    if array.dtype.kind in "US" and not isinstance(data, np.ndarray):
        array = np.array(data, dtype=object)  # One string must not turn its neighbours to text.
    if array.ndim not in (1, 2):
        found = f"shape {array.shape}" if array.ndim else f"a single {type(data).__name__}"
        raise ValueError(f"The data must have shape (rows,) or (rows, columns), not {found}.")
    if np.ma.is_masked(array):
        array = np.where(np.ma.getmaskarray(array), np.array(None), np.asarray(array, dtype=object))
    array = np.asarray(array)
    return Table([array] if array.ndim == 1 else list(array.T))


def to_table(data: Any) -> Table:
    """Read a list, a dict, a NumPy, pandas, polars or xarray object, or ``pm.Data``."""
    if isinstance(data, Table):
        return data
    if isinstance(data, Intervals):
        return data._table
    if isinstance(data, pd.IntervalIndex | pd.arrays.IntervalArray | pd.Categorical):
        data = pd.Series(data)
    if isinstance(data, SharedVariable):
        data = data.get_value()
    elif isinstance(data, Constant):
        data = data.data
    elif isinstance(data, Variable):
        raise TypeError(
            f"The data must be fixed values, but {data} is a random variable or an expression. "
            "Compute the values first, and pass them as an array or as pm.Data."
        )

    if isinstance(data, xr.Dataset):
        data = data.to_dataframe()[list(data.data_vars)]
    elif isinstance(data, Mapping):
        data = _from_mapping(data)
    elif isinstance(data, list) and data and all(isinstance(row, dict) for row in data):
        data = pd.DataFrame(data)
    elif isinstance(data, xr.DataArray) and data.ndim in (1, 2):
        data = data.to_pandas()
    if isinstance(data, pd.Series):
        return _from_pandas(data.to_frame(), None if data.name is None else [data.name])
    if isinstance(data, pd.DataFrame):
        return _from_pandas(data, list(data.columns))
    if type(data).__module__.startswith("polars.") and hasattr(data, "shape"):
        return _from_polars(data)
    return _from_array(data)
