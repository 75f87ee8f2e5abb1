"""One tree, in which the components join step by step into ever fewer groups."""

from typing import NamedTuple

import numpy as np

from pymc_alloc.analysis.alignment import Alignment, match_allocations
from pymc_alloc.analysis.components import spread_cases
from pymc_alloc.analysis.groups import Groups, component_groups
from pymc_alloc.analysis.hills import DEPTH, join_enough_draws
from pymc_alloc.analysis.joining import Join, distances, join_leaves
from pymc_alloc.analysis.likeness import likeness, most_alike, probe_shares, summed_by_group
from pymc_alloc.analysis.shares import fitted_shares
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.notices import unwarned
from pymc_alloc.results.reading import Fit

_PROBE_CASES = 2000


class Tree(NamedTuple):
    """The leaves are the components. Those of one cluster join before any two clusters do."""

    #: The probability of each number of clusters, from 1.
    prob: Floats
    #: In the draws with the likeliest number, each component's leaf.
    leaves: Groups
    #: By leaf: its number as a component, or -1 for a cluster that the modal k lacks.
    numbers: Ints
    #: By leaf: its cases, as that component has them.
    sizes: Floats
    joins: list[Join]
    #: By draw, of any number of clusters, and by leaf: whether it has a component of its own,
    #: and the cluster that holds it.
    is_found: np.ndarray
    hills: Ints

    @property
    def clusters(self) -> int:
        """The number of groups where the valleys cut it."""
        return int(self.prob.argmax()) + 1

    def homes(self, count: int) -> Ints:
        """Return each leaf's group among so many, numbered in the order of their first leaves."""
        homes = np.arange(self.leaves.size)
        for first, second in self.joins[: homes.size - count]:
            homes[first + second] = min(first + second)
        return np.asarray(np.unique(homes, return_inverse=True)[1])

    def cut(self, count: int | None = None) -> Groups:
        """Return so many groups, or else the clusters."""
        (draws, labels), _, shares = self.leaves
        if count is not None and count > self.leaves.size:
            raise ValueError(
                f"The fit has {self.leaves.size} components with rows, which cannot be joined "
                f"into {count} groups. Ask for fewer, or sample again with k={count} fixed."
            )
        homes = self.homes(count or self.clusters)
        return Groups(
            Alignment(draws, np.where(labels < 0, -1, homes[labels])),
            "cluster" if count is None else "joined group",
            shares @ np.eye(homes.max() + 1)[homes],
        )


def matched_clusters(joined: Alignment, drawn: Floats) -> tuple[np.ndarray, Ints]:
    """Mark the draws with the likeliest number of clusters, and number those alike in all."""
    counts = joined.labels.max(axis=1) + 1
    count = int(np.bincount(counts).argmax())
    labels = joined.labels[is_usual := counts == count]
    members = np.take_along_axis(labels, drawn.argmax(axis=1)[is_usual], axis=1)
    renamed = match_allocations(members, np.arange(len(members)), count)
    return is_usual, np.where(labels < 0, -1, np.take_along_axis(renamed, labels, axis=1))


def _leaves(clusters: Ints, drawn: Floats, shares: Floats) -> tuple[Ints, Ints, Ints]:
    """Return each drawn component's leaf; and each leaf's number as a component, and its cluster.

    A component goes to a leaf of its own cluster, so that a leaf which wanders between two
    clusters blurs neither. A cluster that has no leaf becomes one.
    """
    homes = (summed_by_group(drawn, clusters) @ shares).argmax(axis=0)
    homes = np.append(homes, np.setdiff1d(np.arange(clusters.max() + 1), homes))
    like = np.pad(likeness(drawn, shares), [(0, 0), (0, 0), (0, homes.size - shares.shape[1])])
    labels = most_alike(np.where(clusters[..., None] == homes, like + 1e-6, 0.0))
    used = np.unique(labels[clusters >= 0])
    return np.where(clusters < 0, -1, np.searchsorted(used, labels)), used, homes[used]


def grow_tree(
    fit: Fit, depth: float = DEPTH, min_size: int | None = None, components: Groups | None = None
) -> Tree:
    """Return the tree over the `component_groups`, which may be at hand."""
    with unwarned():
        components = components or component_groups(fit)
    joined, cases = join_enough_draws(fit, depth, min_size), spread_cases(fit, _PROBE_CASES)
    drawn = probe_shares(fit, joined.draws, cases)
    is_usual, clusters = matched_clusters(joined, drawn)
    labels, numbers, homes = _leaves(clusters, drawn[is_usual], components.shares[cases])
    alignment = Alignment(joined.draws[is_usual], labels)
    leaves = Groups(alignment, "component", fitted_shares(fit, alignment))
    sizes, like = fit.data.case_counts @ leaves.shares, likeness(drawn, leaves.shares[cases])
    is_component = numbers < components.size
    sizes[is_component] = fit.data.case_counts @ components.shares[:, numbers[is_component]]
    leads = np.bincount(leaves.labels, fit.data.case_counts, leaves.size) > 0
    is_occupied = drawn.sum(axis=2) * fit.case_count >= 0.5 * cases.size
    nearest = np.where(is_occupied, like.argmax(axis=2), -1)
    return Tree(
        prob=np.bincount(joined.labels.max(axis=1)) / joined.draws.size,
        leaves=leaves,
        numbers=np.where(is_component, numbers, -1),
        sizes=sizes,
        joins=join_leaves(distances(fit, leaves, cases), sizes, homes, leads),
        is_found=(nearest[..., None] == np.arange(leaves.size)).any(axis=1),
        hills=np.take_along_axis(joined.labels, like.argmax(axis=1), axis=1),
    )
