"""What the plots share: their axes, styles and labels."""

from collections.abc import Iterable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import to_rgb

from pymc_alloc.results.reading import Fit

#: For what belongs to no group. Mid grey shows on light and dark backgrounds alike.
GREY = "0.55"
#: A row whose group is less probable than this is drawn hollow.
SURE = 0.9
#: Matplotlib would take whatever stands between dollar signs for a formula.
AS_TEXT = {"parse_math": False, "usetex": False}
_MARKERS = "o^sDvP<X>"


def colour(index: int = 0) -> Any:
    """Return a group's colour in the active cycle, which Matplotlib and ArviZ styles set."""
    return to_rgb(f"C{index}")


def style(index: int) -> dict[str, Any]:
    """Return a group's colour, and a marker that tells it apart in print or past the cycle."""
    return {"color": colour(index), "marker": _MARKERS[index % len(_MARKERS)]}


def scatter_by_group(axis: Any, points: np.ndarray, shares: np.ndarray) -> None:
    """Draw points in their likeliest group's style. Equal points make one larger mark."""
    points, first, copies = np.unique(points, axis=0, return_index=True, return_counts=True)
    labels, sure = shares[first].argmax(axis=1), shares[first].max(axis=1) >= SURE
    areas = np.clip(4000 / len(points), 5, 24) * (1 + (copies - 1) / max(1, copies.max() / 15))
    for group in np.unique(labels):
        own, look = labels == group, style(group)
        axis.scatter(*points[own & sure].T, areas[own & sure], lw=0, alpha=0.75, **look)
        hollow = {"facecolors": "none", "edgecolors": [look["color"]], "marker": look["marker"]}
        axis.scatter(*points[own & ~sure].T, areas[own & ~sure], lw=0.8, **hollow)


def ink() -> Any:
    """Return the colour of text."""
    return plt.rcParams["text.color"]


def legend_beside(axis: Any, handles: Any = None, **options: Any) -> None:
    """Put a legend to the right of the axes, in as many columns as it needs."""
    handles = handles or axis.get_legend_handles_labels()[0]
    options |= {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(handles) // 15}
    axis.legend(handles=handles, frameon=False, **options)


def panels(
    ax: Any, rows: int, columns: int, size: tuple[float, float] = (4.8, 3.4), **options: Any
) -> Any:
    """Return a (rows, columns) array of the user's axes, or of a new figure's."""
    if ax is None:
        figsize = size[0] * columns, size[1] * rows
        options |= {"figsize": figsize, "squeeze": False, "layout": "constrained"}
        return plt.subplots(rows, columns, **options)[1]
    axes = np.array(ax, dtype=object)
    if axes.size != rows * columns:
        raise ValueError(f"This plot needs {rows} × {columns} axes, but ax holds {axes.size}.")
    return axes.reshape(rows, columns)


def unwrap(axes: np.ndarray) -> Any:
    """Return axes as ``plt.subplots`` does: one alone, a row as a vector."""
    return axes.item() if axes.size == 1 else axes.squeeze()


def label_axes(axis: Any, across: str | None = None, up: str | None = None) -> None:
    """Label axes with text that may be the user's."""
    for write, text in (axis.set_xlabel, across), (axis.set_ylabel, up):
        if text is not None:
            write(text, **AS_TEXT)


def label_ticks(ruler: Any, labels: Iterable[Any], places: Any = None) -> None:
    """Put the user's labels at some places, or else at 0, 1, 2, ..., along an x or y axis."""
    texts = list(map(str, labels))
    ruler.set_ticks(places or range(len(texts)), texts, **AS_TEXT)


def column_label(fit: Fit, position: int) -> str:
    """Return the user's name for a column."""
    return str(fit.column_name(position))


def shortened(name: Any, most: int) -> str:
    """Cut the middle out of a long name; questions in a survey often begin alike."""
    text = str(name)
    return text if len(text) <= most else f"{text[: most // 3]}…{text[-(2 * most // 3) :]}"


def short_number(value: float) -> str:
    """Write a number to three significant digits, with an exponent only if it is vast or tiny."""
    if 1000 <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:#.3g}".removesuffix(".")


def span(values: np.ndarray, size: int) -> np.ndarray:
    """Return a grid that reaches a little beyond the values."""
    margin = 0.1 * np.ptp(values) or 1.0
    return np.linspace(values.min() - margin, values.max() + margin, size)


def bin_edges(values: np.ndarray) -> np.ndarray:
    """Give each bin a whole number of rounding steps, or rounded data would look jagged."""
    width = np.ptp(values) / np.clip(2.5 * np.sqrt(values.size), 10, 100) or 1.0
    step = min(np.diff(np.unique(values)).min(initial=np.inf), np.ptp(values) / 10) or 1.0
    width = step * np.ceil(width / step)
    return np.arange(values.min() - step / 2, values.max() + width, width)
