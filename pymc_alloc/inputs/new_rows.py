"""Matches new rows to the fitted columns: by name where both have names, else by position."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_alloc.families.base import Family
from pymc_alloc.families.columns import sections_of
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.label_priors import PREDICTORS
from pymc_alloc.inputs.reader.containers import to_table
from pymc_alloc.inputs.reader.gathering import by_column, gather, is_by_block
from pymc_alloc.inputs.reader.reading import read_cases
from pymc_alloc.inputs.reader.table import Table, is_default, warn_of_other_name
from pymc_alloc.inputs.row_inputs import block_key, inputs_among, kind_of, name_of
from pymc_alloc.inputs.row_inputs.subjects import with_fitted_predictors
from pymc_alloc.notices import warn

#: A row has at most this many entries beyond the fitted columns.
_MOST_SPARE = 1000


def _needed(fitted: Cases) -> dict[str, int]:
    """Return the inputs that go with new rows too, with their numbers of columns."""
    keys = [key for key in (*fitted.inputs, *fitted.varying) if key != "latent"]
    widths = {key: len(coding.levels) for key, coding in fitted.codings.items()}
    widths |= {key: fitted.values.shape[1] for key in keys if kind_of(key).by_column}
    return {key: widths.get(key, 1) for key in keys if kind_of(key).for_new_rows}


def _places_of(key: str, table: Table, fitted: Cases) -> list[int] | None:
    """Find an input among a table's columns: by the names that it had, or by its keyword."""
    for names in fitted.origins.get(key), [key]:
        is_own = names and all(fitted.named(column) is None for column in names)
        if is_own and (positions := table.find(names or ())) is not None:
            return positions
    return None


def _by_key(arguments: Mapping[str, Any], fitted: Cases, needed: Collection[str]) -> dict[str, Any]:
    """Return the inputs that were given, under the keys that the fit has for them."""
    given: dict[str, Any] = {}
    for name, value in inputs_among(arguments).items():
        if not (keys := [key for key in needed if name_of(key) == name]):
            raise ValueError(f"This mixture was not fitted with {name}=. Leave it out.")
        if not (fitted.owners and is_by_block(value, fitted.names, fitted.values.shape[1])):
            given |= dict.fromkeys(keys, value)
            continue
        for column, own in by_column(name, value, lambda key: fitted.named(key) is not None):
            if (key := block_key(name, fitted.positions(column)[0])) not in keys:
                raise ValueError(f"{column!r} was not fitted with {name}=. Leave it out.")
            given[key] = own
    return given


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
    table: Table, fitted: Cases, arguments: Mapping[str, Any], needed: Mapping[str, int]
) -> tuple[Table, dict[str, Table]]:
    """Return the new rows' other columns, and their inputs: as given, or from among the columns."""
    given = _by_key(arguments, fitted, needed)
    for key in (key for key in needed if key not in given):
        if (positions := _places_of(key, table, fitted)) is not None:
            given[key] = table.take(positions)
    widths = {key: width for key, width in needed.items() if not kind_of(key).by_column}
    places = (p for key in (*fitted.inputs, *needed) for p in _places_of(key, table, fitted) or ())
    known, (rest, inputs) = list(map(table.label, places)), gather(table, given, widths)
    return rest.without(p for p in range(len(rest.columns)) if rest.label(p) in known), inputs


def _require(keys: Iterable[str], inputs: Collection[str], fitted: Cases) -> None:
    if lacking := sorted(set(keys).difference(inputs)):
        key = lacking[0]
        where = "".join(f" for {fitted.label(p)!r}" for p in fitted.owners.get(key, ()))
        among = f", or hold {origin}" if (origin := fitted.origins.get(key)) else ""
        raise ValueError(
            f"This mixture was fitted with {name_of(key)}={where}, so new rows need it too{among}."
        )


def _totals(family: Family, fitted: Cases) -> dict[str, list[int]]:
    """Return the inputs that are sums of some columns, with those columns."""
    return {
        block_key(str(own.condition), positions[0]) if prefix else str(own.condition): positions
        for prefix, own, positions, _ in sections_of(family, fitted.values.shape[1])
        if own.sums_to_condition
    }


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
    return _blank(whole, fitted, [name], to_fill)


