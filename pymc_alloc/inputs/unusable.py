"""Takes cells as missing that a fit cannot use, and says so.

These are slips beyond the limits of `Columns`, and values of new rows that no component can
produce. Such a cell affects its own row alone.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_alloc.families.base import Family
from pymc_alloc.families.columns import sections_of
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.reader.table import Table, describe_cells
from pymc_alloc.notices import warn

Limits = Mapping[Any, tuple[float, float]]


def beyond_limits(data: Cases, limits: Limits) -> np.ndarray:
    """Mark the exact cells that lie beyond the limits of their column."""
    beyond = np.zeros(data.values.shape, bool)
    for column, (low, high) in limits.items():
        for position in data.positions(column, "limits"):
            if data.levels[position] is not None:
                raise ValueError(f"{data.label(position)!r} holds labels, so it takes no limits.")
            cells = data.values[:, position]
            beyond[:, position] = (cells < low) | (cells > high)
    return beyond


def warn_of_slips(data: Cases, limits: Limits) -> None:
    """Name the cells that `beyond_limits` marks."""
    table, found = Table(list(data.values.T), data.names, data.index), []
    for column, (low, high) in limits.items():
        beyond = beyond_limits(data, {column: (low, high)})
        for position in np.flatnonzero(beyond.any(axis=0)).tolist():
            problem = f"values beyond the limits ({low:.4g}, {high:.4g})"
            found.append(describe_cells(table, position, beyond[:, position], problem))
    if found:
        warn(
            f"{' '.join(found)} They are taken for slips, and so as missing. To keep them, fit "
            "with wider limits, as in Auto(limits={column: (-np.inf, np.inf)})."
        )


def unread_cells(table: Table, rows: Cases) -> np.ndarray:
    """Mark the cells that hold a label or a number, for which the reader had no code."""
    is_given = ~np.column_stack([pd.isna(column) for column in table.columns])
    return np.asarray(is_given & rows.missing & ~np.isin(rows.supports, "real"))


def warn_of_unseen(table: Table, unseen: np.ndarray, outcome: str) -> None:
    """Name the values of new rows that no component can produce, and say what becomes of them."""
    found = [
        describe_cells(table, position, unseen[:, position], "values that the fit rules out")
        for position in np.flatnonzero(unseen.any(axis=0)).tolist()
    ]
    if found:
        warn(
            f"{' '.join(found)} {outcome} Check their units; or to give a label a probability, "
            "declare it with pd.Categorical before fitting."
        )


def in_whole_blocks(cells: np.ndarray, family: Family) -> np.ndarray:
    """Spread marks over the columns of each family that takes no rows in part."""
    cells = cells.copy()
    for section in sections_of(family, cells.shape[1]):
        if not section.family.takes_partial_rows():
            cells[:, section.positions] = cells[:, section.positions].any(axis=1, keepdims=True)
    return cells
