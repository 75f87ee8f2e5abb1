"""How the components join into ever fewer groups."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from pymc_alloc.analysis.hills import DEPTH
from pymc_alloc.analysis.statistics import Column, described_columns, row_weights
from pymc_alloc.analysis.tree import Join, Tree, grow_tree
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.options import check_count, check_probability
from pymc_alloc.plots.canvas import (
    AS_TEXT,
    GREY,
    colour,
    ink,
    label_axes,
    label_ticks,
    panels,
    shortened,
)
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit

_MOST_NAMES, _LONGEST_NAME = 3, 28
#: A column is named if it tells at least this share as much as the best one.
_NOTABLE = 0.5
#: In points: what is said of the splits stands clear of the leaves' names.
_INDENT = 64


def _makers(columns: list[Column], weights: Floats, join: Join) -> str:
    """Name the columns in which the two sides differ most."""
    sides = np.array([weights[leaves].sum(axis=0) for leaves in join])
    information = np.array([column.information(sides) for column in columns])
    best = np.argsort(-information, kind="stable")[:_MOST_NAMES]
    notable = best[information[best] >= _NOTABLE * information.max()]
    return ", ".join(shortened(columns[index].name, _LONGEST_NAME) for index in notable)


def _sureness(tree: Tree, sizes: Floats, join: Join) -> str:
    """Say in how many draws both sides have components, and a valley parts their largest ones."""
    is_found = np.all([tree.is_found[:, leaves].any(axis=1) for leaves in join], axis=0)
    first, second = (tree.hills[:, leaves[sizes[leaves].argmax()]] for leaves in join)
    return f"found {is_found.mean():.0%}, valley {np.mean(is_found & (first != second)):.0%}"


def draw_tree(ax: Any, fit: Fit, tree: Tree) -> Any:
    """Draw the splits from left to right. Each has a line to itself, between two leaves."""
    count, weights = tree.leaves.size, row_weights(fit, tree.leaves.shares)
    shares = np.average(tree.leaves.shares, axis=0, weights=fit.data.case_counts)
    columns = described_columns(fit, fit.data.positions(None), weights)
    order = [leaf for side in tree.joins[-1] for leaf in side] if tree.joins else [0]
    axis = panels(ax, 1, 1, (10.0, 1.6 + 0.42 * count)).item()
    ends: dict[Any, Any] = {(leaf,): (count + 0.5, line) for line, leaf in enumerate(order)}

    def write_beside(text: str, line: float, points: float) -> None:
        where = (1, line), (points, 0), axis.get_yaxis_transform(), "offset points"
        axis.annotate(text, *where, va="center", fontsize=8, annotation_clip=False, **AS_TEXT)

    def branch(leaves: list[int], start: float) -> float:
        end, line = ends[tuple(leaves)]
        look = {
            "color": GREY if leaves[1:] else colour(leaves[0]),
            "lw": 1 + 6 * shares[leaves].sum(),
        }
        axis.plot([start, end], [line, line], solid_capstyle="butt", **look)
        if len(leaves) > 1:
            text, at = f"{shares[leaves].sum():.0%}", ((start + end) / 2, line)
            axis.annotate(text, at, (0, 5), textcoords="offset points", ha="center", fontsize=7)
        return float(line)

    for step, join in enumerate(tree.joins):
        place, line = count - step - 0.5, order.index(join.second[0]) - 0.5
        dashes = "-" if place < tree.clusters else "--"
        axis.plot([place] * 2, [branch(side, place) for side in join], dashes, color=ink(), lw=1)
        axis.plot([place, count + 0.5], [line] * 2, ":", color=GREY, lw=0.5)
        ends[tuple(join.first + join.second)] = place, line
        makers = f": {_makers(columns, weights, join)}" * (len(columns) > 1)
        write_beside(_sureness(tree, shares, join) + makers.removesuffix(": "), line, _INDENT)
    branch(order, 0.5)
    axis.yaxis.tick_right()
    label_ticks(axis.yaxis, np.take(tree.leaves.names(fit), order))
    axis.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axis.set(xlim=(0.5, count + 0.5), ylim=(count - 0.5, -0.8))
    axis.axvspan(*min(tree.clusters, count) + np.array([-0.2, 0.2]), color=GREY, alpha=0.15, lw=0)
    axis.grid(False)
    label_axes(axis, "number of groups (count=)")
    handles = [
        Line2D([], [], color=ink(), lw=1, label="split between clusters"),
        Line2D([], [], color=ink(), lw=1, ls="--", label="split within a cluster"),
    ]
    above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False, "ncols": 2}
    axis.legend(handles=handles, fontsize="small", **above)
    write_beside("component", -0.8, 7)
    write_beside("share of draws with the split, and its columns", -0.8, _INDENT)
    return axis


def plot_tree(
    idata: InferenceData,
    *,
    depth: float = DEPTH,
    min_size: int | None = None,
    ax: Any = None,
    name: str | None = None,
) -> Any:
    """Plot how the components join into ever fewer groups, to choose a `count` for `clusters`.

    A vertical line at any count crosses that many groups, each as thick as it is large. The
    shaded count is that of the clusters. Beside each split stand the share of draws in which both
    sides are "found", with components of their own; the share in which a "valley" parts them, which
    takes `min_size` rows on each side; and the columns in which they differ most.

    Parameters
    ----------
    idata, depth, min_size, name
        As in `clusters`.
    ax
        The axes to draw on. The text needs about as much room again on their right.

    Examples
    --------
    >>> pma.plot_tree(idata).get_xlabel()
    'number of groups (count=)'
    """
    fit = Fit(idata, name)
    min_size = None if min_size is None else check_count("min_size", min_size)
    return draw_tree(ax, fit, grow_tree(fit, check_probability("depth", depth), min_size))
