"""Moves with the labels summed out, on more rows than can be enumerated."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pymc_alloc as pma
from benchmarks import mixing
from pymc_alloc.core.grouping import autocorrelation_time
from pymc_alloc.core.trace import new_trace
from tests.support.cases import ALL, Case
from tests.support.harness import chain_with, excess, run_excess
from tests.support.runs import BRIEF, quiet_sample

ROWS = 4000


def _run(case, move, draws, sweeps=1):
    """Start every move from one state, which split-merge and blocked sweeps have found."""
    chain = chain_with(case.packed(), {"split_merge": 3, "blocked_gibbs": 1, move: 1})
    chain.start()
    chain.run(new_trace(chain.shape, 1, components=False, allocation=False), 500)
    chain.schedule.probabilities[:] = [name == move for name in chain.moves]
    trace = new_trace(chain.shape, draws, components=True, allocation=False)
    chain.run(trace, sweeps)
    return trace, trace.accepted.sum() / trace.attempts.sum()


def _two_groups(apart, units=1.0, origin=0.0):
    rows = np.random.default_rng(0).normal(
        apart * (np.arange(ROWS) % 3 == 0)[:, None], size=(ROWS, 3)
    )
    prior = pma.MvNormal(np.full(3, origin), 0.1, 8, 8 * np.eye(3) * np.square(units))
    return Case(origin + rows * units, prior, k=(0, 1))


@pytest.mark.long
def test_a_glide_agrees_with_blocked_sweeps_and_mixes_far_sooner():
    case = _two_groups(1.2)
    glided, blocked = _run(case, "glide", 3000)[0], _run(case, "blocked_gibbs", 3000, 40)[0]
    differences = [getattr(glided, n) - getattr(blocked, n) for n in ("log_density", "weights")]
    assert excess(np.column_stack([differences[0], differences[1][:, 0]]), 0.0) < 1
    # A glide is worth about 50 sweeps, and the log of an estimate of that errs by 0.4.
    times = autocorrelation_time(glided.log_density), autocorrelation_time(blocked.log_density)
    assert 40 * times[1] / times[0] > 20


@pytest.mark.parametrize(
    ("units", "origin"), [(1.0, 0.0), (np.array([1e-30, 1, 1e30]), 0.0), (1.0, 1e9)]
)
def test_glides_are_mostly_accepted_in_any_units(units, origin):
    assert _run(_two_groups(1.2, units, origin), "glide", 100)[1] > 0.6


def test_groups_that_stand_apart_are_spared_the_glide():
    assert _run(_two_groups(10.0), "glide", 300)[1] < 0.15


def test_trajectories_of_latent_classes_are_mostly_accepted():
    data, _ = mixing.answers(20_000, 0.4)
    assert _run(Case(data, pma.Bernoulli(1, 1), k=(0, 0, 0, 0, 1)), "glide", 50)[1] > 0.6


@pytest.mark.long
def test_memory_follows_the_distinct_rows():
    values, family = np.arange(60), pma.Columns({0: pma.Poisson()})
    shares = stats.poisson.pmf(values, 12) + 2 * stats.poisson.pmf(values, 22)
    counts = np.random.default_rng(0).multinomial(10**9, shares / shares.sum())
    options = {"frequencies": counts, "draws": 50, "tune": 20, "chains": 1}
    quiet_sample(values, family, frequencies=1 + values, moves={"glide": 1}, **BRIEF)  # Compiles.
    tracemalloc.start()
    idata = quiet_sample(values, family, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e8  # A byte for each case would be five times that.
    largest = np.sort(idata.posterior["y_weights"].values, axis=-1)[..., -1]
    assert np.median(largest) == pytest.approx(2 / 3, abs=0.01)
    assert pma.partition(idata).shape == values.shape
    with pytest.raises(MemoryError, match="1,000,000,000 cases"):
        pma.sample(values, family, **options, moves="paper")


@pytest.mark.long
@pytest.mark.parametrize("name", ["normal", "mv_normal"])
def test_copies_that_are_only_counted_match_enumeration(name):
    case = replace(ALL[name], data=ALL[name].data[:4], by_row={"frequencies": [2, 1, 1, 3]})
    assert case.settled().for_moves(["glide"]).packed().is_counted
    run = {"moves": {"glide": 1}, "draws": 10_000, "tune": 50, "chains": 2, "sweeps": 4}
    assert run_excess(case, quiet_sample(case.data, case.family, **case.options | run)) < 1
