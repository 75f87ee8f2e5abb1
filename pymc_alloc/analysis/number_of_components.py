"""The posterior of k, under the fitted prior or another."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from pymc_alloc.analysis.hills import notice_surplus_components
from pymc_alloc.analysis.problems import warn_of_problems
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.core.k_prior import log_joint_with_occupied, log_k_terms
from pymc_alloc.inputs.options import LARGEST_K_MAX, check_count, check_flag, read_k_prior
from pymc_alloc.label_priors import HYPER_AXES
from pymc_alloc.notices import warn
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.results.containers import InferenceData, mcse
from pymc_alloc.results.reading import Fit

#: Values of k above the largest visited are listed until their total is below this.
NEGLIGIBLE = 1e-9
#: A reweighted estimate rests on too little below this many draws.
FEW_VISITS = 30


def _indicators(counts: np.ndarray) -> Floats:
    return (counts[:, None] == np.arange(1, counts.max() + 1)).astype(float)


def shares_by_draw(fit: Fit, occupied: bool = False) -> Floats:
    """Return, by draw and k, values whose mean estimates p(k).

    Given the number of occupied components, p(k) is known exactly under a symmetric
    Dirichlet prior, and averaging it has less variance than counting draws. The reference sampler
    is counted, so that it stays an independent check.
    """
    if occupied:
        return _indicators(fit.statistic("occupied").ravel())
    counted = fit.groups["posterior"].attrs.get("sampler") == "rjmcmc" or fit.is_relabelled
    counted = counted or bool(HYPER_AXES.keys() & fit.description.get("hyperparameters", ()))
    if counted or not (fit.symmetric and fit.has_statistic("occupied")):
        return _indicators(fit.k)

    groups, rows = fit.statistic("occupied").ravel(), fit.case_count
    alphas = np.broadcast_to(fit.hyper("alpha")[:, 0], groups.shape)
    cases, case_of = np.unique(np.column_stack([alphas, groups]), axis=0, return_inverse=True)
    table = np.array(
        [
            softmax(log_joint_with_occupied(log_k_terms(fit.k_prior, case[:1], rows), int(case[1])))
            for case in cases
        ]
    )[:, 1:-1]
    tails = (np.bincount(case_of.ravel()) @ table / groups.size)[::-1].cumsum()[::-1]
    return table[:, : max(fit.k.max(), np.count_nonzero(tails > NEGLIGIBLE))][case_of.ravel()]


def _table(fit: Fit, column: str, values: Floats, by_draw: Floats) -> pd.DataFrame:
    """Tabulate estimates by k, with the errors of the means of `by_draw`."""
    errors = [mcse(fit.by_chain(column)) for column in by_draw.T]
    index = pd.RangeIndex(1, values.size + 1, name="k")
    return pd.DataFrame({column: values, "mcse": errors}, index)


def k_table(fit: Fit, occupied: bool = False) -> pd.DataFrame:
    """Return `posterior_k`'s table, with no warnings."""
    shares = shares_by_draw(fit, occupied)
    return _table(fit, "prob", shares.mean(axis=0), shares)


def _visits(fit: Fit, size: int) -> np.ndarray:
    return np.bincount(fit.k, minlength=size + 1)[1 : size + 1]


