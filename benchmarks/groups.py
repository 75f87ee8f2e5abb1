"""What joining components to a known count gains, and what describing the groups costs."""

import time
from functools import partial

import numpy as np
import pandas as pd

import pymc_alloc as pma
from benchmarks.quality import score
from examples.data_folder import load

LABELLED = """ais bankruptcy beps breastcancer cars93 coffee crabs credit dermatology diabetes dlbcl
dlbcl8183 ecoli fishcatch glass glass_vessels hawks heart hepatitis hipc housevotes84 hydrochem
lymphography mice mushroom oaks olive oslo_plants possum promoters prostate raisin satellite_test
scrna seeds segment snodgrass soybean splice vegetable_oils vehicle wdbc wholesale wine13 wine27
zoo"""
_SHORT = {"chains": 2, "draws": 250, "tune": 200, "sweeps": 10}


def counted(seeds):
    """Score `count=` the number of classes, wherever short `Auto` chains find more components."""
    rows = {}
    for name in LABELLED.split():
        if (table := load(name)) is None:
            continue
        classes = pd.factorize(table.pop("class"))[0]
        idata = pma.sample(table, pma.Auto(), random_seed=seeds[0], progressbar=False, **_SHORT)
        row = score(pma.partition(idata).values, classes) | {"classes": classes.max() + 1}
        if row["groups"] > row["classes"]:
            joined = pma.clusters(idata, count=int(row["classes"]))["label"].values
            rows[name] = row | {"joined": score(joined, classes)["ari"]}
    table = pd.DataFrame(rows).T
    table.loc[f"mean of {len(table)}"] = table.mean()
    return table


def _many_customers(seed, rows=100_000):
    rng = np.random.default_rng(seed)
    groups = rng.choice(5, rows, p=[0.4, 0.3, 0.2, 0.08, 0.02])
    values = rng.normal(rng.normal(0, 2, (5, 6))[groups])
    table = pd.DataFrame(values, columns=list("abcdef")).assign(f=np.exp(values[:, 5]))
    for name in "uvwx":
        below = rng.dirichlet(np.ones(4), 5).cumsum(axis=1)[groups]
        table[name] = np.array(list("ABCD"))[(below < rng.random((rows, 1))).sum(axis=1)]
    return table


def _seconds(function):
    began = time.process_time()
    return function(), time.process_time() - began


def costs(seeds):
    """Return the CPU seconds of default `Auto` fits, and of what describes their groups."""
    tables = {name: load(name) for name in ("iris", "penguins", "gss82", "hawks")}
    rows = {}
    for name, table in (tables | {"100,000 rows": _many_customers(seeds[0])}).items():
        if table is None:
            continue
        options = {"random_seed": seeds[0], "progressbar": False}
        sample = partial(
            pma.sample, table.drop(columns="class", errors="ignore"), pma.Auto(), **options
        )
        if len(table) > 10_000:  # A default run would only make the ratios smaller.
            sample = partial(sample, chains=2, draws=250, tune=150)
        pma.report(sample(draws=10, tune=10, chains=1))  # Compiles.
        idata, seconds = _seconds(sample)
        functions = pma.profile, pma.clusters, pma.plot_tree, pma.report
        rows[name] = {"fit": seconds} | {
            f.__name__: _seconds(partial(f, idata))[1] for f in functions
        }
    return pd.DataFrame(rows).T
