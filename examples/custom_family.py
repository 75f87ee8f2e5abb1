"""Add a family from outside the package: exponential components with a gamma prior."""

import math

import numpy as np
import pymc as pm

import pymc_alloc as pma


class Exponential(pma.Family):
    """x ~ Exponential(rate), with rate ~ Gamma(shape, rate)."""

    hyperparameters = {"shape": "positive", "rate": "positive"}  # prior[0], prior[1]
    parameters = ("rate",)  # theta[0]
    stats_size = 1  # stats[0] is the sum of the members

    def defaults(self, data, given):
        return {"shape": 1.0, "rate": given.get("shape", 1.0) * np.median(data)}

    def outside_support(self, data, hyper):
        return data < 0

    # Numba compiles these four.
    def add(self, prior, stats, count, x):
        stats[0] += x[0]

    def log_marginal(self, prior, stats, count):
        return math.lgamma(prior[0] + count) - (prior[0] + count) * math.log(prior[1] + stats[0])

    def draw(self, prior, stats, count, rng, theta):
        theta[0] = rng.gamma(prior[0] + count) / (prior[1] + stats[0])

    def log_density(self, prior, theta, x):
        return math.log(theta[0]) - theta[0] * x[0] if x[0] >= 0 else -math.inf

    # Optional: without it, removing a row sums the other members again.
    def remove(self, prior, stats, count, x):
        stats[0] -= x[0]
        return stats[0] > 1e-4 * x[0]

    # PyMC models need these two.
    def prior_dist(self, name, hyper, theta):
        return pm.Gamma.dist(hyper["shape"], hyper["rate"])

    def row_dist(self, hyper, theta):
        return pm.Exponential.dist(theta["rate"])


if __name__ == "__main__":
    waits = np.random.default_rng(1).exponential(np.repeat([1.0, 30.0], 150))
    pma.check_family(Exponential(shape=2, rate=2), waits[:10])
    print(pma.summary(pma.sample(waits, Exponential(), random_seed=1)).round(3))

    with pm.Model():
        pma.Mixture("y", Exponential(), observed=waits)
        print(pma.posterior_k(pm.sample(random_seed=1)).head(6).round(3))
