"""`profile` and its plot describe the groups as a user would by hand."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_alloc as pma
from pymc_alloc.analysis.bootstrap import deviations
from pymc_alloc.analysis.groups import component_groups
from pymc_alloc.analysis.statistics import described_columns, row_weights
from pymc_alloc.results.reading import Fit
from tests.support.runs import quiet_sample

RUN = {"k": 2, "chains": 2, "draws": 100, "tune": 50, "sweeps": 5}
GROUPS, SCALE = np.repeat([0, 1], [300, 100]), ["never", "seldom", "often"]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def customers():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "noise": rng.choice(["a", "b", "c"], 400),
            "spend": np.where(rng.random(400) < 0.05, np.nan, rng.lognormal(3 + GROUPS)),
            "height": rng.normal(160 + 40 * GROUPS),
            "visits": pd.Categorical.from_codes(rng.binomial(2, 0.2 + 0.6 * GROUPS), SCALE, True),
            "stars": 1 + rng.binomial(4, 0.2 + 0.7 * GROUPS),
            "region": pd.Categorical(rng.integers(1, 4, 400)),
            "is_member": rng.random(400) < 0.1 + 0.8 * GROUPS,
            "tips": rng.normal(50, 5, 400) * (rng.random(400) < 0.3 + 0.5 * GROUPS),
        }
    )
    families = {
        "spend": pma.Normal(power=0),
        "height": pma.Normal(),
        "stars": pma.Categorical(),
        "tips": pma.Hurdle(at=0),
    }
    return table, quiet_sample(table, pma.Columns(families), **RUN)


def _figures(idata, **options):
    """Return the profile by true group."""
    first = int(pma.partition(idata)[0])
    return pma.profile(idata, **options)[[first, 1 - first, "all"]].T


def test_each_kind_of_column_has_its_own_figure(customers, tmp_path):
    table, idata = customers
    idata.to_netcdf(tmp_path / "fit.nc")
    figures = _figures(az.from_netcdf(tmp_path / "fit.nc"))
    by_hand = {
        ("size", "rows"): len,
        ("spend", "median"): lambda t: t["spend"].median(),
        ("height", "mean"): lambda t: t["height"].mean(),
        ("visits", "mean score (1 = never, 3 = often)"): lambda t: t["visits"].cat.codes.mean() + 1,
        ("stars", "mean score"): lambda t: t["stars"].mean(),
        ("region", "2"): lambda t: (t["region"] == 2).mean(),
        ("noise", "c"): lambda t: (t["noise"] == "c").mean(),
        ("is_member", "True"): lambda t: t["is_member"].mean(),
        ("tips", "exactly 0"): lambda t: (t["tips"] == 0).mean(),
        ("tips", "mean of the rest"): lambda t: t["tips"][t["tips"] > 0].mean(),
    }
    for line, figure in by_hand.items():
        expected = [figure(rows) for rows in (table[GROUPS == 0], table[GROUPS == 1], table)]
        np.testing.assert_allclose(figures[line], expected, rtol=1e-4, err_msg=str(line))
    order = figures.columns.unique("variable").tolist()
    assert (order[:2], set(order[-2:])) == (["size", "height"], {"noise", "region"})


def test_columns_may_be_chosen_and_scores_opened(customers):
    figures = pma.profile(customers[1], columns=["visits", "noise"], shares=True)
    assert figures.index.unique("variable").tolist() == ["size", "visits", "noise"]
    assert figures.loc["visits"].index.tolist() == SCALE
    np.testing.assert_allclose(figures.loc["visits"].sum(), 1.0)


def test_doubtful_rows_do_not_push_the_groups_apart():
    values = np.random.default_rng(0).normal(np.repeat([-1.0, 1.0], 3000))
    idata = quiet_sample(values, pma.NormalKnownVariance(sd=1), **RUN | {"tune": 300})
    np.testing.assert_allclose(pma.profile(idata).loc["y", "mean"][[0, 1]], [-1, 1], atol=0.08)
    assert np.ptp(pd.Series(values).groupby(pma.partition(idata).values).mean()) > 2.25


def test_frequencies_count_and_exposures_give_rates():
    rng = np.random.default_rng(0)
    years, copies = rng.uniform(5, 20, 400), rng.integers(1, 4, 400)
    counts = rng.poisson(years * (0.5 + 9 * GROUPS))
    idata = quiet_sample(counts, pma.Poisson(), exposure=years, frequencies=copies, **RUN)
    rates = np.bincount(GROUPS, counts * copies) / np.bincount(GROUPS, years * copies)
    np.testing.assert_allclose(_figures(idata)["y", "rate"][:2], rates, rtol=0.01)
    np.testing.assert_allclose(
        _figures(idata)["size", "rows"][:2], np.bincount(GROUPS, copies), 0.01
    )


@pytest.mark.parametrize("rows", [200, 4000])
def test_the_bars_are_as_wide_as_the_posterior(rows):
    values = np.random.default_rng(0).normal(np.repeat([0.0, 3.5], [rows, rows // 4]))
    idata = quiet_sample(values, **RUN | {"draws": 500, "sweeps": 10})
    groups = component_groups(fit := Fit(idata))
    (column,) = described_columns(fit, [0], row_weights(fit, groups.shares))
    spreads = deviations(fit, groups, column.statistics).std(axis=0).ravel()
    np.testing.assert_allclose(spreads, pma.summary(idata).xs("mean", level=1)["sd"], rtol=0.25)


def test_a_rare_groups_bar_does_not_reach_for_the_others():
    values = np.random.default_rng(0).normal(np.repeat([0.0, 30.0], [300, 5]))
    axis = pma.plot_profiles(quiet_sample(values, **RUN))
    ends = np.array(axis.collections[1].get_segments())[0, :, 0]
    exact = stats.t(4, values[-5:].mean(), stats.sem(values[-5:])).interval(0.95)
    np.testing.assert_allclose(ends, exact, atol=0.2 * np.ptp(exact))


def test_a_column_with_too_many_labels_or_a_long_name_crowds_out_no_other():
    rng, question = np.random.default_rng(0), "How satisfied were you, on the whole, with " * 2
    table = pd.DataFrame({"size": rng.normal(9 * GROUPS), "shop": rng.integers(30, size=400)})
    table["shop"] = (table["shop"] + 30 * GROUPS).map("shop {}".format)
    table[[f"{question}price", f"{question}service"]] = rng.choice(["no", "yes"], (400, 2))
    idata = quiet_sample(table, **RUN)
    assert pma.profile(idata).loc["size"].index.tolist() == ["rows", "share"]
    axes = pma.plot_profiles(idata)
    axes[0].figure.canvas.draw()
    endings = {label.get_text().split()[-3] for label in axes[1].get_yticklabels()}
    assert endings == {"price", "service"}
    assert all(axis.get_position().width > 0.2 for axis in axes)


def test_the_plot_shows_the_tables_figures_and_joins_none(customers):
    axis = pma.plot_profiles(customers[1], columns=["noise", "is_member"])
    table = pma.profile(customers[1], columns=["noise", "is_member"]).drop("size")
    assert {line.get_linestyle() for line in axis.lines} == {"None"}
    np.testing.assert_allclose([line.get_xdata() for line in axis.lines], table[[0, 1]].T)


@pytest.mark.parametrize("shares", [False, True])
def test_many_items_and_groups_stay_readable(shares):
    rng = np.random.default_rng(0)
    answers = 1 + rng.binomial(5, rng.beta(0.5, 0.5, (12, 25)).repeat(40, axis=0))
    idata = quiet_sample(answers, pma.Categorical(), **RUN | {"k": 12})
    axis = pma.plot_profiles(idata, shares=shares)
    axis.figure.canvas.draw()
    assert ("most distinguishing of 25" in axis.get_title()) == shares
    assert len(axis.get_yticklabels()) >= 25
    assert max(axis.figure.get_size_inches()) < 12
    for texts in axis.get_yticklabels(), axis.get_xticklabels(), axis.texts:
        boxes = [text.get_window_extent() for text in texts]
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)
