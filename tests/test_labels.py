"""Rows, columns and labels come back as they went in."""

import datetime as dt
import json
from decimal import Decimal
from uuid import UUID

import arviz as az
import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytest
import xarray as xr

import pymc_alloc as pma
from pymc_alloc.results.labels import decode_index, encode_index
from tests.support.data import load
from tests.support.runs import BRIEF, quiet_sample, sample_model

FRAME = pd.DataFrame({"a": [0.1, -0.2, 0.3, 9.1, 9.3, 8.8], "b": [9.2, 8.9, 9.0, 0.2, -0.1, 0.0]})
GROUPS = [0, 0, 0, 1, 1, 1]
PRIOR = pma.MvNormal([4.5, 4.5], 0.001, 20, [2, 2])
DAYS = pd.date_range("2021-10-31", periods=6, freq="30min", tz="Europe/London")
INDEXES = {
    "levels": pd.MultiIndex.from_product([["n", "s"], range(3)], names=["site", "visit"]),
    "unnamed levels": pd.MultiIndex.from_arrays([DAYS, [1.5, np.nan, 2, 3, 4, 5]]),
    "repeated levels": pd.MultiIndex.from_arrays([[1] * 6, GROUPS], names=["component", 0]),
    "zone": DAYS.rename("when"),
    "offset": DAYS.tz_convert(dt.timezone(dt.timedelta(hours=5.5))),
    "naive": pd.DatetimeIndex([*DAYS.tz_convert(None)[:5], pd.NaT]).as_unit("ns"),
    "seconds": DAYS.tz_convert(None).as_unit("s"),
    "durations": pd.to_timedelta(range(6), "D"),
    "periods": pd.period_range("2020Q1", periods=6, freq="Q"),
    "intervals": pd.interval_range(0, 3.0, 6, closed="left"),
    "categories": pd.CategoricalIndex([3, 1, 3, 2, 2, 1], [3, 2, 1], ordered=True),
    "booleans": pd.Index([True, False] * 3),
    "nullable": pd.Index([5, 4, None, 2, 1, 0], "Int64"),
    "dates": pd.Index([dt.date(2020, 1, day) for day in range(1, 7)]),
    "mixed": pd.Index([1, "1", (2, "b"), Decimal("1.5"), UUID(int=1), DAYS[0]], name=("a", 1)),
    "text with a gap": pd.Index(["a", "b", np.nan, "d", "e", "f"]),
    "repeated text": pd.Index(list("aabbcc"), name="who"),
    "reversed": pd.RangeIndex(5, -1, -1),
}


def fit_of(data, family=PRIOR, **options):
    return quiet_sample(data, family, **BRIEF | {"k": 2} | options)


def reopened(idata, folder):
    idata.to_netcdf(folder / "fit.nc")
    return az.from_netcdf(folder / "fit.nc")


@pytest.mark.parametrize("name", INDEXES)
def test_any_index_survives_json(name):
    again = decode_index(json.loads(json.dumps(encode_index(INDEXES[name]))))
    pd.testing.assert_index_equal(again, INDEXES[name], exact="equiv")


@pytest.mark.parametrize("name", INDEXES)
def test_results_align_with_the_data(name, tmp_path):
    frame = FRAME.set_axis(INDEXES[name])
    idata = reopened(fit_of(frame), tmp_path)
    assert frame.assign(g=pma.partition(idata).to_pandas())["g"].tolist() == GROUPS
    together = pma.coclustering(idata).to_pandas()
    shares = [pma.membership(idata, new).to_pandas() for new in (None, frame)]
    for index in (together.columns, together.index, shares[0].index, shares[1].index):
        # Older xarray holds every time in nanoseconds.
        assert index.equals(frame.index) or list(index) == list(frame.index)


@pytest.mark.long
@pytest.mark.parametrize("name", ["levels", "zone"])
def test_a_model_keeps_the_index_too(name, tmp_path):
    frame = FRAME.set_axis(INDEXES[name])
    with pm.Model():
        pma.Mixture("y", PRIOR, observed=frame, k=2)
        labels = pma.partition(reopened(sample_model(), tmp_path)).to_pandas()
    pd.testing.assert_index_equal(labels.index, frame.index)


def test_labels_that_cannot_be_saved_are_reported():
    with pytest.warns(UserWarning, match="type frozenset cannot be saved"):
        fit_of(FRAME.set_axis([frozenset([row]) for row in range(6)]))


