"""Decides which columns the sampler sets aside, and warns of those that it cannot."""

from collections.abc import Sequence

from pytensor.graph.basic import Variable

from pymc_alloc.families.base import Family
from pymc_alloc.families.mv_normal import MvNormal
from pymc_alloc.inputs import columns
from pymc_alloc.inputs.data import Data
from pymc_alloc.notices import warn


def _can_set_aside(families: Sequence[Family]) -> bool:
    sampled = any(isinstance(value, Variable) for value in families[0].given.values())
    return len(families) == 1 and not sampled


def stated_derived(families: Sequence[Family], data: Data) -> list[int] | None:
    """Return the positions in `MvNormal`'s `derived`, or None if it was omitted."""
    stated = [f.derived for f in families if isinstance(f, MvNormal) and f.derived is not None]
    if not stated:
        return None
    if not any(stated):
        return []
    if not _can_set_aside(families):
        raise ValueError(
            "derived= needs one family with no sampled hyperparameter. Drop those "
            "columns from the data instead."
        )
    positions = sorted(data.positions(stated[0], "derived"))
    if len(positions) == data.values.shape[1]:
        raise ValueError("derived= names every column. Leave at least one out of it.")
    return positions


def review_columns(families: Sequence[Family], data: Data) -> list[int]:
    """Warn of identifiers and combinations; return the positions of the columns to set aside."""
    family = families[0]
    for position in columns.identifiers(data):
        warn(columns.describe_identifier(data, position))
    if (stated := stated_derived(families, data)) is not None:
        return stated
    combinations = columns.combinations(data)
    # A prior that the user stated for all columns is sampled as stated.
    learnt = isinstance(family, MvNormal) and "xi" not in family.given
    set_aside = learnt and _can_set_aside(families)
    if combinations:
        warn(columns.describe_combinations(data, combinations, set_aside, type(family).__name__))
    return list(combinations) if set_aside else []
