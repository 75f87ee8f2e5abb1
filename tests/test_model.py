"""`Mixture` and `AllocationStep` in PyMC workflows."""

import multiprocessing

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import special, stats

import pymc_alloc as pma
from pymc_alloc.results.containers import groups_of
from tests.support.cases import ASYMMETRIC, CLOSED_FAMILIES, CONDITIONED, FAMILIES, NORMAL
from tests.support.data import GALAXY_PRIOR, load
from tests.support.harness import excess, run_excess
from tests.support.marginals import log_marginal
from tests.support.priors import log_prior_and_likelihood
from tests.support.runs import BRIEF, posterior_of, quiet_sample, sample_model

GALAXY = load("galaxy")


def model_of(case, **options):
    with pm.Model() as model:
        pma.Mixture("y", case.family, observed=case.data, **case.options | options)
    return model


def galaxy_model(observed=GALAXY, family=GALAXY_PRIOR, **options):
    with pm.Model() as model:
        pma.Mixture("y", family, observed=observed, **{"k_max": 12} | options)
    return model


def test_plain_sample_on_galaxy(caplog, recwarn):
    with galaxy_model(k_max=50):
        idata = pm.sample(chains=4, random_seed=1, progressbar=False)
        assert not [r for r in caplog.records if "rhat" in r.message or "effective" in r.message]
        assert not [w for w in recwarn if w.category in (UserWarning, RuntimeWarning)]
        pm.compute_log_likelihood(idata, progressbar=False)
    assert az.ess(idata, var_names=["y_k"])["y_k"] > 1000
    assert "y_allocation[81]" in az.summary(idata).index
    assert az.plot_trace(idata, var_names=["y_k"]) is not None
    loo = az.loo(idata)
    assert -220 < (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) < -205

    posterior = posterior_of(idata)
    present = np.arange(50) < posterior["y_k"].values[..., None]
    assert ((posterior["y_weights"] > 0) == present).all()
    assert (posterior["y_mean"].notnull() == present).all()
    assert not (np.diff(posterior["y_mean"]) < 0).any()
    assert posterior["y_allocation"].dtype == np.int8


@pytest.mark.parametrize("moves", ["auto", "paper"])
def test_the_step_matches_enumeration(moves):
    with model_of(NORMAL):
        idata = sample_model(2500, step=pma.AllocationStep(moves=moves, sweeps=30))
    assert run_excess(NORMAL, idata) < 1


def test_both_routes_return_the_same_variables():
    with galaxy_model():
        ours = groups_of(sample_model())
    direct = groups_of(quiet_sample(GALAXY, GALAXY_PRIOR, k_max=12, **BRIEF))
    for group in ("posterior", "observed_data", "constant_data"):
        assert {k: v.dims for k, v in ours[group].items()} == {
            k: v.dims for k, v in direct[group].items()
        }
    assert set(direct["sample_stats"]) <= set(ours["sample_stats"])


def _point(idata, model, draw):
    return {v.name: idata.posterior[v.name].values[0, draw] for v in model.value_vars}


@pytest.mark.long
@pytest.mark.parametrize(
    "name", [*CLOSED_FAMILIES, "asymmetric", "regression", "exposure", "binomial"]
)
def test_every_variable_has_its_true_density(name):
    """Given k and g, log p(k, g, λ, θ, y) less log p(λ, θ | k, g, y) is the collapsed density."""
    case = (FAMILIES | ASYMMETRIC | CONDITIONED)[name]
    with model_of(case) as model:
        idata = sample_model(chains=1)
        theirs = pm.compute_log_likelihood(idata, extend_inferencedata=False, progressbar=False)
    np.testing.assert_allclose(pma.log_likelihood(idata).log_likelihood["y"], theirs["y"], 1e-6)

    logp = model.compile_logp()
    for draw in range(0, 30, 3):
        point = _point(idata, model, draw)
        conditional = _log_conditional(case, point)
        collapsed = idata.sample_stats["y_log_density"].values[0, draw]
        assert logp(point) - conditional == pytest.approx(collapsed, abs=1e-5)


