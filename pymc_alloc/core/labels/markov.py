"""Labels that follow a Markov chain, with its first and its transition chances integrated out.

The cases are in order of time, sequence after sequence. A case's `label_rows` entry is 1 more than
that of the case that it follows. `label_values` holds `stay`, and 1 if the start is learnt.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import kernel
from pymc_alloc.compiled.maths import TINY, exp_nonpositive
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.k_prior import unsummed_k_terms
from pymc_alloc.core.packed import PackedMixture
from pymc_alloc.core.state import State
from pymc_alloc.numerics import filtering


class Markov(NamedTuple):
    """Methods without a docstring are `Dirichlet`'s."""

    #: By label.
    alphas: Floats
    stay: float
    #: Whether the first states share Dirichlet probabilities, or are uniform.
    learns_start: bool
    #: By case, and one beyond: whether it follows the one before.
    follows: np.ndarray
    sequences: int
    #: From `draw_parameters`: by label, and by label and next label.
    start: Floats
    transition: Floats

    # Scratch. The first states, the transitions between labels, and their totals by the first.
    firsts: Floats
    counts: Floats
    totals: Floats
    #: By case and label, laid flat: the filtered probabilities. Memory is mapped as it is used.
    filtered: Floats
    #: By label.
    room: Floats

    @staticmethod
    def new(packed: PackedMixture, slots: int) -> "Markov":
        follows = np.pad(np.diff(packed.label_rows[:, 0]) == 1, 1)
        return Markov(
            alphas=packed.alphas[np.minimum(np.arange(slots), packed.alphas.size - 1)],
            stay=float(packed.label_values[0]),
            learns_start=bool(packed.label_values[1]),
            follows=follows,
            sequences=int(np.count_nonzero(~follows[:-1])),
            start=np.zeros(slots),
            firsts=np.zeros(slots),
            transition=np.zeros((slots, slots)),
            counts=np.zeros((slots, slots)),
            totals=np.zeros(slots),
            filtered=np.empty(len(packed.data) * slots),
            room=np.zeros((5, slots)),
        )

    @staticmethod
    def k_terms(packed: PackedMixture) -> tuple[Floats, Floats]:
        return unsummed_k_terms(packed.k_prior)

    @staticmethod
    def stored_size(packed: PackedMixture) -> int:
        return packed.k_prior.size + 1

    def kept(self) -> list[Floats]:
        return [self.transition, self.start]

    def restart(self, state: State) -> None:
        pass

    def path_entropy(self, labels: Ints, k: int) -> float:
        """Return the negative log probability of the labels that a blocked sweep has just drawn."""
        if k == 1:  # No sweep is made then.
            return 0.0
        odds = self.filtered[: labels.size * k].reshape(-1, k).copy()
        followed = np.flatnonzero(self.follows[1:])
        odds[followed] *= self.transition[:k, labels[followed + 1]].T
        return float(np.log(odds.sum(axis=1) / odds[np.arange(labels.size), labels]).sum())

    def shape_of(self, label: int, following: int) -> float:
        """Return the prior's parameter for one transition."""
        return float(self.alphas[following] + self.stay * (label == following))

    def start_shape(self, k: int) -> float:
        """Return the sum of the prior's parameters for the first state."""
        total = 0.0
        for label in range(k):
            total += self.alphas[label]
        return total

    def row_shape(self, k: int) -> float:
        """Return the same for a row of the matrix."""
        return self.stay + self.start_shape(k)

    @kernel
    def count_transitions(self, labels: Ints, k: int) -> None:
        """Fill `firsts`, `counts` and `totals`."""
        counts, follows = self.counts, self.follows
        for label in range(k):
            self.firsts[label] = 0.0
            for following in range(k):
                counts[label, following] = 0.0
        for case in range(labels.size):
            if follows[case]:
                counts[labels[case - 1], labels[case]] += 1.0
            else:
                self.firsts[labels[case]] += 1.0
        for label in range(k):
            self.totals[label] = 0.0
            for following in range(k):
                self.totals[label] += counts[label, following]

    def log_probability(self, k: int) -> float:
        """Return that of the labels that were counted, among k states."""
        return self.log_probability_if_merged(k, -1, -1)

    def _log_start_norm(self, k: int, shape: float) -> float:
        """Return the term of the first states that does not depend on which they are."""
        if not self.learns_start:
            return -self.sequences * math.log(k)
        return math.lgamma(shape) - math.lgamma(shape + self.sequences)

    def _merged_count(self, label: int, following: int, kept: int, absorbed: int) -> float:
        count = self.counts[label, following]
        return float(count + self.counts[label, absorbed] if following == kept else count)

    @kernel
    def log_probability_if_merged(self, k: int, kept: int, absorbed: int) -> float:
        """Return it if one state took over another's cases, or with both -1, as they are."""
        left = k - (absorbed >= 0)
        total, whole = self._log_start_norm(left, self.start_shape(left)), self.row_shape(left)
        for label in range(k):
            if label == absorbed:
                continue
            firsts = self.firsts[label] + (self.firsts[absorbed] if label == kept else 0.0)
            if self.learns_start and firsts > 0.0:
                total += math.lgamma(self.alphas[label] + firsts) - math.lgamma(self.alphas[label])
            leaving = self.totals[label] + (self.totals[absorbed] if label == kept else 0.0)
            total += math.lgamma(whole) - math.lgamma(whole + leaving)
            for following in range(k):
                count = self._merged_count(label, following, kept, absorbed)
                if label == kept:
                    count += self._merged_count(absorbed, following, kept, absorbed)
                if count > 0.0 and following != absorbed:
                    shape = self.shape_of(label, following)
                    total += math.lgamma(shape + count) - math.lgamma(shape)
        return total

    def log_empty_term(self, state: State, label: int, is_new: bool) -> float:
        """Return what an empty state adds to `log_probability`; `totals` must be fresh."""
        k = state.k[0] + is_new
        more, shape = self.row_shape(k), self.start_shape(k)
        fewer, total = more - self.alphas[label], self._log_start_norm(k, shape)
        total -= self._log_start_norm(k - 1, shape - self.alphas[label])
        for other in range(state.k[0]):
            total += math.lgamma(more) - math.lgamma(more + self.totals[other])
            total -= math.lgamma(fewer) - math.lgamma(fewer + self.totals[other])
        return total

    def log_count_term(self, prior: int, count: int) -> float:
        return 0.0

    @kernel
    def recount(self, state: State) -> None:
        """Fill the state's `labels`, and count their transitions."""
        for label in range(state.k[0]):
            slot = state.slots[label]
            for case in state.members[slot][: state.counts[slot]]:
                state.labels[case] = label
        self.count_transitions(state.labels, state.k[0])

    def log_beyond_counts(self, state: State) -> float:
        self.recount(state)
        return self.log_probability(state.k[0])

    def _count_case(self, labels: Ints, case: int, sign: float) -> None:
        """Add or remove the transitions into and out of a case, or its place as a first."""
        if not self.follows[case]:
            self.firsts[labels[case]] += sign
        for later in (case, case + 1):
            if self.follows[later]:
                self.counts[labels[later - 1], labels[later]] += sign
                self.totals[labels[later - 1]] += sign

    def weigh_row(self, state: State, row: int, home: int) -> None:
        k, labels = state.k[0], state.labels
        self._count_case(labels, row, -1.0)
        before = int(labels[row - 1]) if self.follows[row] else -1
        after, whole = int(labels[row + 1]) if self.follows[row + 1] else -1, self.row_shape(k)
        for label in range(k):
            odds, again = 1.0, 1.0 * (label == before)
            if before >= 0:
                odds = self.counts[before, label] + self.shape_of(before, label)
            elif self.learns_start:
                odds = self.firsts[label] + self.alphas[label]
            if after >= 0:
                odds *= (
                    self.counts[label, after]
                    + self.shape_of(label, after)
                    + again * (label == after)
                )
                odds /= self.totals[label] + whole + again
            state.odds[label] += math.log(odds)

    def settle_row(self, state: State, row: int, label: int) -> None:
        state.labels[row] = label
        self._count_case(state.labels, row, 1.0)

    @kernel
    def draw_parameters(self, state: State) -> None:
        k, shapes = state.k[0], self.room[0]
        self.recount(state)
        for label in range(k):
            for following in range(k):
                shapes[following] = self.shape_of(label, following)
            state.rng.dirichlet(shapes[:k], self.counts[label], self.transition[label])
            self.start[label] = 1.0 / k
        if self.learns_start:
            state.rng.dirichlet(self.alphas[:k], self.firsts, self.start)

    def draw_log_weight(self, prior: int, count: int, rng: Rng) -> float:
        return 0.0

    @kernel
    def label_block(self, state: State, begin: int, size: int, padded: int) -> None:
        k, odds = state.k[0], state.block_odds
        peaks, filtered = odds[k], self.filtered[begin * k :]
        for index in range(padded):
            peaks[index] = -math.inf
        for label in range(k):
            terms = odds[label]
            for index in range(padded):
                peaks[index] = terms[index] if terms[index] > peaks[index] else peaks[index]
        for label in range(k):
            terms = odds[label]
            for index in range(padded):
                terms[index] = exp_nonpositive(terms[index] - peaks[index])
            for index in range(size):
                filtered[index * k + label] = terms[index]
        for case in range(begin, begin + size):
            follows = self.follows[case]
            filtering.step_forward(self.filtered, case, k, follows, self.start, self.transition)

    def finish_labels(self, state: State) -> None:
        own = self.follows, self.transition, state.rng, state.odds
        filtering.draw_backward(self.filtered, state.k[0], *own, state.labels)

    @kernel
    def store(self, state: State, ranks: Ints, weights: Floats, out: Floats) -> None:
        """Write the matrix, and last the start. The weights are the stationary distribution."""
        k, shares = state.k[0], self.room[0]
        for label in range(k):
            out[ranks[label], -1] = self.start[label]
            for following in range(k):
                chance = self.transition[label, following]
                out[ranks[label], ranks[following]] = self.counts[label, following] = chance
        filtering.find_stationary(self.counts, k, shares)
        for label in range(k):
            weights[ranks[label]] = max(shares[label], TINY)
