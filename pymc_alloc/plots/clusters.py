"""The rows, coloured by group."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D
from scipy import stats
from scipy.linalg import eigh

from pymc_alloc.analysis.components import Components
from pymc_alloc.analysis.grouping import GroupChoice, choose_groups
from pymc_alloc.analysis.groups import Groups
from pymc_alloc.analysis.shown import shown_cases
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.engines.mixtures import log_sum
from pymc_alloc.numerics.power import Power
from pymc_alloc.numerics.scales import standardise
from pymc_alloc.plots.canvas import (
    GREY,
    SURE,
    bin_edges,
    colour,
    column_label,
    label_axes,
    label_ticks,
    legend_beside,
    panels,
    scatter_by_group,
    span,
    style,
    unwrap,
)
from pymc_alloc.plots.lines import draw_conditioned
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit

_MOST_ROWS, _MOST_PAIRED_COLUMNS = 5000, 4
#: The probability inside a component's outline.
_OUTLINED = 0.9


def directions(values: Floats, shares: Floats) -> tuple[Floats, list[str]]:
    """Return loadings by column and direction, and the directions' names.

    They are Fisher's discriminants, as far as the groups have any, then principal components.
    """
    scores, _, scale = standardise(values)
    (rows, columns), sizes = scores.shape, shares.sum(axis=0) + 1e-9
    means = shares.T @ scores / sizes[:, None]
    total, between = scores.T @ scores / rows, means.T * sizes @ means / rows
    # With few rows a column, Fisher's directions would show gaps in mere noise.
    within = total - between + (0.01 + columns / rows) * np.eye(columns)
    count = min(shares.shape[1] - 1, 2)
    found = eigh(between, within)[1][:, ::-1][:, :count]
    if count < 2:
        basis = np.linalg.qr(total @ found, mode="complete")[0][:, count:]
        found = np.hstack(
            [found, basis @ eigh(basis.T @ total @ basis)[1][:, ::-1][:, : 2 - count]]
        )
    found *= np.sign(found[np.abs(found).argmax(axis=0), [0, 1]])
    names = [f"discriminant {i + 1}" for i in range(count)]
    names += [f"principal component {i + 1}{' of the rest' * count}" for i in range(2 - count)]
    return found / scale[:, None], names


class _Outline(NamedTuple):
    group: int
    mean: Floats
    #: A covariance, scaled so that its ellipse in any plane holds `_OUTLINED`.
    shape: Floats


def _outlines(fit: Fit, groups: Groups, positions: list[int], rows: Floats) -> list[_Outline]:
    """Return the ellipses of the best draw with the usual k, leaving out its tiny components."""
    components = Components(fit, groups.alignment.draws, positions)
    if components.shapes(0) is None:
        return []
    usual = components.k == np.bincount(components.k).argmax()
    best = int(np.where(usual, components.log_density(rows).sum(axis=1), -np.inf).argmax())
    tails = [values.mean() for name, values in components.hyper.items() if name.endswith("df")]
    reach = 2 * stats.f.ppf(_OUTLINED, 2, min(tails, default=1e6))
    centres, shapes = components.centres(best), components.shapes(best)
    if centres is None or shapes is None:
        return []
    seen = np.flatnonzero(components.weights[best] * fit.case_count > 3)
    labels = groups.alignment.labels[best]
    return [_Outline(labels[i], centres[i], reach * shapes[i]) for i in seen if labels[i] >= 0]


def _draw_plane(
    axis: Any,
    values: Floats,
    shares: Floats,
    loadings: Floats,
    outlines: list[_Outline],
    power: Power | None,
) -> None:
    """Draw rows on the plane that `loadings` projects them to, with any `power` undone."""
    in_units = power.backward if power else np.asarray
    scatter_by_group(axis, in_units(values @ loadings), shares)
    for place, rescale in enumerate([axis.set_xscale, axis.set_yscale] if power else []):
        if power and power.power[place] == 0 and in_units(values @ loadings)[:, place].min() > 0:
            rescale("log" if power.edge[place] > power.origin[place] else "linear")
    angles = np.linspace(0, 2 * np.pi, 100)
    for group, mean, shape in outlines:
        variances, axes = np.linalg.eigh(loadings.T @ shape @ loadings)
        circle = np.column_stack([np.cos(angles), np.sin(angles)])
        ellipse = mean @ loadings + circle * np.sqrt(variances.clip(0)) @ axes.T
        axis.add_artist(Line2D(*in_units(ellipse).T, color=colour(group), lw=1))


def _draw_column(axis: Any, fit: Fit, groups: Groups, shares: Floats, position: int) -> None:
    """Stack each row's probabilities in a histogram, under each group's part of the density."""
    shown, count, support = shown_cases(fit), shares.shape[1], fit.data.supports[position]
    values, shares = shown.known(position), shares[shown.rows[~shown.missing[:, position]]]
    edges = bin_edges(values)
    if support in ("binary", "category"):
        codes = fit.data.own_codes(position)
        values, edges = (values[:, None] == codes).argmax(axis=1), np.arange(len(codes) + 1) - 0.5
        label_ticks(axis.xaxis, fit.data.labelled(position, codes))
    elif support == "count":
        width = np.ceil(edges[1] - edges[0])
        edges = np.arange(values.min() - 0.5, values.max() + width, width)
    look = {
        "color": list(map(colour, range(count))),
        "alpha": 0.5,
        "stacked": True,
        "density": True,
    }
    axis.hist([values] * count, edges, weights=list(shares.T), **look)
    label_axes(axis, column_label(fit, position), "density")
    if support == "real" and not fit.data.condition_places(position):
        (draws, labels), grid = groups.alignment, span(values, 300)
        terms = Components(fit, draws, [position]).log_terms(grid[:, None])
        for group in range(count):
            density = np.exp(log_sum(terms[labels == group], 0)) / draws.size
            axis.plot(grid, density, color=colour(group))


def _as_numbers(fit: Fit, values: Floats, positions: list[int]) -> Floats:
    """Return these columns, with an indicator for each category."""
    coded = [fit.data.supports[position] == "category" for position in positions]
    columns = zip(values.T[..., None], positions, coded, strict=True)
    return 1.0 * np.hstack(
        [v == fit.data.own_codes(p) if is_coded else v for v, p, is_coded in columns]
    )


def _draw_planes(
    ax: Any, fit: Fit, groups: Groups, shares: Floats, positions: list[int], paired: bool
) -> Any:
    power, fit = fit.data.power, fit.straightened()
    shown = shown_cases(fit, _MOST_ROWS)
    values, shares = _as_numbers(fit, shown.values[:, positions], positions), shares[shown.rows]
    outlines = _outlines(fit, groups, positions, values)
    side = len(positions) - 1 if paired else 1
    axes = panels(ax, side, side, (6.6, 4.6) if side == 1 else (3.1, 2.7))
    for (row, column), axis in np.ndenumerate(axes):
        if row < column:
            axis.set_axis_off()
            continue
        pair = [column, row + 1]
        if paired:
            loadings, names = (
                np.eye(len(positions))[:, pair],
                [column_label(fit, positions[i]) for i in pair],
            )
        else:
            loadings, names = directions(values, shares)
        origin = 0.0 if paired else values.mean(axis=0)
        centred = [outline._replace(mean=outline.mean - origin) for outline in outlines]
        undone = power.take([positions[i] for i in pair]) if power and paired else None
        _draw_plane(axis, values - origin, shares, loadings, centred, undone)
        label_axes(axis, *names)
    return axes


def plot_clusters(
    idata: InferenceData,
    k: int | None = None,
    *,
    columns: Any = None,
    groups: GroupChoice = "components",
    depth: float | None = None,
    ax: Any = None,
    name: str | None = None,
) -> Any:
    """Plot the rows in the colour of their most probable group.

    Rows in doubt are hollow, and outlines hold 90% of each component in one well-fitting draw.
    One column gives a histogram, and up to four continuous ones their pairs. More, or
    discrete ones, are projected on the plane that best separates the groups. A cell that is
    missing or an interval is placed at one posterior draw. Under ``rank=``, the directions stand
    for their columns, unless `columns` names some.

    A `Regression` gives the response by each covariate, with each group's line and its 95% band;
    with subjects, each one's path is a line.
    Counts with an exposure or trials give their rates by those.

    Parameters
    ----------
    idata, name
        As in `membership`.
    k
        Show the components at this k; by default, the occupied ones at the modal k.
    groups
        "components"; "clusters", as `clusters` finds them; or a number of groups to join the
        components into. The legend's title says which are shown.
    columns
        The names or positions of the columns, or of the covariates, to show; by default, all.
    depth
        As in `clusters`, whose groups are then shown.
    ax
        One axes, or for the pairs of d columns a square array of side d - 1.

    Examples
    --------
    >>> pma.plot_clusters(idata).get_legend().get_title().get_text()
    'component'
    """
    fit = Fit(idata, name)
    conditioned = fit.has_lone_condition
    positions = fit.data.positions(None if conditioned else columns)
    found = choose_groups(fit, groups, k, depth).thinned(fit)
    if fit.ranked and columns is None and len(positions) > _MOST_PAIRED_COLUMNS:
        fit = fit.in_scores
        positions = fit.data.positions(None)
    shares = found.shares[fit.data.case_of]
    handles = [
        Line2D([], [], ls="", label=label, **style(i)) for i, label in enumerate(found.names(fit))
    ]
    look: Any = {"ls": ":"} if fit.data.subjects and fit.data.coding else {"ls": "", "marker": "o"}
    doubt = Line2D([], [], mfc="none", color=GREY, label=f"under {SURE:.0%} sure", **look)
    if conditioned:
        axes = draw_conditioned(ax, fit, found, shares, columns)
        legend_beside(axes[0, -1], [*handles, doubt], title=found.kind)
        return unwrap(axes)
    if len(positions) == 1:
        axes = panels(ax, 1, 1, (6.6, 3.8))
        _draw_column(axes.item(), fit, found, shares, positions[0])
    else:
        continuous = all(fit.data.supports[position] == "real" for position in positions)
        paired = continuous and len(positions) <= _MOST_PAIRED_COLUMNS
        axes = _draw_planes(ax, fit, found, shares, positions, paired)
        handles.append(doubt)
    if axes.size == 1:
        legend_beside(axes.item(), handles, title=found.kind)
    else:
        columns = 1 + len(handles) // 8
        axes[0, -1].legend(
            handles=handles, title=found.kind, loc="center", frameon=False, ncols=columns
        )
    return unwrap(axes)
