"""Which rows belong together."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_alloc.analysis.alignment import Alignment, align, tally
from pymc_alloc.analysis.components import Components, log_sum, read_points
from pymc_alloc.analysis.partition_search import LOSSES, search_partition
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.memory import require_memory
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit


def _row_axis(index: pd.Index | None, size: int) -> tuple[str, np.ndarray]:
    if index is None:
        return "row", np.arange(size)
    usable = isinstance(index.name, str) and index.name != "component"
    return index.name if usable else "row", index.to_flat_index().to_numpy()


def _log_shares(
    fit: Fit, alignment: Alignment, points: Floats, columns: Any, fitted: bool
) -> Floats:
    """Sum weight × density over aligned draws, in logs, by component and point.

    The draws are already conditioned on a fitted row, so its terms are normalised first.
    """
    components = Components(fit, alignment.draws, columns)
    sources = np.argsort(alignment.labels, axis=1)[..., None]
    total = np.full((sources.shape[1], len(points)), -np.inf)
    for part in components.parts(len(points)):
        terms = np.take_along_axis(components.log_terms(points, part), sources[part], axis=1)
        if fitted:
            terms -= log_sum(terms, 1)[:, None]
        total = np.logaddexp(total, log_sum(terms, 0))
    return total


def membership(
    idata: InferenceData, new: Any = None, k: int | None = None, *, name: str | None = None
) -> xr.DataArray:
    """Return the probability that each row belongs to each component, given k.

    Components are numbered as in `relabel` and `summary`.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`.
    new
        Rows to classify; by default, the fitted ones.
    k
        By default, the posterior mode.
    name
        The mixture's name, if there are several.

    Returns
    -------
    DataArray
        Of shape (rows, k), labelled with the data's index.

    Examples
    --------
    >>> pma.membership(idata, new=[9.5, 33.0], k=3).argmax("component").values.tolist()
    [0, 2]
    """
    fit = Fit(idata, name)
    rows, columns = (fit.data, None) if new is None else read_points(fit, new)
    alignment = align(fit, k)
    if new is None and fit.has_allocation:
        shares = np.zeros((len(rows.values), alignment.labels.shape[1]))
        for draw, labels in zip(*alignment, strict=True):
            tally(fit.allocation[draw], labels, shares)
    else:
        logs = _log_shares(fit, alignment, rows.values, columns, new is None).T
        impossible = np.isneginf(logs.max(axis=1, keepdims=True))
        rows.refuse(impossible, "values that no drawn component can produce", "Leave them out.")
        shares = np.exp(logs - logs.max(axis=1, keepdims=True))
    coords = [_row_axis(rows.index, len(shares)), ("component", np.arange(shares.shape[1]))]
    return xr.DataArray(shares / shares.sum(axis=1, keepdims=True), coords, name="membership")


def coclustering(
    idata: InferenceData, *, rows: Any = None, k: int | None = None, name: str | None = None
) -> xr.DataArray:
    """Return the probability that each pair of rows shares a component.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`, with allocations.
    rows
        Positions, a slice or a boolean mask, for a subset of the rows.
    k
        Condition on this number of components; by default, average over all.
    name
        The mixture's name, if there are several.

    Returns
    -------
    DataArray
        Of shape (n, n), labelled with the data's index.

    Examples
    --------
    >>> pma.coclustering(idata, rows=[0, 1, 81]).values.round().tolist()
    [[1.0, 1.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
    """
    fit = Fit(idata, name)
    total, draws = len(fit.data.values), fit.draws_at(k)
    try:
        chosen = np.arange(total)[slice(None) if rows is None else rows].ravel()
    except IndexError as error:
        raise ValueError(f"rows must be positions below {total}, a slice or a mask.") from error
    require_memory(
        12.0 * chosen.size**2,
        f"A co-clustering matrix of {chosen.size:,} rows",
        "Pass a subset with rows=, or use partition, which needs no such matrix.",
    )
    together, labels = np.zeros((chosen.size, chosen.size)), np.arange(fit.k.max())
    for part in np.array_split(draws, 1 + draws.size * labels.size // 2000):
        members = fit.allocation[np.ix_(part, chosen)].T[..., None] == labels
        members = members.reshape(chosen.size, -1).astype(np.float32)
        together += members @ members.T
    together /= draws.size
    dim, index = _row_axis(fit.data.index, total)
    coords = [(dim, index[chosen]), (f"other_{dim}", index[chosen])]
    return xr.DataArray(together, coords, name="coclustering")


def partition(
    idata: InferenceData, *, loss: str = "vi", k: int | None = None, name: str | None = None
) -> xr.DataArray:
    """Return one clustering that sums up the posterior, by minimising an expected loss.

    A local search from several starts, over at most 500 evenly spaced draws. It needs no
    n × n matrix, and the number of clusters need not be the mode of k.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`, with allocations.
    loss
        "vi" for the variation of information, or "binder" for Binder's loss.
    k
        Use only the draws with this number of components.
    name
        The mixture's name, if there are several.

    Returns
    -------
    DataArray
        Each row's cluster, numbered from 0 by location, labelled with the data's index.

    Examples
    --------
    >>> pma.partition(idata).shape
    (82,)
    """
    fit = Fit(idata, name)
    if loss not in LOSSES:
        raise ValueError(f"loss must be one of {list(LOSSES)}, not {loss!r}.")
    labels = search_partition(fit.allocation, fit.draws_at(k), loss)
    return xr.DataArray(labels, [_row_axis(fit.data.index, labels.size)], name="cluster")
