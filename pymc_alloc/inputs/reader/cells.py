"""Checks what a column's cells are: numbers of some kind, intervals, or labels."""

import numbers
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.inputs.reader.table import Table, describe_cells, refuse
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
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"\s*(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d\d(\d\d)?|(19|20)\d\d[-/](\d\d|[qw]\d+)"
    rf"|(\w+,? )?(\d\d?\w*\.?[-/ ]{_MONTH}([-/, ]+\d+)?|{_MONTH}[-/ ]\d+\w*(,? \d+)?)"
    r"|\d\d?:\d\d(:\d\d)?)"
    r"([ t,]+\d\d?:\d\d.*| ?[ap]m)?\s*",
    re.IGNORECASE,
)
IDENTIFIER = re.compile(
    r"(?i:^(unnamed: \d+|index|row_?(names?|number)?)$|(^|[\W_])id($|[\W_]))|[a-z]I[Dd]$"
)
#: So many labels, with so few cases each, say nothing of groups.
_MANY_LABELS, _FEW_CASES = 10, 3
_WORDS_IN_A_SENTENCE = 5
_OR_DECLARE = ' If they are labels, say so with .astype("category"), or list the column in Columns.'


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


def holds_pandas_intervals(column: np.ndarray) -> bool:
    """Say whether any cell is a ``pd.Interval``."""
    return column.dtype.kind == "O" and any(isinstance(cell, pd.Interval) for cell in column)


def _with_column(table: Table, position: int, column: np.ndarray) -> Table:
    return replace(
        table, columns=[*table.columns[:position], column, *table.columns[position + 1 :]]
    )


def _both_ends(table: Table, position: int) -> list[np.ndarray]:
    column = table.columns[position]
    if position in table.uppers:
        return [column, table.uppers[position]]
    return [
        np.array([getattr(cell, side, cell) for cell in column], object)
        for side in ("left", "right")
    ]


_ONLY_NORMAL = (
    "Only the normal families and Distribution take intervals; give both ends the same value here."
)


def require_equal_ends(table: Table, position: int, cure: str = _ONLY_NORMAL) -> None:
    """Raise if a column that cannot hold intervals does."""
    if position not in table.uppers:
        return
    lower, upper = (
        np.where(pd.isna(end), np.array(None), end) for end in _both_ends(table, position)
    )
    if (differ := lower != upper).any():
        refuse(table, position, differ, "two different ends", cure)


def refuse_intervals(table: Table, argument: str) -> None:
    """Raise if an argument other than the data holds `Intervals`."""
    cure = f"Only the data may be intervals, so give exact values for {argument}."
    for position in table.uppers:
        require_equal_ends(table, position, cure)


def read_ends(table: Table, position: int) -> Floats | None:
    """Return a column's lower and upper ends, or None if it has no intervals.

    A missing cell runs from -inf to inf.
    """
    if position not in table.uppers and not holds_pandas_intervals(table.columns[position]):
        return None
    given = _both_ends(table, position)
    missing = pd.isna(given[0])
    if (lopsided := missing != pd.isna(given[1])).any():
        cure = "Write an open end as -np.inf or np.inf, and a missing value as NaN at both ends."
        refuse(table, position, lopsided, "one missing end", cure)
    ends = np.repeat([[-np.inf], [np.inf]], missing.size, axis=1)
    for end, column in zip(ends, given, strict=True) if not missing.all() else ():
        filled = _with_column(table, position, column).with_stand_ins()
        end[~missing] = to_floats(filled, position, may_be_infinite=True)[~missing]
    if (empty := (ends[0] > ends[1]) | (ends[0] == np.inf) | (ends[1] == -np.inf)).any():
        cure = "lower must be below upper, or equal to it and finite."
        refuse(table, position, empty, "empty intervals", cure)
    return ends


def _warn_of_few_numbers(table: Table, position: int, present: np.ndarray) -> bool:
    """Say whether a column holds a few numbers as text, which are categories either way."""
    column = table.columns[position]
    if (words := text_among_numbers(column)) is None:
        return False
    if not are_few(np.unique(as_text(column[present & ~words])).size, present.sum()):
        return False
    bad, problem = (words, "text among numbers") if words.any() else (present, "numbers as text")
    warn(
        f"{describe_cells(table, position, bad, problem)} It has only a few values, so all are "
        'taken as categories. If that is meant, say so with .astype("category"); if not, use '
        "pd.to_numeric(errors='coerce')."
    )
    return True


def require_labels(
    table: Table, position: int, frequencies: Ints | None, *, few_are_labels: bool = False
) -> None:
    """Raise unless a column of text may be taken for categories unasked.

    In the data themselves, though not in a covariate, a `few_are_labels` even if they are numbers.
    """
    present = ~table.absent.get(position, np.zeros(table.columns[position].size, bool))
    codes, labels = pd.factorize(as_text(table.columns[position]))
    if np.mean([bool(_DATE.fullmatch(label)) for label in labels]) > 0.5:
        cure = "Convert them to numbers (days since a start, say), or drop the column."
        refuse(table, position, present, "dates or times", cure + _OR_DECLARE)
    if few_are_labels and _warn_of_few_numbers(table, position, present):
        return
    refuse_numbers_as_text(table, position, _OR_DECLARE)
    cases = np.bincount(codes, present * (1 if frequencies is None else frequencies))
    words = np.mean([len(label.split()) for label in labels])
    named = labels.size >= _MANY_LABELS and IDENTIFIER.search(str(table.label(position)))
    sparse = labels.size >= _MANY_LABELS and cases.mean() <= _FEW_CASES
    prose = words >= _WORDS_IN_A_SENTENCE and np.median(cases) <= 1
    if named or sparse or prose:
        problem = f"identifiers or free text ({labels.size} different values)"
        cure = "Drop it, or make it the index (set_index)."
        refuse(table, position, present, problem, cure + _OR_DECLARE)
