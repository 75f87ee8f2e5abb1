"""A mixture with its data and every hyperparameter settled."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pytensor.graph.basic import Variable

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.core.chains.schedule import can_count_copies
from pymc_alloc.core.data.gaps import NO_GAPS, Gaps
from pymc_alloc.core.packed import Bundled, PackedMixture, Setting
from pymc_alloc.engines.engine import Engine, engine_for
from pymc_alloc.engines.moves import auto_moves, setting_of
from pymc_alloc.engines.reduction import Reduced, in_scores
from pymc_alloc.engines.whitening import random_sections, whitened
from pymc_alloc.families.base import Family, Values
from pymc_alloc.families.learning.clear_groups import ClearGroups, find_clear_groups
from pymc_alloc.families.mv_normal import MvNormal
from pymc_alloc.inputs.cases import Cases, in_first_copies
from pymc_alloc.label_priors import label_prior_of
from pymc_alloc.label_priors.base import LabelPrior
from pymc_alloc.notices import Notes
from pymc_alloc.numerics.derived_columns import DerivedColumns
from pymc_alloc.priors.working_sample import SEED, filled_in, in_order, working_sample
from pymc_alloc.review.derived import derive


@dataclass(frozen=True)
class SettledMixture:
    """What a sampler is asked, and what results record of it."""

    family: Family
    data: Cases
    #: By name, `alpha` included. The first axis runs over labels; its last entry serves
    #: all later ones. In a PyMC model a value may be a tensor.
    hyper: Mapping[str, Any]
    #: Log probabilities from k = 1 to the largest possible k.
    k_prior: Floats
    k_max: int
    symmetric: bool = True
    #: The hyperparameters that were chosen from the data.
    chosen: tuple[str, ...] = ()
    #: The rows that they were chosen from: the data, less any offset at its best fit.
    basis: Cases | None = None
    #: Draws of k and of the hyperparameters in the preliminary run.
    preliminary: pd.DataFrame | None = None
    #: The columns that the core does not see.
    derived: DerivedColumns | None = None
    #: Groups that stand clearly apart, and the columns of `core_data` in which they do. With no
    #: groups, they are looked for when a chain first needs them.
    clear_groups: tuple[ClearGroups | None, list[int]] | None = None
    #: Whether the family will be a block of `Columns`, whose machine code then serves it too.
    as_block: bool = False
    #: Whether the core holds a row's copies as a number, and not one by one.
    is_counted: bool = False
    notes: Notes = ()

    def with_data(self, data: Cases) -> "SettledMixture":
        """Return the same prior for other rows."""
        derived = self.derived and derive(self.family, data.straightened(), self.derived.positions)
        return replace(self, data=data, derived=derived)

    def _reduced(self, *, is_exact: bool) -> Reduced:
        if not self.derived:
            return in_scores(self.family, self.data, is_exact=is_exact)
        kept = self.derived.kept.tolist()
        return in_scores(self.family.on(kept), self.data.take(kept), is_exact=is_exact)

    @cached_property
    def _core(self) -> Reduced:
        return self._reduced(is_exact=True)

    @property
    def core_data(self) -> Cases:
        """The data without the derived columns, after any power, and in scores under a rank."""
        return self._core.data

    @cached_property
    def engine(self) -> Engine:
        """What runs the family on `core_data`."""
        return engine_for(self._core.family, self.core_data, as_block=self.as_block)

    @cached_property
    def label_prior(self) -> LabelPrior:
        """The prior on the cases' labels."""
        return label_prior_of(self.data)

    @property
    def samples_hyperparameters(self) -> bool:
        """Whether any is a PyMC variable."""
        return any(isinstance(value, Variable) for value in self.hyper.values())

    @cached_property
    def setting(self) -> Setting:
        """What the schedule needs to know."""
        setting = setting_of(self.engine, self.core_data, self)
        return setting if self.is_counted else setting._replace(rows=setting.cases)

    def schedule(self, moves: Any, checked: dict[str, float]) -> dict[str, float]:
        """Return the weights that were checked for `moves`; by default, those of `core_data`."""
        is_stale = self.derived and isinstance(moves, str) and moves == "auto"
        return auto_moves(self.engine, self.core_data, self) if is_stale else checked

    def for_moves(self, moves: Collection[str]) -> "SettledMixture":
        """Return it with each row held once, if it has copies and these moves allow that."""
        has_copies = self.core_data.counts.max() > 1
        return replace(self, is_counted=bool(has_copies and can_count_copies(self.setting, moves)))

    @cached_property
    def sources(self) -> Ints:
        """The case behind each that the core holds."""
        if self.data.is_series:
            return self.data.time_order[0]
        counts = self.core_data.case_counts
        return in_first_copies(np.minimum(counts, 1) if self.is_counted else counts)

    @cached_property
    def _row_sources(self) -> tuple[Ints, Ints]:
        """The row of the data behind each that the family reads, and its case in the core."""
        if not (data := self.core_data).shares_labels:
            return self.sources, np.arange(self.sources.size)
        rows, sizes = data.rows_of(self.sources)
        counts = data.counts[rows] > 0
        return rows[counts], np.arange(sizes.size).repeat(sizes)[counts]

    def row_labels(self, labels: Ints) -> tuple[Ints, Ints]:
        """Return the rows that count, and their labels, given those in the core."""
        return self._row_sources[0], labels[self._row_sources[1]]

    @cached_property
    def _held(self) -> Cases:
        data = self.core_data
        is_plain = data.frequencies is None and data.counts.all() and not data.is_bundled
        return data if is_plain else data.with_inputs(frequencies=None).rows(self._row_sources[0])

    @cached_property
    def _start(self) -> Floats:
        """The core's rows, with the working values that chains start from."""
        return filled_in(self._held, np.random.default_rng(SEED), self.engine.skips).values

    @cached_property
    def starting_groups(self) -> Ints | None:
        """Return each case's group, if groups that stand clearly apart were looked for."""
        if self.clear_groups is None:
            return None
        groups, columns = self.clear_groups
        if groups is None:
            rows = self._reduced(is_exact=False).data
            sample = working_sample(MvNormal(), in_order(rows.as_rows().take(columns)))
            groups = find_clear_groups(filled_in(sample, np.random.default_rng(SEED)).values)
        return groups.assign(self._start[:, columns])

    def packed_priors(self, hyper: Mapping[str, Floats]) -> Floats:
        """Return hyperparameters as the core takes them."""
        priors = self.engine.pack_prior(self.derived.cut(hyper) if self.derived else hyper)
        return np.atleast_2d(priors)  # A family may have no values to give it an axis.

    def named_parameters(self, packed: Floats) -> dict[str, Floats]:
        """Return the core's parameters by name, for all columns."""
        values = self.engine.unpack_theta(packed)
        return self.derived.extend(values) if self.derived else values

    @cached_property
    def _rows(self) -> tuple[Floats, Gaps]:
        engine, data = self.engine, self.core_data
        return engine.rows(self._held, self._start), engine.gaps(data, self._row_sources[0])

    @property
    def is_whitened(self) -> bool:
        """Whether the family's rows depend on a `random_cov`."""
        return bool(random_sections(self.family, self.data))

    def rows(
        self, hyper: Values, offset: Floats | None = None, exposure: Floats | None = None
    ) -> tuple[Floats, Gaps]:
        """Return the rows that the family reads and their gaps, after `Cases.moved`."""
        sources, engine, places = self._row_sources[0], self.engine, self.engine.places
        if self.is_whitened:
            held = self._held if offset is None else self._held.moved(offset[sources])
            held = whitened(engine.family, held, hyper)[0]
            start = np.where(np.isnan(held.values), self._start, held.values)
            return engine.rows(held, start), engine.gaps(held)
        rows, gaps = self._rows
        rows = rows if offset is None and exposure is None else rows.copy()
        if offset is not None:
            rows[:, places] -= offset[sources]
            if gaps.rows.size:
                own = np.zeros_like(gaps.lower)
                own[gaps.sources[:, None], places] = offset[sources[gaps.rows]]
                gaps = gaps._replace(lower=gaps.lower - own, upper=gaps.upper - own)
        if exposure is not None:
            rows[:, 1] = exposure[sources]
        return rows, gaps

    def packed(self, hyper: Mapping[str, Floats] | None = None, **moved: Floats) -> PackedMixture:
        """Return the target for the core, under `hyper` if given; `moved` is as in `rows`."""
        engine, data, values = self.engine, self.core_data, hyper or self.hyper
        rows, gaps = self.rows(values, **moved)
        priors = self.packed_priors(values)
        packed = PackedMixture(
            family=engine.kernels,
            setting=self.setting,
            data=rows,
            priors=priors,
            alphas=np.array(values["alpha"], dtype=float),
            k_prior=self.k_prior,
            stats_size=engine.stats_size,
            theta_size=engine.theta_size,
            working=len(engine.working),
            gaps=gaps,
            selection=engine.selection,
            parts=engine.parts,
            frequencies=data.counts[self.sources[: None if self.is_counted else 0]],
            copies=self.sources.size - int(np.count_nonzero(data.case_counts)),
            varies=bool(data.varying) or (self.is_whitened and self.samples_hyperparameters),
            label_rows=self.label_prior.packed_rows(values, self.sources),
            label_values=self.label_prior.packed_values(values),
            kept=engine.kept(priors[0], rows),
        )
        if not data.is_bundled:
            return packed
        ends = np.searchsorted(self._row_sources[1], np.arange(self.sources.size + 1))
        return packed._replace(
            data=np.column_stack([ends[:-1], ends[1:]]).astype(float),
            stats_size=engine.stats_size + 1,
            working=packed.working + bool(gaps.rows.size),
            gaps=NO_GAPS,
            bundled=Bundled(rows, gaps),
        )
