"""What a `Distribution` takes, what it refuses, and what is kept of it."""

import pickle
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph.op import Op
from scipy import stats

import pymc_alloc as pma
from examples.distribution_cases import FITS, counts, item
from pymc_alloc.analysis.bootstrap import deviations
from pymc_alloc.analysis.groups import component_groups
from pymc_alloc.analysis.profile import profiled_columns
from pymc_alloc.results.containers import ess, rhat
from pymc_alloc.results.reading import Fit
from tests.support.data import GALAXY_PRIOR, ROOT, load
from tests.support.distributions import DISTRIBUTIONS, GAMMA, REGRESSION, normal
from tests.support.harness import excess
from tests.support.runs import BRIEF, quick_first, quiet_sample, sample_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUIET = {"random_seed": 1, "progressbar": False}


def positive(**shape):
    return pm.LogNormal.dist(0, 0.5, **shape)


def real(**shape):
    return pm.Normal.dist(0, 1, **shape)


def censored(a, b):
    return pm.Censored.dist(pm.Weibull.dist(a, b), None, 2.0)


def truncated(a, b):
    return pm.Truncated.dist(pm.Gamma.dist(a, b), 0.2, 5.0)


def shifted(m, s):
    return m + s * pm.StudentT.dist(4)


def correlated(m, s):
    return pm.MvNormal.dist(m, pt.diag(s**2) + 0.3)


def _laplace_draws(m, s, rng=None, size=None):
    return rng.laplace(m, s, size)


def kinked(m, s):
    return pm.CustomDist.dist(
        m, s, logp=lambda x, m, s: -abs(x - m) / s - pt.log(2 * s), random=_laplace_draws
    )


ZOO = {
    "censored": (censored, {"a": positive(), "b": positive()}),
    "truncated": (truncated, {"a": positive(), "b": positive()}),
    "custom": (kinked, {"m": real(), "s": positive()}),
    "derived": (shifted, {"m": real(), "s": positive()}),
    "correlated": (correlated, {"m": real(shape=2), "s": positive(shape=2)}),
    "ordered": (item, {"first": real(), "gaps": positive(shape=2)}),
    "skewed": (pm.SkewNormal, {"mu": real(), "sigma": positive(), "alpha": real()}),
    "inflated": (pm.ZeroInflatedPoisson, {"psi": pm.Beta.dist(2, 2), "mu": positive()}),
    "simplex": (pm.Multinomial, {"n": 5, "p": pm.Dirichlet.dist(np.ones(3))}),
}


@pytest.mark.parametrize("name", quick_first(ZOO, "censored"))
def test_a_distribution_samples_with_pymcs_density(name):
    dist, stated = ZOO[name]
    build, family = getattr(dist, "dist", dist), pma.Distribution(dist, **stated)
    drawn = {own: pm.draw(stated[own], random_seed=1) for own in family.parameters}
    rows = pm.draw(build(**stated | drawn), 20, random_seed=1)
    pma.check_family(family, rows)
    idata = quiet_sample(rows, family, k=1, **BRIEF)
    first = {own: idata.posterior[f"y_{own}"].values[0, 0, 0] for own in family.parameters}
    ours = pma.log_likelihood(idata).log_likelihood["y"].values[0, 0]
    np.testing.assert_allclose(ours, pm.logp(build(**stated | first), rows).eval(), 1e-5)


class _Square(Op):
    """Has no gradient, and nothing but Numba's code."""

    itypes, otypes = [pt.dscalar], [pt.dscalar]

    def perform(self, node, inputs, outputs):
        outputs[0][0] = np.array(inputs[0] ** 2)


@pytest.mark.long
def test_a_density_with_no_gradient_has_the_same_posterior():
    from pytensor.link.numba.dispatch import basic

    @basic.numba_funcify.register(_Square)
    def _(op, **ignored):
        return basic.numba_njit(lambda x: np.asarray(x * x))

    def opaque(mu):
        return pm.CustomDist.dist(mu, logp=lambda x, mu: -_Square()(x - mu) / 2)

    rows, run = GAMMA.data, {"draws": 5000, "tune": 50, "chains": 1, "sweeps": 5}
    ours = quiet_sample(rows, pma.Distribution(opaque, mu=pm.Normal.dist(3, 2)), **run)
    known = pma.posterior_k(quiet_sample(rows, pma.NormalKnownVariance(1, 3, 0.25), draws=10_000))
    k = ours.posterior["y_k"].values[0, :, None]
    assert excess(k == [2, 3, 4], known["prob"][[2, 3, 4]].values, known["mcse"].max()) < 1


