"""Groups of components that no valley separates: how many there are, and who is in them."""

import math
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
import xarray as xr

from pymc_alloc.analysis.alignment import Alignment, align, match_allocations
from pymc_alloc.analysis.by_row import by_row, row_axis
from pymc_alloc.analysis.components import Components, spread_cases
from pymc_alloc.analysis.lines import Lines
from pymc_alloc.analysis.membership import component_shares, density_shares, numbers_by_component
from pymc_alloc.analysis.valleys import PROBE_ROWS, join
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.core.k_prior import is_fixed
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.options import check_count, check_probability
from pymc_alloc.notices import log
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.further_rows import read_further_rows
from pymc_alloc.results.reading import Fit, evenly

#: Components that draw one skewed or heavy-tailed group leave ripples shallower than this.
DEPTH = 0.25
#: Bounds on the draws that are joined; fewer are, the more pairs of components they have.
_FEWEST_DRAWS, _MOST_DRAWS, _WORK = 100, 1000, 1e6
_DRAWS_FOR_NOTICE = 15, 40, 100
#: The draws of k of results that were checked for the notice, by identity.
_CHECKED: WeakValueDictionary[int, np.ndarray] = WeakValueDictionary()


class Clusters(NamedTuple):
    """The probability of each count from 1, and the draws with the likeliest count, matched."""

    prob: Floats
    alignment: Alignment


def _own_columns(fit: Fit) -> list[int]:
    """Return the positions of the columns that have variance of their own."""
    return [column for column in fit.data.positions(None) if column not in fit.derived]


def _continuous(fit: Fit) -> list[int]:
    """Return the columns that can have valleys. Beside others, a regression's is not one.

    Subjects and states can be told apart where their rows form one hill, so go by overlap alone.
    """
    if fit.data.shares_labels:
        return []
    heaped = [p for s in fit.sections if s.family.beside_heap() for p in s.positions]
    real = (c for c in _own_columns(fit) if fit.data.supports[c] == "real" and c not in heaped)
    return [c for c in real if fit.has_lone_condition or not fit.data.condition_places(c)]


def _join_draws(fit: Fit, draws: Ints, depth: float, min_size: int | None) -> Alignment:
    # Heavy tails throw up stray bumps, and larger ones the more rows there are.
    least = min_size or max(2.0, math.sqrt(fit.case_count) / 4)
    fit, columns = fit.straightened(), _continuous(fit)
    kind = Lines if fit.has_lone_condition else Components
    hills = kind(fit, draws, columns) if columns else None
    rest = [column for column in _own_columns(fit) if column not in columns]
    others = Components(fit, draws, rest) if rest else None
    return Alignment(draws, join(hills, others, depth, least))


def _affordable_draws(fit: Fit) -> int:
    cost = fit.k.mean() ** 2 * (4 + fit.data.values.shape[1])
    return int(np.clip(_WORK / cost, _FEWEST_DRAWS, _MOST_DRAWS))


def _match(fit: Fit, joined: Alignment) -> Alignment:
    """Give a cluster one number in all draws: its component's if it is one, else by location."""
    rows, count = spread_cases(fit, PROBE_ROWS), joined.groups
    components = Components(fit, joined.draws, _own_columns(fit))
    points, labels = components.data.cases(rows), joined.labels[:, : components.k.max()]
    parts = components.parts(len(points.values))
    likeliest = np.concatenate([components.log_terms(points, part).argmax(1) for part in parts])
    drawn = np.take_along_axis(labels, likeliest, axis=1)
    renamed = match_allocations(drawn, np.arange(len(drawn)), count)
    members = np.take_along_axis(renamed, drawn, axis=1)
    shares = np.column_stack([(members == label).mean(axis=0) for label in range(count)])
    if count in fit.k:
        numbers = numbers_by_component(shares, component_shares(fit, align(fit, count), rows))
    else:
        by_row = shares[points.case_of]
        numbers = (points.rough[:, 0] @ by_row / (by_row.sum(axis=0) + 1e-9)).argsort().argsort()
    matched = np.take_along_axis(numbers[renamed], labels, axis=1)
    return Alignment(joined.draws, np.where(labels < 0, -1, matched))


