"""Matches new rows to the fitted columns: by name where both have names, else by position."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_alloc.families.base import Family
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.cells import warn_of_other_name
from pymc_alloc.inputs.containers import to_table
from pymc_alloc.inputs.gathering import gather
from pymc_alloc.inputs.hyperparameters import check_cells
from pymc_alloc.inputs.reading import read_cases
from pymc_alloc.inputs.row_inputs import ROW_INPUTS, inputs_among
from pymc_alloc.inputs.table import Table, is_default
from pymc_alloc.notices import warn

#: A row has at most this many entries beyond the fitted columns.
_MOST_SPARE = 1000


def _needed(fitted: Cases) -> dict[str, int]:
    """Return the inputs that new rows need, with their numbers of columns."""
    names = [n for n in (*fitted.inputs, *fitted.varying) if n in ROW_INPUTS]
    widths = {"coefficient": len(fitted.coding.levels)} if fitted.coding else {}
    widths |= {"row": 1, "column": fitted.values.shape[1]}
    return {n: widths[ROW_INPUTS[n].axes[-1]] for n in names if ROW_INPUTS[n].for_new_rows}


def _places_of(name: str, table: Table, fitted: Cases) -> list[int] | None:
    """Find an input among a table's columns: by the names that it had, or by its keyword."""
    for names in fitted.origins.get(name), [name]:
        is_own = names and all(fitted.named(column) is None for column in names)
        if is_own and (positions := table.find(names or ())) is not None:
            return positions
    return None


def _is_one_row(series: pd.Series, fitted: Cases) -> bool:
    """Tell ``frame.iloc[0]`` from ``frame["a"]``."""
    count = fitted.values.shape[1]
    labels = series.index[: count + _MOST_SPARE]
    entries = Table([], list(labels))
    if not is_default(labels) and any(_places_of(n, entries, fitted) for n in _needed(fitted)):
        return True
    if fitted.names is None:
        return count > 1 and series.size == count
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
    is_vector = len(table.columns) == 1 and table.names is None and is_default(table.index)
    return table.as_one_row() if is_vector and 1 < table.rows == (wanted or count) else table


def _with_inputs(
    table: Table, fitted: Cases, arguments: Mapping[str, Any], optional: Collection[str]
) -> tuple[Table, dict[str, Table]]:
    """Return the new rows' other columns, and their inputs: as given, or from among the columns."""
    needed, given = _needed(fitted), inputs_among(arguments)
    if surplus := [name for name in given if name not in needed]:
        raise ValueError(f"This mixture was not fitted with {surplus[0]}=. Leave it out.")
    for name in (name for name in needed if name not in given):
        if (positions := _places_of(name, table, fitted)) is not None:
            given[name] = table.take(positions)
        elif name not in optional:
            among = f", or hold {origin}" if (origin := fitted.origins.get(name)) else ""
            raise ValueError(
                f"This mixture was fitted with {name}=, so new rows need it too{among}."
            )
    widths = {name: width for name, width in needed.items() if not ROW_INPUTS[name].by_column}
    places = (p for n in (*fitted.inputs, *needed) for p in _places_of(n, table, fitted) or ())
    known, (rest, inputs) = list(map(table.label, places)), gather(table, given, widths)
    return rest.without(p for p in range(len(rest.columns)) if rest.label(p) in known), inputs


def _match(table: Table, fitted: Cases, stated: list[int] | None) -> tuple[Table, list[int]]:
    """Return the columns that were fitted, and their positions in the fit."""
    every = list(range(fitted.values.shape[1]))
    if not (table.names and fitted.names) or len(every) == len(table.names) == 1:
        warn_of_other_name(table, fitted.names, "column")
        return table, stated or every
    named = every if table.names == fitted.names else list(map(fitted.named, table.names))
    # Beside a column that is lacking, an unknown one may as well be misspelt as spare.
    if set(named) >= set(stated or every):
        table = table.without(place for place, position in enumerate(named) if position is None)
        named = [position for position in named if position is not None]
    if stated is None:
        return table, every if named == every else fitted.positions(table.names, "The new rows")
    if table.names == list(range(len(named))) or all(position is None for position in named):
        return table, stated
    if set(named) != set(stated):
        raise ValueError(
            f"The new rows have the columns {table.names}, but columns= says "
            f"{fitted.take(stated).names}. Leave columns= out."
        )
    return table, [position for position in named if position is not None]


def _response(whole: Table, rest: Table, fitted: Cases, mixture: str, to_fill: bool) -> Table:
    """Return the one fitted column from a table that also held inputs; if it is not there, NaN."""
    name = fitted.names[0] if fitted.names else mixture
    if (positions := rest.find([name])) is not None:
        return rest.take(positions)
    others = rest.names or []
    alike = [own for own in others if str(own).strip().casefold() == str(name).strip().casefold()]
    if alike or (others and fitted.names is None):
        raise ValueError(
            f"The new rows have no column {name!r} for the fitted values, but have "
            f"{alike or others}. Rename the one that holds them, or add it with NaN."
        )
    if not to_fill:
        warn(
            f"The new rows have no column {name!r}, so it is taken as missing, and the answer "
            "says nothing of these rows. Add that column, or to predict it, use pma.impute."
        )
    return Table([np.full(whole.rows, np.nan)], [name], whole.index)


def _by_fitted_column(own: Table, name: str, fitted: Cases, positions: list[int]) -> Table:
    """Cut an input with an entry for each cell to some columns, if it has its fitted names."""
    places = _places_of(name, own, fitted)
    if places is None or len(places) != fitted.values.shape[1]:
        return own
    return replace(own.take([places[position] for position in positions]), names=None)


def read_new_rows(
    points: Any,
    fitted: Cases,
    family: Family,
    arguments: Mapping[str, Any] | None = None,
    *,
    columns: Any = None,
    mixture: str = "y",
    optional: Collection[str] = (),
    to_fill: bool = False,
) -> tuple[Cases, list[int]]:
    """Check new rows as the fitted ones were; return them and the columns they cover.

    `arguments` holds any `ROW_INPUTS`, of which the `optional` ones may be lacking. Rows that are
    there `to_fill` need no values. With no points, it returns the fitted rows.
    """
    if points is None and (given := list(inputs_among(arguments or {}))):
        raise ValueError(
            f"{given[0]}= describes new rows, so pass new= too; NaN stands for an unknown value."
        )
    if points is None:
        return fitted, fitted.positions(None)
    stated = None if columns is None else fitted.positions(columns)
    whole = _to_table(points, fitted, len(stated) if stated else None)
    table, inputs = _with_inputs(whole, fitted, arguments or {}, optional)
    if inputs and fitted.values.shape[1] == 1 and len(table.columns) < len(whole.columns):
        table = _response(whole, table, fitted, mixture, to_fill)
    table, positions = _match(table, fitted, stated)
    if len(table.columns) != len(positions):
        raise ValueError(
            f"The new rows have {len(table.columns)} columns, but {len(positions)} are needed. "
            f"Pass shape (rows, {len(positions)})."
        )
    covered = fitted.take(positions)
    if table.names is None and (fitted.names or fitted.values.shape[1] > 1):
        table = replace(table, names=covered.names)
    for name in (name for name in inputs if ROW_INPUTS[name].by_column):
        inputs[name] = _by_fitted_column(inputs[name], name, fitted, positions)
    rows = read_cases(table, inputs, family, covered.supports, covered)
    check_cells(family, rows)
    return rows, positions
