"""The collapsed posterior of k and the allocation, as tables that kernels read."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import entry, inline
from pymc_alloc.compiled.pinning import Pinned
from pymc_alloc.core.bundles import new_bundles
from pymc_alloc.core.gaps import NO_GAPS, Gaps
from pymc_alloc.core.k_prior import log_factorials, log_partition_terms
from pymc_alloc.core.labels.dirichlet import Dirichlet
from pymc_alloc.core.trace import TraceShape

#: Slots beyond the k_max that components can fill: one for a birth, three for a proposal.
EXTRA_SLOTS = 4


class Setting(NamedTuple):
    """What decides which moves apply to a mixture, and what each costs."""

    #: With every copy of a row; as the core holds them; and without equal ones.
    cases: int
    rows: int
    distinct_rows: int
    columns: int
    #: The time to score a row against a component, relative to a univariate normal.
    row_cost: float
    #: The length of a component's parameters as stored.
    parameter_size: int
    symmetric: bool
    fixed_k: bool
    k_has_gaps: bool
    has_working_values: bool
    #: Those that need working values for cells that are missing or intervals.
    rows_with_gaps: int
    #: Whether another step changes the rows or the prior between draws.
    has_company: bool
    selects: bool
    #: If the family has `fill_concentrations` for every column, the most categories in any.
    categories: int
    #: If it has factors, the products that they read; see `summed.factors`.
    products: int
    #: Whether a row is one fixed number, and no code.
    is_one_number: bool
    #: A class from `labels`, and how many values it reads for each case.
    label_prior: Any = Dirichlet
    label_columns: int = 0

    @property
    def is_counted(self) -> bool:
        """Whether the core holds each row once, with its frequency."""
        return self.rows < self.cases


class Selection(NamedTuple):
    """The range of the prior that `moves.select` samples. It starts with a flag for each block."""

    begin: int = 0
    end: int = 0
    blocks: int = 0


class Bundled(NamedTuple):
    """The rows of cases that are `Bundles`, and their gaps."""

    rows: Floats
    gaps: Gaps


class PackedMixture(NamedTuple):
    """Everything that defines a target, in plain arrays that can be pickled."""

    #: A class with the compiled methods of `families.Family`, and its `Namespace`.
    family: Any
    setting: Setting
    data: Floats
    #: One row of packed hyperparameters per label; the last serves all later labels.
    priors: Floats
    alphas: Floats
    #: Log probabilities from k = 1, ending at the largest possible k.
    k_prior: Floats
    stats_size: int
    #: The length of a component's parameters, with working values behind them.
    theta_size: int
    #: How many columns of `rows` are working values, which a chain redraws.
    working: int
    gaps: Gaps
    selection: Selection
    #: Those of `summed.factors`, if the family has them.
    parts: Sequence[Any]
    #: By row: how many cases it stands for, or nothing if each case has a row of its own.
    frequencies: Ints
    #: How many of the last rows are further copies of others, whose labels are not stored.
    copies: int
    #: Whether another step changes the rows between draws.
    varies: bool
    #: What the prior on labels reads of each case, and its hyperparameters besides alpha.
    label_rows: Floats
    label_values: Floats
    #: If `data` only holds ranges of other rows. `working` then counts any gaps as one more.
    bundled: Bundled | None = None

    @property
    def rows(self) -> Floats:
        """The rows that the family reads."""
        return self.bundled.rows if self.bundled else self.data

    def with_rows(self, rows: Floats, gaps: Gaps | None = None) -> "PackedMixture":
        """Return it with other `rows`, and perhaps other gaps in them."""
        if self.bundled:
            return self._replace(bundled=Bundled(rows, gaps or self.bundled.gaps))
        return self._replace(data=rows, gaps=gaps or self.gaps)

    def new_family(self) -> Any:
        """Return the family that a chain calls."""
        if self.bundled:
            return new_bundles(self.family, *self.bundled, self.stats_size - 1)
        return self.family

    @property
    def is_counted(self) -> bool:
        """Whether rows stand for several cases, so that a chain has no lists of members."""
        return self.frequencies.size > 0

    @property
    def rows_change(self) -> bool:
        """Whether the moves or another step write to `rows`."""
        return bool(self.working or self.gaps.rows.size or self.varies)

    def for_one_chain(self) -> "PackedMixture":
        """Return it with working values that no other chain shares."""
        return self.with_rows(self.rows.copy()) if self.rows_change else self

    def subsample(self, rows: Any) -> "PackedMixture":
        """Return it for one case of each listed row, with its working values taken as known."""
        size = len(rows)
        distinct = min(self.setting.distinct_rows, size)
        return self._replace(
            setting=self.setting._replace(
                cases=size, rows=size, distinct_rows=distinct, rows_with_gaps=0
            ),
            data=self.data[rows],
            label_rows=self.label_rows[rows],
            gaps=NO_GAPS,
            frequencies=self.frequencies[:0],
            copies=0,
        )

    @property
    def has_unseen_values(self) -> bool:
        """Whether a chain holds working values or labels that its stored draws do not."""
        return bool(self.working or self.gaps.rows.size or self.copies)

    def trace_shape(self, moves: int) -> TraceShape:
        """Return the sizes of one draw."""
        sizes = len(self.data), self.k_prior.size, self.setting.parameter_size, moves
        stored = self.setting.label_prior.stored_size(self)
        return TraceShape(*sizes, self.selection.blocks, self.copies, stored)


class Target(NamedTuple):
    """All that a move sees: rows, family, the priors on labels and on k, and tables of them.

    The log density of a state is `log_k[k]` + log `pace[k]` plus, for each component,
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
    #: By k: the chance that a sweep counts toward the next draw; see `set_pace`.
    pace: Floats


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
        pace=np.ones(k_max + 2),
    )
    retabulate(Pinned(target), packed.stats_size)
    return target


def set_pace(target: Target, pace: Floats) -> None:
    """Make chains work longer at some k, leaving the distribution of their draws as it is.

    The moves see a prior on k divided by `pace`, and a sweep that ends at k counts only
    with chance `pace[k]`. That is rejection sampling, so the two cancel exactly.
    """
    target.log_k[:] += np.log(target.pace / pace)
    target.log_partition[:] = log_partition_terms(target.log_k, target.cases)
    target.pace[:] = pace


def retabulate(target: Any, stats_size: int) -> None:
    """Bring the count terms up to date with `priors`, for a `Pinned` target."""
    tabulate(target, np.zeros(stats_size))


def renew_target(target: Target, packed: PackedMixture, changed: Collection[str]) -> Target:
    """Return the target for a mixture whose named fields have changed, at the same pace."""
    sampled = slice(target.selection.begin, target.selection.end)
    selection = target.priors[:, sampled].copy()
    if {"alphas", "label_values"}.intersection(changed):
        pace, kept, target = target.pace, target.label_prior.kept(), new_target(packed)
        for values, old in zip(target.label_prior.kept(), kept, strict=True):
            values[...] = old
        if pace.min() < 1:
            set_pace(target, pace)
    elif "priors" in changed:
        target.priors[:] = packed.priors
        retabulate(Pinned(target), packed.stats_size)
    target.priors[:, sampled] = selection
    if packed.bundled and "rows" not in changed:
        return target
    return target._replace(family=packed.new_family(), data=packed.data, gaps=packed.gaps)
