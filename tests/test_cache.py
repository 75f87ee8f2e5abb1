"""Draws never depend on what the disk cache holds."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
from collections import namedtuple
from pathlib import Path

import numba
import numpy as np
import pytest
from llvmlite.binding import Linkage
from numba.core import codegen, config
from scipy import stats

import pymc_alloc as pma
from pymc_alloc.compiled import cache, sources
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


@pytest.mark.long
def test_families_compiled_in_separate_processes_keep_their_own_code(tmp_path):
    alone = {}
    for fit in ("poisson:auto", "known:auto", "poisson:paper", "known:paper"):
        alone |= fit_in_new_process(tmp_path, fit)[0]
    for order in (list(alone), list(alone)[::-1]):
        together, compiled = fit_in_new_process(tmp_path, *order)
        assert together == alone
        assert compiled == 0


_FIRST_CALL = """
import logging, sys, warnings
import pymc_alloc as pma
from pymc_alloc.compiled import ahead

warnings.simplefilter("ignore")
logging.getLogger("pymc").addHandler(logging.StreamHandler(sys.stdout))
if sys.argv[1] == "helped":  # It compiles all that it is given before this process goes on.
    ahead._can_be_helped, ahead.os.nice = lambda: True, lambda steps: None
    ahead._HELPERS = type("Waiting", (list,), {"append": lambda self, helper: helper.join()})()
options = dict(draws=50, tune=50, random_seed=1, progressbar=False)
idata = pma.sample([0, 0, 1, 2, 6, 8, 12], pma.Poisson(1.5, 0.25), **options)
print([own.values.tolist() for own in idata.sample_stats.data_vars.values()])
"""


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="Only there is a helper forked.")
def test_a_first_call_says_that_it_compiles_and_a_helpers_code_gives_the_same_draws(tmp_path):
    def lines(folder, how):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / folder)}
        command = [sys.executable, "-c", _FIRST_CALL, how]
        return subprocess.check_output(command, cwd=ROOT, env=environment, text=True).splitlines()

    runs = lines("a", "helped"), lines("b", "as usual"), lines("a", "as usual")
    assert [sum(line.startswith("Compiling") for line in own) for own in runs] == [1, 1, 0]
    assert runs[0][-1] == runs[1][-1] == runs[2][-1]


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

    def add(value):
        return value + step

    add.__module__ = "pymc_alloc.analysis.kernels"
    function = entry(add)
    return function(1), sum(function.stats.cache_hits.values())


@pytest.mark.parametrize(
    "change",
    [
        (cache, "source_digest", lambda modules: "another"),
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
    assert len(list(folder.rglob("*.nbc"))) == 2


def test_a_write_that_fails_halfway_leaves_nothing_behind(folder, monkeypatch):
    def fill_the_disk(path, content):
        path.write_text("half")
        raise OSError

    call(1)
    before = list(folder.rglob("*"))
    monkeypatch.setattr(cache, "source_digest", lambda modules: "newer")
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


def test_kernels_run_with_no_cache_when_no_directory_is_writable(folder, monkeypatch):
    (folder / "file").touch()
    monkeypatch.setattr(config, "CACHE_DIR", str(folder / "file"))
    assert [call(1), call(2)] == [(2, 0), (3, 0)]


def test_no_name_is_long_enough_to_trouble_windows(folder, monkeypatch):
    written, write = [], Path.write_bytes
    monkeypatch.setattr(Path, "write_bytes", lambda p, b: written.append(p) or write(p, b))
    call(1)
    (stored,) = folder.rglob("*.nbc")
    assert [len(str(path.relative_to(folder))) for path in (*written, stored)] == [39, 39]


def test_a_full_folder_loses_the_file_that_has_gone_unused_the_longest(folder, monkeypatch):
    def call_as(version):
        monkeypatch.setattr(cache, "source_digest", lambda modules: version)
        return call(1)[1]

    assert [call_as("a"), call_as("b")] == [0, 0]
    for path in folder.rglob("*.nbc"):
        os.utime(path, (0, 0))
    monkeypatch.setattr(cache, "MOST_BYTES", 2.5 * path.stat().st_size)
    assert [call_as(version) for version in "acacb"] == [1, 0, 1, 1, 0]


def test_code_from_outside_the_package_is_never_cached(folder):
    assert entry(lambda value: value + 1)(1) == 2
    probe = lambda pair: pair.a  # noqa: E731
    probe.__module__ = "pymc_alloc.analysis.kernels"
    assert entry(probe)(Forward(1, 2)) == 1
    assert list(folder.rglob("*.nbc")) == []


def test_every_import_is_seen():
    """The cache reads imports by a pattern, which Python's own parser checks here."""
    for module, source in sources.SOURCES.items():
        imported = set()
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, module
                imported |= {node.module, *(f"{node.module}.{name.name}" for name in node.names)}
            elif isinstance(node, ast.Import):
                imported |= {name.name for name in node.names}
        assert imported & sources.SOURCES.keys() <= sources.imported_by(module), module


