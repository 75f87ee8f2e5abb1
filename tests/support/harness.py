"""The one harness: exact enumeration, and a comparison with it by Monte Carlo error."""

import itertools
from functools import cache

import numpy as np
from scipy import stats
from scipy.special import logsumexp

import pymc_alloc as pma
from pymc_alloc.core.chains.chain import Chain
from pymc_alloc.core.operations.seating import count_in
from pymc_alloc.core.trace import Trace, new_trace
from tests.support import distributions
from tests.support.gaps import log_marginal_within
from tests.support.label_priors import log_label_prior
from tests.support.marginals import growth

#: The chance that one comparison, over all its features, fails a sound sampler.
FALSE_ALARM = 1e-5
BATCHES = 100


def _at(values, label):
    return values[min(label, len(values) - 1)]


def _blocks(family, columns):
    """Return each block's family, key and columns."""
    if isinstance(family, pma.Columns):
        return [(own, key, np.atleast_1d(key)) for key, own in family.families.items()]
    return [(family, None, np.arange(columns))]


def _marginal(case, own, key, columns, rows):
    ends, conditions = case.ends[:, rows][..., columns], case.conditions_of(key, own)[rows]
    if isinstance(own, pma.Distribution):
        return distributions.log_marginal(own, *ends, conditions)
    if not own.random:
        return log_marginal_within(own, *ends, conditions)
    known = ends[0, :, 0] == ends[1, :, 0]
    return growth(own, ends[0, known, 0], conditions[known], case.case_of[rows][known])


def _marginals(case, family, sources):
    """Return the log marginal by block and subset of some cases."""
    subsets = (np.arange(2 ** len(sources))[:, None] >> np.arange(len(sources))) & 1 == 1
    rows = [(case.case_of == sources[subset, None]).nonzero()[1] for subset in subsets]
    blocks = _blocks(family, case.ends.shape[2])
    return np.array([[_marginal(case, *block, own) for own in rows] for block in blocks])


class Exact:
    """Every (k, allocation) of a case, with its posterior probability."""

    def __init__(self, case):
        given, first_rows = np.unique(case.case_of, return_index=True)
        copies = given.repeat(np.subtract(case.by_row.get("frequencies", 1), 1))
        self.k_max, sources, ends = len(case.k), np.append(given, copies), case.ends
        families = case.family if isinstance(case.family, list) else [case.family]
        self.labelled = isinstance(case.family, list) or np.ndim(case.alpha) > 0
        marginals = [_marginals(case, family, sources) for family in families]
        ks, allocations, logs, by_block = [], [], [], []
        for k in np.flatnonzero(case.k) + 1:
            labels = np.array(list(itertools.product(range(k), repeat=sources.size)))
            alphas = np.array([_at(np.atleast_1d(case.alpha), label) for label in range(k)])
            log, apart = np.log(case.k[k - 1] / sum(case.k)), 0.0
            log += log_label_prior(case, labels, alphas, first_rows[sources])
            for label in range(k):
                subsets = (labels == label) @ (1 << np.arange(sources.size))
                apart = apart + _at(marginals, label)[:, subsets].T
            ks.append(np.full(len(labels), k))
            allocations.append(labels[:, : given.size])
            logs.append(log)
            by_block.append(apart)
        self.k, self.allocation, log_prior, apart = map(
            np.concatenate, (ks, allocations, logs, by_block)
        )
        either = apart
        if getattr(case.family, "select", False):
            either = np.logaddexp(apart, marginals[0][:, -1]) - np.log(2)
        self.log_joint = log_prior + either.sum(axis=1)
        self.log_evidence = logsumexp(self.log_joint)
        self.probability = np.exp(self.log_joint - self.log_evidence)
        self.expected = self.probability @ self.features(self.k, self.allocation)
        #: With selection, each block's probability of differing, in the order of its columns.
        order = np.argsort([min(columns) for *_, columns in _blocks(families[0], ends.shape[2])])
        self.relevance = (self.probability @ np.exp(apart - either) / 2)[order]

    def features(self, k, allocation):
        """Indicators of k, the occupied count, each pair, and labels where they matter."""
        values = np.arange(1, self.k_max + 1)
        by_label = allocation[:, :, None] == np.arange(self.k_max)
        first, second = np.triu_indices(allocation.shape[1], 1)
        parts = [
            k[:, None] == values,
            by_label.any(axis=1).sum(axis=1)[:, None] == values,
            allocation[:, first] == allocation[:, second],
            by_label.reshape(len(k), -1)[:, : None if self.labelled else 0],
        ]
        return np.hstack(parts).astype(float)

    def coclustering(self):
        together = self.allocation[:, :, None] == self.allocation[:, None]
        return np.tensordot(self.probability, together, 1)


