"""Rows that come with covariates, an exposure or trials."""

from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import pymc_alloc as pma
from benchmarks.regression import PUBLISHED
from pymc_alloc.checking.probe import Probe
from tests.support.cases import CONDITIONED
from tests.support.data import load
from tests.support.harness import Exact, exact, excess, run_excess
from tests.support.marginals import log_marginal
from tests.support.runs import BRIEF, predict, quick_first, quiet_rjmcmc, quiet_sample, sample_model

KINDS = ("regression", "exposure", "binomial")
LONG = {"draws": 10_000, "tune": 100, "chains": 2, "sweeps": 12}


def fit(case, sampler=quiet_sample, **options):
    return sampler(case.data, case.family, **case.options | LONG | options)


@pytest.mark.parametrize("name", quick_first(CONDITIONED, *KINDS))
def test_the_default_schedule(name):
    assert run_excess(CONDITIONED[name], fit(CONDITIONED[name])) < 1


@pytest.mark.long
@pytest.mark.parametrize("name", KINDS)
def test_the_papers_schedule_and_the_reference_sampler(name):
    case = CONDITIONED[name]
    assert run_excess(case, fit(case, moves="paper")) < 1
    assert run_excess(case, fit(case, quiet_rjmcmc)) < 1


@pytest.mark.parametrize("name", KINDS)
def test_control_other_conditions_fail(name):
    case = CONDITIONED[name]
    ((argument, values),) = case.by_row.items()
    assert run_excess(case, fit(replace(case, by_row={argument: np.multiply(values, 2)}))) > 1


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "store_allocations"), [*zip(KINDS, [True, False, False], strict=True)]
)
def test_a_sampled_hyperparameter_in_both_orders_with_one_sweep(name, store_allocations):
    case = CONDITIONED[name]
    last = list(case.family.given)[-1]

    def family_at(wide):
        return type(case.family)(**case.family.given | {last: 0.4 + 1.6 * wide})

    truths = [Exact(replace(case, family=family_at(wide))) for wide in (0, 1)]
    joint = special.softmax([truth.log_evidence for truth in truths])[:, None] * [
        truth.expected[:4] for truth in truths
    ]
    with pm.Model():
        wide = pm.Bernoulli("wide", 0.5)
        pma.Mixture(
            "y",
            family_at(wide),
            observed=case.data,
            store_allocations=store_allocations,
            **case.options,
        )
        steps = [
            pma.AllocationStep(sweeps=1),
            pm.BinaryGibbsMetropolis([wide], compile_kwargs={"mode": "NUMBA"}),
        ]
        for order in (1, -1):
            posterior = sample_model(5000, chains=1, step=steps[::order]).posterior
            cells = (4 * posterior["wide"] + posterior["y_k"] - 1).values[0]
            assert excess(cells[:, None] == np.arange(8), joint.ravel()) < 1


@pytest.mark.long
@pytest.mark.parametrize("name", KINDS)
def test_every_route_to_the_marginal(name):
    case = CONDITIONED[name]
    values = Probe(case.packed(), np.random.default_rng(0)).marginals(range(1, 6), 0)
    expected = log_marginal(case.family, np.hstack([case.rows, case.conditions])[1:6])
    np.testing.assert_allclose(values[~np.isnan(values)], expected)
    assert pma.check_family(case.family, case.data, **case.by_row) is None


@pytest.mark.parametrize("name", KINDS)
def test_the_density_of_a_new_row_is_a_ratio_of_evidences(name):
    case = CONDITIONED[name]
    fewer = replace(case, data=case.data[:-1], by_row={n: v[:-1] for n, v in case.by_row.items()})
    new = {argument: values[-1:] for argument, values in case.by_row.items()}
    densities = [
        pma.predictive_density(
            fit(fewer, draws=1000, chains=1, random_seed=seed), case.data[-1:], **new
        )["density"].item()
        for seed in range(15)
    ]
    expected = np.exp(exact(case).log_evidence - Exact(fewer).log_evidence)
    assert stats.ttest_1samp(densities, expected).pvalue > 1e-5
    assert stats.ttest_1samp(densities, 1.3 * expected).pvalue < 1e-5


