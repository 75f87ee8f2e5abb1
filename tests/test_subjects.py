"""Long tables, covariates on the weights and `relate`, as a user meets them."""

from dataclasses import replace

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_alloc as pma
from benchmarks.structured import related_table
from pymc_alloc.analysis.problems import rand_index
from pymc_alloc.plots.lines import along
from tests.support.cases import STRUCTURED
from tests.support.data import load
from tests.support.harness import Exact, excess
from tests.support.runs import BRIEF, quiet_rjmcmc, quiet_sample, sample_model

SHORT = {"draws": 150, "tune": 50, "chains": 2, "sweeps": 6}
GROWTH = {"covariates": "time", "subjects": "id"}


def _visits(subjects=60, seed=0):
    """Two slopes, each subject's own level, and a dose that predicts the slope; shuffled."""
    rng = np.random.default_rng(seed)
    dose, ids = (
        rng.normal(50, 10, subjects),
        np.arange(subjects).repeat(rng.integers(2, 8, subjects)),
    )
    rises, time = rng.logistic(size=subjects) < (dose - 50) / 5, rng.uniform(0, 4, ids.size)
    y = rng.normal(0, 2, subjects)[ids] + np.where(rises, 1.5, -1.5)[ids] * time
    table = pd.DataFrame({"y": y + rng.normal(0, 0.5, ids.size), "time": time, "dose": dose[ids]})
    table = table.assign(id=[f"s{own:02}" for own in ids], site=np.array(list("abc"))[ids % 3])
    table.loc[::17, "y"] = np.nan
    return table.sample(frac=1, random_state=1), rises


@pytest.fixture(scope="module")
def visits():
    table, rises = _visits()
    family, membership = pma.Regression(random="intercept"), pma.Logit(["dose", "site"])
    return table, rises, quiet_sample(table, family, membership=membership, **GROWTH, **SHORT)


def test_answers_go_by_subject_and_find_the_groups(visits):
    table, rises, idata = visits
    ids, labels = sorted(set(table["id"])), pma.partition(idata)
    assert pma.posterior_k(idata)["prob"].idxmax() == 2
    assert rand_index(labels.values, rises.astype(int)) > 0.85
    for result in labels, pma.membership(idata), pma.certainty(idata), pma.clusters(idata):
        assert result["id"].values.tolist() == ids
    assert idata.posterior["y_subject"].values.tolist() == ids
    assert pma.log_likelihood(idata.copy()).log_likelihood["y"].shape == (2, 150, 60)
    summary = pma.summary(idata, reference=0)
    assert 1.5 < summary.loc[(0, "random_sd[intercept]"), "mean"] < 2.7
    assert (
        summary.loc[(1, "odds_ratio[dose]"), "lower"]
        < np.exp(0.2)
        < summary.loc[(1, "odds_ratio[dose]"), "upper"]
    )
    assert summary.loc[(0, "odds_ratio[site[b]]"), "mean"] == 1


def test_the_prior_ignores_the_order_of_rows_and_can_be_passed_back(visits):
    table, _, idata = visits
    options = {"membership": pma.Logit(["dose", "site"])} | GROWTH
    again = quiet_sample(table.sort_index(), pma.Regression(random="intercept"), **options, **BRIEF)
    assert repr(pma.fitted_prior(again)) == repr(pma.fitted_prior(idata))
    again = quiet_sample(table, pma.fitted_prior(idata), **options, **SHORT)
    assert again.posterior["y_allocation"].equals(idata.posterior["y_allocation"])


def test_new_rows_may_hold_the_covariates_alone(visits):
    new = pd.DataFrame({"dose": [25.0, 75.0], "site": "a"})
    assert (pma.membership(visits[2], new).values.diagonal() > 0.9).all()


def test_a_fitted_subject_keeps_its_covariates(visits):
    table, _, idata = visits
    new = table.drop_duplicates("id")[:3].assign(time=5.0, y=np.nan)
    bare = new.drop(columns=["dose", "site"])
    assert pma.membership(idata, bare).equals(pma.membership(idata, new))
    with pytest.raises(ValueError, match="membership_covariates=, so new rows need it"):
        pma.impute(idata, bare.assign(id=["s01", "s02", "newcomer"]))


@pytest.mark.parametrize("waves", [3, 10, 80])
def test_a_curves_terms_move_together(waves):
    rng, time = np.random.default_rng(0), np.resize(np.linspace(1, 3, waves), 80)
    others = time + rng.normal(0, 0.1, 80), np.arange(80) == 7, np.ones(80)
    path, moves = along(np.column_stack([time, (time - 2) ** 2, np.log(time), *others]), 0)
    assert moves.tolist() == [True] * 3 + [False] * 3
    # Between two waves on either side of the turn, the curve is flat.
    np.testing.assert_allclose(path[:, 1], (path[:, 0] - 2) ** 2, atol=1 / 9**2)


