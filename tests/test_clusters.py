"""From components to groups: `clusters`, the choices of `partition`, and how sure they are."""

import logging

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cycler import cycler
from matplotlib.colors import to_rgb
from scipy import stats
from sklearn.metrics import adjusted_rand_score, mutual_info_score

import pymc_alloc as pma
from benchmarks.known_groups import labelled, not_normal
from pymc_alloc.analysis.valleys import flood
from tests.support.data import GALAXY_PRIOR, load
from tests.support.runs import BRIEF, quiet_sample

SHORT = {"draws": 100, "tune": 60, "chains": 2}
SHAPES = not_normal(1)
pytestmark = pytest.mark.filterwarnings("ignore:The effective sample|The chains")


def count_of(idata, **options):
    return pma.clusters(idata, **options)["prob"].idxmax().item()


@pytest.mark.parametrize(
    "name", ["two log-normal groups", "three t(4) groups", "one skewed group", "Old Faithful"]
)
def test_groups_that_take_several_components_are_counted(name, caplog):
    values, truth = SHAPES[name]
    with caplog.at_level(logging.INFO, "pymc"):
        idata = quiet_sample(values, **SHORT)
        pma.posterior_k(idata)
    assert caplog.text.count("pma.clusters(idata)") <= 1
    assert np.median(idata.posterior["y_k"]) > count_of(idata) == truth
    noticed = "pma.clusters(idata)" in caplog.text and "pma.Auto()" in caplog.text
    assert noticed == (np.median(idata.sample_stats["y_occupied"]) >= truth + 2)
    assert noticed or name != "two log-normal groups"


def test_clusters_that_are_components_keep_their_numbers(iris_fit, caplog):
    found = pma.clusters(iris_fit)
    assert found["prob"].idxmax() == 3
    assert found["prob"].sum() == pytest.approx(1)
    assert np.abs(found["membership"].values - pma.membership(iris_fit, k=3).values).max() < 0.2
    assert found["label"].to_pandas().index.equals(load("iris").index)
    row = load("iris").iloc[120]
    assert pma.clusters(iris_fit, row)["label"].item() == found["label"][120]
    with caplog.at_level(logging.INFO, "pymc"):
        pma.posterior_k(iris_fit.isel(draw=slice(500)))
    assert "pma.clusters" not in caplog.text


@pytest.mark.long
@pytest.mark.parametrize("columns", [1, 3])
@pytest.mark.parametrize("apart", [2.6, 3.6])
def test_depth_is_the_fall_from_the_lower_peak(apart, columns):
    """For two like normals, the fall is known."""
    generator = np.random.default_rng(0)
    rows = generator.normal(size=(4000, columns))
    rows[::2, 0] += apart
    mixing = np.triu(np.ones((columns, columns)))
    idata = quiet_sample(rows @ mixing, k=2, **BRIEF | {"sweeps": 100})
    fall = 1 - 2 * stats.norm.pdf(apart / 2) / (stats.norm.pdf(0) + stats.norm.pdf(apart))
    assert [count_of(idata, depth=fall + change) for change in (-0.1, 0.1)] == [2, 1]


def test_a_low_component_bridges_no_valley():
    heights, passes = np.log([1.0, 0.2, 1.0]), np.log([0.2, 0.1, 0.19])
    assert flood(heights, passes, np.full(3, 50), 0.25, 2).tolist() == [0, 0, 1]


def test_a_small_bump_counts_only_on_request():
    rows = np.append(np.random.default_rng(0).normal(size=900), 12 + np.arange(5) / 5)
    idata = quiet_sample(rows, **SHORT)
    assert (count_of(idata), count_of(idata, min_size=3)) == (1, 2)


@pytest.mark.long
@pytest.mark.parametrize(
    "family", [pma.Uniform(phi=20), pma.SignShiftedExponential(1, 1, 0.1, 0.5), GALAXY_PRIOR]
)
def test_any_continuous_family_with_or_without_allocations(family):
    truth, shares = np.arange(120) % 2, np.random.default_rng(0).random(120)
    rising = isinstance(family, pma.SignShiftedExponential)
    rows = (-np.log(shares) if rising else 2 * shares) + 12 * truth
    for stored in (True, False):
        idata = quiet_sample(rows, family, store_allocations=stored, **SHORT)
        np.testing.assert_array_equal(pma.clusters(idata)["label"], truth)
        dots = pma.plot_profiles(idata, groups="clusters").lines
        middles = [line.get_xdata()[0] for line in dots]
        middle = np.median if rising else np.mean  # A skewed amount is shown by its median.
        assert middles == pytest.approx([middle(rows[::2]), middle(rows[1::2])], abs=0.1)


def test_refusals(galaxy_fit):
    with pytest.raises(ValueError, match="depth must lie between 0 and 1"):
        pma.clusters(galaxy_fit, depth=1)
    with pytest.raises(ValueError, match="Give only one"):
        pma.plot_clusters(galaxy_fit, k=3, depth=0.5)


