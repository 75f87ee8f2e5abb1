"""Which rows belong together."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import linear_sum_assignment

from pymc_alloc.analysis.alignment import Alignment, align, tally
from pymc_alloc.analysis.components import Components, log_sum
from pymc_alloc.analysis.partition_search import LOSSES, search_partition
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.inputs.cells import locate
from pymc_alloc.inputs.data import Data
from pymc_alloc.inputs.memory import require_memory
from pymc_alloc.inputs.new_rows import read_new_rows
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit


def _row_axis(index: pd.Index | None, size: int, prefix: str = "") -> xr.Coordinates:
    """Return the rows' labels as a coordinate that ``.to_pandas()`` turns back into them."""
    index = pd.RangeIndex(size) if index is None else index

    def usable(name: Any) -> bool:
        return isinstance(name, str) and name != "component"

    if not isinstance(index, pd.MultiIndex):
        dim = prefix + (index.name if usable(index.name) else "row")
        return xr.Coordinates({dim: index.rename(dim)})
    names = [
        prefix + (n if usable(n) and n != "row" and index.names.count(n) == 1 else f"level_{i}")
        for i, n in enumerate(index.names)
    ]
    return xr.Coordinates.from_pandas_multiindex(index.set_names(names), f"{prefix}row")


def _by_row(values: np.ndarray, name: str, *axes: xr.Coordinates) -> xr.DataArray:
    array = xr.DataArray(values, dims=[next(iter(axis.dims)) for axis in axes], name=name)
    for axis in axes:
        array = array.assign_coords(axis)
    return array


def _counted_shares(fit: Fit, alignment: Alignment) -> Floats:
    """Count, by row and component, the aligned draws that put the one in the other."""
    shares = np.zeros((len(fit.observed), alignment.labels.shape[1]))
    for draw, labels in zip(*alignment, strict=True):
        tally(fit.allocation[draw], labels, shares)
    return shares


def _log_shares(
    components: Components, alignment: Alignment, points: Floats, fitted: bool
) -> Floats:
    """Sum weight × density over aligned draws, in logs, by component and point.

    The draws are already conditioned on a fitted row, so its terms are normalised first.
    """
    sources = np.argsort(alignment.labels, axis=1)[..., None]
    total = np.full((sources.shape[1], len(points)), -np.inf)
    for part in components.parts(len(points)):
        terms = np.take_along_axis(components.log_terms(points, part), sources[part], axis=1)
        if fitted:
            terms -= log_sum(terms, 1)[:, None]
        total = np.logaddexp(total, log_sum(terms, 0))
    return total


def _refuse_impossible(rows: Data, impossible: np.ndarray, components: Components) -> None:
    problem, cure = "values that no drawn component can produce", "Leave them out."
    one_column = rows.values.shape[1] == 1
    cells = one_column | components.outside_support(rows.values)
    rows.refuse(cells & impossible[:, None], problem, cure)
    raise ValueError(f"There are {problem} in {locate(impossible, rows.index)}. {cure}")


def _number_as_components(fit: Fit, clusters: Ints, k: int | None) -> Ints:
    """Renumber clusters in the order of the components that they share most rows with."""
    count = int(clusters.max()) + 1
    shares = _counted_shares(fit, align(fit, count if k is None and count in fit.k else k))
    overlap = np.column_stack([np.bincount(clusters, column) for column in shares.T])
    nearest = overlap.argmax(axis=1)
    matched, components = linear_sum_assignment(overlap, maximize=True)
    nearest[matched] = components
    return np.asarray(nearest.argsort(kind="stable").argsort()[clusters])


def membership(
    idata: InferenceData, new: Any = None, k: int | None = None, *, name: str | None = None
) -> xr.DataArray:
    """Return the probability that each row belongs to each component, given k.

    Components are numbered as in `relabel`, `summary` and `partition`.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`.
    new
        Rows to classify, or one row as a Series or a dict; by default, the fitted ones.
        Columns are matched by name.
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
    rows, columns = fit.data, None
    if new is not None:
        rows, columns = read_new_rows(new, fit.data, fit.family.support)
    alignment = align(fit, k)
    if new is None and fit.has_allocation:
        shares = _counted_shares(fit, alignment)
    else:
        components = Components(fit, alignment.draws, columns)
        logs = _log_shares(components, alignment, rows.values, new is None).T
        if (impossible := np.isneginf(logs.max(axis=1))).any():
            _refuse_impossible(rows, impossible, components)
        shares = np.exp(logs - logs.max(axis=1, keepdims=True))
    shares /= shares.sum(axis=1, keepdims=True)
    numbers = xr.Coordinates({"component": np.arange(shares.shape[1])})
    return _by_row(shares, "membership", _row_axis(rows.index, len(shares)), numbers)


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
    index = (pd.RangeIndex(total) if fit.data.index is None else fit.data.index)[chosen]
    axes = (_row_axis(index, chosen.size, prefix) for prefix in ("", "other_"))
    return _by_row(together, "coclustering", *axes)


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
        Each row's cluster, labelled with the data's index. Clusters are numbered from 0, and
        as in `membership` and `summary` wherever k equals their count.

    Examples
    --------
    >>> pma.partition(idata).shape
    (82,)
    """
    fit = Fit(idata, name)
    if loss not in LOSSES:
        raise ValueError(f"loss must be one of {list(LOSSES)}, not {loss!r}.")
    labels = _number_as_components(fit, search_partition(fit.allocation, fit.draws_at(k), loss), k)
    return _by_row(labels, "cluster", _row_axis(fit.data.index, labels.size))
