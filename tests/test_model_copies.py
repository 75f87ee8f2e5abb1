"""Each copy of a model, and each model within another, gives its own answer."""

import inspect

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from pymc.model.transform import optimization

import pymc_alloc as pma
from tests.support.data import GALAXY_PRIOR, load
from tests.support.runs import posterior_of, predict, sample_model

GALAXY = load("galaxy").to_numpy()
X = np.linspace(-2, 2, 82)
pytestmark = pytest.mark.filterwarnings("ignore:The following trace variables")


def galaxy_model(values=GALAXY, wrap=np.asarray):
    with pm.Model() as model:
        observed = pm.Data("x", values) if wrap is pm.Data else values
        pma.Mixture("y", pma.NormalKnownVariance(), observed=observed, k_max=8)
    return model


def sloped_model(slope=None, **options):
    with pm.Model() as model:
        slope = pm.Normal("b", 0, 50) if slope is None else slope
        family = pma.NormalKnownVariance()
        pma.Mixture("y", family, observed=GALAXY + 30 * X, offset=slope * X, **options)
    return model


def behaviour(model):
    """Return what a model predicts before and after a fit, and that fit's prior."""
    with model:
        before = pm.sample_prior_predictive(20, var_names=["y"], random_seed=1).prior_predictive
        idata = sample_model()
        return before["y"].values, predict(idata), pma.fitted_prior(idata).given


def _refitted(model):
    copy = model.copy()
    pm.set_data({"x": 100 * GALAXY}, model=copy)
    return copy


def _observed(model):
    if pm.__version__.startswith("5.20."):
        pytest.skip("PyMC itself refuses this.")
    return pm.observe(model, {"y": 100 * GALAXY})


@pytest.mark.parametrize(
    ("change", "wrap"),
    [
        (_refitted, pm.Data),
        (_observed, np.asarray),
        pytest.param(lambda m: pm.do(m, {"x": 100 * GALAXY}), pm.Data, marks=pytest.mark.long),
    ],
)
def test_a_copy_has_its_own_prior_and_leaves_the_original_alone(change, wrap):
    model = galaxy_model(wrap=wrap)
    expected, copy = behaviour(model), change(model)
    np.testing.assert_equal(behaviour(copy)[1:], behaviour(galaxy_model(100 * GALAXY, wrap))[1:])
    np.testing.assert_equal(behaviour(model), expected)


@pytest.mark.long
def test_fixing_an_offset_in_a_copy_leaves_the_original_alone():
    model = sloped_model(k_max=8)
    expected = behaviour(model)
    fixed = behaviour(pm.do(model, {"b": 0.0}))[2]
    np.testing.assert_equal(fixed, behaviour(sloped_model(0.0, k_max=8))[2])
    assert fixed["sd"] > 2 * expected[2]["sd"]
    np.testing.assert_equal(behaviour(model), expected)


def test_data_that_are_set_back_get_their_prior_back():
    model = galaxy_model(wrap=pm.Data)
    with model:
        first = posterior_of(sample_model())
        pm.set_data({"x": 100 * GALAXY})
        sample_model()
        pm.set_data({"x": GALAXY})
    with optimization.freeze_dims_and_data(model), pytest.raises(ValueError, match="frozen at"):
        sample_model()
    with model:
        xr.testing.assert_equal(posterior_of(sample_model()), first)
    with optimization.freeze_dims_and_data(model):
        xr.testing.assert_equal(posterior_of(sample_model()), first)


@pytest.mark.parametrize("intervene", [False, True])
def test_a_chosen_hyperparameter_can_be_set(intervene):
    model = galaxy_model()
    if intervene:
        model = pm.do(model, {"y_prior_mu": np.array(5000.0)})
    else:
        pm.set_data({"y_prior_mu": 5000.0}, model=model)
    before, _, prior = behaviour(model)
    assert np.median(before) == pytest.approx(5000, abs=50)
    assert prior["mu"] == 5000


