"""Copies any container into a `Table`, and recognises one that was misread from its file."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable

from pymc_alloc.inputs.reader.cells import is_text
from pymc_alloc.inputs.reader.table import Table, is_default
from pymc_alloc.notices import warn

_BLANK_NAME = re.compile(r"Unnamed: \d+")


class Intervals:
    """Data that are known only to lie in ranges: censored, rounded or binned values.

    They suit the normal families, `StudentT` and `Regression`, also in `Columns`.
    A ``pd.IntervalIndex``, or a column of pandas intervals, serves as it is.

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
        return self._table.rows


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
    shapes = [(table.rows, len(table.columns)) for table in (lows, highs)]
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
    return Table(list(lower), names, index, lows.declared, dict(enumerate(upper)))


def _library(data: Any) -> str:
    return type(data).__module__.partition(".")[0]


def _plain(column: Any) -> Any:
    """Return a column of polars or Arrow as an array, or as pandas' categorical; leave others."""
    if _library(column) == "polars":
        kind, values = type(column.dtype).__name__, column.to_numpy()
        if kind == "Enum":
            return pd.Categorical(values, column.dtype.categories.to_list())
        return pd.Categorical(values) if kind == "Categorical" else values
    if _library(column) == "pyarrow":
        return column.to_pandas(integer_object_nulls=True).values
    dtype = getattr(column, "dtype", None)
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        return _plain(getattr(column, "array", column).__arrow_array__())
    return column.astype(object) if getattr(dtype, "kind", "") == "T" else column


def _from_columns(columns: list[Any], names: list[Any] | None, index: pd.Index | None) -> Table:
    arrays, declared = [], {}
    for position, column in enumerate(map(_plain, columns)):
        if column.ndim > 1 or getattr(column.dtype, "names", None):
            raise ValueError(
                f"Column {names[position] if names else position!r} holds several values in each "
                "cell, as an Array or a Struct does. Give each a column of its own, as with "
                ".arr.to_struct() and .unnest()."
            )
        if isinstance(column.dtype, pd.CategoricalDtype):
            declared[position] = column.dtype.categories.to_numpy(object)
        arrays.append(np.array(column, None if isinstance(column.dtype, np.dtype) else object))
    ordered = {p: bool(getattr(columns[p].dtype, "ordered", False)) for p in declared}
    index = None if index is None else index.copy(deep=True)
    return Table(arrays, names, index, declared, ordered=ordered)


def _from_pandas(data: pd.DataFrame | pd.Series, *, is_labelled: bool = True) -> Table:
    index = data.index if is_labelled or not is_default(data.index) else None
    if isinstance(data, pd.Series):
        return _from_columns([data], None if data.name is None else [data.name], index)
    return _from_columns([column for _, column in data.items()], list(data.columns), index)


def _from_mapping(data: Mapping[Any, Any]) -> Table:
    """Read a dict of columns, or of one row's values."""
    columns = {name: _plain(column) for name, column in data.items()}
    vectors = [column for column in columns.values() if pd.api.types.is_list_like(column)]
    indexes = [column.index for column in vectors if isinstance(column, pd.Series)]
    if len(indexes) < len(vectors) and not all(index.equals(indexes[0]) for index in indexes):
        raise ValueError(
            "The dict's Series have different indexes, so its other columns cannot be matched to "
            "them. Put their rows in one order."
        )
    try:
        frame = pd.DataFrame(columns if vectors else [columns])
    except ValueError as error:
        raise ValueError("The dict's columns must be vectors of one length.") from error
    return _from_pandas(frame, is_labelled=bool(indexes))


def _from_array(data: Any) -> Table:
    try:
        array = _plain(np.asanyarray(data))
    except ValueError as error:
        raise ValueError("The data's rows differ in length. Give each the same columns.") from error
    if array.dtype.kind in "US" and not isinstance(data, np.ndarray):
        array = np.array(data, dtype=object)  # One string must not turn its neighbours to text.
    if array.ndim not in (1, 2):
        found = f"shape {array.shape}" if array.ndim else f"a single {type(data).__name__}"
        raise ValueError(f"The data must have shape (rows,) or (rows, columns), not {found}.")
    if np.ma.is_masked(array):
        array = np.where(np.ma.getmaskarray(array), np.array(None), np.asarray(array, dtype=object))
    return Table([np.array(array)] if array.ndim == 1 else list(np.array(array.T, order="C")))