def _log_conditional(case, point):
    k, labels = int(point["y_k"]), point["y_allocation"]
    alphas = np.atleast_1d(case.alpha)[np.minimum(np.arange(k), np.size(case.alpha) - 1)]
    counts = np.bincount(labels, minlength=k)
    total = stats.dirichlet.logpdf(point["y_weights"][:k], alphas + counts) if k > 1 else 0.0
    families = case.family if isinstance(case.family, list) else [case.family]
    for label in range(k):
        family = families[min(label, len(families) - 1)]
        rows = np.hstack([case.rows, case.conditions])[labels == label]
        theta = {name: point[f"y_{name}"][label] for name in family.parameters}
        total += log_prior_and_likelihood(family, theta, rows) - log_marginal(family, rows)
    return total


@pytest.mark.long
@pytest.mark.parametrize("name", FAMILIES)
def test_prior_predictive_has_the_right_distribution(name):
    """One row's prior predictive is its marginal, and k follows its prior."""
    case = FAMILIES[name]
    with model_of(case):
        prior = pm.sample_prior_predictive(600, random_seed=1)
    k = prior.prior["y_k"].values.ravel()
    assert excess(k[:, None] == np.arange(1, 5), np.array(case.k)) < 1
    assert (prior.prior["y_allocation"].values.max(axis=-1).ravel() < k).all()
    first_weight = prior.prior["y_weights"].values[0, k == 2, 0]
    assert stats.kstest(first_weight, stats.beta(case.alpha, case.alpha).cdf).pvalue > 1e-6

    rows = prior.prior_predictive["y"].values[0, :, 0].reshape(k.size, -1)
    assert excess(rows[:, 0] <= 0, _prior_chance_of_at_most_zero(case)) < 1


def _prior_chance_of_at_most_zero(case):
    given = case.family.given
    return {
        "Normal": lambda: stats.t.cdf(-0.5 / np.sqrt(0.6 / 2 * 6), 4),
        "Hurdle": lambda: 0.4 + 0.6 * stats.t.cdf(-0.5 / np.sqrt(0.6 / 2 * 6), 4),
        "MvNormal": lambda: 0.5,
        "StudentT": lambda: 0.5,
        "NormalKnownVariance": lambda: stats.norm.cdf(0, 0.5, 1.3 * np.sqrt(1 + 1 / 0.4)),
        "Uniform": lambda: 0.5,
        # A rising row is below 0 if its shift is, by more than the exponential adds.
        "SignShiftedExponential": lambda: 0.4 / 6 + 0.6 * 5 / 6,
        "Poisson": lambda: (given["rate"] / (given["rate"] + 1)) ** given["shape"],
        "NegativeBinomial": lambda: special.beta(1.5 + 2.5, 2.0) / special.beta(1.5, 2.0),
        "Multinomial": lambda: stats.betabinom.pmf(0, 5, 0.6, 2.1),
        "Bernoulli": lambda: 0.8 / 1.3,
        "Categorical": lambda: 0.4 / 1.3,
    }[type(case.family).__name__]()


def test_posterior_predictive_has_the_right_distribution():
    with galaxy_model():
        idata = sample_model(500, sweeps=100)
        rows = pm.sample_posterior_predictive(
            idata, var_names=["y"], random_seed=1, progressbar=False
        )
    grid = np.linspace(-40, 80, 2401)
    below = pma.predictive_density(idata, grid)["density"].cumulative_integrate("point")
    cuts = [12.0, 20.0, 23.0, 30.0]
    shares = (rows.posterior_predictive["y"].values.reshape(1000, 82, 1) < cuts).mean(axis=1)
    assert excess(shares, below.interp(point=cuts).values) < 1


@pytest.mark.long
@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_one_seed_gives_the_same_draws_on_any_number_of_cores(method):
    with galaxy_model():
        options = {"tune": 160, "sweeps": "auto"}
        serial, parallel = sample_model(**options), sample_model(cores=2, mp_ctx=method, **options)
    xr.testing.assert_equal(posterior_of(serial), posterior_of(parallel))
    assert (serial.posterior["y_mean"][0, :, 0] != serial.posterior["y_mean"][1, :, 0]).all()


