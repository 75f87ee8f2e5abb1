"""Learns how much more a hidden state is kept than entered.

A short chain alternates with draws of `stay`, under an exponential prior on log(1 + stay). Where
the rows show a single state, that prior alone gives about 6.
"""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln, softmax

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.core.chains.chain import Chain
from pymc_alloc.core.chains.schedule import auto_weights
from pymc_alloc.core.operations.seating import labels_of
from pymc_alloc.core.trace import new_trace
from pymc_alloc.inputs.k_prior import DEFAULT_K_PRIOR
from pymc_alloc.priors.settled import SettledMixture
from pymc_alloc.priors.working_sample import SEED

FIRST_STAY, MEAN_LOG = 6.0, 2.0
_LOGS = np.linspace(0.0, 12.0, 61)
#: The last half of the rounds count. `WORK` is in the units of `Chain.sweep_cost`.
ROUNDS, FEWEST_SWEEPS, MOST_SWEEPS, WORK = 40, 6, 50, 1e9
_MOST_ROWS = 20_000


def _log_evidence(labels: Ints, follows: np.ndarray, alpha: float) -> Floats:
    """Return the log probability of the transitions among the occupied states, by `_LOGS`."""
    labels, stays = np.unique(labels, return_inverse=True)[1], np.expm1(_LOGS)[:, None]
    before, after, k = labels[:-1][follows[1:]], labels[1:][follows[1:]], labels.max() + 1
    totals, kept = np.bincount(before, minlength=k), np.bincount(before, before == after, k)
    terms = gammaln(alpha + stays + kept) - gammaln(alpha + stays)
    return np.asarray(
        (terms + gammaln(k * alpha + stays) - gammaln(k * alpha + stays + totals)).sum(1)
    )


def learn_stay(settled: SettledMixture) -> Floats:
    """Return the posterior's geometric mean of 1 + `stay`, less 1, whatever the prior on k."""
    data, generator = settled.data, np.random.default_rng(SEED)
    if data.size > _MOST_ROWS:
        first = data.cases(np.sort(data.time_order[0][:_MOST_ROWS]))
        data = data if first.missing.all(axis=0).any() else first
    settled = replace(settled.with_data(data), k_prior=DEFAULT_K_PRIOR)
    packed, alpha = settled.packed(), float(settled.hyper["alpha"].mean())
    chain = Chain(packed, auto_weights(packed.setting), generator)
    chain.start()
    trace, chances = new_trace(chain.shape, 1, components=False, allocation=False), []
    sweeps = int(np.clip(WORK / ROUNDS / chain.sweep_cost(4), FEWEST_SWEEPS, MOST_SWEEPS))
    for _ in range(ROUNDS):
        chain.run(trace, sweeps)
        evidence = _log_evidence(labels_of(chain.state), data.time_order[1], alpha)
        chances.append(softmax(evidence - _LOGS / MEAN_LOG))
        stay = np.expm1(generator.choice(_LOGS, 1, p=chances[-1]))
        chain.resume(label_values=settled.label_values({"stay": stay}))
    return np.asarray(np.expm1(np.mean(chances[ROUNDS // 2 :], axis=0) @ _LOGS))