@pytest.mark.parametrize("names", [["a", "b"], [0, 1], [1, 0]])
@pytest.mark.parametrize("index", [FRAME.index, INDEXES["levels"], INDEXES["zone"]])
def test_one_row_is_read_as_a_row(names, index):
    frame = FRAME.set_axis(names, axis=1).set_axis(index)
    idata = fit_of(frame)
    expected = pma.membership(idata, frame.iloc[[0]])
    xr.testing.assert_equal(pma.membership(idata, frame.iloc[0]), expected)
    backwards = frame.iloc[0, ::-1]
    row = backwards.to_dict()
    for form in (backwards, row, [row], {k: [v] for k, v in row.items()}, frame.values[0]):
        np.testing.assert_array_equal(pma.membership(idata, form), expected)
    column = names[1]
    np.testing.assert_array_equal(
        pma.membership(idata, frame[column]), pma.membership(idata, frame[[column]])
    )


def test_one_row_of_a_table_with_one_column():
    idata = fit_of(FRAME[["a"]], pma.Normal(4.5, 0.01, 2, 1))
    xr.testing.assert_equal(
        pma.membership(idata, FRAME[["a"]].iloc[4]), pma.membership(idata, FRAME[["a"]].iloc[[4]])
    )


@pytest.mark.long
@pytest.mark.parametrize("dims", [("obs", "feature"), (None, "feature")])
def test_columns_named_by_a_model_are_matched_by_name(dims):
    with pm.Model(coords={"obs": range(6), "feature": ["a", "b"]}):
        pma.Mixture("y", PRIOR, observed=pm.Data("x", FRAME.values), dims=dims, k=2)
        idata = sample_model()
        with pytest.raises(ValueError, match="Put them in one order"):
            pma.Mixture("z", PRIOR, observed=FRAME[["b", "a"]], dims=dims)
    assert pma.membership(idata, FRAME[["b", "a"]]).values.argmax(axis=1).tolist() == GROUPS


def test_names_prevail_over_the_order_of_the_columns_argument():
    idata = fit_of(FRAME)
    expected = pma.predictive_density(idata, FRAME)["density"].values
    swapped = pma.predictive_density(idata, FRAME[["b", "a"]], columns=["a", "b"])
    np.testing.assert_allclose(swapped["density"], expected)
    with pytest.raises(ValueError, match="Leave columns= out"):
        pma.predictive_density(idata, FRAME[["a"]], columns="b")


@pytest.mark.parametrize(
    "names",
    [
        pd.MultiIndex.from_tuples([("x", 1), ("x", 2)]),
        pd.date_range("2020", periods=2),
        DAYS[:2],
        pd.Index([dt.date(2020, 1, 1), "b"]),
        pd.Index([2.5, 1]),
    ],
)
def test_columns_may_have_any_names(names, tmp_path):
    frame = FRAME.set_axis(names, axis=1)
    idata = reopened(fit_of(frame), tmp_path)
    for new in (frame, frame.iloc[:, ::-1]):
        assert pma.membership(idata, new).values.argmax(axis=1).tolist() == GROUPS
    assert pma.plot_density(idata, columns=names[1]).get_xlabel() == str(list(names)[1])


def test_the_summary_names_the_answer_that_p_is_the_chance_of():
    frame = pd.DataFrame({"q": ["agree"] * 90 + ["disagree"] * 10, "r": [1, 0] * 50})
    idata = fit_of(frame, pma.Bernoulli(), k=1)
    table = pma.summary(idata).loc[0]
    assert list(table.index) == ["weight", "p[q, disagree]", "p[r]"]
    assert table.loc["p[q, disagree]", "mean"] == pytest.approx(11 / 102, abs=0.02)
    assert pma.plot_components(idata)[0].get_xlabel() == "p of q = disagree"


def _ordered(values, order):
    return pd.Categorical(values, order, ordered=True)


SURVEY = pd.DataFrame(
    {
        "size": _ordered(["low"] * 5 + ["mid"] * 2 + ["high"], ["low", "mid", "high"]),
        "mood": _ordered(["low", "high"] * 4, ["high", "low"]),
        "age": pd.qcut([1, 5, 9, 20, 30, 100, 200, 300], 3, precision=0),
        "item": [1, 2, 10, 2, 1, 10, 2, 2],
    }
)
LEVELS = {
    "size": ["low", "mid", "high"],
    "mood": ["high", "low"],
    "age": list(map(str, SURVEY["age"].cat.categories)),
    "item": ["1", "2", "10"],
}


