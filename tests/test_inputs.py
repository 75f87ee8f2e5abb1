"""Data as people hold it, and everything that must be refused."""

from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytensor
import pytest
import xarray as xr

import pymc_alloc as pma
from pymc_alloc.core.chains.chain import Chain
from tests.support.runs import BRIEF, posterior_of, quiet_rjmcmc, quiet_sample, sample_model

VALUES = np.array([1.0, 2, 3, 2, 40, 41, 43, 90, 91])
TABLE = np.column_stack([VALUES, VALUES[::-1] % 7])
PRIOR, MV_PRIOR = pma.Normal(40, 0.01, 2, 2), pma.MvNormal([40, 3], 0.01, 5, [3, 9])


def _read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


VECTORS = {
    "list": VALUES.tolist(),
    "tuple of ints": tuple(map(int, VALUES)),
    "strided": np.repeat(VALUES, 2)[::2],
    "read-only": _read_only(VALUES),
    "column": VALUES[:, None],
    "masked": np.ma.masked_array(VALUES),
    **{dtype: VALUES.astype(dtype) for dtype in (">f8", "f4", "f2", "g", "u1", ">i4", "O")},
    "series": pd.Series(VALUES, list("abcabcabc"), name="x"),
    "multi-index": pd.Series(VALUES, pd.MultiIndex.from_product([range(3), list("abc")])),
    **{dtype: pd.Series(VALUES).astype(dtype) for dtype in ("Int64", "Float32", "object")},
    "frame": pd.DataFrame({"x": VALUES}),
    "polars": pl.Series("x", VALUES),
    "xarray": xr.DataArray(VALUES, dims="t"),
    "shared": pytensor.shared(VALUES),
}
TABLES = {
    "lists": TABLE.tolist(),
    "fortran": np.asfortranarray(TABLE),
    "frame": pd.DataFrame(TABLE, columns=["a", "b"]).astype({"b": "Int8"}),
    "repeated names": pd.DataFrame(TABLE, columns=["a", "a"]),
    "polars": pl.DataFrame(TABLE, schema=["a", "b"]),
    "xarray": xr.DataArray(TABLE, dims=("t", "c")),
    "dataset": xr.Dataset({"a": ("t", TABLE[:, 0]), "b": ("t", TABLE[:, 1])}),
}


def means(data, family, **options):
    return quiet_sample(data, family, **BRIEF | options).posterior["y_mean"].values


@pytest.mark.parametrize("name", VECTORS)
def test_any_vector_gives_the_same_draws(name):
    np.testing.assert_array_equal(means(VECTORS[name], PRIOR), means(VALUES, PRIOR))


@pytest.mark.parametrize("name", TABLES)
def test_any_table_gives_the_same_draws(name):
    np.testing.assert_array_equal(means(TABLES[name], MV_PRIOR), means(TABLE, MV_PRIOR))


@pytest.mark.long
def test_pm_data_gives_the_same_draws_as_an_array():
    draws = []
    for wrap in (lambda x: x, lambda x: pm.Data("x", x)):
        with pm.Model():
            pma.Mixture("y", MV_PRIOR, observed=wrap(TABLE), k_max=5)
            draws.append(sample_model().posterior["y_mean"].values)
    np.testing.assert_array_equal(*draws)


def test_the_callers_array_is_neither_changed_nor_shared():
    data = VALUES[::-1].copy()
    idata = quiet_sample(data, **BRIEF)
    np.testing.assert_array_equal(data, VALUES[::-1])
    assert not np.shares_memory(data, idata.observed_data["y"].values)


def test_booleans_and_strings():
    ones = np.array([[1, 0], [1, 1], [0, 0], [1, 0]])
    for family in (pma.Bernoulli(), pma.Categorical()):
        forms = (
            ones,
            ones.astype(bool),
            np.where(ones, "yes", "no"),
            pd.DataFrame(np.where(ones, "y", "n")).astype("category"),
        )
        runs = [quiet_sample(form, family, **BRIEF) for form in forms]
        for run in runs[1:]:
            np.testing.assert_array_equal(run.posterior["y_p"], runs[0].posterior["y_p"])
    assert list(runs[2].posterior["y_category"].values) == ["no", "yes"]


def test_columns_keep_their_own_categories():
    frame = pd.DataFrame({"pet": ["cat", "dog", "cat"], "size": ["big", "big", "small"]})
    idata = quiet_sample(frame, pma.Categorical(), k=1, **BRIEF)
    assert (idata.posterior["y_p"].sel(y_column="pet", y_category="big") == 0).all()
    density = pma.predictive_density(idata, pd.DataFrame({"pet": ["cat", "dog"]}))["density"]
    cat, dog = pma.fitted_prior(idata).given["concentration"][0, 1:3]
    np.testing.assert_allclose(density, np.array([cat + 2, dog + 1]) / (cat + dog + 3))
    assert cat / dog == pytest.approx(2.5 / 1.5)
    with pytest.warns(UserWarning, match=r"'pet' has values that the fit rules out.*fox"):
        pma.membership(idata, new=frame.replace("dog", "fox"))


