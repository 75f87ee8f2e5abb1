"""Takes the cells beyond the limits of `Columns` as missing."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_alloc.inputs.cases import Cases

Limits = Mapping[Any, tuple[float, float]]


def within_limits(data: Cases, limits: Limits) -> Cases:
    """Return the rows without those cells. Intervals are left as they are."""
    if not limits:
        return data
    beyond = np.zeros(data.values.shape, bool)
    for column, (low, high) in limits.items():
        for position in data.positions(column, "limits"):
            if data.levels[position] is not None:
                raise ValueError(f"{data.label(position)!r} holds labels, so it takes no limits.")
            cells = data.values[:, position]
            beyond[:, position] = (cells < low) | (cells > high)
    unknown = np.array([[[-np.inf]], [[np.inf]]])
    bounds = None if data.bounds is None else np.where(beyond, unknown, data.bounds)
    return replace(data, values=np.where(beyond, np.nan, data.values), bounds=bounds)
