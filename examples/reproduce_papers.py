"""Prints this package's results beside the published ones: ``python -m examples.reproduce_papers``.

"Paper" is Nobile and Fearnside (2007), and "thesis" is Fearnside (2007).
"""

import argparse
import logging
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import pymc_alloc as pma
from examples.data_folder import load
from examples.paper_cases import PRIORS, ten_dimensions

# Weights, means and sds; then p(true k) at n = 50, 200, 500 and 2000.
TABLE_1 = {
    "a": ([1], [0], [1], [0.558, 0.648, 0.742, 0.819]),
    "b": ([1 / 2, 1 / 2], [0, 6], [1, 1], [0.753, 0.820, 0.866, 0.890]),
    "c": ([1 / 2, 1 / 2], [0, 3], [1, 1], [0.450, 0.629, 0.660, 0.726]),
    "d": ([2 / 3, 1 / 3], [0, 2.5], [1, 1], [0.379, 0.566, 0.614, 0.653]),
    "e": ([1 / 2, 1 / 2], [0, 0], [1, 1 / 7], [0.595, 0.596, 0.622, 0.690]),
}
# Moves besides absorb/eject, then the thinning and the ESS of 10,000 draws.
TABLE_3 = {
    "": (1700, np.nan),
    "gibbs": (5, 137),
    "gibbs m1": (10, 253),
    "gibbs m1 m2": (14, 305),
    "gibbs m1 m2 m3": (16, 373),
}
# Data, prior, p(k) from k = 1, and the components' weights and parameters at one k.
REAL = {
    "Paper Table 4, thesis 5.3": (
        "galaxy",
        PRIORS["galaxy"],
        [0, 0, 0.090, 0.291, 0.349, 0.191, 0.063, 0.013],
        [
            [0.09, 9.78, 1.05],
            [0.10, 19.75, 1.39],
            [0.32, 19.88, 0.83],
            [0.43, 22.64, 1.69],
            [0.06, 31.86, 1.20],
        ],
    ),
    "Thesis 5.1": (
        "galaxy",
        pma.Normal(20.83, 0.04, 2, 2),
        [0, 0, 0.090, 0.289, 0.337, 0.200, 0.067, 0.015],
        [],
    ),
    "Thesis 5.2": ("galaxy", pma.Uniform(40), [0, 0.527, 0.402, 0.065, 0.005], []),
    "Thesis 5.4, 5.5": (
        "acidity",
        PRIORS["acidity"],
        [0, 0.209, 0.476, 0.236, 0.064, 0.013],
        [[0.45, 4.28, 0.31], [0.21, 4.91, 0.58], [0.34, 6.35, 0.46]],
    ),
    "Thesis 5.6, 5.7": (
        "enzyme",
        PRIORS["enzyme"],
        [0, 0.049, 0.486, 0.343, 0.102, 0.018],
        [[0.60, 0.19, 0.08], [0.15, 1.08, 0.17], [0.25, 1.46, 0.50]],
    ),
    "Thesis 5.8, 5.9": (
        "stamps",
        PRIORS["stamps"],
        [0, 0, 0.181, 0.449, 0.162, 0.059, 0.062, 0.054, 0.024],
        [[0.18, 0.071, 0.001], [0.13, 0.077, 0.002], [0.26, 0.080, 0.002], [0.43, 0.099, 0.014]],
    ),
    "Thesis 5.10, 5.11": (
        "sp500_1950s",
        pma.SignShiftedExponential(1, 0.004, 10, 0.5),
        [0, 0.006, 0.817, 0.157, 0.019],
        [[0.47, -1, -0.0003, 201], [0.33, 1, -0.0004, 215], [0.20, 1, 0.0003, 210]],
    ),
    "Paper Table 5, thesis 5.12": ("iris", PRIORS["iris"], [0, 0.002, 0.718, 0.267, 0.013], []),
}
# Liu's Tables 3.1 and 3.2, with the prior of each.
FISHERY = [
    (pma.RichardsonGreen(), [[0.107, 3.285, 0.373], [0.372, 5.171, 0.482], [0.520, 7.294, 1.749]]),
    (
        pma.RichardsonGreen(gamma=10, beta=0.5),
        [
            [0.104, 3.262, 0.316],
            [0.543, 5.289, 0.584],
            [0.236, 7.461, 0.484],
            [0.117, 9.794, 0.938],
        ],
    ),
]
# Liu's Tables 4.1 and 4.2 for k = 1..6: expected deviance, PED, and DIC of the first chain.
ACIDITY_CRITERIA = {
    "mean_deviance": [453.56, 374.38, 367.76, 367.45, 366.46, 365.88],
    "ped": [457.62, 386.16, 383.73, 387.31, 389.17, 391.13],
    "dic": [454.94, 380.22, 375.83, 376.91, 376.74, 377.02],
}
OPTIONS = {"random_seed": 1, "progressbar": False}


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format)}", flush=True)


