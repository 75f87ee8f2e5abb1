"""The table of what each group is like."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_alloc.analysis import markers
from pymc_alloc.analysis.components import Components
from pymc_alloc.analysis.grouping import GroupChoice, choose_groups
from pymc_alloc.analysis.groups import Groups
from pymc_alloc.analysis.statistics import (
    Column,
    Statistic,
    described_columns,
    most_distinguishing_first,
    row_weights,
)
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.options import check_flag
from pymc_alloc.notices import warn
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit


def coefficients(fit: Fit, groups: Groups, position: int) -> tuple[list[str], Floats]:
    """Return the names of a column's coefficients, if any, and their values by draw and group."""
    section = next(section for section in fit.sections if position in section.positions)
    coding = None if section.prefix else fit.data.coding
    names = list(coding.coefficients if coding else _block_coefficients(fit, position))
    if not names or section.family._keeps:  # `summary` lists the parameters of a Distribution.
        return [], np.zeros((1, groups.size, 0))
    groups = groups.thinned(fit)
    components = Components(fit, groups.alignment.draws)
    return names, groups.average(components.weights, components.parameters[f"{section.prefix}coef"])


def _block_coefficients(fit: Fit, position: int) -> list[str]:
    keys = (key for key, own in fit.data.owners.items() if position in own)
    return next((fit.data.codings[key].coefficients for key in keys if key in fit.data.codings), [])


def profiled_columns(fit: Fit, groups: Groups, columns: Any, as_shares: Any) -> list[Column]:
    """Return the columns that a user chose, in that order; or all, most distinguishing first."""
    leading = groups.labels[fit.data.case_counts > 0]
    if hidden := np.setdiff1d(np.arange(groups.size), leading).tolist():
        warn(
            f"The {groups.kind}s {hidden} are no row's likeliest, so no row is labelled "
            "with them. They overlap others, or stand for different rows in different draws, "
            "and their figures may mean little. See pma.plot_tree, and join them with groups=."
        )
    weights, as_shares = row_weights(fit, groups.shares), check_flag("shares", as_shares)
    found = described_columns(fit, fit.data.positions(columns), weights, as_shares=as_shares)
    return most_distinguishing_first(found, weights) if columns is None else found


def with_all(weights: Floats) -> Floats:
    """Return weights by group and row, with one more group that holds all rows."""
    return np.vstack([weights, weights.sum(axis=0)])


class Line(NamedTuple):
    """A line of the table, with figures by group and then for all rows."""

    variable: Any
    statistic: str
    figures: Floats
    is_share: bool = False


def profile_lines(
    fit: Fit, groups: Groups, columns: list[Column], *, with_markers: bool = True
) -> Iterator[Line]:
    """Yield the sizes, any scores that sum up a wide block, and then the columns' figures."""
    sizes = fit.data.case_counts @ groups.shares
    sizes, weights = np.append(sizes, sizes.sum()), with_all(row_weights(fit, groups.shares))
    yield Line("size", "subjects" if fit.data.subjects else "rows", sizes)
    yield Line("size", "share", sizes / sizes[-1], is_share=True)
    if with_markers and fit.ranked:
        of_groups = markers.of_groups(fit, weights[:-1], groups.kind)
        for name, chief, values in *of_groups, *markers.of_directions(fit):
            figures = Statistic("mean", [chief], values).figures(weights)[:, 0]
            yield Line(name, chief, figures.round(4) + 0.0)  # That of all rows is 0, but for noise.
    for column in columns:
        name = "size (column)" if column.name == "size" else column.name
        for statistic in column.statistics:
            for entry, figures in zip(statistic.entries, statistic.figures(weights).T, strict=True):
                yield Line(name, entry, figures, statistic.kind == "shares")
        names, drawn = coefficients(fit, groups, column.position)
        for term, means in zip(names, np.nanmean(drawn, axis=0).T, strict=True):
            yield Line(name, f"coefficient of {term}", np.append(means, np.nan))


def _table(lines: Iterator[Line], groups: Groups) -> pd.DataFrame:
    names, entries, figures, _ = zip(*lines, strict=True)
    # With levels in order of appearance, pandas takes the index as sorted, and selects quietly.
    levels = pd.Index(names, object, tupleize_cols=False), pd.Index(entries, object)
    codes, levels = zip(*(level.factorize() for level in levels), strict=True)
    index = pd.MultiIndex(levels, codes, names=["variable", "statistic"])
    across = pd.Index([*range(groups.size), "all"], name=groups.kind)
    return pd.DataFrame(np.array(figures), index, across)


@keeps_warning_filters
def profile(
    idata: InferenceData,
    k: int | None = None,
    *,
    groups: GroupChoice = "components",
    columns: Any = None,
    shares: bool = False,
    name: str | None = None,
) -> pd.DataFrame:
    """Describe each group in the data's own units, the most distinguishing columns first.

    A row counts in each group by its probability of belonging there. A measurement has a mean, or
    a median if it is skewed, and an angle a mean direction. Labels have shares. Answers that are
    numbers, or an ordered pandas ``Categorical``, have a mean score. Counts with an exposure or
    trials have a rate. The values inside intervals are drawn from the posterior many times. A
    `Regression` adds its coefficients. Missing cells are left out, as are rows with no value at
    all, and any offset is taken off. Under ``rank=``, the first lines name the columns that make
    each group and each direction, and give every group's mean standard score on them.

    Parameters
    ----------
    idata, k, name
        As in `membership`.
    groups
        "components"; "clusters", as `clusters` finds them; or a number of groups to join the
        components into.
    columns
        The names or positions of the columns to describe, in this order; by default, all.
    shares
        Whether to give the share of every answer in place of a mean score. Use it when numbers
        are only codes.

    Returns
    -------
    DataFrame
        By ``variable`` and ``statistic``, after two rows of sizes. It has a column for each group
        and one called "all". A figure is NaN where a group has no value of the variable.

    Examples
    --------
    >>> pma.profile(idata, k=3).loc["size"].round(1).loc["share"].tolist()
    [0.1, 0.9, 0.0, 1.0]
    """
    fit = Fit(idata, name)
    found = choose_groups(fit, groups, k)
    described = profiled_columns(fit, found, columns, shares)
    return _table(profile_lines(fit, found, described, with_markers=columns is None), found)
