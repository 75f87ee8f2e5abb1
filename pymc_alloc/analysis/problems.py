"""Warns after a run of chains that have not mixed, and of a series that its states misfit.

A hidden Markov model can follow dependence between rows only with more states than there are.
"""

from contextlib import suppress
from itertools import combinations

import numpy as np

from pymc_alloc.analysis.components import Components, spread_cases
from pymc_alloc.analysis.hills import DEPTH, join_draws, joining_cost
from pymc_alloc.analysis.prior_conflict import prior_conflicts
from pymc_alloc.analysis.tree import matched_clusters, probe_shares
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.columns import keeps
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.notices import warn
from pymc_alloc.results.diagnostics import ESS_LIMIT, problems
from pymc_alloc.results.reading import Fit, evenly

_PATHS, _MOST_STEPS = 10, 4000
#: A correlation is reported if it is this many standard errors from 0, and at least this large.
_BEYOND_CHANCE, _LEAST = 3.5, 0.1
#: Labellings with at least this adjusted Rand index tell the same story.
SAME_GROUPS = 0.9
_MOST_CHAINS, _ROWS = 8, 2000
#: A chain is judged on as many draws as come to this `joining_cost`, within bounds.
_WORK, _DRAW_BOUNDS = 1e4, (10, 25)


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
    fit, generator = fit.in_scores, np.random.default_rng(0)
    rows = fit.data.cases(spread_cases(fit, _MOST_STEPS))
    paths = Components(fit, evenly(fit.draws_at(None), _PATHS)).draw_labels(rows, generator)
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


def rand_index(first: Ints, second: Ints) -> float:
    """Return the adjusted Rand index of two labellings (Hubert and Arabie 1985)."""
    table = np.zeros((first.max() + 1, second.max() + 1))
    np.add.at(table, (first, second), 1.0)
    both, in_first, in_second, every = (
        np.sum(counts * (counts - 1)) for counts in (table, table.sum(1), table.sum(0), first.size)
    )
    by_chance, most = in_first * in_second / max(every, 1), (in_first + in_second) / 2
    return float((both - by_chance) / (most - by_chance)) if most > by_chance else 1.0


def _on_groups(fit: Fit) -> str:
    if fit.shape[0] < 2 or fit.shape[1] < ESS_LIMIT:  # So short a run only needs more draws.
        return ""
    labellings = []
    try:
        cases = spread_cases(fit, _ROWS)
        size = int(np.clip(_WORK / joining_cost(fit), *_DRAW_BOUNDS))
        for draws in evenly(fit.by_chain(np.arange(fit.k.size)), _MOST_CHAINS):
            joined = join_draws(fit, evenly(draws, size), DEPTH, None)
            drawn = probe_shares(fit, joined.draws, cases)
            labellings.append(matched_clusters(joined, drawn)[1].argmax(axis=1))
    except ValueError:  # Parameters were left out or give no density; `clusters` says which.
        return ""
    least = min(rand_index(*pair) for pair in combinations(labellings, 2))
    verdict = "do agree on the groups" if least >= SAME_GROUPS else "differ on the groups too"
    return f" They {verdict}: their pma.clusters match by an adjusted Rand index of {least:.2f}."


def warn_of_problems(fit: Fit) -> None:
    """Issue each of `problems` as a warning, and any of a prior's or a series' misfit."""
    for message in problems(fit, lambda: _on_groups(fit)):
        warn(message)
    if keeps(fit.family):
        with suppress(ValueError):  # Parameters were left out.
            for message in prior_conflicts(fit):
                warn(message)
    if fit.data.is_series:
        with suppress(ValueError):  # Parameters were left out or give no density.
            warn_of_lags(fit)
