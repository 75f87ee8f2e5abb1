"""The groups that `plot_clusters` and `plot_profiles` show, so that their colours agree."""

from typing import NamedTuple

import numpy as np

from pymc_alloc.analysis.alignment import Alignment, align
from pymc_alloc.analysis.clusters import DEPTH, find_clusters
from pymc_alloc.analysis.components import row_shares
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.options import check_probability
from pymc_alloc.results.reading import Fit, evenly

_MOST_DRAWS = 400


class Grouping(NamedTuple):
    """Some draws with each component's group, and what such a group is called."""

    alignment: Alignment
    kind: str
    #: The legend's entry for each.
    names: list[str]


def grouping(fit: Fit, k: int | None, depth: float | None) -> Grouping:
    """Return the clusters of a continuous family; or the components, if k is given."""
    if k is not None and depth is not None:
        raise ValueError("k shows components, and depth joins them into clusters. Give only one.")
    if depth is not None or (
        k is None and fit.family.support == "real" and not fit.data.shares_labels
    ):
        depth = DEPTH if depth is None else check_probability("depth", depth)
        (draws, labels), kind = find_clusters(fit, depth).alignment, "cluster"
    else:
        (draws, labels), kind = align(fit, k), "component"
    kept = evenly(np.arange(draws.size), _MOST_DRAWS)
    draws, labels = draws[kept], labels[kept, : fit.k[draws[kept]].max()]
    weights = row_shares(fit, draws)
    shares = np.bincount(labels[labels >= 0], weights[labels >= 0]) / draws.size
    names = [f"{group} ({share:.0%})" for group, share in enumerate(shares)]
    return Grouping(Alignment(draws, labels), kind, names)


def group_means(groups: Grouping, weights: Floats, values: Floats) -> Floats:
    """Average values by draw, component and entry over each group, by the weights."""
    labels, count = groups.alignment.labels, groups.alignment.groups
    weights = weights[:, None] * (labels[:, None] == np.arange(count)[:, None])
    return np.asarray(weights @ np.nan_to_num(values) / weights.sum(axis=2, keepdims=True))
