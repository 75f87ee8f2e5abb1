"""How the analysis functions' time and memory grow with the rows."""

import time
import tracemalloc

import numpy as np
import pandas as pd

import pymc_alloc as pma
from benchmarks.scale import CLAW_PRIOR
from examples.paper_cases import PRIORS

FUNCTIONS = {
    "relabel": pma.relabel,
    "summary": pma.summary,
    "predictive_density": lambda idata: pma.predictive_density(idata, np.linspace(-3, 3, 200)),
    "membership": pma.membership,
    "partition": pma.partition,
    "clusters": pma.clusters,
    "log_likelihood": pma.log_likelihood,
    "criteria": pma.criteria,
}


def _cost(function, idata):
    began = time.process_time()
    function(idata)
    seconds = time.process_time() - began
    tracemalloc.start()
    function(idata)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"seconds": seconds, "mb": peak / 1e6}


def measure(seeds):
    options = {"random_seed": seeds[0], "progressbar": False, "tune": 50}
    galaxy = pma.sample(pma.datasets.galaxy(), PRIORS["galaxy"], k=5, draws=2500, **options)
    for function in FUNCTIONS.values():
        function(galaxy)
    print(f"relabel of 10,000 galaxy draws: {_cost(pma.relabel, galaxy)['seconds']:.2f} s")

    tables = {}
    for rows in (10_000, 100_000):
        x = pma.datasets.marron_wand("claw", rows, random_seed=seeds[0])
        idata = pma.sample(x, CLAW_PRIOR, k_max=6, chains=2, draws=150, sweeps=4, **options)
        tables[rows] = pd.DataFrame({name: _cost(f, idata) for name, f in FUNCTIONS.items()}).T
    return pd.concat(tables | {"ratio": tables[100_000] / tables[10_000]}, axis=1)
