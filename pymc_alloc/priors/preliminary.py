"""The paper's empirical Bayes method (section 2.1), made automatic."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import poisson

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import specialise
from pymc_alloc.core.chain import Chain
from pymc_alloc.core.schedule import auto_weights
from pymc_alloc.core.target import retabulate
from pymc_alloc.core.trace import new_trace
from pymc_alloc.families.base import Family, Hyperprior, Values
from pymc_alloc.families.packing import named_entries, pack_prior, shape_of, unpack
from pymc_alloc.inputs.data import Data
from pymc_alloc.priors.hyper_move import update_hyperparameters
from pymc_alloc.priors.problem import Problem

#: The run sees at most this many rows, so its cost is bounded.
MOST_ROWS = 2000
#: Draws that results keep; the run makes between 1.5 and 10 times as many.
KEPT_DRAWS = 300
#: In the units of `Chain.sweep_cost`.
WORK = 4e8
SWEEPS_PER_DRAW = 24
#: Medians given k do not depend on this prior; it visits more of them than Poisson(1).
K_PRIOR = poisson.logpmf(np.arange(1, 51), 3.0)
#: Medians have levelled off once one is within this factor of those at all larger k.
LEVEL = 1.15


def _unround(column: Floats, generator: np.random.Generator) -> Floats:
    """Spread tied values over their rounding interval, so that no scale can collapse on them."""
    values, positions, copies = np.unique(column, return_inverse=True, return_counts=True)
    if values.size == 1:
        return column
    gaps = np.diff(values, prepend=-np.inf, append=np.inf)
    widths = np.minimum(gaps[:-1], gaps[1:]) * (copies > 1)
    shifts = widths[positions] * generator.uniform(-0.5, 0.5, column.size)
    # The extremes may be the edge of the support.
    shifts[positions == 0] = np.abs(shifts[positions == 0])
    shifts[positions == values.size - 1] = -np.abs(shifts[positions == values.size - 1])
    return np.asarray(column + shifts)


def _working_sample(family: Family, data: Data, generator: np.random.Generator) -> Data:
    """Take evenly spaced rows of sorted data, the first and last included."""
    rows = len(data.values)
    values = data.values[np.linspace(0, rows - 1, min(rows, MOST_ROWS)).round().astype(int)]
    if family.support == "real":
        values = np.column_stack([_unround(column, generator) for column in values.T])
    return replace(data, values=values)


def levelled_median(k: Floats, draws: Floats) -> float:
    """Return the median of the draws at those k where it has stopped changing with k."""
    for value in np.unique(k):
        here, beyond = draws[k == value], draws[k > value]
        if beyond.size < 0.05 * k.size:
            break
        ratio = np.median(here) / np.median(beyond)
        if here.size >= 0.05 * k.size and 1 / LEVEL < ratio < LEVEL:
            break
    return float(np.median(draws[k >= value]))


def run_preliminary(
    family: Family, data: Data, fixed: Values, free: Mapping[str, Hyperprior]
) -> tuple[dict[str, Floats], pd.DataFrame]:
    """Return values for the `free` hyperparameters, and the draws behind them.

    The seed, the prior on k and alpha are always the same, so that sorted `data` alone
    decide, and fits that differ in k share one prior.
    """
    generator, sizes = np.random.default_rng(2007), data.sizes

    def spread(field: str) -> dict[str, Floats]:
        return dict(fixed) | {
            name: np.broadcast_to(getattr(hyperprior, field), shape_of(family, name, sizes))
            for name, hyperprior in free.items()
        }

    fields = ("low", "high", "power", "shifted_power")
    table = np.column_stack([pack_prior(family, spread(field), sizes) for field in fields])
    positions = np.flatnonzero(table[:, 0] < table[:, 1])
    start = {name: value[None] for name, value in spread("start").items()} | {"alpha": np.ones(1)}
    sample = _working_sample(family, data, generator)
    posterior = Problem(family, sample, start, K_PRIOR, 50).posterior()
    chain = Chain(posterior, auto_weights(True, *sample.values.shape), generator)
    chain.start()

    cost = chain.sweep_cost(4) * (SWEEPS_PER_DRAW + 2 * positions.size + 10)
    draws = np.empty(
        (int(np.clip(WORK / cost, 1.5 * KEPT_DRAWS, 10 * KEPT_DRAWS)), 1 + positions.size)
    )
    trace = new_trace(chain.shape, 1, components=False, allocation=False)
    arguments = chain.target, chain.state, positions, table[positions]
    update = specialise(update_hyperparameters, *arguments)
    for draw in draws:
        chain.run(trace, SWEEPS_PER_DRAW)
        update(*arguments)
        retabulate(chain.target, posterior.stats_size)
        draw[0], draw[1:] = trace.k[0], chain.target.priors[0, positions]

    draws = draws[len(draws) // 3 :]
    prior = posterior.priors[0]
    prior[positions] = [levelled_median(draws[:, 0], column) for column in draws.T[1:]]
    values = unpack(family, family.hyperparameters, prior, sizes)
    names = np.array(list(named_entries(values, data.names)))[positions].tolist()
    kept = draws[np.linspace(0, len(draws) - 1, KEPT_DRAWS).astype(int)]
    return {name: values[name] for name in free}, pd.DataFrame(kept, columns=["k", *names])
