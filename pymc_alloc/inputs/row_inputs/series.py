"""Reads which rows form a sequence, and an index as their time: its order, gaps and next steps."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.reader.table import Table, locate
from pymc_alloc.inputs.row_inputs.subjects import read_ids
from pymc_alloc.notices import warn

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


def read_sequences(own: Table, cases: Cases, family: Family) -> Cases:
    """Add each row's sequence, numbered in the order of the ids."""
    codes, sequences = read_ids(own, "sequences", cases.sequences)
    return replace(cases.with_inputs(sequences=codes), sequences=sequences)


def times_of(data: Cases) -> pd.Index | None:
    """Return the rows' times, sequence after sequence, if the index holds any."""
    if (times := time_index(data.index)) is None:
        return None
    order, follows = data.time_order
    holds_ids = follows.any() and not steps_in(times[order])[follows[1:]].any()
    return None if "sequences" in data.inputs and holds_ids else times[order]


def check_series(data: Cases) -> None:
    """Raise or warn if rows cannot be the steps of a Markov chain."""
    if not data.is_series:
        return
    if data.frequencies is not None:
        raise ValueError(
            "frequencies= cannot go with Markov, since each row has one place in time and its "
            "copies would have none. Write each sequence out."
        )
    if data.subjects:
        raise ValueError(
            "subjects= keeps a subject's rows in one group, and Markov lets the group change from "
            "row to row. For a series of each subject, use pma.Markov(sequences=...) alone."
        )
    if (times := times_of(data)) is None:
        return
    (order, follows), marks = data.time_order, np.zeros(data.size, bool)
    marks[order[1:]] = follows[1:] & ~(steps_in(times) > 0)
    if marks.any():
        raise ValueError(
            f"The index goes back in time or repeats, in {locate(marks, data.index)}. Markov takes "
            "the rows in their order: use .sort_index(), and pma.Markov(sequences=...) for "
            "several series; or if the index, or its last level, is no time, "
            ".reset_index(drop=True)."
        )
    marks[order[1:]] = gaps_in(times, follows[1:])
    if marks.any():
        warn(
            f"The index is unevenly spaced, in {locate(marks, data.index)}, but Markov takes each "
            "row as one step. Add empty rows for the gaps, as with .asfreq() or .reindex()."
        )
