"""One tree, in which the components join step by step into ever fewer groups."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from pymc_alloc.analysis.alignment import Alignment, match_allocations
from pymc_alloc.analysis.components import Components, spread_cases
from pymc_alloc.analysis.groups import Groups, component_groups
from pymc_alloc.analysis.hills import DEPTH, join_enough_draws, own_columns
from pymc_alloc.analysis.shares import fitted_shares
from pymc_alloc.analysis.valleys import squared_distances
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.notices import unwarned
from pymc_alloc.results.reading import Fit

_PROBE_CASES = 2000
_DRAWS = 20


def probe_shares(fit: Fit, draws: Ints, cases: Ints) -> Floats:
    """Return some cases' probabilities by draw, component and case."""
    components = Components(fit, draws, own_columns(fit))
    points = components.data.cases(cases)
    parts = components.parts(len(points.values))
    return np.concatenate([components.shares(points, part).astype(np.float32) for part in parts])


def likeness(drawn: Floats, shares: Floats) -> Floats:
    """Return Bhattacharyya's coefficient by draw, component and group, from `probe_shares`."""
    overlap = np.sqrt(drawn) @ np.sqrt(shares, dtype=np.float32)
    return np.asarray(overlap / np.sqrt(drawn.sum(2)[..., None] * shares.sum(0) + TINY))


def most_alike(like: Floats) -> Ints:
    """Return each component's group: one to one as far as that goes, and then the closest."""
    labels = like.argmax(axis=2)
    for own, scores in zip(labels, like, strict=True):
        components, groups = linear_sum_assignment(scores, maximize=True)
        is_allowed = scores[components, groups] > 0
        own[components[is_allowed]] = groups[is_allowed]
    return np.asarray(labels)


class Join(NamedTuple):
    """The leaves of two groups that become one."""

    first: list[int]
    second: list[int]


def distances(fit: Fit, leaves: Groups, cases: Ints) -> Floats:
    """Return log(1 + Bhattacharyya's distance) by pair of leaves, averaged over draws.

    The log keeps a few rows that lie very far out from counting for more than a large group.
    """
    draws, labels = leaves.thinned(fit, _DRAWS).alignment
    components, total = Components(fit, draws, own_columns(fit)), np.zeros((leaves.size,) * 2)
    points = components.data.cases(cases)
    for index, own in enumerate(labels):
        shares = components.shares(points, slice(index, index + 1))[0]
        total += np.log1p(squared_distances((own == np.c_[: leaves.size]) @ shares) / 8)
    return total / draws.size


def join_leaves(apart: Floats, sizes: Floats, clusters: Ints, leads: np.ndarray) -> list[Join]:
    """Join the two groups whose mean distance, by Ward's weight on their sizes, is least.

    Joins within `clusters` come first. Of those, and then of the others, the first take in the
    leaves that are no case's likeliest, which are False in `leads`.
    """
    members, joins = [[leaf] for leaf in range(sizes.size)], []
    while len(members) > 1:
        within = np.array([np.isin(np.arange(sizes.size), own) for own in members])
        weights, (first, second) = within * sizes, np.triu_indices(len(members), 1)
        totals, homes = weights.sum(axis=1), clusters[within.argmax(axis=1)]
        costs = (weights @ apart @ weights.T)[first, second] / (totals[first] + totals[second])
        is_real = within @ leads
        keys = costs, is_real[first] & is_real[second], homes[first] != homes[second]
        best = np.lexsort(keys)[0]
        joins.append(Join(members[first[best]], members.pop(second[best])))
        members[first[best]] = joins[-1].first + joins[-1].second
    return joins