def _mixture(data, family=None, **options):
    with pm.Model():
        return pma.Mixture("y", family, observed=data, **options)


BAD_DATA = [
    ([np.nan, None], None, "no values"),
    (pd.DataFrame({"a": [1, 2], "b": [3, np.inf]}, ["p", "q"]), None, r"'b' has inf.*\['q'\]"),
    ([[1, 2], [3, -np.inf]], None, r"Column 1 has infinite values.*first at \[1\]"),
    ([], None, "empty"),
    (pd.DataFrame(), None, "empty"),
    ([1.0, "tall"], None, r"non-numeric text in 1 of 2 rows.*na_values.*category"),
    (["1,5", "2,5"], None, "numbers left as text"),
    (pd.DataFrame({"day": pd.date_range("2020", periods=3)}), None, "'day' has non-numeric"),
    ([date(2020, 1, 1)], None, "non-numeric values .date"),
    ([1j, 2], None, "non-numeric values .complex"),
    ([[1, 2], [3]], None, "differ in length"),
    (np.zeros((2, 2, 2)), None, r"not shape \(2, 2, 2\)"),
    ("data.csv", None, "a single str"),
    ([1.0, 1e200], None, "too large or small"),
    ([2**60 + 1, 1], None, "a float cannot hold"),
    (TABLE, pma.Normal(), "takes one column"),
    ([1, -1], pma.Poisson(), r"support.*\[-1\].*counts"),
    ([1, 1.5], pma.Poisson(), "support"),
    ([0, 1, 2], pma.Bernoulli(), "support"),
    (["a", "b", "c"], pma.Bernoulli(), "3 labels"),
    ([0.5, 1], pma.Categorical(), "support"),
    ([0, 1], pma.Categorical([1, 0]), "outside the support"),
    ([1, 5], pma.Uniform(phi=5), r"outside the support of Uniform\(phi=5\).*\[1\]"),
    ([1, 2, 2], pma.Uniform(), "tied values.*infinite marginal"),
    ([3.0], None, "only one row"),
    ([3.0] * 9, None, "all values in the data are equal"),
    (TABLE * [0, 0], None, "all values in column 0.*drop the column"),
    (TABLE, pma.MvNormal(mu=[1, 2, 3]), r"mu has shape \(3,\)"),
    (TABLE, pma.MvNormal(xi=[1, 2, 3]), r"xi has shape \(3,\)"),
    (TABLE, pma.MvNormal(nu=1), "nu must be above 1"),
    (VALUES, pma.Normal(mu=[1, 2]), "list of families"),
]


@pytest.fixture
def _no_kernels(monkeypatch):
    monkeypatch.setattr(Chain, "__init__", lambda *_: pytest.fail("a kernel was reached"))


@pytest.mark.usefixtures("_no_kernels")
@pytest.mark.parametrize("route", [pma.sample, pma.rjmcmc, _mixture])
@pytest.mark.parametrize(("data", "family", "message"), BAD_DATA)
def test_bad_data_are_refused_at_once(route, data, family, message):
    with pytest.raises(ValueError, match=message):
        route(data, family)


@pytest.mark.parametrize(
    ("kind", "values", "message"),
    [
        (pma.Normal, {"tau": 0}, "tau must be positive"),
        (pma.Normal, {"mu": np.nan}, "mu must be finite"),
        (pma.Normal, {"delta": "2"}, "delta must be a number"),
        (pma.MvNormal, {"xi": [[1, 2], [2, 1]]}, "positive-definite"),
        (pma.MvNormal, {"xi": [[1, 0.5], [0, 1]]}, "symmetric"),
        (pma.SignShiftedExponential, {"rho": 1}, "between 0 and 1"),
        (pma.Categorical, {"concentration": 0}, "concentration must be positive"),
    ],
)
def test_impossible_hyperparameters(kind, values, message):
    with pytest.raises((TypeError, ValueError), match=message):
        kind(**values)


