"""Hidden Markov models, as a user meets them."""

from dataclasses import replace

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_alloc as pma
from benchmarks.series import simulate
from pymc_alloc.analysis.problems import rand_index
from tests.support.cases import STRUCTURED
from tests.support.data import load
from tests.support.harness import Exact, exact, excess
from tests.support.runs import BRIEF, quiet_sample, sample_model

SHORT = {"draws": 200, "tune": 100, "chains": 2, "membership": pma.Markov()}
QUAKES = pma.datasets.earthquakes()


@pytest.fixture(scope="module")
def quakes():
    return quiet_sample(QUAKES, pma.Poisson(), **SHORT)


def _covers(idata, k, **estimates):
    table = pma.summary(idata, k)
    for name, values in estimates.items():
        own = table.xs(name, level="parameter")
        assert (own["lower"] < values).all() and (own["upper"] > values).all(), name


def test_the_intervals_cover_the_published_earthquake_rates(quakes):
    _covers(quakes, 3, rate=[13.13, 19.71, 29.71])
    two = quiet_sample(QUAKES, pma.Poisson(), k=2, **SHORT)
    _covers(two, 2, rate=[15.42, 26.02], mean_stay=[1 / 0.072, 1 / 0.119])


@pytest.mark.long
def test_the_intervals_cover_the_published_geyser_and_gnp_states():
    geyser = quiet_sample(load("geyser")["waiting"], k=3, **SHORT)
    _covers(geyser, 3, mean=[55.3, 75.3, 85.0], sd=[5.8, 3.8, 5.4])
    assert geyser.constant_data["y_prior_stay"] < 1  # Short waits never follow each other.
    gnp = quiet_sample(load("hamilton_gnp")["growth"], k=2, **SHORT)
    _covers(gnp, 2, mean=[-0.17, 1.2], sd=[0.98, 0.78], mean_stay=[1 / 0.23, 1 / 0.12])


@pytest.mark.long
def test_persistent_states_are_found_and_white_noise_has_one():
    rows, path = simulate(5000, 3, 1.3)
    idata = quiet_sample(rows, sweeps=4, **SHORT)
    assert rand_index(pma.partition(idata).values, path) > 0.85
    assert idata.constant_data["y_prior_stay"] > 20
    assert np.mean(quiet_sample(simulate(1000, 1, 0.0)[0], **SHORT).posterior["y_k"] == 1) > 0.7


@pytest.mark.long
def test_copies_of_a_state_come_and_go_often():
    family, membership = pma.Normal(4, 0.06, 2, 2.5), pma.Markov(stay=180)
    options = {"moves": {"blocked_gibbs": 1, "markov_jump": 10}, "sweeps": 1, "initial_k": 5}
    options |= {"draws": 4000, "tune": 200, "chains": 1, "store_allocations": False}
    idata = quiet_sample(simulate(4000, 5, 2.0)[0], family, membership=membership, **options)
    assert np.count_nonzero(np.diff(idata.sample_stats["y_occupied"].values)) > 100


def test_relabelling_moves_both_axes_and_the_weights_are_stationary(quakes):
    drawn = pma.relabel(quakes, 3, order_by="weights").posterior
    weights, matrix = drawn["y_weights"].values, drawn["y_transition"].values
    np.testing.assert_allclose((weights[..., None] * matrix).sum(axis=2), weights)
    table = pma.summary(quakes, 3, order_by="weights")["mean"].unstack()
    np.testing.assert_allclose(table.filter(like="transition"), matrix.mean(axis=(0, 1)), atol=0.03)


def test_a_forecast_leaves_the_last_state_slowly(quakes):
    counts = pma.impute(quakes, QUAKES.reindex(range(1900, 2100)))["count"]
    assert counts.sel(year=2007).mean() < 16 < counts.sel(year=2099).mean()


def test_an_empty_row_has_likelihood_one_at_every_k(quakes):
    gappy = quiet_sample(QUAKES.mask(QUAKES.index == 1950), pma.fitted_prior(quakes), **SHORT)
    assert np.ptp(gappy.posterior["y_k"].values) > 0
    terms = pma.log_likelihood(gappy).log_likelihood["y"]
    np.testing.assert_allclose(terms[..., 50], 0, atol=1e-12)


@pytest.mark.long
def test_every_function_and_plot_works_from_a_file(quakes, tmp_path):
    quakes.to_netcdf(tmp_path / "fit.nc")
    idata = az.from_netcdf(tmp_path / "fit.nc")
    np.testing.assert_allclose(pma.membership(idata, QUAKES), pma.membership(quakes), atol=0.12)
    assert pma.certainty(idata)["year"].values.tolist() == QUAKES.index.tolist()
    assert pma.clusters(idata)["label"].size == 107
    assert 0.99 < pma.predictive_density(idata, np.arange(80))["density"].sum() < 1.0001
    assert pma.relate(idata, QUAKES.index.to_numpy())["mean"].between(1900, 2006).all()
    assert 0.5 < pma.criteria(idata)["p_opt"] / (2 * pma.criteria(idata)["p_dic"]) < 2
    for plot in {name for name in pma.__all__ if name.startswith("plot_")} - {
        "plot_hyperparameters"
    }:
        assert np.ravel(getattr(pma, plot)(idata))[0].has_data()
        plt.close("all")


