"""What goes with a row stays with that row, and columns are matched by name."""

import inspect

import arviz as az
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pymc as pm
import pytest
import xarray as xr

import pymc_alloc as pma
from pymc_alloc.inputs.request import read_request
from pymc_alloc.inputs.row_inputs import ROW_INPUTS, RowInput
from pymc_alloc.inputs.row_inputs.readers import READERS
from pymc_alloc.results.reading import Fit
from tests.support.runs import BRIEF, chosen, quiet_rjmcmc, quiet_sample, sample_model

_GENERATOR = np.random.default_rng(0)
X = _GENERATOR.uniform(0, 5, 60)
D = pd.DataFrame(
    {
        "y": 2 * X + _GENERATOR.normal(0, 0.1, 60),
        "x": X,
        "site": _GENERATOR.choice(["east", "west"], 60),
        "events": _GENERATOR.poisson(3 * (X + 1)),
        "hours": X + 1,
        "tries": np.arange(60) % 5 + 40,
        "count": np.arange(60) % 3 + 1,
    }
)
GROUP = np.arange(60) % 2
ERRORS = 6 * GROUP + _GENERATOR.normal(0, 0.5, 60)
NORMAL, ITEMS = pma.Normal(3, 0.01, 2, 0.5), pma.Categorical(1.0)
LINE = pma.Regression([0, 0], np.eye(2) / 1e4, 2, 0.02)
#: By keyword: the data's column, the family and the input's column.
INPUTS = {
    "frequencies": ("y", NORMAL, "count"),
    "covariates": ("y", LINE, "x"),
    "exposure": ("events", pma.Poisson(1, 0.3), "hours"),
    "trials": ("events", pma.Binomial(1, 1), "tries"),
    "offset": ("y", NORMAL, "x"),
}


def in_model(data, family=None, coords=None, **options):
    with pm.Model(coords=coords):
        pma.Mixture("y", family, observed=data, k_max=4, **options)
        return sample_model()


def fit(data, family=None, **options):
    if "offset" in options:
        return in_model(data, family, **options)
    return quiet_sample(data, family, **BRIEF | options)


def read(data, family=None, **inputs):
    return read_request(data, family, None, 50, 1.0, **inputs).data


def saved(idata, folder):
    idata.to_netcdf(folder / "fit.nc")
    return az.from_netcdf(folder / "fit.nc")


def test_every_function_takes_the_inputs_that_concern_it():
    def takes(function):
        return ROW_INPUTS.keys() & inspect.signature(function).parameters

    for_new = {name for name, kind in ROW_INPUTS.items() if kind.for_new_rows}
    direct = ROW_INPUTS.keys() - {"sequences", "membership_covariates"}  # Those go by membership=.
    assert takes(pma.Mixture) == direct == INPUTS.keys() | {"subjects"}
    assert takes(pma.sample) == takes(pma.rjmcmc) == direct - {"offset"}
    assert takes(pma.membership) == takes(pma.impute) == takes(pma.clusters) == for_new
    assert takes(pma.predictive_density) == for_new - {"subjects", "sequences"}


def test_a_further_input_needs_an_entry_and_a_reader(monkeypatch):
    def reader(own, cases, family):
        return cases.with_inputs(subject=1.0 * own.columns[0])

    assert READERS.keys() == ROW_INPUTS.keys()
    monkeypatch.setitem(ROW_INPUTS, "subject", RowInput())
    monkeypatch.setitem(READERS, "subject", reader)
    cases = read(D[["y", "count"]], NORMAL, subject="count")
    assert cases.rows([4, 0]).by_row["subject"].tolist() == [2, 1]
    assert (cases.names, cases.origins) == (["y"], {"subject": ["count"]})
    with pytest.raises(ValueError, match="subject has another index"):
        read(D.y, NORMAL, subject=D["count"][::-1])


@pytest.mark.parametrize(
    ("keyword", "route"),
    [(keyword, in_model) for keyword in INPUTS]
    + [("covariates", quiet_sample), ("exposure", quiet_rjmcmc)],
)
def test_the_default_index_counts_like_any_other(keyword, route):
    column, family, source = INPUTS[keyword]
    shuffled = D.sample(frac=1, random_state=0)
    for data, other in (shuffled, D), (D, shuffled):
        with pytest.raises(ValueError, match=f"{keyword} has another index than the data"):
            route(data[column], family, **{keyword: other[source]})


