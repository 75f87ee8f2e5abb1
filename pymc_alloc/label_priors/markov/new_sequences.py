"""Settles which fitted sequence each new one goes on from."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_alloc.inputs.cases import Cases, Subjects
from pymc_alloc.inputs.reader.table import locate
from pymc_alloc.inputs.row_inputs.series import gaps_in, times_of
from pymc_alloc.notices import warn

#: Rows that agree to this share of their column's range are copies.
_ROUNDING = 1e-4


def _begin_later(new: Cases, fitted: Cases, namesakes: np.ndarray) -> np.ndarray | None:
    """Say whether each new sequence begins after its namesake ends, if their times tell."""
    own, others = times_of(new), times_of(fitted)
    if own is None or others is None:
        return None
    try:
        return np.asarray(own[new.sequence_ends[0]] > others[fitted.sequence_ends[1][namesakes]])
    except (TypeError, ValueError):  # Dates beside numbers, say.
        return None


def _repeat_the_start(new: Cases, fitted: Cases, namesakes: np.ndarray) -> np.ndarray:
    """Say whether each new sequence begins with all its namesake's rows."""
    (order, _), (firsts, lasts) = new.time_order, new.sequence_ends
    others, (begins, ends) = fitted.time_order[0], fitted.sequence_ends
    repeats, rounding = [], _ROUNDING * np.ptp(fitted.completed, axis=0)
    for first, last, namesake in zip(firsts, lasts, namesakes, strict=True):
        history = fitted.values[others[begins[namesake] : ends[namesake] + 1]]
        own = new.values[order[first : last + 1]][: len(history)]
        repeats.append(len(own) == len(history) and np.allclose(own, history, 0, rounding, True))
    return np.array(repeats)


def _find_continued(new: Cases, fitted: Cases) -> np.ndarray:
    """Return, for each new sequence, the fitted one whose next rows it holds, or -1."""
    namesakes = new.sequences.earlier if new.sequences else np.zeros(1, np.int64)
    if (is_later := _begin_later(new, fitted, namesakes)) is not None:
        return np.where(is_later, namesakes, -1)
    if new.sequences:
        return np.where(_repeat_the_start(new, fitted, namesakes), -1, namesakes)
    # As after cutting a frame in two.
    is_next = new.index is not None and new.index[:1].equals(pd.Index([fitted.size]))
    return np.where(is_next, namesakes, -1)


def _check_joins(new: Cases, fitted: Cases, earlier: np.ndarray) -> None:
    """Raise or warn unless each new sequence begins one step after the `earlier` one's end."""
    if not (known := np.flatnonzero(earlier >= 0)).size:
        return
    firsts, lasts = new.sequence_ends[0][known], fitted.sequence_ends[1][earlier[known]]
    marks, rows = np.zeros(new.size, bool), new.time_order[0][firsts]
    own, others, is_later = times_of(new), times_of(fitted), _begin_later(new, fitted, earlier)
    if own is None or others is None or is_later is None:
        if _is_numbered(new.index) and _is_numbered(fitted.index):
            ends = np.asarray(fitted.index)[fitted.time_order[0][lasts]]
            marks[rows] = np.asarray(new.index)[rows] < ends
        problem, cure = "be numbered as if they came earlier", "If they did, give them new ids."
    else:
        marks[rows] = ~is_later[known]
        if marks.any():
            raise ValueError(
                f"The new rows begin before the fitted ones end, in {locate(marks, new.index)}. "
                "Pass only later times."
            )
        pairs = np.column_stack([lasts, len(others) + firsts]).ravel()
        times = others.append(others.append(own)[pairs])
        follows = np.append(fitted.time_order[1], np.arange(pairs.size) % 2 > 0)
        marks[rows] = gaps_in(times, follows[1:])[len(others) :: 2]
        problem, cure = "come after a gap", "Add empty rows for the gap, as with .reindex()."
    if marks.any():
        warn(
            "The new rows are taken as the very next steps after the fitted ones, but seem to "
            f"{problem}, in {locate(marks, new.index)}. {cure}"
        )


def _is_numbered(index: pd.Index | None) -> bool:
    return index is not None and index.dtype.kind in "iu" and index.name is None


def _going_on(new: Cases, earlier: np.ndarray) -> Cases:
    """Return new rows whose sequences go on from these fitted ones; at -1, one starts afresh."""
    ids = new.sequences.ids if new.sequences else pd.RangeIndex(1, name="sequence")
    return replace(new, sequences=Subjects(ids, earlier))


def _warn_of_restart(new: Cases, earlier: np.ndarray) -> None:
    """Say that sequences which look like the fitted ones' next rows will start afresh."""
    if (earlier < 0).all():
        return
    which = "the fitted series"
    if new.sequences:
        which = f"the fitted sequences {new.sequences.ids[earlier >= 0][:5].tolist()}"
    warn(
        f"The new rows seem to follow {which}, but here they start afresh, and know nothing of "
        "the rows before. To go on from those, use pma.forecast(idata, new=...)."
    )


def with_past(rows: Cases, fitted: Cases, goes_on: str) -> Cases:
    """Link new sequences to fitted ones: "never", "where it follows" or "always"."""
    if goes_on == "always":
        earlier = rows.sequences.earlier if rows.sequences else np.zeros(1, np.int64)
        if rows.sequences and fitted.sequences and (earlier < 0).any():
            raise ValueError(
                f"The sequences {rows.sequences.ids[earlier < 0][:5].tolist()} were not fitted, "
                f"as {fitted.sequences.ids[:5].tolist()} were. For a new series, pass it to "
                "pma.impute with empty rows after it."
            )
    else:
        earlier = _find_continued(rows, fitted)
    if goes_on == "never":
        _warn_of_restart(rows, earlier)
        return _going_on(rows, np.full(earlier.size, -1))
    _check_joins(rows, fitted, earlier)
    return _going_on(rows, earlier)
