"""Turns any container of data into plain columns."""

from dataclasses import dataclass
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


def _from_pandas(frame: pd.DataFrame, names: list[Any] | None) -> Table:
    columns = [
        column.to_numpy() if isinstance(column.dtype, np.dtype) else column.to_numpy(dtype=object)
        for _, column in frame.items()
    ]
    by_position = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
    return Table(columns, names, None if by_position else frame.index)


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
    """Read a list, a NumPy, pandas, polars or xarray object, or ``pm.Data``."""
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
    elif isinstance(data, xr.DataArray) and data.ndim in (1, 2):
        data = data.to_pandas()
    if isinstance(data, pd.Series):
        return _from_pandas(data.to_frame(), None if data.name is None else [data.name])
    if isinstance(data, pd.DataFrame):
        return _from_pandas(data, list(data.columns))
    if type(data).__module__.startswith("polars.") and hasattr(data, "shape"):
        series = data.get_columns() if len(data.shape) == 2 else [data]
        names = [column.name for column in series]
        return Table([column.to_numpy() for column in series], names if all(names) else None)
    return _from_array(data)
