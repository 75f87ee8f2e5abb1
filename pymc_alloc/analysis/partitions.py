"""Which rows belong together, and how surely."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import entr

from pymc_alloc.analysis.alignment import Alignment
from pymc_alloc.analysis.by_row import by_row, row_axis
from pymc_alloc.analysis.components import Components, spread_cases
from pymc_alloc.analysis.groups import component_groups
from pymc_alloc.analysis.partition_search import LOSSES, MOST_DRAWS, search_partition
from pymc_alloc.analysis.shares import fitted_shares
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.inputs.memory import require_memory
from pymc_alloc.inputs.options import check_probability
from pymc_alloc.inputs.reader.table import is_reordered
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


def _best_labels(fit: Fit, loss: str, k: int | None) -> tuple[Ints, Floats]:
    """Return each row's group, and its probabilities by group."""
    if loss not in (choices := ["map", *LOSSES]):
        raise ValueError(f"loss must be one of {choices}, not {loss!r}.")
    if loss == "map":
        groups = component_groups(fit, k)
        return groups.labels, groups.shares
    sample = _sample(fit, k)
    labels = search_partition(sample.allocations, loss)
    # In each draw, a component counts for the group that holds most of its members.
    homes = _tables(labels, sample.allocations, fit.k[sample.draws].max()).argmax(axis=2)
    shares = fitted_shares(fit, Alignment(sample.draws, homes))
    shares = np.pad(shares, [(0, 0), (0, labels.max() + 1 - shares.shape[1])])
    return labels if fit.has_every_label else shares.argmax(axis=1), shares


def _kind(loss: str) -> str:
    return "component" if loss == "map" else f"group of least {loss} loss"


@keeps_warning_filters
def partition(
    idata: InferenceData, *, loss: str = "map", k: int | None = None, name: str | None = None
) -> xr.DataArray:
    """Return each row's likeliest component, or a clustering that minimises another loss.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`.
    loss
        "map" gives the likeliest in `membership`. "vi" for the variation of information, or
        "binder" for Binder's loss, search at most 500 draws of any k for groups of their own,
        numbered by location. Both fold together classes that overlap much.
    k
        Use only the draws with this number of components; for "map", by default the mode.
    name
        The mixture's name, if there are several.

    Returns
    -------
    DataArray
        Each row's group from 0, labelled with the data's index. Its ``long_name`` says which
        kind of group that is.

    Examples
    --------
    >>> pma.partition(idata).shape
    (82,)
    """
    fit = Fit(idata, name)
    labels = _best_labels(fit, loss, k)[0]
    array = by_row(labels, "cluster", row_axis(fit.data.case_index, labels.size))
    return array.assign_attrs(long_name=_kind(loss))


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
    loss: str = "map",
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
        by_row(labels, "label", rows).assign_attrs(long_name=_kind(loss)),
        by_row(shares[np.arange(labels.size), labels], "certainty", rows),
        by_row(_edges_of_ball(fit, sample, distances, radius), "ball", bounds, rows),
    )
    return xr.Dataset({array.name: array for array in arrays} | scalars, attrs={"prob": prob})
