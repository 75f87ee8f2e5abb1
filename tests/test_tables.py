"""Real tables as users bring them: how they are read, refused, and answered."""

import logging
import warnings
from io import StringIO

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytest
from sklearn.metrics import adjusted_rand_score

import pymc_alloc as pma
from examples.custom_family import Exponential
from pymc_alloc.compiled.pipeline import Entry
from pymc_alloc.inputs.request import read_request
from pymc_alloc.priors.settle import settle
from pymc_alloc.results.reading import Fit
from tests.support.cases import NORMAL, TABLES
from tests.support.data import load
from tests.support.harness import excess
from tests.support.runs import BRIEF, chosen, quiet_sample, sample_model

PENGUINS = load("penguins")
SHORT = {"draws": 400, "tune": 300, "chains": 2}


def read(data, family=None, **options):
    return read_request(data, family, None, 50, 1.0, **options)


def kinds(request):
    names = request.data.names
    return {s.prefix: [names[p] for p in s.positions] for s in request.families[0].sections}


@pytest.mark.parametrize(
    "data",
    [
        [1.0, np.nan, 3.0],
        [1, None, 3],
        pd.Series([1, pd.NA, 3], dtype="Int64"),
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
        pl.Series([1, None, 3]),
        pma.Intervals([1, -np.inf, 3], [1, np.inf, 3]),
    ],
)
@pytest.mark.parametrize("family", [None, pma.Poisson(), pma.Categorical()])
def test_every_spelling_of_a_missing_cell(data, family):
    np.testing.assert_array_equal(read(data, family).data.values[:, 0], [1, np.nan, 3])


@pytest.mark.parametrize(
    "container", [pd.DataFrame, pl.DataFrame, lambda d: pd.DataFrame(d).convert_dtypes()]
)
def test_columns_go_by_dtype(container):
    columns = {
        "a": [1.0, 2, None],
        "pet": [None, "cat", "dog"],
        "b": [3, 1, 2],
        "on": [True, None, False],
    }
    request = read(container(columns))
    assert kinds(request) == {
        "mvnormal_": ["a", "b"],
        "categorical_": ["pet"],
        "bernoulli_": ["on"],
    }
    expected = [[1, np.nan, 3, 1], [2, 0, 1, np.nan], [np.nan, 1, 2, 0]]
    np.testing.assert_array_equal(request.data.values, expected)
    assert kinds(read(container(columns), pma.Columns(select=True)))["normal_"] == ["a", "b"]


def test_numbers_and_booleans_alone_keep_their_family():
    assert type(read({"a": [1.0, 2, 4], "on": [True, True, False]}).families[0]) is pma.MvNormal


def test_the_reading_is_logged(caplog):
    with caplog.at_level(logging.INFO, "pymc"):
        settle(read(PENGUINS[["island", "sex"]]))
    assert "Categorical for ['island', 'sex']" in caplog.text
    assert "11 of 688 cells are missing, in 11 of 344 rows" in caplog.text


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (lambda i: f"{i % 15},5", "numbers left as text"),
        (lambda i: f"{i % 14} %", "numbers left as text"),
        (lambda i: f"${i % 13},000", "numbers left as text"),
        (lambda i: f"{i % 15} kg", "Strip any units"),
        (lambda i: str(i % 13) if i != 7 else "n/a", r"first at \[7\].*n/a.*na_values"),
        (lambda i: i if i != 7 else "?", r"first at \[7\].*na_values"),
        (lambda i: f"N{i}A1", "identifiers or free text"),
        (lambda i: f"the nest was seen on day {i}" if i < 4 else None, "identifiers or free text"),
        (lambda i: f"2008-11-0{1 + i % 3}", "dates or times"),
        (lambda i: f"{1 + i % 3}/11/2008 10:30", "dates or times"),
        (lambda i: f"{1 + i % 3} Nov 2008", "dates or times"),
        (lambda i: pd.Timestamp(2008, 11, 1 + i % 3), "dates to days"),
        (lambda i: None, "has no values"),
    ],
)
def test_text_that_is_no_label_is_refused_by_name(cell, message):
    with pytest.raises(ValueError, match=f"Column 'odd'.*{message}"):
        read(PENGUINS[:60].assign(odd=list(map(cell, range(60)))))


