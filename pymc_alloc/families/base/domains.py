"""Checks and shows the values of hyperparameters."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_alloc.compiled.arrays import Floats


def _is_covariance(value: Floats) -> bool:
    if value.ndim < 2:
        return bool(np.all(value > 0))
    if value.ndim > 2 or value.shape[0] != value.shape[1] or not np.all(np.diag(value) > 0):
        return False
    scales = np.sqrt(np.diag(value))
    correlation = value / scales / scales[:, None]
    symmetric = np.allclose(correlation, correlation.T, rtol=0, atol=1e-10)
    return bool(symmetric and np.linalg.eigvalsh(correlation)[0] > 1e-14)


_DOMAINS: dict[str, tuple[str, Callable[[Floats], Any]]] = {
    "real": ("finite", lambda value: True),
    "positive": ("positive and finite", lambda value: value > 0),
    "nonnegative": ("positive, or 0 for some entries", lambda value: value.any() & (value >= 0)),
    "probability": ("strictly between 0 and 1", lambda value: (value > 0) & (value < 1)),
    "covariance": (
        "a symmetric positive-definite matrix, or its positive diagonal",
        _is_covariance,
    ),
}


def check_domain(label: str, value: Any, domain: str) -> Floats:
    """Return `value` as a new array of floats, or raise an error that names `label`."""
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iuf" or array.size == 0:
        raise TypeError(f"{label} must be a number or an array of numbers, not {value!r}.")
    array = array.astype(float)
    requirement, holds = _DOMAINS[domain]
    if not (np.isfinite(array).all() and np.all(holds(array))):
        raise ValueError(f"{label} must be {requirement}, but is {array.tolist()}.")
    return array


def refuse_named_dims(values: Mapping[str, Any]) -> None:
    """Raise for a variable of ``pymc.dims``, whose axes have names and no fixed order."""
    for name, value in values.items():
        if hasattr(getattr(value, "type", None), "dims"):
            raise TypeError(
                f"{name} is a variable of pymc.dims. Pass its plain tensor, with the rows first: "
                ".values, or .transpose(...).values."
            )


def axis_labels(value: Any) -> list[list[Any]]:
    """Return the labels along each axis of a pandas or xarray object; for others, nothing."""
    if isinstance(value, xr.DataArray):
        return [list(value.indexes.get(dim, ())) for dim in value.dims]
    return list(map(list, value.axes)) if isinstance(value, pd.Series | pd.DataFrame) else []


def as_matrix(value: Any, order: int) -> Any:
    """Turn a number or a diagonal, array or tensor, into a matrix; leave other shapes."""
    is_shorthand = getattr(value, "type", value).shape in ((), (order,), (None,))
    return value * np.eye(order) if is_shorthand else value


def _digits_that_cancel(value: Floats) -> int:
    """Count those that a nearly singular covariance spends before its thinnest direction shows."""
    if value.ndim != 2 or not _is_covariance(value):
        return 0
    scales = np.sqrt(np.diag(value))
    return int(max(-np.log10(np.linalg.eigvalsh(value / scales / scales[:, None])[0]), 0))


def describe(values: Mapping[str, Any], digits: int = 6) -> str:
    """Write hyperparameters as keyword arguments, on one line.

    All get more digits if one needs them, as a line's `mu` does along with its `tau`.
    """
    arrays = (value for value in values.values() if isinstance(value, np.ndarray))
    digits = min(digits + max(map(_digits_that_cancel, arrays), default=0), 17)

    def show(value: Any) -> str:
        if not isinstance(value, np.ndarray):
            return str(value)
        formatter: Any = {"all": lambda entry: f"{entry:.{digits}g}"}
        text = np.array2string(value, separator=", ", threshold=25, formatter=formatter)
        return " ".join(text.split())

    return ", ".join(f"{name}={show(value)}" for name, value in values.items())