def test_other_labelled_rows_must_agree_too():
    backwards = D[::-1]
    with pytest.raises(ValueError, match="frequencies has another index than covariates"):
        read(D.y.to_numpy(), covariates=backwards.x, frequencies=D["count"])
    with pytest.raises(ValueError, match="different indexes"):
        pma.Intervals(D.y, backwards.y + 1)
    with pytest.raises(ValueError, match="Series have different indexes"):
        read({"y": D.y, "x": backwards.x, "z": X})
    with pytest.raises(ValueError, match="observed has its rows in another order"):
        in_model(backwards.y, NORMAL, {"case": D.index}, dims="case")
    with pytest.raises(ValueError, match="offset has its rows in another order"):
        in_model(backwards.y.to_numpy(), NORMAL, {"case": backwards.index}, dims="case", offset=D.x)
    with pytest.raises(ValueError, match="in another order"):
        pma.coclustering(fit(D.y, NORMAL), rows=backwards.x > 2)
    with pytest.raises(ValueError, match=r"its index is \[2, 3\]"):
        fit(D.y, NORMAL, k=pd.Series({2: 0.5, 3: 0.5}))


@pytest.mark.parametrize("unlabelled", [np.asarray, list, pl.Series, pa.array])
def test_a_container_with_no_labels_goes_by_position(unlabelled):
    cases = read(D.y[::-1], covariates=unlabelled(X[::-1].copy()))
    np.testing.assert_array_equal(cases.covariates[:, 1], X[::-1])


def test_labelled_hyperparameters_are_matched_by_label():
    table = D[["y", "x"]]
    forth = pma.MvNormal(table.mean(), 0.1, 5, table.cov())
    back = pma.MvNormal(table.mean()[::-1], 0.1, 5, table.cov().iloc[::-1, ::-1])
    np.testing.assert_equal(chosen(table, back), chosen(table, forth))
    by_label = pma.Categorical(pd.Series({"west": 2.0, "east": 1.0}))
    assert chosen(D.site, by_label)["concentration"].tolist() == [[1, 2]]
    rates = pma.Poisson(pd.Series({"tries": 7.0, "events": 5.0}), 1)
    blocks = pma.Columns({("events", "tries"): rates})
    assert chosen(D[["events", "tries"]], blocks)["poisson_shape"].tolist() == [5, 7]


def test_an_offset_is_read_like_any_input():
    with pytest.raises(ValueError, match="offset has missing values"):
        in_model(D.y, NORMAL, offset=np.ma.masked_greater(X, 4))
    with pytest.raises(ValueError, match="offset='z' names no column"):
        in_model(D[["y", "x"]], NORMAL, offset="z")
    table = D[["y", "x"]]
    for offset in table[["x", "y"]] / 2, table.to_numpy() / 2:
        np.testing.assert_array_equal(read(table, offset=offset).inputs["offset"], table / 2)
    by_column = read(table, offset=pd.Series({"x": 2.0, "y": 1.0})).inputs["offset"]
    np.testing.assert_array_equal(by_column, np.tile([1, 2], (60, 1)))


@pytest.fixture(scope="module")
def line_fit():
    return fit(D[["y", "x"]], LINE, covariates="x", k=1)


@pytest.mark.parametrize("spare", [{}, {"id": [101, 102]}])
def test_a_response_that_is_not_there_is_predicted(line_fit, spare):
    new = pd.DataFrame(spare | {"x": [1.0, 4.0]})
    predicted = pma.impute(line_fit, new)["y"].mean(("chain", "draw"))
    np.testing.assert_allclose(predicted, [2, 8], atol=0.1)
    idata = fit(D[["y", "x"]], LINE, covariates="x", k=2)
    with pytest.warns(UserWarning, match="no column 'y', so it is taken as missing"):
        shares = pma.membership(idata, new)
    xr.testing.assert_equal(shares, pma.membership(idata, new.assign(y=np.nan)))


def test_a_column_is_never_guessed(line_fit):
    with pytest.raises(ValueError, match=r"no column 'y'.* but have \['Y '\]"):
        pma.membership(line_fit, {"Y ": [2.0], "x": [1.0]})
    unnamed = fit(D.y.to_numpy(), LINE, covariates=D[["x"]], k=1)
    with pytest.raises(ValueError, match=r"no column 'y'.* but have \['id'\]"):
        pma.impute(unnamed, {"id": [101], "x": [1.0]})
    with pytest.warns(UserWarning, match="'hours', and is taken for the fitted 'x'"):
        pma.membership(line_fit, D.y, covariates=D.hours)
    pair = fit(D[["y", "x"]], pma.MvNormal([5, 2], 0.1, 5, [1, 1]))
    with pytest.raises(ValueError, match="no column 'X'"):
        pma.membership(pair, {"y": [2.0], "X": [1.0]})


