"""Gives codes to the labels in categorical and yes/no columns."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.cells import is_text, refuse, to_whole_numbers
from pymc_alloc.inputs.containers import Table

#: Categories that are whole numbers from 0 to below this stand for themselves.
OWN_CODES = 256

Levels = list[list[Any] | None]


def _is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Real | np.bool_) and float(value).is_integer()


def _text(table: Table, position: int, *, coded: bool = False) -> np.ndarray | None:
    """Return a column's labels as text, or None if it holds plain numbers.

    Fractions and dates are labels only in a column that is declared, or known, to be `coded`.
    """
    column = table.columns[position]
    if is_text(column).any():
        return np.array([v.decode() if isinstance(v, bytes) else str(v) for v in column])
    if not (coded or position in table.ranks or isinstance(column[0], pd.Interval)):
        return None
    codes, values = pd.factorize(pd.Series(column).astype(object))
    if all(map(_is_whole, values)):
        return None
    return np.array([str(int(v) if _is_whole(v) else v) for v in values])[codes]


def _labels(table: Table, position: int, *, coded: bool = False) -> np.ndarray:
    if (text := _text(table, position, coded=coded)) is not None:
        return text
    return to_whole_numbers(table, position, "category").astype(np.int64)


def own_levels(table: Table, position: int) -> list[Any]:
    """Return the labels that occur in a column, in its declared order or else sorted."""
    labels = _labels(table, position)
    first_rows = np.unique(table.ranks.get(position, labels), return_index=True)[1]
    return list(dict.fromkeys(labels[first_rows].tolist()))


def find_categories(table: Table) -> tuple[Levels, list[list[int]]]:
    """Return the codes that all columns share, and each column's order of them if not ascending."""
    own = [own_levels(table, position) for position in range(len(table.columns))]
    if any(isinstance(labels[0], str) for labels in own):
        own = [list(map(str, labels)) for labels in own]
    shared = sorted({label for labels in own for label in labels})
    declared = sorted((own[position] for position in table.ranks), key=len, reverse=True)
    if isinstance(shared[0], int) and shared[0] >= 0 and shared[-1] < OWN_CODES:
        shared = list(range(shared[-1] + 1))
    elif any(labels != sorted(labels) for labels in declared):
        shared = list(dict.fromkeys(label for labels in [*declared, shared] for label in labels))
    orders = [pd.Index(shared).get_indexer(labels).tolist() for labels in own]
    return [shared] * len(own), [[] if order == sorted(order) else order for order in orders]


def find_answers(table: Table) -> Levels:
    """Return the two labels of each column that has labels."""
    texts = {position: _text(table, position) for position in range(len(table.columns))}
    seen = {p: np.unique(text).tolist() for p, text in texts.items() if text is not None}
    union = sorted({label for labels in seen.values() for label in labels})
    levels: Levels = [None] * len(table.columns)
    for position, labels in seen.items():
        pair = levels[position] = union if len(union) == 2 else labels
        if len(pair) != 2:
            bad = np.isin(_labels(table, position), pair[2:] or pair)
            cure = "Bernoulli needs two. Code them as 0 and 1, or use the Categorical family."
            refuse(table, position, bad, f"{len(pair)} labels, {pair[:5]},", cure)
    return levels


def to_codes(table: Table, position: int, levels: list[Any]) -> Floats:
    """Return each label's position among `levels`, or -1."""
    labels = _labels(table, position, coded=isinstance(levels[0], str))
    if labels.dtype.kind == "U" or isinstance(levels[0], str):
        labels, levels = labels.astype(str), list(map(str, levels))
    return pd.Index(levels).get_indexer(pd.Index(labels)).astype(float)
