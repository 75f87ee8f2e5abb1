"""Finds the groups that stand clearly apart under one covariance common to all.

In many columns a chain may never propose the split that reveals them. This search only
suggests starts and the shape of a prior; the posterior still decides.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from scipy.special import gammaln
from scipy.stats import differential_entropy

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.learning import LARGEST_TAU
from pymc_alloc.numerics.scales import standardise

#: Centres this many standard deviations apart have a deep valley between them. Cutting a
#: flat cloud in two puts them 3.5 apart.
CLEAR_DISTANCE = 4.5
#: No cut through a normal leaves two pieces more than 2.65 sd apart.
_APART = 3.0
#: A smaller share of some rows may be a mere tail of them, or a sliver.
_LEAST_SHARE = 0.15
#: Splitting goes this far beyond the best number of groups so far.
_PATIENCE = 8
#: Steps that turn a view toward two lumps, and passes that settle a cut.
_PURSUIT_STEPS, _PASSES = 20, 4
#: As many as a default fit has room for.
_MOST_GROUPS = 50


class ClearGroups(NamedTuple):
    """Normal components, of which those that lie close together form one group."""

    counts: Ints
    means: Floats
    #: By component, a matrix that turns a row less the mean into standard normals.
    whiteners: Floats

    def in_units(self, centre: Floats, scale: Floats) -> "ClearGroups":
        """Return the same groups for the rows whose standard scores these describe."""
        return ClearGroups(
            self.counts, centre + scale * self.means, self.whiteners / scale[:, None]
        )

    def squares(self, values: Floats) -> Floats:
        """Return squared Mahalanobis distances, by component and row."""
        pairs = zip(self.means, self.whiteners, strict=True)
        return np.array([(((values - mean) @ root) ** 2).sum(axis=1) for mean, root in pairs])

    def heights(self) -> Floats:
        """Return log(count × density) at each mean, up to a constant."""
        return np.asarray(np.log(self.counts) + np.linalg.slogdet(self.whiteners)[1])

    def likeliest(self, values: Floats, other_logs: Floats | float = 0.0) -> Ints:
        """Return each row's component, given any other columns' log densities by component."""
        logs = self.heights()[:, None] - self.squares(values) / 2 + other_logs
        return np.asarray(logs.argmax(axis=0))

    def assign(self, values: Floats) -> Ints:
        """Return each row's group, numbered from 0 with none empty."""
        gaps = (self.means - self.means[:, None]) @ self.whiteners
        near = np.linalg.norm(gaps, axis=2) < CLEAR_DISTANCE
        groups = connected_components(near, directed=False)[1]
        return np.unique(groups[self.likeliest(values)], return_inverse=True)[1]


def stand_apart(first: Floats, second: Floats, blur: Floats | float = 0.0) -> bool:
    """Say whether two groups of rows are too far apart to be one.

    That is judged by their pooled covariance, with `blur` added.
    """
    rows, columns = len(first) + len(second), first.shape[1]
    if min(len(first), len(second)) < max(_LEAST_SHARE * rows, columns):
        return False
    residuals = np.vstack([first - first.mean(axis=0), second - second.mean(axis=0)])
    gap = first.mean(axis=0) - second.mean(axis=0)
    square = gap @ np.linalg.pinv(residuals.T @ residuals + rows * blur, hermitian=True) @ gap
    unbiased = square * (rows - columns - 3) - columns * rows / (len(first) * len(second))
    return bool(unbiased > _APART**2)


