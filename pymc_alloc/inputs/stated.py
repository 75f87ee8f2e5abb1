"""Matches the hyperparameters that a user stated to a table's columns and categories."""

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np

from pymc_alloc.families.base import Family
from pymc_alloc.families.base.domains import as_matrix
from pymc_alloc.inputs.cases import Cases, Coding


def block_categories(data: Cases, positions: list[int]) -> list[int]:
    """Return the codes of a block's categories: in its column's order, or else the table's."""
    codes = [code for position in positions for code in data.own_codes(position)]
    return codes if len(positions) == 1 else sorted(set(codes))


def _category_axes(data: Cases, *, is_block: bool) -> Iterator[list[int]]:
    """Yield the codes that a value by category may run over, the likeliest reading first."""
    shared, own = list(range(len(data.categories))), block_categories(data, data.positions(None))
    occurring = set(np.unique(data.rough).astype(np.int64).tolist())
    yield from (own, shared) if is_block else (shared, own)
    if data.categories == shared:  # Numbers that stand for themselves.
        yield shared[: max(occurring) + 1]
    yield [code for code in (own if is_block else shared) if code in occurring]


def in_label_order(value: Any, axis: int, labels: list[Any], wanted: list[Any]) -> Any:
    """Reorder an axis whose labels are the wanted ones."""
    own, wanted = list(map(str, labels)), list(map(str, wanted))
    if len(set(own)) < len(own) or sorted(own) != sorted(wanted):
        return value
    return np.take(value, [own.index(label) for label in wanted], axis)


def _by_coefficient(value: Any, coding: Coding) -> Any:
    """Return the covariance of the random coefficients, with zeros for the others."""
    count = len(coding.random)
    value = as_matrix(value, count)
    shape = getattr(value, "type", value).shape
    if len(shape) != 2 or {*shape} - {count, None}:
        names = [coding.coefficients[place] for place in coding.random]
        raise ValueError(
            f"Regression's random_cov has shape {shape}, but the random coefficients are {names}. "
            f"Give a number, {count} variances, or a {count} × {count} matrix."
        )
    places = np.eye(len(coding.coefficients))[list(coding.random)]
    return (value @ places).T @ places


def for_cases(family: Family, data: Cases, *, is_block: bool = False) -> Family:
    """Return a copy of a family whose values run in the order of the data's own labels."""
    new, columns = copy(family), [data.label(position) for position in data.positions(None)]
    new.given, coefficients = {}, data.coding.coefficients if data.coding else []
    for name, value in family.given.items():
        length, codes = getattr(value, "type", value).shape[-1:], None
        if family.dims.get(name, ())[-1:] == ("category",):
            fitting = (c for c in _category_axes(data, is_block=is_block) if length == (len(c),))
            codes = next(fitting, None)
        wanted = {"column": columns, "coefficient": coefficients}
        wanted["category"] = [data.categories[code] for code in codes or ()]
        axes = family.dims.get(name, ("column",))[::-1]
        labelled = getattr(family, "_labels", {}).get(name, [])
        for back, (axis, labels) in enumerate(zip(axes, labelled[::-1], strict=False)):
            value = in_label_order(
                value, -1 - back, labels, wanted.get(axis.removeprefix("other_"), [])
            )
        if codes is not None and codes != list(range(len(data.categories))):
            value = value @ np.eye(len(data.categories))[codes]
        if name == "random_cov" and data.coding and data.coding.random:
            value = _by_coefficient(value, data.coding)
        new.given[name] = value.copy() if isinstance(value, np.ndarray) else value
    new._labels = {}
    return new
