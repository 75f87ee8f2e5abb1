"""Chains cross between modes of like mass, or else the run says that they have not."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import softmax
from sklearn.metrics.cluster import pair_confusion_matrix

import pymc_alloc as pma
from pymc_alloc.core.chains.driver import Driver
from pymc_alloc.core.grouping import grouping_of
from pymc_alloc.results.containers import ess
from pymc_alloc.sampling import rounds
from tests.support.data import load
from tests.support.harness import excess
from tests.support.runs import BRIEF, quiet_sample, sample_model

#: Four clumps, which two parallel lines fit, or two that cross.
X, LEVEL = np.arange(200) % 2, np.arange(200) // 2 % 2
Y = np.random.default_rng(0).normal(10 * LEVEL + 3 * X)
LINES = pma.Regression(0, 0.002, 2, 2)
ROUND = {"mu": [0, 0], "tau": 0.05, "nu": 6, "xi": 3 * np.eye(2)}
#: These moves keep to one of the pairings.
STUCK = {"gibbs": 1, "split_merge": 1e-12}


def _sample(*arguments, **options):
    """Return a run and all that it warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        idata = pma.sample(*arguments, random_seed=1, progressbar=False, **options)
    return idata, " ".join(str(own.message) for own in caught)


def _mass_of_parallel_lines():
    """Both pairings have groups of 100 rows, so only their marginals differ."""
    shape = np.eye(200) + (1 + np.outer(X, X)) / 0.002
    logs = [
        sum(stats.multivariate_t.logpdf(Y[own], shape=shape[own][:, own], df=4) for own in halves)
        for halves in ((labels == 0, labels == 1) for labels in (LEVEL, LEVEL ^ X))
    ]
    return softmax(logs)[0]


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"k": 2}, marks=pytest.mark.long),
        pytest.param({"alpha": [1.0, 1.0]}, marks=pytest.mark.long),
        pytest.param({"membership": pma.Logit(X * 1.0, sd=1e-6)}, marks=pytest.mark.long),
    ],
    ids=["default", "fixed k", "asymmetric", "logit"],
)
def test_two_pairings_get_their_exact_mass(options):
    assert (mass := _mass_of_parallel_lines()) == pytest.approx(0.738, abs=5e-4)
    idata, said = _sample(Y, LINES, covariates=X, **options)
    labels, is_two = idata.posterior["y_allocation"].values, idata.sample_stats["y_occupied"] == 2
    together = labels[..., 0] == labels[..., 1]
    assert excess(together[is_two.values], mass) < 1
    assert (abs(together.mean(axis=1) - mass) < 0.2).all()
    assert not said


def _ring(clumps, rows):
    """Return rotated copies of one clump, so that rotating a grouping keeps its mass."""
    clump = np.random.default_rng(0).normal(size=(rows, 2)) @ [1, 1j] + 2 * clumps
    points = np.outer(np.exp(2j * np.pi * np.arange(clumps) / clumps), clump).ravel()
    return np.column_stack([points.real, points.imag])


@pytest.mark.long
@pytest.mark.parametrize("kind", ["tails", "holes"])
def test_working_values_do_not_pin_a_pairing(kind):
    x, family = _ring(4, 50), pma.StudentT(4, **ROUND) if kind == "tails" else pma.MvNormal(**ROUND)
    for clump in range(4 * (kind == "holes")):
        x[50 * clump + 1 : 50 * clump + 9, (clump + 1) % 2] = np.nan
    labels = quiet_sample(x, family, k=2, chains=2).posterior["y_allocation"].values
    first, second = (np.median(labels[..., at : at + 50], axis=2) for at in (0, 50))
    assert excess((first == second).ravel(), 0.5) < 1
    assert (abs((first == second).mean(axis=1) - 0.5) < 0.3).all()


@pytest.mark.long
def test_a_rival_that_differs_in_three_components_is_warned_of_on_a_small_table():
    assert "met another way" in _sample(_ring(6, 40), pma.MvNormal(**ROUND), k=3, chains=1)[1]


def test_chains_that_differ_only_in_the_pairing_are_warned_of():
    options = {"covariates": X, "k": 2, "moves": {"gibbs": 1}, "chains": 8, "sweeps": 2}
    assert "which rows go together (R-hat" in _sample(Y, LINES, draws=150, tune=20, **options)[1]


