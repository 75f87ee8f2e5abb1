"""Components that are a `Distribution`: on published data, beside other samplers, and at scale."""

import tempfile
import time

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

import pymc_alloc as pma
from benchmarks.processes import in_new_process
from examples.data_folder import load
from examples.distribution_cases import FITS
from examples.paper_cases import PRIORS

_SHAPE, _RATE = (2, 1.5), (0, 1.5)
_SHOWN = ["ess_occupied", "r_hat", "healthy"]


def _judged(fit):
    """Return a call's times and health. Chains that agree on everything are `healthy`."""
    began, cpu = time.perf_counter(), time.process_time()
    idata = fit()
    row = {"seconds": time.perf_counter() - began, "cpu_seconds": time.process_time() - cpu}
    health = pma.compare_samplers({"run": idata}).iloc[0]
    row |= health[[*_SHOWN, "ess_per_cpu_second"]].astype(float).to_dict()
    return row | {"k": int(pma.posterior_k(idata)["prob"].idxmax())}


def published(seeds):
    rows = {}
    for name, fit in FITS.items():
        if (table := load(name)) is None:
            continue
        fit(table, draws=10, tune=10, progressbar=False)  # Compiles.
        for seed in seeds:
            options = {"random_seed": seed, "progressbar": False}
            rows[name, seed] = _judged(lambda: fit(table, **options))  # noqa: B023
    return pd.DataFrame(rows).T


def beside_collapsed(seeds):
    collapsed, rows = PRIORS["galaxy"], []
    mu, tau, gamma, delta = collapsed.given.values()
    precision = pm.Gamma.dist(gamma, delta)
    kept = pma.Distribution(pm.Normal, mu=pm.Normal.dist(mu, tau=tau * precision), tau=precision)
    for seed in [0, *seeds]:
        for family in (collapsed, kept):
            options = {"random_seed": seed, "cores": 1, "progressbar": False}
            row = _judged(lambda: pma.sample(pma.datasets.galaxy(), family, **options))  # noqa: B023
            rows += [row | {"family": type(family).__name__}] * (seed > 0)
    table = pd.DataFrame(rows).groupby("family").median()
    table["whole_call"] = table["ess_occupied"] / table["cpu_seconds"]
    rates = table[["ess_per_cpu_second", "whole_call"]]
    return rates.join(rates / rates.loc["Normal"], rsuffix="_ratio")


def _gammas(rows):
    generator = np.random.default_rng(0)
    shapes, scales = np.array([[3, 1], [20, 0.5], [60, 0.35]])[
        generator.choice(3, rows, p=[0.5, 0.3, 0.2])
    ].T
    return generator.gamma(shapes, scales)


def gamma_fit(rows, seed, options):
    family = pma.Distribution(
        pm.Gamma, alpha=pm.LogNormal.dist(*_SHAPE), beta=pm.LogNormal.dist(*_RATE)
    )
    options = options | {"random_seed": seed, "progressbar": False}
    return _judged(lambda: pma.sample(_gammas(rows), family, **options))


def six_fits_with_loo(rows, seed, options):
    data, fits, divergences = _gammas(rows), {}, 0
    options = options | {"chains": 4, "cores": 2, "random_seed": seed, "progressbar": False}
    for k in range(1, 7):
        with pm.Model():
            shape, rate = pm.LogNormal("a", *_SHAPE, shape=k), pm.LogNormal("b", *_RATE, shape=k)
            if k == 1:
                pm.Gamma("y", shape[0], rate[0], observed=data)
            else:
                weights = pm.Dirichlet("weights", np.ones(k))
                pm.Mixture("y", weights, pm.Gamma.dist(shape, rate), observed=data)
            idata = pm.sample(**options)
            fits[str(k)] = pm.compute_log_likelihood(idata, progressbar=False)
        divergences += int(idata.sample_stats["diverging"].sum())
    return {"k": int(az.compare(fits).index[0]), "divergences": divergences}


def beside_nuts(seeds):
    rows = {}
    for script in (gamma_fit, six_fits_with_loo):
        in_new_process(script, 1000, 0, {"draws": 30, "tune": 30})  # Warms the caches.
        runs = pd.DataFrame([in_new_process(script, 1000, seed, {}) for seed in seeds])
        rows[script.__name__] = runs.median()
    table = pd.DataFrame(rows).T
    return table.assign(ratio=table["process_seconds"] / table.loc["gamma_fit", "process_seconds"])


def large(seeds):
    in_new_process(gamma_fit, 6000, 0, {"draws": 2, "tune": 0})
    options = {"target_ess": 200, "store_allocations": False}
    runs = {
        (rows, seed): in_new_process(gamma_fit, rows, seed, options)
        for rows in (25_000, 100_000)
        for seed in seeds
    }
    return pd.DataFrame(runs).T


def start_up(seeds):
    """The first call compiles the sampler too; a later process compiles only the distribution."""
    rows, brief = {}, {"draws": 10, "tune": 10}
    with tempfile.TemporaryDirectory() as folder:
        for cache in ("empty", "warm"):
            rows[cache] = in_new_process(gamma_fit, 100, seeds[0], brief, NUMBA_CACHE_DIR=folder)
    return pd.DataFrame(rows).T[["seconds", "cpu_seconds", "process_seconds"]]
