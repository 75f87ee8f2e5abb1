"""Each column's data against the posterior predictive, by group."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pymc_alloc.analysis.components import Components, columns_to_draw
from pymc_alloc.analysis.grouping import GroupChoice, choose_groups
from pymc_alloc.analysis.groups import Groups
from pymc_alloc.analysis.shown import shown_cases
from pymc_alloc.analysis.statistics import telling_columns
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.plots.canvas import (
    GREY,
    colour,
    column_label,
    label_axes,
    label_ticks,
    legend_beside,
    panels,
    unwrap,
)
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit, evenly

_DRAWS, _ROWS_PER_DRAW, _MOST_ROWS, _MOST_BINS, _TICKS = 20, 1000, 20_000, 24, 4
#: Of a wide table, so many columns are shown.
MOST_PANELS = 12


def _replicate(fit: Fit, groups: Groups, positions: list[int]) -> tuple[Floats, Floats]:
    """Return some columns from the posterior predictive, and their membership of each group."""
    kept, generator = (
        evenly(np.arange(groups.alignment.draws.size), _DRAWS),
        np.random.default_rng(0),
    )
    components = Components(fit, groups.alignment.draws[kept], columns_to_draw(fit, positions))
    data = components.data.with_plain_labels() if fit.data.is_series else components.data
    size = max(_ROWS_PER_DRAW * data.size // len(data.values), 1)
    blank = data.cases(generator.choice(data.case_sources, size)).blanked()
    labels = components.draw_labels(blank, generator)
    rows = components.draw_cells(blank, generator, labels).reshape(-1, data.values.shape[1])
    own = np.take_along_axis(groups.alignment.labels[kept], labels[:, blank.case_of], 1).ravel()
    rows = rows[:, list(map(components.columns.index, positions))]
    return rows[own >= 0], np.eye(groups.size)[own[own >= 0]]


def _bins(fit: Fit, position: int, data: Floats, new: Floats) -> tuple[Ints, Ints, dict[int, str]]:
    """Return the bins of the data and of new values, and labels for some bins.

    Bins are even on the scale that the column is modelled on. The outermost take what lies beyond.
    """
    if fit.data.is_coded(position):
        codes = fit.data.own_codes(position, np.unique(new).astype(np.int64))
        labels = dict(enumerate(map(str, fit.data.labelled(position, codes))))
        return (data[:, None] == codes).argmax(1), (new[:, None] == codes).argmax(1), labels
    power = fit.data.power and fit.data.power.take([position])
    power = power._replace(heap=np.array([np.nan])) if power else None
    heaps = fit.data.power.heap[position] if fit.data.power else np.nan
    forward, backward = (power.forward, power.backward) if power else (np.asarray, np.asarray)
    low, high = forward(np.quantile(data[data != heaps], [0.005, 0.995]))
    count = int(np.clip(np.sqrt(data.size), 5, _MOST_BINS))
    # Edges between the values keep rounded data from looking jagged.
    values = np.unique(data)
    between = np.append(
        (values[1:] + values[:-1]) / 2, values[-1] + 1e-9 * abs(values[-1]) + 1e-300
    )
    wanted = backward(np.linspace(low, high, count + 1)[1:-1])
    is_coarse = values.size < data.size / 2
    edges = np.unique(between[np.abs(between - wanted[:, None]).argmin(1)] if is_coarse else wanted)
    edges = edges[edges < max(values[-1], new.max())]  # Nothing can lie beyond a highest answer.
    found = np.searchsorted(edges, data)
    ticks = np.unique(np.linspace(0, edges.size, _TICKS).round().astype(np.int64)).tolist()
    inside = np.concatenate([values[:1], edges, values[-1:]])
    middles = {
        t: np.median(data[found == t]) if t in found else inside[t : t + 2].mean() for t in ticks
    }
    return (
        found,
        np.searchsorted(edges, new),
        {t: f"{float(f'{v:.3g}'):g}" for t, v in middles.items()},
    )


def _draw_column(
    axis: Any, bins: tuple[Ints, Ints], shares: tuple[Floats, Floats], size: int, line: str
) -> None:
    for group in range(shares[0].shape[1]):
        seen, expected = (
            np.bincount(own, weights[:, group], size) / own.size
            for own, weights in zip(bins, shares, strict=True)
        )
        axis.stairs(seen, np.arange(size + 1) - 0.5, color=colour(group), fill=True, alpha=0.3)
        axis.plot(expected, color=colour(group), marker=".", ms=3 if line else 8, lw=1.2, ls=line)


def plot_fit(
    idata: InferenceData,
    k: int | None = None,
    *,
    columns: Any = None,
    groups: GroupChoice = "components",
    depth: float | None = None,
    ax: Any = None,
    name: str | None = None,
) -> Any:
    """Plot each group's rows, column by column, against those that the fit would produce.

    Dots that miss their shaded histogram show a misfit. A group with several humps, or
    components that only tile one skewed heap of rows, call for another model of that column.
    Under ``rank=``, it shows by default the twelve most distinguishing columns.

    Parameters
    ----------
    idata, k, columns, groups, depth, name
        As in `plot_clusters`, whose groups and colours it shares.
    ax
        One axes per column.

    Examples
    --------
    >>> pma.plot_fit(idata).get_xlabel()
    'velocity'
    """
    fit = Fit(idata, name)
    positions, found = (
        fit.data.positions(columns),
        choose_groups(fit, groups, k, depth).thinned(fit),
    )
    if fit.ranked and columns is None:
        positions = telling_columns(fit, found.shares)[:MOST_PANELS]
    shown, (new, new_shares) = shown_cases(fit, _MOST_ROWS), _replicate(fit, found, positions)
    shares = found.shares[fit.data.case_of[shown.rows]]
    across = len(positions) if ax is not None else min(len(positions), 4)
    size = (6.4, 3.8) if len(positions) == 1 else (3.0, 2.3)
    axes = panels(ax, -(-len(positions) // across), across, size)
    for axis, position, drawn in zip(axes.flat, positions, new.T, strict=False):
        seen, expected, labels = _bins(fit, position, shown.known(position), drawn)
        own = shares[~shown.missing[:, position]], new_shares
        line = "" if fit.data.is_coded(position) else "-"
        _draw_column(axis, (seen, expected), own, max(labels) + 1, line)
        label_ticks(axis.xaxis, labels.values(), list(labels))
        label_axes(
            axis, column_label(fit, position), "share of rows" if axis in axes[:, 0] else None
        )
    for unused in axes.flat[len(positions) :]:
        unused.set_visible(False)
    handles = [
        Patch(color=GREY, alpha=0.3, label="data"),
        Line2D([], [], color=GREY, marker=".", label="predictive"),
    ]
    handles += [
        Patch(color=colour(group), label=text) for group, text in enumerate(found.names(fit))
    ]
    legend_beside(axes[0, -1], handles, title=found.kind, fontsize="small")
    return unwrap(axes)
