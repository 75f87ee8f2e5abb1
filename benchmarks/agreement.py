"""Whether default chains agree on published tables that have many modes or many components."""

import itertools
import time

import pandas as pd
from sklearn.metrics import adjusted_rand_score

import pymc_alloc as pma
from benchmarks.known_groups import labelled
from examples.data_folder import load
from pymc_alloc.results.containers import rhat
from pymc_alloc.results.diagnostics import problems, worst_mixing
from pymc_alloc.results.reading import Fit

SMALL = ["ecoli", "hepatitis", "credit", "raisin", "whiskey", "wdbc"]
LARGER = ["election", "splice", "soybean", "bfi", "dlbcl8183"]
LARGEST = ["hipc", "pendigits"]
FOR_AUTO = ["vegetable_oils", "glass_vessels", "oslo_plants", "hydrochem", "mice", "beps", "oaks"]
FOR_AUTO += ["hawks", "ecoli", "wholesale"]
RUGGED = ["mushroom", "satellite_test"]


def _table(name):
    """Return a table without its classes, or None."""
    if name in ("wdbc", "dlbcl8183", "hipc"):
        return (found := labelled(name)) and found[0]
    if (table := load(name)) is None:
        return None
    return (
        table.iloc[:, :25].astype("category")
        if name == "bfi"
        else table.drop(columns="class", errors="ignore")
    )


def fit(name, is_auto, seed):
    """Return a default run on one core and its figures, or None without the table."""
    if (table := _table(name)) is None:
        return None
    options = {"family": pma.Auto() if is_auto else None, "cores": 1, "progressbar": False}
    options |= {"frequencies": "Freq"} if name == "whiskey" else {}
    began = time.process_time()
    idata = pma.sample(table, random_seed=seed, **options)
    row, run = {"cpu_seconds": time.process_time() - began}, Fit(idata)
    series = run.by_chain(run.k), run.statistic("occupied"), run.statistic("log_density")
    row["r_hat"], row["ess"] = worst_mixing(*series)
    row["log_density_r_hat"] = rhat(series[2])
    return idata, row | {"occupied": series[1].mean(), "quiet": float(not problems(run))}


def hard_tables(seeds):
    """The first seed's time includes any compiling."""
    runs = itertools.product(SMALL + LARGER, [False, True], seeds)
    rows = {run: found[1] for run in runs if (found := fit(*run))}
    return pd.DataFrame(rows).T.rename_axis(["data", "auto", "seed"])


def auto_tables(seeds):
    """Time `Auto`, with its choosing, after a run that compiles."""
    runs = itertools.product([0, *seeds], FOR_AUTO)
    rows = {run: found[1] for run in runs if (found := fit(run[1], True, run[0])) and run[0]}
    table = pd.DataFrame(rows).T.rename_axis(["seed", "data"])
    return table.groupby("data", sort=False).median()


def rugged_tables(seeds):
    """Fit tables on which chains that start apart end in different modes, unless they search."""
    runs = itertools.product(RUGGED, seeds)
    rows = {run: found[1] for run in runs if (found := fit(run[0], False, run[1]))}
    return pd.DataFrame(rows).T.rename_axis(["data", "seed"])


def largest_tables(seeds):
    """Compare two seeds' clusters."""
    rows = {}
    for name in LARGEST:
        if all(runs := [fit(name, False, seed) for seed in (1, 2)]):
            labels = [pma.clusters(idata)["label"].values for idata, _ in runs]
            rows[name] = runs[0][1] | {"index": adjusted_rand_score(*labels)}
    return pd.DataFrame(rows).T
