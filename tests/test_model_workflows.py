"""A model with a mixture behaves like any other, or says why not."""

import logging
import pickle
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from pymc.model.transform.optimization import freeze_dims_and_data

import pymc_alloc as pma
from pymc_alloc.results.containers import build, groups_of
from tests.support.cases import FAMILIES
from tests.support.data import GALAXY_PRIOR, load
from tests.support.harness import excess
from tests.support.runs import BRIEF, posterior_of, predict, quiet_sample, sample_model

GALAXY = load("galaxy").to_numpy()
pytestmark = pytest.mark.filterwarnings("ignore:The following trace variables")


def with_sampled_sd(observed=GALAXY, **options):
    with pm.Model() as model:
        family = pma.NormalKnownVariance(sd=pm.LogNormal("sd"), mu=20, tau=0.02)
        pma.Mixture("y", family, observed=observed, k_max=8, **options)
    return model


@pytest.mark.long
@pytest.mark.parametrize("family", [pma.Normal(), pma.NormalKnownVariance()])
def test_an_earlier_fit_predicts_from_its_own_draws_after_a_refit(family):
    with pm.Model():
        pma.Mixture("y", family, observed=pm.Data("x", GALAXY), k_max=8)
        first = sample_model()
        before = predict(first)
        pm.set_data({"x": 100 * GALAXY})
        second = sample_model()
        np.testing.assert_array_equal(predict(first), before)
        assert np.median(predict(second)) == pytest.approx(2100, rel=0.1)
        prior = pm.sample_prior_predictive(50, var_names=["y"], random_seed=1).prior_predictive
        assert np.median(np.abs(prior["y"])) > 500


def test_a_model_built_on_other_rows_predicts_from_the_fits_draws():
    idata, rows = quiet_sample(GALAXY, **BRIEF), []
    for observed in (GALAXY, 100 * GALAXY):
        with pm.Model():
            pma.Mixture("y", observed=observed)
            rows.append(predict(idata))
    np.testing.assert_array_equal(*rows)


@pytest.mark.parametrize("k", [None, 3])
def test_results_with_fewer_slots_predict(galaxy_fit, k):
    idata = galaxy_fit if k is None else pma.relabel(galaxy_fit, k)
    idata = build(groups_of(idata.isel(draw=slice(60), missing_dims="ignore")))
    with pm.Model():
        pma.Mixture("y", GALAXY_PRIOR, observed=GALAXY)
        rows = predict(idata)
        theirs = pm.compute_log_likelihood(idata, extend_inferencedata=False, progressbar=False)
    np.testing.assert_allclose(theirs["y"], pma.log_likelihood(idata).log_likelihood["y"], 1e-6)
    grid, cuts = np.linspace(-40, 80, 2401), [12.0, 20.0, 23.0, 30.0]
    below = pma.predictive_density(idata, grid)["density"].cumulative_integrate("point")
    shares = (rows.reshape(-1, 82, 1) < cuts).mean(axis=1)
    assert excess(shares, below.interp(point=cuts).values) < 1


@pytest.mark.long
@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_predicts_from_a_direct_fit(name):
    case = FAMILIES[name]
    idata = pma.relabel(quiet_sample(case.data, case.family, **case.options | BRIEF), k=2)
    with pm.Model():
        pma.Mixture("y", case.family, observed=case.data, **case.options)
        rows = predict(idata)
    assert rows.shape[2:] == np.shape(case.data)
    assert np.isfinite(rows).all()


@pytest.mark.skipif(pm.__version__.startswith("5.20."), reason="PyMC itself refuses this.")
@pytest.mark.long
def test_observing_other_rows_is_right_or_refused():
    stale = pm.observe(with_sampled_sd(), {"y": GALAXY + 9})
    with stale, pytest.raises(ValueError, match="still reads the old ones"):
        sample_model()
    with pm.observe(with_sampled_sd(store_allocations=False), {"y": GALAXY + 9}):
        observed = posterior_of(sample_model())
    with with_sampled_sd(GALAXY + 9, store_allocations=False):
        xr.testing.assert_allclose(observed, posterior_of(sample_model()))