def _reweighted(fit: Fit, prior: Any) -> pd.DataFrame:
    shares = shares_by_draw(fit)
    stated = read_k_prior(prior, LARGEST_K_MAX if np.ndim(prior) else fit.description["k_max"])
    size = max(stated.size, fit.k_prior.size)
    new, old = (
        np.pad(v, (0, size - v.size), constant_values=-np.inf) for v in (stated, fit.k_prior)
    )
    if (excluded := np.flatnonzero(np.isfinite(new) & ~np.isfinite(old)) + 1).size:
        raise ValueError(
            f"The fitted prior rules out k = {excluded[:5].tolist()}, so no reweighting can "
            "reach them. Sample again with the new prior."
        )
    listed = shares.shape[1]
    log_ratios = new[:listed] - np.where(np.isfinite(old), old, 0.0)[:listed]
    if not shares[:, np.isfinite(log_ratios)].any():
        raise ValueError("The chains visited no k that the new prior allows. Sample again with it.")
    weighted = shares * np.exp(log_ratios - log_ratios.max())
    totals = weighted.sum(axis=1, keepdims=True)
    prob = weighted.mean(axis=0) / totals.mean()

    # Up to one past the k visited, what a single further draw would add is also in doubt.
    reach = min(size, fit.k.max() + 1)
    one_draw = np.exp(new[:reach] - np.where(np.isfinite(old), old, 0.0)[:reach] - log_ratios.max())
    doubt = np.maximum(np.pad(prob, (0, reach))[:reach], one_draw / totals.sum())
    doubt[_visits(fit, reach) >= FEW_VISITS] = 0.0
    doubt[: max(fit.k.min() - 2, 0)] = 0.0
    if doubt.sum() > 0.02:
        warn(
            f"The new prior gives weight to k = {(np.flatnonzero(doubt > 0.002) + 1).tolist()}, "
            "where the chains seldom went, so the result is unreliable. Sample again with it."
        )
    return _table(fit, "prob", prob, (weighted - totals * prob) / totals.mean())


@keeps_warning_filters
def posterior_k(
    idata: InferenceData, occupied: bool = False, *, prior: Any = None, name: str | None = None
) -> pd.DataFrame:
    """Return the posterior of the number of components, with Monte Carlo errors.

    It warns if the chains have not mixed or press on ``k_max``. Components need not be
    separate groups; `clusters` counts those.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`.
    occupied
        Count only the components that have members.
    prior
        Another prior on k, in any form that `Mixture` takes, to reweight the draws to.
    name
        The mixture's name, if there are several.

    Returns
    -------
    DataFrame
        Indexed by k from 1, with columns ``prob`` and ``mcse``.

    Examples
    --------
    >>> table = pma.posterior_k(idata)
    >>> round(float(table["prob"].sum()), 6)
    1.0
    """
    fit = Fit(idata, name)
    if check_flag("occupied", occupied) and prior is not None:
        raise ValueError("Only k itself can be reweighted. Pass occupied or prior, not both.")
    warn_of_problems(fit)
    notice_surplus_components(fit)
    return k_table(fit, occupied) if prior is None else _reweighted(fit, prior)


@keeps_warning_filters
def bayes_factors(
    idata: InferenceData, against: int | None = None, *, name: str | None = None
) -> pd.DataFrame:
    """Return the Bayes factor of each visited k against one of them.

    A Bayes factor is the posterior odds over the prior odds, so it does not depend on
    the prior on k. It warns of those that rest on few draws.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`.
    against
        The k to compare with; by default, the posterior mode.
    name
        The mixture's name, if there are several.

    Returns
    -------
    DataFrame
        Indexed by k, with columns ``bayes_factor``, ``mcse`` and ``draws``.

    Examples
    --------
    >>> float(pma.bayes_factors(idata, against=4).loc[4, "bayes_factor"])
    1.0
    """
    fit = Fit(idata, name)
    base = (fit.mode() if against is None else check_count("against", against)) - 1
    fit.draws_at(base + 1)
    shares = shares_by_draw(fit)
    visits = _visits(fit, shares.shape[1])
    log_odds = np.where(visits > 0, fit.k_prior[base] - fit.k_prior[: visits.size], -np.inf)
    scaled = shares * np.exp(log_odds) / shares[:, base].mean()
    factors = scaled.mean(axis=0)
    factors /= factors[base]
    table = _table(fit, "bayes_factor", factors, scaled - scaled[:, [base]] * factors)
    table = table.assign(draws=visits)[visits > 0]
    if seldom := table.index[table["draws"] < FEW_VISITS].tolist():
        warn(
            f"The chains seldom went to k = {seldom}, so those Bayes factors are rough. "
            "A flatter prior on k would visit them more."
        )
    return table
