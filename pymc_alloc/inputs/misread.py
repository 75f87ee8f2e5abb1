"""Recognises a table that was read from its file with the wrong options."""

import re

import numpy as np
import pandas as pd

from pymc_alloc.inputs.cells import is_text
from pymc_alloc.inputs.table import Table, is_default
from pymc_alloc.notices import warn

_BLANK_NAME = re.compile(r"Unnamed: \d+")


def _describe_first_line(name: str, is_alone: bool) -> str | None:
    if name.lstrip().startswith(("```", "~~~")):
        return (
            f"The first column is called {name!r}, so the table seems to lie inside a Markdown "
            "fence. Delete the fence's two lines from the file."
        )
    if name.startswith("sep="):
        return (
            "The file seems to start with a 'sep=' line, which was taken for its header. Read it "
            f"with pd.read_csv(skiprows=1, sep={name[4:5] or ','!r})."
        )
    if is_alone and (mark := re.search(r"[;\t|]", name)):
        return (
            f"The only column is {name!r}, so the file seems not to be split into its columns. "
            f"Read it with pd.read_csv(sep={mark[0]!r}), and decimal=',' if it has decimal commas."
        )
    return None


def _starts_with_a_name(column: np.ndarray) -> bool:
    cells = column[~pd.isna(column)]
    return bool(cells.size > 1 and is_text(cells[:1])[0] and cells[0] not in set(cells[1:]))


def _cells_of(table: Table) -> list[np.ndarray]:
    """Return the columns; under a title of one field, pandas makes an index of all but the last."""
    index = table.index
    if len(table.columns) > 1 or index is None or is_default(index) or any(index.names):
        return table.columns
    levels = map(index.get_level_values, range(index.nlevels))
    return [*(level.to_numpy(object) for level in levels), *table.columns]


def _lies_under_a_title(table: Table) -> bool:
    lacks_names = all(_BLANK_NAME.fullmatch(str(name)) for name in (table.names or ())[1:])
    columns = _cells_of(table)
    return lacks_names and len(columns) > 1 and all(map(_starts_with_a_name, columns))


def _holds_numbers_under_a_name(column: np.ndarray) -> bool:
    return bool(pd.to_numeric(pd.Series(column).dropna()[1:], errors="coerce").notna().all())


def check_reading(table: Table) -> None:
    """Raise if the header is plainly no header, and warn if it may be none."""
    if not (table.names and table.rows):
        return
    name, is_alone = str(table.names[0]), len(table.columns) == 1
    if message := _describe_first_line(name, is_alone):
        # Split at its decimal commas, a file leaves one column of numbers: the last decimals.
        is_sure = not is_alone or bool(is_text(table.columns[0]).any())
    elif _lies_under_a_title(table):
        is_sure = any(map(_holds_numbers_under_a_name, _cells_of(table)))
        message = (
            f"The header seems to lie among the rows, under the title {name!r}. Skip the lines "
            "above it, with pd.read_csv(skiprows=...)."
        )
    else:
        return
    if is_sure:
        raise ValueError(message)
    warn(message)