@pytest.mark.long
def test_answers_without_allocations_match_enumeration():
    case = STRUCTURED["markov_sequences"]
    options = {"draws": 8000, "chains": 1, "sweeps": 10, "store_allocations": False}
    idata = quiet_sample(case.data, case.family, **options | case.options)
    np.testing.assert_allclose(pma.coclustering(idata), exact(case).coclustering(), atol=0.03)
    by_row = pma.log_likelihood(idata).log_likelihood["y"].values
    whole = pma.log_likelihood(idata, by_sequence=True).log_likelihood["y"].values[0]
    np.testing.assert_allclose(whole[:, 1], by_row[0][:, [0, 2, 3, 7]].sum(axis=1))
    # Leaving out the lone row "c" divides the evidence by its predictive density.
    fewer = replace(case, data=np.where(np.arange(8) == 4, np.nan, case.data))
    assert (
        excess(np.exp(-whole[:, 2]), np.exp(Exact(fewer).log_evidence - exact(case).log_evidence))
        < 1
    )


@pytest.mark.long
def test_a_model_draws_series_and_their_labels():
    known = pma.NormalKnownVariance(sd=1, mu=0, tau=0.01)
    with pm.Model() as model:
        membership = pma.Markov([0, 1, 0, 1], stay=3)
        pma.Mixture("y", known, observed=[0.0] * 4, k=2, k_max=2, membership=membership)
    rows = pm.draw(model["y"], 1500, random_seed=1)
    # A row shares its mean with the next in 4 of 5 draws, and with another sequence's in 2 of 3.
    assert excess(rows[:, :1] * rows[:, 1:3], [200 / 3, 80]) < 1
    given = {"y_start": [0.2, 0.8]}
    given |= {"y_transition": [[0.9, 0.1], [0.4, 0.6]], "y_mean": [0.0, 1.0], "y_k": 2}
    labels = pm.draw(pm.do(model, given)["y_allocation"], 1500, random_seed=1)
    joint = np.array(given["y_transition"]) * np.exp(-np.add.outer([0, 0.5], [0, 0.5]))
    joint *= np.c_[given["y_start"]]
    assert (
        excess((2 * labels[:, :1] + labels[:, 2:3]) == np.arange(4), joint.ravel() / joint.sum())
        < 1
    )


@pytest.mark.long
def test_stay_is_learnt_beside_a_sampled_hyperparameter(quakes):
    with pm.Model():
        family = pma.Poisson(shape=1, rate=pm.Gamma("rate", 2, 40))
        pma.Mixture("y", family, observed=QUAKES, membership=pma.Markov(), k_max=5)
        idata = sample_model(3, 2, chains=1, nuts={"max_treedepth": 1})
    assert idata.constant_data["y_prior_stay"] == quakes.constant_data["y_prior_stay"]


def _days(*days):
    return pd.Series(np.arange(len(days)), pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D"))


def _fit(rows, membership=None, **options):
    options |= {"membership": membership or pma.Markov(stay=1)} | BRIEF
    return quiet_sample(rows, pma.Poisson(2, 1), **options)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (_days(0, 2, 1), {}, r"back in time or repeats.*first at \[2\]"),
        (_days(0, 1, 1), {}, "back in time or repeats"),
        (_days(0, 0, 1, 0), {"membership": pma.Markov([1, 2, 1, 2])}, r"first at \[3\]"),
        (QUAKES[::-1], {}, "back in time"),
        ([1, 2, 3], {"frequencies": [1, 2, 1]}, "one place in time"),
        ([1, 2, 3], {"subjects": [1, 1, 2]}, r"Markov\(sequences="),
        ([1, 2, 3], {"membership": pma.Markov([1, None, 2])}, "sequences has missing"),
    ],
)
def test_bad_input_names_its_cause(rows, options, message):
    with pytest.raises(ValueError, match=message):
        _fit(rows, **options)


@pytest.mark.filterwarnings("error:The index")
def test_only_uneven_spacing_is_warned_of():
    with pytest.warns(UserWarning, match=r"unevenly spaced.*first at \[3\]"):
        _fit(_days(0, 1, 2, 4))
    for frequency in "B", "MS", "h":
        _fit(pd.Series(range(14), pd.date_range("2024-01-01", periods=14, freq=frequency)))
    _fit(pd.Series([1, 2, 3], [2, 0, 1]))
    _fit(_days(0, 0, 1, 1), pma.Markov([1, 2, 1, 2], stay=1))


def test_a_k_max_whose_matrices_would_fill_the_memory_is_refused():
    with pytest.raises(ValueError, match="800 MB"):
        pma.sample(np.sin(np.arange(50)), membership=pma.Markov(), k_max=10_000)
