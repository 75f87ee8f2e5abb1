"""Marginal likelihoods of rows with missing cells and intervals, by quadrature over those."""

from functools import cache

import numpy as np
from scipy import special, stats

import pymc_alloc as pma
from tests.support import low_rank
from tests.support.marginals import log_marginal


@cache
def _nodes(dimensions):
    return stats.qmc.Sobol(dimensions, seed=0).random_base2(14)


def _normal_wishart(rows, weights, mu, tau, nu, xi):
    """Return the marginal by node, for rows by node whose covariances are divided by weights."""
    (_, count, order), gaps = rows.shape, rows - mu
    total, sums = tau + weights.sum(axis=1), np.einsum("nr,nrc->nc", weights, gaps)
    scatter = xi + (weights[..., None] * gaps).swapaxes(1, 2) @ gaps
    scatter -= sums[:, :, None] * sums[:, None] / total[:, None, None]
    logs = order / 2 * (np.log(weights / np.pi).sum(axis=1) + np.log(tau / total))
    logs += (nu * np.linalg.slogdet(xi)[1] - (nu + count) * np.linalg.slogdet(scatter)[1]) / 2
    return (
        logs + special.multigammaln((nu + count) / 2, order) - special.multigammaln(nu / 2, order)
    )


def _by_quadrature(family, lower, upper, design=None):
    free, h = lower < upper, dict(family.given)
    nodes = _nodes(int(free.sum()) + len(lower))
    guide = stats.cauchy(scale=2)
    low, high = guide.cdf(lower[free]), guide.cdf(upper[free])
    rows = np.repeat(lower[None], len(nodes), axis=0)
    rows[:, free] = guide.ppf(low + nodes[:, : free.sum()] * (high - low))
    logs = (np.log(high - low) - guide.logpdf(rows[:, free])).sum(axis=1)
    weights = np.ones(rows.shape[:2])
    if (df := h.pop("df", None)) is not None:
        weights = stats.gamma.ppf(nodes[:, free.sum() :], df / 2, scale=2 / df)
    if design is not None:
        shape = np.eye(len(lower)) + design @ np.linalg.solve(h["tau"], design.T)
        law = stats.multivariate_t(
            design @ h["mu"], h["delta"] / h["gamma"] * shape, 2 * h["gamma"]
        )
        logs += law.logpdf(rows[..., 0])
    elif "sd" in h:
        cov = h["sd"] ** 2 * (np.eye(len(lower)) + 1 / h["tau"])
        logs += stats.multivariate_normal.logpdf(rows[..., 0] - h["mu"], np.zeros(len(cov)), cov)
    elif "delta" in h:
        logs += _normal_wishart(
            rows, weights, h["mu"], h["tau"], 2 * h["gamma"], [[2 * h["delta"]]]
        )
    else:
        logs += _normal_wishart(rows, weights, **h)
    return special.logsumexp(logs) - np.log(logs.size)


def _one_column(family, column, columns):
    if isinstance(family, pma.Categorical):
        return pma.Categorical(np.atleast_2d(family.given["concentration"])[[column]])
    return type(family)(**{n: np.broadcast_to(v, columns)[column] for n, v in family.given.items()})


def log_marginal_within(family, lower, upper, conditions=()):
    """Return the log marginal of rows given by their cells' ends."""
    columns = lower.shape[1]
    if columns > 1 and not isinstance(family, pma.MvNormal | pma.Multinomial):
        return sum(
            log_marginal_within(_one_column(family, c, columns), lower[:, [c]], upper[:, [c]])
            for c in range(columns)
        )
    seen = (np.isfinite(lower) | np.isfinite(upper)).any(axis=1)
    lower, upper = lower[seen], upper[seen]
    if family._rank:
        return low_rank.log_marginal(family, np.where(lower < upper, np.nan, lower))
    if np.size(conditions) and (lower < upper).any():
        return _by_quadrature(family, lower, upper, conditions[seen])
    if np.size(conditions):
        return log_marginal(family, np.hstack([lower, conditions[seen]]))
    if (lower == upper).all():
        if isinstance(family, pma.Categorical):
            family = pma.Categorical(np.atleast_2d(family.given["concentration"]))
        return log_marginal(family, lower)
    return _by_quadrature(family, lower, upper)
