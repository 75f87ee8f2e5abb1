"""Which rows belong together, and how surely."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import entr

from pymc_alloc.analysis.alignment import Alignment, align
from pymc_alloc.analysis.by_row import by_row, row_axis
from pymc_alloc.analysis.components import Components, spread_cases
from pymc_alloc.analysis.membership import component_shares, numbers_by_component
from pymc_alloc.analysis.partition_search import LOSSES, MOST_DRAWS, search_partition
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.inputs.memory import require_memory
from pymc_alloc.inputs.options import check_probability
from pymc_alloc.inputs.table import is_reordered
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit, evenly

_BOUNDS = ("coarsest", "finest", "farthest")
#: Where labels must be drawn afresh, the search is on this many cases.
_MOST_CASES = 4000


@keeps_warning_filters
def coclustering(
    idata: InferenceData, *, rows: Any = None, k: int | None = None, name: str | None = None
) -> xr.DataArray:
    """Return the probability that each pair of rows shares a component.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`.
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
    total, draws = fit.data.size, fit.draws_at(k)
    if (
        isinstance(rows, pd.Series)
        and is_reordered(rows.index, fit.data.case_index)
        and rows.dtype == bool
    ):
        raise ValueError("rows has the data's index in another order. Put their rows in one order.")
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
        if fit.has_allocation:
            members = fit.allocation[np.ix_(part, chosen)].T[..., None] == labels
        elif fit.data.is_series:  # Its labels depend on each other.
            members = _redraw(fit, part, slice(None))[:, chosen].T[..., None] == labels
        else:
            members = Components(fit, part).shares(fit.data.cases(chosen)).transpose(2, 0, 1)
        members = members.reshape(chosen.size, -1).astype(np.float32)
        together += members @ members.T
    together /= draws.size
    together[chosen[:, None] == chosen] = 1.0
    index = (pd.RangeIndex(total) if fit.data.case_index is None else fit.data.case_index)[chosen]
    axes = (row_axis(index, chosen.size, prefix) for prefix in ("", "other_"))
    return by_row(together, "coclustering", *axes)


class _Sample(NamedTuple):
    """The labels of some cases in some draws."""

    draws: Ints
    rows: Any
    allocations: Ints


def _redraw(fit: Fit, draws: Ints, rows: Any) -> Ints:
    return Components(fit, draws).draw_labels(fit.data.cases(rows), np.random.default_rng(draws[0]))


def _sample(fit: Fit, k: int | None) -> _Sample:
    """Return stored labels; or if some are not stored, fresh ones for a sample of the cases."""
    draws = evenly(fit.draws_at(k), MOST_DRAWS)
    if fit.has_every_label:
        return _Sample(draws, slice(None), fit.allocation[draws])
    rows = spread_cases(fit, _MOST_CASES)
    return _Sample(draws, rows, _redraw(fit, draws, rows))


def _tables(labels: Ints, allocations: Ints, components: Any) -> Ints:
    """Count cases by draw, component and cluster."""
    count = labels.max() + 1
    cells = (drawn.astype(np.int64) * count + labels for drawn in allocations)
    tables = [np.bincount(own, minlength=components * count) for own in cells]
    return np.reshape(tables, (len(tables), components, count))


def _as_clusters(fit: Fit, sample: _Sample, labels: Ints) -> Alignment:
    """In each draw, count a component for the cluster that holds most of its members."""
    groups = _tables(labels, sample.allocations, fit.k[sample.draws].max()).argmax(axis=2)
    return Alignment(sample.draws, groups)


def partition_alignment(fit: Fit) -> Alignment:
    """Return `_as_clusters` for the default `partition`."""
    sample = _sample(fit, None)
    return _as_clusters(fit, sample, _best_labels(fit, "vi", None)[0][sample.rows])


def _cluster_shares(fit: Fit, sample: _Sample, labels: Ints) -> Floats:
    """Return probabilities by row and cluster, given the clusters of the sample's cases."""
    shares = component_shares(fit, _as_clusters(fit, sample, labels))
    return np.pad(shares, [(0, 0), (0, labels.max() + 1 - shares.shape[1])])


def _best_labels(fit: Fit, loss: str, k: int | None) -> tuple[Ints, Floats | None]:
    """Return each row's cluster, and its probabilities by cluster if they came on the way."""
    if loss not in (choices := [*LOSSES, "map"]):
        raise ValueError(f"loss must be one of {choices}, not {loss!r}.")
    if loss == "map":
        shares = component_shares(fit, align(fit, k))
        return shares.argmax(axis=1), shares
    sample = _sample(fit, k)
    labels = search_partition(sample.allocations, loss)
    count = int(labels.max()) + 1
    alignment = align(fit, count if k is None and count in fit.k else k)
    shares = component_shares(fit, alignment, sample.rows)
    labels = numbers_by_component(np.eye(count)[labels], shares)[labels]
    if fit.has_every_label:
        return labels, None
    shares = _cluster_shares(fit, sample, labels)
    return shares.argmax(axis=1), shares


@keeps_warning_filters
def partition(
    idata: InferenceData, *, loss: str = "vi", k: int | None = None, name: str | None = None
) -> xr.DataArray:
    """Return one clustering that sums up the posterior, by minimising an expected loss.

    A local search from several starts, over at most 500 evenly spaced draws. It needs no
    n × n matrix. The number of clusters need not be the mode of k, but each has a component of
    its own in most draws: a doubtful row goes where it most often belongs, and is not left alone.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`.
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
    labels = _best_labels(fit, loss, k)[0]
    return by_row(labels, "cluster", row_axis(fit.data.case_index, labels.size))


