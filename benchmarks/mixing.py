"""Whole calls of `sample` with every default, on many overlapping rows and beside mclust."""

import time

import numpy as np
import pandas as pd

import pymc_alloc as pma
from benchmarks import peers
from benchmarks.known_groups import labelled
from pymc_alloc.results.containers import ess, rhat

_WEIGHTS = [0.3, 0.25, 0.2, 0.15, 0.1]


def answers(rows, spread):
    """Draw 10 binary columns in five classes, whose probabilities lie within `spread` of a half."""
    generator = np.random.default_rng(0)
    chances = generator.uniform(0.5 - spread, 0.5 + spread, (5, 10))
    return generator.random((rows, 10)) < chances[
        generator.choice(5, rows, p=_WEIGHTS)
    ], pma.Bernoulli()


def counts(rows):
    generator = np.random.default_rng(0)
    return generator.poisson(generator.choice([0.5, 3, 7, 15], rows)), pma.Poisson()


def normals(rows, apart):
    """Draw three columns in five groups, the middle one `apart` sd from each of the others."""
    generator = np.random.default_rng(0)
    corners = np.array([[0, 0, 0], [1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 3**0.5
    return generator.normal(apart * corners[generator.choice(5, rows, p=_WEIGHTS)]), None


def timed_sample(data, seed, **options):
    """Return a fit with every other default, and its time once the kernels are compiled."""
    pma.sample(data[:6000], draws=2, tune=0, chains=1, progressbar=False, **options)
    began, cpu = time.perf_counter(), time.process_time()
    idata = pma.sample(data, random_seed=seed, progressbar=False, **options)
    return idata, {"seconds": time.perf_counter() - began, "cpu_seconds": time.process_time() - cpu}


def _fit(data, family, seed, **options):
    idata, row = timed_sample(data, seed, family=family, **options)
    series = [idata.sample_stats[name].values for name in ("y_occupied", "y_log_density")]
    row |= {
        "r_hat": np.nanmax([rhat(v) for v in series]),
        "ess": np.nanmin([ess(v) for v in series]),
    }
    return idata, row | {"mode": pma.posterior_k(idata)["prob"].idxmax()}


def overlapping(seeds):
    cases = {
        "binary, 0.1 to 0.9": answers(50_000, 0.4),
        "binary, 0.25 to 0.75": answers(50_000, 0.25),
        "Poisson": counts(50_000),
        "normal, 2.5 sd": normals(50_000, 2.5),
        "normal, 1.8 sd": normals(50_000, 1.8),
    }
    return pd.DataFrame({name: _fit(*case, seeds[0])[1] for name, case in cases.items()}).T


def million_rows(seeds):
    """Also time the analyses, which have no stored allocations to read."""
    cases = {"binary": answers(10**6, 0.4), "Poisson": counts(10**6), "normal": normals(10**6, 2.5)}
    rows = {}
    for name, case in cases.items():
        idata, rows[name] = _fit(*case, seeds[0])
        functions = [
            pma.summary,
            pma.relabel,
            pma.membership,
            pma.partition,
            pma.certainty,
            pma.criteria,
        ]
        for function in functions + [pma.clusters] * (name == "normal"):
            began = time.perf_counter()
            function(idata)
            rows[name][function.__name__] = time.perf_counter() - began
    return pd.DataFrame(rows).T


def against_mclust(seeds):
    rows = {}
    for name in ("wine13", "wine27", "seeds"):
        if (found := labelled(name)) is None:
            continue
        began = time.perf_counter()
        has_peer = peers.mclust(found[0].to_numpy(float)) is not None
        peer = {"mclust_seconds": time.perf_counter() - began} if has_peer else {}
        for seed in seeds:
            rows[name, seed] = _fit(found[0], None, seed, cores=1)[1] | peer
    return pd.DataFrame(rows).T
