"""Turns covariates into the columns that a regression's coefficients multiply."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family
from pymc_alloc.inputs.cases import Cases, Coding
from pymc_alloc.inputs.label_priors import PREDICTORS
from pymc_alloc.inputs.reader.cells import is_text, require_labels, to_floats
from pymc_alloc.inputs.reader.levels import own_levels, to_codes
from pymc_alloc.inputs.reader.table import Table, describe_cells, warn_of_other_name
from pymc_alloc.notices import warn

#: A covariate is collinear if the earlier ones leave less than this share of its size.
_LEAST_SHARE = 1e-7
#: Each label has a coefficient in each component, and a sweep's time grows with their square.
_MOST_LABELS = 1000


def _levels(table: Table, position: int) -> list[str] | None:
    """Return the labels that occur; a coefficient for any other would have no data."""
    if position not in table.declared:
        if not is_text(table.columns[position]).any():
            return None
        require_labels(table, position, None)
    levels = list(map(str, own_levels(table, position)))
    return [levels[code] for code in np.unique(to_codes(table, position, levels)).astype(np.int64)]


def _baselines(intercept: bool, levels: list[list[str] | None]) -> list[int]:
    """Return how many leading labels of each covariate have no coefficient."""
    first = next((position for position, own in enumerate(levels) if own), None)
    return [int(intercept or position != first) for position in range(len(levels))]


def _find_coding(table: Table, intercept: bool, has_baselines: bool) -> Coding:
    levels = [_levels(table, position) for position in range(len(table.columns))]
    coefficients = ["intercept"] * intercept
    for position, skipped in enumerate(_baselines(intercept or has_baselines, levels)):
        name, own = str(table.names[position]) if table.names else f"x{position}", levels[position]
        if own is not None and len(own) <= skipped:
            raise ValueError(f"The covariate {name!r} has the one label {own[0]!r}. Drop it.")
        if own is not None and len(own) > _MOST_LABELS:
            raise ValueError(
                f"The covariate {name!r} has {len(own):,} labels, and each would need a "
                f"coefficient. Join them into at most {_MOST_LABELS}; or if they are ids, pass "
                "them as subjects=."
            )
        coefficients += [name] if own is None else [f"{name}[{label}]" for label in own[skipped:]]
    if (repeated := pd.Index(coefficients).duplicated()).any():
        raise ValueError(
            f"Two coefficients would be called {coefficients[repeated.argmax()]!r}. Rename that "
            "covariate, or if it is your own intercept, pass Regression(intercept=False)."
        )
    return Coding(intercept, levels, coefficients, has_baselines=has_baselines)


def _in_fitted_order(table: Table, names: list[Any] | None, count: int) -> Table:
    if table.names and names and (positions := table.find(names)) is not None:
        return table.take(positions)
    if table.names and names and len(table.names) + len(names) > 2:
        absent = [name for name in names if table.find([name]) is None]
        raise ValueError(f"The new covariates lack {absent}. The fit has {names}.")
    if len(table.columns) != count:
        raise ValueError(
            f"The new covariates have {len(table.columns)} columns, but the fit has {count}."
        )
    warn_of_other_name(table, names, "covariate")
    return table


def _random_places(names: Sequence[Any], coefficients: list[str]) -> list[int]:
    """A categorical covariate stands for all its coefficients."""
    places = []
    for name in map(str, names):
        own = [i for i, own in enumerate(coefficients) if own == name or own.startswith(f"{name}[")]
        if not own:
            raise ValueError(f"random names {name!r}, but the coefficients are {coefficients}.")
        places += own
    if len(set(places)) < len(places):
        raise ValueError(f"random must name each coefficient at most once, but is {list(names)}.")
    return places


def read_covariates(own: Table, cases: Cases, family: Family) -> Cases:
    """Add the columns by row and coefficient; labels get the codes of any earlier coding."""
    # A Distribution's function adds any intercept itself.
    intercept, has_baselines = getattr(family, "intercept", True), family._keeps
    design, coding = _design(own, cases, "covariates", intercept, has_baselines)
    if family.random and not coding.random:
        coding = coding._replace(random=_random_places(family.random, coding.coefficients))
    cases = replace(cases, codings={**cases.codings, "covariates": coding})
    return cases.with_inputs(covariates=design)


def read_predictors(own: Table, cases: Cases, family: Family) -> Cases:
    """Do the same for the covariates on the weights, which need no column of ones."""
    design, coding = _design(own, cases, PREDICTORS, True)
    cases = replace(cases, codings={**cases.codings, PREDICTORS: coding})
    return cases.with_inputs(**{PREDICTORS: design[:, 1:]})


def _design(
    own: Table, cases: Cases, key: str, intercept: bool, has_baselines: bool = False
) -> tuple[Floats, Coding]:
    if coding := cases.codings.get(key):
        own = _in_fitted_order(own, cases.origins.get(key), len(coding.levels))
    coding = coding or _find_coding(own, intercept, has_baselines)
    columns = [np.ones(own.rows)] * coding.intercept
    baselines = _baselines(coding.intercept or coding.has_baselines, coding.levels)
    for position, skipped in enumerate(baselines):
        if (levels := coding.levels[position]) is None:
            columns.append(to_floats(own, position))
            continue
        if (unseen := (codes := to_codes(own, position, levels)) < 0).any():
            warn(
                f"{describe_cells(own, position, unseen, 'labels that the fit never saw')} They "
                f"get the average effect of the fitted ones, which are {levels}."
            )
        columns += [(codes == code) + unseen / len(levels) for code in range(skipped, len(levels))]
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
