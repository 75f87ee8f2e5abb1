"""Hides the difference between ArviZ 0.x's InferenceData and 1.x's DataTree."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import arviz as az
import numpy as np
import xarray as xr

from pymc_alloc.process_settings import SharedChange

#: Whichever of the two `pm.sample` returns.
InferenceData = Any
_OLD_ARVIZ = az.__version__.startswith("0.")


def build(groups: Mapping[str, xr.Dataset]) -> InferenceData:
    """Return what `pm.sample` would, holding these groups."""
    if _OLD_ARVIZ:
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def groups_of(idata: InferenceData) -> dict[str, xr.Dataset]:
    """Return the groups by name, without copying their values."""
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    if not callable(getattr(idata, "groups", None)):
        raise TypeError(
            "Expected the InferenceData from pm.sample, pma.sample or pma.rjmcmc, "
            f"not a {type(idata).__name__}."
        )
    return {name: idata[name] for name in idata.groups()}


def set_group(idata: InferenceData, name: str, group: xr.Dataset) -> None:
    """Add or replace a group in place."""
    if isinstance(idata, xr.DataTree):
        idata[name] = xr.DataTree(group)
    elif name in idata.groups():
        setattr(idata, name, group)
    else:
        idata.add_groups({name: group})


@contextmanager
def _without_arviz_numba() -> Iterator[None]:
    """ArviZ 0.x would spend a second of every process compiling a variance."""
    switch = az.Numba if _OLD_ARVIZ else SimpleNamespace(numba_flag=False)
    before, switch.numba_flag = switch.numba_flag, False
    try:
        yield
    finally:
        switch.numba_flag = before


_plain_arviz = SharedChange(_without_arviz_numba)


def _diagnose(statistic: Any, draws: np.ndarray, **options: Any) -> float:
    if draws.shape[1] < 4:
        return np.nan
    with np.errstate(all="ignore"), _plain_arviz:  # Chains that never move give 0 / 0.
        return float(statistic(draws.astype(float), **options))


def ess(draws: np.ndarray, method: str = "bulk") -> float:
    """Return the effective size of (chain, draw) values; NaN if they never vary."""
    return _diagnose(az.ess, draws, method=method) if np.ptp(draws) > 0 else np.nan


def rhat(draws: np.ndarray) -> float:
    """Return R-hat of (chain, draw) values, from the two halves of a lone chain."""
    if len(draws) == 1:
        draws = draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1)
    if draws.size == 0 or np.ptp(draws) == 0:
        return np.nan
    if np.ptp(draws, axis=1).max() == 0:
        return np.inf
    # For a count, the folded half of the default R-hat can be 0 / 0.
    return float(np.fmax(_diagnose(az.rhat, draws), _diagnose(az.rhat, draws, method="z_scale")))


def mcse(draws: np.ndarray) -> float:
    """Return the Monte Carlo error of the mean of (chain, draw) values."""
    spread = float(draws.std())
    if spread == 0 or np.ptp(draws) == 0:  # Rounding gives equal values a spread.
        return 0.0
    return spread / np.sqrt(ess((draws - draws.mean()) / spread, "mean"))
