"""The inverse Wishart distribution, compiled and symbolic."""

import math
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import shared
from pymc_alloc.compiled.random import Rng
from pymc_alloc.numerics import cholesky


@shared
def draw(scale: Floats, order: int, nu: float, rng: Rng, factor: Floats, matrix: Floats) -> None:
    """Given the factor of the scale, write a draw both as a factor and as a full matrix.

    With Bartlett's lower triangle B, for which BᵀB is a standard Wishart, the draw's
    Cholesky root C solves C B = root of the scale. Columns are solved from the last.
    """
    for j in range(order - 1, -1, -1):
        column, root = factor[j * order :], math.sqrt(scale[j * order + j])
        column[j] = root
        for i in range(j + 1, order):
            column[i] = root * scale[j * order + i]
        for later in range(j + 1, order):
            normal, solved, rest = rng.normal(), factor[later * order + later :], column[later:]
            for index in range(order - later):
                rest[index] -= normal * solved[index]
        chi = math.sqrt(2.0 * max(rng.gamma(0.5 * (nu - order + 1 + j)), 1e-100))
        if rng.is_still():  # The mean precision holds the normals' squares too.
            chi = math.sqrt(nu)
        for i in range(j, order):
            column[i] /= chi

    for j in range(order):
        root = factor[j * order + j]
        for i in range(j, order):
            factor[j * order + i] /= root
            matrix[j * order + i] = 0.0
        factor[j * order + j] = root * root
    cholesky.multiply_out(factor, order, matrix)
    for j in range(order):
        for i in range(j):
            matrix[j * order + i] = matrix[i * order + j]


def log_determinant(root: Any) -> Any:
    """Return log |A| from a batch of Cholesky roots."""
    return 2 * pt.log((root * pt.eye(root.shape[-1])).sum(axis=-1)).sum(axis=-1)


def dist(nu: Any, xi: Any) -> Any:
    """Return a batch of random matrices, by the same construction as `draw`."""
    order = xi.shape[-1]
    chi = pt.sqrt(pm.ChiSquared.dist(nu[:, None] - order + 1 + pt.arange(order)))
    below = pm.Normal.dist(size=xi.shape) * pt.tri(order, k=-1)
    bartlett = below + chi[:, :, None] * pt.eye(order)
    root = pt.linalg.solve_triangular(bartlett.mT, pt.linalg.cholesky(xi).mT, lower=False, b_ndim=2)
    return root.mT @ root


def logp(value: Any, nu: Any, xi: Any) -> Any:
    """Return the log density of a batch of matrices."""
    order = xi.shape[-1]
    root, scale_root = pt.linalg.cholesky(value), pt.linalg.cholesky(xi)
    whitened = pt.linalg.solve_triangular(root, scale_root, lower=True, b_ndim=2)
    log_density = (
        0.5 * nu * (log_determinant(scale_root) - order * math.log(2))
        - 0.5 * (nu + order + 1) * log_determinant(root)
        - 0.5 * (whitened**2).sum(axis=(-1, -2))
        - 0.25 * order * (order - 1) * math.log(math.pi)
        - pt.gammaln(0.5 * (nu[:, None] - pt.arange(order))).sum(axis=-1)
    )
    return pt.switch(nu > order - 1, log_density, -math.inf)
