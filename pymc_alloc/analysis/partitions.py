"""Which rows belong together, and how surely."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import entr

from pymc_alloc.analysis.alignment import align
from pymc_alloc.analysis.by_row import by_row, row_axis
from pymc_alloc.analysis.membership import component_shares, numbers_by_component
from pymc_alloc.analysis.partition_search import LOSSES, MOST_DRAWS, search_partition
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.inputs.memory import require_memory
from pymc_alloc.inputs.options import check_probability
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit, evenly

_BOUNDS = ("coarsest", "finest", "farthest")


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
    axes = (row_axis(index, chosen.size, prefix) for prefix in ("", "other_"))
    return by_row(together, "coclustering", *axes)


def _best_labels(fit: Fit, loss: str, k: int | None) -> Ints:
    if loss not in (choices := [*LOSSES, "map"]):
        raise ValueError(f"loss must be one of {choices}, not {loss!r}.")
    if loss == "map":
        return np.asarray(component_shares(fit, align(fit, k)).argmax(axis=1))
    labels = search_partition(fit.allocation, fit.draws_at(k), loss)
    count = int(labels.max()) + 1
    shares = component_shares(fit, align(fit, count if k is None and count in fit.k else k))
    return np.asarray(numbers_by_component(np.eye(count)[labels], shares)[labels])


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
        "vi" for the variation of information, or "binder" for Binder's loss. Both fold
        together classes that overlap much. "map" keeps them apart: it gives each row its most
        probable component, at the modal k.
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
    labels = _best_labels(fit, loss, k)
    return by_row(labels, "cluster", row_axis(fit.data.index, labels.size))


def _compare(labels: Ints, allocations: Ints) -> tuple[Floats, Floats]:
    """Return each draw's variation of information from `labels`, and shares by row and cluster.

    In a draw, a row counts for the cluster that holds most members of its component.
    """
    rows, count = np.arange(labels.size), labels.max() + 1
    distances, shares = np.empty(len(allocations)), np.zeros((labels.size, count))
    for index, drawn in enumerate(allocations):
        cells = drawn.astype(np.int64) * count + labels
        table = np.bincount(cells, minlength=(int(drawn.max()) + 1) * count).reshape(-1, count)
        joint = table / labels.size
        distances[index] = 2 * entr(joint).sum() - sum(entr(joint.sum(a)).sum() for a in (0, 1))
        shares[rows, table.argmax(axis=1)[drawn]] += 1
    return np.maximum(distances, 0.0) / np.log(2), shares / len(allocations)


def _edges_of_ball(allocations: Ints, distances: Floats, radius: float) -> Ints:
    """Return the draws at `_BOUNDS`: the farthest of those with fewest clusters, most, and any."""
    inside = np.flatnonzero(distances <= radius)
    sizes = np.array([np.unique(allocations[draw]).size for draw in inside])
    kinds = inside[sizes == sizes.min()], inside[sizes == sizes.max()], inside
    edges = [allocations[draws[distances[draws].argmax()]] for draws in kinds]
    return np.array([np.unique(edge, return_inverse=True)[1] for edge in edges])


def certainty(
    idata: InferenceData,
    *,
    loss: str = "vi",
    k: int | None = None,
    prob: float = 0.95,
    name: str | None = None,
) -> xr.Dataset:
    """Return `partition`'s clustering with measures of how sure it is.

    Parameters
    ----------
    idata, loss, k, name
        As in `partition`.
    prob
        The probability inside the credible ball.

    Returns
    -------
    Dataset
        ``label``, and the probability ``certainty`` that it is right, by row.
        ``relative_entropy`` runs from 0 if rows say nothing of their cluster to 1 if all are
        sure; it is NaN for one cluster. The credible ball of Wade and Ghahramani (2018) has
        ``radius`` in bits of variation of information, and ``ball`` holds its "coarsest",
        "finest" and "farthest" clusterings.

    Examples
    --------
    >>> sure = pma.certainty(idata)
    >>> bool(sure["certainty"][0] > 0.99)
    True
    """
    fit = Fit(idata, name)
    check_probability("prob", prob)
    labels = _best_labels(fit, loss, k)
    allocations = fit.allocation[evenly(fit.draws_at(k), MOST_DRAWS)]
    distances, shares = _compare(labels, allocations)
    if loss == "map":
        shares = component_shares(fit, align(fit, k))
    count, radius = shares.shape[1], float(np.quantile(distances, prob, method="inverted_cdf"))
    doubt = entr(shares).sum(axis=1).mean() / np.log(count) if count > 1 else np.nan
    scalars = {"relative_entropy": 1 - doubt, "radius": radius}
    rows = row_axis(
        fit.data.index, labels.size, taken=["label", "certainty", "ball", "bound", *scalars]
    )
    bounds = xr.Coordinates({"bound": list(_BOUNDS)})
    arrays = (
        by_row(labels, "label", rows),
        by_row(shares[np.arange(labels.size), labels], "certainty", rows),
        by_row(_edges_of_ball(allocations, distances, radius), "ball", bounds, rows),
    )
    return xr.Dataset({array.name: array for array in arrays} | scalars, attrs={"prob": prob})