def _crossing_lines(rows=120):
    generator = np.random.default_rng(0)
    x, rises = generator.uniform(0, 10, rows), np.arange(rows) % 2
    site = generator.choice(["north", "south", "west"], rows)
    y = np.where(rises, 2 * x, 15 - x) + 3 * (site == "west") + generator.normal(0, 0.5, rows)
    return pd.DataFrame({"y": y, "x": x, "site": site})


@pytest.fixture(scope="module")
def lines_fit():
    return quiet_sample(
        _crossing_lines(), pma.Regression(), covariates=["x", "site"], draws=200, tune=100
    )


def test_coefficients_carry_the_covariates_names(lines_fit):
    coef = pma.relabel(lines_fit, 2).posterior["y_coef"].mean(("chain", "draw")).to_pandas()
    assert list(coef) == ["intercept", "x", "site[south]", "site[west]"]
    np.testing.assert_allclose(coef.sort_values("x"), [[15, -1, 0, 3], [0, 2, 0, 3]], atol=0.45)
    assert pma.clusters(lines_fit)["prob"].idxmax() == 2


def test_new_rows_bring_their_covariates(lines_fit):
    new = pd.DataFrame({"site": ["west", "north", "north"], "x": 9.0, "y": [21, 6, np.nan]})
    shares = pma.membership(lines_fit, new).values
    np.testing.assert_allclose(np.sort(shares), [[0, 1], [0, 1], [0.5, 0.5]], atol=0.06)
    assert shares[0] @ shares[1] < 0.01
    drawn = pma.impute(lines_fit, new)["y"].values[..., 2]
    assert np.quantile(drawn, [0.25, 0.75]) == pytest.approx([6, 18], abs=0.5)
    assert az.loo(pma.log_likelihood(lines_fit.copy())) is not None
    with pytest.raises(ValueError, match="so new rows need it too"):
        pma.membership(lines_fit, [1.0])
    with pytest.warns(UserWarning, match=r"'site' has labels that the fit never saw.*east"):
        assert np.isfinite(pma.membership(lines_fit, new.assign(site="east"))).all()


def test_the_plot_draws_each_line_through_the_data(lines_fit):
    axis = np.ravel(pma.plot_clusters(lines_fit, columns=["x"]))[0]
    slopes = sorted(np.polyfit(*line.get_data(), 1)[0] for line in axis.lines)
    assert slopes == pytest.approx([-1, 2], abs=0.1)
    assert axis.get_xlabel() == "x"


def test_defaults_follow_shifts_and_rescalings():
    table = _crossing_lines()
    moved = table.assign(y=1e4 * table["y"] - 3e6, x=2000 + table["x"] / 50)
    first, second = (
        pma.fitted_prior(quiet_sample(t, pma.Regression(), covariates=["x", "site"], **BRIEF)).given
        for t in (table, moved)
    )
    change = np.eye(4)
    change[:2, 1] = 2000, 1 / 50
    np.testing.assert_allclose(change @ second["mu"], 1e4 * first["mu"] - [3e6, 0, 0, 0], 1e-6)
    np.testing.assert_allclose(second["tau"], change.T @ first["tau"] @ change, 0.2)
    assert second["delta"] == pytest.approx(1e8 * first["delta"], rel=0.2)


@pytest.mark.long
def test_prediction_at_new_covariates_in_a_model():
    table = _crossing_lines().query("site != 'west'")
    with pm.Model():
        x = pm.Data("x", table["x"].to_numpy())
        pma.Mixture("y", pma.Regression(), observed=table["y"].to_numpy(), covariates=x, k_max=6)
        idata = sample_model(200, sweeps=50)
        pm.set_data({"x": [20.0]})
        drawn = predict(idata)
    assert drawn.shape == (2, 200, 1)
    assert np.quantile(drawn, [0.2, 0.8]) == pytest.approx([-5, 40], abs=1.5)