def test_no_kernel_depends_on_the_readers_the_plots_or_the_model():
    is_compiled = re.compile(r"^@(entry|move|shared|kernel|inline|over_parts)\b", re.MULTILINE)
    kernels = [module for module, source in sources.SOURCES.items() if is_compiled.search(source)]
    folders = {module.split(".")[1] for module in sources.reached_from(kernels)}
    assert "core" in folders
    assert not folders & {"inputs", "review", "choosing", "results", "sampling", "model", "plots"}


_DENSITIES = """
import json, numpy as np, pymc_alloc as pma
from pymc_alloc.compiled.namespace import Namespace
from pymc_alloc.engines.kernels import log_densities

found = []
for family, theta in (pma.Poisson, [2.0]), (pma.Normal, [0.0, 1.0]):
    before = sum(log_densities.stats.cache_hits.values())
    out, room = np.zeros((1, 1, 1)), np.zeros((2, 2, 256))
    prior, k, rows = np.ones((1, 1, 5)), np.ones(1, np.int64), np.full((1, 1, 1), 3.0)
    arguments = prior, k, np.array([[theta]]), np.zeros(4), rows, room[0, :1], room[1], out
    log_densities(Namespace(family), *arguments)
    found.append([round(out.item(), 6), sum(log_densities.stats.cache_hits.values()) - before])
print(json.dumps([pma.__file__, found]))
"""


@pytest.mark.long
def test_an_edit_recompiles_all_that_it_can_reach_and_nothing_else(tmp_path):
    def densities_after(file, old, new):
        """Return Poisson's and Normal's, each with whether it came from the cache."""
        path = package / file
        assert old in path.read_text("utf-8")
        path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", _DENSITIES]
        where, found = json.loads(subprocess.check_output(command, cwd=tmp_path, env=environment))
        assert Path(where).parent.samefile(package)
        return np.array(found)

    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(ROOT / "pymc_alloc", tmp_path / "pymc_alloc", ignore=ignored)
    exact = np.array([stats.poisson.logpmf(3, 2), stats.norm.logpdf(3)])
    edits = [
        # The file, the edit, how far the two densities have then moved, and which are reused.
        ("version.py", "", "", [0, 0], [0, 0]),
        ("plots/density.py", "import numpy", "import math\nimport numpy", [0, 0], [1, 1]),
        ("families/poisson.py", "1025.0))", "1025.0)) + 1", [-1, 0], [0, 1]),
        ("compiled/maths.py", "(2 * math.pi)", "(2 * math.pi) + 2", [-1, -1], [0, 0]),
    ]
    for file, old, new, moved, reused in edits:
        values, hits = densities_after(file, old, new).T
        np.testing.assert_allclose(values, exact + moved, atol=1e-5)
        assert hits.tolist() == reused, file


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
        "import numpy as np; k.tally(np.zeros(1, int), np.zeros(1, int), np.zeros((1, 1))); "
        "print('code.zip' in k.__file__)"
    )
    environment = os.environ | {"PYTHONPATH": archive, "NUMBA_CACHE_DIR": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    assert output.split() == [b"True"]
    assert list(tmp_path.rglob("*.nbc")) == []