@pytest.mark.usefixtures("_no_kernels")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": pma.Normal}, "must be an instance"),
        ({"family": [pma.Normal(), pma.Poisson()]}, "of one family"),
        ({"family": pma.Normal(mu=pm.Normal.dist())}, r"Use pma\.Mixture"),
        ({"k": 0}, "k must be at least 1"),
        ({"k": 2.5}, "k must be an integer"),
        ({"k": 60}, "Raise k_max"),
        ({"k": [0.5, -0.5]}, "probabilities"),
        ({"k": pm.Normal.dist()}, "discrete"),
        ({"k": pm.Poisson.dist(pm.Gamma.dist(1, 1))}, "fixed parameters"),
        ({"k": pm.DiscreteUniform.dist(60, 70)}, r"no probability to 1\.\.50"),
        ({"k_max": 0}, "k_max must be at least 1"),
        ({"alpha": -1}, "alpha must be positive"),
        ({"alpha": [[1.0]]}, "a vector"),
        ({"draws": 0}, "draws must be at least 1"),
        ({"tune": -1}, "tune must be at least 0"),
        ({"chains": 1.0}, "chains must be an integer"),
        ({"cores": 0}, "cores must be at least 1"),
        ({"sweeps": "fast"}, "sweeps"),
        ({"moves": "best"}, "moves must be one of"),
        ({"moves": {"m4": 1}}, "no move 'm4'"),
        ({"moves": {"gibbs": -1}}, "weight of move"),
        ({"moves": {"gibbs": 1}}, "None of these moves changes k"),
        ({"moves": {"absorb_eject": 1}, "k": 3}, "reallocates"),
        ({"moves": "paper", "k": [0.5, 0, 0.5]}, "gaps"),
        ({"moves": {"component_first": 1}, "alpha": [1, 2]}, "symmetric"),
        ({"moves": {"binned_walk": 1}, "alpha": [1, 2]}, "symmetric"),
        ({"moves": {"binned_walk": 1}, "family": pma.NormalKnownVariance(sd=1)}, "pma.Normal"),
        ({"initial_k": 51}, "initial_k must be at most 50"),
        ({"initial_k": 2, "k": 3}, "rules out initial_k"),
        ({"random_seed": -1}, "random_seed"),
        ({"store_allocations": "no"}, "True or False"),
        ({"executor": 2}, "get_executor"),
        ({"name": "a/b"}, "name must be"),
    ],
)
def test_bad_options_are_refused_at_once(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pma.sample(VALUES, **options)


@pytest.mark.usefixtures("_no_kernels")
def test_a_trace_that_cannot_fit_is_refused():
    with pytest.raises(MemoryError, match=r"would take [\d,.]+ GB.*store_allocations=False"):
        pma.sample(np.arange(1e5), draws=10**7, store_allocations=True)


_NOISE = np.random.default_rng(0).normal(size=(100, 3))
_GROUPS = _NOISE + 8 * (np.arange(100) < 50)[:, None]
AWKWARD = {
    "one row": ([1.0], {"family": PRIOR}, 1),
    "two rows": ([1.0, 2.0], {}, 1),
    "all equal": ([5.0] * 50, {"family": PRIOR}, 1),
    "two values": ([0.0, 1.0] * 500, {}, 2),
    "float32 near 10,000": ((1e4 + _GROUPS[:, 0]).astype("f4"), {}, 2),
    "outlier": (np.append(_GROUPS[:, 0], 1e12), {}, None),
    "outlier in two columns": (np.vstack([_GROUPS[:, :2], [1e12, 1e12]]), {}, None),
    "outlier under a given prior": (np.vstack([TABLE, [1e12, 1e12]]), {"family": MV_PRIOR}, None),
    "constant column": (_GROUPS[:, :2] * [1, 0], {"family": pma.MvNormal(xi=[3, 1])}, None),
    "duplicated column": (_GROUPS[:, [0, 0, 1]], {}, None),
    "more columns than rows": (_NOISE[:30].T, {}, None),
    "k_max of 1": (VALUES, {"k_max": 1}, 1),
    "k_max above the rows": (
        VALUES,
        {"family": PRIOR, "k": pm.Poisson.dist(150), "k_max": 300},
        None,
    ),
    "tiny alpha": (_GROUPS[:, 0], {"alpha": 1e-3}, 2),
    "huge alpha": (_GROUPS[:, 0], {"alpha": 1e3}, 2),
    "vague precision": (VALUES, {"family": pma.Normal(0, 1e-6, 1e-3, 1e-3)}, None),
}


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Ties")
@pytest.mark.parametrize("run", [quiet_sample, quiet_rjmcmc])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_input_gives_a_valid_posterior(run, name):
    data, options, groups = AWKWARD[name]
    idata = run(data, draws=100, tune=50, chains=2, sweeps=50, **options)
    posterior, occupied = posterior_of(idata), idata.sample_stats["y_occupied"].values
    present = np.arange(posterior.sizes["y_component"]) < posterior["y_k"].values[..., None]
    assert np.isfinite(idata.sample_stats["y_log_density"]).all()
    assert (posterior["y_weights"].values[present] > 0).all()
    assert np.isfinite(posterior["y_mean"].values[present]).all()
    assert (posterior["y_allocation"] >= 0).all()
    if groups and run is quiet_sample:
        assert np.bincount(occupied.ravel()).argmax() == groups
    if "outlier" in name and run is quiet_sample:
        assert occupied.min() >= 2
    if name == "outlier under a given prior":  # Its covariance has condition number 1e22.
        with pytest.raises(ValueError, match="singular to rounding error"):
            pma.log_likelihood(idata)
    else:
        assert np.isfinite(pma.log_likelihood(idata).log_likelihood["y"]).all()


@pytest.mark.parametrize("options", [{"alpha": 1e-3}, {"k": 200, "k_max": 200}])
def test_extreme_draws_have_a_finite_density_in_a_model(options):
    with pm.Model() as model:
        pma.Mixture("y", PRIOR, observed=VALUES, **options)
        draws = posterior_of(sample_model(chains=1)).isel(chain=0)
    logp = model.compile_logp()
    points = ({key: v.values[draw] for key, v in draws.items()} for draw in range(30))
    assert np.isfinite([logp(point) for point in points]).all()
    assert draws["y_allocation"].dtype == (np.int16 if "k" in options else np.int8)