@pytest.mark.long
def test_every_function_and_plot_works_from_a_file(visits, tmp_path):
    table, _, idata = visits
    idata.to_netcdf(tmp_path / "fit.nc")
    idata, new = az.from_netcdf(tmp_path / "fit.nc"), table[:5].fillna(0.0)
    assert pma.membership(idata, new).equals(pma.membership(visits[2], new))
    assert pma.clusters(idata, new)["label"].size == new["id"].nunique()
    assert pma.predictive_density(idata, new)["density"].size == 5
    assert pma.impute(idata)["y"].notnull().all()
    assert pma.coclustering(pma.relabel(idata)).shape == (60, 60)
    assert 0.5 < pma.criteria(idata)["p_opt"] / (2 * pma.criteria(idata)["p_dic"]) < 2
    for plot in (name for name in pma.__all__ if name.startswith("plot_")):
        assert np.ravel(getattr(pma, plot)(idata))[0].has_data()
        plt.close("all")


@pytest.mark.long
def test_a_known_subject_goes_on_from_its_history():
    """A further row's answers are those of a fit that has it too."""
    case = STRUCTURED["growth"]
    idata = quiet_sample(case.data, case.family, draws=8000, chains=1, sweeps=4, **case.options)
    by_row = {
        "subjects": [*case.by_row["subjects"], "b"],
        "covariates": [*case.by_row["covariates"], 3.0],
    }
    grid = np.linspace(-25, 25, 101)
    logs = [
        Exact(replace(case, data=[*case.data[:, 0], y], by_row=by_row)).log_evidence for y in grid
    ]
    density = np.exp(np.array(logs) - Exact(case).log_evidence) * (grid[1] - grid[0])
    new = {"subjects": ["b"], "covariates": [3.0]}
    drawn = pma.impute(idata, [np.nan], draws=8000, **new)["y"].values.ravel()
    assert (
        excess(
            np.column_stack([np.sin(drawn / 2), np.cos(drawn / 2)]),
            density @ np.column_stack([np.sin(grid / 2), np.cos(grid / 2)]),
        )
        < 1
    )
    stranger = pma.impute(idata, [np.nan], draws=8000, **new | {"subjects": ["z"]})[
        "y"
    ].values.ravel()
    assert excess(np.sin(stranger / 2), density @ np.sin(grid / 2)) > 1


@pytest.mark.long
def test_a_model_predicts_a_subjects_rows_together():
    family = pma.Regression([0, 0], 1e6, 1e4, 1e4, random="intercept", random_cov=3.0)
    with pm.Model():
        y = pma.Mixture(
            "y", family, observed=np.zeros(3), covariates=[0, 1, 2], subjects=[7, 8, 7], k=1
        )
    rows = pm.draw(y, 2000, random_seed=1)
    assert excess(rows[:, :1] * rows, [4, 0, 3]) < 1


@pytest.mark.long
def test_a_model_predicts_at_new_covariates():
    x = np.linspace(-2, 2, 40)
    with pm.Model():
        membership = pma.Logit(pm.Data("x", x))
        y = 10 * (x > 0) + np.sin(np.arange(40))
        pma.Mixture("y", pma.Normal(5, 0.01, 2, 1), observed=y, membership=membership, k=2)
        idata = sample_model(30, 30, chains=1)
        pm.set_data({"x": np.array([-3.0, 3.0, 3.0])})
        new = pm.sample_posterior_predictive(
            idata, var_names=["y"], random_seed=1, progressbar=False
        )
    medians = new.posterior_predictive["y"].median(("chain", "draw"))
    np.testing.assert_allclose(medians, [0, 10, 10], atol=1)


def test_the_default_follows_a_covariates_units_and_separation_is_finite():
    x = np.linspace(-1, 1, 60)
    y, family = 10 * (x > 0) + np.sin(np.arange(60)), pma.Normal(5, 0.01, 2, 1)
    first, second = (
        quiet_sample(y, family, membership=pma.Logit(own), k=2, **SHORT).posterior[
            "y_membership_coef"
        ]
        for own in (x, 2000 + 8 * x)
    )
    np.testing.assert_allclose(
        first[:, :3].diff("y_component"), 8 * second[:, :3].diff("y_component"), 1e-3
    )
    assert 3 < first.diff("y_component").mean() < 20


