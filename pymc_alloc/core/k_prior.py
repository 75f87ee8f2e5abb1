"""What the prior on k and the Dirichlet weights contribute to the posterior."""

import math

import numpy as np

from pymc_alloc.compiled.arrays import Floats

_log_gamma = np.vectorize(math.lgamma, otypes=[float])


def is_fixed(k_prior: Floats) -> bool:
    """Say whether a prior, in log probabilities, allows only one k."""
    return bool(np.isfinite(k_prior).sum() == 1)


def log_k_terms(k_prior: Floats, alphas: Floats, rows: int) -> Floats:
    """Return log[π(k) Γ(α₀) / Γ(α₀ + n)] for k = 0..k_max + 1; both ends are impossible.

    `k_prior` holds log probabilities from k = 1. The last alpha repeats.
    """
    totals = np.cumsum(alphas[np.minimum(np.arange(k_prior.size), alphas.size - 1)])
    terms = k_prior + _log_gamma(totals) - _log_gamma(totals + rows)
    return np.concatenate([[-np.inf], terms, [-np.inf]])


def log_factorials(k_max: int) -> Floats:
    """Return log k! for k = 0..k_max + 1."""
    return np.concatenate([[0.0], np.cumsum(np.log(np.arange(1, k_max + 2)))])


def unsummed_k_terms(k_prior: Floats) -> tuple[Floats, Floats]:
    """Return log π(k) like `log_k_terms`, and with the k! orders of the components counted."""
    log_k = np.pad(k_prior, 1, constant_values=-np.inf)
    return log_k, log_k + log_factorials(k_prior.size)


def log_joint_with_occupied(log_k: Floats, occupied: int | np.ndarray) -> Floats:
    """Return the log weight of each k for a partition into `occupied` groups.

    Under a symmetric prior, k! / (k - occupied)! labellings give the same partition
    (Miller and Harrison 2018). The last axis runs over k, like `log_k`.
    """
    factorials = log_factorials(log_k.size - 2)
    empty = np.arange(log_k.size) - np.asarray(occupied)[..., None]
    return np.where(empty >= 0, log_k + factorials - factorials[np.maximum(empty, 0)], -np.inf)


def log_partition_terms(log_k: Floats, rows: int) -> Floats:
    """Sum k out: return the log prior weight of a partition by its number of groups."""
    terms = np.full(log_k.size, -np.inf)
    reachable = np.arange(min(rows, log_k.size - 2) + 1)
    for occupied in np.array_split(reachable, 1 + reachable.size // 256):
        joint = log_joint_with_occupied(log_k, occupied)
        peak = joint.max(axis=1)
        terms[occupied] = peak + np.log(np.exp(joint - peak[:, None]).sum(axis=1))
    return terms
