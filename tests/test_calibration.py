"""Simulation-based calibration (Talts and others 2018). Run it with ``pytest -m slow -s``."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pymc_alloc as pma
from tests.support.cases import FAMILIES
from tests.support.priors import draw_component
from tests.support.runs import quiet_sample

ROWS, DRAWS, DATA_SETS, BINS = 50, 49, 500, 10
K_PRIOR = np.array([0.2, 0.3, 0.25, 0.15, 0.1])
CASES = FAMILIES | {
    # Every category must be able to show up for the table to have its shape.
    "categorical": replace(
        FAMILIES["categorical"], family=pma.Categorical(np.ones((4, 2)) * [0.6, 0.9])
    )
}


def _ranks(case, fitted_family, rng, moves):
    """Rank the truth among the draws, for k and for the component that holds the first row."""
    k = rng.choice(K_PRIOR.size, p=K_PRIOR) + 1
    weights = rng.dirichlet(np.full(k, case.alpha))
    labels = rng.choice(k, ROWS, p=weights)
    thetas, rows = zip(*(draw_component(case.family, ROWS, rng) for _ in range(k)), strict=True)
    data = np.array(rows)[labels, np.arange(ROWS)]
    options = {"draws": DRAWS, "tune": 5, "chains": 1, "sweeps": 200, "random_seed": rng}
    options["moves"] = moves
    posterior = quiet_sample(data, fitted_family, k=K_PRIOR, alpha=case.alpha, **options).posterior

    own = np.arange(DRAWS), posterior["y_allocation"].values[0, :, 0]
    truths = {"weights": weights[labels[0]]} | thetas[labels[0]]
    pairs = {"k": (posterior["y_k"].values[0], k)}
    for name in ("weights", *case.family.parameters):
        draws = posterior[f"y_{name}"].values[0][own].reshape(DRAWS, -1)[:, 0]
        pairs[name] = draws.round(12), np.ravel(truths[name])[0].round(12)
    return {
        name: rng.integers((draws < truth).sum(), (draws <= truth).sum() + 1)
        for name, (draws, truth) in pairs.items()
    }


def _p_values(case, fitted_family, moves="auto"):
    rng = np.random.default_rng(2018)
    ranks = [_ranks(case, fitted_family, rng, moves) for _ in range(DATA_SETS)]
    bins = {name: [rank[name] * BINS // (DRAWS + 1) for rank in ranks] for name in ranks[0]}
    return {
        name: stats.chisquare(np.bincount(v, minlength=BINS)).pvalue for name, v in bins.items()
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "moves"), [*((name, "auto") for name in CASES), ("normal", {"binned_walk": 1})]
)
def test_ranks_are_uniform(name, moves):
    p_values = _p_values(CASES[name], CASES[name].family, moves=moves)
    print(f"\n{name}: " + ", ".join(f"{key} {value:.3f}" for key, value in p_values.items()))
    assert min(p_values.values()) > 1e-4


@pytest.mark.slow
def test_control_a_wrong_prior_fails():
    assert min(_p_values(CASES["normal"], pma.Normal(0.5, 0.2, 2, 1.5)).values()) < 1e-4
