"""Undoing label switching."""

import itertools

import arviz as az
import numpy as np
import pytest
import xarray as xr

import pymc_alloc as pma
from pymc_alloc.analysis.alignment import match_allocations
from tests.support.cases import ASYMMETRIC
from tests.support.data import GALAXY_PRIOR, family_of, load, real_case
from tests.support.runs import BRIEF, posterior_of, quiet_sample


def test_random_permutations_are_undone():
    generator = np.random.default_rng(0)
    truth = np.repeat(np.arange(5), 20)
    noisy = np.where(
        generator.random((300, 100)) < 0.2, generator.integers(5, size=(300, 100)), truth
    )
    shuffles = np.array([generator.permutation(5) for _ in noisy])
    labels = match_allocations(np.take_along_axis(shuffles, noisy, 1), np.arange(300), 5)
    undone = np.take_along_axis(labels, shuffles, 1)
    assert (undone == undone[0]).all()


@pytest.mark.parametrize("seed", range(5))
def test_each_draw_gets_the_permutation_that_brute_force_finds(seed):
    allocations = np.random.default_rng(seed).integers(4, size=(40, 6))
    labels = match_allocations(allocations, np.arange(40), 4)
    aligned = np.take_along_axis(labels, allocations, 1)
    occupied = np.array([len(set(allocation)) for allocation in allocations])
    order = np.argsort(occupied, kind="stable")
    for position, draw in enumerate(order):
        earlier = aligned[[d for d in order[:position] if occupied[d] >= occupied[draw] - 1]]
        options = (np.array(p)[allocations[draw]] for p in itertools.permutations(range(4)))
        assert (earlier != aligned[draw]).sum() == min(
            (earlier != option).sum() for option in options
        )


def test_components_that_share_a_mean_are_separated():
    x = pma.datasets.marron_wand("kurtotic_unimodal", 500, random_seed=0)
    idata = quiet_sample(x, k=2, sweeps=20)
    narrow_first = (idata.posterior["y_sd"].diff("y_component") > 0).mean()
    assert 0.02 < narrow_first < 0.98
    sds = pma.relabel(idata).posterior["y_sd"].values
    assert np.unique(sds.argmax(axis=-1)).size == 1
    np.testing.assert_allclose(np.sort(sds.mean(axis=(0, 1))), [0.1, 1], rtol=0.25)


@pytest.mark.parametrize(
    ("data", "published"),
    [
        ("acidity", [[0.45, 4.28, 0.31], [0.21, 4.91, 0.58], [0.34, 6.35, 0.46]]),
        ("enzyme", [[0.60, 0.19, 0.08], [0.15, 1.08, 0.17], [0.25, 1.46, 0.50]]),
    ],
)
def test_the_thesis_tables(data, published):
    table = pma.summary(quiet_sample(load(data), family_of(real_case(data))), k=3)
    assert (abs(table["mean"] - np.ravel(published)) < table["sd"] + 0.005).all()


def test_the_result_suits_arviz_and_is_consistent(galaxy_fit):
    before = posterior_of(galaxy_fit).copy(deep=True)
    result = pma.relabel(galaxy_fit, k=4)
    xr.testing.assert_identical(posterior_of(galaxy_fit), before)
    posterior = posterior_of(result)
    assert posterior.sizes["draw"] == (before["y_k"] == 4).sum("draw").min()
    assert az.summary(result, var_names=["y_weights", "y_mean", "y_sd"]).notna().all(axis=None)
    assert az.plot_trace(result, var_names=["y_mean"]) is not None

    # Each row keeps the mean that it had.
    def own_means(draws):
        return np.take_along_axis(
            draws["y_mean"].values, draws["y_allocation"].values.astype(int), -1
        )

    first = np.flatnonzero(before["y_k"][0] == 4)[0]
    np.testing.assert_array_equal(own_means(posterior)[0, 0], own_means(before)[0, first])
    assert (
        result.sample_stats["y_log_density"][0, 0]
        == galaxy_fit.sample_stats["y_log_density"][0, first]
    )


def test_ordering_by_a_parameter(iris_fit, galaxy_fit):
    assert (pma.relabel(galaxy_fit, order_by="sd").posterior["y_sd"].diff("y_component") > 0).all()
    assert pma.relabel(iris_fit, order_by="cov").posterior["y_cov"].shape[2:] == (3, 4, 4)
    assert "cov[sepal_length, petal_width]" in pma.summary(iris_fit).loc[0].index
    with pytest.raises(ValueError, match="order_by must be one of"):
        pma.relabel(galaxy_fit, order_by="size")


def test_a_chain_that_never_had_k_is_left_out_with_a_warning():
    frozen = {"moves": {"absorb_eject": 1e-9, "gibbs": 1}, "chains": 6}
    idata = quiet_sample(load("galaxy"), GALAXY_PRIOR, **BRIEF | frozen)
    with pytest.warns(UserWarning, match="left out"):
        assert pma.relabel(idata).posterior.sizes["chain"] < 6


def test_asymmetric_labels_are_kept():
    case = ASYMMETRIC["asymmetric"]
    idata = quiet_sample(case.data, case.family, k=3, **BRIEF)
    np.testing.assert_array_equal(pma.relabel(idata).posterior["y_mean"], idata.posterior["y_mean"])
