"""Labels whose weights depend on covariates: a case's are in proportion to λⱼ exp(x · bⱼ).

A chain holds every λ and b. Jumps in k give each case u ~ Exponential(Σⱼ λⱼ exp(x · bⱼ)), so that
each λ integrates out by itself, and the prior is again a product over components.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.blocks import accumulate, draw_labels, log_total
from pymc_alloc.compiled.jit import kernel, vectorised
from pymc_alloc.compiled.maths import LOG_TWO_PI, TINY, dot, exp_nonpositive, log_add_exp
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.k_prior import unsummed_k_terms
from pymc_alloc.core.packed import PackedMixture
from pymc_alloc.core.state import State
from pymc_alloc.numerics import cholesky


class Logit(NamedTuple):
    """Methods without a docstring are `Dirichlet`'s. The terms are 1 and then the covariates."""

    alphas: Floats
    #: By covariate.
    sds: Floats
    #: By term and case; and the mean over the cases of each product of two terms.
    design: Floats
    products: Floats
    #: By slot and term: log λ, and then b.
    coef: Floats

    # Scratch. By case, log u; and by slot, log(1 + Σ u exp(x · b)).
    log_times: Floats
    loads: Floats
    #: By slot, from `tally`: the sums over its members of the terms and of their products.
    sums: Floats
    scatters: Floats
    #: Three more arrays like `coef`; and zeros by label.
    room: Floats
    zeros: Floats

    @staticmethod
    def new(packed: PackedMixture, slots: int) -> "Logit":
        design = np.vstack([np.ones(len(packed.data)), packed.label_rows.T])
        terms, cases = design.shape
        return Logit(
            alphas=packed.alphas,
            sds=packed.label_values,
            design=np.ascontiguousarray(design),
            # Not by BLAS, whose rounding depends on the number of threads.
            products=np.einsum("ai,bi->ab", design, design).ravel() / cases,
            coef=np.zeros((slots, terms)),
            log_times=np.zeros(cases),
            loads=np.zeros(slots),
            sums=np.zeros((slots, terms)),
            scatters=np.zeros((slots, terms * terms)),
            room=np.zeros((3, slots, terms)),
            zeros=np.zeros(slots),
        )

    @staticmethod
    def k_terms(packed: PackedMixture) -> tuple[Floats, Floats]:
        return unsummed_k_terms(packed.k_prior)

    @staticmethod
    def stored_size(packed: PackedMixture) -> int:
        return 1 + packed.label_values.size

    def kept(self) -> list[Floats]:
        return [self.coef]

    def restart(self, state: State) -> None:
        self.coef[:] = 0.0
        self.coef[:, 0] = np.log((state.counts + self.alphas[state.prior_of]) / state.labels.size)

    def log_count_term(self, prior: int, count: int) -> float:
        return math.lgamma(self.alphas[prior] + count)

    def recount(self, state: State) -> None: ...
    def settle_row(self, state: State, row: int, label: int) -> None: ...
    def draw_parameters(self, state: State) -> None: ...
    def finish_labels(self, state: State) -> None: ...

    def shape_of(self, state: State, slot: int) -> float:
        """Return a component's alpha plus its count."""
        return float(self.alphas[state.prior_of[slot]] + state.counts[slot])

    def score(self, slot: int, row: int) -> float:
        """Return the log of a case's weight for a component, not normalised."""
        total = 0.0
        for term in range(self.coef.shape[1]):
            total += self.coef[slot, term] * self.design[term, row]
        return total

    def add_scores(self, slot: int, begin: int, size: int, out: Floats) -> None:
        """Add `score` for a block of cases."""
        for term in range(self.coef.shape[1]):
            factor, values = self.coef[slot, term], self.design[term][begin:]
            for index in range(size):
                out[index] += factor * values[index]

    @kernel
    def weigh_block(self, state: State, begin: int) -> int:
        """Do as `accumulate`, for the weights alone of a block of cases; return its size."""
        size = min(BLOCK, self.log_times.size - begin)
        for label in range(state.k[0]):
            out = state.block_odds[label]
            for index in range(size):
                out[index] = 0.0
            self.add_scores(state.slots[label], begin, size, out)
        accumulate(state.block_odds, self.zeros, state.k[0], size)
        return size

    def block_shares(self, state: State, label: int, size: int) -> None:
        """Fill `leads` with the cases' weights for one label, after `weigh_block`."""
        odds, shares, before = state.block_odds, state.leads, 1.0 * (label > 0)
        own, last, totals = odds[label], odds[max(label - 1, 0)], odds[state.k[0] + 1]
        for index in range(size):
            shares[index] = (own[index] - before * last[index]) / totals[index]

    @kernel
    def tally(self, state: State, slot: int) -> None:
        """Fill a slot's `sums`, and the upper triangle of its `scatters`."""
        terms, scatter, count = self.coef.shape[1], self.scatters[slot], state.counts[slot]
        for entry in range(scatter.size):
            scatter[entry] = 0.0
        for row in state.members[slot][:count]:
            x = self.room[0, slot]
            for term in range(terms):
                x[term] = self.design[term, row]
            for term in range(terms):
                for other in range(term, terms):
                    scatter[term * terms + other] += x[term] * x[other]
        for term in range(terms):
            self.sums[slot, term] = scatter[term]

    def log_slopes_density(self, slot: int) -> float:
        """Return the prior density of a component's b."""
        total = 0.0
        for covariate in range(self.sds.size):
            sd = self.sds[covariate]
            total -= 0.5 * ((self.coef[slot, covariate + 1] / sd) ** 2 + LOG_TWO_PI) + math.log(sd)
        return total

    @kernel
    def log_beyond_counts(self, state: State) -> float:
        total = 0.0
        for label in range(state.k[0]):
            slot = state.slots[label]
            total -= self.log_count_term(state.prior_of[slot], state.counts[slot])
            total += self.log_count_term(state.prior_of[slot], 0)
            for row in state.members[slot][: state.counts[slot]]:
                total += self.score(slot, row)
        for begin in range(0, self.log_times.size, BLOCK):
            size = self.weigh_block(state, begin)
            total -= log_total(state.block_odds, state.k[0], size)
        return total

    def weigh_row(self, state: State, row: int, home: int) -> None:
        for label in range(state.k[0]):
            slot = state.slots[label]
            counted = math.log(self.shape_of(state, slot) - (label == home))
            state.odds[label] += self.score(slot, row) - counted

    def draw_log_weight(self, prior: int, count: int, rng: Rng) -> float:
        return 0.0

    def label_block(self, state: State, begin: int, size: int, padded: int) -> None:
        for label in range(state.k[0]):
            self.add_scores(state.slots[label], begin, size, state.block_odds[label])
        accumulate(state.block_odds, self.zeros, state.k[0], padded)
        draw_labels(state.block_odds, state.k[0], size, state.rng, state.labels[begin:])

    @kernel
    def store(self, state: State, ranks: Ints, weights: Floats, out: Floats) -> None:
        """Write λ, normalised, and b. The weights are the cases' average."""
        k, cases, log_sum = state.k[0], self.log_times.size, self.log_weight_sum(state)
        for label in range(k):
            coef, own = self.coef[state.slots[label]], out[ranks[label]]
            weights[ranks[label]], own[0] = TINY, max(math.exp(coef[0] - log_sum), TINY)
            for term in range(1, coef.size):
                own[term] = coef[term]
        for begin in range(0, cases, BLOCK):
            size = self.weigh_block(state, begin)
            for label in range(k):
                self.block_shares(state, label, size)
                weights[ranks[label]] += dot(state.leads, self.design[0], size) / cases

    def log_weight_sum(self, state: State) -> float:
        """Return log Σ λ."""
        total = self.coef[state.slots[0], 0]
        for label in range(1, state.k[0]):
            total = log_add_exp(total, self.coef[state.slots[label], 0])
        return float(total)

    @kernel
    def redraw_common_parts(self, state: State) -> None:
        """Draw what no case's weights depend on: the sum of the λ, and the mean of the b."""
        k, alpha = state.k[0], 0.0
        for label in range(k):
            alpha += self.alphas[state.prior_of[state.slots[label]]]
        for term in range(self.coef.shape[1]):
            if term == 0:
                shift = state.rng.log_gamma(alpha) - self.log_weight_sum(state)
            else:
                shift = self.sds[term - 1] * state.rng.normal() / math.sqrt(k)
                for label in range(k):
                    shift -= self.coef[state.slots[label], term] / k
            for label in range(k):
                self.coef[state.slots[label], term] += shift

    # With λ integrated out, given u.

    @kernel
    def draw_times(self, state: State) -> None:
        """Draw u, and forget λ."""
        k, uniforms = state.k[0], state.uniforms
        for begin in range(0, self.log_times.size, BLOCK):
            size = self.weigh_block(state, begin)
            peaks, totals = state.block_odds[k], state.block_odds[k + 1]
            state.rng.fill(uniforms, size)
            for index in range(size):
                wait = -math.log(uniforms[index]) / totals[index]
                self.log_times[begin + index] = math.log(wait) - peaks[index]
        for label in range(k):
            self.find_load(state, state.slots[label])

    def draw_weights(self, state: State) -> None:
        """Draw λ, after which u may be forgotten."""
        for label in range(state.k[0]):
            slot = state.slots[label]
            self.coef[slot, 0] = state.rng.log_gamma(self.shape_of(state, slot)) - self.loads[slot]

    @kernel
    def find_load(self, state: State, slot: int) -> None:
        """Fill a slot's `loads`."""
        self.coef[slot, 0], logs, load = 0.0, state.leads, 0.0
        for begin in range(0, self.log_times.size, BLOCK):
            size, times = min(BLOCK, self.log_times.size - begin), self.log_times[begin:]
            for index in range(size):
                logs[index] = times[index]
            self.add_scores(slot, begin, size, logs)
            load = log_add_exp(load, _log_sum_exp(logs, size))
        self.loads[slot] = load

    def log_factor(self, state: State, slot: int) -> float:
        """Return a tallied component's factor beyond its count term and the prior of its b."""
        linear = dot(self.coef[slot][1:], self.sums[slot][1:], self.sds.size)
        return linear - self.shape_of(state, slot) * self.loads[slot]

    def log_empty_term(self, state: State, label: int, is_new: bool) -> float:
        """Return an empty component's factor. A new one gets its b from the prior."""
        slot = state.slots[label]
        if is_new:
            for covariate in range(self.sds.size):
                self.coef[slot, covariate + 1] = self.sds[covariate] * state.rng.normal()
            self.find_load(state, slot)
        return -self.shape_of(state, slot) * self.loads[slot]

    @kernel
    def _fit_gap(self, state: State, slots: tuple[int, int, int], share: float) -> None:
        """Approximate the posterior of the first part's b less the second's, by a normal.

        Its factored precision replaces the whole's `scatters`, and its precision times its mean
        goes to `room`. That is discriminant analysis, which overshoots for groups that the
        covariates separate; so a random share of the spread between the groups counts too.
        """
        whole, first, second = slots
        size, terms, sums = self.sds.size, self.sds.size + 1, self.sums
        in_first, in_second = sums[first, 0], sums[second, 0]
        total, between = in_first + in_second, state.rng.uniform()
        information = share * (1.0 - share) * (total + 2.0 * self.alphas[0]) / (total + 1.0)
        contrast, precision, pull = self.room[1, whole], self.scatters[whole], self.room[2, whole]
        for i in range(size):
            contrast[i] = sums[first, i + 1] / in_first - sums[second, i + 1] / in_second
        weight = in_first * in_second / total
        for i in range(size):
            for j in range(i, size):
                entry = (i + 1) * terms + j + 1
                spread = self.products[entry] - self.products[i + 1] * self.products[j + 1]
                for part in (first, second):
                    spread += self.scatters[part, entry]
                    spread -= sums[part, i + 1] * sums[part, j + 1] / sums[part, 0]
                spread += between * weight * contrast[i] * contrast[j]
                precision[i * size + j] = information * spread
            prior = 1.0 / self.sds[i] ** 2
            precision[i * size + i] += prior * (share**2 + (1.0 - share) ** 2)
            pull[i] = weight * contrast[i] - prior * (1.0 - 2.0 * share) * self.coef[whole, i + 1]
        cholesky.factorise(precision, size)

    @kernel
    def log_split_term(self, state: State, slots: tuple[int, int, int], splits: bool) -> float:
        """The whole's b is the parts' weighted mean, so only their gap is proposed."""
        whole, first, second = slots
        coef, size, share = self.coef, self.sds.size, self.shape_of(state, first)
        share /= share + self.shape_of(state, second)
        self.tally(state, first)
        self.tally(state, second)
        for term in range(size + 1):
            self.sums[whole, term] = self.sums[first, term] + self.sums[second, term]
            if not splits:
                coef[whole, term] = share * coef[first, term] + (1.0 - share) * coef[second, term]
        self._fit_gap(state, slots, share)
        factor, centre, gap = self.scatters[whole], self.room[2, whole], self.room[1, whole]
        cholesky.solve_root(factor, size, centre)
        if splits:
            for i in range(size):
                gap[i] = centre[i] + state.rng.normal()
            cholesky.solve_transposed_root(factor, size, gap)
            for i in range(size):
                coef[first, i + 1] = coef[whole, i + 1] + (1.0 - share) * gap[i]
                coef[second, i + 1] = coef[whole, i + 1] - share * gap[i]
            self.find_load(state, first)
            self.find_load(state, second)
        else:
            self.find_load(state, whole)
        cholesky.solve_transposed_root(factor, size, centre)
        for i in range(size):
            gap[i] = coef[first, i + 1] - coef[second, i + 1] - centre[i]
        ratio = cholesky.quadratic_form(factor, size, gap) - cholesky.log_determinant(factor, size)
        ratio = 0.5 * (ratio + size * LOG_TWO_PI)
        for slot, sign in ((whole, -1.0), (first, 1.0), (second, 1.0)):
            ratio += sign * (self.log_factor(state, slot) + self.log_slopes_density(slot))
        return ratio


@vectorised
def _sum(values: Floats, size: int) -> float:
    total = 0.0
    for index in range(size):
        total += values[index]
    return total


@kernel
def _log_sum_exp(logs: Floats, size: int) -> float:
    """Uses up `logs`."""
    peak = -math.inf
    for index in range(size):
        peak = max(peak, logs[index])
    for index in range(size):
        logs[index] = exp_nonpositive(logs[index] - peak)
    return peak + math.log(_sum(logs, size))
