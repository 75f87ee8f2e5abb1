"""Which components of each draw lie on one hill of the density, and so make one cluster."""

import logging
import math
from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np

from pymc_alloc.analysis.alignment import Alignment
from pymc_alloc.analysis.components import Components
from pymc_alloc.analysis.valleys import join
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.core.k_prior import is_fixed
from pymc_alloc.engines.mixtures import Points
from pymc_alloc.notices import log, tell
from pymc_alloc.results.reading import Fit, evenly

#: Components that draw one skewed or heavy-tailed group leave ripples shallower than this.
DEPTH = 0.25
#: Draws are joined in rounds of these sizes, until the count's probability has this error.
_ROUNDS, _ERROR = (40, 60, 100, 200), 0.025
#: Later rounds are left out once the draws' pairs of components, times columns, exceed this.
_WORK = 3e5
_DRAWS_FOR_NOTICE = 15, 40
#: The draws of k of results that were checked for the notice, by identity.
_CHECKED: WeakValueDictionary[int, np.ndarray] = WeakValueDictionary()


class Lines(Components):
    """A point is a line, and two lie as far apart as their root-mean-square gap over the rows.

    For parallel lines, the valleys are exactly those of the response's density.
    """

    @cached_property
    def _places(self) -> Floats:
        design, counts = self.data.conditions, self.data.counts
        root = np.linalg.qr(design * np.sqrt(counts / counts.sum())[:, None], "r")
        return np.asarray(self.parameters["coef"] @ root.T)

    def centres(self, index: int) -> Floats:
        return self._places[index, : self.k[index]]

    def log_terms(self, points: Points, part: slice = slice(None)) -> Floats:
        sd = self.parameters["sd"][part][..., None]
        squares = ((self._places[part][:, :, None] - np.asarray(points)) ** 2).sum(axis=-1)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.weights[part][..., None] / sd) - squares / (2 * sd**2))


def own_columns(fit: Fit) -> list[int]:
    """Return the positions of the columns that have variance of their own."""
    return [column for column in fit.data.positions(None) if column not in fit.derived]


def _continuous(fit: Fit) -> list[int]:
    """Return the columns that can have valleys. Beside others, a regression's is not one.

    Subjects and states can be told apart where their rows form one hill, so go by overlap alone.
    So does a `Distribution` whose peaks no straight line joins: with conditions, or on a circle.
    """
    if fit.data.shares_labels:
        return []
    real = (c for c in own_columns(fit) if fit.data.supports[c] == "real" and c not in fit.heaps)
    winding = {
        position
        for _, family, positions, _ in fit.sections
        for position in positions
        if family._needs or family._angles
    }
    is_line = fit.has_lone_condition
    return [c for c in real if c not in winding and (is_line or not fit.data.condition_places(c))]


def join_draws(fit: Fit, draws: Ints, depth: float, min_size: int | None) -> Alignment:
    """Return the cluster of each component in these draws."""
    # Heavy tails throw up stray bumps, and larger ones the more rows there are.
    least = min_size or max(2.0, math.sqrt(fit.case_count) / 4)
    columns = _continuous(fit := fit.in_scores)
    kind = Lines if fit.has_lone_condition else Components
    hills = kind(fit, draws, columns) if columns else None
    rest = [column for column in own_columns(fit) if column not in columns]
    others = Components(fit, draws, rest) if rest else None
    return Alignment(draws, join(hills, others, depth, least))


def joining_cost(fit: Fit) -> float:
    """Return a draw's pairs of components, times columns."""
    return float(fit.k.mean() ** 2 * (4 + fit.in_scores.data.values.shape[1]))


def join_enough_draws(fit: Fit, depth: float, min_size: int | None) -> Alignment:
    """Join draws from all over the run, until the number of clusters is known well enough."""
    order = evenly(fit.draws_at(None), sum(_ROUNDS))
    order = order[np.argsort(np.arange(order.size) * (5**0.5 - 1) / 2 % 1)]
    cost = joining_cost(fit)
    labels = np.zeros((0, fit.k.max()), np.int64)
    for draws in np.split(order, np.cumsum(_ROUNDS[:-1])):
        more = join_draws(fit, draws, depth, min_size).labels
        spare = labels.shape[1] - more.shape[1]
        labels = np.vstack([labels, np.pad(more, [(0, 0), (0, spare)], constant_values=-1)])
        # Two more votes either way keep a few unanimous draws from seeming exact.
        share = (np.bincount(labels.max(axis=1)).max() + 2) / (len(labels) + 4)
        is_precise = share * (1 - share) <= _ERROR**2 * len(labels)
        if is_precise or len(labels) == order.size or cost * len(labels) > _WORK:
            break
    ascending = (draws := order[: len(labels)]).argsort()
    return Alignment(draws[ascending], labels[ascending, : fit.k[draws].max()])


def notice_surplus_components(fit: Fit) -> None:
    """Say, once for each result, if the components clearly outnumber the clusters."""
    if not log.isEnabledFor(logging.INFO):  # Finding out can take longer than a small fit.
        return
    if id(k := fit.variable("posterior", fit.names("k")).values) in _CHECKED:
        return
    _CHECKED[id(k)] = k
    if is_fixed(fit.k_prior) or fit.is_relabelled or not fit.has_statistic("occupied"):
        return
    if (occupied := round(float(np.median(fit.statistic("occupied"))))) < 3:
        return
    for size in *_DRAWS_FOR_NOTICE, None:
        try:
            if not _continuous(fit):
                return
            if size is None:
                labels = join_enough_draws(fit, DEPTH, None).labels
            else:
                labels = join_draws(fit, evenly(fit.draws_at(None), size), DEPTH, None).labels
        except ValueError:  # Parameters were left out or give no density; `clusters` says which.
            return
        votes = np.bincount(labels.max(axis=1) + 1)
        count, (second, first) = int(votes.argmax()), np.sort(votes)[-2:]
        if occupied < max(count + 2, 1.5 * count):
            return
        if first - second > 2.5 * math.sqrt(first + second):  # `clusters` will say the same.
            break
    tell(
        f"About {occupied} components make only {count} separate cluster{'s' * (count > 1)}, so "
        "some are spent on a misfit, as when groups are skewed. pma.clusters(idata) counts the "
        "clusters, pma.plot_fit(idata) shows each column's fit, and pma.Auto() chooses its model."
    )
