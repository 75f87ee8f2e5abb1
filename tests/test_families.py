"""Each family's marginal, draw and density against SciPy or quadrature."""

import math
from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_alloc as pma
from examples.custom_family import Exponential
from pymc_alloc.checking.probe import Probe
from tests.support import marginals
from tests.support.cases import CLOSED_FAMILIES, FAMILIES, Case
from tests.support.harness import excess, run_excess
from tests.support.runs import quiet_sample, sample_model

DRAWS = 20_000


def probe_of(case):
    return Probe(case.packed(), np.random.default_rng(1))


def assert_follows(draws, cdf):
    assert stats.kstest(draws, cdf).pvalue > 1e-6


@pytest.mark.parametrize("name", CLOSED_FAMILIES)
def test_every_route_to_the_marginal_agrees_with_scipy(name):
    case, generator = FAMILIES[name], np.random.default_rng(0)
    probe = probe_of(case)
    for _ in range(40):
        extra, *rows = generator.permutation(7)[: generator.integers(2, 8)]
        values = probe.marginals(rows, extra)
        assert not np.isnan(values[:3]).any()
        expected = marginals.log_marginal(case.family, case.rows[rows])
        np.testing.assert_allclose(values[~np.isnan(values)], expected, atol=1e-7)


@pytest.mark.parametrize("name", FAMILIES)
def test_checker_passes_the_built_in_families(name):
    assert pma.check_family(FAMILIES[name].family, FAMILIES[name].data) is None


def test_mv_normal_marginal_in_many_columns():
    rows = np.random.default_rng(0).normal(size=(70, 11)) @ np.triu(np.ones((11, 11)))
    case = Case(rows, pma.MvNormal(np.ones(11), 0.2, 14, np.eye(11) + 0.5))
    expected = marginals.log_marginal(case.family, rows[1:])
    np.testing.assert_allclose(probe_of(case).marginals(range(1, 70)), expected, rtol=1e-10)
    assert pma.check_family(case.family, rows / 8 + 1) is None


