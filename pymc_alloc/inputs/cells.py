"""Checks that a column's cells are numbers of the kind that a family takes."""

import numbers
import re
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.table import Table, is_default
from pymc_alloc.notices import warn

#: Squares of the data, and their inverses, must stay well inside the range of a float.
LARGEST = 1e100
_NUMBER = r"\s*[-+−(<>≤≥~']*\s*[$€£¥]?\s*[-+−]?[\d.,'’\s]*\d[\d.,]*([eE][-+]?\d+)?\s*[-)%$€£¥*]*\s*"
_NUMBER_AS_TEXT, _WITH_UNIT = re.compile(_NUMBER), re.compile(_NUMBER + r"[^\d\s]{1,5}\s*")
#: With no more values than this, "1st" or "5 mg" is a label.
_MOST_LABELS_WITH_UNITS = 12
#: A component that spans no more values than this is no wider than the step between them.
FEW_VALUES = 7
#: Values are few only if they repeat this often.
_COPIES = 4


def locate(bad: np.ndarray, index: pd.Index | None) -> str:
    """Say how many rows are marked, and which come first."""
    rows = np.flatnonzero(bad)
    labels = "" if index is None or is_default(index) else f"; index {index[rows[:5]].tolist()}"
    return f"{rows.size} of {bad.size} rows, first at {rows[:5].tolist()} (counting from 0{labels})"


def describe_cells(table: Table, position: int, bad: np.ndarray, problem: str) -> str:
    """Return a sentence that names a column, its first bad rows and their values."""
    if table.names is not None:
        where = f"Column {table.names[position]!r}"
    else:
        where = f"Column {position}" if len(table.columns) > 1 else "The data"
    bad = bad & ~table.absent.get(position, np.False_)
    first = table.columns[position][np.flatnonzero(bad)[:5]].tolist()
    return f"{where} has {problem} in {locate(bad, table.index)}: {first}."


def refuse(table: Table, position: int, bad: np.ndarray, problem: str, cure: str) -> NoReturn:
    """Raise an error that describes some cells, and says what to do."""
    raise ValueError(f"{describe_cells(table, position, bad, problem)} {cure}")


def warn_of_other_name(table: Table, names: list[Any] | None, kind: str) -> None:
    """Say so if a lone column stands for a lone fitted one of another name."""
    if table.names and names and table.find(names) is None:
        warn(
            f"The new {kind} is called {table.names[0]!r}, and is taken for the fitted "
            f"{names[0]!r}. If that is meant, rename it, or pass .to_numpy()."
        )


def describe_constants(names: list[Any], *, set_aside: bool = True) -> str:
    """Warn of constant columns by name, and say what becomes of them."""
    subject = f"Column {names[0]!r} is" if len(names) == 1 else f"Columns {names} are"
    if not set_aside:
        return f"{subject} constant, which counts against every split. Drop {names}."
    return f"{subject} constant, and so set aside in finding groups. To silence this, drop {names}."


def is_text(column: np.ndarray) -> np.ndarray:
    """Mark the strings."""
    if column.dtype.kind == "O":
        return np.array([isinstance(value, str | bytes) for value in column])
    return np.full(column.size, column.dtype.kind in "US")


def as_text(column: np.ndarray) -> np.ndarray:
    """Return every cell's text. Bytes are read as UTF-8, and any others keep their escapes."""
    return np.array(
        [v.decode(errors="backslashreplace") if isinstance(v, bytes) else str(v) for v in column]
    )


def text_among_numbers(column: np.ndarray) -> np.ndarray | None:
    """Mark the cells that read as no number, if half or more of a column with text in it do."""
    codes, labels = pd.factorize(as_text(column))
    pattern = _WITH_UNIT if labels.size > _MOST_LABELS_WITH_UNITS else _NUMBER_AS_TEXT
    numeric = np.array([bool(_NUMBER_AS_TEXT.fullmatch(v) or pattern.fullmatch(v)) for v in labels])
    return ~numeric[codes] if max(numeric.mean(), numeric[codes].mean()) >= 0.5 else None


def are_few(values: int, cells: int) -> bool:
    """Say whether so many different values are a few that repeat."""
    return values <= min(FEW_VALUES, cells / _COPIES)


def refuse_numbers_as_text(table: Table, position: int, or_else: str = "") -> None:
    """Raise if half or more of a column with text in it is numbers."""
    if (culprits := text_among_numbers(table.columns[position])) is None:
        return
    if culprits.any():
        cure = (
            "The others look like numbers. If these stand for missing values, read the file with "
            "pd.read_csv(na_values=[...]), or use pd.to_numeric(errors='coerce')."
        )
        if culprits[0] and np.unique(as_text(table.columns[position][culprits])).size == 1:
            cure += " If the first is a name, under a title, skip that with skiprows=."
    else:
        culprits = is_text(table.columns[position])
        cure = (
            "These look like numbers left as text. Strip any units and use pd.to_numeric, or read "
            "the file with the right pd.read_csv(decimal=..., thousands=...)."
        )
    refuse(table, position, culprits, "non-numeric text", cure + or_else)


def to_floats(table: Table, position: int, *, may_be_infinite: bool = False) -> Floats:
    """Return a column of real numbers."""
    column = table.columns[position]
    if (text := is_text(column)).any():
        refuse_numbers_as_text(table, position)
        cure = "Drop it, or use the Categorical or Columns family for categories."
        refuse(table, position, text, "non-numeric text", cure)
    if column.dtype.kind == "O":
        number = [
            isinstance(v, numbers.Number | np.bool_) and not isinstance(v, complex) for v in column
        ]
    else:
        number = [column.dtype.kind in "biuf"]
    if not all(number):
        bad = ~np.broadcast_to(number, column.shape)
        cure = "Convert them to real numbers (dates to days since a start, say), or drop them."
        refuse(table, position, bad, f"non-numeric values ({type(column[bad][0]).__name__})", cure)

    values = column.astype(float)
    if np.isinf(values).any() and not may_be_infinite:
        cure = "Drop or correct those rows; if they are censored, use pma.Intervals."
        refuse(table, position, np.isinf(values), "infinite values", cure)
    finite = np.where(np.isinf(values), 0.0, values)
    if (np.abs(finite) > LARGEST).any() or 0 < np.ptp(finite) < 1 / LARGEST:
        bad = np.abs(finite) == np.abs(finite).max()
        refuse(table, position, bad, "values too large or small to square", "Rescale the column.")
    if column.dtype.kind in "iuO" and np.abs(values).max() >= 2**53:
        rounded = column.astype(object) != values.astype(object)
        if rounded.any():
            cure = "Subtract an offset, or convert them to floats yourself."
            refuse(table, position, rounded, "integers that a float cannot hold", cure)
    return values


def to_whole_numbers(table: Table, position: int, support: str) -> Floats:
    """Return a column of counts, of 0 and 1, or of numbered categories."""
    values = to_floats(table, position)
    bad, wanted = values != np.round(values), "whole numbers or strings as categories"
    if support == "count":
        bad, wanted = bad | (values < 0), "counts: whole numbers from 0"
    elif support == "binary":
        bad, wanted = ~np.isin(values, (0, 1)), "0 and 1, booleans or two labels"
    if bad.any():
        cure = f"This family takes {wanted}. Correct them, or use another family."
        refuse(table, position, bad, "values outside the family's support", cure)
    return values
