"""What the plots share: their axes, styles and labels."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from pymc_alloc.results.reading import Fit

INK, MID, PALE = "0.1", "0.5", "0.82"
_SHADES = ("0.0", "0.55", "0.3", "0.7")
_MARKERS = "o^sxDv+*"


def style(index: int) -> dict[str, Any]:
    """Return a shade and a marker that tell one series from the others."""
    return {"color": _SHADES[index % len(_SHADES)], "marker": _MARKERS[index % len(_MARKERS)]}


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


def column_label(fit: Fit, position: int) -> str:
    """Return the user's name for a column."""
    if fit.data.names:
        return str(fit.data.names[position])
    return fit.names.mixture + (f"[{position}]" if fit.data.values.shape[1] > 1 else "")


def evenly(draws: np.ndarray, most: int) -> np.ndarray:
    """Thin draws to as many as a picture can use."""
    return draws[:: -(-draws.size // most)]
