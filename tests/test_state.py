"""The state's invariants, and drift in its statistics."""

from dataclasses import replace

import numpy as np
import pytest

import pymc_alloc as pma
from pymc_alloc.compiled.indirect import call_at
from pymc_alloc.compiled.jit import entry
from pymc_alloc.compiled.pointer import by_pointer
from pymc_alloc.core.moves import MOVES
from pymc_alloc.core.operations.seating import count_in
from pymc_alloc.core.trace import new_trace
from pymc_alloc.engines.moves import unmet_need
from tests.support.cases import ALL, NORMAL, Case
from tests.support.harness import chain_with


def _larger(case, generator):
    """Enough rows for several blocks and batches, or as few as one."""
    rows = case.rows[generator.integers(len(case.rows), size=generator.choice([1, 2, 40, 600]))]
    if case.rows.round().tolist() != case.rows.tolist():
        rows = rows + generator.uniform(-0.3, 0.3, rows.shape)
    return replace(case, data=rows, k=np.ones(generator.choice([1, 3, 12])))


@pytest.mark.parametrize("name", ["normal", "mv_normal", "uniform", "bernoulli", "asymmetric"])
@pytest.mark.parametrize("seed", range(8))
def test_invariants_hold_after_any_moves(name, seed):
    generator = np.random.default_rng(seed)
    packed = _larger(ALL[name], generator).packed()
    weights = dict(zip(MOVES, generator.dirichlet(np.full(len(MOVES), 0.5)), strict=True))
    weights = {key: w for key, w in weights.items() if not unmet_need(MOVES[key], packed.setting)}
    chain = chain_with(packed, weights, seed)
    chain.start()
    state, trace = chain.state, new_trace(chain.shape, 1, components=True, allocation=True)
    for _ in range(30):
        chain.run(trace, int(generator.integers(1, 8)))
        k, slots = state.k[0], state.slots[: state.k[0]]
        members = np.concatenate([state.members[slot, : state.counts[slot]] for slot in slots])
        assert 1 <= k <= chain.shape.k_max
        assert sorted(state.slots) == list(range(state.slots.size))
        assert sorted(members) == list(range(chain.shape.rows))
        assert (state.prior_of[slots] == np.minimum(np.arange(k), packed.alphas.size - 1)).all()
        assert sorted(np.bincount(trace.allocation[0], minlength=k)) == sorted(state.counts[slots])
        assert trace.weights[0, :k].sum() == pytest.approx(1)
        assert np.isfinite(trace.parameters[0, :k]).all()


@entry
def _gibbs_without_rebuilding(gibbs, target, state, sweeps):
    moved = 0.0
    for _ in range(sweeps):
        moved += call_at(gibbs, by_pointer(target), by_pointer(state)) * state.labels.size
    return moved


_NOISE = np.random.default_rng(0).normal(size=(60, 2))
BADLY_SCALED = {
    "normal": Case(1e9 + 1e-3 * _NOISE[:, 0], pma.Normal(1e9, 1e-3, 2, 2e-6)),
    "outlier": Case(np.append(_NOISE[:, 0], 1e12), pma.Normal(0, 1, 2, 2)),
    "mv_normal": Case([1e9, 0] + [1e-3, 1e8] * _NOISE, pma.MvNormal([1e9, 0], 1, 5, [3e-6, 3e16])),
}


@pytest.mark.long
@pytest.mark.parametrize("name", BADLY_SCALED)
def test_statistics_do_not_drift_over_ten_million_updates(name):
    case = replace(BADLY_SCALED[name], alpha=20.0, k=(0, 0, 1))
    chain = chain_with(case.packed(), {"gibbs": 1})
    chain.start()
    gibbs, updates = chain.schedule.addresses[0], 0
    while updates < 1e7:  # A row that moves is one removal and one addition.
        updates += 2 * _gibbs_without_rebuilding(gibbs, chain.target, chain.state, 20_000)
    drifted = chain.state.marginals.copy()
    chain.call(count_in, np.zeros(0, np.int64))
    np.testing.assert_allclose(drifted, chain.state.marginals, rtol=0, atol=1e-6)


def test_a_kernel_that_allocates_does_not_compile():
    @entry
    def allocates(size):
        return np.zeros(size).size

    with pytest.raises(Exception, match=r"(?s)zeros.*returning of array"):
        allocates(3)


def test_a_start_on_many_rows_is_grown_from_a_subsample():
    x = pma.datasets.marron_wand("claw", 20_000, random_seed=0)
    case = replace(
        NORMAL, data=x, family=pma.Normal(0, 0.03, 2, 0.03), alpha=1.0, k=0.2 ** np.arange(12)
    )
    chain = chain_with(case.packed(), {"split_merge": 12, "blocked_gibbs": 4})
    chain.start(1)
    assert chain.state.k[0] in (6, 7, 8)
