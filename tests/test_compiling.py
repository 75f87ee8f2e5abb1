"""The cut-down compiler means what Numba means."""

import gc
import itertools

import numpy as np
import pytest
from numba.core import config, event
from numba.core.types.functions import BaseFunction

import pymc_alloc as pma
from pymc_alloc.compiled.jit import entry
from tests.support.cases import BATCHED, NORMAL
from tests.support.harness import chain_excess, chain_with
from tests.support.runs import BRIEF, quiet_sample


def _index_and_slice(table, flags, begin, end, out):
    part, row = table[begin:end], table[min(begin, 3)][-1]
    out[0], out[1], out[2] = part.size, table[:end].shape[0], table[begin:].shape[0]
    out[3], out[4], out[-1] = row[-2], row.size + table[np.uint32(1)].size, flags[min(end, 3)]
    flags[-1] = begin
    for index in range(begin, end):
        out[5] += index
    for index in range(end, begin, -2):
        out[6] += index
    for plane in range(part.shape[0]):
        for value in part[plane][1][begin:]:
            out[7] += value


def test_indices_slices_and_ranges_mean_what_they_do_in_python():
    table, compiled = np.arange(24.0).reshape(4, 2, 3), entry(_index_and_slice)
    for begin, end in itertools.product(range(-4, 7), repeat=2):
        results = []
        for function in (compiled, _index_and_slice):
            flags, out = np.array([True, False, False, True]), np.zeros(9)
            function(table, flags, begin, end, out)
            results.append([*flags, *out])
        assert results[0] == results[1], (begin, end)


def test_bounds_are_checked_on_request(monkeypatch):
    monkeypatch.setattr(config, "BOUNDSCHECK", 1)
    with pytest.raises(IndexError):
        entry(lambda values: values[3])(np.zeros(3))


def test_compiling_leaves_numba_and_the_collector_as_they_were():
    before = BaseFunction.get_call_type
    with pytest.raises(Exception, match="no_such_name"):
        entry(lambda value: value.no_such_name)(1)
    assert BaseFunction.get_call_type is before
    assert gc.isenabled()


def test_disabling_the_compiler_is_refused_with_the_reason(monkeypatch):
    monkeypatch.setattr(config, "DISABLE_JIT", 1)
    with pytest.raises(RuntimeError, match=r"NUMBA_DISABLE_JIT.*Unset"):
        pma.sample(NORMAL.data, type("NotYetCompiled", (pma.Normal,), {})())


@pytest.mark.long
def test_a_new_schedule_of_known_moves_compiles_nothing():
    for moves in ("auto", "paper"):
        quiet_sample(NORMAL.data, NORMAL.family, moves=moves, **BRIEF)
    with event.install_recorder("numba:compile") as recorder:
        quiet_sample(NORMAL.data, NORMAL.family, moves={"m2": 1, "split_merge": 1}, **BRIEF)
        quiet_sample(NORMAL.data, NORMAL.family, k=3, **BRIEF)
    assert recorder.buffer == []


class _WithBlockGain(pma.Normal):
    """Overrides the hook as release 0.1.0 spelt it."""

    def block_gain(self, prior, stats, count, now, block, size, out, work, spare):
        if block[0, 0] > 100:
            raise ArithmeticError("from a move")
        for index in range(size):
            x = block[:, index]
            out[index] = self.log_marginal_with(prior, stats, count, x, now, spare) - now


@pytest.mark.long
def test_the_released_form_of_a_hook_is_still_called_and_its_errors_arrive():
    case = BATCHED["normal_batched"]
    family = _WithBlockGain(**case.family.given)
    posterior = type(case)(case.data, family, k=case.k).packed()
    assert chain_excess(case, chain_with(posterior, {"split_merge": 1})) < 1
    with pytest.raises(ArithmeticError, match="from a move"):
        quiet_sample(case.rows + 200, family, moves={"split_merge": 1}, **BRIEF)
