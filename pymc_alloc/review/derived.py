"""Decides which columns the sampler sets aside, and warns of those that it cannot."""

from collections.abc import Sequence

import numpy as np

from pymc_alloc.families.base import Family
from pymc_alloc.families.columns import is_product, sections_of, units_of
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.cells import describe_constants
from pymc_alloc.inputs.hyperparameters import can_set_aside, stated_derived
from pymc_alloc.notices import warn
from pymc_alloc.numerics.derived_columns import DerivedColumns
from pymc_alloc.review import idle_columns as columns


def _review_block(families: Sequence[Family], data: Cases) -> list[int]:
    family = families[0]
    if (stated := stated_derived(families, data)) is not None:
        return stated
    if family.sums_to_condition:  # Its columns are meant to add up.
        return []
    # A prior that the user stated for all columns is sampled as stated.
    learnt = family.correlated and "xi" not in family.given
    set_aside, constants = learnt and can_set_aside(families), columns.constants(data)
    if len(constants) == data.values.shape[1]:  # Then none is left, which `variances` refuses.
        return []
    if constants and (set_aside or not learnt) and family.correlated:
        warn(describe_constants(list(map(data.label, constants)), set_aside=set_aside))
    varying = np.delete(data.positions(None), constants).tolist()
    combinations = columns.combinations(rest := data.take(varying))
    if combinations:
        warn(columns.describe_combinations(rest, combinations, set_aside, type(family).__name__))
    return sorted([*constants, *(varying[place] for place in combinations)]) if set_aside else []


def review_columns(families: Sequence[Family], data: Cases) -> list[int]:
    """Warn of columns that measure nothing; return the positions of those to set aside."""
    if data.varying:
        return []
    for position in columns.tallies(data):
        warn(columns.describe_tally(data, position))
    family, cases = families[0], data.written_out()
    for position in columns.identifiers(cases):
        warn(columns.describe_identifier(data, position))
    if not is_product(family):
        return _review_block(families, cases)
    derived = []
    for index, (member, positions) in enumerate(family.units):
        if member.correlated:
            members = [units_of(entry, 0)[index].family for entry in families]
            derived += [positions[i] for i in _review_block(members, cases.take(positions))]
    for section in family.sections:
        if section.is_stacked and section.family.support == "real":
            _review_block([section.family], cases.take(section.positions))
    return sorted(derived)


def derive(family: Family, data: Cases, positions: Sequence[int]) -> DerivedColumns:
    """Return the lines by which the columns at these positions follow from the others."""
    sections = sections_of(family, data.values.shape[1])
    blocks = {section.prefix: section.positions for section in sections if section.is_correlated}
    return DerivedColumns(
        data.written_out().values if positions else data.values, positions, blocks
    )