def test_one_step_serves_two_runs_and_leaves_the_point_alone():
    with galaxy_model() as model:
        step = pma.AllocationStep([model["y_k"]])
        first, second = sample_model(step=step, tune=60), sample_model(step=step, tune=60)
    xr.testing.assert_equal(posterior_of(first), posterior_of(second))
    point = model.initial_point()
    before = {name: value.copy() for name, value in point.items()}
    after = step.step(point)[0]
    np.testing.assert_equal(point, before)
    assert [(k, v.dtype, v.shape) for k, v in after.items()] == [
        (k, v.dtype, v.shape) for k, v in point.items()
    ]


def test_sweeps_change_only_while_tuning():
    with galaxy_model():
        untuned, tuned = (sample_model(200, tune, sweeps="auto", chains=1) for tune in (0, 1000))
    untuned, tuned = (np.unique(run.sample_stats["y_sweeps"]) for run in (untuned, tuned))
    assert untuned.size == tuned.size == 1
    assert tuned > untuned


def test_not_storing_allocations_leaves_the_chain_as_it_is():
    with galaxy_model():
        stored = posterior_of(sample_model())
    with galaxy_model(store_allocations=False):
        xr.testing.assert_equal(
            posterior_of(sample_model()), stored.drop_vars(["y_allocation", "y_row"])
        )


def test_two_mixtures_beside_nuts_and_metropolis_with_a_progress_bar():
    with pm.Model("outer") as model:
        delta = pm.Gamma("delta", 4, 2)
        pm.Poisson("count", 3)
        pma.Mixture("y", pma.Normal(20, 0.04, 2, delta), observed=GALAXY, k_max=8)
        with pm.Model("inner"):
            pma.Mixture("z", pma.Poisson(1, 0.2), observed=[0, 1, 9, 12, 11], k_max=3)
        pm.Deterministic("heaviest", model["y_weights"].max())
        idata = sample_model(progressbar=True, cores=2)
    assert idata.posterior["outer::inner::z_allocation"].shape == (2, 30, 5)
    assert np.ptp(idata.posterior["outer::y_prior_delta"].values) > 0
    assert len(pma.partition(idata, name="outer::inner::z")) == 5
    with pytest.raises(ValueError, match="Pick one with name="):
        pma.posterior_k(idata)
    assert "y_allocation" in pm.model_to_graphviz(model).source


def test_dims_and_coords():
    frame = load("faithful")[:40]
    days = pd.date_range("2020-01-01", periods=40)
    with pm.Model(coords={"day": days}):
        pma.Mixture(
            "y",
            pma.MvNormal([3, 70], 0.1, 5, [0.5, 130]),
            observed=frame,
            dims=("day", "what"),
            k_max=4,
        )
        idata = sample_model()
        with pytest.raises(ValueError, match="'day' has length 40, but the data have 82"):
            pma.Mixture("z", GALAXY_PRIOR, observed=GALAXY, dims="day")
    assert idata.posterior["y_mean"].dims[2:] == ("y_component", "what")
    assert list(idata.posterior["what"].values) == ["eruptions", "waiting"]
    assert (pma.partition(idata).to_pandas().index == days).all()


def test_initvals():
    labels = (GALAXY > 15).to_numpy() + np.int8(0)
    moves = {"moves": {"absorb_eject": 1e-9, "label_swap": 1}, "sweeps": 1}
    with galaxy_model():
        given = sample_model(1, 0, initvals={"y_k": 2, "y_allocation": labels}, allocation=moves)
        assert (given.posterior["y_allocation"].values == labels).all()
        assert (
            sample_model(1, 0, initvals={"y_k": 11}, allocation=moves).posterior["y_k"] == 11
        ).all()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"y_k": 13}, "rules out the initial y_k"),
        ({"y_allocation": np.full(82, 3, np.int8)}, "labels from 0 to k - 1"),
        ({"y_allocation": np.zeros(5, np.int8)}, "must hold 82 labels"),
    ],
)
def test_bad_initial_values_never_reach_the_kernels(values, message):
    with galaxy_model() as model, pytest.raises(ValueError, match=message):
        pma.AllocationStep().step(model.initial_point() | values)