#: By flexmix's maximum likelihood, in order of location.
ESTIMATES = {
    "co2data": {
        "weights": [0.76, 0.24],
        "coef": [[8.65, -0.022], [1.40, 0.677]],
        # The prior draws the sd of the second line's seven rows, 0.85, toward the first's.
        "sd": [2.14],
    },
    "npreg": {"coef": [[-0.21, 4.82, 0.04], [14.72, 9.85, -0.97]], "sd": [3.48, 3.48]},
    "fabricfault": {"weights": [0.74, 0.26], "rate": np.exp([-4.44, -3.72])},
    "betablocker": {"p": special.expit([-3.35, -2.63, -2.24, -1.62])},
}


@pytest.mark.long
@pytest.mark.parametrize("name", ESTIMATES)
def test_the_posterior_covers_published_estimates(name):
    data, family, by_row = PUBLISHED[name](load(name))
    k = len(next(iter(ESTIMATES[name].values())))
    posterior = pma.relabel(quiet_sample(data, family, **by_row), k).posterior
    for parameter, values in ESTIMATES[name].items():
        lower, upper = np.quantile(posterior[f"y_{parameter}"], [0.025, 0.975], axis=(0, 1))
        listed = slice(len(values))
        assert ((lower[listed] < values) & (values < upper[listed])).all(), parameter


@pytest.mark.long
def test_the_co2_data_show_their_two_lines():
    data, family, by_row = PUBLISHED["co2data"](load("co2data"))
    assert pma.posterior_k(quiet_sample(data, family, **by_row))["prob"].idxmax() == 2


@pytest.mark.long
def test_the_tone_data_show_their_two_lines():
    idata = quiet_sample(
        load("tonedata"), pma.Regression(), covariates="stretchratio", tune=300, draws=500
    )
    means = pma.relabel(idata).posterior
    weights, coef = (
        means[name].median(("chain", "draw")).values for name in ("y_weights", "y_coef")
    )
    assert sorted(coef[np.argsort(weights)[-2:], 1]) == pytest.approx([0, 1], abs=0.08)


Y, X = np.array([1, 4, 2, 7, 5, 3]), np.array([0.5, 1.0, 3.0, 2.0, 4.0, 6.0])


@pytest.mark.parametrize(
    ("family", "by_row", "message"),
    [
        (pma.Regression(), {}, "Regression needs covariates="),
        (pma.Regression(), {"covariates": X[:4]}, "covariates has 4 rows, but the data have 6"),
        (
            pma.Regression(),
            {"covariates": {"a": [np.nan, *X[1:]]}},
            "covariates has missing values in column 'a'",
        ),
        (
            pma.Regression(),
            {"covariates": {"a": X, "b": X**2, "c": 2 * X + 1}},
            r"'c' is collinear.*\['intercept', 'a'\]",
        ),
        (pma.Regression(), {"covariates": {"a": X, "one": X * 0 + 1}}, "'one' is constant"),
        (pma.Regression(), {"covariates": 2.0 * Y}, "one line fits them exactly"),
        (pma.Regression(mu=[0, 0, 0]), {"covariates": X}, "mu"),
        (pma.Normal(), {"covariates": X}, r"covariates= needs pma.Regression\(\)"),
        (pma.Poisson(), {"exposure": X - 0.5}, "exposure is zero or negative"),
        (pma.Poisson(), {"exposure": -X}, "exposure is zero or negative"),
        (pma.Poisson(), {"exposure": X[:2]}, "exposure has 2 rows"),
        (pma.Binomial(), {}, "Binomial needs trials="),
        (pma.Binomial(), {"trials": 5}, "trials are fewer than the successes"),
        (pma.Binomial(), {"trials": X + 10}, "trials are not whole"),
    ],
)
def test_errors_name_the_cause(family, by_row, message):
    with pytest.raises(ValueError, match=message):
        pma.sample(Y, family, **by_row)
