"""Gives codes to the labels in categorical and yes/no columns."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.reader.cells import as_text, is_text, to_floats, to_whole_numbers
from pymc_alloc.inputs.reader.table import Table, refuse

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
        return as_text(column)
    if not (coded or position in table.declared or isinstance(column[0], pd.Interval)):
        return None
    codes, values = pd.factorize(pd.Series(column).astype(object))
    if all(map(_is_whole, values)):
        return None
    return np.array([str(int(v) if _is_whole(v) else v) for v in values])[codes]


def _labels(table: Table, position: int, *, coded: bool = False) -> np.ndarray:
    if (text := _text(table, position, coded=coded)) is not None:
        return text
    return to_whole_numbers(table, position, "category").astype(np.int64)


def _declared_levels(table: Table, position: int) -> list[Any]:
    categories = Table([table.declared[position]], [table.label(position)])
    return list(dict.fromkeys(_labels(categories, 0, coded=True).tolist()))


def own_levels(table: Table, position: int) -> list[Any]:
    """Return the labels that a column declares, in that order, or else those that occur, sorted."""
    if position in table.declared:
        return _declared_levels(table, position)
    return list(np.unique(_labels(table, position)).tolist())


def find_categories(table: Table) -> tuple[Levels, list[list[int]]]:
    """Return the codes that all columns share, and `Cases.orders`."""
    own = [own_levels(table, position) for position in range(len(table.columns))]
    if any(isinstance(labels[0], str) for labels in own):
        own = [list(map(str, labels)) for labels in own]
    shared = sorted({label for labels in own for label in labels})
    declared = sorted((own[position] for position in table.declared), key=len, reverse=True)
    if isinstance(shared[0], int) and shared[0] >= 0 and shared[-1] < OWN_CODES:
        shared = list(range(shared[-1] + 1))
    elif any(labels != sorted(labels) for labels in declared):
        shared = list(dict.fromkeys(label for labels in [*declared, shared] for label in labels))
    orders = [pd.Index(shared).get_indexer(labels).tolist() for labels in own]
    for position, order in enumerate(orders):
        if order == _occurring(table, position, shared):
            orders[position] = []
    return [shared] * len(own), orders


def _occurring(table: Table, position: int, levels: list[Any]) -> list[int]:
    return list(np.unique(to_codes(table, position, levels)).astype(np.int64).tolist())


def _answers(table: Table, position: int) -> list[Any]:
    """Return the labels of a yes/no column, sorted; a declared pair need not both occur."""
    if len(table.declared.get(position, ())) == 2:
        return sorted(_declared_levels(table, position))
    if (text := _text(table, position)) is not None:
        return list(np.unique(text).tolist())
    values = np.unique(to_floats(table, position))
    if values.size > 2 or (values != values.round()).any():
        to_whole_numbers(table, position, "binary")  # Which names the values that are neither.
    return list(values.astype(np.int64).tolist())


def find_answers(table: Table) -> Levels:
    """Return the two labels of each column that is not coded 0 and 1.

    A column that holds one answer borrows the other from the rest, if they agree on a pair.
    """
    seen = [_answers(table, position) for position in range(len(table.columns))]
    levels: Levels = []
    for position, labels in enumerate(seen):
        union = sorted({label for own in seen for label in own if type(label) is type(labels[0])})
        pair = union if len(union) == 2 else labels
        if (is_plain := set(pair) <= {0, 1}) or len(pair) == 2:
            levels.append(None if is_plain else pair)
            continue
        bad = np.isin(_labels(table, position), pair[2:] or pair)
        cure = "Bernoulli needs two. Code them as 0 and 1, or use the Categorical family."
        refuse(table, position, bad, f"{len(pair)} labels, {pair[:5]},", cure)
    return levels


def find_originals(table: Table, position: int, levels: list[Any] | None) -> dict[int, Any]:
    """Return a discrete column's own values by code, where they are not its levels or its codes."""
    column = table.declared.get(position, table.columns[position])
    if levels is None:
        is_boolean = pd.api.types.infer_dtype(column) == "boolean"
        return {0: False, 1: True} if is_boolean else {}
    values = pd.unique(pd.Series(column, dtype=object))
    codes = to_codes(Table([values]), 0, levels).astype(np.int64).tolist()
    return {
        code: value
        for code, value in zip(codes, values, strict=True)
        if code >= 0 and (isinstance(value, bool | np.bool_) or value != levels[code])
    }


def _as_number(label: Any) -> Any:
    """Return the number that a label spells, or else the label."""
    number = pd.to_numeric({"True": "1", "False": "0"}.get(str(label), str(label)), "coerce")
    return label if pd.isna(number) else number


def to_codes(table: Table, position: int, levels: list[Any]) -> Floats:
    """Return each label's position among `levels`, or -1."""
    labels = _labels(table, position, coded=True)
    if labels.dtype.kind == "U" or isinstance(levels[0], str):
        labels, levels = labels.astype(str), list(map(str, levels))
    codes = pd.Index(levels).get_indexer(pd.Index(labels))
    if (unknown := codes < 0).any():
        # One word among numbers makes text of them all, in which 1.0 is no longer 1.
        by_number = {_as_number(level): code for code, level in enumerate(levels)}
        others, places = np.unique(labels[unknown], return_inverse=True)
        codes[unknown] = np.array([by_number.get(_as_number(own), -1) for own in others])[places]
    return codes.astype(float)
