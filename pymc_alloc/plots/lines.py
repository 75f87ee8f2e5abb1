"""The rows against what they are conditioned on, with each group's line through them."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from scipy.interpolate import pchip_interpolate

from pymc_alloc.analysis.components import Components
from pymc_alloc.analysis.groups import Groups
from pymc_alloc.analysis.shown import shown_cases
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.plots.canvas import (
    SURE,
    colour,
    column_label,
    label_axes,
    panels,
    scatter_by_group,
    span,
)
from pymc_alloc.results.reading import Fit

_MOST_ROWS, _BAND = 5000, (0.025, 0.5, 0.975)
_MOST_TURNS = 5
_SIMULATED_DRAWS, _SIMULATED_POINTS, _REPLICATES = 50, 20, 20


def _draw_lines(axis: Any, across: Floats, heights: Floats, shares: Floats) -> None:
    """Draw medians and bands, from heights by draw, group and point; small groups' are faint."""
    sizes, bands = shares.sum(axis=0), np.nanquantile(heights, _BAND, axis=0).swapaxes(0, 1)
    strengths = np.clip(2 * sizes / sizes.max(), 0.15, 1.0)
    for group, ((lower, middle, upper), strength) in enumerate(zip(bands, strengths, strict=True)):
        axis.plot(across, middle, color=colour(group), lw=2 * strength, zorder=3)
        axis.fill_between(across, lower, upper, color=colour(group), alpha=0.2 * strength, lw=0)


def _draw_paths(axis: Any, points: Floats, shares: Floats, subjects: Ints) -> None:
    """Join each subject's points in its likeliest group's colour; those in doubt are dotted."""
    order = np.lexsort([points[:, 0], subjects])
    firsts = np.unique(subjects[order], return_index=True)[1]
    paths, own = np.split(points[order], firsts[1:]), shares[order[firsts]]
    colours, faint = (
        list(map(colour, own.argmax(axis=1))),
        np.clip(4 / len(paths) ** 0.5, 0.15, 0.7),
    )
    dashes = ["-" if sure else ":" for sure in own.max(axis=1) >= SURE]
    axis.add_collection(
        LineCollection(paths, colors=colours, linestyles=dashes, lw=0.8, alpha=faint)
    )
    if lone := [index for index, path in enumerate(paths) if np.ptp(path[:, 0]) == 0]:
        dots = np.array([paths[index][0] for index in lone])
        axis.scatter(*dots.T, 6, [colours[index] for index in lone], lw=0, alpha=faint)


def _is_curve(across: Floats, heights: Floats) -> bool:
    """Say whether heights are a function of ascending values that turns only a few times."""
    steps = np.diff(heights)
    moved = np.abs(steps) > 1e-6 * np.ptp(heights)
    if not moved.any() or (np.diff(across)[moved] == 0).any():
        return False
    # Rows in any order would travel farther than this.
    is_beyond_chance = np.abs(steps).sum() < 0.75 * np.abs(heights - heights.mean()).sum()
    return bool(is_beyond_chance and np.count_nonzero(np.diff(steps[moved] > 0)) <= _MOST_TURNS)


def along(design: Floats, position: int, points: int = 100) -> tuple[Floats, np.ndarray]:
    """Return rows along one covariate, and mark those that move with it, such as its square.

    The others stay at their means.
    """
    design = design[design[:, position].argsort()]
    values, firsts = np.unique(design[:, position], return_index=True)
    moves = np.array([_is_curve(design[:, position], column) for column in design.T])
    grid = np.linspace(values[0], values[-1], points)
    path = np.tile(design.mean(axis=0), (points, 1))
    if moves.any():
        path[:, moves] = pchip_interpolate(values, design[firsts][:, moves], grid)
    path[:, position], moves[position] = grid, True
    return path, moves


def _covariates_shown(design: Floats, names: list[str], columns: Any) -> list[int]:
    if columns is not None:
        wanted: list[Any] = [columns] if isinstance(columns, str | int) else list(columns)
        if unknown := [name for name in wanted if name not in [*names, *range(len(names))]]:
            raise ValueError(f"There is no covariate {unknown[0]!r}; use {names}.")
        return [names.index(name) if name in names else name for name in wanted]
    shown, done = [], np.ptp(design, axis=0) == 0
    for position in range(design.shape[1]):
        if not done[position]:
            shown.append(position)
            done |= along(design, position)[1]
    return shown or [0]


