"""Inputs by block, and the families that `Columns` is proved on."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numba.core import event

import pymc_alloc as pma
from pymc_alloc.core.trace import new_trace
from pymc_alloc.inputs.request import read_request
from tests.support.cases import FAMILIES, TABLES, Case
from tests.support.harness import chain_with
from tests.support.runs import BRIEF, chosen, predict, quiet_sample, sample_model

_GENERATOR = np.random.default_rng(0)
GROUP, AGE, TRIES = np.arange(120) % 2, _GENERATOR.uniform(20, 60, 120), np.arange(120) % 9 + 5
TABLE = pd.DataFrame(
    {
        "y": (2 * GROUP - 1) * AGE + _GENERATOR.normal(size=120),
        "age": AGE,
        "hits": _GENERATOR.binomial(TRIES, 0.2 + 0.6 * GROUP),
        "saves": _GENERATOR.binomial(2 * TRIES, 0.7 - 0.6 * GROUP),
        "tries": TRIES,
        "shots": 2 * TRIES,
    }
)
INPUTS = {"covariates": {"y": ["age"]}, "trials": {"hits": "tries", "saves": "shots"}}


def read(data, family=None, **inputs):
    return read_request(data, family, None, 50, 1.0, **inputs).data


@pytest.fixture(scope="module")
def fit():
    return quiet_sample(TABLE, draws=200, tune=100, sweeps=20, **INPUTS)


@pytest.mark.long
def test_columns_with_inputs_get_the_families_that_take_them(fit):
    assert pma.posterior_k(fit)["prob"].idxmax() == 2
    table = pma.summary(fit)["mean"].unstack().sort_values("coef[y, age]")
    np.testing.assert_allclose(table["coef[y, age]"], [-1, 1], atol=0.05)
    np.testing.assert_allclose(table[["p[hits]", "p[saves]"]], [[0.2, 0.7], [0.8, 0.1]], atol=0.06)


@pytest.mark.long
def test_new_rows_bring_the_inputs_of_the_blocks_that_they_hold(fit):
    expected = pma.membership(fit, TABLE)
    assert abs(np.corrcoef(expected[:, 0], GROUP)[0, 1]) > 0.99
    np.testing.assert_allclose(pma.membership(fit, TABLE[TABLE.columns[::-1]]), expected)
    np.testing.assert_allclose(
        pma.membership(fit, TABLE[["hits"]], trials={"hits": TRIES}),
        pma.membership(fit, TABLE.assign(y=np.nan, saves=np.nan)),
    )
    with pytest.raises(ValueError, match=r"trials= for 'saves', so new rows need it too"):
        pma.membership(fit, TABLE.drop(columns="shots"))
    filled = pma.impute(fit, TABLE.assign(y=np.nan))["y"].median(("chain", "draw"))
    assert np.median(np.abs(filled - TABLE.y)) < 1.5


@pytest.mark.parametrize(
    "trials",
    [["tries", "shots"], TABLE[["tries", "shots"]], TABLE[["tries", "shots"]].to_numpy()],
)
def test_a_tuples_columns_take_one_input_each(trials):
    data = TABLE[["hits", "saves", *(trials if isinstance(trials, list) else ())]]
    family = pma.Columns({("hits", "saves"): pma.Binomial()})
    for given in trials, {("hits", "saves"): trials}:
        cases = read(data, family, trials=given)
        np.testing.assert_array_equal(cases.conditions, TABLE[["tries", "shots"]])


@pytest.mark.parametrize(
    ("family", "inputs", "message"),
    [
        ({"hits": pma.Binomial()}, {}, "Binomial for 'hits' needs trials="),
        ({"hits": pma.Poisson()}, {"trials": {"hits": 20}}, "trials= for 'hits' needs pma.Binom"),
        ({}, {"trials": 20}, "No block of Columns takes trials="),
        ({}, {"trials": {"hits": TABLE.tries[::-1]}}, "trials for 'hits' has another index"),
        ({}, {"trials": {"hits": 1}}, "fewer than the successes"),
        ({}, {"covariates": {"y": ["tries", "shots"]}}, "'shots' is collinear"),
    ],
)
def test_bad_inputs_name_their_block(family, inputs, message):
    with pytest.raises(ValueError, match=message):
        read(TABLE, pma.Columns(family), **inputs)


@pytest.mark.filterwarnings("error::UserWarning")
def test_counts_with_one_total_raise_no_doubt_of_their_columns():
    words = np.random.default_rng(0).multinomial(99, [0.3, 0.3, 0.39, 0.01], 60)
    prior = chosen(np.vstack([words, [30, 30, 30, 9]]), pma.Multinomial())["concentration"]
    assert prior.sum() == pytest.approx(4)
    assert prior.argmin() == 3


def test_a_new_combination_compiles_nothing_and_a_pickle_links_again():
    def draws(posterior):
        chain = chain_with(posterior, {"gibbs": 1, "split_merge": 1})
        chain.start()
        chain.run(trace := new_trace(chain.shape, 20, components=True, allocation=True), 5)
        return trace.log_density

    draws(TABLES["columns"].packed())
    blocks = {0: FAMILIES["poisson"].family, 1: FAMILIES["normal"].family}
    with event.install_recorder("numba:compile") as recorder:
        posterior = Case(TABLE[["hits", "y"]].to_numpy(), pma.Columns(blocks)).packed()
        np.testing.assert_array_equal(
            draws(posterior), draws(pickle.loads(pickle.dumps(posterior)))
        )
    assert not recorder.buffer


@pytest.mark.long
@pytest.mark.parametrize(("n", "means"), [(2, [5]), (2, [5000]), (5, [2, 60])])
def test_negative_binomial_learns_n_on_any_scale(n, means):
    counts = np.random.default_rng(1).negative_binomial(n, n / (n + np.resize(means, 1000)))
    idata = quiet_sample(counts, pma.NegativeBinomial(), draws=300, tune=100)
    assert pma.posterior_k(idata)["prob"].idxmax() == len(means)
    assert pma.fitted_prior(idata).given["n"] == pytest.approx(n, rel=0.3)
    np.testing.assert_allclose(pma.summary(idata)["mean"].unstack()["mean"], means, rtol=0.15)


@pytest.mark.long
def test_multinomial_groups_differ_in_shares_and_not_in_size():
    generator = np.random.default_rng(0)
    shares, totals = generator.dirichlet(np.ones(12), 3), generator.choice([30, 300], 150)
    words = generator.multinomial(totals, shares[np.arange(150) % 3])
    idata = quiet_sample(words, pma.Multinomial(), draws=200, tune=100)
    assert pma.posterior_k(idata)["prob"].idxmax() == 3
    with pytest.raises(ValueError, match="or none, since those share a total"):
        pma.predictive_density(idata, words[:, :2], columns=[0, 1])
    with pytest.raises(ValueError, match=r"trials= needs pma\.Binomial"):
        quiet_sample(words, pma.Multinomial(), trials=totals, **BRIEF)
    with pm.Model():
        pma.Mixture("y", pma.Multinomial(), observed=pm.Data("x", words), k_max=4)
        pm.set_data({"x": words[:40]})
        assert (predict(sample_model()).sum(axis=-1) == totals[:40]).all()
