"""One numbering of the groups, and one tree over them."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import pymc_alloc as pma
from pymc_alloc.analysis.tree import join_leaves
from tests.support.data import load
from tests.support.numbering import numbering_faults
from tests.support.runs import quiet_sample

SHORT = {"chains": 2, "draws": 250, "tune": 200, "sweeps": 10}
pytestmark = pytest.mark.filterwarnings("ignore:The (chains|effective)")


@pytest.fixture(scope="module")
def nested():
    """Two pairs of groups, far apart in "far" and less so in "near"; and eight rows way out."""
    rng, groups = np.random.default_rng(0), np.repeat(range(5), [200, 100, 150, 150, 8])
    centres = np.array([[0, 0], [0, 7], [25, 0], [25, 7], [300, 0]])
    table = pd.DataFrame(centres[groups] + rng.normal(size=(groups.size, 2)), None, ["far", "near"])
    return quiet_sample(table, **SHORT), groups


def test_a_count_joins_the_closest_groups_and_is_not_spent_on_a_sliver(nested):
    idata, groups = nested
    assert pma.clusters(idata)["prob"].idxmax() == 5
    for count, truth in (2, groups // 2), (4, groups):
        labels = pma.clusters(idata, count=count)["label"].values
        assert adjusted_rand_score(truth[groups < 4], labels[groups < 4]) > 0.98


def test_cuts_nest_between_the_components_and_one_group(galaxy_fit):
    cuts = [pma.clusters(galaxy_fit, count=count)["membership"].values for count in range(1, 6)]
    for coarse, fine in pairwise(cuts):
        within = np.linalg.lstsq(fine, coarse, rcond=None)[0].round()
        assert (within.sum(axis=1) == 1).all()
        np.testing.assert_allclose(fine @ within, coarse, atol=1e-9)
    np.testing.assert_array_equal(pma.membership(galaxy_fit), cuts[-1])
    np.testing.assert_array_equal(pma.clusters(galaxy_fit)["label"], cuts[2].argmax(axis=1))
    assert 0.5 < cuts[3].max(axis=1).mean() < 0.99  # The doubt is kept.


def test_joins_within_a_cluster_come_first_and_then_the_small_and_close():
    apart = np.array([[0, 9, 1, 9], [9, 0, 9, 9], [1, 9, 0, 9], [9, 9, 9, 0.0]])
    sizes, leads = np.array([100, 100, 100, 20.0]), np.ones(4, bool)
    joins = join_leaves(apart, sizes, np.array([0, 0, 1, 2]), leads)
    assert joins == [([0], [1]), ([2], [3]), ([0, 1], [2, 3])]
    assert join_leaves(apart, sizes, np.arange(4), leads)[0] == ([0], [2])


def test_new_rows_go_to_the_same_joined_groups(nested):
    idata, _ = nested
    fitted = pma.clusters(idata, count=2)["label"].values
    new = pma.clusters(idata, {"far": [0.0, 25.0], "near": [7.0, 7.0]}, count=2)["label"]
    assert new.values.tolist() == fitted[[0, 400]].tolist()


def test_the_tree_shows_sizes_sureness_and_columns(nested):
    axis = pma.plot_tree(nested[0])
    sizes = sorted(label.get_text().split()[1] for label in axis.get_yticklabels())
    assert sizes == ["(1%)", "(16%)", "(25%)", "(25%)", "(33%)"]
    splits = [text.get_text() for text in axis.texts if text.get_text().startswith("found")]
    assert splits[1:] == [f"found 100%, valley 100%: {name}" for name in ("near", "near", "far")]


@pytest.mark.parametrize(
    ("groups", "kind", "count"),
    [("components", "component", 5), ("clusters", "cluster", 3), (2, "joined group", 2)],
)
def test_a_result_says_which_groups_it_shows(galaxy_fit, groups, kind, count):
    table = pma.profile(galaxy_fit, groups=groups)
    assert (table.columns.name, table.shape[1]) == (kind, count + 1)
    related = pma.relate(galaxy_fit, np.arange(82.0), groups=groups)
    assert (related.index.names[0], len(related)) == (kind, count)
    for plot in pma.plot_clusters, pma.plot_profiles, pma.plot_fit:
        assert plot(galaxy_fit, groups=groups).get_legend().get_title().get_text() == kind


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": "segments"}, '"components", "clusters" or a whole number'),
        ({"groups": 2.5}, "whole number"),
        ({"groups": 0}, "groups"),
        ({"groups": True}, "groups"),
        ({"groups": 9}, "5 components with rows.*k=9"),
        ({"groups": 2, "k": 3}, "Give only one"),
    ],
)
def test_a_bad_choice_of_groups_names_the_cure(galaxy_fit, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pma.profile(galaxy_fit, **options)


def test_empty_components_are_no_groups_and_the_user_is_told():
    values = np.random.default_rng(0).normal(np.repeat([0, 12], [300, 200]))
    family = pma.NormalKnownVariance(sd=1.5)
    with pytest.warns(UserWarning, match="k is fixed at 6.*leave some components empty"):
        idata = pma.sample(
            values, family, k=6, alpha=0.01, random_seed=1, progressbar=False, **SHORT
        )
    with pytest.warns(UserWarning, match="are empty"):
        sizes = pma.profile(idata).loc["size", "rows"]
    assert sizes.round(-1).tolist() == [300, 200, 500]
    with pytest.warns(UserWarning, match=r"\[2, 3, 4, 5\] are empty"):
        assert pma.membership(idata, k=6).shape == (500, 6)


def test_a_component_that_is_nobodys_likeliest_comes_last_and_is_flagged():
    values = np.random.default_rng(0).normal(np.repeat([0, 12], 100))
    family = pma.NormalKnownVariance(sd=1.5)
    idata = quiet_sample(values, family, k=3, alpha=0.3, **SHORT)
    assert np.unique(pma.partition(idata)).tolist() == [0, 1]
    with pytest.warns(UserWarning, match=r"components \[2\] are no row's likeliest"):
        pma.profile(idata)


def test_control_another_numbering_is_noticed(iris_fit, monkeypatch):
    assert numbering_faults(iris_fit) == []
    labels = pma.partition(iris_fit)
    monkeypatch.setattr(pma, "partition", lambda idata: labels.max() - labels)
    assert numbering_faults(iris_fit) == ["partition"]


@pytest.mark.long
@pytest.mark.parametrize("k", [None, 3])
def test_the_latent_classes_of_gss82_are_kept_apart(k):
    idata = quiet_sample(load("gss82"), pma.Categorical(), k=k, **SHORT | {"draws": 1000})
    sizes = np.bincount(pma.partition(idata, k=3))
    np.testing.assert_allclose(np.sort(sizes), [210, 254, 738], atol=70)
    assert pma.certainty(idata)["certainty"].mean() < 0.9


@pytest.mark.long
def test_wholesale_has_one_numbering():
    table = load("wholesale").drop(columns="class")
    assert numbering_faults(quiet_sample(table, pma.Auto(), chains=2, draws=300, tune=300)) == []


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_hawks_components_join_into_their_species():
    table = load("hawks")
    species = table.pop("class")
    labels = pma.clusters(quiet_sample(table, pma.Auto(), **SHORT), count=3)["label"]
    assert adjusted_rand_score(species, labels) > 0.8
