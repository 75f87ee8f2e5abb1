"""Panels and wear with a known truth: the number of states, and forecasts that cover."""

import numpy as np
import pytest

import pymc_alloc as pma
from tests.support.ordinary import panel, wear
from tests.support.recovery import SURE, fit, matching, uncovered
from tests.support.runs import quick_first

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SEEDS = range(20)


def _is_nine_in_ten(hits):
    return np.mean(hits) >= 0.9


@pytest.mark.long
@pytest.mark.parametrize("kind", ["normal", "bernoulli", "poisson"])
def test_panels_with_unequal_starts_give_the_true_k(kind):
    fits = (fit(panel(kind, waves=2 + seed % 4, seed=seed)[0], chains=1) for seed in SEEDS)
    assert _is_nine_in_ten([pma.posterior_k(idata)["prob"].idxmax() == 2 for idata in fits])


@pytest.mark.long
@pytest.mark.parametrize("states", [2, 3])
def test_wear_gives_the_true_k(states):
    fits = (fit(wear(states, seed)[0], chains=1) for seed in SEEDS)
    assert _is_nine_in_ten([pma.posterior_k(idata)["prob"].idxmax() == states for idata in fits])


@pytest.mark.parametrize("kind", quick_first(["normal", "bernoulli"], "normal"))
def test_two_waves_give_the_start_the_transitions_and_the_states(kind):
    data = panel(kind, waves=2, seed=0)[0]
    idata = fit(data, k=2)
    states, table = matching(data, idata), pma.summary(idata, prob=SURE)
    truths = data.truths | {"start": [0.9, 0.1], f"transition[{states[1]}]": [0.25, 0.8]}
    assert uncovered(table, states, truths) == []


@pytest.mark.long
@pytest.mark.parametrize(
    "make",
    [lambda seed: panel("normal", 2 + seed % 4, seed), lambda seed: wear(3, seed)],
    ids=["panel", "wear"],
)
def test_forecast_intervals_cover(make):
    hits = []
    for seed in range(8):
        data, later = make(seed)
        draws = np.concatenate(pma.forecast(fit(data), later.shape[1])["size"].values)
        lower, upper = np.quantile(draws, [0.05, 0.95], axis=0).reshape(2, *later.shape)
        hits += list((lower < later) & (later < upper))
    # Sequences share their fit's errors, which this allows for as a doubled variance.
    assert (abs(np.mean(hits, axis=0) - 0.9) < 4 * np.sqrt(2 * 0.09 / len(hits))).all()
