"""The choice of sweeps per draw, on a stand-in whose autocorrelation is known."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter

from pymc_alloc.core.tuning import GOAL, SweepTuner

#: The autocorrelation time in sweeps. They are cheap enough that no cap on the work binds.
TIME, COST = 300, 1000.0


def _tuned(seed, draws=1000, excursion=0):
    chain = SimpleNamespace(shape=SimpleNamespace(rows=100, k_max=50), sweep_cost=lambda k: COST)
    chain.set_pace = lambda pace: False
    tuner, rng = SweepTuner(None, chain), np.random.default_rng(seed)
    while draws > 0:
        size, kept = min(draws, tuner.remaining), np.exp(-2 * tuner.tuning_sweeps / TIME)
        k = np.full(size, 3)
        k[size // 2 :][: excursion * (size == 400)] = 4
        series = lfilter([1], [1, -kept], rng.normal(size=size))
        tuner.observe(SimpleNamespace(k=k, occupied=k, log_density=series))
        draws -= size
    tuner.finish()
    return tuner.sweeps


@pytest.mark.parametrize("draws", [750, 1000])
def test_sweeps_come_near_the_goal(draws):
    sweeps = np.array([_tuned(seed, draws) for seed in range(50)])
    assert (np.abs(np.log(sweeps * GOAL / TIME)) < np.log(2)).all()


def test_the_last_tuning_draws_correct_for_one_long_excursion():
    for seed in range(20):
        assert _tuned(seed, 1000, excursion=30) < _tuned(seed, 750, excursion=30)
