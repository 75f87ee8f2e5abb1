"""Large data, and several cores."""

import itertools
import time
import timeit
from functools import partial

import numpy as np
import pandas as pd

import pymc_alloc as pma
from benchmarks.efficiency import new_chain
from benchmarks.processes import in_new_process
from examples.paper_cases import PRIORS
from pymc_alloc.core.trace import new_trace
from pymc_alloc.inputs.request import read_request
from pymc_alloc.priors.settle import settle
from pymc_alloc.results.containers import ess, rhat

CLAW_PRIOR = pma.Normal(mu=0, tau=0.03, gamma=2, delta=0.03)


def _fit(data, seed, **options):
    began = time.perf_counter()
    idata = pma.sample(data, random_seed=seed, progressbar=False, **options)
    seconds, log_density = time.perf_counter() - began, idata.sample_stats["y_log_density"].values
    return {
        "seconds": seconds,
        "modes": " ".join(str(np.bincount(k).argmax()) for k in idata.posterior["y_k"].values),
        # Rounded, since chains in one and the same state differ in the last digits.
        "r_hat": rhat(log_density.round(3)),
        "ess": ess(log_density.round(3)),
    }


def claw(rows, seed):
    return _fit(pma.datasets.marron_wand("claw", rows, random_seed=seed), seed)


def separated(initial_k, seed):
    generator = np.random.default_rng(seed)
    centres = generator.normal(0, 5, (20, 20))
    data = generator.normal(centres[generator.integers(20, size=20_000)])
    return _fit(data, seed, initial_k=initial_k)


def large_data(seeds):
    noise = np.random.default_rng(0).normal(size=(5000, 2))
    for warm_up in (noise[:, 0], noise):
        pma.sample(warm_up, draws=10, tune=0, progressbar=False)
    cases = [(claw, 100_000, seed) for seed in seeds] + [(claw, 1_000_000, seeds[0])]
    cases += [(separated, initial_k, seeds[0]) for initial_k in (1, 50)]
    return pd.DataFrame({(case[0].__name__, *case[1:]): in_new_process(*case) for case in cases}).T


def sweep_cost(seeds):
    rows = {}
    for size in (10_000, 100_000, 1_000_000):
        x = pma.datasets.marron_wand("claw", size, random_seed=seeds[0])
        chain = new_chain("auto", settle(read_request(x, CLAW_PRIOR, None, 50, 1.0)).packed(), 1)
        chain.start()
        trace = new_trace(chain.shape, 1, components=False, allocation=False)
        chain.run(trace, 1)
        sweeps, began = 300_000_000 // size, time.thread_time()
        chain.run(trace, sweeps)
        rows[size] = {"ns_per_row": 1e9 * (time.thread_time() - began) / sweeps / size}
    table = pd.DataFrame(rows).T
    return table.assign(against_linear=table["ns_per_row"] / table["ns_per_row"].iloc[0])


def cores(seeds):
    def seconds(count, seed, draws=2000):
        options = {"chains": 2, "cores": count, "sweeps": 300, "draws": draws}
        return _fit(pma.datasets.galaxy(), seed, family=PRIORS["galaxy"], **options)["seconds"]

    seconds(1, 0, draws=10)
    table = pd.DataFrame(
        [{count: seconds(count, seed) for count in (1, 2)} for seed in seeds], seeds
    )
    return table.assign(speed_up=table[1] / table[2])


def workers(seeds):
    """Time part of the simulation study on local Dask workers that have made one fit each."""
    from examples import simulation_study  # It needs Dask, which no other part should load.

    cases = list(itertools.product(simulation_study.MIXTURES.split(), [50, 500], seeds))
    seconds = {}
    for count in (1, 2):
        with simulation_study.local_client(count) as client:
            client.run(simulation_study.fit, *cases[0])
            began = time.perf_counter()
            list(simulation_study.fit_all(client, cases))
            seconds[count] = time.perf_counter() - began
    return pd.DataFrame([seconds]).assign(speed_up=seconds[1] / seconds[2])


def _microseconds_a_sweep(seed, data, family, **by_row):
    posterior = settle(read_request(data, family, None, 50, 1.0, **by_row)).packed()
    chain = new_chain("auto", posterior, seed)
    chain.start()
    trace = new_trace(chain.shape, 50, components=False, allocation=False)
    chain.run(trace, 50)
    times = timeit.repeat(lambda: chain.run(trace, 200), timer=time.thread_time, repeat=9, number=1)
    return 1e6 * min(times) / (50 * 200)


def sweep_by_family(seeds):
    """Time the default schedule on 1000 rows in three groups, beside each family's plain kin."""
    generator = np.random.default_rng(seeds[0])
    x = generator.normal(4.0 * (np.arange(1000) % 3)[:, None], size=(1000, 4))
    holes = np.where(generator.random(x.shape) < 0.1, np.nan, x)
    cost = partial(_microseconds_a_sweep, seeds[0])
    one, four, covariates = (
        cost(x[:, 0], pma.Normal()),
        cost(x, pma.MvNormal()),
        generator.normal(size=(1000, 2)),
    )
    rows = {
        "StudentT, against MvNormal": (cost(x, pma.StudentT()), four),
        "Regression on 2 covariates, against Normal": (
            cost(x[:, 0], pma.Regression(), covariates=covariates),
            one,
        ),
        "Columns with 10% missing, against MvNormal": (cost(holes, pma.Columns()), four),
        "The same, as four Normal columns": (
            cost(holes, pma.Columns({(0, 1, 2, 3): pma.Normal()})),
            four,
        ),
    }
    table = pd.DataFrame(rows, ["us_per_sweep", "plain"]).T
    return table.assign(ratio=table["us_per_sweep"] / table["plain"])
