"""Tells labels from other text."""

import re

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.inputs.cells import as_text, refuse, refuse_numbers_as_text
from pymc_alloc.inputs.table import Table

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


def describe_unsplit(name: object) -> str | None:
    """Return a message if a table's only column has a whole header for its name."""
    if not (mark := re.search(r"[;\t|]", str(name))):
        return None
    return (
        f"The only column is {name!r}, so the file seems not to be split into its columns. "
        f"Read it with pd.read_csv(sep={mark[0]!r}), and decimal=',' if it has decimal commas."
    )


def require_labels(table: Table, position: int, frequencies: Ints | None) -> None:
    """Raise unless a column of text may be taken for categories unasked."""
    if len(table.columns) == 1 and (message := describe_unsplit(table.label(0))):
        raise ValueError(message)
    present = ~table.absent.get(position, np.zeros(table.columns[position].size, bool))
    codes, labels = pd.factorize(as_text(table.columns[position]))
    if np.mean([bool(_DATE.fullmatch(label)) for label in labels]) > 0.5:
        cure = "Convert them to numbers (days since a start, say), or drop the column."
        refuse(table, position, present, "dates or times", cure + _OR_DECLARE)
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