def show_k(title, published, **runs):
    index = pd.RangeIndex(1, len(published) + 1, name="k")
    rows = {"published": published}
    for label, idata in runs.items():
        table = pma.posterior_k(idata).reindex(index, fill_value=0)
        rows |= {label: table["prob"], f"{label} ±": table["mcse"]}
    show(title, pd.DataFrame(rows, index).T.round(3))


def components(idata, k):
    return pma.summary(idata, k)["mean"].unstack(sort=False)


def show_components(title, published, idata):
    ours = components(idata, len(published))
    theirs = pd.DataFrame(published, columns=ours.columns)
    show(title, pd.concat({"published": theirs, "ours": ours}, axis=1))


def table_1():
    rows = {}
    for label, (weights, means, sds, published) in TABLE_1.items():
        # The paper's samples are quantiles of the mixture, not random draws.
        grid = np.linspace(-6, 12, 200_001)
        below = stats.norm.cdf(grid[:, None], means, sds) @ weights
        for n, theirs in zip((50, 200, 500, 2000), published, strict=True):
            x = np.interp((np.arange(n) + 0.5) / n, below, grid)
            ours = pma.posterior_k(
                pma.sample(x, pma.Normal(learn="paper"), sweeps=40, tune=100, **OPTIONS)
            )["prob"]
            rows[label, n] = {"published": theirs, "ours": ours[len(weights)]}
    show("Paper Table 1: p(true k)", pd.DataFrame(rows).T.unstack().round(3))


def tables_2_and_3():
    x = ten_dimensions()
    runs = {how: pma.sample(x, pma.MvNormal(learn=how), **OPTIONS) for how in ("auto", "paper")}
    show_k("Paper Table 2, on another sample", [0, 0, 0, 0.004, 0.288, 0.560, 0.135, 0.012], **runs)
    rows, prior = {}, pma.fitted_prior(runs["paper"])
    for names, (sweeps, published) in TABLE_3.items():
        moves = {"absorb_eject": len(names.split()) or 1} | dict.fromkeys(names.split(), 1)
        options = {"chains": 1, "initial_k": 1, "tune": 5000, "draws": 5000}
        if not names:
            options |= {"tune": 500, "draws": 500}
        run = pma.sample(x, prior, moves=moves, sweeps=sweeps, **OPTIONS | options)
        k = run.posterior["y_k"].values
        ess = pma.compare_samplers({names: run})["ess_k"].item() * 10_000 / k.size
        rows[f"absorb_eject {names}"] = {"published": published, "ours": ess, "mean k": k.mean()}
    show("Paper Table 3: ESS of k per 10,000 draws", pd.DataFrame(rows).T.round(1))


def real_data():
    for title, (name, prior, published, parameters) in REAL.items():
        if (x := load(name)) is None:
            continue
        runs = {"ours": pma.sample(x, prior, **OPTIONS)}
        if name == "iris":
            runs["paper's moves"] = pma.sample(x, prior, moves="paper", **OPTIONS)
            runs["rjmcmc"] = pma.rjmcmc(x, prior, sweeps=300, **OPTIONS)
        show_k(f"{title}: {name}, {type(prior).__name__}", published, **runs)
        if parameters:
            show_components(f"{title}: components", parameters, runs["ours"])


def liu():
    if (x := load("fish")) is not None:
        for prior, published in FISHERY:
            idata = pma.rjmcmc(x, prior, k=len(published), alpha=4, sweeps=100, **OPTIONS)
            show_components(f"Liu, fishery, {prior}", published, idata)
    x = load("acidity")
    prior = pma.RichardsonGreen(xi=x.median(), kappa=(3 / np.ptp(x)) ** 2)
    ours = {k: pma.criteria(pma.rjmcmc(x, prior, k=k, sweeps=50, **OPTIONS)) for k in range(1, 7)}
    theirs = pd.DataFrame(ACIDITY_CRITERIA, range(1, 7))
    both = {"published": theirs, "ours": pd.DataFrame(ours).T[theirs.columns]}
    show("Liu Tables 4.1 and 4.2: acidity", pd.concat(both, axis=1))


def petranzan():
    """She prints pictures only, and the k that Mclust chose: compare that, and show the fits."""
    faithful, concrete = load("faithful"), load("concrete")
    cases = [(faithful["eruptions"], 2), (faithful["waiting"], 2)]
    for x, k in cases + ([] if concrete is None else [(concrete["fly_ash"], 6)]):
        free = pma.posterior_k(pma.sample(x, sweeps=100, **OPTIONS))["prob"]
        title = f"Petranzan, {x.name}: her k = {k} has probability {free.get(k, 0):.2f}"
        fit = pma.sample(x, k=k, sweeps=100, **OPTIONS)
        show(f"{title}, and our mode is {free.idxmax()}", components(fit, k))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (table_1, tables_2_and_3, real_data, liu, petranzan)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    logging.getLogger("pymc").setLevel(logging.WARNING)
    warnings.showwarning = lambda message, *_: print(f"Warning: {message}")
    for name in parser.parse_args().only:
        parts[name]()
