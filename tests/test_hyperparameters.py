"""Hyperparameters that are sampled, or chosen from the data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import softmax

import pymc_alloc as pma
from pymc_alloc.priors import pilot
from pymc_alloc.priors.preliminary import levelled_median
from tests.support.cases import FAMILIES, Case
from tests.support.data import IRIS_PRIOR, load, real_case
from tests.support.harness import Exact, excess
from tests.support.runs import BRIEF, chosen, quiet_sample, sample_model

SMALL = Case([-2.5, -2.0, 0.3, 2.4, 3.0], None, alpha=1.0, k=(0.3, 0.4, 0.3))


def _case_at(which, value):
    delta, alpha = (value, 1.0) if which == "delta" else (0.6, value)
    return replace(SMALL, family=pma.Normal(0, 0.2, 2, delta), alpha=alpha)


@pytest.mark.long
@pytest.mark.parametrize("ours_first", [True, False])
@pytest.mark.parametrize(("which", "other"), [("delta", pm.NUTS), ("alpha", pm.Metropolis)])
def test_joint_posterior_matches_enumeration_with_quadrature(which, other, ours_first):
    grid = np.geomspace(0.01, 12, 60)
    truths = [Exact(_case_at(which, value)) for value in grid]
    log_weights = [truth.log_evidence for truth in truths] + stats.gamma.logpdf(grid, 3, scale=0.5)
    weights, features = softmax(log_weights + np.log(grid)), np.array([t.expected for t in truths])

    with pm.Model():
        case = _case_at(which, value := pm.Gamma("h", 3, 2))
        pma.Mixture("y", case.family, observed=case.data, **case.options)
        steps = [pma.AllocationStep(sweeps=20), other([value], compile_kwargs={"mode": "NUMBA"})]
        idata = sample_model(2000, 200, step=steps[:: 1 if ours_first else -1])
    h, k = idata.posterior["h"].values.reshape(-1, 1), idata.posterior["y_k"].values.ravel()
    drawn = truths[0].features(k, idata.posterior["y_allocation"].values.reshape(k.size, -1))
    joint = np.hstack([h, h * drawn[:, :3]])
    assert excess(drawn, weights @ features) < 1
    assert excess(joint, (weights * grid) @ np.column_stack([np.ones(60), features[:, :3]])) < 1
    assert excess(h, 1.15 * weights @ grid) > 1  # The control: this run can see such a bias.

    table = pma.posterior_k(idata)
    assert (abs(table["prob"] - (weights @ features)[:3]) < 5 * table["mcse"]).all()


@pytest.mark.long
@pytest.mark.parametrize("name", FAMILIES)
def test_any_hyperparameter_can_be_sampled_by_nuts(name):
    given = (case := FAMILIES[name]).family.given
    with pm.Model():
        factors = {key: pm.LogNormal(key, 0, 0.02) for key in given if key != "at"}
        family = type(case.family)(**given | {key: v * given[key] for key, v in factors.items()})
        pma.Mixture("y", family, observed=case.data, **case.options)
        idata = sample_model(5, 5, chains=1, nuts={"max_treedepth": 2})
    assert "diverging" in idata.sample_stats
    assert all(np.ptp(idata.posterior[key].values) > 0 for key in factors)
    assert (pma.predictive_density(idata, case.data)["density"] > 0).all()


@pytest.mark.long
def test_an_asymmetric_prior_with_a_sampled_entry():
    with pm.Model():
        low, alpha = pm.Normal("low", 10, 1), pm.Gamma("alpha", 4, 2, shape=2)
        families = [pma.Normal(low, 1, 2, 1), pma.Normal(22, 0.1, 2, 4)]
        pma.Mixture("y", families, observed=load("galaxy"), alpha=alpha, k_max=5)
        idata = sample_model(40, 40, sweeps=100, chains=1)
    assert idata.posterior["y_prior_mu"].shape == (1, 40, 2)
    assert idata.posterior["y_mean"][..., 0].mean() == pytest.approx(9.7, abs=0.5)


@pytest.mark.parametrize("data", ["galaxy", "acidity", "enzyme", "stamps", "iris"])
def test_chosen_values_are_within_a_factor_of_two_of_the_thesis(data):
    thesis = IRIS_PRIOR.given if data == "iris" else real_case(data)["hyperparameters"]
    values = chosen(load(data), (pma.MvNormal if data == "iris" else pma.Normal)(learn="paper"))
    for name, published in thesis.items():
        ratio = (np.diag(values[name]) if name == "xi" else values[name]) / published
        assert np.all((ratio > 0.5) & (ratio < 2)), name


def test_the_same_rows_in_any_order_get_the_same_prior():
    x = load("faithful")
    np.testing.assert_equal(chosen(x), chosen(x.sample(frac=1, random_state=0)))


def test_given_values_stay_and_chosen_ones_are_recorded():
    idata = quiet_sample(load("galaxy"), pma.Normal(tau=0.5, gamma=3), **BRIEF)
    prior = pma.fitted_prior(idata)
    assert repr(prior).startswith("Normal(mu=20.8315, tau=0.5, gamma=3, delta=")
    assert idata.constant_data["y_prior_delta"] == prior.given["delta"]
    again = quiet_sample(load("galaxy"), prior, **BRIEF)
    np.testing.assert_array_equal(again.posterior["y_mean"], idata.posterior["y_mean"])


@pytest.mark.long
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e12, 0), (1, 1e9)])
@pytest.mark.parametrize("data", ["acidity", "faithful"])
def test_units_do_not_change_the_posterior_of_k(data, scale, shift):
    x = pd.DataFrame(load(data))
    moved = x.assign(**{x.columns[0]: x.iloc[:, 0] * scale + shift})
    first, second = (
        pma.posterior_k(quiet_sample(v, sweeps=100, tune=50)).iloc[:5] for v in (x, moved)
    )
    assert (
        abs(first["prob"] - second["prob"]) <= 5 * np.hypot(first["mcse"], second["mcse"]) + 1e-3
    ).all()


@pytest.mark.filterwarnings("error:Ties")
@pytest.mark.parametrize("data", ["waiting", "fish", "rounded"])
def test_rounding_makes_no_spikes(data):
    if data == "rounded":
        x = np.random.default_rng(0).normal(0, 3, 3000).round()
    else:
        x = load("faithful")["waiting"] if data == "waiting" else load(data)
    idata = quiet_sample(x, draws=300, tune=100, sweeps=100)
    assert idata.sample_stats["y_occupied"].mean() < (2 if data == "rounded" else 6)


def test_a_heap_is_reported_and_takes_one_component():
    x = load("concrete")["fly_ash"]
    with pytest.warns(UserWarning, match="Ties may drive the answer: 566 of 1030 rows equal 0"):
        idata = quiet_sample(x, draws=300, tune=100, sweeps=100)
    assert idata.sample_stats["y_occupied"].max() < x.nunique() / 8


def test_the_pilot_sees_a_bounded_sample(monkeypatch):
    sizes, chain = [], pilot.BareChain

    def noting_size(packed, *arguments, **options):
        sizes.append(len(packed.data))
        return chain(packed, *arguments, **options)

    monkeypatch.setattr(pilot, "BareChain", noting_size)
    values = chosen(pma.datasets.marron_wand("separated_bimodal", 300_000, random_seed=0))
    assert set(sizes) == {2000}
    assert 0.25 / 2 < values["delta"] / values["gamma"] < 0.25 * 2


@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_has_defaults(name):
    case = FAMILIES[name]
    idata = quiet_sample(case.data, type(case.family)(), **BRIEF)
    assert set(pma.fitted_prior(idata).given) == set(case.family.given)
    assert np.isfinite(idata.sample_stats["y_log_density"]).all()


def test_medians_are_pooled_from_where_they_level_off():
    k = np.repeat([2, 3, 4, 5], 100)
    assert levelled_median(k, np.repeat([9.0, 4.0, 2.0, 2.1], 100)) == pytest.approx(2.05)