def _panels_for(ax: Any, count: int) -> Any:
    across = count if ax is not None else min(count, 3)
    axes = panels(ax, -(-count // across), across, (6.6, 4.6) if across == 1 else (3.8, 3.0))
    for unused in axes.flat[count:]:
        unused.set_visible(False)
    return axes


def _draw_regression(
    ax: Any, fit: Fit, groups: Groups, shares: Floats, names: list[str], columns: Any
) -> Any:
    components, design = Components(fit, groups.alignment.draws), fit.data.written_out().conditions
    positions, shown = _covariates_shown(design, names, columns), shown_cases(fit, _MOST_ROWS)
    coef = groups.average(components.weights, components.parameters["coef"])
    shares, own = shares[shown.rows], fit.data.conditions[shown.rows]
    axes = _panels_for(ax, len(positions))
    for axis, position in zip(axes.flat, positions, strict=False):
        path, moves = along(design, position)
        others = np.where(moves, 0.0, own - design.mean(axis=0))
        adjusted = shown.values[:, 0] - (others * (shares @ np.nanmean(coef, axis=0))).sum(axis=1)
        points = np.column_stack([own[:, position], adjusted])
        if fit.data.subjects:
            known = ~shown.missing[:, 0]
            _draw_paths(axis, points[known], shares[known], fit.data.case_of[shown.rows][known])
        else:
            scatter_by_group(axis, points, shares)
        _draw_lines(axis, path[:, position], coef @ path.T, shares)
        if fit.data.subjects:  # A group's curve goes far astray where it has no subjects.
            axis.set_ylim(span(adjusted, 2))
        held = ",\nother covariates at their means" * bool(np.ptp(others, axis=0).any())
        label_axes(axis, names[position], column_label(fit, 0) + held)
    return axes


def _simulated_means(components: Components, groups: Groups, conditions: Floats) -> Floats:
    """Return mean responses by draw, group and row of conditions."""
    generator, (draws, width) = np.random.default_rng(0), components.weights.shape
    labels = np.minimum(np.arange(width), components.k[:, None] - 1)
    repeats = len(conditions) * _REPLICATES
    every = np.tile(conditions.repeat(_REPLICATES, axis=0), (width, 1))
    rows = components.draw_rows(labels.repeat(repeats, axis=1), every, generator)
    means = rows.reshape(draws, width, len(conditions), _REPLICATES).mean(axis=-1)
    return groups.average(components.weights, means)


def _draw_distribution(ax: Any, fit: Fit, groups: Groups, shares: Floats, columns: Any) -> Any:
    """A `Distribution` states no mean, so a group's curve is that of its predictive draws."""
    data, groups = fit.data, groups.thinned(fit, _SIMULATED_DRAWS)
    sizes_at = data.condition_places(0)[len(data.coding.coefficients if data.coding else ()) :]
    names = [
        *(data.coding.coefficients if data.coding else ()),
        *fit.family._needs[bool(data.coding) :],
    ]
    places, shown = data.condition_places(0), shown_cases(fit, _MOST_ROWS)
    design = data.written_out().conditions[:, places]
    positions = _covariates_shown(design[:, : len(places) - len(sizes_at) or None], names, columns)
    components, shares = Components(fit, groups.alignment.draws), shares[shown.rows]
    own, axes = data.conditions[shown.rows], _panels_for(ax, len(positions))
    for axis, position in zip(axes.flat, positions, strict=False):
        grid = along(design, position, _SIMULATED_POINTS)[0]
        grid = grid if np.unique(design[:, position]).size > 2 else grid[[0, -1]]
        conditions = grid[:, np.argsort(places)]
        conditions[:, sizes_at] = np.ceil(conditions[:, sizes_at])
        heights = np.nanmean(_simulated_means(components, groups, conditions), axis=0)
        values, label = shown.values[:, 0], column_label(fit, 0)
        if sizes_at:
            values = values / np.where(own[:, sizes_at[-1]] > 0, own[:, sizes_at[-1]], np.nan)
            heights, label = heights / conditions[:, sizes_at[-1]], f"{label} / {names[-1]}"
        scatter_by_group(axis, np.column_stack([own[:, places[position]], values]), shares)
        _draw_lines(axis, grid[:, position], heights[None], shares)
        axis.set_ylim(span(values[~np.isnan(values)], 2))
        label_axes(axis, names[position], label)
    return axes


def draw_conditioned(ax: Any, fit: Fit, groups: Groups, shares: Floats, columns: Any) -> Any:
    """Draw a response by each covariate, or counts' rates by their exposure or trials."""
    if fit.family._keeps:
        return _draw_distribution(ax, fit, groups, shares, columns)
    if fit.data.coding:
        return _draw_regression(ax, fit, groups, shares, fit.data.coding.coefficients, columns)
    shown, components = shown_cases(fit, _MOST_ROWS), Components(fit, groups.alignment.draws)
    sizes, axes = fit.data.conditions[shown.rows, 0], panels(ax, 1, 1, (6.6, 4.6))
    points = np.column_stack([sizes, shown.values[:, 0] / np.where(sizes > 0, sizes, np.nan)])
    shares = shares[shown.rows]
    scatter_by_group(axes.item(), points[sizes > 0], shares[sizes > 0])
    rates = groups.average(
        components.weights, components.parameters[fit.family.parameters[0]][..., None]
    )
    _draw_lines(axes.item(), np.array([sizes.min(), sizes.max()]), rates.repeat(2, axis=2), shares)
    argument = fit.data.condition
    label_axes(axes.item(), argument, f"{column_label(fit, 0)} / {argument}")
    return axes
