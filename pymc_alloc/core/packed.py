"""A mixture as the core takes it: plain arrays, and the facts that decide its schedule."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.core.data.bundles import new_bundles
from pymc_alloc.core.data.gaps import NO_GAPS, Gaps
from pymc_alloc.core.kept import NONE_KEPT, Kept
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
    has_other_steps: bool
    selects: bool
    #: If the family has `fill_concentrations` for every column, the most categories in any.
    categories: int
    #: If it has factors, the products that they read; see `summed.factors`.
    products: int
    #: Whether a row is one fixed number, and no code.
    is_one_number: bool
    #: A class from `labels`, and how many values it reads for each case.
    label_prior: Any
    label_columns: int = 0
    #: Whether a split or merge can redraw the working values; see `moves.refitted_split_merge`.
    refits: bool = False
    #: A pilot's moves keep to their random numbers, so that making a move faster changes no
    #: prior. They never reshare, and redraw working values in the order of the rows.
    is_pilot: bool = False
    #: If components keep parameters, the time to fit a proposal for them to no rows.
    fit_cost: float = 0.0

    @property
    def keeps(self) -> bool:
        """Whether some parameters are not integrated out; see `core.kept`."""
        return self.fit_cost > 0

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
    kept: Kept = NONE_KEPT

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
