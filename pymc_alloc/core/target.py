"""The collapsed posterior of k and the allocation, as tables that kernels read."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import entry, inline
from pymc_alloc.compiled.pointer import Pinned
from pymc_alloc.core.data.gaps import Gaps
from pymc_alloc.core.k_prior import log_factorials, log_partition_terms
from pymc_alloc.core.labels.dirichlet import Dirichlet
from pymc_alloc.core.packed import EXTRA_SLOTS, PackedMixture, Selection


class Target(NamedTuple):
    """All that a move sees: rows, family, the priors on labels and on k, and tables of them.

    The log density of a state is `log_k[k]` + log `sweep_weights[k]` plus, for each component,
    `count_terms[prior, count]` and the family's `log_marginal`; and the label prior's
    `log_beyond_counts`.
    """

    family: Any
    data: Floats
    priors: Floats
    label_prior: Any
    cases: int
    is_counted: bool
    symmetric: bool
    #: Whether the prior on labels lets a move sum out the empty components.
    sums_out_k: bool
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
    #: By k: the chance that a sweep counts toward the next draw; see `set_sweep_weights`.
    sweep_weights: Floats


@inline
def log_count_term(target: Target, prior: int, count: int) -> float:
    """Return the terms in a component's count alone, up to a constant."""
    constant = target.family.log_constant(target.priors[prior], count)
    return constant + target.label_prior.log_count_term(prior, count)


@entry
def tabulate(target: Target, stats: Floats) -> None:
    """Fill the terms that depend on a component's count alone, so an empty one scores 0."""
    for index in range(target.priors.shape[0]):
        terms, prior = target.count_terms[index], target.priors[index]
        target.family.clear(prior, stats)
        empty = target.empty_marginals[index] = target.family.log_marginal(prior, stats, 0)
        offset = 0.0
        for count in range(terms.size):
            term = log_count_term(target, index, count)
            offset = offset if count else term + empty
            terms[count] = term - offset


def new_target(packed: PackedMixture) -> Target:
    """Compute a mixture's tables."""
    cases, k_max = packed.setting.cases, packed.k_prior.size
    log_k, log_partition = packed.setting.label_prior.k_terms(packed)
    target = Target(
        family=packed.new_family(),
        data=packed.data,
        priors=packed.priors.copy(),
        label_prior=packed.setting.label_prior.new(packed, k_max + EXTRA_SLOTS),
        cases=cases,
        is_counted=packed.is_counted,
        symmetric=packed.setting.symmetric,
        sums_out_k=packed.setting.label_prior is Dirichlet,
        working=packed.working,
        gaps=packed.gaps,
        selection=packed.selection,
        k_max=k_max,
        count_terms=np.empty((packed.alphas.size, len(packed.data) + 2)),
        empty_marginals=np.empty(packed.alphas.size),
        log_k=log_k,
        log_partition=log_partition,
        log_factorials=log_factorials(k_max),
        sweep_weights=np.ones(k_max + 2),
    )
    retabulate(Pinned(target), packed.stats_size)
    return target


def set_sweep_weights(target: Target, sweep_weights: Floats) -> None:
    """Make chains work longer at some k, leaving the distribution of their draws as it is.

    The moves see a prior on k divided by `sweep_weights`, and a sweep that ends at k counts only
    with chance `sweep_weights[k]`. That is rejection sampling, so the two cancel exactly.
    """
    target.log_k[:] += np.log(target.sweep_weights / sweep_weights)
    target.log_partition[:] = log_partition_terms(target.log_k, target.cases)
    target.sweep_weights[:] = sweep_weights


def retabulate(target: Any, stats_size: int) -> None:
    """Bring the count terms up to date with `priors`, for a `Pinned` target."""
    tabulate(target, np.zeros(stats_size))


def renew_target(target: Target, packed: PackedMixture, changed: Collection[str]) -> Target:
    """Return the target for a mixture whose named fields have changed; sweep weights stay."""
    sampled = slice(target.selection.begin, target.selection.end)
    selection = target.priors[:, sampled].copy()
    if {"alphas", "label_values"}.intersection(changed):
        sweep_weights, kept, target = (
            target.sweep_weights,
            target.label_prior.kept(),
            new_target(packed),
        )
        for values, old in zip(target.label_prior.kept(), kept, strict=True):
            values[...] = old
        if sweep_weights.min() < 1:
            set_sweep_weights(target, sweep_weights)
    elif "priors" in changed:
        target.priors[:] = packed.priors
        retabulate(Pinned(target), packed.stats_size)
    target.priors[:, sampled] = selection
    if packed.bundled and "rows" not in changed:
        return target
    return target._replace(family=packed.new_family(), data=packed.data, gaps=packed.gaps)
