"""Gives each column of a table its family, as `Columns` lists them or by its dtype."""

from collections.abc import Iterator
from typing import Any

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
from pymc_alloc.inputs.cells import is_text
from pymc_alloc.inputs.containers import Table
from pymc_alloc.inputs.text_columns import require_labels


def _kind(table: Table, position: int) -> type[Family]:
    """Return the family for a column of this dtype; `table` has its stand-ins."""
    column = table.columns[position]
    if position in table.ranks:
        is_binned = isinstance(column[0], pd.Interval) and len(table.columns) == 1
        return Normal if is_binned else Categorical
    if is_text(column).any():
        return Categorical
    return Bernoulli if pd.api.types.infer_dtype(column) == "boolean" else Normal


def default_family(table: Table) -> Family:
    """Return the family for a table that comes with none."""
    filled = table.with_stand_ins()
    if any(_kind(filled, position) is Categorical for position in range(len(table.columns))):
        return Columns()
    return Normal() if len(table.columns) == 1 else MvNormal()


def _listed(family: Columns, table: Table) -> list[Unit]:
    count = len(table.columns)
    names = Cases(np.zeros((0, count)), table.names, None, [None] * count, ["real"] * count)
    blocks = [Unit(own, names.positions(key, "Columns")) for key, own in family.families.items()]
    positions = [position for block in blocks for position in block.positions]
    if twice := [table.label(p) for p in sorted(set(positions)) if positions.count(p) > 1]:
        raise ValueError(f"Columns lists {twice} more than once. Give each column one family.")
    return blocks


def find_blocks(family: Columns, table: Table, frequencies: Ints | None) -> list[Unit]:
    """Return every block with its family, in the order of their first columns."""
    blocks, filled, numbers = _listed(family, table), table.with_stand_ins(), []
    for position in sorted(
        set(range(len(table.columns))).difference(*(b.positions for b in blocks))
    ):
        kind = _kind(filled, position)
        if kind is Categorical and position not in table.ranks:
            require_labels(filled, position, frequencies)
        if kind is Normal and not family.select:
            numbers.append(position)
        else:
            blocks.append(Unit(kind(), [position]))
    if numbers:
        blocks.append(Unit(MvNormal() if len(numbers) > 1 else Normal(), numbers))
    return sorted(blocks, key=lambda block: min(block.positions))


def supports_of(blocks: list[Unit]) -> list[str]:
    """Return each column's support."""
    by_position = {p: block.family.support for block in blocks for p in block.positions}
    return [by_position[position] for position in sorted(by_position)]


def block_categories(data: Cases, positions: list[int]) -> list[int]:
    """Return the codes that occur in a block: in its column's order, or else the table's."""
    codes = [code for position in positions for code in data.own_codes(position)]
    return codes if len(positions) == 1 else sorted(set(codes))


def _on_shared_axis(block: Unit, data: Cases) -> Family:
    """Spread a concentration for a block's own categories over those of the whole table."""
    value = block.family.given.get("concentration", np.ones(()))
    codes = block_categories(data, block.positions)
    if getattr(value, "type", value).shape[-1:] != (len(codes),):
        return block.family
    return Categorical(value @ np.eye(len(data.categories))[codes])


def _units(block: Unit, data: Cases) -> Iterator[Unit]:
    """Yield a block's family, once for each column if it takes only one."""
    family, positions = block
    if isinstance(family, Categorical):
        family = _on_shared_axis(block, data)
    if family.multivariate:
        yield Unit(family, positions)
        return
    for index, position in enumerate(positions):
        own: Any = family.bare()
        own.learn = family.learn
        for name, value in family.given.items():
            by_column = getattr(value, "type", value).shape == (len(positions),)
            own.given[name] = value[index, ...] if by_column else value
        yield Unit(own, [position])


def bind(family: Columns, blocks: list[Unit], data: Cases) -> Columns:
    """Return `family` for this table."""
    units = [unit for block in blocks for unit in _units(block, data)]
    sections = [section for section, _ in gather_sections(units)]
    return family.bound(sections, [block.positions for block in blocks], units)
