"""How often the default answer is right, on tables whose groups are known."""

import itertools

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import pymc_alloc as pma
from benchmarks import peers
from benchmarks.known_groups import HEADLINE, MORE_MEASURED, SHAPES, labelled, not_normal, simulate

COLUMNS = [1, 2, 5, 10, 20, 60]


def score(labels, classes):
    """Return the count of groups, and their adjusted Rand index."""
    if labels is None:
        return {"groups": np.nan, "ari": np.nan}
    known = classes >= 0
    agreement = adjusted_rand_score(classes[known], labels[known])
    return {"groups": np.unique(labels).size, "ari": agreement}


def fit(table, family, seed):
    """Return a default run, its mode of k, and whether it mixed."""
    idata = pma.sample(table, family, random_seed=seed, progressbar=False)
    healthy = pma.compare_samplers({"run": idata})["healthy"].item()
    return idata, {"mode_of_k": pma.posterior_k(idata)["prob"].idxmax(), "mixed": float(healthy)}


def measurements(seeds):
    """Score `partition` after default calls from the first seed, beside the peers."""
    rows = {}
    for name in HEADLINE + MORE_MEASURED:
        if (found := labelled(name)) is None:
            continue
        (table, classes), scores = found, {}
        for method, family in ("auto", pma.Auto()), ("no family", None):
            idata, run = fit(table, family, seeds[0])
            scores[method] = score(pma.partition(idata).values, classes) | run
        for peer in peers.mclust, peers.scikit_learn:
            scores[peer.__name__] = score(peer(table.to_numpy(float)), classes)
        scores["k_means"] = score(peers.k_means(table.to_numpy(float), classes), classes)
        rows[name] = pd.DataFrame(scores).T.stack()
    table = pd.DataFrame(rows).T.dropna(axis=1, how="all")
    table.loc["mean"] = table.mean().filter(like="ari")
    return table


def shapes(seeds):
    """Count groups that are not normal, by the mode of k and by that of `clusters`."""
    rows = {}
    for name, (values, truth) in not_normal(seeds[0]).items():
        rows[name] = {"groups": truth}
        for label, family in (("normal", None), ("student_t", pma.StudentT())):
            idata, run = fit(values, family, seeds[0])
            count = pma.clusters(idata)["prob"].idxmax().item()
            rows[name] |= {f"{label} k": run["mode_of_k"], f"{label} clusters": count}
    return pd.DataFrame(rows).T


def _cells():
    """Yield a kind of problem, then k, columns, the smallest group's rows, shape and distance."""
    for rows, columns, shape in itertools.product([30, 100, 500, 5000], COLUMNS, SHAPES[:2]):
        yield "one normal", 1, columns, rows, shape, 0.0
    for k, columns, shape in itertools.product([2, 4, 8], COLUMNS, SHAPES):
        rows = max(30, 5 * columns)
        yield f"6 sd, {shape}", k, columns, rows, shape, 6.0
        if columns < 60 and k < 8:
            yield "4 sd", k, columns, rows, shape, 4.0
            yield "6 sd, 15 rows a group", k, columns, 15, shape, 6.0


def simulated_grid(seeds):
    """Return the share of samples whose number of groups is found, by kind and columns."""
    results = []
    for (kind, k, columns, *options), seed in itertools.product(_cells(), seeds):
        values, _ = simulate(k, columns, *options, seed)
        # The prior is the default one; short chains are enough to find a mode.
        brief = {"chains": 2, "draws": 100, "tune": 30, "sweeps": max(15, 200 // columns)}
        found = {}
        for method, family in ("ours", None), ("auto", pma.Auto()):
            idata = pma.sample(values, family, random_seed=seed, progressbar=False, **brief)
            found[method] = pma.posterior_k(idata)["prob"].idxmax()
        found["scikit_learn"] = np.unique(peers.scikit_learn(values)).size
        results += [(kind, method, columns, count == k) for method, count in found.items()]
    table = pd.DataFrame(results, columns=["kind", "method", "columns", "right"])
    by_kind = table.groupby(["kind", "method"], sort=False)["right"]
    shares = table.pivot_table("right", ["kind", "method"], "columns", sort=False)
    return shares.assign(all=by_kind.mean(), samples=by_kind.size())
