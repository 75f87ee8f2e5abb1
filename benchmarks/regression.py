"""Covariates, exposures and trials on published data, and a mixture as a regression's errors."""

import time

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

import pymc_alloc as pma
from examples.data_folder import load

#: From each table to the data, the family and what its rows come with.
PUBLISHED = {
    "co2data": lambda t: (t["CO2"], pma.Regression(), {"covariates": t["GNP"]}),
    "npreg": lambda t: (
        t["yn"],
        pma.Regression(),
        {"covariates": t[["x"]].assign(square=t["x"] ** 2)},
    ),
    "tonedata": lambda t: (t, pma.Regression(), {"covariates": "stretchratio"}),
    "fabricfault": lambda t: (t, pma.Poisson(), {"exposure": "length"}),
    "betablocker": lambda t: (t["Deaths"], pma.Binomial(), {"trials": t["Total"]}),
}


def published(seeds):
    rows = {}
    for name, arguments in PUBLISHED.items():
        if (table := load(name)) is not None:
            data, family, by_row = arguments(table)
            idata = pma.sample(data, family, random_seed=seeds[0], progressbar=False, **by_row)
            rows[name] = pma.posterior_k(idata)["prob"].reindex(range(1, 10), fill_value=0)
    return pd.DataFrame(rows).T


def _two_normals(y, line):
    means = pm.Normal(
        "means", 0, 5, shape=2, transform=pm.distributions.transforms.ordered, initval=[-1, 1]
    )
    weights, sds = pm.Dirichlet("weights", np.ones(2)), pm.HalfNormal("sds", 3, shape=2)
    pm.NormalMixture("y", weights, line[:, None] + means, sds, observed=y)


def _one_normal(y, line):
    pm.Normal("y", pm.Normal("intercept", 0, 5) + line, pm.HalfNormal("sd", 3), observed=y)


_ERRORS = {
    "pma.Mixture": lambda y, line: pma.Mixture("y", observed=y, offset=line),
    "pm.NormalMixture, k = 2": _two_normals,
    "pm.Normal": _one_normal,
}


def _fit(add_errors, x, y, seed):
    began = time.perf_counter()
    with pm.Model():
        add_errors(y, x @ pm.Normal("slopes", 0, 5, shape=x.shape[1]))
        idata = pm.sample(random_seed=seed, progressbar=False)
    row = {"seconds": time.perf_counter() - began}
    ess = az.ess(idata, var_names=[name for name in ("slopes", "y_k") if name in idata.posterior])
    ends = np.quantile(idata.posterior["slopes"], [0.025, 0.975], axis=(0, 1))
    row |= {"ess_slopes": ess["slopes"].min().item(), "width": np.ptp(ends, axis=0).mean()}
    return row | ({"ess_k": ess["y_k"].item()} if "y_k" in ess else {})


def two_humped_errors(seeds):
    """Each model is fitted twice, and the second fit is timed, with warm caches."""
    generator = np.random.default_rng(0)
    x = generator.normal(size=(1000, 5))
    errors = generator.choice([-2.0, 2.0], 1000) + generator.normal(0, 0.6, 1000)
    y = x @ [1.0, -2.0, 0.5, 0.0, 3.0] + errors
    return pd.DataFrame(
        {name: [_fit(add, x, y, seeds[0]) for _ in range(2)][1] for name, add in _ERRORS.items()}
    ).T