@pytest.mark.long
@pytest.mark.parametrize("family", [GALAXY_PRIOR, pma.NormalKnownVariance()])
def test_a_frozen_model_gives_the_same_draws(family):
    with pm.Model() as model:
        pma.Mixture("y", family, observed=pm.Data("x", GALAXY), k_max=8)
        plain = sample_model()
    for options in ({}, {"data": []}):
        with freeze_dims_and_data(model, **options):
            frozen = sample_model()
            assert predict(frozen).shape == (2, 30, 82)
        xr.testing.assert_equal(posterior_of(frozen), posterior_of(plain))
        assert repr(pma.fitted_prior(frozen)) == repr(pma.fitted_prior(plain))


def test_a_frozen_prior_for_other_data_is_refused():
    with pm.Model() as model:
        pma.Mixture("y", observed=pm.Data("x", GALAXY), k_max=8)
        pm.set_data({"x": 100 * GALAXY})
    with freeze_dims_and_data(model), pytest.raises(ValueError, match="frozen at the value"):
        sample_model()


def test_jax_is_refused_by_name():
    with with_sampled_sd(), pytest.raises(ValueError, match="JAX needs arrays of fixed shape"):
        sample_model(compile_kwargs={"mode": "JAX"})


@pytest.mark.long
@pytest.mark.parametrize("apart", [0.0, 50.0])
@pytest.mark.parametrize("k", [1, 3])
def test_a_constant_k_hides_no_other_variables_rhat(k, apart, caplog):
    class Stuck(pm.Slice):
        """Draws around the mode that it starts in."""

        def step(self, point):
            z = np.copysign(apart, point["z"]) + self.rng.normal()
            return point | {"z": np.array(z)}, [dict.fromkeys(self.stats_dtypes[0], 0)]

    with pm.Model():
        pma.Mixture("y", pma.Poisson(1, 0.1), observed=[0, 1, 20, 21, 70, 72], k=k)
        step, starts = Stuck([pm.Flat("z")]), [{"z": -1.0}, {"z": 1.0}]
        sample_model(1000, step=step, initvals=starts, compute_convergence_checks=True)
    assert ("rhat statistic is larger" in caplog.text) == (apart > 0)


def test_padding_raises_no_alarm(caplog, capfd, recwarn):
    with pm.Model(), caplog.at_level(logging.INFO):
        pma.Mixture("y", GALAXY_PRIOR, observed=GALAXY)
        sample_model(100, compute_convergence_checks=True)
    assert "NaN" not in caplog.text + capfd.readouterr().err
    assert not [warning for warning in recwarn if warning.category is RuntimeWarning]


def test_other_steps_cannot_take_the_mixture():
    with with_sampled_sd() as model:
        with pytest.raises(ValueError, match=r"Metropolis was given \['y_k'\]"):
            sample_model(step=pm.Metropolis())
        with pytest.raises(ValueError, match=r"given \['y_allocation'\]"):
            sample_model(step=[pma.AllocationStep(), pm.Metropolis([model["y_allocation"]])])
        with pytest.raises(ValueError, match="Leave out blocked=False"):
            pma.AllocationStep(blocked=False)


def test_draws_from_another_sampler_are_refused():
    groups = groups_of(quiet_sample(GALAXY, GALAXY_PRIOR, k=1, **BRIEF))
    groups["sample_stats"] = xr.Dataset({"accepted": groups["posterior"]["y_k"] * 0})
    with pytest.raises(ValueError, match="not made by AllocationStep"):
        pma.posterior_k(build(groups))


def _walk(step, point, draws):
    """Alternate with a stand-in for another step, which changes sd as a function of the draw."""
    points = []
    for _ in range(draws):
        point = step.step(point)[0]
        point = point | {"sd_log__": np.array(np.sin(point["y_mean"][0]) / 4)}
        points.append(point)
    return points