@pytest.mark.parametrize(
    "labels", [["1st", "2nd", "3rd"], ["L0", "L1", "L7"], ["1 Good", "2 Fair", "May"]]
)
def test_labels_with_digits_are_labels(labels):
    assert kinds(read({"odd": labels * 9})) == {"categorical_": ["odd"]}


def test_declared_or_listed_categories_are_taken_at_their_word():
    table = pd.DataFrame({"code": ["1", "2", "3+"], "x": [1.0, 2.0, 4.0]})
    assert kinds(read(table.astype({"code": "category"})))["categorical_"] == ["code"]
    assert kinds(read(table, pma.Columns({"code": pma.Categorical()})))["categorical_"] == ["code"]


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("Male", "case or spaces"),
        ("male ", "case or spaces"),
        ("male.", "look alike"),
        ("ｍale", "look alike"),
        (".", "If they mean missing"),
    ],
)
def test_doubtful_labels_get_a_warning(label, message):
    with pytest.warns(UserWarning, match=f"'sex'.*{message}"):
        settle(read({"sex": ["male", "female", "male", label]}))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pma.Columns([pma.Normal()]), "takes a dict"),
        (lambda: pma.Columns({"a": pma.RichardsonGreen()}), "cannot use RichardsonGreen"),
        (lambda: read(PENGUINS, pma.Columns({"beak": pma.Normal()})), "no column 'beak'"),
        (
            lambda: read(PENGUINS, pma.Columns({"sex": pma.Bernoulli(), 5: pma.Bernoulli()})),
            "more than once",
        ),
        (
            lambda: read(PENGUINS, pma.Columns({"bill_depth_mm": pma.Poisson()})),
            "'bill_depth_mm'.*counts",
        ),
        (lambda: read(PENGUINS, [pma.Columns(select=True)] * 2), "select=True needs one"),
        (
            lambda: settle(read({"a": [2, 2], "b": ["x", "y"]}, pma.Columns({"a": pma.Normal()}))),
            r"\['a'\].*are equal",
        ),
        (lambda: read([1, 2], frequencies=[1, 0.5]), "fractional.*Survey"),
        (lambda: read([1, 2], frequencies=[1, -1]), "negative"),
        (lambda: read([1, 2], frequencies=[1, np.nan]), "frequencies has missing"),
        (lambda: read([1, 2], frequencies=[1]), "has 1 rows, but the data have 2"),
        (lambda: read([1, 2], frequencies=[0, 0]), "must total"),
        (lambda: read([1, 2], frequencies="n"), "names no column"),
        (lambda: read(PENGUINS, frequencies=pd.Series(1, PENGUINS.index[::-1])), "another index"),
        (lambda: read([[1, 2], [np.nan, 3]], frequencies=[0, 2]), "Column 0 has no values"),
        (lambda: read([1, 2], pma.Uniform(), frequencies=[1, 2]), "tied values"),
        (lambda: read({"a;b": ["1;x", "2;y"]}), "sep=';'"),
        (lambda: pma.Intervals([1, 2], [3]), "one shape"),
        (lambda: read(pma.Intervals([1, 5], [3, 4])), "empty intervals"),
        (lambda: read(pma.Intervals([1, 5], [3, np.nan])), "one missing end.*np.inf"),
        (lambda: read(pma.Intervals([1, 5], [3, 6]), pma.Uniform()), "Uniform does not take"),
        (lambda: read(pma.Intervals([1, 5], [3, 6]), pma.Poisson()), "Only the normal families"),
        (lambda: pma.sample(PENGUINS, moves={"split_merge": 1}), "Add 'redraw_cells'"),
    ],
)
def test_bad_input_names_the_cause(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


def test_a_row_of_totals_gets_a_warning():
    with pytest.warns(UserWarning, match="last row looks like the total"):
        chosen([*range(20), 190], pma.Poisson())


def test_a_file_split_at_its_decimal_commas_gets_a_warning():
    text = pma.datasets.iris().to_csv(sep=";", decimal=",", index=False)
    with pytest.warns(UserWarning, match="sep=';'.*decimal=','"):
        chosen(pd.read_csv(StringIO(text)), pma.Poisson())


def test_pandas_intervals_are_intervals():
    edges, expected = [0.0, 1.0, 2.0, np.inf], [[[0], [1], [2]], [[1], [2], [np.inf]]]
    index = pd.IntervalIndex.from_breaks(edges)
    for data in (index, index.array, pd.Series(index), pd.cut([0.5, 1.5, 9], edges), list(index)):
        np.testing.assert_array_equal(read(data).data.ends, expected)
    assert read(pma.Intervals([1, 2], [1, 2])).data.bounds is None


def test_the_warning_about_ties_points_to_intervals_which_cure_it():
    values = np.maximum(np.random.default_rng(0).normal(size=300), -0.5).round(2)
    with pytest.warns(UserWarning, match=r"pma\.Intervals"):
        chosen(values, pma.Normal(0, 0.1, 2, 1e-4))
    with warnings.catch_warnings(action="error", category=UserWarning):
        idata = quiet_sample(
            pma.Intervals(np.where(values > -0.5, values, -np.inf), values), **SHORT
        )
    assert pma.posterior_k(idata)["prob"].idxmax() == 1
    assert abs(pma.summary(idata).loc[(0, "sd"), "mean"] - 1) < 0.15


def test_frequencies_give_the_default_prior_of_the_repeated_rows():
    table = load("faithful")[:60].mask(np.eye(60, 2, dtype=bool))
    counts = np.arange(60) % 4
    np.testing.assert_equal(
        chosen(table.loc[table.index.repeat(counts)]),
        {name: value[0] for name, value in settle(read(table, frequencies=counts)).hyper.items()},
    )


def test_results_go_by_the_rows_as_given():
    table = pd.DataFrame({"x": [0, 1, 9, 10, 11], "n": [30, 20, 0, 25, 5]}, list("abcde"))
    idata = quiet_sample(table, pma.Poisson(), frequencies="n", k=2, **SHORT)
    assert pma.partition(idata).to_pandas().to_dict() == dict(
        zip("abcde", [0, 0, 1, 1, 1], strict=True)
    )
    assert (idata.posterior["y_allocation"][..., 2] == 1).mean() > 0.99
    by_row = pma.log_likelihood(idata).log_likelihood["y"].copy()
    by_case = pma.log_likelihood(idata, by_case=True).log_likelihood["y"]
    assert (by_row.shape[-1], by_case.shape[-1]) == (5, 80)
    np.testing.assert_allclose(by_row.values.sum(axis=-1), by_case.values.sum(axis=-1))
    assert pma.criteria(idata)["mean_deviance"] == pytest.approx(-2 * by_row.values.sum(-1).mean())
    with pytest.warns(UserWarning, match="pass frequencies='n'"):
        settle(read(table, pma.Columns(dict.fromkeys("xn", pma.Poisson())), frequencies=table["n"]))


@pytest.mark.long
def test_a_row_that_never_occurred_changes_nothing_even_if_it_is_impossible():
    fits = [
        quiet_sample(["a", "b", "c"][:rows], frequencies=[3, 2, 0][:rows], **BRIEF)
        for rows in (2, 3)
    ]
    assert fits[0].posterior["y_k"].equals(fits[1].posterior["y_k"])
    assert np.isfinite(pma.membership(fits[1])).all()
    assert np.isfinite(pma.log_likelihood(fits[1]).log_likelihood["y"]).all()


def test_frequencies_in_pm_data_can_be_changed():
    with pm.Model():
        counts = pm.Data("n", [1, 1, 1])
        pma.Mixture("y", NORMAL.family, observed=pm.Data("x", [0.0, 1, 5]), frequencies=counts, k=1)
        pm.set_data({"x": [0.0, 4.0], "n": [1, 99]})
        idata = sample_model()
    assert Fit(idata).data.frequencies.tolist() == [1, 99]
    assert idata.posterior["y_mean"].mean() == pytest.approx(3.95, abs=0.05)


@pytest.mark.long
def test_a_family_of_your_own_takes_whole_missing_rows():
    idata = quiet_sample([0.5, np.nan, 2.0], Exponential(shape=2, rate=1), **BRIEF)
    np.testing.assert_allclose(pma.log_likelihood(idata).log_likelihood["y"][..., 1], 0, atol=1e-9)
    assert (pma.impute(idata)["y"] > 0).all()


def test_new_rows_use_the_cells_that_are_there(iris_fit):
    rows = load("iris")[::40]
    holed, fewer = rows.assign(sepal_width=np.nan), rows.drop(columns="sepal_width")
    np.testing.assert_allclose(
        *(pma.membership(iris_fit, new) for new in (holed, fewer)), atol=1e-9
    )
    bands = (pma.predictive_density(iris_fit, new)["upper"] for new in (holed, fewer))
    np.testing.assert_allclose(*bands)
    filled = pma.impute(iris_fit, holed)
    assert (filled["petal_width"] == rows["petal_width"].to_numpy()).all()
    assert (
        np.abs(filled["sepal_width"].mean(("chain", "draw")) - rows["sepal_width"].values).max()
        < 0.6
    )


def test_a_total_beside_text_is_set_aside():
    table = load("iris").reset_index().assign(total=lambda t: t["sepal_length"] + t["petal_width"])
    table.iloc[5, 1] = np.nan
    with pytest.warns(UserWarning, match="'total' is a combination"):
        idata = quiet_sample(table, **SHORT)
    assert pma.posterior_k(idata)["prob"].idxmax() == 3
    assert pma.impute(idata)["sepal_length"][..., 5].mean() == pytest.approx(5.4, abs=0.01)


def test_a_new_combination_of_columns_compiles_nothing(monkeypatch):
    case = TABLES["columns"]
    quiet_sample(case.data, case.family, **BRIEF)
    compile_entry, new = Entry.compile, []

    def counting(self, signature):
        before, result = len(self.overloads), compile_entry(self, signature)
        new.extend([self.py_func.__name__] * (len(self.overloads) - before))
        return result

    monkeypatch.setattr(Entry, "compile", counting)
    blocks = {
        (0, 1): pma.Poisson(),
        (2, 3, 4, 5): pma.Bernoulli(),
        (6, 7): pma.MvNormal(0, 1, 4, 1),
    }
    quiet_sample(case.data[:, [1, 5, 2, 3, 4, 6, 7, 8]], pma.Columns(blocks), **BRIEF)
    assert new == []


def agreement(idata, classes):
    return adjusted_rand_score(classes, pma.partition(idata))


@pytest.mark.long
def test_penguins_fall_into_species_and_sexes():
    idata = quiet_sample(pd.read_csv(StringIO(PENGUINS.to_csv()), index_col="species"), **SHORT)
    table = pd.crosstab(pma.partition(idata).values, PENGUINS.index)
    assert (table.max(axis=1) / table.sum(axis=1)).min() >= 0.95
    assert pma.posterior_k(idata)["prob"].idxmax() == pma.clusters(idata)["prob"].idxmax() == 6
    assert set(np.unique(pma.impute(idata)["sex"])) == {"female", "male"}
    assert pma.plot_hyperparameters(idata).flat[0].get_ylabel() == "mvnormal_tau"


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "k", "least", "least_joined"),
    # One of heart's components holds as many sick as well, and a join must take it whole.
    [("heart", None, 0.28, 0.18), ("prostate", None, 0.36, 0.36), ("housevotes84", 2, 0.5, 0.5)],
)
def test_published_mixed_tables(name, k, least, least_joined):
    table = load(name).set_index("class")
    # From fewer draws, heart's partition moves its index by 0.03.
    idata = quiet_sample(table, k=k, **SHORT | {"draws": 2000})
    # A class may hold several components, so these are the answers that join them.
    assert adjusted_rand_score(table.index, pma.partition(idata, loss="vi")) >= least
    assert adjusted_rand_score(table.index, pma.clusters(idata, count=2)["label"]) >= least_joined


