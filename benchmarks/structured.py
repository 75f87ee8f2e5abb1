"""Subjects and covariates on the weights: real tables, large ones, and `relate`'s coverage."""

import time

import numpy as np
import pandas as pd
from scipy.special import softmax

import pymc_alloc as pma
from examples.data_folder import load
from pymc_alloc.analysis.problems import rand_index
from pymc_alloc.results.diagnostics import worst_mixing
from pymc_alloc.results.reading import Fit


def long_table(subjects=20_000, visits=10, seed=0):
    """Four curves that overlap, with each subject's own level and slope."""
    rng = np.random.default_rng(seed)
    truth, ids = rng.choice(4, subjects, p=[0.4, 0.3, 0.2, 0.1]), np.arange(subjects).repeat(visits)
    coef = np.array([[0, 0], [0, 4], [3, -4], [4, 2]])[truth]
    coef = (coef + rng.normal(size=(subjects, 2)) * [1.0, 0.5])[ids]
    times = rng.uniform(size=ids.size)
    y = coef[:, 0] + coef[:, 1] * times + rng.normal(size=ids.size)
    family = pma.Regression(random=["intercept", "time"])
    options = {"family": family, "covariates": "time", "subjects": "id"}
    return pd.DataFrame({"id": ids, "time": times, "y": y}), options, truth


def predicted_groups(rows=50_000, seed=0, apart=3.0):
    """Three normal groups in two columns, whose weights depend on five covariates."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, 5))
    slopes = np.array([[0, 0, 0, 0, 0], [1, -0.5, 0, 0.3, 0], [-0.5, 0, 0.8, 0, 0]])
    truth = (softmax(x @ slopes.T, axis=1).cumsum(axis=1) < rng.random((rows, 1))).sum(axis=1)
    y = apart * np.array([[0, 0], [1, 0], [0.5, 0.87]])[truth] + rng.normal(size=(rows, 2))
    table = pd.DataFrame(np.hstack([y, x]), columns=["u", "v", *"abcde"])
    return table, {"membership": pma.Logit(list("abcde"))}, truth


def measure(table, options, truth=None, seed=1):
    """Return a default call's times and how it mixed. A short one first does the compiling."""
    pma.sample(table[:200], **options, draws=1, tune=0, chains=1, progressbar=False)
    cpu, wall = time.process_time(), time.perf_counter()
    idata = pma.sample(table, **options, random_seed=seed, progressbar=False)
    row = {"cpu_seconds": time.process_time() - cpu, "seconds": time.perf_counter() - wall}
    fit = Fit(idata)
    series = fit.by_chain(fit.k), fit.statistic("occupied"), fit.statistic("log_density")
    row["r_hat"], row["ess"] = worst_mixing(*series)
    row |= {"mode_of_k": fit.mode(), "its_share": np.mean(fit.k == fit.mode())}
    if truth is not None:
        row["index"] = rand_index(pma.partition(idata).values, truth)
    return row


def _published():
    """Yield each table that is at hand, with its options and any classes."""
    if (table := load("latrendData")) is not None:
        truth = pd.factorize(table.groupby("Id")["Class"].first())[0]
        table = table.drop(columns="Class").assign(square=table["Time"] ** 2)
        options = {"covariates": ["Time", "square"], "subjects": "Id"}
        for name, random in ("levels", "intercept"), ("slopes too", ["intercept", "Time"]):
            yield (
                f"latrendData, {name}",
                table,
                options | {"family": pma.Regression(random=random)},
                truth,
            )
        options |= {"family": pma.Regression(random="intercept"), "k": 3}
        yield "latrendData, levels, k=3", table, options, truth
    if (table := load("paquid")) is not None:
        options = {"covariates": "age", "subjects": "ID"}
        options["family"] = pma.Regression(random=["intercept", "age"])
        yield "paquid", table[["MMSE", "age", "ID"]], options, None
        options = options | {"membership": pma.Logit(["male", "CEP"])}
        yield "paquid, with a Logit", table[["MMSE", "age", "ID", "male", "CEP"]], options, None
    if (table := load("cheating")) is not None:
        options = {"family": pma.Bernoulli(), "membership": pma.Logit("GPA")}
        yield "cheating", table.dropna(), options, None


def published(seeds):
    return pd.DataFrame({name: measure(*rest, seeds[0]) for name, *rest in _published()}).T


def large(seeds):
    tables = {"20,000 subjects": long_table(), "50,000 rows": predicted_groups()}
    return pd.DataFrame({name: measure(*own, seeds[0]) for name, own in tables.items()}).T


def related_table(seed, rows=600):
    """Return two groups with a relative entropy near 0.6, outside variables, and their truth."""
    rng = np.random.default_rng(seed)
    group = rng.random(rows) < 0.4
    answers = rng.random((rows, 6)) < np.where(group, 0.735, 0.265)[:, None]
    outside = {
        "normal": group + rng.normal(size=rows),
        "skewed": np.exp(group + rng.normal(size=rows) - 0.5),
        "yes": rng.random(rows) < np.where(group, 0.7, 0.3),
    }
    truth = pd.DataFrame({"normal": [0, 1], "skewed": [1, np.e], "yes[True]": [0.3, 0.7]})
    return answers, pd.DataFrame(outside), truth.stack()


def coverage(seeds, tables=100):
    """Return how often 90% intervals hold the truth, by `relate` and by the likeliest label."""
    found, brief = [], {"k": 2, "draws": 300, "tune": 50, "chains": 1, "progressbar": False}
    for seed in range(tables):
        answers, outside, truth = related_table(seed)
        idata = pma.sample(answers, pma.Bernoulli(), random_seed=seed, **brief)
        ours, sure = (
            pma.relate(idata, outside, prob=0.9).loc[truth.index],
            pma.certainty(idata, loss="map"),
        )
        naive = outside.set_axis(truth[0].index, axis=1).astype(float).groupby(sure["label"].values)
        holds = {
            "relate": truth.between(ours["lower"], ours["upper"]),
            "likeliest label": abs(naive.mean().stack() - truth) < 1.645 * naive.sem().stack(),
        }
        found.append(pd.DataFrame(holds).assign(entropy=float(sure["relative_entropy"])))
    return pd.concat(found).groupby(level=1).mean()
