"""The choice of sweeps per draw, on a stand-in whose autocorrelation is known."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter

from pymc_alloc.core.chains.driver import Driver
from pymc_alloc.core.chains.tuning import GOAL, MOST_WORK, SweepTuner, sweeps_to_agree
from pymc_alloc.core.labels.dirichlet import Dirichlet
from pymc_alloc.core.trace import TraceShape

#: The autocorrelation time in sweeps. They are cheap enough that no cap on the work binds.
TIME, COST = 300, 1000.0


def _tuner(seed, draws=1000, excursion=0, count=3, unseen=()):
    chain = SimpleNamespace(shape=SimpleNamespace(rows=100, k_max=50), sweep_cost=lambda k: COST)
    chain.packed = SimpleNamespace(
        setting=SimpleNamespace(rows=100, columns=1, label_prior=Dirichlet)
    )
    chain.set_sweep_weights = lambda sweep_weights: False
    tuner, rng = SweepTuner(None, chain), np.random.default_rng(seed)
    tuner.unseen = set(unseen)
    while draws > 0:
        size, kept = min(draws, tuner.remaining), np.exp(-2 * tuner.tuning_sweeps / TIME)
        k = np.full(size, count)
        k[size // 2 :][: excursion * (size == 400)] = 4
        series = lfilter([1], [1, -kept], rng.normal(size=size))
        tuner.observe(SimpleNamespace(k=k, occupied=k, log_density=series))
        draws -= size
    tuner.finish()
    return tuner


def _tuned(*arguments, **options):
    return _tuner(*arguments, **options).sweeps


@pytest.mark.parametrize("draws", [750, 1000])
def test_sweeps_come_near_the_goal(draws):
    sweeps = np.array([_tuned(seed, draws) for seed in range(50)])
    assert (np.abs(np.log(sweeps * GOAL / TIME)) < np.log(2)).all()


def test_the_last_tuning_draws_correct_for_one_long_excursion():
    for seed in range(20):
        assert _tuned(seed, 1000, excursion=30) < _tuned(seed, 750, excursion=30)


def test_a_likely_count_raises_the_sweeps_until_it_is_seen():
    assert _tuned(0, unseen=[4]) > 20 * _tuned(0)
    assert _tuned(0, unseen=[3]) == _tuned(0)


@pytest.mark.parametrize(("counts", "raised"), [((3, 3, 3, 3), False), ((3, 3, 3, 4), True)])
def test_chains_that_each_look_mixed_take_more_sweeps_if_they_differ(counts, raised):
    tuners = [_tuner(seed, 750, count=count) for seed, count in enumerate(counts)]
    before = tuners[0].sweeps
    tuners[0].want_at_least(sweeps_to_agree([tuner.progress for tuner in tuners]))
    assert tuners[0].sweeps > 20 * before if raised else tuners[0].sweeps == before


def test_a_chain_at_the_cap_stays_within_it_at_any_k():
    tuner, paces = _tuner(0, 750), []
    tuner._chain.set_sweep_weights = lambda sweep_weights: paces.append(sweep_weights) or True
    tuner.want_at_least(1e9)
    steady = np.full(tuner.remaining, 3)
    tuner.observe(SimpleNamespace(k=steady, occupied=steady, log_density=0.0 * steady))
    assert tuner.sweeps * COST / paces[-1].min() == pytest.approx(MOST_WORK, rel=0.01)


class _StuckChain:
    """Looks well mixed, at whichever of the `counts` comes next."""

    shape, packed = (
        TraceShape(100, 50, 1, 1),
        SimpleNamespace(setting=SimpleNamespace(rows=100, columns=1, label_prior=Dirichlet)),
    )
    sweep_cost, set_sweep_weights = (
        staticmethod(lambda k: COST),
        staticmethod(lambda sweep_weights: False),
    )
    search, snapshot = staticmethod(set), staticmethod(lambda: {"rng": 1})

    def __init__(self, counts, generator, control):
        self.counts, self.generator = counts, generator

    def start(self, k):
        self.count = next(self.counts)

    def run(self, trace, sweeps):
        trace.k[:] = trace.occupied[:] = self.count
        trace.log_density[:] = self.generator.normal(size=trace.k.size)
        return trace.k.size


@pytest.mark.parametrize("at_once", [1, 1000])
def test_a_lone_chain_takes_more_sweeps_if_its_scout_differs(at_once):
    def sweeps(counts):
        new_sampler = partial(_StuckChain, iter(counts))
        driver = Driver(new_sampler, np.random.default_rng(0), None, is_alone=True)
        driver.start()
        for _ in range(1000 // at_once):
            driver.tune(at_once)
        return driver.tuner.sweeps

    assert sweeps([3, 4]) > 5 * sweeps([3, 3])