def _distances(tables: Ints) -> Floats:
    """Return the variation of information, in bits, in each contingency table."""
    joint = tables / tables[0].sum()
    margins = sum(entr(joint.sum(axis)).sum(axis=1) for axis in (1, 2))
    return np.maximum(2 * entr(joint).sum(axis=(1, 2)) - margins, 0.0) / np.log(2)


def _edges_of_ball(fit: Fit, sample: _Sample, distances: Floats, radius: float) -> Ints:
    """Return the draws at `_BOUNDS`: the farthest of those with fewest clusters, most, and any."""
    inside = np.flatnonzero(distances <= radius)
    sizes = np.array([np.unique(sample.allocations[draw]).size for draw in inside])
    kinds = inside[sizes == sizes.min()], inside[sizes == sizes.max()], inside
    draws = sample.draws[[own[distances[own].argmax()] for own in kinds]]
    edges = fit.allocation[draws] if fit.has_allocation else _redraw(fit, draws, slice(None))
    return np.array([np.unique(edge, return_inverse=True)[1] for edge in edges])


@keeps_warning_filters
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
    (labels, shares), sample = _best_labels(fit, loss, k), _sample(fit, k)
    shares = _cluster_shares(fit, sample, labels) if shares is None else shares
    distances = _distances(_tables(labels[sample.rows], sample.allocations, fit.k.max()))
    count, radius = shares.shape[1], float(np.quantile(distances, prob, method="inverted_cdf"))
    entropy = np.average(entr(shares).sum(axis=1), weights=fit.data.frequencies)
    doubt = entropy / np.log(count) if count > 1 else np.nan
    scalars = {"relative_entropy": 1 - doubt, "radius": radius}
    rows = row_axis(
        fit.data.case_index, labels.size, taken=["label", "certainty", "ball", "bound", *scalars]
    )
    bounds = xr.Coordinates({"bound": list(_BOUNDS)})
    arrays = (
        by_row(labels, "label", rows),
        by_row(shares[np.arange(labels.size), labels], "certainty", rows),
        by_row(_edges_of_ball(fit, sample, distances, radius), "ball", bounds, rows),
    )
    return xr.Dataset({array.name: array for array in arrays} | scalars, attrs={"prob": prob})