@pytest.mark.parametrize("store_allocations", [True, False])
@pytest.mark.parametrize("before", [0, 45])
def test_a_restored_sampling_state_replays(before, store_allocations):
    """The later draws span the end of a tuning window."""
    with with_sampled_sd(store_allocations=store_allocations) as model:
        step, fresh = pma.AllocationStep(rng=1), pma.AllocationStep(rng=2)
    point = [model.initial_point(), *_walk(step, model.initial_point(), before)][-1]
    state = pickle.loads(pickle.dumps(step.sampling_state))
    expected = _walk(step, point, 20)
    for other in (step, step, fresh):
        other.sampling_state = state
        np.testing.assert_equal(_walk(other, point, 20), expected)


@pytest.mark.long
def test_a_sampling_state_holds_the_weights_of_rows():
    case = FAMILIES["student_t"]
    with pm.Model() as model:
        pma.Mixture("y", case.family, observed=case.data, **case.options)
        step = pma.AllocationStep(rng=1, sweeps=5)
    point = step.step(step.step(model.initial_point())[0])[0]
    state, expected = step.sampling_state, step.step(point)[0]
    step.sampling_state = state
    np.testing.assert_equal(step.step(point)[0], expected)


def test_the_state_of_another_problem_is_refused():
    with pm.Model() as model:
        pma.Mixture("y", GALAXY_PRIOR, observed=pm.Data("x", GALAXY), k_max=8)
        step = pma.AllocationStep()
        point = step.step(model.initial_point())[0]
        state = step.sampling_state
        pm.set_data({"x": GALAXY + 1})
    step.sampling_state = state
    with pytest.raises(ValueError, match="belongs to other data"):
        step.step(point)
    with pytest.raises(ValueError, match="not the sampling_state of a step"):
        step.sampling_state = SimpleNamespace(var_names=["z"])


@pytest.mark.parametrize("family", [None, pma.Normal(0, 0.1, 2, 1)], ids=["chosen", "stated"])
def test_new_data_get_the_schedule_of_a_model_built_on_them(family):
    def moves(built, now):
        with pm.Model():
            pma.Mixture("y", family, observed=pm.Data("rows", built), store_allocations=False)
            pm.set_data({"rows": now})
            return [name for name in pma.AllocationStep().stats_dtypes_shapes if "accept" in name]

    many = np.random.default_rng(0).normal(size=50_000)
    assert "y_accept_glide" in moves(many[:20], many)
    assert moves(many[:20], many) == moves(many, many) != moves(many, many[:20])


@pytest.mark.parametrize("has_step", [False, True], ids=["new step", "earlier step"])
def test_new_data_get_the_start_of_a_model_built_on_them(has_step):
    def draws(built):
        with pm.Model():
            pma.Mixture("y", pma.MvNormal(0, 0.01, 12, 10), observed=pm.Data("rows", built))
            step = {"step": pma.AllocationStep(sweeps=5)} if has_step else {}
            pm.set_data({"rows": apart})
            return sample_model(3, 0, chains=1, **step).posterior["y_allocation"].values

    generator = np.random.default_rng(0)
    noise = generator.normal(size=(120, 8))
    apart = noise + generator.normal(0, 8, (4, 8))[np.arange(120) % 4]
    np.testing.assert_array_equal(draws(noise), draws(apart))


def test_an_earlier_step_says_that_its_moves_no_longer_suit():
    many = np.random.default_rng(0).normal(size=50_000)
    with pm.Model():
        pma.Mixture("y", pma.Normal(0, 0.1, 2, 1), observed=pm.Data("rows", many))
        step = pma.AllocationStep(sweeps=1)
        pm.set_data({"rows": many[:20]})
        with pytest.warns(UserWarning, match="chose its moves for the earlier data"):
            sample_model(2, 0, chains=1, step=step)
