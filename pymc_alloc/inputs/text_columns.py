"""Tells labels from other text."""

import re

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.inputs.cells import (
    are_few,
    as_text,
    describe_cells,
    refuse,
    refuse_numbers_as_text,
    text_among_numbers,
)
from pymc_alloc.inputs.table import Table
from pymc_alloc.notices import warn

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
