"""The collapsed posterior of k and the allocation, as tables that kernels read."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import entry, inline
from pymc_alloc.compiled.pointer import Pinned
from pymc_alloc.core.data.gaps import Gaps
from pymc_alloc.core.k_prior import log_factorials
from pymc_alloc.core.labels.dirichlet import Dirichlet
from pymc_alloc.core.packed import EXTRA_SLOTS, PackedMixture, Selection

#: A reshare costs as much as four splits or merges, and few data need it. With k fixed it is the
#: only way between modes.
RESHARES, RESHARES_AT_FIXED_K = 0.05, 0.5


class Target(NamedTuple):
    """All that a move sees: rows, family, the priors on labels and on k, and tables of them.

    The log density of a state is `log_k[k]` plus, for each component,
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
    #: Whether the priors let a move sum out the empty components.
    sums_out_k: bool
    #: Whether components keep parameters, and `Kept.stays`.
    keeps: bool
    stays: np.ndarray
    working: int
    gaps: Gaps
    selection: Selection
    k_max: int
    #: The share of a jump's tries that reshare two components, and so keep their number.
    reshares: float
    is_pilot: bool
    count_terms: Floats
    #: By prior: those of a component with no rows.
    empty_stats: Floats
    empty_marginals: Floats
    log_k: Floats
    #: Stands in for `log_k` when k is summed out; indexed by the occupied count.
    log_partition: Floats
    log_factorials: Floats
    #: Whichever of those a split sees, by the number of labels that it chooses from.
    log_groups: Floats


@inline
def log_count_term(target: Target, prior: int, count: int) -> float:
    """Return the terms in a component's count alone, up to a constant."""
    constant = target.family.log_constant(target.priors[prior], count)
    return constant + target.label_prior.log_count_term(prior, count)


@entry
def tabulate(target: Any) -> None:
    """Fill a `Pinned` target's terms in a component's count alone, so an empty one scores 0."""
    for index in range(target.priors.shape[0]):
        terms, prior = target.count_terms[index], target.priors[index]
        stats = target.empty_stats[index]
        target.family.clear(prior, stats)
        empty = target.empty_marginals[index] = target.family.log_marginal(prior, stats, 0)
        offset = 0.0
        for count in range(terms.size):
            term = log_count_term(target, index, count)
            offset = offset if count else term + empty
            terms[count] = term - offset


def blank_target(packed: PackedMixture) -> Target:
    """Return a mixture's target, for `tabulate` to complete."""
    cases, k_max = packed.setting.cases, packed.k_prior.size
    log_k, log_partition = packed.setting.label_prior.k_terms(packed)
    reshares = RESHARES_AT_FIXED_K if packed.setting.fixed_k else RESHARES
    sums_out_k = packed.setting.label_prior is Dirichlet and not packed.setting.keeps
    in_any_order = log_partition if sums_out_k else log_k + log_factorials(k_max)
    return Target(
        family=packed.new_family(),
        data=packed.data,
        priors=packed.priors.copy(),
        label_prior=packed.setting.label_prior.new(packed, k_max + EXTRA_SLOTS),
        cases=cases,
        is_counted=packed.is_counted,
        symmetric=packed.setting.symmetric,
        sums_out_k=sums_out_k,
        keeps=packed.setting.keeps,
        stays=packed.kept.stays,
        working=packed.working,
        gaps=packed.gaps,
        selection=packed.selection,
        k_max=k_max,
        reshares=0.0 if packed.setting.is_pilot else reshares,
        is_pilot=packed.setting.is_pilot,
        count_terms=np.empty((packed.alphas.size, len(packed.data) + 2)),
        empty_stats=np.zeros((packed.alphas.size, packed.stats_size)),
        empty_marginals=np.empty(packed.alphas.size),
        log_k=log_k,
        log_partition=log_partition,
        log_factorials=log_factorials(k_max),
        log_groups=in_any_order if packed.setting.symmetric else log_k,
    )


def new_target(packed: PackedMixture) -> Target:
    """Compute a mixture's tables."""
    tabulate(Pinned(target := blank_target(packed)))
    return target


def renew_target(target: Target, packed: PackedMixture, changed: Collection[str]) -> Target:
    """Return the target for a mixture whose named fields have changed."""
    sampled = slice(target.selection.begin, target.selection.end)
    selection = target.priors[:, sampled].copy()
    if {"alphas", "label_values"}.intersection(changed):
        kept, target = target.label_prior.kept(), new_target(packed)
        for values, old in zip(target.label_prior.kept(), kept, strict=True):
            values[...] = old
    elif "priors" in changed:
        target.priors[:] = packed.priors
        tabulate(Pinned(target))
    target.priors[:, sampled] = selection
    if packed.bundled and "rows" not in changed:
        return target
    return target._replace(family=packed.new_family(), data=packed.data, gaps=packed.gaps)
