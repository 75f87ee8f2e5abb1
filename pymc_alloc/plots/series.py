"""A series, shaded by its states."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_alloc.analysis.membership import density_shares
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.series import time_index
from pymc_alloc.plots.canvas import GREY, colour, column_label, ink, label_axes, label_ticks, panels
from pymc_alloc.plots.grouping import Grouping
from pymc_alloc.results.reading import Fit

_MOST_COLUMNS, _MOST_BANDS, _MOST_BREAKS = 4, 1500, 60


def _times(fit: Fit) -> tuple[Any, str]:
    """Return where each row is drawn, in order of time, and what to call that."""
    index = time_index(fit.data.index)
    if "sequences" in fit.data.inputs:
        return np.arange(fit.data.size), "row, sequence after sequence"
    if index is None:
        return np.arange(fit.data.size), "row"
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds().to_numpy(), "seconds"
    times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    times = times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else times
    return times.to_numpy(), str(index.name or "time")


def _shade(axis: Any, times: Any, shares: Floats) -> None:
    """Stack the probabilities behind the series, averaged over neighbours on a long one."""
    begins = np.arange(0, len(shares), -(-len(shares) // _MOST_BANDS))
    tops = np.add.reduceat(shares, begins).cumsum(axis=1)
    tops = np.pad(tops / tops[:, -1:], [(0, 0), (1, 0)])
    look = {"transform": axis.get_xaxis_transform(), "step": "mid", "alpha": 0.35, "lw": 0}
    for group in range(shares.shape[1]):
        axis.fill_between(times[begins], *tops.T[group : group + 2], color=colour(group), **look)


def draw_series(ax: Any, fit: Fit, groups: Grouping, columns: Any) -> Any:
    """Draw each column in time, over bands whose heights are the states' probabilities."""
    data, (order, follows), (times, label) = fit.data, fit.data.time_order, _times(fit)
    positions = data.positions(columns)[: _MOST_COLUMNS if columns is None else None]
    shares = density_shares(fit, groups.alignment, data, fitted=True)[order]
    breaks = np.flatnonzero(~follows)[1:]
    axes = panels(ax, len(positions), 1, (9.0, 3.2 if len(positions) == 1 else 2.2), sharex=True)
    for axis, position in zip(axes.flat, positions, strict=True):
        _shade(axis, times, shares)
        values = data.values[order, position]
        if data.supports[position] in ("binary", "category"):
            codes = data.own_codes(position)
            values = np.where(np.isnan(values), np.nan, (values[:, None] == codes).argmax(axis=1))
            label_ticks(axis.yaxis, data.labelled(position, codes))
        line = np.insert(times, breaks, times[breaks]), np.insert(values, breaks, np.nan)
        is_short = data.size <= _MOST_BANDS // 5
        axis.plot(*line, color=ink(), lw=0.9 if is_short else 0.3, marker="." * is_short, ms=3)
        for place in breaks if breaks.size <= _MOST_BREAKS else ():
            axis.axvline(place - 0.5, color=GREY, lw=0.8)
        axis.margins(x=0)
        label_axes(axis, label if axis is axes[-1, 0] else None, column_label(fit, position))
    return axes
