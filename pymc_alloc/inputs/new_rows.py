"""Matches new rows to the fitted columns: by name where both have names, else by position."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_alloc.families.base import Family
from pymc_alloc.inputs.by_row import take_out
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.conditions import condition_of, with_conditions
from pymc_alloc.inputs.containers import Table, to_table
from pymc_alloc.inputs.hyperparameters import check_cells
from pymc_alloc.inputs.reading import read_data


def _is_one_row(series: pd.Series, fitted: Cases) -> bool:
    """Tell ``frame.iloc[0]`` from ``frame["a"]``."""
    count = fitted.values.shape[1]
    if fitted.names is None:
        return count > 1 and series.size == count
    labels = series.index[: 2 * count + 10]
    found = {fitted.named(label) for label in labels}
    if found >= set(range(count)) and (series.size == count or fitted.named(series.name) is None):
        return count > 1 or series.name not in (None, *fitted.names)
    # Numbers alone may as well label the rows of one column.
    return None not in found and not pd.api.types.is_numeric_dtype(labels)


def _as_frame(row: pd.Series, fitted: Cases) -> pd.DataFrame:
    frame = row.to_frame().T.infer_objects()
    if row.name is not None and fitted.index is not None:
        same_depth = fitted.index.nlevels == frame.index.nlevels
        frame.index.names = fitted.index.names if same_depth else frame.index.names
    return frame


def _to_table(points: Any, fitted: Cases, wanted: int | None) -> Table:
    if isinstance(points, xr.DataArray) and points.ndim == 1:
        points = points.to_pandas()
    if isinstance(points, pd.Series) and wanted != 1 and _is_one_row(points, fitted):
        points = _as_frame(points, fitted)
    table, count = to_table([points] if np.isscalar(points) else points), fitted.values.shape[1]
    is_vector = len(table.columns) == 1 and table.names is None and table.index is None
    if is_vector and 1 < table.columns[0].size == (wanted or count):
        uppers = dict(enumerate(table.uppers[0][:, None])) if table.uppers else {}
        return Table(list(table.columns[0][:, None]), uppers=uppers)
    return table


def _match(table: Table, fitted: Cases, stated: list[int] | None) -> list[int]:
    every = list(range(fitted.values.shape[1]))
    if not (table.names and fitted.names) or len(every) == len(table.names) == 1:
        return stated or every
    named = every if table.names == fitted.names else list(map(fitted.named, table.names))
    if stated is None:
        return every if named == every else fitted.positions(table.names, "The new rows")
    if table.names == list(range(len(named))) or all(position is None for position in named):
        return stated
    if set(named) != set(stated):
        raise ValueError(
            f"The new rows have the columns {table.names}, but columns= says "
            f"{fitted.take(stated).names}. Leave columns= out."
        )
    return [position for position in named if position is not None]


def _take_conditions(
    points: Any, fitted: Cases, by_row: Mapping[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """Return the points and their conditions, which may be among their columns."""
    given = {argument: value for argument, value in by_row.items() if value is not None}
    needed = condition_of(fitted)
    if surplus := given.keys() - {needed}:
        raise ValueError(f"This mixture was not fitted with {surplus.pop()}=. Leave it out.")
    if needed is None:
        return points, {}
    is_row = (
        isinstance(points, pd.Series)
        and fitted.coding
        and set(fitted.coding.names or [None]) <= set(points.index[:1000])
    )
    table = to_table(
        [points] if np.isscalar(points) else _as_frame(points, fitted) if is_row else points
    )
    if not given:
        names = fitted.coding.names if fitted.coding else [needed]
        if not names or not set(names) < set(table.names or ()):
            raise ValueError(f"This mixture was fitted with {needed}=, so new rows need it too.")
        given[needed] = table.take([(table.names or []).index(name) for name in names])
    else:
        table, given = take_out(table, given)
    if fitted.names and fitted.names[0] in (table.names or ()):
        table = table.take([(table.names or []).index(fitted.names[0])])
    elif fitted.coding and fitted.coding.names and table.names and len(table.names) > 1:
        table = table.take(
            [i for i, name in enumerate(table.names) if name not in fitted.coding.names]
        )
    return table, {needed: _for_every_row(given[needed], table, fitted)}


def _for_every_row(value: Any, table: Table, fitted: Cases) -> Any:
    """Repeat conditions that were given for one row."""
    several = fitted.coding is not None and len(fitted.coding.levels) > 1
    if several and isinstance(value, pd.Series):
        value = value.to_frame().T.infer_objects()
    own = to_table([value] if np.isscalar(value) else value)
    if several and len(own.columns) == 1 and own.names is None:
        own = Table(list(own.columns[0][:, None]))
    if not own.columns or own.columns[0].size != 1:
        return own
    return Table([column.repeat(table.columns[0].size) for column in own.columns], own.names)


def read_new_rows(
    points: Any, fitted: Cases, family: Family, columns: Any = None, **by_row: Any
) -> tuple[Cases, list[int]]:
    """Check new rows as the fitted ones were; return them and the columns they cover."""
    points, given = _take_conditions(points, fitted, by_row)
    stated = None if columns is None else fitted.positions(columns)
    table = _to_table(points, fitted, len(stated) if stated else None)
    positions = _match(table, fitted, stated)
    if len(table.columns) != len(positions):
        raise ValueError(
            f"The new rows have {len(table.columns)} columns, but {len(positions)} are needed. "
            f"Pass shape (rows, {len(positions)})."
        )
    covered = fitted.take(positions)
    if table.names is None and (fitted.names or fitted.values.shape[1] > 1):
        table = replace(table, names=covered.names)
    rows = read_data(table, covered.supports, covered)
    rows = with_conditions(replace(rows, coding=fitted.coding), table, given)
    check_cells(family, rows)
    return rows, positions


def rows_or_fitted(
    points: Any, fitted: Cases, family: Family, **by_row: Any
) -> tuple[Cases, list[int]]:
    """Return `read_new_rows`; for no points, the fitted rows and all their columns."""
    if points is not None:
        return read_new_rows(points, fitted, family, **by_row)
    if given := [argument for argument, value in by_row.items() if value is not None]:
        raise ValueError(
            f"{given[0]}= describes new rows, so pass new= too; NaN stands for an unknown value."
        )
    return fitted, fitted.positions(None)