_TABLE = _visits(8)[0]
_PLAIN = _TABLE[["y", "time", "id"]]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (
            _PLAIN.assign(id=_PLAIN["id"].mask(_PLAIN.index == 3)),
            {},
            r"subjects has missing .*index \[3\]",
        ),
        (_PLAIN, {"membership": pma.Logit("time")}, "'time' varies within 8 subjects"),
        (_PLAIN.assign(x=np.nan), {"membership": pma.Logit("x")}, "missing values in column 'x'"),
        (_PLAIN.assign(x=2.0), {"membership": pma.Logit("x")}, "'x' is constant"),
        (_PLAIN.assign(x=2.0), {"membership": pma.Logit("x", sd=[1, 2])}, "sd has shape"),
        (_PLAIN, {"membership": "time"}, "membership must be pma.Logit"),
        (_PLAIN, {"frequencies": 2}, "cannot go with subjects="),
        (_PLAIN, {"family": pma.Regression(random="age")}, "random names 'age'"),
        (
            _PLAIN,
            {"family": pma.Regression(random="time", random_cov=[1, 2])},
            "random_cov has shape",
        ),
        (
            _PLAIN[["y", "time"]],
            {"family": pma.Regression(random="time"), "subjects": None},
            "needs subjects=",
        ),
        (
            _PLAIN.assign(x=2.0),
            {"membership": pma.Logit("x", sd=1), "moves": "paper"},
            "without membership=",
        ),
    ],
)
def test_bad_input_names_its_cause(table, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        quiet_sample(table, **GROWTH | options)


def test_rjmcmc_refuses_a_logit():
    with pytest.raises(ValueError, match="Dirichlet weights only"):
        quiet_rjmcmc([1.0, 2.0, 4.0], membership=pma.Logit([1, 2, 3]))


def test_rows_that_cannot_go_on_are_named(visits):
    table, _, idata = visits
    with pytest.warns(UserWarning, match="count a second time"):
        pma.membership(idata, table)
    with pytest.raises(ValueError, match="'dose' varies within 1 subjects"):
        pma.membership(idata, table[:1].assign(dose=0.0))


def test_relate_takes_variables_by_row_or_by_id(visits):
    table, _, idata = visits
    by_id = table.groupby("id")[["dose", "site"]].first()[::-1]
    related = pma.relate(idata, by_id)
    assert related.equals(pma.relate(idata, table[["dose", "site"]].sort_index()))
    assert related.loc[(0, "dose"), "upper"] < 50 < related.loc[(1, "dose"), "lower"]
    assert related.loc[0, "mean"].filter(like="site").sum() == pytest.approx(1)
    for bad, message in (table["time"], "'time' varies within"), (by_id[1:], "do not match"):
        with pytest.raises(ValueError, match=message):
            pma.relate(idata, bad)


@pytest.mark.long
def test_relate_covers_where_the_likeliest_label_does_not():
    ours, naive, brief = [], [], {"draws": 200, "tune": 20, "chains": 1, "sweeps": 5}
    for seed in range(200):
        answers, outside, truth = related_table(seed)
        idata = quiet_sample(answers, pma.Bernoulli(), k=2, initial_k=2, **brief)
        related, own = pma.relate(idata, outside[["normal"]], prob=0.9), truth[:, "normal"].values
        members = outside["normal"].groupby(pma.partition(idata, loss="map").values)
        ours.append((related["lower"].values < own) & (own < related["upper"].values))
        naive.append(abs(members.mean() - own) < 1.645 * members.sem())
    least, most = stats.binom.ppf([1e-3, 1 - 1e-3], len(ours), 0.9)
    assert np.sum(naive, axis=0).max() < least <= np.sum(ours, axis=0).min()
    assert np.sum(ours, axis=0).max() <= most


@pytest.mark.long
def test_the_intervals_cover_polcas_coefficients():
    cheating = load("cheating").dropna()
    fit = quiet_sample(cheating, pma.Bernoulli(), membership=pma.Logit("GPA"), k=2, **SHORT)
    ratios = pma.summary(fit).xs("odds_ratio[GPA]", level=1)
    assert ratios["lower"].min() < np.exp(-0.84) < ratios["upper"].min()
    voters = load("election_voters").drop(columns=["VOTE3", "AGE", "EDUC", "GENDER"]).dropna()
    fit = quiet_sample(voters, pma.Categorical(1.0), membership=pma.Logit("PARTY"), k=3, **SHORT)
    reference = int(pma.summary(fit).xs("odds_ratio[PARTY]", level=1)["mean"].idxmax())
    ratios = (
        pma.summary(fit, reference=reference).xs("odds_ratio[PARTY]", level=1).sort_values("mean")
    )
    assert (ratios["lower"][:2] < np.exp([-1.37, -0.79])).all()
    assert (ratios["upper"][:2] > np.exp([-1.37, -0.79])).all()


@pytest.fixture(scope="module")
def lopsided():
    generator, is_large = np.random.default_rng(0), np.arange(300) >= 20
    idata = quiet_sample(generator.normal(20 * is_large), **SHORT)
    return idata, is_large, generator.normal(10 + 990 * is_large)


def test_a_small_groups_mean_owes_nothing_to_the_large_one(lopsided):
    idata, is_large, values = lopsided
    small = pma.relate(idata, values, k=2).iloc[0]
    own = values[~is_large]
    assert small["mean"] == pytest.approx(own.mean())
    ends = stats.t.interval(0.95, own.size - 1, own.mean(), stats.sem(own))
    np.testing.assert_allclose(small[["lower", "upper"]], ends, atol=0.15)


@pytest.mark.parametrize("kind", [float, "category"])
def test_a_variable_that_a_group_lacks_has_no_figures_there(lopsided, kind):
    idata, is_large, values = lopsided
    variable = pd.Series(values.round(), name="dose").where(is_large).astype(kind)
    with pytest.warns(UserWarning, match=r"Groups \[0\].*'dose'.*NaN"):
        related = pma.relate(idata, variable, k=2)
    assert related.loc[0].isna().all(axis=None)
    assert related.loc[1].notna().all(axis=None)


def test_a_group_that_lacks_a_variable_borrows_none_from_one_that_overlaps_it():
    generator, is_large = np.random.default_rng(0), np.arange(1000) >= 300
    idata = quiet_sample(generator.normal(3 * is_large), k=2, **SHORT)
    with pytest.warns(UserWarning, match=r"Groups \[0\]"):
        related = pma.relate(idata, np.where(is_large, generator.normal(50, 1, 1000), np.nan))
    assert related["mean"].isna().tolist() == [True, False]


def test_only_the_data_may_be_intervals(lopsided):
    idata, _, values = lopsided
    censored = pma.Intervals(values.clip(max=999), np.where(values > 999, np.inf, values))
    for call in (
        lambda: pma.relate(idata, censored),
        lambda: pma.sample(values, covariates=censored),
        lambda: pma.sample(values, membership=pma.Logit(censored)),
        lambda: pma.sample(np.ones(300), exposure=censored),
    ):
        with pytest.raises(ValueError, match="Only the data may be intervals"):
            call()


def test_an_id_and_a_time_alone_forecast_every_outcome():
    table = _visits()[0][["y", "time", "id"]].assign(z=lambda own: 5 - 2 * own["y"].fillna(0))
    family = pma.Columns({"y": pma.Regression(random="intercept"), "z": pma.Regression()})
    idata, new = quiet_sample(table, family, **GROWTH | BRIEF), {"id": ["s07"], "time": [5.0]}
    filled = pma.impute(idata, new)
    assert filled.equals(pma.impute(idata, new | {"y": [np.nan], "z": [np.nan]}))
    assert list(filled) == ["y", "z"]
    with pytest.warns(UserWarning, match="no fitted column"):
        pma.membership(idata, new)


@pytest.mark.parametrize("argument", ["membership", "covariates"])
def test_a_covariate_with_thousands_of_labels_is_refused_at_once(argument):
    labels = pd.Categorical(np.arange(30_000))
    with pytest.raises(ValueError, match="has 30,000 labels"):
        pma.sample(
            np.arange(3e4), **{argument: pma.Logit(labels) if argument == "membership" else labels}
        )


def test_a_mean_stays_within_the_values_that_occur(lopsided):
    counts = np.where(lopsided[1], np.arange(300) % 5, 0.0)
    counts[0] = 3
    assert pma.relate(lopsided[0], counts, k=2, prob=0.999)["lower"].min() >= 0


def test_a_printed_prior_keeps_the_digits_that_calendar_time_needs():
    table = _visits()[0][["y", "time", "id"]].eval("time = 1.7e9 + 86400 * time")
    options = GROWTH | BRIEF | {"k": 2}
    prior = pma.fitted_prior(
        quiet_sample(table, pma.Regression(random=["intercept", "time"]), **options)
    )
    first, second = (
        pma.summary(quiet_sample(table, own, **options)).xs("sd", level=1)["mean"]
        for own in (prior, eval(repr(prior), dict(vars(pma))))
    )
    np.testing.assert_allclose(first, second, rtol=0.03)
