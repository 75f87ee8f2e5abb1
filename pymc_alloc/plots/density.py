"""The data beside the predictive density."""

from typing import Any

import numpy as np

from pymc_alloc.analysis.components import Components, spread_cases
from pymc_alloc.analysis.density import density_and_band, mean_density
from pymc_alloc.analysis.groups import component_groups
from pymc_alloc.analysis.shown import Shown, shown_cases
from pymc_alloc.analysis.statistics import telling_columns
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.options import check_probability
from pymc_alloc.plots.canvas import (
    GREY,
    bin_edges,
    colour,
    column_label,
    label_axes,
    label_ticks,
    panels,
    span,
    unwrap,
)
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit, evenly

#: The probabilities inside the contours, as in the paper's Figure 6.
_CONTOURS = (0.95, 0.75, 0.25)
_MOST_OF_WIDE = 4
_MOST_BARS, _MOST_CONDITIONS = 200, 200


def _band(components: Components, grid: Floats, prob: float) -> Floats:
    """Return `density_and_band`, averaged over the fitted conditions if there are any."""
    data = components.data
    if not (conditions := data.conditions).shape[1]:
        return density_and_band(components, grid[:, None], prob)
    typical = conditions[spread_cases(components.fit, _MOST_CONDITIONS)]
    fewer = Components(components.fit, evenly(components.draws, 200), components.columns)
    points = (np.column_stack([grid, np.tile(own, (grid.size, 1))]) for own in typical)
    densities = sum(np.exp(fewer.log_density(own)) for own in points) / len(typical)
    return np.vstack(
        [
            np.mean(densities, axis=0),
            np.quantile(densities, [(1 - prob) / 2, (1 + prob) / 2], axis=0),
        ]
    )


def _draw_curve(axis: Any, components: Components, values: Floats, prob: float) -> None:
    grid, total, (section,) = span(values, 400), values.size, components.sections
    if section.family.beside_heap():  # It has a probability, and so no place on this scale.
        heap = section.own(components.hyper)["at"].flat[0]
        grid, values = grid[grid != heap], values[values != heap]
        axis.set_title(f"and {1 - values.size / total:.0%} at {heap:g}", fontsize="medium")
    if components.data.supports[0] == "count":
        grid = np.unique(grid.clip(0).round())
    density, lower, upper = _band(components, grid, prob)
    edges = bin_edges(values)
    heights = np.full(values.size, 1 / (total * (edges[1] - edges[0])))
    axis.hist(values, edges, weights=heights, histtype="step", color=GREY, lw=0.8, label="data")
    axis.fill_between(
        grid, lower, upper, color=colour(), alpha=0.25, lw=0, label=f"{prob:.0%} band", zorder=0
    )
    axis.plot(grid, density, color=colour(), label="predictive")
    axis.set_ylabel("density")


def _draw_bars(axis: Any, components: Components, values: Floats, prob: float) -> None:
    column, support = components.data, components.data.supports[0]
    shares = (
        np.bincount(values.astype(np.int64), minlength=max(2, len(column.categories))) / values.size
    )
    codes = np.array(column.own_codes(0) if support == "category" else range(shares.size))
    density, lower, upper = _band(components, codes.astype(float), prob)
    places = np.arange(codes.size)
    axis.bar(places, shares[codes], color=GREY, alpha=0.35, label="data")
    axis.vlines(places, lower, upper, color=colour(), lw=1, label=f"{prob:.0%} band")
    axis.plot(places, density, "o", color=colour(), ms=3.5, label="predictive")
    if support != "count":
        label_ticks(axis.xaxis, column.labelled(0, codes))
    axis.set_ylabel("probability")


def _draw_contours(axis: Any, components: Components, rows: Floats) -> None:
    axis.plot(*evenly(rows, 3000).T, ".", color=GREY, ms=3)
    if not np.ptp(rows, axis=0).all():  # A constant column has all its probability on a line.
        return
    across, up = np.meshgrid(*(span(column, 60) for column in rows.T))
    density = mean_density(components, np.column_stack([across.ravel(), up.ravel()]))
    ordered = np.sort(density)[::-1]
    levels = np.unique(ordered[np.searchsorted(ordered.cumsum() / ordered.sum(), _CONTOURS)])
    axis.contour(
        across, up, density.reshape(across.shape), levels, colors=[colour()], linewidths=0.8
    )


def _draw_margin(
    axis: Any, fit: Fit, draws: np.ndarray, shown: Shown, position: int, prob: float
) -> None:
    components, values = Components(fit, evenly(draws, 1000), [position]), shown.known(position)
    support = fit.data.supports[position]
    if support == "real" or (support == "count" and values.max() > _MOST_BARS):
        _draw_curve(axis, components, values, prob)
    else:
        _draw_bars(axis, components, values, prob)
    label_axes(axis, column_label(fit, position))


def _draw_pairs(axes: Any, fit: Fit, draws: np.ndarray, positions: list[int], prob: float) -> None:
    shown = shown_cases(fit)
    for (row, column), axis in np.ndenumerate(axes):
        if row < column:
            axis.set_axis_off()
        elif row == column:
            _draw_margin(axis, fit, draws, shown, positions[row], prob)
        else:
            pair = [positions[column], positions[row]]
            _draw_contours(axis, Components(fit, evenly(draws, 200), pair), shown.values[:, pair])
            label_axes(axis, *(column_label(fit, position) for position in pair))
    axes[0, -1].legend(*axes[0, 0].get_legend_handles_labels(), frameon=False, loc="center")


def plot_density(
    idata: InferenceData,
    k: int | None = None,
    *,
    columns: Any = None,
    prob: float = 0.95,
    ax: Any = None,
    name: str | None = None,
) -> Any:
    """Plot the data with the predictive density and its credible band.

    Several continuous columns give a pairs plot, whose contours hold 25%, 75% and 95% of
    the probability in view. Discrete columns give bars, and a mixed choice each column alone.
    Intervals are shown at one posterior draw of their values. Covariates, exposures and trials
    are averaged over.

    Parameters
    ----------
    idata, k, prob, name
        As in `predictive_density`.
    columns
        The names or positions of the columns to show. By default all, or under ``rank=`` the four
        most distinguishing.
    ax
        One axes per discrete column, or a square array for a pairs plot.

    Examples
    --------
    >>> pma.plot_density(idata).get_xlabel()
    'velocity'
    """
    fit = Fit(idata, name)
    check_probability("prob", prob)
    draws, positions = fit.draws_at(k), fit.data.positions(columns)
    if fit.ranked and columns is None:
        positions = telling_columns(fit, component_groups(fit, k).shares)[:_MOST_OF_WIDE]
    count = len(positions)
    chosen = fit.data.take(positions)
    if count > 1 and set(chosen.supports) == {"real"} and not chosen.condition_keys:
        axes = panels(ax, count, count, (2.6, 2.4))
        _draw_pairs(axes, fit, draws, positions, prob)
        return axes

    across = count if ax is not None else min(count, 4)
    axes = panels(ax, -(-count // across), across, (6.4, 3.8) if count == 1 else (2.6, 2.4))
    shown = shown_cases(fit)
    for axis, position in zip(axes.flat, positions, strict=False):
        _draw_margin(axis, fit, draws, shown, position, prob)
    for unused in axes.flat[count:]:
        unused.set_visible(False)
    above = {"loc": "lower left", "bbox_to_anchor": (0, 1)} if count > 1 else {}
    axes[0, 0].legend(frameon=False, fontsize="small", **above)
    return unwrap(axes)