def test_each_column_has_its_own_levels_in_their_declared_order(tmp_path):
    idata = reopened(fit_of(SURVEY, pma.Categorical(), k=1), tmp_path)
    rows = [f"p[{column}, {level}]" for column, levels in LEVELS.items() for level in levels]
    assert list(pma.summary(idata).loc[0].index) == ["weight", *rows]
    for axis, levels in zip(pma.plot_density(idata), LEVELS.values(), strict=True):
        assert [tick.get_text() for tick in axis.get_xticklabels()] == levels
    density = pma.predictive_density(idata, LEVELS["size"], columns="size")["density"]
    assert density.sum() == pytest.approx(1)
    # The default prior is centred on the shares with half a row added to each level.
    np.testing.assert_allclose(density, np.array([5.5, 2.5, 1.5]) / 9.5, atol=0.04)
    whole = pma.predictive_density(idata, SURVEY)["density"]
    assert pma.predictive_density(idata, SURVEY.iloc[3])["density"].item() == whole[3]


@pytest.mark.parametrize(
    ("column", "axis", "levels"),
    [
        (SURVEY["size"], LEVELS["size"], LEVELS["size"]),
        (pl.Series("size", ["low", "high"], pl.Enum(["low", "high"])), *[["low", "high"]] * 2),
        (pd.Series([1, 3, 5, 2, 4], name="size"), list(range(6)), [1, 2, 3, 4, 5]),
        (pd.Series(_ordered([1, 2, 3], [3, 2, 1]), name="size"), list(range(4)), [3, 2, 1]),
        (pd.Series([0.5, 1.0], dtype="category", name="size"), *[["0.5", "1"]] * 2),
    ],
)
def test_the_axis_of_categories(column, axis, levels):
    idata = fit_of(column, pma.Categorical(), k=1)
    assert idata.posterior["y_category"].values.tolist() == axis
    assert list(pma.summary(idata).loc[0].index[1:]) == [f"p[size, {level}]" for level in levels]
    assert pma.predictive_density(idata, np.array(column)[-1:])["density"].item() > 0


@pytest.mark.parametrize(("name", "label"), [("mood", "mid"), ("mood", "odd"), ("item", 7)])
def test_an_unseen_label_is_named_and_taken_as_missing(name, label):
    idata, row = fit_of(SURVEY, pma.Categorical()), SURVEY.iloc[0].to_dict()
    with pytest.warns(UserWarning, match=rf"'{name}' has values that the fit rules out.*{label}"):
        shares = pma.membership(idata, row | {name: label})
    np.testing.assert_array_equal(shares, pma.membership(idata, row | {name: None}))


def test_errors_about_numbered_categories_and_priors_give_labels_too():
    with pytest.raises(ValueError, match=r"'size' has values outside.*\['high'\]"):
        pma.sample(SURVEY["size"], pma.Categorical([1, 1, 0]))
    idata = fit_of(np.array([[1, 2], [2, 3]]), pma.Categorical())
    with pytest.warns(UserWarning, match=r"Column 1 has values that the fit rules out.*'x'"):
        assert pma.predictive_density(idata, ["x"], columns=1)["density"] == 0


@pytest.mark.parametrize("seed", range(4))
def test_partition_membership_and_summary_number_groups_alike(seed):
    """The groups have one location, so their stored labels switch freely."""
    profiles = np.repeat(np.kron(np.eye(3), np.ones(4)), 20, axis=0)
    answers = np.random.default_rng(seed).random(profiles.shape) < 0.04 + 0.92 * profiles
    idata = fit_of(answers, pma.Bernoulli(), k=None, sweeps=50)
    labels = pma.partition(idata).values
    assert labels.max() == 2
    assert np.mean(pma.membership(idata, k=3).values.argmax(axis=1) == labels) > 0.95
    means = pma.summary(idata, k=3)["mean"].unstack()
    for group in range(3):
        expected = answers[labels == group][:, 0].mean()
        assert means.loc[group, "p[0]"] == pytest.approx(expected, abs=0.15)


def test_clusters_follow_the_order_of_more_numerous_components(galaxy_fit):
    labels, shares = pma.partition(galaxy_fit, k=6), pma.membership(galaxy_fit, k=6)
    table = shares.to_pandas().groupby(labels.values).mean()
    assert 2 < len(table) < 6
    assert table.idxmax(axis=1).is_monotonic_increasing
    assert load("galaxy").groupby(labels.values).mean().is_monotonic_increasing


def test_names_that_differ_only_in_type_are_fitted():
    idata = quiet_sample(pma.datasets.iris().set_axis([1, "1", "b", "c"], axis=1), **BRIEF)
    assert pma.membership(idata).shape[0] == 150
