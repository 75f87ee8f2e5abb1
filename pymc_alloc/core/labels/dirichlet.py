"""Labels that are drawn independently, with the same weights for every case."""

import math
from typing import NamedTuple

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.blocks import accumulate, draw_labels
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.k_prior import log_k_terms, log_partition_terms
from pymc_alloc.core.packed import PackedMixture
from pymc_alloc.core.state import State


class Dirichlet(NamedTuple):
    """Weights that are independent Gamma variables, divided by their sum."""

    alphas: Floats

    @staticmethod
    def new(packed: PackedMixture, slots: int) -> "Dirichlet":
        """Return one for a chain."""
        return Dirichlet(packed.alphas)

    @staticmethod
    def k_terms(packed: PackedMixture) -> tuple[Floats, Floats]:
        """Return `Target.log_k` and `Target.log_partition`."""
        log_k = log_k_terms(packed.k_prior, packed.alphas, packed.setting.cases)
        return log_k, log_partition_terms(log_k, packed.setting.cases)

    @staticmethod
    def stored_size(packed: PackedMixture) -> int:
        """Return how many values `store` writes for each component."""
        return 0

    def kept(self) -> list[Floats]:
        """Return the arrays that keep their meaning from one move to the next."""
        return []

    def restart(self, state: State) -> None:
        """Give those values that suit new labels."""

    # The rest are compiled, and `prior` is a row of `Target.priors`.

    def log_count_term(self, prior: int, count: int) -> float:
        """Return a component's factor in p(labels | k), up to a constant."""
        return math.lgamma(self.alphas[prior] + count)

    def log_beyond_counts(self, state: State) -> float:
        """Return what the count terms and `log_k` leave out of a state's log density."""
        return 0.0

    def log_split_term(self, state: State, slots: tuple[int, int, int], splits: bool) -> float:
        """Return the like for a split's ratio, given the slots of the whole and of its parts.

        It proposes any parameters of its own: for the parts if it `splits`, else for the whole.
        """
        return 0.0

    def log_empty_term(self, state: State, label: int, is_new: bool) -> float:
        """Return the like for an empty component, and propose any parameters if it `is_new`."""
        return 0.0

    def recount(self, state: State) -> None:
        """Get ready for a sweep of `weigh_row`, each followed by `settle_row`."""

    def weigh_row(self, state: State, row: int, home: int) -> None:
        """Add the like to a row's log odds."""

    def settle_row(self, state: State, row: int, label: int) -> None:
        """Take note of the label that the row then got."""

    def draw_parameters(self, state: State) -> None:
        """Draw any of its own that the moves integrate out."""

    def draw_log_weight(self, prior: int, count: int, rng: Rng) -> float:
        """Draw a component's weight given its count, not normalised."""
        return rng.log_gamma(self.alphas[prior] + count)

    def label_block(self, state: State, begin: int, size: int, padded: int) -> None:
        """Draw the labels of a block of rows, whose log densities are in `block_odds`."""
        accumulate(state.block_odds, state.log_weights, state.k[0], padded)
        draw_labels(state.block_odds, state.k[0], size, state.rng, state.labels[begin:])

    def finish_labels(self, state: State) -> None:
        """Draw those that had to wait for the last block."""

    def store(self, state: State, ranks: Ints, weights: Floats, out: Floats) -> None:
        """Write any parameters of its own, and the weights that follow, each at its rank."""

    # These serve the moves that know no other prior.

    def draw_share(self, first: int, second: int, rng: Rng) -> float:
        """Draw the first's share of two components' weight, given no rows."""
        return rng.beta(self.alphas[first], self.alphas[second])

    # And these a symmetric one.

    def log_weight_density(self, weight: float) -> float:
        """Return the prior density of a weight that is not normalised."""
        return (self.alphas[0] - 1.0) * math.log(weight) - weight - math.lgamma(self.alphas[0])

    def weight_slope(self, weight: float) -> float:
        """Return the derivative of `log_weight_density`."""
        return (self.alphas[0] - 1.0) / weight - 1.0
