"""Turns any container of data into plain columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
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
