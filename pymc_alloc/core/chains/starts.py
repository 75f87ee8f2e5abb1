"""Where chains start."""

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints

LARGEST_DISPERSED_K = 8


def dispersed_k(k_prior: Floats, generator: np.random.Generator) -> int:
    """Draw a starting k evenly from the smallest few that the prior allows."""
    return int(generator.choice(np.flatnonzero(k_prior > -np.inf)[:LARGEST_DISPERSED_K])) + 1


def least_allowed_k(k_prior: Floats, groups: int) -> int:
    """Return the smallest k that the prior allows for so many occupied components."""
    return groups + int(np.argmax(k_prior[groups - 1 :] > -np.inf))


def keep_apart(labels: Ints, groups: Ints) -> Ints:
    """Change a partition so that no component holds rows of two groups.

    Each component stays with the group that has most of its rows. Its other rows go to their
    own group's main component, which is new if need be. Labels come back without gaps.
    """
    table = np.zeros((labels.max() + 1, groups.max() + 1), np.int64)
    np.add.at(table, (labels, groups), 1)
    owners = table.argmax(axis=1)
    table *= owners[:, None] == np.arange(table.shape[1])
    mains = np.where(table.any(axis=0), table.argmax(0), len(table) + np.arange(table.shape[1]))
    moved = np.where(owners[labels] == groups, labels, mains[groups])
    return np.unique(moved, return_inverse=True)[1]