def _blank(whole: Table, fitted: Cases, names: list[Any] | None, to_fill: bool) -> Table:
    """Return the fitted columns with every cell missing."""
    count = fitted.values.shape[1]
    if not to_fill:
        lacking = f"no column {names[0]!r}" if names and count == 1 else "no fitted column"
        warn(
            f"The new rows have {lacking}, so it is taken as missing, and the answer "
            "says nothing of these rows. Add that column, or to predict it, use pma.impute."
        )
    return Table([np.full(whole.rows, np.nan)] * count, names, whole.index)


def _for_columns(
    inputs: Mapping[str, Table], fitted: Cases, covered: Cases, positions: list[int]
) -> Iterator[tuple[str, Table]]:
    """Yield the inputs that concern the `covered` columns, cut to those."""
    for key, own in inputs.items():
        places = _places_of(key, own, fitted) if kind_of(key).by_column else None
        if places is not None and len(places) == fitted.values.shape[1]:
            yield key, replace(own.take([places[position] for position in positions]), names=None)
        elif key in covered.owners or key not in fitted.owners:
            yield key, replace(own, owners=tuple(covered.owners.get(key, ())))


def _without_cells(
    whole: Table, inputs: Mapping[str, Table], fitted: Cases, family: Family
) -> Cases:
    """Return rows of which only inputs are known. Any others are a fitted row's, and idle."""
    every = fitted.positions(None)
    blank = _blank(whole, fitted, fitted.names, to_fill=True)
    inputs = dict(_for_columns(inputs, fitted, fitted, every))
    rows = read_cases(blank, inputs, family, fitted.supports, fitted)
    idle = {key: fitted.inputs[key][:1].repeat(whole.rows, 0) for key in fitted.condition_keys}
    return replace(rows, inputs=idle | dict(rows.inputs), owners=fitted.owners)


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
) -> tuple[Cases, list[int], Table | None]:
    """Check new rows as the fitted ones were; return them, their columns, and any cells as given.

    `arguments` holds any `ROW_INPUTS`, of which the `optional` ones may be lacking. Rows that are
    there `to_fill` need no values. With no points, it returns the fitted rows.
    """
    if points is None and (given := list(inputs_among(arguments or {}))):
        raise ValueError(
            f"{given[0]}= describes new rows, so pass new= too; NaN stands for an unknown value."
        )
    if points is None:
        return fitted, fitted.positions(None), None
    stated = None if columns is None else fitted.positions(columns)
    whole = _to_table(points, fitted, len(stated) if stated else None)
    totals = _totals(family, fitted)
    needed = {key: width for key, width in _needed(fitted).items() if key not in totals}
    table, inputs = _with_inputs(whole, fitted, arguments or {}, needed)
    if PREDICTORS in inputs and not table.columns:
        _require(fitted.condition_keys * to_fill, [*inputs, *totals], fitted)
        return _without_cells(whole, inputs, fitted, family), fitted.positions(None), None
    may_recall = [PREDICTORS] if "subjects" in inputs else []
    _require(needed.keys() - {*optional, *may_recall, *fitted.owners}, inputs, fitted)
    if inputs and fitted.values.shape[1] == 1 and len(table.columns) < len(whole.columns):
        table = _response(whole, table, fitted, mixture, to_fill)
    elif inputs and not table.columns:
        table = _blank(whole, fitted, fitted.names, to_fill)
    table, positions = _match(table, fitted, stated)
    if len(table.columns) != len(positions):
        raise ValueError(
            f"The new rows have {len(table.columns)} columns, but {len(positions)} are needed. "
            f"Pass shape (rows, {len(positions)})."
        )
    covered = fitted.take(positions)
    if table.names is None and (fitted.names or fitted.values.shape[1] > 1):
        table = replace(table, names=covered.names)
    _require(covered.owners.keys() - totals.keys(), inputs, fitted)
    if parted := [own for own in totals.values() if 0 < len({*own} & {*positions}) < len(own)]:
        names = fitted.take(parted[0]).names
        raise ValueError(f"The new rows need all of {names} or none, since those share a total.")
    inputs = dict(_for_columns(inputs, fitted, covered, positions))
    family = family.on(positions)
    rows = read_cases(table, inputs, family, covered.supports, covered, are_new=True)
    if PREDICTORS in needed and PREDICTORS not in optional:
        rows = with_fitted_predictors(rows, fitted)
        _require([PREDICTORS], rows.inputs, fitted)
    return rows, positions, table
