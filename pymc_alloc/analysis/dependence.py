"""Pairs of columns that stay dependent within groups: the bivariate residuals."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pymc_alloc.analysis.components import Components, columns_to_draw
from pymc_alloc.analysis.groups import Groups
from pymc_alloc.analysis.statistics import rank_bins
from pymc_alloc.analysis.tree import Tree
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.results.reading import Fit, evenly

MOST_COLUMNS, MOST_ROWS = 40, 5000
_DRAWS, _BINS, _LABELS, _MOST_CUTS = 40, 4, 6, 5
#: A pair is named if the strongest pair of a replicate is as strong in at most so many draws.
_LEVEL = 0.05


def _binning(data: Cases, position: int) -> tuple[Callable[[Floats], Ints], int]:
    """Return a function that cuts values as the observed ones are cut, and its number of bins."""
    values = data.values[~np.isnan(data.values[:, position]), position]
    if data.supports[position] == "category":
        codes, copies = np.unique(values, return_counts=True)
        commonest = codes[np.argsort(-copies, kind="stable")[: min(codes.size, _LABELS) - 1]]
        numbers = np.arange(1, commonest.size + 1)
        return lambda new: (new[:, None] == commonest) @ numbers, commonest.size + 1
    bins = rank_bins(values, _BINS)
    tops = np.array([values[bins == number].max() for number in range(bins.max(initial=0))])
    return lambda new: np.searchsorted(tops, new), tops.size + 1


def _residuals(bins: Ints, sizes: Ints, is_known: np.ndarray, labels: Ints) -> Floats:
    """Return by pair of columns the mean square of their bins' correlations within groups.

    It is scaled to be near 1 if the two are independent.
    """
    column_of, begins = np.arange(sizes.size).repeat(sizes), sizes.cumsum() - sizes
    known = is_known[:, column_of].astype(np.float32)
    cells = ((bins + begins)[:, column_of] == np.arange(column_of.size)) * known
    members = (labels == np.unique(labels)[:, None]).astype(np.float32)
    gaps = (cells - members.T @ (members @ cells / (members @ known).clip(1))) * known
    squares = (gaps.T @ gaps) ** 2 / ((gaps**2).T @ gaps**2 + 1e-3)
    return np.add.reduceat(np.add.reduceat(squares, begins), begins, 1) / np.outer(sizes, sizes)


def _blocks(fit: Fit) -> Ints:
    """Return a number for each column; those that the model lets depend on each other share one."""
    blocks = np.array(fit.data.positions(None))
    for section in fit.sections:
        if section.is_correlated or (
            section.family.multivariate and not section.family.takes_partial_rows()
        ):
            blocks[section.positions] = section.positions[0]
    return blocks


def _shuffled_within(labels: Ints, generator: np.random.Generator) -> Ints:
    places = np.empty(labels.size, np.int64)
    places[labels.argsort(kind="stable")] = np.lexsort([generator.random(labels.size), labels])
    return places


def dependent_pairs(fit: Fit, groups: Groups, positions: list[int]) -> pd.DataFrame:
    """Check the pairs of these columns that the model takes to be independent in a component.

    Each draw labels the cases, and replicates them under those labels. Where components were
    joined, each replicated column is shuffled within the groups, so that dependence which only
    the joined components explain is found too.

    Returns the positions, the ratio of the pair's residual to its replicates', and whether it
    `is_dependent` beyond what any pair would be by chance; the strongest first.
    """
    data, blocks, generator = fit.data, _blocks(fit), np.random.default_rng(0)
    most = max(MOST_ROWS * data.size // len(data.values), 1)
    chosen = (
        data.time_order[0][:most] if data.is_series else evenly(np.sort(data.case_sources), most)
    )
    data = data.cases(chosen).with_inputs(frequencies=None)
    cuts = {p: _binning(data, p) for p in positions if p not in fit.derived}
    own = np.array([p for p, (_, size) in cuts.items() if size > 1][:MOST_COLUMNS], np.int64)
    first, second = np.nonzero(np.triu(blocks[own, None] != blocks[own]))
    table = pd.DataFrame({"first": own[first], "second": own[second]})
    if table.empty:
        return table.assign(ratio=0.0, is_dependent=False)
    sizes, is_known = np.array([cuts[p][1] for p in own]), ~np.isnan(data.values[:, own])
    draws, group_of = groups.thinned(fit, _DRAWS).alignment
    whole, kept = Components(fit, draws), columns_to_draw(fit, own.tolist())
    labels = whole.draw_labels(data, generator)
    margin, blank = whole, data.blanked()
    if fit.ranked:
        margin, blank = Components(fit, draws, kept), blank.take(kept)
    observed, found = np.column_stack([cuts[p][0](data.values[:, p]) for p in own]), []
    for index, rows in enumerate(margin.draw_cells(blank, generator, labels)):
        members = group_of[index, labels[index, data.case_of]]
        new = np.column_stack([cuts[p][0](rows[:, kept.index(p)]) for p in own])
        for column in new.T if groups.kind != "component" else ():
            column[:] = column[_shuffled_within(members, generator)]
        found.append(
            [_residuals(b, sizes, is_known, members)[first, second] for b in (observed, new)]
        )
    seen, replicated = np.array(found).swapaxes(0, 1)
    # Wilson and Hilferty's cube root puts tables of every size on one scale.
    variance = 2 / (9 * (sizes[first] - 1) * (sizes[second] - 1))
    usual = np.cbrt(replicated).mean(axis=0)
    seen_z, replicated_z = ((np.cbrt(v) - usual) / np.sqrt(variance) for v in (seen, replicated))
    beaten = (replicated_z.max(axis=1)[:, None] >= seen_z.mean(axis=0)).mean(axis=0)
    table["ratio"] = seen.mean(axis=0) / (replicated.mean(axis=0) + 1e-9)
    table["is_dependent"] = beaten <= _LEVEL
    return table.iloc[np.argsort(-seen_z.mean(axis=0), kind="stable")]


def absorbed_pairs(fit: Fit, tree: Tree, positions: list[int]) -> tuple[int, pd.DataFrame] | None:
    """Return the fewest joined groups that only a few dependent pairs tell from the components.

    A class that differs in three columns or more makes each pair of them dependent once it is
    joined to another. So joining goes on only while there are fewer pairs than columns in them.
    """
    found = None
    for count in range(tree.leaves.size - 1, 0, -1)[:_MOST_CUTS]:
        table = dependent_pairs(fit, tree.cut(count), positions)
        pairs = table[table["is_dependent"]]
        involved, checked = (np.unique(own[["first", "second"]]).size for own in (pairs, table))
        if involved == checked or 0 < involved <= len(pairs):
            break
        found = (count, pairs) if involved else found
    return found
