"""Each group's columns, side by side."""

from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.analysis.bootstrap import deviations
from pymc_alloc.analysis.grouping import GroupChoice, choose_groups
from pymc_alloc.analysis.groups import Groups
from pymc_alloc.analysis.profile import coefficients, profiled_columns, with_all
from pymc_alloc.analysis.statistics import Column, Statistic, row_weights
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.options import check_probability
from pymc_alloc.plots.canvas import (
    GREY,
    label_axes,
    label_ticks,
    legend_beside,
    panels,
    short_number,
    shortened,
    style,
    unwrap,
)
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit

#: With more groups, dots would crowd, and colours would be hard to tell apart.
_MOST_DOTTED = 6
_MOST_LINES, _LONGEST_LINE = 48, 45
_IN_SDS = "difference from all rows, in standard deviations"


class _Side(NamedTuple):
    """What one axes shows. Its arrays end in an axis over the lines."""

    lines: list[str]
    unit: str
    #: By group, and lastly for all rows.
    figures: Floats
    spreads: Floats
    #: By draw and group; None for a heat map.
    errors: Floats | None


def _that_fit(columns: list[Column]) -> list[Column]:
    """Keep the first column, and each further one that there is room for."""
    kept, lines = list[Column](), 0
    for column in columns:
        own = sum(len(_without_mirror(statistic).entries) for statistic in column.statistics)
        if not kept or lines + own <= _MOST_LINES:
            kept.append(column)
            lines += own
    return kept


def _without_mirror(statistic: Statistic) -> Statistic:
    """Of two labels, the later one's share says all."""
    if len(statistic.entries) != 2:
        return statistic
    return statistic._replace(entries=statistic.entries[1:], values=1 - statistic.values)


def _side(fit: Fit, groups: Groups, named: list[tuple[Column, Statistic]]) -> _Side:
    statistics, weights = [own for _, own in named], with_all(row_weights(fit, groups.shares))
    figures = np.hstack([statistic.figures(weights) for statistic in statistics])
    errors = deviations(fit, groups, statistics) if groups.size <= _MOST_DOTTED else None
    if statistics[0].kind == "shares":
        lines = [f"{column.name} = {entry}" for column, own in named for entry in own.entries]
        spreads = np.sqrt(figures[-1] * (1 - figures[-1])).clip(1e-3)
        return _Side(lines, "probability", figures, spreads, errors)
    entries = [statistic.entries[0].partition(" (")[0] for statistic in statistics]
    spreads, unit = np.array([statistic.spread() for statistic in statistics]), entries[0]
    has_units = any(fit.data.supports[column.position] == "real" for column, _ in named)
    if len(set(entries)) > 1 or (has_units and len(named) > 1):
        unit = _IN_SDS
    lines = [
        f"{column.name}" + f" ({entry})" * (entry != "mean" and unit == _IN_SDS)
        for (column, _), entry in zip(named, entries, strict=True)
    ]
    return _Side(lines, unit, figures, spreads, errors)


def _sides(fit: Fit, groups: Groups, columns: list[Column]) -> list[_Side]:
    """Return the measurements and the answers; or the coefficients of a lone regression."""
    if fit.has_lone_condition and fit.data.coding and not fit.family._keeps:
        names, drawn = coefficients(fit, groups, 0)
        means = np.nanmean(drawn, axis=0)
        sizes = fit.data.case_counts @ groups.shares
        figures = np.vstack([means, np.average(means, axis=0, weights=sizes)])
        errors = drawn - means if groups.size <= _MOST_DOTTED else None
        return [_Side(names, "coefficient", figures, np.nanstd(drawn, axis=(0, 1)), errors)]
    named = [(column, _without_mirror(own)) for column in columns for own in column.statistics]
    kinds = ([pair for pair in named if (pair[1].kind == "shares") == v] for v in (False, True))
    return [_side(fit, groups, own) for own in kinds if own]


