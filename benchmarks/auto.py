"""What `Auto` finds in tables as they come, and what its choosing costs."""

import itertools
import time

import pandas as pd

import pymc_alloc as pma
from benchmarks.known_groups import AS_THEY_COME, FLAWS, untidy_table
from benchmarks.quality import fit, score
from examples.data_folder import load
from pymc_alloc.choosing.auto import read_and_choose


def _whole(name):
    table = load(name)
    return None if table is None else (table, pd.factorize(table.pop("class"))[0])


def _scores(table, classes, seed):
    began = time.process_time()
    read_and_choose(table, pma.Auto(), None, 50, 1.0)
    choosing = time.process_time() - began
    idata, run = fit(table, pma.Auto(), seed)
    run |= {"choosing": choosing, "the rest": time.process_time() - began - 2 * choosing}
    labels = {"partition": pma.partition(idata), "clusters": pma.clusters(idata)["label"]}
    for method, found in labels.items():
        run |= {f"{method} {name}": value for name, value in score(found.values, classes).items()}
    return run


def published(seeds):
    """Score `Auto` with every default, from the first seed. Times are CPU seconds."""
    pma.sample(untidy_table("zeros", 2, 0), pma.Auto(), draws=2, progressbar=False)  # Compiles.
    rows = {name: _scores(*found, seeds[0]) for name in AS_THEY_COME if (found := _whole(name))}
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean().filter(like="ari")
    return table


def simulated(seeds):
    """Return the share of tables whose mode of k is right, by flaw and number of groups."""
    results = []
    for flaw, k, seed in itertools.product(FLAWS, [1, 2, 4], seeds):
        brief = {"chains": 2, "draws": 150, "tune": 100, "random_seed": seed, "progressbar": False}
        idata = pma.sample(untidy_table(flaw, k, seed), pma.Auto(), **brief)
        results.append((flaw, k, pma.posterior_k(idata)["prob"].idxmax() == k))
    return pd.DataFrame(results, columns=["flaw", "k", "right"]).pivot_table("right", "flaw", "k")
