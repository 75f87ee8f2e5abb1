"""Reads which rows form a sequence, and checks that they are in order of time."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family
from pymc_alloc.inputs.cells import locate
from pymc_alloc.inputs.subjects import number_ids
from pymc_alloc.inputs.table import Table
from pymc_alloc.notices import warn

if TYPE_CHECKING:
    from pymc_alloc.inputs.cases import Cases

#: Months and years differ in length by less than this factor.
_UNEVEN = 1.25
_TIMES = pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex


def read_sequences(own: Table, cases: "Cases", family: Family) -> "Cases":
    """Add each row's sequence, numbered in the order of the ids."""
    return cases.with_inputs(sequences=number_ids(own, "sequences")[0])


def time_index(index: pd.Index | None) -> pd.Index | None:
    """Return the index, or its last level, if it holds times.

    Unnamed whole numbers do not: sorting a frame by its time leaves them in any order.
    """
    if index is None:
        return None
    index = index.get_level_values(-1)
    if index.inferred_type == "date":
        return pd.DatetimeIndex(index)
    is_number = index.dtype.kind == "f" or (index.dtype.kind in "iu" and index.name is not None)
    return index if is_number or isinstance(index, _TIMES) else None


def _steps(times: pd.Index) -> Floats:
    ticks = times.asi8 if isinstance(times, _TIMES) else times.to_numpy(float, na_value=np.nan)
    return np.where(times.isna()[1:] | times.isna()[:-1], np.nan, np.diff(ticks))


def _follows_calendar(times: pd.Index, follows: np.ndarray) -> bool:
    """Working days, say, are evenly spaced in their own way."""
    if not isinstance(times, pd.DatetimeIndex):
        return False
    days = times.tz_localize(None).to_numpy("datetime64[D]")
    return bool((np.busday_count(days[:-1], days[1:])[follows] == 1).all())


def check_series(data: "Cases") -> None:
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
    if (times := time_index(data.index)) is None:
        return
    order, follows = data.time_order
    steps, marks = _steps(times := times[order]), np.zeros(order.size, bool)
    if "sequences" in data.inputs and not steps[follows[1:]].any():  # It holds their ids.
        return
    marks[order[1:]] = follows[1:] & ~(steps > 0)
    if marks.any():
        raise ValueError(
            f"The index goes back in time or repeats, in {locate(marks, data.index)}. Markov takes "
            "the rows in their order: use .sort_index(), and pma.Markov(sequences=...) for "
            "several series; or if the index is no time, .reset_index(drop=True)."
        )
    usual = np.median(steps[follows[1:]]) if follows.any() else 1.0
    marks[order[1:]] = follows[1:] & (
        np.abs(np.log(np.abs(steps) / usual + 1e-9)) > np.log(_UNEVEN)
    )
    if marks.any() and not _follows_calendar(times, follows[1:]):
        warn(
            f"The index is unevenly spaced, in {locate(marks, data.index)}, but Markov takes each "
            "row as one step. Add empty rows for the gaps, as with .asfreq() or .reindex()."
        )
