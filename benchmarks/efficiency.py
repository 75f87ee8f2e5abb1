"""Effective draws of the number of occupied components per CPU second, on one core."""

import time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pymc_alloc as pma
from benchmarks import nmix
from benchmarks.mixing import timed_sample
from benchmarks.peers import has_r_package
from examples.data_folder import load
from examples.paper_cases import PRIORS, ten_dimensions
from pymc_alloc.core.chains.chain import Chain
from pymc_alloc.core.chains.schedule import auto_weights, paper_weights
from pymc_alloc.core.chains.tuning import SweepTuner
from pymc_alloc.core.trace import new_control, new_trace
from pymc_alloc.inputs.request import read_request
from pymc_alloc.priors.settle import settle
from pymc_alloc.reference.chain import JumpChain
from pymc_alloc.reference.updates import ConjugateUpdates, NormalUpdates
from pymc_alloc.results.containers import ess, mcse, rhat

#: CPU seconds for each sampler and seed.
SECONDS = {
    "galaxy": 2,
    "acidity": 2,
    "enzyme": 2,
    "stamps": 12,
    "claw2000": 10,
    "claw20000": 8,
    "iris": 3,
    "ten": 25,
}
#: Its chains seldom meet a rare mode, so it takes this many times the seeds.
REPEATS = {"ten": 4}
SIMULATED = {
    "ten": ten_dimensions,
    "claw20000": lambda: pma.datasets.marron_wand("claw", 20_000, random_seed=1),
}


def new_chain(sampler, packed, seed):
    generator = np.random.default_rng(seed)
    if sampler != "rjmcmc":
        auto = auto_weights(packed.setting)
        return Chain(packed, auto if sampler == "auto" else paper_weights(True), generator)
    univariate = packed.data.shape[1] == 1
    moves = {"split_combine" if univariate else "prior_birth_death": 1, "birth_death": 1}
    updates = NormalUpdates if univariate else ConjugateUpdates
    return JumpChain(packed, moves, generator, new_control(), updates=updates)


def timed_run(chain, seconds):
    """Tune as `sample` does, then draw; return the draws, the seconds and the sweeps made."""
    chain.start()
    tuner = SweepTuner(None, chain)
    for _ in range(4):
        trace = new_trace(chain.shape, tuner.remaining, components=False, allocation=False)
        chain.run(trace, tuner.tuning_sweeps)
        tuner.observe(trace)
    # Draws far enough apart to be independent would hide some of a sampler's efficiency.
    sweeps, parts, began = max(1, tuner.sweeps // 3), [], time.thread_time()
    while time.thread_time() - began < seconds:
        trace = new_trace(chain.shape, 100, components=True, allocation=False)
        chain.run(trace, sweeps)
        parts.append([trace.occupied, trace.log_density])
    return np.hstack(parts), time.thread_time() - began, sweeps * 100 * len(parts)


def whole_call(data, family, seed):
    """Return the like for each chain of a default `sample`, with all its time shared among them."""
    idata, times = timed_sample(data, seed, family=family, cores=1)
    stats = idata.sample_stats
    chains = np.stack([stats["y_occupied"], stats["y_log_density"]], axis=1)
    sweeps = stats["y_sweeps"].sum("draw").values
    return [
        (draws, times["cpu_seconds"] / len(chains), n)
        for draws, n in zip(chains, sweeps, strict=True)
    ]


def _summarise(runs):
    length = min(draws.shape[1] for draws, _, _ in runs)
    occupied, log_density = np.stack([draws[:, :length] for draws, _, _ in runs], axis=1)
    seconds = sum(seconds * length / draws.shape[1] for draws, seconds, _ in runs)
    return {
        "ess_per_second": ess(occupied, "mean") / seconds,
        "log_density_ess_per_second": ess(log_density) / seconds,
        "us_per_sweep": 1e6 * sum(run[1] for run in runs) / sum(run[2] for run in runs),
        "mean_occupied": occupied.mean(),
        "mcse": mcse(occupied),
        "r_hat": np.fmax(rhat(occupied), rhat(log_density)),
    }


def measure(seeds):
    rows = {}
    for name, seconds in SECONDS.items():
        if (data := SIMULATED[name]() if name in SIMULATED else load(name)) is None:
            continue
        learnt = (pma.Normal if np.ndim(data) == 1 else pma.MvNormal)(learn="paper")
        problem = settle(read_request(data, PRIORS.get(name, learnt), None, 50, 1.0))
        runs = {"auto": [], "paper": [], "rjmcmc": []}
        with_nmix = name in ("galaxy", "acidity", "enzyme") and has_r_package("Nmix")
        # Samplers take turns, so that a change in the machine's load reaches them all.
        for seed in range(1, 1 + len(seeds) * REPEATS.get(name, 1)):
            for sampler in ("auto", "paper", "rjmcmc"):
                chain = new_chain(sampler, problem.packed(), seed)
                runs[sampler].append(
                    timed_run(chain, seconds if sampler != "rjmcmc" else min(seconds, 3))
                )
            if with_nmix:
                runs.setdefault("sample", []).extend(whole_call(data, PRIORS[name], seed))
                runs.setdefault("Nmix", []).append(nmix.timed_run(data, PRIORS[name], seed))
        rows |= {(name, sampler): _summarise(results) for sampler, results in runs.items()}

    table = pd.DataFrame(rows).T.rename_axis(["data", "sampler"])
    auto = table.xs("auto", level="sampler").reindex(table.index, level="data")
    table["auto_is_faster_by"] = auto["ess_per_second"] / table["ess_per_second"]
    z = (table["mean_occupied"] - auto["mean_occupied"]) / np.hypot(table["mcse"], auto["mcse"])
    # Nmix's prior on the means differs from ours, so its posterior is only near.
    peer = table.index.get_level_values("sampler") == "Nmix"
    table["posterior_ok"] = ((z.abs() < 4) | peer) & (table["r_hat"] < 1.05)
    return table


def plot(table):
    table = table.query("sampler != 'sample'")  # The other bars leave tuning out.
    figure, ax = plt.subplots(figsize=(8, 3.6), layout="constrained")
    names = list(table.index.unique("data"))
    for index, (sampler, rows) in enumerate(table.groupby("sampler", sort=False)):
        positions = np.array([names.index(name) for name, _ in rows.index]) + 0.2 * index - 0.3
        shade = str(0.1 + 0.27 * index)
        bars = ax.bar(positions, rows["ess_per_second"], 0.2, color=shade, ec="0.1", label=sampler)
        ax.bar_label(bars, ["" if ok else "×" for ok in rows["posterior_ok"]])
    ax.set(
        yscale="log",
        ylabel="effective draws per CPU second",
        xlabel="× marks runs that had not mixed",
    )
    ax.set_xticks(range(len(names)), names)
    ax.legend(frameon=False, ncols=4)
    return figure