def _fixed_values(variable: Variable) -> Any:
    if isinstance(variable, SharedVariable):
        return variable.get_value()
    if isinstance(variable, Constant):
        return variable.data
    raise TypeError(
        f"The data must be fixed values, but {variable} is a random variable or an expression. "
        "Compute the values first, and pass them as an array or as pm.Data."
    )


def to_table(data: Any) -> Table:
    """Read a list, a dict, ``pm.Data``, or an array or a table of any common library."""
    if isinstance(data, Table):
        return data
    if isinstance(data, Intervals):
        return data._table
    if isinstance(data, Variable):
        return _from_array(_fixed_values(data))
    if _library(data) in ("dask", "dask_expr") and hasattr(data, "compute"):
        return to_table(data.compute())
    if _library(data) == "polars" and hasattr(data, "collect"):
        return to_table(data.collect())
    if isinstance(data, pd.Series | pd.DataFrame):
        return _from_pandas(data)
    if isinstance(data, pd.IntervalIndex | pd.CategoricalIndex | pd.api.extensions.ExtensionArray):
        return _from_columns([data], None, None)
    if isinstance(data, xr.Dataset):
        return _from_pandas(data.to_dataframe()[list(data.data_vars)])
    if isinstance(data, xr.DataArray) and data.ndim in (1, 2):
        return _from_pandas(data.to_pandas())
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if isinstance(data, list) and data and all(isinstance(row, dict) for row in data):
        return _from_pandas(pd.DataFrame(data), is_labelled=False)
    if _library(data) == "pyarrow" and hasattr(data, "to_pandas"):
        return _from_pandas(data.to_pandas(integer_object_nulls=True), is_labelled=False)
    if _library(data) == "polars" and hasattr(data, "shape"):
        series = data.get_columns() if len(data.shape) == 2 else [data]
        names = [column.name for column in series]
        return _from_columns(series, names if all(names) else None, None)
    return _from_array(data)


def _describe_first_line(name: str, is_alone: bool) -> str | None:
    if name.lstrip().startswith(("```", "~~~")):
        return (
            f"The first column is called {name!r}, so the table seems to lie inside a Markdown "
            "fence. Delete the fence's two lines from the file."
        )
    if name.startswith("sep="):
        return (
            "The file seems to start with a 'sep=' line, which was taken for its header. Read it "
            f"with pd.read_csv(skiprows=1, sep={name[4:5] or ','!r})."
        )
    if is_alone and (mark := re.search(r"[;\t|]", name)):
        return (
            f"The only column is {name!r}, so the file seems not to be split into its columns. "
            f"Read it with pd.read_csv(sep={mark[0]!r}), and decimal=',' if it has decimal commas."
        )
    return None


def _starts_with_a_name(column: np.ndarray) -> bool:
    cells = column[~pd.isna(column)]
    return bool(cells.size > 1 and is_text(cells[:1])[0] and cells[0] not in set(cells[1:]))


def _cells_of(table: Table) -> list[np.ndarray]:
    """Return the columns; under a title of one field, pandas makes an index of all but the last."""
    index = table.index
    if len(table.columns) > 1 or index is None or is_default(index) or any(index.names):
        return table.columns
    levels = map(index.get_level_values, range(index.nlevels))
    return [*(level.to_numpy(object) for level in levels), *table.columns]


def _lies_under_a_title(table: Table) -> bool:
    lacks_names = all(_BLANK_NAME.fullmatch(str(name)) for name in (table.names or ())[1:])
    columns = _cells_of(table)
    return lacks_names and len(columns) > 1 and all(map(_starts_with_a_name, columns))


def _holds_numbers_under_a_name(column: np.ndarray) -> bool:
    return bool(pd.to_numeric(pd.Series(column).dropna()[1:], errors="coerce").notna().all())


def check_reading(table: Table) -> None:
    """Raise if the header is plainly no header, and warn if it may be none."""
    if not (table.names and table.rows):
        return
    name, is_alone = str(table.names[0]), len(table.columns) == 1
    if message := _describe_first_line(name, is_alone):
        # Split at its decimal commas, a file leaves one column of numbers: the last decimals.
        is_sure = not is_alone or bool(is_text(table.columns[0]).any())
    elif _lies_under_a_title(table):
        is_sure = any(map(_holds_numbers_under_a_name, _cells_of(table)))
        message = (
            f"The header seems to lie among the rows, under the title {name!r}. Skip the lines "
            "above it, with pd.read_csv(skiprows=...)."
        )
    else:
        return
    if is_sure:
        raise ValueError(message)
    warn(message)
