"""Draws never depend on what the disk cache holds."""

import json
import os
import shutil
import subprocess
import sys
from collections import namedtuple
from pathlib import Path

import numba
import pytest
from llvmlite.binding import Linkage
from numba.core import caching, codegen, config

import pymc_alloc as pma
from pymc_alloc.compiled import cache
from pymc_alloc.compiled.jit import entry, kernel
from pymc_alloc.compiled.pointer import PointerType, by_pointer
from tests.support.data import ROOT
from tests.support.runs import BRIEF, quiet_sample

_FITS = """
import json, sys, warnings
import pymc_alloc as pma
from numba.core import event

warnings.simplefilter("ignore")
families = {"poisson": pma.Poisson(1.5, 0.25), "known": pma.NormalKnownVariance(2, 4, 0.2)}
draws = {}
with event.install_recorder("numba:compile") as recorder:
    for fit in sys.argv[1:]:
        name, moves = fit.split(":")
        options = dict(draws=200, tune=0, sweeps=5, chains=1, random_seed=1, progressbar=False)
        idata = pma.sample([0, 0, 1, 2, 6, 8, 12], families[name], moves=moves, **options)
        draws[fit] = idata.sample_stats["y_log_density"].values.tolist()
print(json.dumps([draws, len(recorder.buffer)]))
"""


def fit_in_new_process(folder, *fits):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    command = [sys.executable, "-c", _FITS, *fits]
    return json.loads(subprocess.check_output(command, cwd=ROOT, env=environment))


@pytest.mark.slow
def test_families_compiled_in_separate_processes_keep_their_own_code(tmp_path):
    alone = {}
    for fit in ("poisson:auto", "known:auto", "poisson:paper", "known:paper"):
        alone |= fit_in_new_process(tmp_path, fit)[0]
    for order in (list(alone), list(alone)[::-1]):
        together, compiled = fit_in_new_process(tmp_path, *order)
        assert together == alone
        assert compiled == 0


_SECOND_PROCESS = """
import pymc_alloc as pma
from numba.core import event

with event.install_recorder("numba:compile") as recorder:
    pma.sample(pma.datasets.galaxy(), draws=10, tune=10, progressbar=False)
print(len(recorder.buffer))
"""


@pytest.mark.long
def test_a_second_process_compiles_nothing():
    quiet_sample(pma.datasets.galaxy(), **BRIEF)
    output = subprocess.check_output([sys.executable, "-c", _SECOND_PROCESS], cwd=ROOT, text=True)
    assert output.split() == ["0"]


@pytest.fixture
def folder(monkeypatch, tmp_path):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def call(step):
    """Return 1 + step and the cache's hits, from kernels that differ in nothing it can see."""
    function = entry(lambda value: value + step)
    return function(1), sum(function.stats.cache_hits.values())


@pytest.mark.parametrize(
    "change",
    [
        (cache, "SOURCE", "another"),
        (numba, "__version__", "0.0"),
        (config, "BOUNDSCHECK", 0),
        (codegen.JITCPUCodegen, "magic_tuple", lambda self: ("x86_64", "another", "")),
    ],
    ids=lambda change: change[1],
)
def test_code_is_reused_only_where_all_that_shaped_it_is_the_same(change, folder, monkeypatch):
    assert [call(1), call(2)] == [(2, 0), (2, 1)]
    monkeypatch.setattr(*change)
    assert [call(3), call(4)] == [(4, 0), (4, 1)]
    assert len(list(folder.rglob("*.nbc"))) == (1 if change[1] == "SOURCE" else 2)


def test_a_write_that_fails_halfway_leaves_nothing_behind(folder, monkeypatch):
    def fill_the_disk(path, content):
        path.write_text("half")
        raise OSError

    call(1)
    before = list(folder.rglob("*"))
    monkeypatch.setattr(cache, "SOURCE", "newer")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", fill_the_disk)
        assert call(2) == (3, 0)
    assert list(folder.rglob("*")) == before
    assert call(2) == (3, 0)


def test_a_damaged_file_is_compiled_again(folder):
    call(1)
    (path,) = folder.rglob("*.nbc")
    path.write_bytes(path.read_bytes()[:-100])
    assert [call(1), call(1)] == [(2, 0), (2, 1)]


def test_kernels_run_with_no_cache_when_no_directory_is_writable(monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    double = entry(lambda value: 2 * value)
    assert double(4) == 8
    assert double.stats.cache_path is None


Forward, Backward = namedtuple("Pair", "a b"), namedtuple("Pair", "b a")


@kernel
def _first(pair):
    return pair.a


def test_tuples_that_share_a_name_get_their_own_symbols(folder):
    forward, backward = (PointerType(numba.typeof(kind(1, 2))) for kind in (Forward, Backward))
    assert forward.mangling_args != backward.mangling_args
    first = entry(lambda pair: _first(by_pointer(pair)))
    assert [first.compile((numba.typeof(p),))(p) for p in (Forward(1, 2), Backward(1, 2))] == [1, 2]


@kernel
def _fibonacci(n: int) -> int:
    return n if n < 2 else _fibonacci(n - 1) + _fibonacci(n - 2)


def test_an_entry_shares_no_callee_with_others(folder):
    function = entry(lambda n: _fibonacci(n))
    assert function(10) == 55
    defined = function.overloads[function.signatures[0]].library.get_defined_functions()
    assert [f.linkage for f in defined if "_fibonacci" in f.name] == [Linkage.internal]


def test_a_package_in_a_zip_keeps_no_cache(tmp_path):
    archive = shutil.make_archive(tmp_path / "code", "zip", ROOT, "pymc_alloc")
    script = (
        "import pymc_alloc.analysis.kernels as k; "
        "print('code.zip' in k.__file__, k.add_predictive.stats.cache_path)"
    )
    environment = os.environ | {"PYTHONPATH": archive, "NUMBA_CACHE_DIR": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    assert output.split() == [b"True", b"None"]