class _Partition:
    """Groups of centred rows, in coordinates where the pooled covariance is the identity."""

    def __init__(self, rows: Floats, labels: Ints) -> None:
        _, self.labels, self.counts = np.unique(labels, return_inverse=True, return_counts=True)
        self.rows, self.k = rows, self.counts.size
        self.means = np.eye(self.k)[self.labels].T @ rows / self.counts[:, None]
        self.residuals = rows - self.means[self.labels]
        variances, axes = np.linalg.eigh(self.residuals.T @ self.residuals / len(rows))
        variances = np.maximum(variances, 1e-14 * variances[-1] + 1e-100)
        self.whitener = axes / np.sqrt(variances)
        self.centres = self.means @ self.whitener

    @cached_property
    def score(self) -> float:
        """Approximate the log evidence against one group, with k ~ Poisson(1).

        The centres may span few directions. Each that they use pays for its orientation and for
        their places along it, and is left out if it does not earn that back.
        """
        rows, columns = self.rows.shape
        weighted = self.centres * np.sqrt(self.counts / rows)[:, None]
        ratios = np.linalg.svd(weighted, compute_uv=False)[: self.k - 1] ** 2
        others = columns - 1 - np.arange(ratios.size)
        gains = (rows - others) / 2 * np.log1p(ratios)
        gains += gammaln((rows - others) / 2) - gammaln(rows / 2)
        gains += gammaln((others + 1) / 2) - gammaln(0.5)
        spreads = np.maximum(ratios, 1 / LARGEST_TAU)
        gains -= (
            np.log1p(np.outer(spreads, self.counts)).sum(axis=1) - np.log1p(spreads * rows)
        ) / 2
        labels = gammaln(self.counts + 1).sum() + gammaln(self.k) - gammaln(rows + self.k)
        return float(np.maximum(gains, 0).sum() + labels)

    def refined(self) -> "_Partition":
        """Move rows to their likeliest group until few move."""
        partition = self
        for _ in range(_PASSES):
            distances = cdist(self.rows @ partition.whitener, partition.centres, "sqeuclidean")
            labels = (distances - 2 * np.log(partition.counts)).argmin(axis=1)
            if np.array_equal(labels, partition.labels):
                break
            partition = _Partition(self.rows, labels)
        return partition

    def _halve(self, members: Ints) -> tuple[float, Ints]:
        """Return the gain of a group's best cut, and the members on one side of it."""
        residuals, size, total = self.residuals[members], members.size, len(self.rows)
        points = residuals @ self.whitener
        # First cuts: by each column, alone and given the others, and by the principal axes.
        views = [residuals, points @ self.whitener.T]
        views += [view @ np.linalg.eigh(view.T @ view)[1][:, -8:] for view in (residuals, points)]
        sides = np.hstack(views) > 0
        for remaining in range(_PASSES, -1, -1):
            counts = sides.sum(axis=0).clip(1, size - 1)
            gaps = points.T @ sides * (size / (counts * (size - counts)))
            lengths = (gaps**2).sum(axis=0)
            if remaining:
                sides = points @ gaps > (0.5 - counts / size) * lengths
        explained = np.minimum(counts * (size - counts) / size * lengths / total, 1 - 1e-15)
        gains = gammaln(counts + 1) + gammaln(size - counts + 1) - gammaln(size + 1)
        gains -= 0.5 * total * np.log1p(-explained)
        # Shaving off a few rows costs little, but leads nowhere: rank by scatter unless it pays.
        best = gains.argmax() if gains.max() > 0 else explained.argmax()
        return max(gains[best], 0.0) + explained[best], members[sides[:, best]]

    def split(self) -> "_Partition":
        """Cut the group that gains most by it."""
        groups = (np.flatnonzero(self.labels == j) for j in np.flatnonzero(self.counts > 1))
        labels = self.labels.copy()
        labels[max(map(self._halve, groups), key=lambda cut: cut[0])[1]] = self.k
        return _Partition(self.rows, labels).refined()

    def merged(self) -> "_Partition":
        """Join the two groups that lose least by it."""
        first, second = self.counts[:, None], self.counts
        scatter = first * second / (first + second) * cdist(self.centres, self.centres) ** 2
        losses = 0.5 * len(self.rows) * np.log1p(scatter / len(self.rows))
        losses += gammaln(first + 1) + gammaln(second + 1) - gammaln(first + second + 1)
        np.fill_diagonal(losses, np.inf)
        kept, joined = np.unravel_index(losses.argmin(), losses.shape)
        return _Partition(self.rows, np.where(self.labels == joined, kept, self.labels)).refined()


def _lumpiest_view(whole: _Partition) -> Floats:
    """Return the projection of the rows that has the least entropy, of many tried."""
    points = whole.rows @ whole.whitener
    axes = np.linalg.eigh(whole.rows.T @ whole.rows)[1]
    # Each column, alone and given the others, and the principal axes.
    directions = np.hstack([points.T @ whole.rows, whole.whitener.T, points.T @ whole.rows @ axes])
    views = []
    for step in range(_PURSUIT_STEPS + 1):
        directions /= np.linalg.norm(directions, axis=0) + 1e-300
        projected = points @ directions
        if step % (_PURSUIT_STEPS // 2) == 0:
            views.append(projected)
        # A damped step of FastICA (Hyvärinen 1999), toward a view with two lumps.
        sides = np.tanh(1.5 * projected)
        directions = points.T @ sides / len(points) - (1 - sides**2).mean(axis=0) * directions
    stacked = np.hstack(views)
    with np.errstate(divide="ignore"):
        entropies = differential_entropy(stacked, window_length=len(points) // 50 + 2)
    return stacked[:, entropies.argmin()]


def _merging_back(partition: _Partition) -> Iterator[_Partition]:
    yield partition
    while partition.k > 1:
        yield (partition := partition.merged())


def _candidates(rows: Floats) -> Iterator[_Partition]:
    """Yield the partitions met on two ways of cutting too far and merging all the way back."""
    best = partition = whole = _Partition(rows, np.zeros(len(rows), np.int64))
    yield whole
    # With few rows to spare, some direction separates any two sets of them.
    most = min(_MOST_GROUPS, (len(rows) - 2 * rows.shape[1]) // 5)
    if most < 2 or not rows.any():
        return
    for size in range(2, most + 1):
        if size > best.k + _PATIENCE:
            break
        yield (partition := partition.split())
        best = max(best, partition, key=lambda candidate: candidate.score)
    yield from _merging_back(partition)

    # Groups in a row look like one long group until all are cut at once.
    view = _lumpiest_view(whole)
    edges = np.histogram_bin_edges(view, most)[1:-1]
    yield from _merging_back(_Partition(rows, np.digitize(view, edges)))


def find_clear_groups(values: Floats) -> ClearGroups:
    """Return the best partition found."""
    rows, centre, scale = standardise(values)
    best = max(_candidates(rows), key=lambda candidate: candidate.score)
    whiteners = np.repeat(best.whitener[None], best.k, axis=0)
    return ClearGroups(best.counts, best.means, whiteners).in_units(centre, scale)