@pytest.mark.long
@pytest.mark.parametrize(("name", "least"), [("dlbcl", 0.95), ("dlbcl8183", 0.88)])
def test_cell_types(name, least):
    load(name)
    table, classes = labelled(name)
    labels = pma.clusters(quiet_sample(table, draws=150, tune=150))["label"].values
    assert adjusted_rand_score(classes[classes >= 0], labels[classes >= 0]) > least


@pytest.mark.long
def test_the_most_probable_component_keeps_overlapping_classes_apart():
    generator = np.random.default_rng(0)
    classes, profiles = np.arange(3000) % 3, 0.3 + 0.4 * np.kron(np.eye(3), np.ones(3))
    answers = generator.random((classes.size, 9)) < profiles[classes]
    idata = quiet_sample(answers, pma.Bernoulli(), k=3, **SHORT)
    shares, sure = pma.membership(idata).values, pma.certainty(idata, loss="map")
    assert np.unique(pma.partition(idata, loss="vi")).size < 3 == np.unique(sure["label"]).size
    np.testing.assert_array_equal(pma.partition(idata), shares.argmax(axis=1))
    np.testing.assert_allclose(sure["certainty"], shares.max(axis=1))
    expected = 1 - stats.entropy(shares, axis=1, base=3).mean()
    assert sure["relative_entropy"].item() == pytest.approx(expected)
    right = pd.crosstab(classes, sure["label"].values).max().sum() / classes.size
    assert right == pytest.approx(sure["certainty"].mean().item(), abs=0.04)


def _bits(first, second):
    own = mutual_info_score(first, first) + mutual_info_score(second, second)
    return (own - 2 * mutual_info_score(first, second)) / np.log(2)


def test_the_credible_ball(iris_fit):
    idata = iris_fit.isel(draw=slice(50))
    sure = pma.certainty(idata, prob=0.8)
    labels, radius = sure["label"].values, sure["radius"].item()
    np.testing.assert_array_equal(labels, pma.partition(idata))
    draws = idata.posterior["y_allocation"].values.reshape(200, -1)
    distances = np.array([_bits(labels, draw) for draw in draws])
    inside = distances <= radius + 1e-9
    assert np.mean(distances < radius - 1e-9) < 0.8 <= inside.mean()
    coarsest, finest, farthest = sure["ball"].values
    sizes = [np.unique(draw).size for draw in draws[inside]]
    assert (coarsest.max() + 1, finest.max() + 1) == (min(sizes), max(sizes))
    assert _bits(labels, farthest) == pytest.approx(radius)
    assert sure["certainty"][:50].min() > 0.95 > 0.8 > sure["certainty"].min()


def _colours(axis):
    return [to_rgb(handle.get_color()) for handle in axis.get_legend().legend_handles[:3]]


def test_a_group_has_one_colour_from_the_active_cycle(iris_fit):
    cycle = ["#aa0000", "#00aa00", "#0000aa", "#444444"]
    with plt.rc_context({"axes.prop_cycle": cycler(color=cycle)}):
        rows = pma.plot_clusters(iris_fit, columns=["petal_length", "petal_width"])
        axes = rows, pma.plot_profiles(iris_fit), pma.plot_components(iris_fit, k=3)[1]
    assert [_colours(axis) for axis in axes] == [list(map(to_rgb, cycle[:3]))] * 3
    setosa = rows.collections[0]
    assert to_rgb(setosa.get_facecolor()[0]) == to_rgb(cycle[0])
    assert setosa.get_offsets()[:, 0].max() == load("iris").loc["setosa", "petal_length"].max()


def test_profiles_show_the_later_answer_with_its_interval():
    frame = pd.DataFrame({"q": ["no"] * 30 + ["yes"] * 10, "r": ["yes"] * 25 + ["no"] * 15})
    axis = pma.plot_profiles(quiet_sample(frame, pma.Bernoulli(), k=1, draws=20, tune=10, chains=2))
    assert [tick.get_text() for tick in axis.get_yticklabels()] == ["q = yes", "r = yes"]
    ends = np.array(axis.collections[0].get_segments())[..., 0]
    exact = stats.beta([10.25, 25.625], [30.75, 15.375]).interval(0.95)
    # A 2.5% quantile of 400 draws has a standard error of 0.01 here.
    np.testing.assert_allclose(ends.T, exact, atol=0.035)


@pytest.mark.parametrize(
    ("groups", "across"), [(1, "principal component 1"), (2, "discriminant 1")]
)
def test_many_columns_are_projected_so_that_groups_show(groups, across):
    rows = np.random.default_rng(0).normal(size=(200, 8))
    rows[:100, 5] += 9 * (groups - 1)
    axis = pma.plot_clusters(quiet_sample(rows, **SHORT))
    assert axis.get_xlabel() == across
    spans = sorted(
        np.sort(marks.get_offsets()[:, 0])[[0, -1]].tolist() for marks in axis.collections[::2]
    )
    assert len(spans) == groups
    assert np.all(np.diff(np.ravel(spans)) > 0)
