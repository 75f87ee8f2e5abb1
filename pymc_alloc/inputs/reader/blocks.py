"""Gives each column of a table its family, as `Columns` lists them or by its dtype."""

from collections import Counter
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.families.base import Family
from pymc_alloc.families.bernoulli import Bernoulli
from pymc_alloc.families.categorical import Categorical
from pymc_alloc.families.columns import Columns
from pymc_alloc.families.mv_normal import MvNormal
from pymc_alloc.families.normal import Normal
from pymc_alloc.families.sections import Unit, gather_sections
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.hyperparameters import for_cases
from pymc_alloc.inputs.reader.cells import (
    describe_constants,
    holds_pandas_intervals,
    is_text,
    require_labels,
    to_floats,
)
from pymc_alloc.inputs.reader.table import Table, positions_in
from pymc_alloc.notices import warn


def _support(table: Table, position: int) -> str:
    """Return what a value is, in a column of this dtype; `table` has its stand-ins."""
    column = table.columns[position]
    if position in table.declared:
        is_binned = isinstance(column[0], pd.Interval) and len(table.columns) == 1
        return "real" if is_binned else "category"
    if is_text(column).any():
        return "category"
    return "binary" if pd.api.types.infer_dtype(column) == "boolean" else "real"


def default_family(table: Table) -> Family:
    """Return the family for a table that comes with none."""
    filled = table.with_stand_ins()
    if any(_support(filled, position) == "category" for position in range(len(table.columns))):
        return Columns()
    return Normal() if len(table.columns) == 1 else MvNormal()


def _listed(family: Columns, table: Table) -> list[Unit]:
    blocks = [
        Unit(own, positions_in(table, key, "Columns")) for key, own in family.families.items()
    ]
    positions = [position for block in blocks for position in block.positions]
    if twice := [table.label(p) for p, count in sorted(Counter(positions).items()) if count > 1]:
        raise ValueError(f"Columns lists {twice} more than once. Give each column one family.")
    return blocks


def _is_constant(table: Table, position: int, frequencies: Ints | None) -> bool:
    column = table.columns[position]
    if position in table.uppers or holds_pandas_intervals(column):
        return False
    counted = ~pd.isna(column) if frequencies is None else ~pd.isna(column) & (frequencies > 0)
    return bool(counted.sum() > 1 and (column[counted] == column[counted][0]).all())


def find_blocks(family: Columns, table: Table, frequencies: Ints | None) -> list[Unit]:
    """Return every block with its family, in the order of their first columns."""
    blocks, filled, numbers = _listed(family, table), table.with_stand_ins(), []
    unlisted = set(range(len(table.columns))).difference(*(block.positions for block in blocks))
    for position in sorted(unlisted):
        if (support := _support(filled, position)) == "real":
            numbers.append(position)
            continue
        if support == "category" and position not in table.declared:
            require_labels(filled, position, frequencies, few_are_labels=True)
        blocks.append(Unit(Categorical() if support == "category" else Bernoulli(), [position]))
    for block in [[p] for p in numbers] if family.select else filter(None, [numbers]):
        # `MvNormal` sets constants aside only beside a column that varies. As a lone category,
        # one has probability 1 in every component, and so says just as little.
        if all(_is_constant(table, position, frequencies) for position in block):
            blocks += [Unit(Categorical(), [position]) for position in block]
        else:
            blocks.append(Unit(MvNormal() if len(block) > 1 else Normal(), block))
    return sorted(blocks, key=lambda block: min(block.positions))


def _repeats_fractions(table: Table, position: int) -> bool:
    """Whole numbers are labels as they are. Others are only if they are constant or repeat."""
    if _is_constant(table, position, None):
        return True
    values = pd.to_numeric(pd.Series(table.columns[position]), errors="coerce").dropna()
    return bool((values % 1 > 0).any() and values.nunique() <= max(2, values.size / 2))


def with_numbers_declared(table: Table, family: Columns, blocks: list[Unit]) -> Table:
    """Make labels of the numbers that are categories, and say so of any unlisted constants."""
    filled = table.with_stand_ins()
    listed = {position for block in _listed(family, table) for position in block.positions}
    coded = [p for block in blocks if block.family.support == "category" for p in block.positions]
    numbers = [position for position in coded if _support(filled, position) == "real"]
    if unlisted := [position for position in numbers if position not in listed]:
        warn(describe_constants(list(map(table.label, unlisted))))
    labels = [p for p in numbers if p in unlisted or _repeats_fractions(table, p)]
    declared = {position: np.unique(to_floats(filled, position)) for position in labels}
    return replace(table, declared=table.declared | declared)


def supports_of(blocks: list[Unit]) -> list[str]:
    """Return each column's support."""
    by_position = {p: block.family.support for block in blocks for p in block.positions}
    return [by_position[position] for position in sorted(by_position)]


def _units(block: Unit, data: Cases) -> Iterator[Unit]:
    """Yield a block's family, once for each column if it takes only one."""
    positions = block.positions
    family = for_cases(block.family, data.take(positions), is_block=True)
    if family.multivariate:
        yield Unit(family, positions)
        return
    for index, position in enumerate(positions):
        own = copy(family)
        own.given, own._power = {}, family._power and family._power.of_column(index, len(positions))
        for name, value in family.given.items():
            shape = getattr(value, "type", value).shape
            by_column = shape == (len(positions),) and name not in family.dims
            own.given[name] = value[index, ...] if by_column else value
        yield Unit(own, [position])


def bind(family: Columns, blocks: list[Unit], data: Cases) -> Columns:
    """Return `family` for this table."""
    units = [unit for block in blocks for unit in _units(block, data)]
    return rebind(family, units, [block.positions for block in blocks], data)


def rebind(family: Columns, units: list[Unit], blocks: Sequence[list[int]], data: Cases) -> Columns:
    """Do the same for units that have been matched to their columns."""
    sections = [section for section, _ in gather_sections(units)]
    codings = (data.rows(slice(0)).take(section.positions).coding for section in sections)
    sections = [
        section._replace(coefficients=coding.coefficients) if coding else section
        for section, coding in zip(sections, codings, strict=True)
    ]
    return family.bound(sections, blocks, units)
