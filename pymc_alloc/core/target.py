"""The collapsed posterior of k and the allocation, as tables that kernels read."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import entry
from pymc_alloc.core.gaps import NO_GAPS, Gaps
from pymc_alloc.core.k_prior import is_fixed, log_factorials, log_k_terms, log_partition_terms
from pymc_alloc.core.trace import TraceShape


class Setting(NamedTuple):
    """What decides which moves apply to a posterior, and which are fastest."""

    rows: int
    columns: int
    symmetric: bool
    fixed_k: bool
    has_proposals: bool
    has_working_values: bool
    has_gaps: bool
    selects: bool
    has_tallies: bool
    has_geometry: bool


class Selection(NamedTuple):
    """The range of the prior that `moves.select` samples. It starts with a flag for each block."""

    begin: int = 0
    end: int = 0
    blocks: int = 0


class Posterior(NamedTuple):
    """Everything that defines a target, in plain arrays that can be pickled."""

    #: A class with the compiled methods of `families.Family`, and its `Namespace`.
    family: Any
    data: Floats
    #: One row of packed hyperparameters per label; the last serves all later labels.
    priors: Floats
    alphas: Floats
    #: Log probabilities from k = 1, ending at the largest possible k.
    k_prior: Floats
    symmetric: bool
    stats_size: int
    #: The length of a component's parameters as stored, and with working values behind them.
    parameter_size: int
    theta_size: int
    #: The time to score a row against a component, relative to a univariate normal.
    row_cost: float
    #: How many of the last columns of `data` are working values, which a chain redraws.
    working: int
    #: What `moves.binned_walk` needs of a family, if this one has it; see `walk.Walk`.
    proposals: Any
    #: Likewise for `moves.glide`; see `field.Field`.
    geometry: Any = None
    gaps: Gaps = NO_GAPS
    #: How many of the last rows are further copies of others, whose labels are not stored.
    copies: int = 0
    selection: Selection = Selection()
    #: If the family has `fill_concentrations` for every column, the most categories in any.
    categories: int = 0
    #: How many columns of `data`, before the working values, are covariates or the like.
    conditions: int = 0
    #: Whether another step changes the rows between draws.
    varies: bool = False

    def for_one_chain(self) -> "Posterior":
        """Return it with working values that no other chain shares."""
        changing = self.working or self.gaps.rows.size or self.varies
        return self._replace(data=self.data.copy()) if changing else self

    def subsample(self, rows: Any) -> "Posterior":
        """Return it for some rows, with their present working values taken as known."""
        return self._replace(data=self.data[rows], gaps=NO_GAPS, copies=0)

    @property
    def has_unseen_values(self) -> bool:
        """Whether a chain holds working values or labels that its stored draws do not."""
        return bool(self.working or self.gaps.rows.size or self.copies)

    def trace_shape(self, moves: int) -> TraceShape:
        """Return the sizes of one draw."""
        sizes = len(self.data), self.k_prior.size, self.parameter_size, moves
        return TraceShape(*sizes, self.selection.blocks, self.copies)

    @property
    def setting(self) -> Setting:
        """What a schedule needs to know."""
        return Setting(
            rows=len(self.data),
            columns=self.data.shape[1] - self.working - self.conditions,
            symmetric=self.symmetric,
            fixed_k=is_fixed(self.k_prior),
            has_proposals=self.proposals is not None and not self.varies,
            has_working_values=self.working > 0,
            has_gaps=self.gaps.rows.size > 0,
            selects=self.selection.blocks > 0,
            has_tallies=self.categories > 0,
            has_geometry=self.geometry is not None,
        )


class Target(NamedTuple):
    """A posterior with its tables filled in.

    The log density of a state is `log_k[k]` + log `pace[k]` plus, for each component,
    `count_terms[prior, count]` and the family's `log_marginal`.
    """

    family: Any
    data: Floats
    priors: Floats
    alphas: Floats
    symmetric: bool
    working: int
    gaps: Gaps
    selection: Selection
    k_max: int
    count_terms: Floats
    empty_marginals: Floats
    log_k: Floats
    #: Stands in for `log_k` when k is summed out; indexed by the occupied count.
    log_partition: Floats
    log_factorials: Floats
    #: By k: the chance that a sweep counts toward the next draw; see `set_pace`.
    pace: Floats


@entry
def tabulate(
    family: Any, priors: Floats, alphas: Floats, stats: Floats, terms: Floats, empty: Floats
) -> None:
    """Fill the terms that depend on a component's count alone, so an empty one scores 0."""
    for index in range(alphas.size):
        prior, alpha = priors[index], alphas[index]
        family.clear(prior, stats)
        empty[index] = family.log_marginal(prior, stats, 0)
        offset = 0.0
        for count in range(terms.shape[1]):
            term = family.log_constant(prior, count) + math.lgamma(alpha + count)
            if count == 0:
                offset = term + empty[index]
            terms[index, count] = term - offset


def new_target(posterior: Posterior) -> Target:
    """Compute a posterior's tables."""
    rows, k_max = len(posterior.data), posterior.k_prior.size
    log_k = log_k_terms(posterior.k_prior, posterior.alphas, rows)
    target = Target(
        family=posterior.family,
        data=posterior.data,
        priors=posterior.priors.copy(),
        alphas=posterior.alphas,
        symmetric=posterior.symmetric,
        working=posterior.working,
        gaps=posterior.gaps,
        selection=posterior.selection,
        k_max=k_max,
        count_terms=np.empty((posterior.alphas.size, rows + 2)),
        empty_marginals=np.empty(posterior.alphas.size),
        log_k=log_k,
        log_partition=log_partition_terms(log_k, rows),
        log_factorials=log_factorials(k_max),
        pace=np.ones(k_max + 2),
    )
    retabulate(target, posterior.stats_size)
    return target


def set_pace(target: Target, pace: Floats) -> None:
    """Make chains work longer at some k, leaving the distribution of their draws as it is.

    The moves see a prior on k divided by `pace`, and a sweep that ends at k counts only
    with chance `pace[k]`. That is rejection sampling, so the two cancel exactly.
    """
    target.log_k[:] += np.log(target.pace / pace)
    target.log_partition[:] = log_partition_terms(target.log_k, len(target.data))
    target.pace[:] = pace


def retabulate(target: Target, stats_size: int) -> None:
    """Bring the count terms up to date with `target.priors`."""
    tables = target.count_terms, target.empty_marginals
    tabulate(target.family, target.priors, target.alphas, np.zeros(stats_size), *tables)


def renew_target(target: Target, posterior: Posterior, changed: Collection[str]) -> Target:
    """Return the target for a posterior whose named fields have changed, at the same pace."""
    sampled = slice(target.selection.begin, target.selection.end)
    selection = target.priors[:, sampled].copy()
    if "alphas" in changed:
        pace, target = target.pace, new_target(posterior)
        if pace.min() < 1:
            set_pace(target, pace)
    elif "priors" in changed:
        target.priors[:] = posterior.priors
        retabulate(target, posterior.stats_size)
    target.priors[:, sampled] = selection
    return target._replace(data=posterior.data, gaps=posterior.gaps)
