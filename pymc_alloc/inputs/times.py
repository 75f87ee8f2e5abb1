"""Reads an index as time: whether it is one, where it has gaps, and how it goes on."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Floats

#: Months and years differ in length by less than this factor.
_UNEVEN = 1.25
#: No calendar closes for more than a working week at once, or at more than this share of its steps.
_LONGEST_HOLIDAY, _MOST_HOLIDAYS = 5, 0.1
_TIMES = pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex
_ISO_DATE = r"\d{4}-\d\d(-\d\d([T ]\d\d:.*)?)?"


def _as_dates(index: pd.Index) -> pd.Index:
    """Convert dates that are held as objects, as ISO text or by Arrow; leave anything else."""
    if isinstance(index, _TIMES) or index.dtype.kind in "fiub":
        return index
    cells = pd.Index(index.to_numpy(object), object, name=index.name, tupleize_cols=False)
    kind = pd.api.types.infer_dtype(cells)
    if kind == "timedelta":
        return pd.TimedeltaIndex(cells)
    is_iso = kind == "string" and cells.dropna().str.fullmatch(_ISO_DATE).all()
    if not (is_iso or kind in ("date", "datetime")):
        return index
    options: dict[str, Any] = {"format": "ISO8601"} if is_iso else {}
    zone = getattr(cells[0], "tzinfo", None)
    dates = pd.to_datetime(cells, errors="coerce", utc=True, **options).tz_convert(zone)
    return index if dates.isna().sum() > cells.isna().sum() else dates


def time_index(index: pd.Index | None) -> pd.Index | None:
    """Return the index, or its last level, if it holds times.

    Unnamed whole numbers do not: sorting a frame by its time leaves them in any order.
    """
    if index is None:
        return None
    index = _as_dates(index.get_level_values(-1))
    is_number = index.dtype.kind == "f" or (index.dtype.kind in "iu" and index.name is not None)
    return index if is_number or isinstance(index, _TIMES) else None


def steps_in(times: pd.Index) -> Floats:
    """Return the differences between neighbours, in the index's own ticks."""
    ticks = times.asi8 if isinstance(times, _TIMES) else times.to_numpy(float, na_value=np.nan)
    return np.where(times.isna()[1:] | times.isna()[:-1], np.nan, np.diff(ticks))


def _working_days(times: pd.Index, follows: np.ndarray) -> Floats | None:
    """Return the steps in working days, if that is the calendar that the times keep."""
    if not isinstance(times, pd.DatetimeIndex) or times.hasnans:
        return None
    days = times.tz_localize(None).to_numpy("datetime64[D]")
    steps = np.busday_count(days[:-1], days[1:])
    is_daily = np.is_busday(days).all() and steps[follows].min() == np.median(steps[follows]) == 1
    return steps.astype(float) if is_daily else None


def gaps_in(times: pd.Index, follows: np.ndarray) -> np.ndarray:
    """Mark the steps of unusual length, among those that `follows` marks. Holidays are usual."""
    if not follows.any():
        return follows
    if (days := _working_days(times, follows)) is not None:
        are_holidays = np.mean(days[follows] > 1) <= _MOST_HOLIDAYS
        return np.asarray(follows & (days > 1 + _LONGEST_HOLIDAY * are_holidays))
    steps = steps_in(times)
    ratios = np.abs(steps) / np.median(steps[follows])
    return np.asarray(follows & ((ratios > _UNEVEN) | (ratios < 1 / _UNEVEN)))


def after(times: pd.Index, step: Any) -> pd.Index:
    """Add a step to each time. Days and months go by the wall clock, past any change of clocks."""
    if getattr(times, "tz", None) is None or isinstance(step, pd.Timedelta):
        return times + step
    wall, is_summer = times.tz_localize(None) + step, np.ones(len(times), bool)
    return wall.tz_localize(times.tz, ambiguous=is_summer, nonexistent="shift_forward")


def _calendar_step(times: pd.DatetimeIndex, follows: np.ndarray) -> Any:
    """Return a step that the calendar keeps, though its length varies."""
    wall = times.tz_localize(None)
    earlier, later = wall[:-1][follows], wall[1:][follows]
    days = round((later[0] - earlier[0]) / pd.Timedelta(days=1))
    months, offsets = round(days / 30.44), pd.offsets
    kinds = offsets.MonthEnd, offsets.BMonthEnd, offsets.BMonthBegin
    candidates = [kind(months) for kind in kinds] + [pd.DateOffset(months=months)] if months else []
    candidates += [pd.DateOffset(days=days)] if days else []
    candidates += [offsets.SemiMonthEnd(), offsets.SemiMonthBegin()]
    fitting = (step for step in candidates if (earlier + step == later).all())
    is_working = _working_days(times, follows) is not None and (wall.day_of_week == 4).any()
    return offsets.BDay() if is_working else next(fitting, None)


def regular_step(times: pd.Index, follows: np.ndarray) -> Any:
    """Return what is added to each time to give the next, or None if nothing always does."""
    if not follows.any():
        return None
    if isinstance(times, pd.DatetimeIndex) and (step := _calendar_step(times, follows)):
        return step
    steps, first = steps_in(times)[follows], int(follows.argmax())
    # Fractions, such as months of a year, are often rounded.
    tolerance = 0.05 if times.dtype.kind == "f" else 0.0
    if not (steps[0] > 0 and np.allclose(steps, steps.mean(), tolerance, 0)):
        return None
    return steps.mean() if tolerance else times[first + 1] - times[first]