def test_changing_the_record_of_a_fixed_input_is_refused():
    with pm.Model() as model:
        pma.Mixture("y", observed=[1, 4, 2], exposure=[1.0, 2, 1], k=1)
    with pm.do(model, {"y_exposure": np.ones(3)}), pytest.raises(ValueError, match="only records"):
        sample_model()


def test_no_other_step_takes_a_mixture_of_fixed_k():
    with sloped_model(k=2), pytest.raises(ValueError, match=r"NUTS was given \['y_mean', 'y_w"):
        sample_model(step=pm.NUTS(target_accept=0.9))


@pytest.mark.skipif(not hasattr(optimization, "freeze_model"), reason="PyMC 6 alone has it.")
def test_no_other_step_takes_a_frozen_model_that_was_sampled():
    with optimization.freeze_model(galaxy_model()):
        sample_model()
        with pytest.raises(ValueError, match=r"Metropolis was given \['y_"):
            sample_model(step=pm.Metropolis())


@pytest.mark.parametrize("part", ["hyperparameter", "offset", "exposure", "covariates"])
def test_a_nested_mixture_may_use_its_parents_variables(part):
    def build(prefix):
        with pm.Model():
            scale, data = pm.LogNormal("scale", 0, 0.5), pm.Data("x", X)
            family, options = {
                "hyperparameter": (pma.Normal(20, 0.04, 2, scale), {}),
                "offset": (GALAXY_PRIOR, {"offset": scale * data}),
                "exposure": (pma.Poisson(), {"exposure": scale**data}),
                "covariates": (pma.Regression([20, 0], np.eye(2), 2, 2), {"covariates": data}),
            }[part]
            with pm.Model(prefix):
                pma.Mixture("y", family, observed=GALAXY.round(), k_max=4, **options)
            return sample_model(10, 10).posterior

    nested, flat = build("inner"), build("")
    np.testing.assert_array_equal(nested["inner::y_k"], flat["y_k"])
    np.testing.assert_array_equal(nested["scale"], flat["scale"])


def latent_model(**options):
    with pm.Model() as model:
        model.add_coord("case", range(6))
        values = pma.Mixture("z", pma.Normal(0, 0.1, 2, 1), k_max=3, **options)
        pm.Normal("seen", values, 0.1, observed=pm.Data("x", [-3.0, -3, -3, 3, 3, 3]))
    return model


def test_a_latent_mixture_works_in_single_precision():
    with pytensor.config.change_flags(floatX="float32"), latent_model(shape=6):
        means = sample_model(60, 150).posterior["z"].mean(("chain", "draw"))
    np.testing.assert_allclose(means, [-3, -3, -3, 3, 3, 3], atol=0.2)


def test_a_resized_latent_mixture_predicts_but_is_not_fitted():
    with latent_model(dims="case") as model:
        model.set_dim("case", 4, range(4))
        pm.set_data({"x": [-3.0, -3, 3, 3]})
        assert pm.sample_prior_predictive(5).prior_predictive["seen"].shape == (1, 5, 4)
        with pytest.raises(ValueError, match="built with 6 values, but 'case' now has 4"):
            sample_model()


def test_variables_with_named_dimensions_are_refused_with_the_cure():
    dims = pytest.importorskip("pymc.dims")
    with pm.Model(coords={"case": range(82)}):
        offset = dims.Normal("b") * dims.Data("x", X, dims=("case",))
        with pytest.raises(TypeError, match=r"offset is a variable of pymc.dims.*\.values"):
            pma.Mixture("y", GALAXY_PRIOR, observed=GALAXY, offset=offset)
        with pytest.raises(TypeError, match=r"delta is a variable of pymc.dims"):
            pma.Mixture("y", pma.Normal(delta=dims.HalfNormal("delta")), observed=GALAXY)
        pma.Mixture("y", GALAXY_PRIOR, observed=GALAXY, offset=offset.values, k_max=4)
        assert sample_model(10, 10).posterior["y_offset"].shape == (2, 10, 82)


def test_the_step_shows_its_arguments():
    assert list(inspect.signature(pma.AllocationStep).parameters)[:3] == ["vars", "moves", "sweeps"]