def test_float32():
    with pytensor.config.change_flags(floatX="float32"), pm.Model():
        delta = pm.Gamma("delta", 4, 2)
        pma.Mixture("y", pma.Normal(20, 0.04, 2, delta), observed=GALAXY, k_max=8)
        idata = sample_model()
    np.testing.assert_array_equal(idata.observed_data["y"], GALAXY)
    assert np.ptp(idata.posterior["delta"].values) > 0


@pytest.mark.long
@pytest.mark.parametrize("shape", [(-1,), (-1, 1)])
def test_set_data(shape):
    new = (1000 + 5 * load("acidity").to_numpy()).reshape(shape)
    with pm.Model():
        x = pm.Data("x", GALAXY.to_numpy().reshape(shape))
        pma.Mixture("y", observed=x, k_max=8)
        step, first = pma.AllocationStep(), sample_model()
        pm.set_data({"x": new})
        rows = pm.sample_posterior_predictive(first, var_names=["y"], progressbar=False)
        second = sample_model()
        with pytest.raises(ValueError, match="Create a new AllocationStep"):
            sample_model(step=step)
        pm.set_data({"x": new * np.nan})
        with pytest.raises(ValueError, match="missing values"):
            sample_model()
    assert rows.posterior_predictive["y"].shape[2:] == new.shape
    assert 15 < np.median(rows.posterior_predictive["y"]) < 25
    assert second.posterior["y_allocation"].shape[-1] == 155
    assert repr(pma.fitted_prior(second)) == repr(pma.fitted_prior(quiet_sample(new, **BRIEF)))


def test_a_step_with_a_given_prior_follows_new_data():
    with pm.Model():
        pma.Mixture("y", pma.Poisson(1, 0.1), observed=pm.Data("x", [0.0, 1.0, 2.0]), k=1)
        step = pma.AllocationStep()
        pm.set_data({"x": np.full(50, 40.0)})
        assert sample_model(step=step).posterior["y_rate"].mean() == pytest.approx(40, abs=1)


@pytest.mark.parametrize("part", ["k", "weights", "mean", "allocation"])
@pytest.mark.parametrize("kind", [pm.Normal, pm.Potential])
def test_dependents_are_refused(part, kind):
    with galaxy_model() as model:
        kind("z", pm.Deterministic("first", model[f"y_{part}"].ravel()[0] * 1.0))
        with pytest.raises(ValueError, match=f"z depends on .*y_{part}.*collapsed moves invalid"):
            pma.AllocationStep()


def test_other_misuse_is_refused():
    with pm.Model():
        x = pm.Normal("x", size=5)
        with pytest.raises(ValueError, match="no mixture"):
            pma.AllocationStep()
        with pytest.raises(ValueError, match="not part of a pma"):
            pma.AllocationStep([x])
        with pytest.raises(TypeError, match="x is a random variable"):
            pma.Mixture("y", observed=x)
        with pytest.raises(ValueError, match="named variable of this model"):
            pma.Mixture("y", pma.Normal(0, 1, 2, pm.Gamma.dist(2, 1)), observed=GALAXY)
    with pm.do(galaxy_model(), {"y_k": 3}), pytest.raises(ValueError, match="pass k= to Mixture"):
        pma.AllocationStep()
    with galaxy_model(), pytest.raises(ValueError, match=r"NUTS alone|requires all variables"):
        pm.sample(nuts_sampler="numpyro")


def test_a_trace_that_cannot_fit_is_refused():
    with galaxy_model(), pytest.raises(MemoryError, match=r"GB.*fewer draws"):
        sample_model(10**10)


def test_pressure_on_k_max_is_reported(caplog):
    with galaxy_model(k_max=3):
        sample_model(250)
    assert "presses on k_max" in caplog.text
