import gc
import os

# Compiling each test model to C or Numba would take far longer than sampling it.
os.environ.setdefault("PYTENSOR_FLAGS", "cxx=,linker=py,optimizer=fast_compile")
os.environ.setdefault("MPLBACKEND", "agg")

import pytest

import pymc_alloc as pma
from tests.support.data import GALAXY_PRIOR, IRIS_PRIOR
from tests.support.runs import quiet_sample

# Numba makes millions of objects, and each full collection walks them all.
gc.set_threshold(200_000, 50, 100)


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