@pytest.mark.long
def test_selection_on_alzheimer_matches_white_wyse_and_murphy():
    posterior = quiet_sample(
        load("alzheimer"), pma.Columns(select=True), draws=2000, chains=2
    ).posterior
    k, relevant = (
        posterior["y_k"].values.reshape(-1, 1),
        posterior["y_relevant"].values.reshape(-1, 6),
    )
    theirs = np.array([0.726, 0.231, 0.038, 0.11, 0.92, 0.99, 1.0, 0.95, 1.0])
    assert excess(np.hstack([k == [2, 3, 4], relevant]), theirs, reference_error=0.005) < 1


@pytest.mark.long
def test_whiskey_has_the_class_that_no_split_finds():
    """Without it the largest class holds 66%; annealing gives that mode a tenth of the mass."""
    idata = quiet_sample(load("whiskey"), frequencies="Freq", draws=50, tune=50, chains=4)
    assert (idata.posterior["y_weights"].max("y_component") < 0.6).mean() > 0.5


@pytest.mark.long
@pytest.mark.parametrize("columns", [22, 100])
def test_two_useful_columns_among_noise_are_found_and_named(columns, caplog):
    generator = np.random.default_rng(0)
    classes, table = generator.integers(3, size=300), generator.normal(size=(300, columns))
    table[:, [3, 11]] += np.array([[0, 0], [5, 0], [2.5, 4.5]])[classes]
    with caplog.at_level(logging.INFO, "pymc"):
        idata = quiet_sample(pd.DataFrame(table).add_prefix("x"), pma.Columns(select=True), **SHORT)
    shares = idata.posterior["y_relevant"].mean(("chain", "draw")).to_series()
    assert shares.index[shares > 0.5].tolist() == ["x3", "x11"]
    assert "apart: x3 1.00; x11 1.00" in caplog.text
    assert agreement(idata, classes) > 0.9


