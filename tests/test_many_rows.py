"""Moves with the labels summed out, on more rows than can be enumerated."""

import numpy as np
import pytest
from scipy import special

import pymc_alloc as pma
from benchmarks import mixing
from pymc_alloc.compiled.jit import entry
from pymc_alloc.compiled.pointer import by_pointer
from pymc_alloc.core.patterns import expect, log_likelihood, new_patterns
from pymc_alloc.core.trace import new_trace
from pymc_alloc.core.tuning import autocorrelation_time
from tests.support.cases import Case
from tests.support.harness import chain_with, excess

ROWS = 4000


def _run(case, move, draws, sweeps=1):
    """Start every move from one state, which split-merge and blocked sweeps have found."""
    chain = chain_with(case.posterior(), {"split_merge": 3, "blocked_gibbs": 1, move: 1})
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
    assert autocorrelation_time(glided.log_density) < autocorrelation_time(blocked.log_density)


@pytest.mark.parametrize(
    ("units", "origin"), [(1.0, 0.0), (np.array([1e-30, 1, 1e30]), 0.0), (1.0, 1e9)]
)
def test_glides_are_mostly_accepted_in_any_units(units, origin):
    assert _run(_two_groups(1.2, units, origin), "glide", 100)[1] > 0.6


def test_groups_that_stand_apart_are_spared_the_glide():
    assert _run(_two_groups(10.0), "glide", 100)[1] == 0


def test_trajectories_of_latent_classes_are_mostly_accepted():
    data, _ = mixing.answers(20_000, 0.4)
    assert _run(Case(data, pma.Bernoulli(1, 1), k=(0, 0, 0, 0, 1)), "tallied_walk", 50)[1] > 0.6


@entry
def _likelihood_and_counts(patterns, table, k, counts):
    expect(by_pointer(patterns), table, k, counts)
    return log_likelihood(by_pointer(patterns), table, k)


@pytest.mark.parametrize("k", [1, 8, 11])
def test_patterns_give_the_likelihood_and_the_expected_counts(k):
    generator = np.random.default_rng(0)
    codes = (1 + 2 * np.arange(7) + generator.integers(2, size=(300, 7))).astype(np.uint32)
    copies, table = generator.integers(1, 9, 300), generator.random((15, 16))
    table[0], counts = 1.0, np.zeros((15, 16))
    found = _likelihood_and_counts(new_patterns(codes, copies, 2, 0, 16), table, k, counts)
    logs = np.log(table[:, :k])[codes].sum(axis=1)
    assert found == pytest.approx(copies @ special.logsumexp(logs, axis=1))
    shares = copies[:, None] * special.softmax(logs, axis=1)
    np.testing.assert_allclose(
        counts[1:, :k], [shares[(codes == c).any(axis=1)].sum(axis=0) for c in range(1, 15)]
    )
