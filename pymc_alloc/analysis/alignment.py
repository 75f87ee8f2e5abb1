"""Finds, for each draw, the permutation that undoes label switching."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from pymc_alloc.analysis.components import Components, spread_cases
from pymc_alloc.analysis.kernels import count_agreements, tally
from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.results.reading import Fit, evenly

_PROBE_ROWS = 500


class Alignment(NamedTuple):
    """Some draws, and the new label of each of their components.

    From `align`, the draws share one k. Joined components share a label, and those in no group
    have -1.
    """

    draws: Ints
    labels: Ints

    @property
    def groups(self) -> int:
        """The number of labels."""
        return int(self.labels.max()) + 1

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Take these draws from (draw, component, ...) values, in the new order."""
        return values[self.draws[:, None], np.argsort(self.labels, axis=1)]

    def thinned(self, most: int) -> "Alignment":
        """Return at most so many of the draws."""
        return Alignment(evenly(self.draws, most), evenly(self.labels, most))


def match_allocations(allocation: Ints, draws: Ints, k: int) -> Ints:
    """Return new labels by the paper's method (section 4.4), in linear time.

    Draws are taken in order of their number of occupied components. Each is matched to
    those before it that have as many or one fewer, which running counts summarise.
    """
    occupied = np.array([np.count_nonzero(np.bincount(allocation[draw])) for draw in draws])
    labels = np.empty((draws.size, k), np.int64)
    this_level = np.zeros((allocation.shape[1], k))
    for level in np.unique(occupied):
        reference, this_level = this_level, np.zeros_like(this_level)
        for index in np.flatnonzero(occupied == level):
            rows, agreements = allocation[draws[index]], np.zeros((k, k))
            count_agreements(reference, rows, agreements)
            labels[index] = linear_sum_assignment(agreements, maximize=True)[1]
            tally(rows, labels[index], reference)
            tally(rows, labels[index], this_level)
    return labels


def _match_shares(fit: Fit, draws: Ints) -> Ints:
    """Return new labels by matching some rows' probabilities, where their labels are unknown.

    Each draw is matched to the sum of those before it, and then again to the sum of all.
    """
    rows, copies = np.unique(spread_cases(fit, _PROBE_ROWS), return_counts=True)
    components, points = Components(fit, draws), fit.data.cases(rows)
    parts = (
        components.shares(points, part) * copies for part in components.parts(len(points.values))
    )
    # With roots, agreement is Bhattacharyya's, under which no large component draws all to it.
    roots = np.concatenate([np.sqrt(part, dtype=np.float32) for part in parts])
    labels, reference = np.empty(roots.shape[:2], np.int64), roots[0].astype(float)
    for _ in range(2):
        for index, root in enumerate(roots):
            labels[index] = linear_sum_assignment(root @ reference.T, maximize=True)[1]
            reference[labels[index]] += root
    return labels


def align(fit: Fit, k: int | None, order_by: str | None = None) -> Alignment:
    """Align the draws with this k (by default, the mode). `groups.numbered` has the last word."""
    draws = fit.draws_at(fit.mode() if k is None else k)
    k = int(fit.k[draws[0]])
    if order_by is not None:
        if order_by not in (choices := ["weights", *fit.family.parameters]):
            raise ValueError(f"order_by must be one of {choices}, not {order_by!r}.")
        if not fit.symmetric:
            raise ValueError("Under an asymmetric prior labels carry meaning. Leave out order_by.")
        keys = fit.draws(order_by)[draws, :k].reshape(draws.size, k, -1)[..., 0]
        return Alignment(draws, keys.argsort(axis=1).argsort(axis=1))
    if fit.is_relabelled or not fit.symmetric:
        return Alignment(draws, np.tile(np.arange(k), (draws.size, 1)))
    if fit.has_every_label:
        labels = match_allocations(fit.allocation, draws, k)
    else:
        labels = _match_shares(fit, draws)
    # Stored labels are ranks by location, so this numbers the components from low to high.
    typical_rank = np.argsort(labels, axis=1).mean(axis=0)
    return Alignment(draws, typical_rank.argsort().argsort()[labels])