def test_new_rows_need_their_offset():
    table = pd.DataFrame({"y": ERRORS + 10 * X, "trend": 10 * X})
    idata = fit(table, NORMAL, offset="trend", k=2)
    for function in pma.membership, pma.clusters, pma.impute:
        with pytest.raises(ValueError, match="fitted with offset=, so new rows need it too"):
            function(idata, table.y)
    for new, given in (table, {}), (table.y, {"offset": table.trend}):
        assert pma.membership(idata, new, **given).argmax("component").values.tolist() == [*GROUP]
        assert pma.clusters(idata, new, **given)["label"].values.tolist() == [*GROUP]
    filled = pma.impute(idata, [np.nan, 0.1], offset=[100, 7])["y"].values
    assert filled[..., 0].mean() == pytest.approx(103, abs=1.5)
    assert (filled[..., 1] == 0.1).all()
    errors, shifted = (pma.predictive_density(idata, [6 + o], offset=o) for o in (0, 50))
    assert errors["density"].item() == pma.predictive_density(idata, [6])["density"].item()
    assert shifted["density"].item() == pytest.approx(errors["density"].item())


def test_inputs_are_copied_when_the_model_is_built():
    events, hours, family = D.events.to_numpy(copy=True), X + 1, pma.Poisson(1, 0.3)
    with pm.Model():
        pma.Mixture("y", family, observed=events, exposure=hours, k=1)
        events[:], hours[:], family.given["rate"][...] = 0, 12 * hours, 1e6
        assert sample_model().posterior["y_rate"].mean() == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("keyword", INPUTS)
def test_the_fitted_table_serves_as_new_rows(keyword, tmp_path):
    column, family, source = INPUTS[keyword]
    idata = saved(fit(D[[column, source]], family, k=2, **{keyword: source}), tmp_path)
    given = {keyword: D[source].to_numpy()} if ROW_INPUTS[keyword].for_new_rows else {}
    expected = pma.membership(idata, D[column].to_numpy(), **given).values
    for new in D[[column, source]], D, D[D.columns[::-1]]:
        np.testing.assert_array_equal(pma.membership(idata, new), expected)
    np.testing.assert_allclose(pma.membership(idata, D.iloc[7]), expected[7:8])


@pytest.mark.parametrize("kind", [tuple, pd.Index, np.array, lambda v: dict.fromkeys(v).keys()])
def test_any_sequence_names_covariates(kind):
    cases = read(D[["y", "x", "site"]], covariates=kind(["x", "site"]))
    assert cases.coding.coefficients == ["intercept", "x", "site[west]"]


@pytest.mark.parametrize("names", [[("a", 1), ("b", 2), ("b", 3)], [5, 0, 1]])
def test_names_of_any_type_serve(names, tmp_path):
    table = D[["y", "x", "count"]].set_axis(names, axis=1)
    family = pma.Regression(np.zeros(3), np.eye(3) / 100, 2, 1)
    idata = saved(fit(table, family, covariates=names[1:], k=2), tmp_path)
    expected = pma.membership(idata, D.y.to_numpy(), covariates=D[["x", "count"]].to_numpy())
    xr.testing.assert_equal(pma.membership(idata, table[names[::-1]]), expected)


def test_imputed_categories_are_the_columns_own_values(tmp_path):
    table = pd.DataFrame(
        {
            "site": D.site,
            "grade": pd.Categorical(D["count"]),
            "dose": pd.Categorical(D["count"] / 2),
            "smokes": pd.array(X > 2, "boolean"),
            "day": pd.Categorical(pd.to_datetime(D["count"], unit="D")),
        }
    )
    holed = table.mask(np.eye(60, 5, dtype=bool))
    drawn = pma.impute(saved(fit(holed), tmp_path)).isel(chain=0, draw=0, drop=True).to_pandas()
    filled = holed.fillna(drawn)
    assert filled.notna().all(axis=None)
    assert filled.dtypes.equals(table.dtypes)
    assert drawn[5:].astype(object).equals(table[5:].astype(object).rename_axis("row"))
    assert drawn["smokes"].dtype == bool