def test_pm_sample_warns_of_them_too(caplog):
    with pm.Model():
        pma.Mixture("y", LINES, observed=Y, covariates=X, k=2)
        step = pma.AllocationStep(moves={"gibbs": 1}, sweeps=2)
        sample_model(100, 5, chains=8, step=step, compute_convergence_checks=True)
    assert "y: The chains have not mixed: they disagree on which rows go together" in caplog.text


def test_a_rival_at_the_same_k_that_no_draw_visits_is_warned_of():
    options = {"covariates": X, "k": 2, "chains": 1, "draws": 400, "tune": 20, "sweeps": 5}
    idata, said = _sample(Y, LINES, moves=STUCK, **options)
    assert (idata.sample_stats["y_unseen_modes"] == 1).all()
    assert "chains [0] each met another way to group the rows" in said
    assert "another way" not in _sample(Y, LINES, **options | {"sweeps": 50})[1]


@pytest.mark.parametrize(("rows", "labels"), [(400, 10), (2000, 4)])
def test_a_chance_split_of_noise_is_no_rival(rows, labels):
    table = pd.DataFrame(np.random.default_rng(0).integers(labels, size=(rows, 5))).astype(str)
    idata = quiet_sample(table.astype("category"), chains=2, draws=300, tune=30, sweeps=20)
    assert not idata.sample_stats["y_unseen_modes"].values.any()


@pytest.mark.filterwarnings("ignore:.*never changed")
def test_a_chain_that_lags_searches_again_while_it_tunes(monkeypatch):
    searches = []
    monkeypatch.setattr(rounds, "laggards", lambda histories: [False, True])
    monkeypatch.setattr(Driver, "catch_up", lambda self: searches.append(self))
    for change in {"tune": 100}, {"initial_k": 2}:  # No tuning would follow; the start is stated.
        quiet_sample(Y, LINES, covariates=X, **BRIEF | {"sweeps": "auto", "tune": 500} | change)
    assert not searches
    quiet_sample(Y, LINES, covariates=X, **BRIEF | {"sweeps": "auto", "tune": 500})
    assert len(searches) == 1


def test_the_distance_and_the_aligned_weights_ignore_labels():
    generator, reference = np.random.default_rng(0), np.repeat([0, 1, 2], [50, 30, 20])
    other = generator.integers(4, size=100)
    found = grouping_of(np.array([2 - reference, other]), reference)
    pairs = pair_confusion_matrix(reference, other) + np.diag([0, 100])  # Each row with itself.
    np.testing.assert_allclose(found.distance, [0, 1 - pairs[1, 1] / (pairs.sum() - pairs[0, 0])])
    np.testing.assert_allclose(found.weights[0], [0.5, 0.3, 0.2])


@pytest.mark.long
def test_both_modes_of_the_growth_curves_are_drawn():
    table = load("data_hlme")
    idata = quiet_sample(
        table["Y"],
        pma.Regression(random=["intercept", "Time"]),
        covariates=table[["Time", "X1"]].assign(product=table["Time"] * table["X1"]),
        subjects=table["ID"],
        membership=pma.Logit(table[["X2", "X3"]]),
    )
    effects = idata.posterior["y_coef"].sel(y_coefficient="X1").values
    are_alike = np.nanmax(effects, axis=2) - np.nanmin(effects, axis=2) < 7  # 1.4, or else 17.
    assert (abs(are_alike.mean(axis=1) - 0.25) < 0.2).all()


@pytest.mark.long
@pytest.mark.parametrize("sweeps", [1, "auto"])
def test_weights_that_wander_slowly_are_warned_of(sweeps):
    table = load("bfi")
    items, logit = table.iloc[:, :10].astype("category"), pma.Logit(table[["age", "gender"]])
    options = {"k": 4, "membership": logit, "chains": 2, "draws": 300, "tune": 300}
    idata, said = _sample(items, sweeps=sweeps, **options)
    weights = pma.relabel(idata).posterior["y_weights"].values
    is_slow = min(ess(own) for own in np.moveaxis(weights, 2, 0)) < 100
    assert is_slow == (sweeps == 1) == ("the groups' weights" in said)
