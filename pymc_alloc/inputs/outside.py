"""Reads variables that were not in a fit, and matches them to its cases."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.reader.cells import is_text, refuse_intervals, require_labels, to_floats
from pymc_alloc.inputs.reader.containers import to_table
from pymc_alloc.inputs.reader.levels import own_levels, to_codes
from pymc_alloc.inputs.reader.table import Table


class Outside(NamedTuple):
    """One variable, with NaN where it is missing; a case with copies is listed that often."""

    name: str
    cases: Ints
    values: Floats
    #: If the values are codes, the labels of those that occur, in order.
    levels: list[Any] | None

    @property
    def entries(self) -> list[str]:
        """The names of its mean, or of its shares."""
        return [f"{self.name}[{label}]" for label in self.levels or ()] or [self.name]


def _case_of(table: Table, fitted: Cases) -> Ints:
    """Return the case of each of the table's rows, or -1 if it has none."""
    index, ids = table.index, fitted.subjects and fitted.subjects.ids
    if table.rows == len(fitted.values) and (index is None or index.equals(fitted.index)):
        return fitted.case_of
    if ids is not None and index is None and table.rows == fitted.size:
        return np.arange(fitted.size)
    by_id, by_row = (ids, np.arange(fitted.size)), (fitted.index, fitted.case_of)
    # Whole numbers may pass for ids or for row labels; as many as there are rows are the latter.
    for own, cases in (by_row, by_id) if table.rows == len(fitted.values) else (by_id, by_row):
        if own is None or index is None or not (own.is_unique and index.is_unique):
            continue
        if np.count_nonzero((places := own.get_indexer(index)) >= 0) == len(own):
            return np.where(places >= 0, cases[places], -1)
    subjects = f"; or one for each of the {fitted.size} subjects, indexed by id" * bool(
        fitted.subjects
    )
    raise ValueError(
        f"variables has {table.rows} rows, which do not match the fit's. Give one for each of its "
        f"{len(fitted.values)} rows, with their index or as an array{subjects}."
    )


def _read(table: Table, position: int) -> tuple[Floats, list[Any] | None]:
    column = table.columns[position]
    if pd.api.types.infer_dtype(column) == "boolean":
        return column.astype(float), [False, True]
    if position not in table.declared:
        if not is_text(column).any():
            return to_floats(table, position), None
        require_labels(table, position, None)
    levels = own_levels(table, position)
    return to_codes(table, position, levels), levels


def read_outside(variables: Any, fitted: Cases) -> list[Outside]:
    """Check each column. A subject's rows must agree, but for those in which it is missing."""
    table = to_table(variables)
    if not table.rows:
        raise ValueError("variables is empty. Pass at least one column.")
    refuse_intervals(table, "variables")
    case_of, found = _case_of(table, fitted), []
    table = replace(table, names=table.names or [f"x{p}" for p in range(len(table.columns))])
    copies = (
        fitted.case_counts if fitted.frequencies is not None else np.ones(fitted.size, np.int64)
    )
    for position, name in enumerate(map(str, table.names or ())):
        known = ~pd.isna(table.columns[position]) & (case_of >= 0) & (copies[case_of] > 0)
        if not known.any():
            raise ValueError(
                f"The variable {name!r} has no values: every cell is missing. Drop it."
            )
        values, levels = _read(table.with_stand_ins(), position)
        by_case = np.full(fitted.size, np.nan)
        by_case[case_of[known]] = values[known]
        if (varies := known & (by_case[case_of] != values)).any() and fitted.subjects:
            ids = fitted.subjects.ids[np.unique(case_of[varies])]
            raise ValueError(
                f"The variable {name!r} varies within {len(ids)} subjects, such as "
                f"{ids[:5].tolist()}. Give each subject one value, as with groupby(...).last()."
            )
        cases = np.arange(fitted.size).repeat(copies)
        codes = np.unique(values[known])
        levels = levels and [levels[int(code)] for code in codes]
        found.append(Outside(name, cases, by_case[cases], levels))
    return found