@pytest.mark.parametrize("labels", [["low", "mid", "top"], [1, 2, 7]])
def test_declared_categories_have_prior_mass(labels):
    column = pd.Categorical(labels[:2] * 4, labels)
    unseen = pma.predictive_density(fit(column, ITEMS, k=1), labels)["density"].values[2]
    assert unseen == pytest.approx(1 / 11)
    # By default three rows' worth, in which each category counts as half a row beside the eight.
    prior = 3 * 0.5 / 9.5
    assert chosen({"a": column})["categorical_concentration"][0, -1] == pytest.approx(prior)
    stated = chosen({"a": column}, pma.Columns({"a": pma.Categorical([2.0, 3.0])}))
    assert stated["categorical_concentration"].sum() == 5


_DIGITS = ["10", "2", "10", "7"]
CONTAINERS = {
    "bytes": (np.array([label.encode() for label in ("café", "thé", "thé")]), ["café", "thé"]),
    "polars": (pl.Series(_DIGITS, dtype=pl.Categorical), ["10", "2", "7"]),
    "polars in a dict": ({"a": pl.Series(_DIGITS, dtype=pl.Categorical)}, ["10", "2", "7"]),
    "arrow": (pa.array([300, 400, 300]).dictionary_encode(), [300, 400]),
    "arrow table": (pa.table({"a": pa.array([300, None, 400]).dictionary_encode()}), [300, 400]),
    "arrow in pandas": (
        pd.Series(pd.arrays.ArrowExtensionArray(pa.array([300, 400]).dictionary_encode())),
        [300, 400],
    ),
}
if hasattr(np.dtypes, "StringDType"):
    CONTAINERS["strings"] = np.array(["b", "a", "b"], np.dtypes.StringDType()), ["a", "b"]


@pytest.mark.parametrize("name", CONTAINERS)
def test_categories_are_known_in_every_container(name):
    data, categories = CONTAINERS[name]
    cases = read(data)
    assert (cases.supports, cases.categories) == (["category"], categories)


def test_an_arrow_table_keeps_its_names():
    cases = read(pa.Table.from_pandas(D[["y", "site"]]))
    assert (cases.names, cases.supports) == (["y", "site"], ["real", "category"])


def test_bernoulli_takes_any_two_numbers():
    answers = np.column_stack([GROUP, X > 2, np.zeros(60)]).astype(int)
    plain, coded = (fit(answers + shift, pma.Bernoulli()) for shift in (0, 1))
    xr.testing.assert_equal(coded.posterior["y_p"], plain.posterior["y_p"])
    assert Fit(coded).data.levels == [[1, 2]] * 3
    assert np.unique(pma.impute(coded, [[2, np.nan, 1]])["column_1"]).tolist() == [1, 2]


@pytest.mark.parametrize("value", [0.1, 2024, 1e12])
def test_a_constant_column_is_set_aside_by_name(value):
    table = pd.DataFrame({"a": ERRORS, "same": value, "b": X})
    with pytest.warns(UserWarning, match="Column 'same' is constant, and so set aside") as caught:
        idata = fit(table)
    assert len([w for w in caught if "same" in str(w.message)]) == 1
    without = fit(table[["a", "b"]])
    xr.testing.assert_equal(idata.posterior["y_allocation"], without.posterior["y_allocation"])
    other = table.assign(same=value + 1e6)
    np.testing.assert_allclose(pma.membership(idata, other), pma.membership(without, other))


@pytest.mark.long
@pytest.mark.parametrize("select", [False, True])
def test_a_constant_number_beside_labels_is_set_aside(select):
    table = pd.DataFrame({"site": D.site, "same": 2.5})
    with pytest.warns(UserWarning, match="Column 'same' is constant, and so set aside"):
        idata = fit(table, pma.Columns(select=select))
    whole, margin = (pma.predictive_density(idata, rows) for rows in (table, table[["site"]]))
    np.testing.assert_allclose(whole["density"], margin["density"])
    assert read(table, pma.fitted_prior(idata)).categories == Fit(idata).data.categories


def test_a_constant_that_cannot_be_set_aside_is_named():
    with pytest.raises(ValueError, match="all values in column 'same' are equal"):
        fit(pd.DataFrame({"a": X, "same": 1.0}), [pma.MvNormal(), pma.MvNormal()])
    with pytest.raises(ValueError, match=r"For the column \['same'\]"):
        fit(pd.Series(np.ones(9), name="same"))
