"""The choice of sweeps per draw, on stand-ins whose autocorrelation is known."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter

from pymc_alloc.core.chains import tuning
from pymc_alloc.core.chains.driver import Driver
from pymc_alloc.core.chains.modes import Modes
from pymc_alloc.core.chains.tuning import SweepTuner, aim_for, laggards, mixing_time
from pymc_alloc.core.trace import TraceShape

#: The autocorrelation time in sweeps, and costs at which it is cheap, dear and out of reach.
TIME, CHEAP, DEAR, HOPELESS = 300, 1e3, 5e4, 1e6
PACKED = SimpleNamespace(setting=SimpleNamespace(rows=100, columns=1))
#: Two ways to halve the rows, with the same k.
HALVES, OTHER_HALVES = np.arange(40) % 2, np.arange(40) // 20


def _tuner(seed, cost=CHEAP, count=3, probe=HALVES, level=0.0, is_stuck=False, **aim):
    chain = SimpleNamespace(packed=PACKED, sweep_cost=lambda k: cost)
    tuner, rng, draws = SweepTuner(None, chain, **aim), np.random.default_rng(seed), 1000
    tuner.made, last = 0.0, rng.normal()
    while draws > 0:
        size, kept = min(draws, tuner.remaining), np.exp(-2 * tuner.tuning_sweeps / TIME)
        series = lfilter(
            [(1 - kept**2) ** 0.5], [1, -kept], rng.normal(size=size), zi=[kept * last]
        )
        k, last, probes = np.full(size, count), series[0][-1], np.tile(probe, (size, 1))
        tuner.made += size * tuner.tuning_sweeps
        trace = SimpleNamespace(k=k, occupied=k, log_density=level + series[0], probe=probes)
        tuner.observe(trace, is_stuck=is_stuck)
        draws -= size
    tuner.finish()
    return tuner


def _four(cost, seed=0, **options):
    """Return a tuner that has been compared with three others, as in a default run."""
    tuners = [_tuner(4 * seed + chain, cost, **options) for chain in range(4)]
    tuners[0].plan(mixing_time([tuner.history for tuner in tuners]))
    return tuners[0]


@pytest.mark.parametrize(("cost", "time"), [(CHEAP, tuning.FINE), (DEAR, 4000 / 400)])
def test_cheap_draws_are_nearly_independent_and_dear_ones_give_an_ess_of_400(cost, time):
    sweeps = np.array([_four(cost, seed).sweeps for seed in range(20)])
    assert (np.abs(np.log(sweeps * time / TIME)) < np.log(2)).all()


def test_a_higher_target_or_fewer_draws_take_more_sweeps_and_more_draws_take_no_fewer():
    assert aim_for(4000).time == aim_for(40_000).time == aim_for(4000, 100).time == 10
    assert aim_for(4000, 1000).time == aim_for(1600).time == 4
    assert _four(DEAR, aim=aim_for(1600)).sweeps > 1.5 * _four(DEAR).sweeps


def test_tuning_idles_once_it_has_lasted_long_enough():
    tuner = _four(DEAR)
    assert tuning.SPAN * TIME / 2 < tuner.made < 500 * tuner.sweeps


def test_a_run_that_will_be_warned_of_ends_sooner_unless_more_was_asked_for():
    assert _four(HOPELESS).sweeps * HOPELESS < tuning.MOST_WORK / 2
    assert _four(HOPELESS, aim=aim_for(4000, 400)).sweeps * HOPELESS == tuning.MOST_WORK


def test_before_any_estimate_a_short_run_on_many_rows_takes_one_sweep():
    packed = SimpleNamespace(setting=SimpleNamespace(rows=10**6, columns=8))
    chain = SimpleNamespace(packed=packed, sweep_cost=lambda k: 3e7)
    assert SweepTuner(None, chain, aim_for(100)).sweeps == 1


def test_a_mode_that_has_not_been_seen_raises_the_sweeps():
    assert _tuner(0, is_stuck=True).sweeps > 5 * _tuner(0).sweeps


@pytest.mark.parametrize("change", [{}, {"count": 4}, {"probe": OTHER_HALVES}, {"level": -5.0}])
def test_chains_that_each_look_mixed_are_slow_together_if_they_differ(change):
    tuners = [_tuner(0), _tuner(1), _tuner(2), _tuner(3, **change)]
    time = mixing_time([tuner.history for tuner in tuners])
    assert time > 10 * TIME if change else time < 2 * TIME


def test_only_a_chain_far_below_another_is_a_laggard():
    histories = [_tuner(seed, level=own).history for seed, own in enumerate([0, -2, -20])]
    assert laggards(histories) == [False, False, True]


class _StuckChain:
    """Looks well mixed, at whichever of the `counts` comes next."""

    shape, packed = TraceShape(100, 50, 1, 1), PACKED
    sweep_cost, snapshot = staticmethod(lambda k: CHEAP), staticmethod(lambda: {"rng": 1})
    search = staticmethod(Modes)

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
        driver.tuner.finish()
        return driver.tuner.sweeps

    assert sweeps([3, 3]) * CHEAP == tuning.LEAST_WORK
    assert sweeps([3, 4]) * CHEAP >= tuning.CHEAP_WORK
