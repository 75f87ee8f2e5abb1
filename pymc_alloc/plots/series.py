"""A series, shaded by its states, and any forecast after it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.dates import ConciseDateFormatter

from pymc_alloc.analysis.groups import Groups
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.row_inputs.series import time_index
from pymc_alloc.plots.canvas import GREY, colour, column_label, ink, label_axes, label_ticks, panels
from pymc_alloc.results.reading import Fit

_MOST_COLUMNS, _MOST_BANDS, _MOST_BREAKS = 4, 1500, 60


class _Places(NamedTuple):
    """Where rows are drawn: the fitted ones in order of time, and those of a forecast."""

    fitted: np.ndarray
    ahead: np.ndarray
    label: str


def _as_drawn(index: pd.Index) -> np.ndarray:
    if isinstance(index, pd.TimedeltaIndex):
        return np.asarray(index.total_seconds())
    times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    return np.asarray(times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else times)


def _sequences_ahead(data: Cases, rows: pd.Index) -> Ints:
    """Return the fitted sequence of each row of a forecast."""
    if not (data.sequences and len(rows)):
        return np.zeros(len(rows), np.int64)
    found = data.sequences.ids.get_indexer(rows.droplevel(-1)) if rows.nlevels > 1 else [-1]
    if np.min(found) < 0:
        raise ValueError("The forecast has other sequences than the fit. Pass this fit's own.")
    return np.asarray(found)


def _places(data: Cases, rows: pd.Index, sequences: Ints) -> _Places:
    if data.sequences or (index := time_index(data.index)) is None:
        every = np.concatenate([np.cumsum(~data.time_order[1]) - 1, sequences])
        places = np.argsort(np.argsort(every, kind="stable"))
        label = "row, sequence after sequence" if data.sequences else "row"
        return _Places(places[: data.size], places[data.size :], label)
    times = _as_drawn(index)
    label = "seconds" if isinstance(index, pd.TimedeltaIndex) else str(index.name or "time")
    if rows.name != "step" and (later := time_index(rows)) is not None:
        return _Places(times, _as_drawn(later), label)
    usual = (times[-1] - times[0]) / max(times.size - 1, 1)
    return _Places(times, times[-1] + usual * np.arange(1, len(rows) + 1), label)


def _shade(axis: Any, times: Any, shares: Floats) -> None:
    """Stack the probabilities behind the series, averaged over neighbours on a long one."""
    begins = np.arange(0, len(shares), -(-len(shares) // _MOST_BANDS))
    tops = np.add.reduceat(shares, begins).cumsum(axis=1)
    tops = np.pad(tops / tops[:, -1:], [(0, 0), (1, 0)])
    look = {"transform": axis.get_xaxis_transform(), "step": "mid", "alpha": 0.35, "lw": 0}
    for group in range(shares.shape[1]):
        axis.fill_between(times[begins], *tops.T[group : group + 2], color=colour(group), **look)


def _with_forecast(places: _Places, shares: Floats, forecast: xr.Dataset) -> tuple[Any, Floats]:
    """Return the places and the probabilities of all rows, from left to right."""
    if (ahead := forecast["membership"].to_numpy()).shape[1] != shares.shape[1]:
        raise ValueError(
            f"The forecast has {ahead.shape[1]} states, and the plot {shares.shape[1]}. Give both "
            "the same k, and leave out groups."
        )
    times = np.concatenate(places[:2])
    return np.sort(times), np.vstack([shares, ahead])[np.argsort(times, kind="stable")]


def _draw_band(axis: Any, times: Any, sequences: Ints, draws: Floats, tails: Any) -> None:
    """Draw a forecast's median and band; a lone step gets a bar."""
    lower, median, upper = np.quantile(draws, tails, axis=(0, 1))
    for own in np.split(np.arange(times.size), np.flatnonzero(np.diff(sequences)) + 1):
        if own.size == 1:
            axis.vlines(times[own], lower[own], upper[own], color=ink(), alpha=0.4, lw=2)
        else:
            axis.fill_between(times[own], lower[own], upper[own], color=ink(), alpha=0.2, lw=0)
        axis.plot(
            times[own], median[own], "--", color=ink(), lw=0.9, marker="o", ms=2.5, mfc="none"
        )


def _draws_of(forecast: xr.Dataset, data: Cases, position: int) -> Floats | None:
    """Return a forecast of a column of numbers, if it has one."""
    columns = [own for own in forecast.data_vars if own != "membership"]
    if data.is_coded(position):
        return None
    if len(columns) == data.values.shape[1] and data.names is None:
        return forecast[columns[position]].to_numpy()
    name = data.label(position)
    return next((forecast[own].to_numpy() for own in (name, f"{name}_") if own in columns), None)


def draw_series(
    ax: Any, fit: Fit, groups: Groups, columns: Any, forecast: xr.Dataset | None, tails: Any
) -> Any:
    """Draw each column in time, over bands whose heights are the states' probabilities."""
    data, (order, follows) = fit.data, fit.data.time_order
    rows = pd.Index([]) if forecast is None else forecast["membership"].to_pandas().index
    places = _places(data, rows, sequences := _sequences_ahead(data, rows))
    positions = data.positions(columns)[: _MOST_COLUMNS if columns is None else None]
    times, shares = places.fitted, groups.shares[order]
    shaded = (times, shares) if forecast is None else _with_forecast(places, shares, forecast)
    breaks = np.flatnonzero(~follows)[1:]
    axes = panels(ax, len(positions), 1, (9.0, 3.2 if len(positions) == 1 else 2.2), sharex=True)
    for axis, position in zip(axes.flat, positions, strict=True):
        _shade(axis, *shaded)
        values = data.values[order, position]
        if data.is_coded(position):
            codes = data.own_codes(position)
            values = np.where(np.isnan(values), np.nan, (values[:, None] == codes).argmax(axis=1))
            label_ticks(axis.yaxis, data.labelled(position, codes))
        line = np.insert(times, breaks, times[breaks]), np.insert(values, breaks, np.nan)
        is_short = data.size <= _MOST_BANDS // 5
        axis.plot(*line, color=ink(), lw=0.9 if is_short else 0.3, marker="." * is_short, ms=3)
        if forecast is not None and (draws := _draws_of(forecast, data, position)) is not None:
            _draw_band(axis, places.ahead, sequences, draws, tails)
        for place in times[breaks] if breaks.size <= _MOST_BREAKS else ():
            axis.axvline(place - 0.5, color=GREY, lw=0.8)
        axis.margins(x=0)
        if times.dtype.kind == "M":
            axis.xaxis.set_major_formatter(ConciseDateFormatter(axis.xaxis.get_major_locator()))
        label_axes(axis, places.label if axis is axes[-1, 0] else None, column_label(fit, position))
    return axes
