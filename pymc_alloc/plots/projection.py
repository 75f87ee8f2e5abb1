"""Two directions in which a table of many columns shows its groups."""

import numpy as np
from scipy.linalg import eigh

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.numerics.scales import standardise


def directions(values: Floats, shares: Floats) -> tuple[Floats, list[str]]:
    """Return loadings by column and direction, and the directions' names.

    They are Fisher's discriminants, as far as the groups have any, then principal components.
    """
    scores, _, scale = standardise(values)
    (rows, columns), sizes = scores.shape, shares.sum(axis=0) + 1e-9
    means = shares.T @ scores / sizes[:, None]
    total, between = scores.T @ scores / rows, means.T * sizes @ means / rows
    # With few rows a column, Fisher's directions would show gaps in mere noise.
    within = total - between + (0.01 + columns / rows) * np.eye(columns)
    count = min(shares.shape[1] - 1, 2)
    found = eigh(between, within)[1][:, ::-1][:, :count]
    if count < 2:
        basis = np.linalg.qr(total @ found, mode="complete")[0][:, count:]
        found = np.hstack(
            [found, basis @ eigh(basis.T @ total @ basis)[1][:, ::-1][:, : 2 - count]]
        )
    found *= np.sign(found[np.abs(found).argmax(axis=0), [0, 1]])
    names = [f"discriminant {i + 1}" for i in range(count)]
    names += [f"principal component {i + 1}{' of the rest' * count}" for i in range(2 - count)]
    return found / scale[:, None], names