def _draw_dots(axis: Any, side: _Side, errors: Floats, names: list[str], tails: Any) -> None:
    centre, scale = (side.figures[-1], side.spreads) if side.unit == _IN_SDS else (0.0, 1.0)
    middles = (side.figures - centre) / scale
    is_known = ~np.isnan(errors).all(axis=0)
    ends = middles[:-1] + np.nanquantile(np.where(is_known, errors, 0.0), tails, axis=0) / scale
    ends, lines = (
        ends.clip(0, 1) if side.unit == "probability" else ends,
        np.arange(len(side.lines)),
    )
    for group, label in enumerate(names):
        places, look = lines + 0.7 * ((group + 0.5) / len(names) - 0.5), style(group)
        axis.hlines(places, *ends[:, group], color=look["color"], lw=1.8)
        axis.plot(middles[group], places, ls="", ms=5, label=label, **look)
    for line in lines[1::2]:
        axis.axhspan(line - 0.5, line + 0.5, color=GREY, alpha=0.1, lw=0)
    if side.unit != "coefficient":
        axis.vlines(middles[-1], lines - 0.5, lines + 0.5, color=GREY, lw=0.8, label="all rows")
    label_axes(axis, side.unit)


def _draw_map(axis: Any, side: _Side, names: list[str], kind: str) -> None:
    """Write the figures in their own units, on colours that say how they differ from all rows'."""
    shades = ((side.figures - side.figures[-1]) / side.spreads).T
    axis.imshow(np.nan_to_num(shades), cmap="RdBu_r", vmin=-2, vmax=2, aspect="auto")
    for (line, group), shade in np.ndenumerate(shades):
        figure = float(side.figures[group, line])
        text = f"{figure:.0%}" if side.unit == "probability" else short_number(figure)
        look = {"color": "white" if abs(shade) > 1.2 else "black", "fontsize": 7}
        axis.text(group, line, "" if np.isnan(figure) else text, ha="center", va="center", **look)
    label_ticks(axis.xaxis, [name.replace(" ", "\n") for name in [*names, "all"]])
    axis.tick_params(labelsize=8)
    axis.grid(False)
    label_axes(axis, f"{kind}; red is above all rows, and blue below")


def plot_profiles(
    idata: InferenceData,
    k: int | None = None,
    *,
    columns: Any = None,
    groups: GroupChoice = "components",
    depth: float | None = None,
    shares: bool = False,
    prob: float = 0.95,
    ax: Any = None,
    name: str | None = None,
) -> Any:
    """Plot the figures of `profile`, the most distinguishing columns first.

    Up to six groups are dots with credible intervals, and several measurements are then shown in
    standard deviations from the figure for all rows. More groups make a heat map. A `Regression`
    shows its coefficients.

    Parameters
    ----------
    idata, k, groups, depth, name
        As in `plot_clusters`, whose groups and colours it shares.
    columns
        The columns to show, in this order. By default as many as fit in 48 lines; the title says
        if any are left out.
    shares
        As in `profile`.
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
    tails = (1 - check_probability("prob", prob)) / 2, (1 + prob) / 2
    found = choose_groups(fit, groups, k, depth)
    every = profiled_columns(fit, found, columns, shares)
    shown = _that_fit(every) if columns is None else every
    sides, names = _sides(fit, found, shown), found.names(fit)
    is_dotted, lines = found.size <= _MOST_DOTTED, [len(side.lines) for side in sides]
    margin = 0.075 * min(max(len(line) for side in sides for line in side.lines), _LONGEST_LINE)
    if is_dotted:
        height = max(1.3 + max(lines) * (0.14 + 0.05 * found.size), 2.4)
        axes = panels(ax, 1, len(sides), (margin + (5.6 if len(sides) == 1 else 4.6), height))
    else:
        size = margin + 1.9 + 0.45 * found.size, 1.0 + 0.22 * sum(lines) / len(sides)
        axes = panels(ax, len(sides), 1, size, height_ratios=lines)
    for axis, side in zip(axes.flat, sides, strict=True):
        if side.errors is None:
            _draw_map(axis, side, names, found.kind)
        else:
            _draw_dots(axis, side, side.errors, names, tails)
        label_ticks(axis.yaxis, [shortened(line, _LONGEST_LINE) for line in side.lines])
        axis.set_ylim(len(side.lines) - 0.5, -0.5)
    if is_dotted:
        legend_beside(axes[0, -1], title=found.kind)
    if len(shown) < len(every):
        axes[0, 0].set_title(f"The {len(shown)} most distinguishing of {len(every)} columns")
    return unwrap(axes)
