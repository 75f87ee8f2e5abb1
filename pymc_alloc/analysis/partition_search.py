"""Minimises a partition's expected loss through its contingency table with each draw.

Up to constants, both losses are Σ f(cluster size) - 2 × mean over draws of Σ f(cell).
"""

import numpy as np
from scipy.special import xlogy

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import entry

LOSSES = {"vi": lambda counts: xlogy(counts, counts), "binder": lambda counts: counts**2.0}
MOST_DRAWS = 500
_MOST_PASSES = 30


@entry
def _fill_tables(draws: Ints, labels: Ints, tables: Ints) -> None:
    for row in range(labels.size):
        for draw in range(draws.shape[1]):
            tables[draw, draws[row, draw], labels[row]] += 1


@entry
def _improve(
    draws: Ints, steps: Floats, labels: Ints, sizes: Ints, tables: Ints, costs: Floats
) -> int:
    """Move each row in turn to its best cluster, or a new one; return how many moved."""
    moved, count = 0, draws.shape[1]
    for row in range(labels.size):
        home, used = labels[row], 0
        sizes[home] -= 1
        for cluster in range(sizes.size):
            costs[cluster] = 0.5 * count * steps[sizes[cluster]]
            used = cluster + 1 if sizes[cluster] > 0 or cluster == home else used
        used = min(used + 1, sizes.size)
        for draw in range(count):
            cells = tables[draw, draws[row, draw]]
            cells[home] -= 1
            for cluster in range(used):
                costs[cluster] -= steps[cells[cluster]]
        best = home
        for cluster in range(used):
            best = cluster if costs[cluster] < costs[best] - 1e-9 * count else best
        for draw in range(count):
            tables[draw, draws[row, draw], best] += 1
        sizes[best] += 1
        labels[row] = best
        moved += best != home
    return moved


def _loss(values: Floats, tables: Ints) -> float:
    return float(values[tables[0].sum(axis=0)].sum() - 2 * values[tables].sum() / len(tables))


def _merge_best_pair(values: Floats, labels: Ints, tables: Ints) -> bool:
    """Join the two clusters that gain most by it, if any do."""
    used = np.unique(labels)
    pairs = [[a, b] for a in used for b in used if a < b]
    gains = [
        _loss(values, tables[..., pair]) - _loss(values, tables[..., pair].sum(-1, keepdims=True))
        for pair in pairs
    ]
    if max(gains, default=0) <= 1e-9:
        return False
    kept, joined = pairs[int(np.argmax(gains))]
    labels[labels == joined] = kept
    tables[..., kept] += tables[..., joined]
    tables[..., joined] = 0
    return True


def _descend(draws: Ints, values: Floats, start: Ints) -> tuple[float, Ints]:
    labels, width = start.astype(np.int64), int(draws.max()) + 1
    tables = np.zeros((draws.shape[1], width, 2 * width + 16), np.uint32)
    _fill_tables(draws, labels, tables)
    steps, costs = np.diff(values), np.zeros(tables.shape[2])
    # On many rows, those on the borders can trade places for long with little gain.
    settled = labels.size // 200 if labels.size > 5000 else 0
    for _ in range(_MOST_PASSES):
        moved = _improve(draws, steps, labels, tables[0].sum(axis=0, dtype=np.int64), tables, costs)
        if moved <= settled and not _merge_best_pair(values, labels, tables):
            break
    return _loss(values, tables), labels


def _without_strays(draws: Ints, labels: Ints) -> Ints:
    """Dissolve the clusters that in most draws are no component's largest share.

    Either loss would sooner leave a doubtful row alone than guess, but that is no group.
    """
    while True:
        count, every = labels.max() + 1, np.arange(draws.shape[1])
        tables = np.zeros((every.size, draws.max() + 1, count), np.uint32)
        _fill_tables(draws, labels, tables)
        owns = (tables.argmax(axis=2)[..., None] == np.arange(count)) & (tables > 0)
        support = owns.any(axis=1).mean(axis=0)
        if count == 1 or support.min() >= 0.5:
            return labels
        strays = labels == support.argmin()
        votes = owns[every, draws[strays]].sum(axis=1)
        votes[:, support.argmin()] = -1
        labels[strays] = votes.argmax(axis=1)
        labels = np.unique(labels, return_inverse=True)[1]


def search_partition(used: Ints, loss: str) -> Ints:
    """Return the best clustering found, from draws of each common number of groups."""
    groups = np.array([np.count_nonzero(np.bincount(labels)) for labels in used])
    common = [size for size in np.unique(groups) if np.mean(groups == size) >= 0.05] or [groups[0]]
    # Small data can afford several starts of each size.
    tries = int(np.clip(5000 // used.shape[1], 1, 8))
    starts = [used[i] for size in common for i in np.flatnonzero(groups == size)[::-3][:tries]]

    values, by_row = LOSSES[loss](np.arange(used.shape[1] + 2)), np.ascontiguousarray(used.T)
    found = (_descend(by_row, values, start) for start in [*starts, np.zeros_like(used[0])])
    best = np.unique(min(found, key=lambda result: result[0])[1], return_inverse=True)[1]
    labels = _without_strays(by_row, best)
    # Stored labels are ranks by location.
    ranks = np.bincount(labels, by_row.mean(axis=1)) / np.bincount(labels)
    return np.asarray(ranks.argsort().argsort()[labels])
