"""Forecasts, filtering and scores, as a user meets them."""

import warnings

import arviz as az
import numpy as np
import pandas as pd
import pyarrow as pa
import pymc as pm
import pytest

import pymc_alloc as pma
from tests.support.data import ROOT
from tests.support.runs import BRIEF, quiet_sample, sample_model

pytestmark = pytest.mark.filterwarnings("ignore:The effective", "ignore:The chains")
PRIOR, SHORT = pma.Normal(0, 0.05, 2, 1), {"draws": 100, "tune": 30, "chains": 2, "sweeps": 5}
LEVELS = np.random.default_rng(0).normal(6 * (np.arange(60) // 10 % 2), 0.5)


def _fit(rows, sequences=None, family=PRIOR, **options):
    membership = pma.Markov(sequences, stay=10)
    return quiet_sample(rows, family, membership=membership, **{"k": 2} | SHORT | options)


def _dates(frequency, **options):
    return pd.date_range("2024-01-31", periods=63, freq=frequency, name="when", **options)


@pytest.mark.parametrize(
    "index",
    [
        *map(_dates, ["D", "B", "W", "MS", "ME", "QS", "YE", "h", "90min", "14D", "BME", "SME"]),
        _dates("D", tz="Europe/Paris"),
        _dates("h", tz="Europe/Paris"),
        pd.period_range("2020Q1", periods=63, freq="Q"),
        pd.timedelta_range("0s", periods=63, freq="5s"),
        pd.Index(np.arange(63) * 5 + 1700, name="year"),
        pd.Index(2000 + np.arange(63) / 4),
        pd.RangeIndex(63),
    ],
    ids=lambda index: str(getattr(index, "freqstr", index.dtype)),
)
def test_a_regular_index_goes_on(index):
    idata = _fit(pd.Series(LEVELS, index[:60]), **BRIEF)
    ahead = pma.forecast(idata, 3)
    assert ahead["membership"].to_pandas().index.tolist() == index[60:].tolist()
    assert pma.plot_membership(idata, forecast=ahead).has_data()


def test_an_irregular_index_gives_steps():
    index = pd.Index(np.arange(60) ** 2, name="day")
    with pytest.warns(UserWarning, match="unevenly spaced"):
        idata = _fit(pd.Series(LEVELS, index), **BRIEF)
    assert pma.forecast(idata, 2)["step"].values.tolist() == [1, 2]


@pytest.fixture(scope="module")
def units():
    """Three units that end in the states 1, 0 and 1, in years of their own, with rows mixed."""
    table = pd.DataFrame({"y": LEVELS, "unit": np.repeat(["p", "q", "r"], [20, 10, 30])})
    table.index = pd.Index(2000 + table.groupby("unit").cumcount(), name="year")
    return _fit(table.sort_index(kind="stable"), "unit")


def test_each_sequence_goes_on_from_its_own_end(units, tmp_path):
    units.to_netcdf(tmp_path / "fit.nc")
    ahead = pma.forecast(az.from_netcdf(tmp_path / "fit.nc"), 2)
    medians = ahead["y"].median(("chain", "draw")).to_pandas()
    assert medians.index.names == ["unit", "year"]
    assert medians.index.tolist() == [
        (unit, end + step)
        for unit, end in zip("pqr", (2019, 2009, 2029), strict=True)
        for step in (1, 2)
    ]
    np.testing.assert_allclose(medians, [6, 6, 0, 0, 6, 6], atol=0.5)
    assert ahead["membership"].argmax("component").values.tolist() == [1, 1, 0, 0, 1, 1]
    assert pma.forecast(units, 2, {"unit": ["q"]}).equals(pma.forecast(units, 2, sequences="q"))
    with pytest.raises(ValueError, match=r"\['s'\] were not fitted"):
        pma.forecast(units, sequences=["p", "s"])


def test_the_plot_puts_each_forecast_after_its_sequence(units):
    axis = pma.plot_membership(units, forecast=pma.forecast(units, 2))
    dashed = [line.get_xdata().tolist() for line in axis.lines if line.get_linestyle() == "--"]
    assert dashed == [[20, 21], [32, 33], [64, 65]]
    with pytest.raises(TypeError, match=r"result of pma\.forecast"):
        pma.plot_membership(units, forecast=3)


def test_covariates_and_known_cells_of_the_next_rows_count():
    table = pd.DataFrame({"x": np.random.default_rng(1).normal(size=60)})
    table["y"] = LEVELS + 2 * table["x"]
    idata = _fit(table, family=pma.Regression(), covariates="x")
    ahead = pma.forecast(idata, new=pd.DataFrame({"x": [0.0, 3.0]}))["y"]
    np.testing.assert_allclose(ahead.median(("chain", "draw")), [6, 12], atol=0.7)
    assert pma.forecast(idata, 2, covariates=[0.0, 3.0])["y"].equals(ahead)
    told = pma.forecast(idata, new=pd.DataFrame({"x": [0.0, 0.0], "y": [0.0, np.nan]}))["y"]
    np.testing.assert_allclose(told.median(("chain", "draw")), [0, 0], atol=0.7)
    with pytest.raises(ValueError, match="covariates=, so new rows need it too"):
        pma.forecast(idata)
    with pytest.raises(ValueError, match="steps is 3, but new has up to 2 rows"):
        pma.forecast(idata, 3, pd.DataFrame({"x": [0.0, 3.0]}))


@pytest.mark.parametrize("function", [pma.impute, pma.membership, pma.clusters])
def test_next_rows_that_start_afresh_are_a_warning(function, units):
    dated = pd.Series(LEVELS, _dates("D")[:60])
    idata, counted = _fit(dated[:50], **BRIEF), _fit(dated.reset_index(drop=True)[:50], **BRIEF)
    later = pd.DataFrame({"y": [np.nan], "unit": "q"})
    for fit, new in (
        (idata, dated[50:]),
        (counted, dated.reset_index(drop=True)[50:]),
        (units, later),
    ):
        with pytest.warns(UserWarning, match=r"start afresh.*pma\.forecast"):
            function(fit, new)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The new rows seem")
        function(idata, dated)
        function(idata, LEVELS[:5])
        function(units, later.assign(unit="s"))
        function(units, pd.DataFrame({"y": [*LEVELS[20:30], np.nan], "unit": "q"}))


def test_a_score_goes_on_from_a_series_only_at_later_times():
    dated = pd.Series(LEVELS, _dates("D")[:60])
    idata = _fit(dated[:55])
    going_on, afresh = pma.score(idata, dated[55:]), pma.score(idata, LEVELS[55:])
    assert going_on.shape == (1,)
    assert going_on > afresh + 0.5


def test_filtering_goes_on_from_the_fitted_rows():
    dated = pd.Series([*LEVELS, 3.0], _dates("D")[:61])
    idata = _fit(dated[:60])
    whole = pma.membership(idata, dated, filtered=True)
    np.testing.assert_allclose(pma.membership(idata, dated[60:], filtered=True), whole[-1:])


def test_new_rows_must_be_the_very_next_ones():
    dated = pd.Series(np.resize(LEVELS, 63), _dates("D"))
    idata = _fit(dated[:58], **BRIEF)
    for function in pma.score, lambda fit, new: pma.forecast(fit, new=new):
        with pytest.warns(UserWarning, match="seem to come after a gap"):
            function(idata, dated[60:])
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            function(idata, dated[58:])
    with pytest.raises(ValueError, match="begin before the fitted ones end"):
        pma.forecast(idata, new=dated[:2])


def test_a_score_does_not_take_copies_or_earlier_rows_for_later_ones():
    table = pd.DataFrame({"y": LEVELS, "id": np.arange(60) // 10})
    is_early = np.arange(60) % 10 < 3
    idata = _fit(table[~is_early], "id", **BRIEF)
    with pytest.warns(UserWarning, match="as if they came earlier"):
        pma.score(idata, table[is_early])
    exact, rounded = (pma.score(idata, table[~is_early].round(digits)) for digits in (15, 4))
    np.testing.assert_allclose(rounded, exact, atol=0.01)


def test_inputs_reach_the_sequences_that_they_belong_to():
    table = pd.DataFrame({"n": np.arange(60) % 9, "id": np.repeat(["b", "a", "c"], 20)})
    idata = _fit(table, "id", pma.Poisson(), exposure=1, **BRIEF)
    people = pd.Series({"b": 1000, "a": 1, "c": 1})
    ahead = pma.forecast(idata, exposure=people, sequences=people.index)["n"]
    assert ahead.mean(("chain", "draw")).to_pandas().idxmax()[0] == "b"
    for ids in None, ["a", "b", "c"]:
        with pytest.raises(ValueError, match="whose each row is"):
            pma.forecast(idata, exposure=people, sequences=ids)


def test_a_known_value_is_one_step_and_not_all(units):
    drawn = pma.forecast(units, 3, {"unit": "q", "y": 6.0})["y"]
    assert (drawn.std(("chain", "draw")) > 0).values.tolist() == [False, True, True]
    np.testing.assert_allclose(drawn.median(("chain", "draw")), 6, atol=0.5)


def test_a_forecast_passes_a_change_of_clocks():
    nights = pd.date_range(end="2021-03-13 02:30", periods=60, tz="America/New_York")
    ahead = pma.forecast(_fit(pd.Series(LEVELS, nights), **BRIEF), 2)["membership"].to_pandas()
    assert ahead.index.strftime("%d %H:%M").tolist() == ["14 03:00", "15 02:30"]


def test_empty_rows_have_no_share():
    idata = _fit(np.append(LEVELS, np.full(200, np.nan)), family=pma.Normal(3, 0.05, 2, 1))
    np.testing.assert_allclose(pma.summary(idata).xs("share", level=1)["mean"], 0.5, atol=0.01)


def test_held_out_scores_prefer_the_true_model():
    generator = np.random.default_rng(0)
    rows = generator.normal(2.5 * (np.arange(900) // 30 % 2))
    fits = _fit(rows[:600]), quiet_sample(rows[:600], k=2, **SHORT), _fit(rows[:600], k=1)
    markov, plain, one = (pma.score(idata, rows[600:]).sum() for idata in fits)
    assert markov > plain + 50
    assert plain > one


def test_only_a_series_is_forecast_or_filtered(galaxy_fit):
    for call in lambda: pma.forecast(galaxy_fit), lambda: pma.membership(galaxy_fit, filtered=True):
        with pytest.raises(ValueError, match=r"is for membership=pma\.Markov"):
            call()
    with pytest.raises(ValueError, match='must be "uniform"'):
        pma.Markov(start="stationary")


@pytest.mark.parametrize("start", [None, "uniform"])
def test_both_routes_hold_the_start_only_if_it_is_learnt(start):
    membership = pma.Markov(np.arange(60) // 20, stay=10, start=start)
    with pm.Model():
        pma.Mixture("y", PRIOR, observed=LEVELS, membership=membership, k=2)
        fits = [sample_model(100), quiet_sample(LEVELS, PRIOR, membership=membership, k=2, **SHORT)]
    for idata in fits:
        assert ("y_start" in idata.posterior) == (start is None)
        assert pma.forecast(idata)["y"].median() == pytest.approx(6, abs=0.5)
        if start is None:
            assert pma.summary(idata).loc[(0, "start"), "mean"] == pytest.approx(0.8, abs=0.06)


def test_a_result_of_layout_5_keeps_its_uniform_start():
    idata = az.from_netcdf(ROOT / "tests" / "saved" / "layout_5.nc")
    assert "start" not in pma.summary(idata, name="states").loc[0].index
    blank = pma.membership(idata, [np.nan], sequences=7, name="states").values
    np.testing.assert_allclose(blank, 1 / blank.size)
    assert pma.forecast(idata, name="states")["sequence"].values.tolist() == [0, 1]


@pytest.mark.parametrize("store_allocations", [True, False])
def test_shares_are_of_the_rows_and_not_of_the_long_run(store_allocations):
    generator = np.random.default_rng(0)
    has_failed = (np.arange(12) >= generator.geometric(0.13, (60, 1))).ravel()
    rows, ids = generator.normal(5 * has_failed), np.arange(60).repeat(12)
    idata, healthy = _fit(rows, ids, store_allocations=store_allocations), 1 - has_failed.mean()
    table = pma.summary(idata)["mean"][0]
    assert table["weight"] < 0.2
    assert table["share"] == pytest.approx(healthy, abs=0.02)
    mass = pma.predictive_density(idata, pma.Intervals([-np.inf], [2.5]))["density"]
    assert mass.item() == pytest.approx(healthy, abs=0.02)
    for axis in pma.plot_membership(idata), np.ravel(pma.plot_fit(idata))[0]:
        texts = [text.get_text() for text in (axis.get_legend() or axis.figure.legends[0]).texts]
        assert any(
            f"({share:.0%})" in " ".join(texts) for share in healthy + np.array([-0.01, 0, 0.01])
        )


def _autoregression(noise, size, seed):
    values, generator = np.zeros(size), np.random.default_rng(seed)
    for step in range(1, size):
        values[step] = noise * values[step - 1] + generator.normal()
    return values + 6 * (np.arange(size) // 100 % 2) * (noise < 1)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [0.7, 1.0, -0.5, 0.0])
def test_dependence_within_the_states_is_a_warning_that_lags_mend(noise, seed):
    def warned(*arguments, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            pma.sample(*arguments, membership=pma.Markov(), **options | SHORT, random_seed=1)
        return any("lagged values" in str(own.message) for own in caught)

    values = _autoregression(noise, 1000, seed)
    assert warned(values) == (noise != 0)
    assert not warned(values[1:], covariates=values[:-1])


def _only_warnings_about_time(index):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        _fit(pd.Series(np.resize(LEVELS, len(index)), index), **BRIEF)
    return [str(own.message) for own in caught if "index" in str(own.message)]


def test_holidays_are_no_gaps_but_a_missing_fortnight_is():
    days = pd.bdate_range("2024-01-01", periods=120)
    open_days = days.delete([14, 35, 64, 65, 100])
    assert _only_warnings_about_time(open_days) == []
    (message,) = _only_warnings_about_time(open_days.delete(range(40, 50)))
    assert "in 1 of 105 rows, first at [40]" in message
    ahead = pma.forecast(_fit(pd.Series(LEVELS, open_days[:60]), **BRIEF), 5)["row"]
    assert (ahead.to_index().dayofweek < 5).all()


@pytest.mark.parametrize(
    "spell",
    [
        lambda days: days.strftime("%Y-%m-%d"),
        lambda days: days.strftime("%Y-%m-%dT%H:%M:%S+01:00"),
        lambda days: days.astype(pd.ArrowDtype(pa.timestamp("s"))),
        lambda days: pd.Index(days.date, name="when").astype(pd.ArrowDtype(pa.date32())),
        lambda days: days.astype(object),
        pd.CategoricalIndex,
    ],
    ids=["ISO dates", "ISO times", "Arrow times", "Arrow dates", "objects", "categories"],
)
def test_times_in_any_form_must_be_in_order(spell):
    rows = pd.Series(LEVELS, spell(_dates("D")[:60]))
    assert pma.forecast(_fit(rows, **BRIEF))["when"].size == 1
    with pytest.raises(ValueError, match="goes back in time"):
        _fit(rows.sample(frac=1, random_state=0))


@pytest.mark.long
def test_stay_is_near_0_for_states_that_do_not_persist_and_the_priors_for_one_state():
    generator, options = np.random.default_rng(0), {"membership": pma.Markov()} | BRIEF
    noise, states = generator.normal(size=1000), generator.integers(2, size=1000)
    stays = [
        quiet_sample(x, **options).constant_data["y_prior_stay"]
        for x in (noise + 6 * states, noise)
    ]
    assert stays[0] < 1.5 < stays[1] < 15
