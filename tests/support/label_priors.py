"""The probability of each labelling given k, sharing no code with the package."""

import numpy as np
from scipy import stats
from scipy.special import gammaln, log_softmax, logsumexp

import pymc_alloc as pma

_NODES = 15


def dirichlet(labels, alphas):
    counts = (labels[..., None] == np.arange(len(alphas))).sum(axis=1)
    terms = (gammaln(alphas + counts) - gammaln(alphas)).sum(axis=1)
    return terms + gammaln(alphas.sum()) - gammaln(alphas.sum() + labels.shape[1])


def logit(labels, alphas, design, sd):
    """Average over λ and b by a Sobol rule, which is right to a few parts in 10,000."""
    k, terms = len(alphas), design.shape[1] + 1
    nodes = stats.qmc.Sobol(k * terms, seed=0).random_base2(_NODES).reshape(-1, terms, k)
    scores = design @ (np.reshape(sd, (-1, 1)) * stats.norm.ppf(nodes[:, 1:]))
    logs = log_softmax(scores + np.log(stats.gamma.ppf(nodes[:, :1], alphas)), axis=2)
    chosen = 1.0 * (labels[..., None] == np.arange(k)).reshape(len(labels), -1)
    return logsumexp(chosen @ logs.reshape(len(logs), -1).T, axis=1) - _NODES * np.log(2)


def markov(labels, alphas, sequences, stay, start):
    """By the chain rule, as an urn for each state."""
    k, every = len(alphas), np.arange(len(labels))
    urns, total, last = np.tile(alphas + stay * np.eye(k), (len(labels), 1, 1)), 0.0, {}
    firsts = np.tile(np.array(alphas, float), (len(labels), 1))
    for sequence, now in zip(sequences, labels.T, strict=True):
        if sequence in last:
            urn = urns[every, last[sequence]]
            total += np.log(urn[every, now] / urn.sum(axis=1))
            urns[every, last[sequence], now] += 1
        elif start == "uniform":
            total -= np.log(k) * np.ones(len(labels))
        else:
            total += np.log(firsts[every, now] / firsts.sum(axis=1))
            firsts[every, now] += 1
        last[sequence] = now
    return total


def log_label_prior(case, labels, alphas, cases):
    """`cases` holds the first row of each labelled case."""
    if (membership := case.by_row.get("membership")) is None:
        return dirichlet(labels, alphas)
    if isinstance(membership, pma.Markov):
        sequences = [0] * len(cases) if membership.sequences is None else membership.sequences
        return markov(labels, alphas, sequences, membership.stay, membership.start)
    design = np.reshape(membership.covariates, (len(case.data), -1))[cases]
    return logit(labels, alphas, design, membership.sd)
