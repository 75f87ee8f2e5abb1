"""A mixture as one part of a model: offsets, random exposures and latent values."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_alloc as pma
from tests.support.cases import FAMILIES, TABLES
from tests.support.data import load
from tests.support.harness import excess, run_excess
from tests.support.models import COUNTS, EFFECTS, MODELS, SMALL, X
from tests.support.runs import answers, posterior_of, predict, quick_first, sample_model

COMPILED = {"compile_kwargs": {"mode": "NUMBA"}}
SHORT_TREES = {"nuts": {"max_treedepth": 3}}
PRIOR = pma.Normal(0, 0.2, 2, 0.6)


def _nuts(model):
    others = [v for v in model.free_RVs if not v.name.startswith("y_")]
    return pm.NUTS(others, **COMPILED)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "store_allocations"),
    [("offset", True), ("offset", False), ("exposure", True), ("latent", False)],
)
def test_the_joint_posterior_in_both_orders_with_one_sweep(name, store_allocations):
    with pm.Model() as model:
        MODELS[name].build(store_allocations=store_allocations)
        steps = [pma.AllocationStep(sweeps=1), _nuts(model)]
        for order in (1, -1):
            assert MODELS[name].excess(sample_model(6000, 300, chains=1, step=steps[::order])) < 1


@pytest.mark.long
@pytest.mark.parametrize("name", ["offset_regression", "offset_student_t"])
def test_an_offset_for_other_families(name):
    with pm.Model() as model:
        MODELS[name].build()
        idata = sample_model(
            3000, 200, chains=1, step=[_nuts(model), pma.AllocationStep(sweeps=10)]
        )
    assert MODELS[name].excess(idata) < 1


@pytest.mark.long
def test_control_a_step_that_ignores_the_offset_fails(monkeypatch):
    monkeypatch.setattr("pymc_alloc.core.chains.chain.Chain.resume", lambda *_, **__: None)
    with pm.Model() as model:
        MODELS["offset"].build()
        idata = sample_model(6000, 300, chains=1, step=[_nuts(model), pma.AllocationStep(sweeps=1)])
    assert MODELS["offset"].excess(idata) > 1


@pytest.mark.parametrize(
    "name",
    quick_first(
        ["intervals_normal", "missing_mv_normal", "frequencies_intervals"], "intervals_normal"
    ),
)
def test_a_fixed_offset_shifts_intervals_and_partial_rows(name):
    case = TABLES[name]
    shifts = np.random.default_rng(0).normal(0, 3, case.ends.shape[1:])
    with pm.Model():
        data = pma.Intervals(*case.ends + shifts)
        pma.Mixture("y", case.family, observed=data, offset=shifts, **case.options)
        assert run_excess(case, sample_model(2000, sweeps=20, chains=1)) < 1


CONTINUOUS = ["normal", "mv_normal", "student_t", "known_variance", "uniform", "sign_shifted"]


@pytest.mark.parametrize("name", quick_first(CONTINUOUS, "normal"))
def test_every_continuous_family_can_be_latent(name):
    case = FAMILIES[name]
    with pm.Model():
        values = pma.Mixture("y", case.family, shape=7, **case.options)
        pm.Normal("seen", values, 0.5, observed=case.data)
        idata = sample_model(10, 10, chains=1, **SHORT_TREES)
        prior = pm.sample_prior_predictive(3)
    assert idata.posterior["y"].shape[2:] == np.shape(case.data) == prior.prior["y"].shape[2:]
    assert np.ptp(idata.posterior["y"].values, axis=1).all()
    assert np.isfinite(answers(idata)).all()


@pytest.mark.long
def test_a_latent_mixture_with_no_likelihood_keeps_its_prior():
    with pm.Model() as model:
        pma.Mixture("y", pma.Normal(0, 1, 5, 4), shape=3, **SMALL.options)
        posterior = sample_model(
            3000, 200, chains=1, step=[_nuts(model), pma.AllocationStep(sweeps=5)]
        ).posterior
    below = posterior["y"].values[0] < 1
    features = np.hstack([posterior["y_k"].values[0, :, None] == [1, 2, 3], below])
    assert excess(features, np.append(SMALL.k, [stats.t.cdf(1 / np.sqrt(1.6), 10)] * 3)) < 1


@pytest.mark.parametrize(
    "name", quick_first(["offset", "offset_regression", "exposure", "latent"], "offset")
)
def test_the_log_likelihood_follows_each_draw(name):
    with pm.Model():
        MODELS[name].build()
        idata = sample_model(10, 10, **SHORT_TREES)
        compute = pm.stats.compute_log_prior if name == "latent" else pm.compute_log_likelihood
        theirs = compute(idata, var_names=["y"], extend_inferencedata=False, progressbar=False)
    np.testing.assert_allclose(pma.log_likelihood(idata).log_likelihood["y"], theirs["y"], 1e-6)


@pytest.mark.long
def test_one_seed_gives_the_same_draws_on_any_number_of_cores():
    with pm.Model():
        MODELS["latent"].build()
        serial, parallel = (sample_model(10, 10, cores=cores, **SHORT_TREES) for cores in (1, 2))
    xr.testing.assert_equal(posterior_of(serial), posterior_of(parallel))


def _two_humps(rows):
    generator = np.random.default_rng(0)
    x = generator.normal(size=rows)
    return x, 50 * x + generator.choice([-2.0, 2.0], rows) + generator.normal(0, 0.5, rows)


def test_omitted_hyperparameters_are_on_the_scale_of_the_errors():
    x, y = _two_humps(200)
    with pm.Model() as model:
        pma.Mixture("y", observed=y, offset=pm.Normal("b", 0, 100) * x)
    assert abs(model["y_prior_mu"].get_value()) < 0.5
    assert 0.05 < model["y_prior_delta"].get_value() < 2


@pytest.mark.long
def test_two_humped_errors_narrow_the_slope_and_predict_at_new_covariates():
    x, y = _two_humps(200)
    with pm.Model() as model:
        slope = pm.Normal("b", 0, 100)
        pma.Mixture("y", observed=y, offset=slope * pm.Data("x", x), k_max=8)
        idata = sample_model(300, 400, step=[_nuts(model), pma.AllocationStep()])
        pm.set_data({"x": [-10.0, 10.0]})
        predicted = predict(idata)
    assert pma.clusters(idata)["prob"].idxmax() == 2
    assert idata.posterior["b"].std() < 0.4 * stats.linregress(x, y).stderr
    np.testing.assert_allclose(predicted.mean(axis=(0, 1)), [-500, 500], atol=2)


@pytest.mark.long
def test_random_effects_cover_the_published_treatment_effect():
    trials = load("betablocker")
    with pm.Model() as model:
        effect = pma.Mixture("y", pma.Normal(mu=0, tau=0.1, gamma=2, delta=0.2), shape=22)
        logit = (
            effect[trials["Center"].to_numpy() - 1]
            + pm.Normal("b") * (trials["Treatment"] == "Treated").to_numpy()
        )
        pm.Binomial(
            "deaths", n=trials["Total"].to_numpy(), logit_p=logit, observed=trials["Deaths"]
        )
        idata = sample_model(400, 300, step=[_nuts(model), pma.AllocationStep()])
    lower, upper = np.quantile(idata.posterior["b"], [0.25, 0.75])
    assert -0.33 < lower < -0.258 < upper < -0.19
    assert az.rhat(idata, var_names=["b"])["b"] < 1.05


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda b: pma.Mixture("y", PRIOR, observed=X, offset=b * X[:3]),
            r"offset has shape \(3,\), but the data have shape \(5,\)",
        ),
        (lambda b: pma.Mixture("y", PRIOR, observed=X, offset=X * np.nan), "offset has missing"),
        (lambda b: pma.Mixture("y", PRIOR, observed=X, offset=pm.Normal.dist()), r"\.dist\(\)"),
        (
            lambda b: pma.Mixture("y", COUNTS.family, observed=COUNTS.data, offset=b),
            "For counts, pass exposure=",
        ),
        (
            lambda b: pma.Mixture("y", COUNTS.family, observed=COUNTS.data, exposure=b * X),
            "exposure is zero or negative",
        ),
        (
            lambda b: pma.Mixture("y", pma.Regression(), observed=X, covariates=b * X),
            "Only offset and exposure may be expressions",
        ),
        (
            lambda b: pma.Mixture("y", observed=X, offset=pm.Normal("each", shape=5)),
            "5 free values for 5 rows",
        ),
        (lambda b: pma.Mixture("y", PRIOR), "Pass observed=.*or shape="),
        (lambda b: pma.Mixture("y", PRIOR, observed=X, shape=5), "shape= is for a latent"),
        (lambda b: pma.Mixture("y", pma.Normal(mu=0), shape=5), "Normal's tau, delta from"),
        (lambda b: pma.Mixture("y", COUNTS.family, shape=5), "needs a continuous family"),
    ],
)
def test_errors_name_the_cause(build, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        build(pm.Normal("b"))


def test_only_the_latent_values_may_be_used():
    with pm.Model() as model:
        pm.Normal("z", pma.Mixture("y", EFFECTS.family, shape=5) + model["y_mean"][0])
        with pytest.raises(ValueError, match=r"z depends on .*y_mean"):
            pma.AllocationStep()
