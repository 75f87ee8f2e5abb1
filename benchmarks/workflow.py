"""Whole scripts on galaxy, beside what PyMC users do today."""

import itertools
import tempfile
import time

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import pymc_alloc as pma
from benchmarks.processes import in_new_process
from examples.paper_cases import PRIORS

GALAXY = pma.datasets.galaxy().to_numpy()


def _sample(draws, seed):
    return pm.sample(draws, tune=draws, chains=4, cores=2, random_seed=seed, progressbar=False)


def _observe(weights, k, **ordering):
    """The components of `PRIORS["galaxy"]`, with the allocation summed out."""
    precision = pm.Gamma("precision", 2, 2, shape=k)
    mean = pm.Normal("mean", 20, tau=0.04 * precision, shape=k, **ordering)
    pm.NormalMixture("y", weights, mean, tau=precision, observed=GALAXY)


def allocation(draws, seed):
    with pm.Model():
        pma.Mixture("y", PRIORS["galaxy"], observed=GALAXY)
        idata = _sample(draws, seed)
    return {"k": pma.posterior_k(idata)["prob"].idxmax()}


def six_fits_with_loo(draws, seed):
    fits, divergences = {}, 0
    for k in range(1, 7):
        with pm.Model():
            if k == 1:
                precision = pm.Gamma("precision", 2, 2)
                mean = pm.Normal("mean", 20, tau=0.04 * precision)
                pm.Normal("y", mean, tau=precision, observed=GALAXY)
            else:
                ordering = {"transform": pm.distributions.transforms.ordered}
                start = np.linspace(10, 33, k)
                _observe(pm.Dirichlet("weights", np.ones(k)), k, initval=start, **ordering)
            idata = _sample(draws, seed)
            model = pm.modelcontext(None)
            model.rvs_to_initial_values = dict.fromkeys(model.rvs_to_initial_values)
            fits[str(k)] = pm.compute_log_likelihood(idata, progressbar=False)
        divergences += int(idata.sample_stats["diverging"].sum())
    return {"k": int(az.compare(fits).index[0]), "divergences": divergences}


def stick_breaking(draws, seed):
    with pm.Model():
        sticks = pm.Beta("sticks", 1, 1, shape=9)
        left = pt.concatenate([[1.0], pt.cumprod(1 - sticks)])
        _observe(pm.Deterministic("weights", left * pt.concatenate([sticks, [1.0]])), 10)
        idata = _sample(draws, seed)
    above_one_row = (idata.posterior["weights"].values > 1 / GALAXY.size).sum(axis=-1)
    divergences = int(idata.sample_stats["diverging"].sum())
    return {"k": np.bincount(above_one_row.ravel()).argmax(), "divergences": divergences}


def measure(seeds):
    rows = {}
    for script in (allocation, six_fits_with_loo, stick_breaking):
        in_new_process(script, 30, 0)  # Warms the caches.
        runs = pd.DataFrame([in_new_process(script, 1000, seed) for seed in seeds])
        rows[script.__name__] = runs.median()
    table = pd.DataFrame(rows).T
    return table.assign(ratio=table["process_seconds"] / table.loc["allocation", "process_seconds"])


def first_call(name, seed):
    from numba.core import event

    arguments = (GALAXY,) if name == "galaxy" else (pma.datasets.penguins(), pma.Auto())
    began = time.perf_counter()
    with event.install_recorder("numba:compile") as recorder:
        pma.sample(*arguments, random_seed=seed, progressbar=False)
    return {"call_seconds": time.perf_counter() - began, "compilations": len(recorder.buffer) // 2}


def start_up(seeds):
    rows = []
    for name, seed in itertools.product(["galaxy", "penguins"], seeds):
        with tempfile.TemporaryDirectory() as folder:
            for cache in ("empty", "warm"):
                run = in_new_process(first_call, name, seed, NUMBA_CACHE_DIR=folder)
                rows.append({"data": name, "cache": cache} | run)
    return pd.DataFrame(rows).groupby(["data", "cache"]).median()
