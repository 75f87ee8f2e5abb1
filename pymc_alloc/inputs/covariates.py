"""Turns covariates into the columns that a regression's coefficients multiply."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.by_row import read_alongside
from pymc_alloc.inputs.cases import Cases, Coding
from pymc_alloc.inputs.cells import is_text, refuse, to_floats
from pymc_alloc.inputs.containers import Table
from pymc_alloc.inputs.levels import own_levels, to_codes
from pymc_alloc.inputs.text_columns import require_labels

#: A covariate is collinear if the earlier ones leave less than this share of its size.
_LEAST_SHARE = 1e-7


def _levels(table: Table, position: int) -> list[str] | None:
    if position not in table.ranks:
        if not is_text(table.columns[position]).any():
            return None
        require_labels(table, position, None)
    return list(map(str, own_levels(table, position)))


def _baselines(intercept: bool, levels: list[list[str] | None]) -> list[int]:
    """Return how many leading labels of each covariate have no coefficient."""
    first = next((position for position, own in enumerate(levels) if own), None)
    return [int(intercept or position != first) for position in range(len(levels))]


def _find_coding(table: Table, intercept: bool) -> Coding:
    levels = [_levels(table, position) for position in range(len(table.columns))]
    coefficients = ["intercept"] * intercept
    for position, skipped in enumerate(_baselines(intercept, levels)):
        name, own = str(table.names[position]) if table.names else f"x{position}", levels[position]
        if own is not None and len(own) <= skipped:
            raise ValueError(f"The covariate {name!r} has the one label {own[0]!r}. Drop it.")
        coefficients += [name] if own is None else [f"{name}[{label}]" for label in own[skipped:]]
    if (repeated := pd.Index(coefficients).duplicated()).any():
        raise ValueError(
            f"Two coefficients would be called {coefficients[repeated.argmax()]!r}. Rename that "
            "covariate, or if it is your own intercept, pass Regression(intercept=False)."
        )
    return Coding(intercept, table.names, levels, coefficients)


def _in_fitted_order(table: Table, coding: Coding) -> Table:
    if table.names and coding.names and len(table.names) + len(coding.names) > 2:
        texts = list(map(str, table.names))
        if absent := [name for name in coding.names if str(name) not in texts]:
            raise ValueError(f"The new covariates lack {absent}. The fit has {coding.names}.")
        return table.take([texts.index(str(name)) for name in coding.names])
    if len(table.columns) != len(coding.levels):
        raise ValueError(
            f"The new covariates have {len(table.columns)} columns, "
            f"but the fit has {len(coding.levels)}."
        )
    return table


def read_covariates(
    covariates: Any, table: Table, intercept: bool, coding: Coding | None = None
) -> tuple[Floats, Coding]:
    """Return the columns by row and coefficient; labels get the codes of any earlier `coding`."""
    own = read_alongside(covariates, table, "covariates")
    own = _in_fitted_order(own, coding) if coding else own
    coding = coding or _find_coding(own, intercept)
    columns = [np.ones(own.columns[0].size)] * coding.intercept
    for position, skipped in enumerate(_baselines(coding.intercept, coding.levels)):
        if (levels := coding.levels[position]) is None:
            columns.append(to_floats(own, position))
            continue
        if ((codes := to_codes(own, position, levels)) < 0).any():
            refuse(own, position, codes < 0, "unknown categories", f"The fitted ones are {levels}.")
        columns += [1.0 * (codes == code) for code in range(skipped, len(levels))]
    return np.column_stack(columns), coding


def refuse_collinear(data: Cases) -> None:
    """Raise if a covariate is a combination of those before it, in the rows that count."""
    if data.covariates is None or data.coding is None:
        return
    design, names = data.covariates[data.counts > 0], data.coding.coefficients
    if len(design) < len(names):  # Then only a stated prior will do, and it settles the rest.
        return
    triangle = np.linalg.qr(design / (np.linalg.norm(design, axis=0) + 1e-300), "r")
    if not (dependent := np.abs(np.diag(triangle)) < _LEAST_SHARE).any():
        return
    last = int(dependent.argmax())
    shares = np.abs(np.linalg.solve(triangle[:last, :last], triangle[:last, last]))
    sources = [name for name, share in zip(names, shares, strict=False) if share > 1e-6]
    if sources in ([], ["intercept"]):
        raise ValueError(
            f"The covariate {names[last]!r} is constant, or nearly so beside its size, and so is "
            "collinear with the intercept. Drop it, or subtract its mean."
        )
    raise ValueError(
        f"The covariate {names[last]!r} is collinear: it is a combination of {sources}. "
        "Drop one of them."
    )
