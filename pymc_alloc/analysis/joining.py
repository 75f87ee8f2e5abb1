"""The order in which a tree's leaves join."""

from typing import NamedTuple

import numpy as np

from pymc_alloc.analysis.components import Components
from pymc_alloc.analysis.groups import Groups
from pymc_alloc.analysis.hills import own_columns
from pymc_alloc.analysis.valleys import squared_distances
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.results.reading import Fit

_DRAWS = 20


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
