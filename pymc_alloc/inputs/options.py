"""Checks the options of a call, the prior on k among them."""

import numbers
from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Variable
from scipy.special import gammaln, logsumexp

from pymc_alloc.compatibility import rvs_in_graph
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base.domains import axis_labels, check_domain

LARGEST_K_MAX = 10_000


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


def _evaluate(dist: Any, values: np.ndarray) -> Floats:
    if (
        dist.owner is None
        or dist.name
        or dist.ndim != 0
        or not dist.dtype.startswith(("int", "uint"))
    ):
        raise ValueError(
            "k must be an unnamed, scalar, discrete distribution such as pm.Poisson.dist(3), "
            f"not {dist}. The mixture adds its own variable for k."
        )
    log_probabilities = pm.logp(dist, values, warn_rvs=False)
    if rvs_in_graph(log_probabilities):
        raise ValueError("The prior on k must have fixed parameters, not random ones.")
    return np.asarray(log_probabilities.eval(mode=Mode("py", "fast_compile")), float)


def _require_order(probabilities: Any) -> None:
    for labels in axis_labels(probabilities):
        is_numbered = all(isinstance(label, numbers.Integral) for label in labels)
        if is_numbered and labels not in (list(range(i, len(labels) + i)) for i in (0, 1)):
            raise ValueError(
                f"k holds probabilities for 1, 2, ..., but its index is {labels[:8]}. Use "
                ".reindex(range(1, k_max + 1), fill_value=0), or .to_numpy() to go by position."
            )


def read_k_prior(k: Any, k_max: Any) -> Floats:
    """Return normalised log probabilities from k = 1 to the largest possible k up to `k_max`."""
    values = np.arange(1, check_count("k_max", k_max, most=LARGEST_K_MAX) + 1)
    if k is None:
        logs = -gammaln(values + 1.0)
    elif isinstance(k, Variable):
        logs = _evaluate(k, values)
    elif isinstance(k, numbers.Number | str):
        if check_count("k", k) > k_max:
            raise ValueError(f"k is {k}, above k_max = {k_max}. Raise k_max.")
        logs = np.where(values == k, 0.0, -np.inf)
    else:
        _require_order(k)
        probabilities = check_domain("k, as probabilities for 1, 2, ...,", k, "nonnegative")
        if probabilities.ndim != 1:
            raise ValueError(
                f"k must be a vector of probabilities, not shape {probabilities.shape}."
            )
        with np.errstate(divide="ignore"):
            logs = np.log(probabilities[:k_max])
    possible = np.flatnonzero(logs > -np.inf)
    if possible.size == 0 or np.isnan(logs).any():
        raise ValueError(f"The prior on k gives no probability to 1..{k_max}. Change it or k_max.")
    return np.asarray(logs[: possible[-1] + 1] - logsumexp(logs))


DEFAULT_K_PRIOR = read_k_prior(None, 50)
