"""The priors and simulated data of Nobile and Fearnside (2007) and Fearnside (2007)."""

import numpy as np

import pymc_alloc as pma

PRIORS = {
    "galaxy": pma.Normal(mu=20, tau=0.04, gamma=2, delta=2),
    "acidity": pma.Normal(mu=5.11, tau=0.2, gamma=2, delta=0.27),
    "enzyme": pma.Normal(mu=0.62, tau=0.069, gamma=2, delta=0.024),
    "stamps": pma.Normal(mu=0.086, tau=0.027, gamma=2, delta=8e-6),
    "iris": pma.MvNormal(mu=[5.84, 3.06, 3.76, 1.2], tau=0.065, nu=7, xi=[0.55, 0.4, 0.35, 0.1]),
}


def ten_dimensions(random_seed=2007):
    """Draw 200 rows from the six-component mixture of the paper's section 3.3."""
    generator, axes = np.random.default_rng(random_seed), np.arange(1, 11)
    means = [0, 0, 2, -2, (-1.0) ** axes, 0]
    covariances = [np.eye(10) * scale for scale in (1, 0.25, 1, 1, 1)]
    covariances.append(0.9 ** np.abs(axes[:, None] - axes))
    roots = np.linalg.cholesky(covariances)
    labels = generator.integers(6, size=200)
    return np.array([means[j] + roots[j] @ generator.normal(size=10) for j in labels])
