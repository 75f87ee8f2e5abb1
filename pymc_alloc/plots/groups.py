"""Plots of the components and of which rows share one."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from pymc_alloc.analysis.alignment import Alignment
from pymc_alloc.analysis.components import row_shares
from pymc_alloc.analysis.groups import count_of_groups, numbered
from pymc_alloc.analysis.partitions import coclustering, partition
from pymc_alloc.analysis.relabelling import about_their_direction
from pymc_alloc.families.sections import Section
from pymc_alloc.plots.canvas import (
    colour,
    column_label,
    label_axes,
    legend_beside,
    panels,
    style,
    unwrap,
)
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit, evenly

_MOST_ROWS = 1000


class _Scalar(NamedTuple):
    label: str
    #: By draw and component.
    values: np.ndarray
    is_angle: bool = False

    def aligned(self, alignment: Alignment) -> np.ndarray:
        values = alignment.apply(self.values)
        return about_their_direction(values) if self.is_angle else values


def _scalars(fit: Fit, section: Section) -> Iterator[_Scalar]:
    for parameter in section.family.parameters:
        values, axes = fit.draws(section.prefix + parameter), section.family.dims.get(parameter, ())
        if not section.is_stacked and axes[:1] != ("column",):
            index = "[0]" * (section.family._keeps and bool(axes))
            yield _Scalar(
                f"{parameter}{index} of {column_label(fit, section.positions[0])}",
                values.reshape(*values.shape[:2], -1)[..., 0],
                parameter in section.family._angles,
            )
            continue
        for column, position in enumerate(section.positions[:2]):
            entries = values[:, :, column].reshape(*values.shape[:2], -1)
            entry = int(np.nanvar(entries, axis=(0, 1)).argmax())
            levels = fit.data.levels[position]
            code = (
                entry if "category" in axes else 1 if section.family.support == "binary" else None
            )
            category = f" = {levels[code]}" if levels and code is not None else ""
            label = f"{parameter} of {column_label(fit, position)}{category}"
            yield _Scalar(label, entries[..., entry])


def _two_scalars(fit: Fit) -> list[_Scalar]:
    """Return two scalars that describe a component."""
    continuous_first = sorted(fit.sections, key=lambda section: section.family.support != "real")
    scalars = [scalar for section in continuous_first for scalar in _scalars(fit, section)]
    # A sign takes two values only, so of three scalars the last two say more.
    scalars = scalars[:2] if fit.family.multivariate else scalars[-2:]
    if len(scalars) < 2:
        scalars.append(
            _Scalar(
                "share" if fit.data.is_series else "weight", row_shares(fit, fit.draws_at(None))
            )
        )
    return scalars


def plot_components(
    idata: InferenceData,
    k: int | None = None,
    *,
    order_by: str | None = None,
    ax: Any = None,
    name: str | None = None,
) -> Any:
    """Plot draws of two parameters of each component, before and after relabelling.

    Parameters
    ----------
    idata, k, order_by, name
        As in `relabel`.
    ax
        Two axes, or one for the relabelled draws alone.

    Examples
    --------
    >>> before, after = pma.plot_components(idata, k=3)
    """
    fit = Fit(idata, name)
    every = numbered(fit, k, order_by)
    alignment, count = every.alignment, count_of_groups(fit, k, every)
    shown = evenly(np.arange(alignment.draws.size), 300)
    across, up = _two_scalars(fit.in_scores)
    views = {
        "as stored": (across.values[alignment.draws], up.values[alignment.draws]),
        "relabelled": (across.aligned(alignment), up.aligned(alignment)),
    }
    axes = panels(ax, 1, 1 if isinstance(ax, Axes) else 2, sharex=True, sharey=True)
    for axis, (title, (x, y)) in zip(axes.flat, list(views.items())[-axes.size :], strict=True):
        for label in range(count):
            options = {"ls": "", "ms": 3.5, "mfc": "none", "mew": 0.6} | style(label)
            axis.plot(x[shown, label], y[shown, label], label=str(label), **options)
        label_axes(axis, across.label, up.label)
        axis.set_title(f"k = {every.size}, {title}")
    legend_beside(axes[0, -1], title="component", markerscale=1.8)
    return unwrap(axes)


def plot_coclustering(
    idata: InferenceData,
    *,
    rows: Any = None,
    k: int | None = None,
    ax: Any = None,
    name: str | None = None,
) -> Any:
    """Plot the probability that two rows share a component, with rows sorted by `partition`.

    Parameters
    ----------
    idata, k, name
        As in `coclustering`.
    rows
        As in `coclustering`; by default, at most 1000 evenly spaced rows.
    ax
        The axes to draw on.

    Examples
    --------
    >>> pma.plot_coclustering(idata).images[0].get_array().shape
    (82, 82)
    """
    fit = Fit(idata, name)
    every = np.arange(fit.data.size)
    rows = evenly(every, _MOST_ROWS) if rows is None else rows
    matrix = coclustering(idata, rows=rows, k=k, name=name).to_numpy()
    clusters = partition(idata, k=k, name=name).to_numpy()[rows]
    order = np.lexsort([fit.data.completed[fit.data.first_rows[rows], 0], clusters])
    axis = panels(ax, 1, 1, (5.4, 4.4)).item()
    image = axis.imshow(
        matrix[np.ix_(order, order)], cmap="Greys", vmin=0, vmax=1, interpolation="nearest"
    )
    for cluster in np.unique(clusters):
        first, last = np.flatnonzero(clusters[order] == cluster)[[0, -1]]
        corner, side = (first - 0.5, first - 0.5), last - first + 1
        axis.add_patch(Rectangle(corner, side, side, fill=False, color=colour(cluster), lw=2.5))
    axis.figure.colorbar(image, ax=axis, label="probability of sharing a component")
    kind = "subjects" if fit.data.subjects else "rows"
    label = f"{order.size} of {every.size} {kind}, by component and {column_label(fit, 0)}"
    label_axes(axis, label, f"the same {kind}")
    return axis
