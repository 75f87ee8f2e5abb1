"""Labels results with the data's index."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def row_axis(
    index: pd.Index | None, size: int, prefix: str = "", taken: Collection[str] = ()
) -> xr.Coordinates:
    """Return the rows' labels as a coordinate that ``.to_pandas()`` turns back into them.

    `taken` holds the names of a result's own variables and dimensions.
    """
    index = pd.RangeIndex(size) if index is None else index

    def usable(name: Any) -> bool:
        return isinstance(name, str) and name not in ("component", *taken)

    if not isinstance(index, pd.MultiIndex):
        dim = prefix + (index.name if usable(index.name) else "row")
        return xr.Coordinates({dim: index.rename(dim)})
    names = [
        prefix + (n if usable(n) and n != "row" and index.names.count(n) == 1 else f"level_{i}")
        for i, n in enumerate(index.names)
    ]
    return xr.Coordinates.from_pandas_multiindex(index.set_names(names), f"{prefix}row")


def by_row(values: np.ndarray, name: str, *axes: xr.Coordinates) -> xr.DataArray:
    """Return values with one of these coordinates along each axis."""
    array = xr.DataArray(values, dims=[next(iter(axis.dims)) for axis in axes], name=name)
    for axis in axes:
        array = array.assign_coords(axis)
    return array
