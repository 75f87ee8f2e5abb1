"""What `Auto` finds in wide tables and others that came later, and how its cost grows."""

import itertools
import time

import numpy as np
import pandas as pd

import pymc_alloc as pma
from benchmarks import peers
from benchmarks.known_groups import wide_groups
from benchmarks.processes import in_new_process, peak_gb
from benchmarks.quality import score
from examples.data_folder import load

WIDE = ["phoneme", "tissue_genes", "oaks", "khan_srbct"]
#: With the first three of those, the sixteen newer tables.
NARROWER = ["bluejays", "electrode", "salmon", "glass_vessels", "hydrochem", "oslo_plants"]
NARROWER += ["vegetable_oils", "cars93", "mice", "snodgrass", "beps", "promoters", "scrna"]


def _classified(name):
    table = load(name).drop(columns="given", errors="ignore")
    return table, pd.factorize(table.pop("class"))[0]


def _compile():
    pma.sample(wide_groups(2, 150)[0], pma.Auto(), draws=2, tune=2, progressbar=False)


def _timed(table, classes, seed):
    _compile()
    began = time.process_time()
    idata = pma.sample(table, pma.Auto(), random_seed=seed, progressbar=False)
    run = {"cpu": time.process_time() - began, "call_gb": peak_gb()}
    run["mixed"] = float(pma.compare_samplers({"run": idata})["healthy"].item())
    rank = idata.posterior.sizes.get("y_mvnormal_direction", np.nan)
    return score(pma.partition(idata).values, classes) | run | {"rank": rank}


def one_table(name, seed):
    return _timed(*_classified(name), seed)


def _of_peers(table, classes):
    """They get standard scores, with text as dummies and holes at the mean."""
    values = pd.get_dummies(table).astype(float)
    values = ((values - values.mean()) / values.std()).dropna(axis=1, how="all").fillna(0).values
    found = {"k-means": peers.k_means(values, classes), "mclust": peers.mclust(values)}
    return {f"{peer} {n}": v for peer, own in found.items() for n, v in score(own, classes).items()}


def published(seeds):
    """Score `Auto` with every default, each table in a process of its own, beside the peers."""
    names = [name for name in WIDE + NARROWER if load(name) is not None]
    rows = {n: in_new_process(one_table, n, seeds[0]) | _of_peers(*_classified(n)) for n in names}
    table = pd.DataFrame(rows).T
    table.loc["mean of sixteen"] = (
        table.drop("khan_srbct", errors="ignore").mean().filter(like="ari")
    )
    return table


def simulated(seeds):
    """Return the share of tables whose mode of k is right, by problem and columns."""
    results, problems = [], [(1, 1.0), (4, 1.0), (4, 0.1)]
    grid = itertools.product(problems, [50, 200, 2000], [0, 3], seeds)
    for (k, share), columns, factors, seed in grid:
        brief = {"chains": 2, "draws": 60, "tune": 30, "sweeps": 10, "progressbar": False}
        values = wide_groups(k, columns, factors, share, seed=seed)[0]
        idata = pma.sample(values, pma.Auto(), random_seed=seed, **brief)
        results.append((k, share, factors, columns, pma.posterior_k(idata)["prob"].idxmax() == k))
    table = pd.DataFrame(results, columns=["k", "share", "factors", "columns", "right"])
    return table.pivot_table("right", ["k", "share", "factors"], "columns", margins=True)


def one_size(rows, columns, seed):
    return _timed(*wide_groups(10, columns, 3, rows=rows, seed=seed), seed)


def growth(seeds):
    """Time default calls on ten groups with three common factors."""
    sizes = [(20_000, 768), (1000, 768), (1000, 7680)]
    return pd.DataFrame({size: in_new_process(one_size, *size, seeds[0]) for size in sizes}).T