@pytest.mark.parametrize("gamma", [3 - 1e-12, 3, 3 + 1e-9])
def test_sign_shifted_marginal_is_smooth_where_count_meets_gamma(gamma):
    case = Case([0.5, 0.9, 2.0, 3.0], pma.SignShiftedExponential(1, 0.5, gamma, 0.4))
    expected = marginals.log_marginal(case.family, case.rows[:3])
    assert probe_of(case).marginals(range(3), 3)[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", CLOSED_FAMILIES)
def test_marginal_is_stable_at_100_000_rows(name):
    """One more row must change it by that row's log density under the now-known parameters."""
    generator, small = np.random.default_rng(0), FAMILIES[name]
    rows = small.rows[generator.integers(7, size=100_001)]
    if type(small.family).support == "real":
        rows = rows + generator.uniform(-0.3, 0.3, rows.shape)
    probe = probe_of(replace(small, data=rows))
    others = range(1, len(rows))
    without, whole = probe.marginals(others), probe.marginals([*others, 0])[0]
    np.testing.assert_allclose(without[~np.isnan(without)], without[0], rtol=1e-10)
    densities = np.exp(probe.densities(probe.draw(others, 2000))[0, :, 0] - (whole - without[0]))
    assert excess(densities, 1.0, reference_error=1e-6) < 1


@pytest.mark.parametrize("count", [0, 1, 5])
def test_normal_draws(count):
    case = FAMILIES["normal"]
    x, (mu, tau, gamma, delta) = case.rows[:count, 0], case.family.given.values()
    centre = (tau * mu + x.sum()) / (tau + count)
    rate = delta + (x @ x + tau * mu**2 - (tau + count) * centre**2) / 2
    mean, sd = probe_of(case).draw(range(count), DRAWS).T
    assert_follows(sd**-2, stats.gamma(gamma + count / 2, scale=1 / rate).cdf)
    assert_follows((mean - centre) / sd * np.sqrt(tau + count), stats.norm.cdf)

    known = FAMILIES["known_variance"]
    sd, mu, tau = known.family.given.values()
    law = stats.norm((tau * mu + x.sum()) / (tau + count), sd / np.sqrt(tau + count))
    assert_follows(probe_of(known).draw(range(count), DRAWS)[:, 0], law.cdf)


@pytest.mark.parametrize("count", [0, 6])
def test_mv_normal_draws(count):
    rows, mu, xi = np.random.default_rng(0).normal(size=(7, 3)), np.arange(3.0), np.eye(3) + 0.4
    theta = probe_of(Case(rows, pma.MvNormal(mu, 0.5, 4, xi))).draw(range(count), DRAWS)
    x, mean, cov = rows[:count], theta[:, :3], theta[:, 3:12].reshape(-1, 3, 3)
    centre = (0.5 * mu + x.sum(axis=0)) / (0.5 + count)
    scale = xi + x.T @ x + 0.5 * np.outer(mu, mu) - (0.5 + count) * np.outer(centre, centre)
    reference = stats.invwishart(4 + count, scale).rvs(DRAWS, random_state=1)
    assert stats.ks_2samp(cov.reshape(-1, 9), reference.reshape(-1, 9)).pvalue.min() > 1e-6
    whitened = np.linalg.solve(np.linalg.cholesky(cov), (mean - centre)[..., None])
    assert_follows(whitened.ravel() * np.sqrt(0.5 + count), stats.norm.cdf)


def _midpoints(low, high, size=1200):
    return low + (high - low) * (np.arange(size) + 0.5) / size


def _assert_matches_grid(draws, grids, density):
    """Compare the joint distribution function at the draws' quartiles with a sum over a grid."""
    density, below, expected = density / density.sum(), [], []
    cuts = [
        g[np.searchsorted(g, np.quantile(d, [0.25, 0.5, 0.75]))] - (g[1] - g[0]) / 2
        for d, g in zip(draws, grids, strict=True)
    ]
    for first in cuts[0]:
        for second in cuts[1]:
            below.append((draws[0] < first) & (draws[1] < second))
            expected.append(density[np.ix_(grids[0] < first, grids[1] < second)].sum())
    assert excess(np.transpose(below), np.array(expected)) < 1


@pytest.mark.parametrize("rows", [[], [0], [5], [1, 2], [3, 4, 5], range(7)])
def test_uniform_draws(rows):
    case = FAMILIES["uniform"]
    x = case.rows[list(rows), 0]
    grids = _midpoints(-4, min(x, default=4)), _midpoints(max(x, default=-4), 4)
    width = grids[1] - grids[0][:, None]
    density = (width > 0) + 0.5 * (width == 0) if x.size == 0 else width ** -float(x.size)
    _assert_matches_grid(probe_of(case).draw(rows, DRAWS).T, grids, density)


@pytest.mark.parametrize("rows", [[5], [3, 4], [4, 5, 6], [0, 1, 2], range(7)])
def test_sign_shifted_draws(rows):
    case = FAMILIES["sign_shifted"]
    x, (kappa, beta, gamma, rho) = case.rows[list(rows), 0], case.family.given.values()
    signs, shifts, rates = probe_of(case).draw(rows, DRAWS).T
    masses = []
    for sign in (1, -1):
        edge = (sign * x).min()
        grids = _midpoints(edge - 60, edge, 6000), _midpoints(0, 12, 600)
        shift, rate = grids[0][:, None], grids[1]
        density = stats.gamma.pdf(rate, kappa, scale=1 / beta) * rate ** (x.size + 1)
        density = density * np.exp(-rate * (sign * x.sum() - x.size * shift + gamma * abs(shift)))
        masses.append(density.sum() * (rho if sign > 0 else 1 - rho))
        if (own := signs == sign).sum() > 1000:
            _assert_matches_grid((sign * shifts[own], rates[own]), grids, density)
    assert excess(signs > 0, masses[0] / sum(masses)) < 1


@pytest.mark.parametrize("count", [0, 5])
def test_discrete_draws(count):
    theta, x = {}, {}
    for name in ("poisson", "bernoulli", "categorical"):
        theta[name] = probe_of(FAMILIES[name]).draw(range(count), DRAWS)
        x[name] = FAMILIES[name].rows[:count]
    law = stats.gamma(1.5 + x["poisson"].sum(), scale=1 / (0.25 + count))
    assert_follows(theta["poisson"][:, 0], law.cdf)
    for column, a in enumerate([0.5, 0.3, 1.0]):
        ones = x["bernoulli"][:, column].sum()
        assert_follows(theta["bernoulli"][:, column], stats.beta(a + ones, 0.8 + count - ones).cdf)
    shapes = np.array([0.4, 0.6, 0.3]) + np.bincount(
        x["categorical"][:, 0].astype(int), minlength=3
    )
    for category, shape in enumerate(shapes):
        assert_follows(
            theta["categorical"][:, category], stats.beta(shape, shapes.sum() - shape).cdf
        )
    assert (theta["categorical"][:, 5] == 0).all()


CUSTOM = Case([0.1, 0.2, 0.5, 0.6, 4.0, 9.0, 20.0], Exponential(shape=1.5, rate=2.0))


@pytest.mark.long
def test_a_family_from_outside_matches_enumeration_by_both_routes():
    pma.check_family(CUSTOM.family, CUSTOM.data[:5])
    direct = quiet_sample(CUSTOM.data, CUSTOM.family, draws=4000, sweeps=10, **CUSTOM.options)
    assert run_excess(CUSTOM, direct) < 1
    assert list(pma.summary(direct).loc[0].index) == ["weight", "rate"]
    with pm.Model():
        pma.Mixture("y", CUSTOM.family, observed=CUSTOM.data, **CUSTOM.options)
        assert run_excess(CUSTOM, sample_model(draws=2000, sweeps=20)) < 1


class WrongDraw(Exponential):
    def draw(self, prior, stats, count, rng, theta):
        theta[0] = rng.gamma(prior[0] + count + 0.5) / (prior[1] + stats[0])


class WrongRemovalAndRows(Exponential):
    def remove(self, prior, stats, count, x):
        return True

    def row_dist(self, hyper, theta):
        return pm.Exponential.dist(scale=theta["rate"])


class WrongMarginal(Exponential):
    def log_marginal(self, prior, stats, count):
        return -(prior[0] + count) * math.log(prior[1] + stats[0])


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (WrongDraw, "(?s)draw and log_density disagree.*prior_dist"),
        (WrongMarginal, "log_marginal, draw and log_density disagree"),
        (WrongRemovalAndRows, "(?s)remove disagrees.*row_dist"),
    ],
)
def test_checker_names_the_methods_that_disagree(kind, message):
    with pytest.raises(ValueError, match=message):
        pma.check_family(kind(shape=1.5, rate=2.0), CUSTOM.data[:5])


def test_an_incomplete_family_is_refused():
    class Empty(pma.Family):
        pass

    with pytest.raises(TypeError, match=r"must define the methods.*log_marginal"):
        pma.sample([1.0, 2.0], Empty())
