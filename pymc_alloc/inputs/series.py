"""Reads which rows form a sequence, checks their order in time, and finds those that go on."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_alloc.families.base import Family
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.cells import locate
from pymc_alloc.inputs.subjects import read_ids
from pymc_alloc.inputs.table import Table
from pymc_alloc.inputs.times import gaps_in, steps_in, time_index
from pymc_alloc.notices import warn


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