def test_check_family_finds_a_density_that_lacks_its_normalising_term():
    def lacking(m, s):
        return pm.CustomDist.dist(m, s, logp=lambda x, m, s: -abs(x - m) / s, random=_laplace_draws)

    with pytest.raises(ValueError, match="may lack a normalising term"):
        pma.check_family(pma.Distribution(lacking, m=real(), s=positive()), [0.3, -0.8, 1.1, 0.2])


def _named(mu):
    return pm.Normal("x", mu)


def _spiked(s):
    return pm.CustomDist.dist(s, logp=lambda x, s: -pt.log(x * s) / 2 - x / s)


def _in_python(mu):
    return pm.CustomDist.dist(mu, logp=lambda x, mu: -_InPython()(x - mu))


class _InPython(Op):
    itypes, otypes = [pt.dscalar], [pt.dscalar]

    def perform(self, node, inputs, outputs):
        outputs[0][0] = np.array(inputs[0] ** 2)


def _gamma(**changed):
    return pma.Distribution(pm.Gamma, **{"alpha": positive(), "beta": positive()} | changed)


_ROWS = [0.5, 1.5, 2.5]
MISTAKES = {
    r"outside the support of Gamma.*first at \[1\]": lambda: ([0.5, -1.5, 2.5], _gamma()),
    r"is not finite.*first at \[0\]": lambda: (
        [0.0, 1.5, 2.5],
        pma.Distribution(_spiked, s=positive()),
    ),
    "prior of alpha is improper": lambda: (_ROWS, _gamma(alpha=pm.HalfFlat.dist())),
    "prior of alpha is discrete": lambda: (_ROWS, _gamma(alpha=pm.Poisson.dist(3))),
    "needs .*alpha > 0.* of the priors' draws": lambda: (_ROWS, _gamma(alpha=real())),
    "prior of beta puts .* of its mass": lambda: (_ROWS, _gamma(beta=pm.Gamma.dist(1e-3, 1e-3))),
    "No parameter differs": lambda: (_ROWS, _gamma(alpha=1, beta=2)),
    r"^Gamma .*\['rate'\]": lambda: (_ROWS, _gamma(rate=2)),
    "no use of .*beta": lambda: (
        _ROWS,
        pma.Distribution(
            lambda alpha, beta: pm.Gamma.dist(alpha, 1), alpha=positive(), beta=positive()
        ),
    ),
    "makes the named variable 'x'": lambda: (_ROWS, pma.Distribution(_named, mu=real())),
    "takes a class such as": lambda: (_ROWS, pma.Distribution(real(), mu=real())),
    "covariates": lambda: ([1, 2, 3], REGRESSION.family),
    "gives 2 values a row, but the data have 1": lambda: (_ROWS, _gamma(beta=positive(shape=2))),
    "no list of families": lambda: (_ROWS, [_gamma(), _gamma()]),
    "select=True needs": lambda: (np.ones((3, 2)), pma.Columns({(0, 1): _gamma()}, select=True)),
    "_InPython": lambda: (_ROWS, pma.Distribution(_in_python, mu=real())),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises((ValueError, TypeError), match=f"(?s){message}"):
        quiet_sample(*MISTAKES[message](), **BRIEF)


def test_a_new_row_outside_the_support_changes_no_other():
    idata = quiet_sample(GAMMA.data, GAMMA.family, **BRIEF)
    with pytest.warns(UserWarning, match="values that the fit rules out"):
        beside = pma.membership(idata, [2.0, -1.0], k=2)
    np.testing.assert_allclose(beside, pma.membership(idata, [2.0, np.nan], k=2))
    assert np.isfinite(pma.score(idata, [2.0, -1.0])).all()
    assert pma.predictive_density(idata, [-1.0])["density"].item() == 0


def test_the_same_seed_gives_the_same_draws_on_any_number_of_cores():
    copy = pickle.loads(pickle.dumps(REGRESSION.family))
    with ThreadPoolExecutor(2) as pool:
        runs = [
            quiet_sample(REGRESSION.data, family, **REGRESSION.options | BRIEF | options)
            for family, options in [(REGRESSION.family, {"cores": 1}), (copy, {"executor": pool})]
        ]
    np.testing.assert_array_equal(*(run.posterior["y_slope"] for run in runs))


_REOPEN = """
import sys, arviz as az, pymc as pm, pymc_alloc as pma, pytest
plain, own = (az.from_netcdf(f"{sys.argv[1]}/{name}.nc") for name in ("plain", "own"))
print(pma.fitted_prior(plain), pma.criteria(plain)["dic"].round(6))
with pytest.raises(ValueError, match="the function counts, which is not part of"):
    pma.criteria(own)
def counts(level, slope, covariates):
    return pm.Poisson.dist(pm.math.exp(level - slope * covariates[..., 0]))
with pytest.raises(ValueError, match="now gives other densities"):
    pma.criteria(own)
def counts(level, slope, covariates):
    return pm.Poisson.dist(pm.math.exp(level + slope * covariates[..., 0]))
print(pma.criteria(own)["dic"].round(6))
"""


@pytest.mark.long
def test_a_saved_result_opens_in_a_new_process(tmp_path):
    fits = {"plain": GAMMA, "own": REGRESSION}
    fits = {n: quiet_sample(c.data, c.family, **c.options | BRIEF) for n, c in fits.items()}
    for name, idata in fits.items():
        idata.to_netcdf(tmp_path / f"{name}.nc")
    shown = subprocess.check_output([sys.executable, "-c", _REOPEN, tmp_path], text=True)
    plain, own = (pma.criteria(idata)["dic"].round(6) for idata in fits.values())
    assert shown == f"{GAMMA.family} {plain}\n{own}\n"


@pytest.mark.parametrize(("name", "module"), [("system", "os"), ("draw", "pymc"), ("draw", None)])
def test_a_file_cannot_name_just_any_function(name, module):
    from pymc_alloc.families.distribution.descriptions import Probe, statement_for

    probe = Probe(None, 1, [], [[1.0, 1.0]], [[1.0]], [[-1.0]])
    with pytest.raises(ValueError, match="is not part of pymc_alloc"):
        statement_for(GAMMA.family._outline._replace(name=name, module=module, probe=probe))


@pytest.mark.long
def test_a_model_with_a_shared_slope_predicts_and_compares(tmp_path):
    x = REGRESSION.by_row["covariates"]
    seen = pma.Intervals(REGRESSION.data, [0, 3, 2, np.inf, 7, 2])
    with pm.Model():
        level = pm.Normal.dist(pm.Normal("centre", 1), 1)
        family = pma.Distribution(counts, level=level, slope=pm.Normal("slope"))
        pma.Mixture("y", family, observed=seen, covariates=x)
        idata = sample_model(60, 10, chains=1)
        theirs = pm.compute_log_likelihood(idata, extend_inferencedata=False, progressbar=False)
        new = pm.sample_posterior_predictive(idata, var_names=["y"], **QUIET)
        before = pm.sample_prior_predictive(5, var_names=["y"], random_seed=1)
    assert new.posterior_predictive["y"].size == 60 * x.size
    assert before.prior_predictive["y"].size == 5 * x.size
    idata.to_netcdf(tmp_path / "fit.nc")
    ours = pma.log_likelihood(az.from_netcdf(tmp_path / "fit.nc"))
    np.testing.assert_allclose(ours.log_likelihood["y"], theirs["y"], 1e-6)
    assert np.isfinite(az.loo(ours, pointwise=True).pareto_k).any()


@pytest.mark.long
def test_normals_own_model_gives_the_galaxy_posterior(galaxy_fit):
    idata = quiet_sample(pma.datasets.galaxy(), normal(**GALAXY_PRIOR.given), draws=2500, sweeps=20)
    known, k = pma.posterior_k(galaxy_fit).loc[3:8], idata.posterior["y_k"].values.reshape(-1, 1)
    assert excess(k == known.index.values, known["prob"].values, known["mcse"].values) < 1


@pytest.mark.long
def test_the_intervals_cover_the_published_fit_of_voltage():
    table = pma.summary(FITS["voltage"](load("voltage"), k=2, **QUIET))
    published = {"weight": [0.26, 0.74], "beta": [69.7, 330.3], "alpha": [0.82, 4.81]}
    for name, values in published.items():
        rows = table.xs(name, level=1).sort_values("mean")
        assert (rows["lower"] < values).all()
        assert (rows["upper"] > values).all()


@pytest.mark.long
@pytest.mark.parametrize("name", ["voltage", "turtles", "patent", "betablocker"])
def test_the_chains_agree_on_published_data(name):
    options = {"draws": 300, "tune": 200} if name == "betablocker" else {}
    occupied = FITS[name](load(name), **QUIET | options).sample_stats["y_occupied"].values
    assert rhat(occupied) < 1.05
    assert ess(occupied) > 100


def test_a_profile_of_censored_rows_has_the_posteriors_doubt():
    hours = 500 * np.random.default_rng(1).weibull(2, 400)
    seen = pma.Intervals(hours.clip(max=150), np.where(hours > 150, np.inf, hours))
    family = pma.Distribution(pm.Weibull, alpha=positive(), beta=pm.LogNormal.dist(5, 1))
    fit = Fit(idata := quiet_sample(seen, family, k=1, draws=200, chains=1))
    (column,) = profiled_columns(fit, groups := component_groups(fit), None, False)
    law = stats.weibull_min(fit.draws("alpha")[:, 0], scale=fit.draws("beta")[:, 0])
    truth = law.mean() if column.statistics[0].kind == "mean" else law.median()
    assert abs(pma.profile(idata)["all"].iloc[-1] - np.median(truth)) < truth.std() / 2
    assert 0.6 < deviations(fit, groups, column.statistics).std() / truth.std() < 1.6


def test_angles_are_described_across_the_cut():
    angles = np.random.default_rng(0).vonmises(np.pi, 8, 100)
    fit = Fit(idata := quiet_sample(angles, DISTRIBUTIONS["angles"].family, k=1, **BRIEF))
    (column,) = profiled_columns(fit, groups := component_groups(fit), None, False)
    assert abs(pma.profile(idata)["all"].iloc[-1]) == pytest.approx(np.pi, abs=0.1)
    assert np.abs(deviations(fit, groups, column.statistics)).max() < 0.3
    assert np.ptp(pma.plot_components(idata)[1].lines[0].get_xydata(), axis=0).min() < 0.5


def test_a_covariates_units_do_not_stop_the_chains():
    generator = np.random.default_rng(0)
    x = generator.normal(size=100)
    family = pma.Distribution(counts, level=pm.Normal.dist(0, 3), slope=real())
    visits = generator.poisson(np.exp(2 + 0.5 * x))
    idata = quiet_sample(visits, family, covariates=50_000 + 15_000 * x, **BRIEF)
    assert pma.summary(idata).loc[(0, "slope"), "mean"] * 15_000 == pytest.approx(0.5, abs=0.1)
    assert pma.posterior_k(idata)["prob"].idxmax() == 1


def test_priors_in_other_units_and_idle_covariates_are_warned_of():
    rows = np.random.default_rng(0).normal(5000, 100, 100)
    with pytest.warns(UserWarning, match="sigma is about .* far outside its prior"):
        quiet_sample(rows, pma.Distribution(pm.Normal, mu=real(), sigma=positive()), **BRIEF)
    table = pd.DataFrame({"age": np.sin(np.arange(6)), "dose": np.arange(6.0)})
    with pytest.warns(UserWarning, match=r"no use of the covariates \['dose'\]"):
        quiet_sample(REGRESSION.data, REGRESSION.family, covariates=table, **BRIEF)


@pytest.mark.long
def test_a_density_that_cannot_draw_says_so_and_still_has_a_report():
    idata = quiet_sample(GAMMA.data, pma.Distribution(_spiked, s=positive()), **BRIEF)
    assert "cannot draw new rows" in pma.report(idata)
    assert np.isfinite(pma.score(idata, [0.0, 1.0])).all()
    with pytest.raises(NotImplementedError, match="CustomDist a random="):
        pma.plot_fit(idata)


@pytest.mark.long
def test_each_recipe_finds_its_two_groups(monkeypatch):
    monkeypatch.setattr(pm, "sample", partial(pm.sample, 100, tune=100, chains=1, **QUIET))
    monkeypatch.setattr(pma, "sample", partial(pma.sample, draws=300, tune=50, chains=1, **QUIET))
    page, names = (ROOT / "docs" / "distributions.md").read_text(), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    for name in "lifetimes", "proportions", "angles", "items", "poisson", "logistic", "shared":
        labels = pma.partition(names[name], k=2).values
        assert pma.posterior_k(names[name])["prob"][2] > 0.2, name
        assert abs(np.mean(labels == names["group"]) - 0.5) > 0.25, name
    assert pma.plot_fit(names["items"]).flat[0].lines[0].get_xdata().size == 4
