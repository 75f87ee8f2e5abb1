"""Whole real tables, with their text and holes."""

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import pymc_alloc as pma
from benchmarks.mixing import timed_sample
from examples.data_folder import load

_OPTIONS = {
    "penguins": {},
    "heart": {},
    "prostate": {},
    "housevotes84": {"k": 2},
    "alzheimer": {"family": pma.Columns(select=True)},
}


def _fit(table, seed, **options):
    classes = table.pop("class") if "class" in table else table.index if table.index.name else None
    idata, row = timed_sample(table, seed, **options)
    run, k = pma.compare_samplers({"run": idata}).iloc[0], pma.posterior_k(idata)["prob"]
    row |= {"mode": k.idxmax(), "prob": k.max()} | run[["r_hat", "ess_k"]].to_dict()
    if classes is not None:
        row["index"] = adjusted_rand_score(classes, pma.partition(idata))
        row["index by vi"] = adjusted_rand_score(classes, pma.partition(idata, loss="vi"))
    return row


def whole_tables(seeds):
    tables = {name: table for name in _OPTIONS if (table := load(name)) is not None}
    return pd.DataFrame({n: _fit(table, seeds[0], **_OPTIONS[n]) for n, table in tables.items()}).T


def holes_in_iris(seeds):
    iris, rows = load("iris"), {}
    for seed in range(3 * len(seeds)):
        removed = np.random.default_rng(seed).random(iris.shape) < 0.2
        idata = pma.sample(
            iris.mask(removed), draws=300, tune=300, chains=2, random_seed=seed, progressbar=False
        )
        draws = np.stack([column.values for column in pma.impute(idata).values()], axis=-1)
        lower, upper = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
        k, covered = pma.posterior_k(idata)["prob"], ((lower < iris) & (iris < upper)).to_numpy()
        rows[seed] = {"mode": k.idxmax(), "p(3)": k[3], "covered": covered[removed].mean()}
    return pd.DataFrame(rows).T
