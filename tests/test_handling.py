"""A result stays right when it is extended, joined or stored in other ways."""

import json

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_alloc as pma
from pymc_alloc.results.containers import build, groups_of
from tests.support.data import GALAXY_PRIOR, load
from tests.support.runs import BRIEF, answers, predict, quiet_sample, sample_model

GALAXY = load("galaxy").to_numpy()
OLD_ARVIZ = az.__version__.startswith("0.")


def changed(idata, group, change):
    groups = groups_of(idata)
    return build(groups | {group: change(groups[group])})


@pytest.mark.filterwarnings("ignore:The following trace variables")
@pytest.mark.parametrize("rows", [82, 30])
def test_predicting_for_new_data_leaves_the_fit_as_it_was(rows):
    with pm.Model(coords={"obs": np.arange(82) + 100}):
        pma.Mixture("y", GALAXY_PRIOR, observed=pm.Data("x", GALAXY, dims="obs"), k_max=8)
        idata = sample_model()
        before = pma.predictive_density(idata, [10.0, 20.0]), pma.partition(idata)
        pm.set_data({"x": np.zeros(rows)}, coords={"obs": np.arange(rows)})
        assert predict(idata, extend_inferencedata=True).shape[-1] == rows
    xr.testing.assert_equal(pma.predictive_density(idata, [10.0, 20.0]), before[0])
    xr.testing.assert_equal(pma.partition(idata), before[1])
    assert pma.log_likelihood(idata).log_likelihood["y"].shape[-1] == 82


@pytest.mark.parametrize(
    ("group", "change", "message"),
    [
        ("observed_data", lambda data: data + 1e-9, "do not match the rows"),
        ("observed_data", lambda data: data.isel(y_row=slice(40)), "do not match the rows"),
        ("observed_data", lambda data: data.isel(y_row=slice(None, None, -1)), "do not match"),
        ("constant_data", lambda data: data.assign(y_prior_tau=1.0), "do not hold the prior"),
        (
            "constant_data",
            lambda data: data.assign(y_log_prior_k=data["y_log_prior_k"] * 0),
            "do not hold the prior",
        ),
    ],
)
def test_other_rows_or_another_prior_are_refused(galaxy_fit, group, change, message):
    for function in (pma.posterior_k, pma.log_likelihood):
        with pytest.raises(ValueError, match=message):
            function(changed(galaxy_fit, group, change))


def _join(runs, by_arviz):
    if by_arviz:
        return az.concat(*runs, dim="chain")
    groups = list(map(groups_of, runs))
    options = {"dim": "chain", "join": "outer", "data_vars": "all"}
    return build({name: xr.concat([run[name] for run in groups], **options) for name in groups[0]})


@pytest.mark.parametrize("by_arviz", [False, True] if OLD_ARVIZ else [False])
def test_runs_with_different_numbers_of_slots_can_be_joined(galaxy_fit, by_arviz):
    short = quiet_sample(load("galaxy"), GALAXY_PRIOR, **BRIEF)
    runs = [short, build(groups_of(galaxy_fit.isel(draw=slice(30), missing_dims="ignore")))]
    assert len({run.posterior.sizes["y_component"] for run in runs}) == 2
    joined = _join(runs, by_arviz)
    assert np.isfinite(answers(joined)).all()
    apart = [pma.log_likelihood(run).log_likelihood["y"].values for run in runs]
    np.testing.assert_allclose(joined.log_likelihood["y"], np.concatenate(apart))
    with pm.Model():
        pma.Mixture("y", GALAXY_PRIOR, observed=GALAXY)
        # PyMC cannot read constants that xr.concat has stacked, in any model.
        once = changed(joined, "constant_data", lambda _: groups_of(short)["constant_data"])
        assert np.isfinite(predict(once)).all()


def test_runs_that_do_not_belong_together_are_refused():
    def run(data=GALAXY, **options):
        return quiet_sample(data, GALAXY_PRIOR, **BRIEF | options)

    for other, message in [
        (run(GALAXY + 1), "do not match the rows"),
        (run(k=[1] * 50), "do not hold the prior"),
        (run(draws=20), "differ in length"),
    ]:
        with pytest.raises(ValueError, match=message):
            pma.posterior_k(_join([run(), other], by_arviz=False))


def test_statistics_with_the_prefix_of_a_zarr_trace(galaxy_fit):
    idata = changed(
        galaxy_fit, "sample_stats", lambda s: s.rename({key: f"sampler_1__{key}" for key in s})
    )
    assert answers(idata) == answers(build(groups_of(galaxy_fit)))


@pytest.mark.filterwarnings("ignore:.*Zarr")
def test_a_zarr_trace():
    backend = pytest.importorskip("pymc.backends.zarr")
    if not getattr(backend, "_zarr_available", True):
        pytest.skip("This PyMC needs another version of zarr.")
    with pm.Model():
        pma.Mixture("y", GALAXY_PRIOR, observed=GALAXY, k_max=8)
        plain, stored = sample_model(), sample_model(trace=backend.ZarrTrace(draws_per_chunk=50))
    assert answers(stored) == answers(plain)


def _through_json(idata, folder):
    if OLD_ARVIZ:
        return az.from_json(idata.to_json(folder / "fit.json"))
    text = json.dumps({name: group.to_dict() for name, group in groups_of(idata).items()})
    return build({name: xr.Dataset.from_dict(parts) for name, parts in json.loads(text).items()})


@pytest.mark.parametrize(("data", "family"), [("galaxy", GALAXY_PRIOR), ("iris", None)])
def test_a_result_survives_json(data, family, tmp_path):
    idata = quiet_sample(load(data)[::2], family, **BRIEF)
    reopened = _through_json(idata, tmp_path)
    assert answers(reopened) == answers(idata)
    assert repr(pma.fitted_prior(reopened)) == repr(pma.fitted_prior(idata))


def test_checks_that_cannot_be_made_are_reported(galaxy_fit):
    groups = groups_of(galaxy_fit)
    del groups["sample_stats"]
    with pytest.warns(UserWarning, match="only k was checked"):
        pma.posterior_k(build(groups))