class Tree(NamedTuple):
    """The leaves are the components. Those of one cluster join before any two clusters do."""

    fit: Fit
    #: The probability of each number of clusters, from 1.
    prob: Floats
    #: The draws with the likeliest number, each cut at its own valleys. A leaf that goes now with
    #: one cluster and now with another keeps that doubt here, though the tree must choose.
    valleys: Alignment
    leaves: Groups
    joins: list[Join]
    #: By draw, of any k, and by leaf: whether it has a component of its own, and the cluster that
    #: holds it.
    is_found: np.ndarray
    hills: Ints

    @property
    def clusters(self) -> int:
        """The number of groups where the valleys cut it."""
        return self.valleys.groups

    def homes(self, count: int) -> Ints:
        """Return each leaf's group among so many, numbered in the order of their first leaves."""
        homes = np.arange(self.leaves.size)
        for first, second in self.joins[: homes.size - count]:
            homes[first + second] = min(first + second)
        return np.asarray(np.unique(homes, return_inverse=True)[1])

    def cut(self, count: int | None = None) -> Groups:
        """Return so many groups, or else the clusters."""
        if count is None:
            return Groups(self.valleys, "cluster", fitted_shares(self.fit, self.valleys))
        if count > self.leaves.size:
            raise ValueError(
                f"The fit has {self.leaves.size} components with rows, which cannot be joined "
                f"into {count} groups. Ask for fewer, or sample again with k={count} fixed."
            )
        ((draws, labels), _, shares), homes = self.leaves, self.homes(count)
        alignment = Alignment(draws, np.where(labels < 0, -1, homes[labels]))
        return Groups(alignment, "joined group", shares @ np.eye(count)[homes])


def matched_clusters(joined: Alignment, drawn: Floats) -> tuple[Alignment, Floats]:
    """Number the clusters alike in the draws that have the likeliest number of them.

    Also returns the `probe_shares` by case and cluster, averaged over those draws.
    """
    counts = joined.labels.max(axis=1) + 1
    is_usual = counts == (count := int(np.bincount(counts).argmax()))
    labels, drawn = joined.labels[is_usual], drawn[is_usual]
    members = np.take_along_axis(labels, drawn.argmax(axis=1), axis=1)
    renamed = match_allocations(members, np.arange(len(members)), count)
    labels = np.where(labels < 0, -1, np.take_along_axis(renamed, labels, axis=1))
    in_cluster = (labels[:, None] == np.c_[:count]).astype(np.float32)
    return Alignment(joined.draws[is_usual], labels), (in_cluster @ drawn).mean(axis=0).T


def _clusters_of(leaves: Floats, clusters: Floats) -> Ints:
    """Return the cluster that has most of the cases whose likeliest a leaf is, or might be."""
    own = (leaves == leaves.max(axis=1, keepdims=True)) + 1e-3 * leaves
    return np.asarray((own.T @ clusters).argmax(axis=1))


def grow_tree(
    fit: Fit, depth: float = DEPTH, min_size: int | None = None, leaves: Groups | None = None
) -> Tree:
    """Return the tree over the `component_groups`, which may be at hand."""
    with unwarned():
        leaves = leaves or component_groups(fit)
    joined, cases = join_enough_draws(fit, depth, min_size), spread_cases(fit, _PROBE_CASES)
    drawn, counts = probe_shares(fit, joined.draws, cases), fit.data.case_counts
    (draws, labels), shares = matched_clusters(joined, drawn)
    homes = _clusters_of(leaves.shares[cases], shares)
    # Like joined groups, the clusters are numbered in the order of their first leaves.
    numbers = np.argsort(list(dict.fromkeys([*homes, *range(shares.shape[1])])))
    leads = np.bincount(leaves.labels, counts, leaves.size) > 0
    like = likeness(drawn, leaves.shares[cases])
    is_occupied = drawn.sum(axis=2) * fit.case_count >= 0.5 * cases.size
    nearest = np.where(is_occupied, like.argmax(axis=2), -1)
    return Tree(
        fit=fit,
        prob=np.bincount(joined.labels.max(axis=1)) / joined.draws.size,
        valleys=Alignment(draws, np.where(labels < 0, -1, numbers[labels])),
        leaves=leaves,
        joins=join_leaves(distances(fit, leaves, cases), counts @ leaves.shares, homes, leads),
        is_found=(nearest[..., None] == np.arange(leaves.size)).any(axis=1),
        hills=np.take_along_axis(joined.labels, like.argmax(axis=1), axis=1),
    )
