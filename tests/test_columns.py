"""Columns that measure nothing of their own."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_alloc as pma
from benchmarks.known_groups import HEADLINE
from pymc_alloc.inputs.reader.containers import to_table
from pymc_alloc.inputs.reader.reading import read_cases
from pymc_alloc.review import derived as columns
from tests.support.cases import FAMILIES
from tests.support.data import load
from tests.support.harness import run_excess
from tests.support.runs import BRIEF, chosen, quiet_rjmcmc, quiet_sample, sample_model
from tests.test_saved_results import assert_survives

_GENERATOR = np.random.default_rng(0)
NOISE = pd.DataFrame(_GENERATOR.normal(size=(300, 3)), columns=["a", "b", "c"])
PAIR = NOISE[["a", "b"]].assign(a=NOISE["a"] + 5 * (np.arange(300) % 2))
TOTAL = PAIR.assign(total=PAIR.sum(axis=1))
_AMOUNTS = PAIR.assign(c=NOISE["c"]) + 12
SHARES = _AMOUNTS.div(_AMOUNTS.sum(axis=1), axis=0)
SHORT = {"draws": 100, "tune": 30, "chains": 2, "sweeps": 30}


def read(table):
    return read_cases(table := to_table(table), {}, pma.MvNormal(), ["real"] * len(table.columns))


@pytest.mark.parametrize("run", [quiet_sample, quiet_rjmcmc])
def test_a_total_changes_no_draw(run):
    with pytest.warns(UserWarning, match=r"'total' is a combination of \['a', 'b'\].*drop"):
        full = run(TOTAL[["total", "a", "b"]], **SHORT).posterior
    plain = run(PAIR, **SHORT).posterior
    np.testing.assert_array_equal(full["y_allocation"], plain["y_allocation"])
    np.testing.assert_array_equal(full["y_mean"][..., 1:], plain["y_mean"])
    np.testing.assert_allclose(full["y_mean"][..., 0], plain["y_mean"].values.sum(-1), atol=1e-9)
    np.testing.assert_allclose(full["y_cov"][..., 0, 0], plain["y_cov"].values.sum((-1, -2)), 1e-6)


@pytest.mark.parametrize(
    "table",
    [TOTAL, TOTAL.round(1), TOTAL.astype("f4"), SHARES, (100 * SHARES).round(1)],
    ids=["total", "rounded", "float32", "shares", "percentages"],
)
def test_two_groups_are_found_beside_a_combination(table):
    with pytest.warns(UserWarning, match="is a combination of"):
        idata = quiet_sample(table, **SHORT)
    assert (idata.posterior["y_k"] == 2).mean() > 0.6


def test_the_posterior_is_exactly_that_of_the_other_columns():
    case = FAMILIES["mv_normal"]
    given, slopes = case.family.given, np.array([[1, 0, 1], [0, 1, 1]])
    xi = slopes.T @ given["xi"] @ slopes + np.diag([0, 0, 1e-6])
    family = pma.MvNormal(given["mu"] @ slopes, given["tau"], given["nu"] + 1, xi, derived=2)
    idata = quiet_sample(case.rows @ slopes, family, draws=5000, sweeps=10, **case.options)
    assert run_excess(case, idata) < 1


@pytest.mark.filterwarnings("error:Column")
def test_results_with_a_derived_column_work_everywhere(tmp_path):
    idata = quiet_sample(TOTAL.round(1), pma.MvNormal(derived="total"), **SHORT)
    prior = pma.fitted_prior(assert_survives(idata, tmp_path / "fit.nc"))
    assert prior.derived == ["total"]
    assert (quiet_sample(TOTAL.round(1), prior, **SHORT).posterior["y_k"] == 2).mean() > 0.6
    curve = pma.predictive_density(idata, np.linspace(-8, 13, 200), columns="total")
    assert curve["density"].integrate("point") == pytest.approx(1, abs=0.01)
    at_rows = pma.predictive_density(idata, TOTAL.round(1)[:20])
    assert ((at_rows["lower"] < at_rows["density"]) & (at_rows["density"] < at_rows["upper"])).all()
    assert pma.plot_hyperparameters(az.from_netcdf(tmp_path / "fit.nc")).size >= 5


@pytest.mark.long
def test_a_model_follows_new_data_into_and_out_of_a_combination():
    with pm.Model() as model:
        data = pm.Data("x", _AMOUNTS.to_numpy())
        pma.Mixture("y", observed=data, k_max=5, alpha=pm.Gamma("alpha", 20, 20))
        pm.set_data({"x": TOTAL.to_numpy()})
        with pytest.warns(UserWarning, match="Column 2 is a combination"):
            idata = sample_model(
                sweeps=50, step=[pma.AllocationStep(sweeps=50), pm.Metropolis([model["alpha"]])]
            )
        pm.compute_log_likelihood(idata, progressbar=False)
        assert pma.fitted_prior(idata).derived == [2]
        assert np.median(idata.sample_stats["y_occupied"]) == 2
        assert np.isfinite(idata.log_likelihood["y"]).all()
        means = sample_model().posterior["y_mean"].values[..., 0, :]
        np.testing.assert_allclose(means[..., 2], means[..., :2].sum(axis=-1), atol=1e-9)
        pm.set_data({"x": _AMOUNTS.to_numpy()})
        assert pma.fitted_prior(sample_model()).derived is None


@pytest.mark.parametrize(
    ("table", "family"),
    [
        (TOTAL, pma.MvNormal(xi=1)),
        (TOTAL, [pma.MvNormal(), pma.MvNormal(tau=0.05)]),
        (pd.get_dummies(np.arange(30) % 3), pma.Bernoulli()),
    ],
)
def test_a_combination_that_cannot_be_set_aside_is_named(table, family):
    with pytest.warns(UserWarning, match="is a combination .* distorts the groups. Drop"):
        chosen(table, family)


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (pma.MvNormal(derived="sum"), "no column 'sum'"),
        (pma.MvNormal(derived=[0, 1, 2]), "every column"),
        ([pma.MvNormal(derived=2), pma.MvNormal()], "needs one family"),
    ],
)
def test_a_bad_list_of_derived_columns_is_refused(family, message):
    with pytest.raises(ValueError, match=message):
        pma.sample(TOTAL, family)


@pytest.mark.filterwarnings("error:Column")
def test_every_column_is_fitted_on_request():
    idata = quiet_sample(TOTAL, pma.MvNormal(derived=[]), **BRIEF)
    assert not idata.constant_data["y_derived"].any()


def test_several_combinations_are_told_apart():
    table = NOISE.assign(inches=NOISE["c"] / 2.54, total=NOISE["a"] + NOISE["b"])
    assert columns.combinations(read(table)) == {3: [2], 4: [0, 1]}


@pytest.mark.parametrize(
    "table",
    [
        NOISE + 1e6 * (np.arange(300) % 2)[:, None],
        pd.concat([NOISE, NOISE[:1] - 1e9]),
        (NOISE * 0.6 + NOISE[["a"]].to_numpy()).round(),
        NOISE.assign(rare=NOISE["a"] > 1.5),
        _GENERATOR.normal(size=(20, 30)),
        _GENERATOR.integers(10**6, size=(300, 2)),
    ],
    ids=["far groups", "outlier", "coarse", "indicator", "wide", "large integers"],
)
def test_honest_columns_raise_no_alarm(table):
    assert (columns.combinations(read(table)), columns.identifiers(read(table))) == ({}, [])


@pytest.mark.parametrize("name", HEADLINE)
def test_published_tables_raise_no_alarm(name):
    data = read(load(name).select_dtypes("number"))
    assert (columns.combinations(data), columns.identifiers(data)) == ({}, [])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("n", np.arange(300)),
        ("shuffled", _GENERATOR.permutation(1000)[:300]),
        ("serial", np.cumsum(_GENERATOR.integers(1, 10**4, 300))),
        ("time", np.linspace(0, 1, 300)),
        ("patient_id", _GENERATOR.integers(100, size=300)),
        ("CustomerID", _GENERATOR.integers(10**6, size=300)),
    ],
)
def test_an_identifier_is_named(name, values):
    with pytest.warns(UserWarning, match=f"Column '{name}' looks like a row number.*Drop it"):
        chosen(NOISE.assign(**{name: values}), pma.MvNormal(0, 0.1, 8, 1))
