"""Hidden Markov models: published series, simulated ones, and a sweep beside hmmlearn's pass."""

import itertools
import time

import numpy as np
import pandas as pd

import pymc_alloc as pma
from benchmarks.structured import measure
from examples.data_folder import load
from pymc_alloc.core.chains.chain import Chain
from pymc_alloc.core.trace import new_trace
from pymc_alloc.inputs.request import read_request
from pymc_alloc.priors.settle import settle

MARKOV = {"membership": pma.Markov()}


def simulate(rows, states, gap, kept=0.98, seed=0):
    """Return normal rows whose states lie `gap` sd apart, and the states."""
    rng = np.random.default_rng(seed)
    path = np.cumsum((rng.random(rows) > kept) * rng.integers(1, max(states, 2), rows)) % states
    return gap * path + rng.normal(size=rows), path


def published(seeds):
    tables = {"earthquakes": (pma.datasets.earthquakes(), MARKOV | {"family": pma.Poisson()}, None)}
    for name, column in ("geyser", "waiting"), ("hamilton_gnp", "growth"):
        if (table := load(name)) is not None:
            tables[name] = table[column], MARKOV, None
    for name, shape in ("1.3 sd apart", (5000, 3, 1.3)), ("white noise", (5000, 1, 0.0)):
        rows, path = simulate(*shape)
        tables[name] = rows, MARKOV, path
    return pd.DataFrame({name: measure(*own, seeds[0]) for name, own in tables.items()}).T


def large(seeds):
    rows, path = simulate(100_000, 5, 2.0)
    return pd.DataFrame({seed: measure(rows, MARKOV, path, seed) for seed in seeds}).T


def panels(seeds):
    """Default calls on 200 and on 2000 sequences of ten rows, nine in ten from the first state."""
    found = {}
    for count, seed in itertools.product((200, 2000), seeds):
        rng = np.random.default_rng(seed)
        paths = np.cumsum(rng.random((count, 10)) < 0.1, axis=1).ravel() % 2
        table = pd.DataFrame({"id": np.arange(count).repeat(10), "y": rng.normal(3 * paths)})
        found[count, seed] = measure(table, {"membership": pma.Markov("id")}, paths, seed)
    return pd.DataFrame(found).T


def _least_time(work):
    times = []
    for _ in range(10):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return 1000 * min(times)


def sweep(seeds):
    """Time, in ms, one blocked sweep with its draw, and hmmlearn's faster forward-backward pass."""
    from hmmlearn.hmm import GaussianHMM

    rows, path = simulate(100_000, 5, 2.0)
    request = read_request(rows, pma.Normal(4, 0.1, 2, 1), 5, 50, 1.0, (), pma.Markov(stay=100))
    chain = Chain(settle(request).packed(), {"blocked_gibbs": 1}, np.random.default_rng(0))
    chain.load(5, path)
    trace = new_trace(chain.shape, 1, components=True, allocation=True)
    times = {"ours": _least_time(lambda: chain.run(trace, 1))}
    for way in "scaling", "log":
        peer = GaussianHMM(5, implementation=way, n_iter=2, random_state=0).fit(rows[:2000, None])
        times[f"hmmlearn, {way}"] = _least_time(lambda own=peer: own.score_samples(rows[:, None]))
    return pd.Series(times).to_frame("ms")
