"""Matches a family's stated hyperparameters to the data, and checks them."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family, Values
from pymc_alloc.families.base.domains import as_matrix
from pymc_alloc.families.base.packing import pack_prior, shape_of
from pymc_alloc.families.columns import sections_of, units_of
from pymc_alloc.inputs.cases import Cases, Coding
from pymc_alloc.inputs.distributions import check_block


def block_categories(data: Cases, positions: list[int]) -> list[int]:
    """Return the codes of a block's categories: in its column's order, or else the table's."""
    codes = [code for position in positions for code in data.own_codes(position)]
    return codes if len(positions) == 1 else sorted(set(codes))


def _category_axes(data: Cases, *, is_block: bool) -> Iterator[list[int]]:
    """Yield the codes that a value by category may run over, the likeliest reading first."""
    shared, own = list(range(len(data.categories))), block_categories(data, data.positions(None))
    occurring = set(np.unique(data.completed).astype(np.int64).tolist())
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


def expand_value(family: Family, name: str, value: Any, data: Cases) -> Any:
    """Give a hyperparameter, array or tensor, its full shape."""
    shape = shape_of(family, name, data.sizes)
    value = family.expand(name, value, data.possible_rows(), data.sizes)
    symbolic = isinstance(value, Variable)
    found = value.type.shape if symbolic else value.shape
    pairs = zip(found[::-1], shape[::-1], strict=False)
    matrix = family.hyperparameters[name] == "covariance"
    stretches = (None,) if matrix else (None, 1)
    if (
        len(found) > len(shape)
        or any(size not in (*stretches, wanted) for size, wanted in pairs)
        or (matrix and len(found) < len(shape))
    ):
        raise ValueError(
            f"{type(family).__name__}'s {name} has shape {found}, but these data need "
            f"{shape or 'a single number'}. For a value per component, pass a list of families."
        )
    return pt.broadcast_to(value, shape) if symbolic else np.broadcast_to(value, shape)


def fixed_values(family: Family, data: Cases) -> dict[str, Floats]:
    """Return the hyperparameters that were given as numbers, in full shape."""
    expanded = {name: expand_value(family, name, v, data) for name, v in family.given.items()}
    return {name: v for name, v in expanded.items() if not isinstance(v, Variable)}


def check_support(family: Family, data: Cases, hyper: Values) -> None:
    """Raise if a family with these hyperparameters cannot have produced the data."""
    sections = sections_of(family, data.values.shape[1])
    if {"offset", "latent"} & set(data.varying):  # Its values are not known yet.
        for section in sections:
            values = np.linspace(-1, 1, 2 * len(section.positions)).reshape(2, -1)
            section.family.validate(values, section.own(hyper))
        return
    data.refuse(
        family.outside_support(data.completed, hyper) & ~data.missing & (data.counts > 0)[:, None],
        f"values outside the support of {family}",
        "Correct them, widen the prior, or use another family.",
    )
    for section in sections:
        own = data.take(section.positions) if section.prefix else data
        section.family.validate(own.written_out().completed, given := section.own(hyper))
        if section.family._keeps:
            is_known = given.keys() >= section.family.hyperparameters.keys()
            shared = pack_prior(section.family, given, own.sizes)[:-1] if is_known else None
            check_block(section.family, own, shared)


def check_stated(family: Family, data: Cases) -> None:
    """Check the hyperparameters that were given, and that the family takes such cells."""
    for member, positions in units_of(family, data.values.shape[1]):
        own = data if member is family else data.take(positions)
        check_cells(member, own)
        check_support(member, own, fixed_values(member, own))


def check_cells(family: Family, data: Cases) -> None:
    """Raise if a family has no way to use intervals or missing cells that the data hold."""
    for section in sections_of(family, data.values.shape[1]):
        member, own = section.family, data.take(section.positions) if section.prefix else data
        kind, is_ours = type(member).__name__, member.is_built_in()
        if own.has_intervals and not (is_ours and member.takes_intervals):
            cure = "Use Normal, NormalKnownVariance, MvNormal, StudentT or Regression."
            cure = "Leave out random=, or give each a value." if member.random else cure
            cure = "Leave out rank=, or give each a value." if member._rank else cure
            cure = "It needs a distribution that has a logcdf." if member._keeps else cure
            ranged = np.isnan(own.values) & ~own.missing
            own.refuse(ranged, f"intervals, which {kind} does not take,", cure)
        if not member.takes_partial_rows():
            partly = own.missing & ~own.missing.all(axis=1, keepdims=True)
            cure = "Drop those rows, or make all its cells in them missing."
            own.refuse(partly, f"missing values, which {kind} does not take,", cure)


def can_set_aside(families: Sequence[Family]) -> bool:
    """Say whether derived columns can be left out, which takes one fixed prior."""
    sampled = any(isinstance(value, Variable) for value in families[0].given.values())
    return len(families) == 1 and not sampled


def stated_derived(families: Sequence[Family], data: Cases) -> list[int] | None:
    """Return the positions in `MvNormal`'s `derived`, or None if it was omitted."""
    stated = [own for family in families if (own := family.set_aside()) is not None]
    if not stated:
        return None
    if not any(stated):
        return []
    if data.varying or not can_set_aside(families):
        raise ValueError(
            "derived= needs one family, with no sampled hyperparameter or offset. Drop those "
            "columns from the data instead."
        )
    positions = sorted(data.positions(stated[0], "derived"))
    if len(positions) == data.values.shape[1]:
        raise ValueError("derived= names every column. Leave at least one out of it.")
    return positions
