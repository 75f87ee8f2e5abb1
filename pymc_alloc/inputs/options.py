"""Checks of the options that steer a sampler."""

import numbers
from typing import Any

import numpy as np


def check_count(name: str, value: Any, least: int = 1, most: float = 2**62) -> int:
    """Return `value` as an int, or raise if it is no whole number within the bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if not least <= int(value) <= most:
        bounds = f"at least {least}" if int(value) < least else f"at most {most}"
        raise ValueError(f"{name} must be {bounds}, but is {value}.")
    return int(value)


def check_positive(name: str, value: Any) -> float:
    """Return `value` as a float, or raise unless it is a finite number above 0."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be finite and above 0, but is {value}.")
    return float(value)


def check_flag(name: str, value: Any) -> bool:
    """Return `value` as a bool, or raise if it is something else."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_name(name: Any) -> str:
    """Return a mixture's name, or raise if results could not be saved under it."""
    if not isinstance(name, str) or not name or "/" in name:
        raise ValueError(f"name must be a non-empty string without '/', not {name!r}.")
    return name


def check_sweeps(sweeps: Any) -> int | None:
    """Return the sweeps per draw, or None for "auto"."""
    if isinstance(sweeps, str) and sweeps == "auto":
        return None
    return check_count('sweeps, unless "auto",', sweeps)


def check_probability(name: str, value: Any) -> float:
    """Return `value` as a float, or raise unless it lies strictly between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.95, but is {value!r}.")
    return float(value)
