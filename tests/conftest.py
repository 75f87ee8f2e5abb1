import functools
import gc
import inspect
import logging
import os
import re

# Compiling each test model to C or Numba would take far longer than sampling it. Noting where each
# node of a graph was made takes a third of the time that building it does.
os.environ.setdefault("PYTENSOR_FLAGS", "cxx=,linker=py,optimizer=fast_compile,traceback__limit=0")
os.environ.setdefault("MPLBACKEND", "agg")

import pytest

import pymc_alloc as pma
from pymc_alloc.compiled import ahead
from pymc_alloc.compiled.pipeline import say_compiling
from pymc_alloc.notices import log
from tests.support.data import GALAXY_PRIOR, IRIS_PRIOR
from tests.support.runs import quiet_sample

# Numba makes millions of objects, and each full collection walks them all.
gc.set_threshold(200_000, 50, 100)

# The tests keep every core busy, and what they log must not depend on the cache.
ahead._can_be_helped = lambda: False
log.setLevel(logging.WARNING)
say_compiling()
log.setLevel(logging.NOTSET)

_source = functools.cache(inspect.getsource)
_NAMES_A_LIBRARY = re.compile(r"\b(pm|az|xr)\.|sample_model|_model\b")
_ABOUT_LIBRARIES = re.compile(
    r"test_(model|handling|saved_results|docs|reports|resuming|systems|distributions$)"
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if _ABOUT_LIBRARIES.match(item.path.stem) or _NAMES_A_LIBRARY.search(
            _source(item.function)
        ):
            item.add_marker("libraries")


@pytest.fixture(scope="session")
def galaxy_fit():
    return quiet_sample(pma.datasets.galaxy(), GALAXY_PRIOR)


@pytest.fixture(scope="session")
def iris_fit():
    return quiet_sample(pma.datasets.iris(), IRIS_PRIOR)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(autouse=True)
def _log_only_where_it_is_read(request):
    """Advice that is only logged can cost ten times what a tiny fit does."""
    is_as_users_run = request.path.stem in ("test_docs", "test_matrix", "test_recovery")
    if not (is_as_users_run or {"caplog", "capsys", "capfd"} & set(request.fixturenames)):
        log.setLevel(logging.WARNING)
    yield
    log.setLevel(logging.NOTSET)