exact = cache(Exact)


def excess(values, expected, reference_error=0.0):
    """Return the largest error of the means of (draw, feature) values, over its tolerance.

    Errors come from batch means, so the draws may be a Markov chain. Above 1 is a failure.
    """
    values = np.asarray(values, float).reshape(len(values), -1)
    size = len(values) // BATCHES
    means = values[: size * BATCHES].reshape(BATCHES, size, -1).mean(axis=1)
    variance = means.var(axis=0, ddof=1) / BATCHES + reference_error**2
    if np.isin(values, (0, 1)).all():
        # A rare event's batches understate its error; a count's own error is a floor.
        variance = np.maximum(
            variance, (np.abs(expected * (1 - expected)) + 3 / len(values)) / len(values)
        )
    limit = stats.t.isf(FALSE_ALARM / 2 / values.shape[1], BATCHES - 1)
    return float(np.max(np.abs(means.mean(axis=0) - expected) / np.sqrt(variance)) / limit)


def run_excess(case, idata, name="y"):
    """Compare a run's draws with a case's exact posterior."""
    truth, k = exact(case), idata.posterior[f"{name}_k"].values.ravel()
    allocation = idata.posterior[f"{name}_allocation"].values.reshape(k.size, -1)
    features, expected = truth.features(k, allocation), truth.expected
    if f"{name}_relevant" in idata.posterior:
        relevant = idata.posterior[f"{name}_relevant"].values.reshape(k.size, -1)
        features, expected = np.hstack([features, relevant]), np.append(expected, truth.relevance)
    return excess(features, expected)


def chain_with(posterior, weights, seed=1):
    return Chain(posterior, weights, np.random.default_rng(seed))


def chain_excess(case, chain, draws=20_000, sweeps=10):
    """Compare a chain's long run with a case's exact posterior."""
    chain.start()
    chain.run(new_trace(chain.shape, 1, components=False, allocation=False), 1000)
    trace = new_trace(chain.shape, draws, components=True, allocation=True)
    chain.run(trace, sweeps)
    return excess(exact(case).features(trace.k, trace.allocation), exact(case).expected)


def invariance(case, chain, draws=6000, sweeps=20):
    """Start from independent exact draws and move; return the excess, and the share that moved."""
    truth, state, order = exact(case), chain.state, case.settled().sources
    starts = np.random.default_rng(2).choice(truth.k.size, draws, p=truth.probability)
    trace = new_trace(chain.shape, draws, components=True, allocation=True)
    for draw, start in enumerate(starts):
        state.k[0] = truth.k[start]
        for label in range(truth.k[start]):
            (members,) = (truth.allocation[start][order] == label).nonzero()
            state.members[state.slots[label], : members.size] = members
            state.counts[state.slots[label]] = members.size
        chain.call(count_in, np.zeros(0, np.int64))
        chain.run(Trace(*[values[draw : draw + 1] for values in trace]), sweeps)
    after = truth.features(trace.k, trace.allocation[:, np.argsort(order)])
    moved = (after != truth.features(truth.k[starts], truth.allocation[starts])).any(axis=1)
    return excess(after, truth.expected), moved.mean()
