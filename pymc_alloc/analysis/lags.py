"""Finds series whose rows depend on the row before by more than their states explain.

A hidden Markov model can follow such dependence only with more states, so it counts too many.
"""

import numpy as np

from pymc_alloc.analysis.components import Components, spread_cases
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.notices import warn
from pymc_alloc.results.reading import Fit, evenly

_DRAWS, _MOST_ROWS = 10, 4000
#: A correlation is reported if it is this many standard errors from 0, and at least this large.
_BEYOND_CHANCE, _LEAST = 3.5, 0.1


def _residuals(rows: Cases, position: int, labels: Ints) -> Floats:
    """Return a column in standard scores within each state, after any covariates or exposure."""
    values, places = rows.values[:, position], rows.condition_places(position)
    design = np.column_stack([np.ones(values.size), rows.conditions[:, places]])
    design[:, 1:] = (design - design.mean(axis=0))[:, 1:] / (design.std(axis=0)[1:] + 1e-300)
    scores = np.full(values.size, np.nan)
    for label in np.unique(labels):
        own = (labels == label) & ~np.isnan(values)
        if own.sum() > design.shape[1] + 1 and np.ptp(values[own]) > 0:
            left = values[own] - design[own] @ np.linalg.lstsq(design[own], values[own], None)[0]
            scores[own] = left / (left.std() + 1e-300)
    return scores


def _correlation(scores: Floats, rows: Cases) -> tuple[float, float]:
    """Return that of neighbours, and its standard error if they are independent."""
    order, follows = rows.time_order
    products = (scores[order][1:] * scores[order][:-1])[follows[1:]]
    products = products[~np.isnan(products)]
    if products.size < 2:
        return 0.0, np.inf
    return float(products.mean()), float(products.std() / np.sqrt(products.size))


def warn_of_lags(fit: Fit) -> None:
    """Name the columns whose residuals are correlated in time, under drawn paths."""
    fit, generator = fit.straightened(), np.random.default_rng(0)
    rows = fit.data.cases(spread_cases(fit, _MOST_ROWS))
    paths = Components(fit, evenly(fit.draws_at(None), _DRAWS)).draw_labels(rows, generator)
    found = {}
    for position in np.flatnonzero(np.isin(rows.supports, ("real", "count"))).tolist():
        by_path = [_correlation(_residuals(rows, position, path), rows) for path in paths]
        correlation, error = np.mean(by_path, axis=0)
        if abs(correlation) > max(_BEYOND_CHANCE * error, _LEAST):
            found[rows.label(position)] = round(float(correlation), 2)
    if found:
        warn(
            f"Within the states, each row is still correlated with the one before (by column: "
            f"{found}). That buys surplus states. Fit a Regression with lagged values as its "
            "covariates, as from .shift(), less the first row; or for a random walk, fit the "
            "differences."
        )