@pytest.mark.long
def test_pearsons_crabs_cover_the_estimates_of_mixdist():
    bins = load("pearson_crabs")
    idata = quiet_sample(
        pma.Intervals(bins["lower"], bins["upper"]), frequencies=bins["freq"], k=2, **SHORT
    )
    table, theirs = pma.summary(idata), [0.45, 0.6326, 0.0186, 0.55, 0.6547, 0.0125]
    assert ((table["lower"] < theirs) & (table["upper"] > theirs)).all()


@pytest.mark.long
def test_iris_with_a_fifth_of_its_cells_removed():
    iris = load("iris")
    removed = np.random.default_rng(0).random(iris.shape) < 0.2
    idata = quiet_sample(iris.mask(removed), **SHORT)
    assert pma.posterior_k(idata)["prob"].idxmax() == 3
    draws = np.stack([column.values for column in pma.impute(idata).values()], axis=-1)
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    covered = ((lower < iris) & (iris < upper)).to_numpy()[removed]
    assert abs(covered.mean() - 0.9) < 3 * np.sqrt(0.09 / covered.size)


@pytest.mark.long
def test_a_million_cases_in_a_few_patterns():
    generator = np.random.default_rng(0)
    chances = np.array([[0.2] * 8, [0.8] * 4 + [0.3] * 4, [0.7] * 8])
    patterns = (np.arange(256)[:, None] >> np.arange(8)) & 1
    shares = [0.5, 0.3, 0.2] @ np.where(patterns, chances[:, None], 1 - chances[:, None]).prod(
        axis=2
    )
    counts = generator.multinomial(10**6, shares)
    idata = quiet_sample(patterns, pma.Bernoulli(), frequencies=counts, draws=60, tune=40, chains=2)
    weights = pma.summary(idata, k=3).xs("weight", level=1)["mean"]
    np.testing.assert_allclose(weights, [0.5, 0.3, 0.2], atol=0.01)
    assert pma.partition(idata).shape == (256,)
