"""Each group's columns, side by side."""

from typing import Any

import numpy as np

from pymc_alloc.analysis.components import Components
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.options import check_probability
from pymc_alloc.plots.canvas import (
    GREY,
    column_label,
    label_ticks,
    legend_beside,
    panels,
    style,
    unwrap,
)
from pymc_alloc.plots.grouping import group_means, grouping
from pymc_alloc.plots.shown import shown_cases
from pymc_alloc.priors.working_sample import standardise
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit

_ANSWERS = {"binary", "category"}


def _bootstrap_means(components: Components, positions: list[int]) -> Floats:
    """With no formula for the mean, its posterior is a Bayesian bootstrap of the members."""
    data, generator, means = components.data.written_out(), np.random.default_rng(0), []
    own = data.take(positions)
    cells, seen = own.rough[..., None], ~own.missing[..., None]
    cells = cells == np.arange(len(own.categories)) if own.categories else cells
    seen, cells = (v.reshape(len(v), -1) for v in (seen * np.ones(cells.shape), cells * seen))
    for part in components.parts(len(cells)):
        weights = components.shares(data, part) + 1e-300
        weights = (weights * generator.exponential(size=weights.shape))[..., data.case_of]
        means.append(weights @ cells / (weights @ seen))
    return np.concatenate(means)


def _component_means(components: Components) -> dict[int, Floats]:
    """Return by column its means by draw, component and category."""
    means: dict[int, Floats] = {}
    for prefix, family, positions, _ in components.sections:
        # Beside other columns, a rate or a coefficient would be on another scale than the data.
        is_conditioned = prefix and any(map(components.data.condition_places, positions))
        is_transformed = components.data.power and components.data.power.take(positions)
        if family.is_built_in() and family.shown_mean and not (is_conditioned or is_transformed):
            values = components.parameters[prefix + family.shown_mean]
        else:
            values = _bootstrap_means(components, positions)
        values = values.reshape(*components.weights.shape, len(positions), -1)
        means |= zip(positions, np.moveaxis(values, 2, 0), strict=True)
    return means


def _cells(fit: Fit, positions: list[int]) -> dict[tuple[int, int], str]:
    """Return a label for each column, or for each of its categories."""
    if fit.has_lone_condition and fit.data.coding:
        return {(0, place): name for place, name in enumerate(fit.data.coding.coefficients)}
    cells: dict[tuple[int, int], str] = {}
    for position in positions:
        name, levels = column_label(fit, position), fit.data.levels[position]
        if fit.data.supports[position] == "category" and levels:
            cells |= {(position, c): f"{name} = {levels[c]}" for c in fit.data.own_codes(position)}
        else:
            cells[position, 0] = f"{name} = {levels[1]}" if levels else name
    return cells


def _rescale(axis: Any, fit: Fit, positions: list[int], means: Floats) -> Floats:
    """Label the axis, and put the means of several measurements on one scale."""
    supports = {fit.data.supports[position] for position in positions}
    axis.set_xlabel("probability" if supports <= _ANSWERS else "mean")
    if fit.data.condition and not fit.sections[0].prefix:
        axis.set_xlabel("coefficient" if fit.data.coding else fit.family.parameters[0])
    if "real" not in supports or len(positions) == 1:
        return means
    _, centre, scale = standardise(shown_cases(fit).values[:, positions])
    axis.axvline(0, color=GREY, lw=0.8)
    axis.set_xlabel("mean, in standard deviations from the overall mean")
    return (means - centre) / scale


def _draw_profiles(axis: Any, quantiles: Floats, cells: list[str], groups: list[str]) -> None:
    for group, label in enumerate(groups):
        (lower, middle, upper), look = quantiles[:, group], style(group)
        places = np.arange(len(cells)) + 0.6 * ((group + 0.5) / len(groups) - 0.5)
        axis.plot(middle, places, color=look["color"], lw=0.8, alpha=0.3)
        axis.hlines(places, lower, upper, color=look["color"], lw=1.8)
        axis.plot(middle, places, ls="", ms=5, label=label, **look)
    label_ticks(axis.yaxis, cells)
    axis.set_ylim(len(cells) - 0.5, -0.5)


def plot_profiles(
    idata: InferenceData,
    k: int | None = None,
    *,
    columns: Any = None,
    depth: float | None = None,
    prob: float = 0.95,
    ax: Any = None,
    name: str | None = None,
) -> Any:
    """Plot each group's means, or its probability of each answer, with credible intervals.

    Several continuous columns are shown in standard deviations from the overall mean. A
    `Regression` shows its coefficients.

    Parameters
    ----------
    idata, k, columns, depth, name
        As in `plot_clusters`, whose groups and colours it shares.
    prob
        The probability inside the intervals.
    ax
        The axes to draw on; two if there are both measurements and answers.

    Examples
    --------
    >>> pma.plot_profiles(idata).get_xlabel()
    'mean'
    """
    fit = Fit(idata, name)
    tails = (1 - check_probability("prob", prob)) / 2, 0.5, (1 + prob) / 2
    chosen, groups = fit.data.positions(columns), grouping(fit, k, depth)
    count, components = groups.alignment.groups, Components(fit, groups.alignment.draws)
    by_column = _component_means(components)

    kinds = ([p for p in chosen if (fit.data.supports[p] in _ANSWERS) == v] for v in (False, True))
    sides = [(positions, _cells(fit, positions)) for positions in kinds if positions]
    height = 1.3 + max(len(cells) for _, cells in sides) * min(0.16 + 0.06 * count, 0.6)
    axes = panels(ax, 1, len(sides), (6.6 if len(sides) == 1 else 5.6, height))
    for axis, (positions, cells) in zip(axes.flat, sides, strict=True):
        means = np.stack([by_column[position][..., code] for position, code in cells], axis=-1)
        means = group_means(groups, components.weights, means)
        quantiles = np.quantile(_rescale(axis, fit, positions, means), tails, axis=0)
        _draw_profiles(axis, quantiles, list(cells.values()), groups.names)
    legend_beside(axes[0, -1], title=groups.kind)
    return unwrap(axes)
