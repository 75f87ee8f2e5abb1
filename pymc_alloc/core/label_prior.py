"""The prior of the labels given k. Moves ask it, and restate none of it."""

import math
from typing import NamedTuple

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.random import Rng


class Dirichlet(NamedTuple):
    """Weights that are independent Gamma variables, divided by their sum.

    The methods run in compiled code, and `prior` is a row of `Target.priors`. What depends on k
    alone is in `k_prior.log_k_terms`.
    """

    alphas: Floats

    def log_count_term(self, prior: int, count: int) -> float:
        """Return a component's factor in p(labels | k), up to a constant."""
        return math.lgamma(self.alphas[prior] + count)

    def draw_log_weight(self, prior: int, count: int, rng: Rng) -> float:
        """Draw a component's weight given its count, not normalised."""
        return rng.log_gamma(self.alphas[prior] + count)

    def draw_share(self, first: int, second: int, rng: Rng) -> float:
        """Draw the first's share of two components' weight, given no rows."""
        return rng.beta(self.alphas[first], self.alphas[second])

    # The rest serve a symmetric prior.

    def mean_weight(self, count: float) -> float:
        """Return a component's expected weight given its count."""
        return self.alphas[0] + count

    def log_weight_density(self, weight: float) -> float:
        """Return the prior density of a weight that is not normalised."""
        return (self.alphas[0] - 1.0) * math.log(weight) - weight - math.lgamma(self.alphas[0])

    def weight_slope(self, weight: float) -> float:
        """Return the derivative of `log_weight_density`."""
        return (self.alphas[0] - 1.0) / weight - 1.0
