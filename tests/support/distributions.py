"""Cases of `Distribution`, each with a twin in SciPy that gives its marginal by quadrature."""

from dataclasses import replace
from functools import cache

import numpy as np
import pymc as pm
from scipy import special, stats

import pymc_alloc as pma
from tests.support.cases import BATCHED, FAMILIES, NORMAL, Case, _with

#: By family: the priors, and what makes a row's law of their values and the row's conditions.
TWINS = {}
_POSITIVE, _REAL = pm.LogNormal.dist, pm.Normal.dist


def twinned(family, law, *priors):
    TWINS[id(family)] = family, law, priors
    return family


@cache
def _nodes(key):
    """Return the parameters and the log weights of a trapezoid rule in normal scores."""
    priors = TWINS[key][2]
    scores = np.linspace(-6, 6, 20_001 if len(priors) == 1 else 241)
    scores = [own.ravel() for own in np.meshgrid(*[scores] * len(priors))]
    values = [prior.ppf(special.ndtr(own)) for prior, own in zip(priors, scores, strict=True)]
    return values, special.log_softmax(-np.square(scores).sum(axis=0) / 2)


@cache
def _cell(key, lower, upper, conditions):
    law = TWINS[key][1](*_nodes(key)[0], *conditions)
    is_count = hasattr(law, "logpmf")
    if lower == upper:
        return law.logpmf(lower) if is_count else law.logpdf(lower)
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(law.sf(lower - is_count) - law.sf(upper), 0))


def log_marginal(family, lower, upper, conditions):
    """Return that of some rows, whose columns each have parameters of their own."""
    key, total = id(family), 0.0
    for column in range(lower.shape[1]):
        rows = zip(lower[:, column], upper[:, column], map(tuple, conditions), strict=True)
        total += special.logsumexp(_nodes(key)[1] + sum(_cell(key, *row) for row in rows))
    return total


def gamma(centre=1.0, **shape):
    family = pma.Distribution(
        pm.Gamma, alpha=_POSITIVE(centre, 0.7, **shape), beta=_POSITIVE(0, 0.9, **shape)
    )
    priors = stats.lognorm(0.7, scale=np.exp(centre)), stats.lognorm(0.9)
    return twinned(family, lambda alpha, beta: stats.gamma(alpha, scale=1 / beta), *priors)


def counts(level, slope, covariates):
    return pm.Poisson.dist(pm.math.exp(level + slope * covariates[..., 0]))


def with_known_slope(slope):
    family = pma.Distribution(counts, level=_REAL(1, 1), slope=slope)
    return twinned(family, lambda level, x: stats.poisson(np.exp(level + slope * x)), _LEVEL)


def _successes(level, trials):
    return pm.Binomial.dist(trials, logit_p=level)


def normal(mu, tau, gamma, delta):
    """Return the model of `pma.Normal`, in which one parameter's prior depends on the other."""
    precision = pm.Gamma.dist(gamma, delta)
    return pma.Distribution(pm.Normal, mu=_REAL(mu, tau=tau * precision), tau=precision)


_LEVEL = stats.norm(1, 1)
GAMMA = Case([0.4, 0.7, 1.1, 2.9, 3.4, 6.0, 9.5], gamma())
_SIX = replace(GAMMA, data=GAMMA.data[1:])
REGRESSION = Case(
    [0, 3, 1, 14, 7, 2],
    twinned(
        pma.Distribution(counts, level=_REAL(1, 1), slope=_REAL(0, 0.8)),
        lambda level, slope, x: stats.poisson(np.exp(level + slope * x)),
        _LEVEL,
        stats.norm(0, 0.8),
    ),
    by_row={"covariates": np.array([-1.0, 0.8, -0.3, 1.2, 0.1, 1.5])},
)
_ANGLES = twinned(
    pma.Distribution(pm.VonMises, mu=pm.Uniform.dist(-np.pi, np.pi), kappa=_POSITIVE(1, 0.7)),
    lambda mu, kappa: stats.vonmises(kappa, mu),
    stats.uniform(-np.pi, 2 * np.pi),
    stats.lognorm(0.7, scale=np.e),
)
_EDGE = twinned(
    pma.Distribution(pm.Uniform, lower=0, upper=_POSITIVE(1, 1)),
    lambda upper: stats.uniform(0, upper),
    stats.lognorm(1, scale=np.e),
)
_SUCCESSES = twinned(
    pma.Distribution(_successes, level=_REAL(0, 1.5)),
    lambda level, trials: stats.binom(trials, special.expit(level)),
    stats.norm(0, 1.5),
)
_BLOCKS = {0: GAMMA.family, 1: FAMILIES["poisson"].family, 2: _SUCCESSES}
_BESIDE = Case(
    _with(
        np.column_stack([_SIX.data, [1, 0, 3, 2, 5, 4], [0, 4, 1, 7, 2, 9]]),
        dict.fromkeys([(1, 0), (4, 1), (2, 2)]),
    ),
    pma.Columns(_BLOCKS),
    by_row={"trials": {2: [6, 12, 3, 8, 9, 10]}},
)
_THREE = (0.3, 0.3, 0.4)
DISTRIBUTIONS = {
    "gamma": GAMMA,
    "regression": REGRESSION,
    "beside": _BESIDE,
    "angles": Case([-3.0, -2.6, -0.2, 0.3, 1.4, 2.7, 3.1], _ANGLES),
    "edge": replace(GAMMA, family=_EDGE),
    "batched": Case(np.exp(BATCHED["normal_batched"].data[:12]), GAMMA.family, k=(0.5, 0.5)),
    "vector": Case(
        _with(np.column_stack([_SIX.data, np.roll(_SIX.data, 2)]), {(3, 1): None}), gamma(shape=2)
    ),
    "intervals": replace(
        _SIX, data=_with(_SIX.data, {(0, 0): (-np.inf, 1), (2, 0): (2, 4), (5, 0): (5, np.inf)})
    ),
    "intervals_of_counts": replace(
        REGRESSION, data=_with(REGRESSION.data, {(1, 0): (2, 4), (3, 0): (10, np.inf)})
    ),
    "frequencies": replace(GAMMA, data=GAMMA.data[1:5], by_row={"frequencies": [3, 1, 1, 2]}),
    "subjects": replace(GAMMA, by_row={"subjects": list("abacdce")}),
    "logit": replace(
        _SIX,
        k=_THREE,
        by_row={"membership": pma.Logit(np.array([0.5, 2, 1.5, -1, 0, 0.3]), sd=1.2)},
    ),
    "markov": replace(_BESIDE, by_row=_BESIDE.by_row | {"membership": pma.Markov(stay=1.5)}),
}
#: `NORMAL` is its truth.
AS_NORMAL = replace(NORMAL, family=normal(**NORMAL.family.given))