def find_clusters(
    fit: Fit, depth: float = DEPTH, min_size: int | None = None, draws: Ints | None = None
) -> Clusters:
    """Join the components of some draws; by default, of evenly spaced ones."""
    draws = evenly(fit.draws_at(None), _affordable_draws(fit)) if draws is None else draws
    draws, labels = _join_draws(fit, draws, depth, min_size)
    counts = labels.max(axis=1) + 1
    prob = np.bincount(counts)[1:] / counts.size
    usual = counts == prob.argmax() + 1
    return Clusters(prob, _match(fit, Alignment(draws[usual], labels[usual])))


def notice_surplus_components(fit: Fit) -> None:
    """Say, once for each result, if the components clearly outnumber the clusters."""
    if id(k := fit.variable("posterior", fit.names("k")).values) in _CHECKED:
        return
    _CHECKED[id(k)] = k
    if is_fixed(fit.k_prior) or fit.is_relabelled or not fit.has_statistic("occupied"):
        return
    if (occupied := round(float(np.median(fit.statistic("occupied"))))) < 3:
        return
    for draws in *_DRAWS_FOR_NOTICE, _affordable_draws(fit):
        try:
            if not _continuous(fit):
                return
            labels = _join_draws(fit, evenly(fit.draws_at(None), draws), DEPTH, None).labels
        except ValueError:  # Parameters were left out or give no density; `clusters` says which.
            return
        votes = np.bincount(labels.max(axis=1) + 1)
        count, (second, first) = int(votes.argmax()), np.sort(votes)[-2:]
        if occupied < max(count + 2, 1.5 * count):
            return
        if first - second > 2.5 * math.sqrt(first + second):  # `clusters` will say the same.
            break
    log.info(
        f"About {occupied} components make only {count} separate cluster{'s' * (count > 1)}, so "
        "some are spent on a misfit, as when groups are skewed. pma.clusters(idata) counts the "
        "clusters, pma.plot_fit(idata) shows each column's fit, and pma.Auto() chooses its model."
    )


def _dataset(prob: Floats, shares: Floats, rows: Cases, depth: float) -> xr.Dataset:
    taken = "prob", "count", "membership", "cluster", "label"
    axis = row_axis(rows.case_index, len(shares), taken=taken)
    arrays = (
        xr.DataArray(prob, {"count": np.arange(1, prob.size + 1)}, name="prob"),
        by_row(shares, "membership", axis, xr.Coordinates({"cluster": np.arange(shares.shape[1])})),
        by_row(shares.argmax(axis=1), "label", axis),
    )
    return xr.Dataset({array.name: array for array in arrays}, attrs={"depth": depth})


@keeps_warning_filters
def clusters(
    idata: InferenceData,
    new: Any = None,
    *,
    depth: float = DEPTH,
    min_size: int | None = None,
    covariates: Any = None,
    exposure: Any = None,
    trials: Any = None,
    offset: Any = None,
    subjects: Any = None,
    membership_covariates: Any = None,
    sequences: Any = None,
    name: str | None = None,
) -> xr.Dataset:
    """Count groups of any shape, by joining the components that no valley separates.

    A skewed or heavy-tailed group takes several normal components, but is one hill of the
    density. Components are joined in each of up to 1000 evenly spaced draws. Classes that
    overlap so far that they form one hill are joined too. Discrete columns have no hills, so
    there two components lie as far apart as two normals that overlap as much.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`.
    new
        Rows to classify, as in `membership`; by default, the fitted ones.
    depth
        How far the density must fall between two clusters, as a share of the lower peak.
        The larger, the fewer clusters.
    min_size
        A bump with fewer rows joins its neighbour. By default √rows / 4, and at least 2.
    covariates, exposure, trials, offset, subjects, membership_covariates, sequences
        As in `membership`.
    name
        The mixture's name, if there are several.

    Returns
    -------
    Dataset
        ``prob`` by ``count``, the number of clusters. At the likeliest count, ``membership``
        by row and ``cluster``, and each row's most probable ``label``.

    Examples
    --------
    >>> int(pma.clusters(idata)["prob"].idxmax())
    3
    """
    fit = Fit(idata, name)
    check_probability("depth", depth)
    min_size = None if min_size is None else check_count("min_size", min_size)
    rows, columns, _ = read_further_rows(fit, new, locals())
    rows = rows.less_offset()
    prob, alignment = find_clusters(fit, depth, min_size)
    return _dataset(
        prob, density_shares(fit, alignment, rows, columns, fitted=new is None), rows, depth
    )
