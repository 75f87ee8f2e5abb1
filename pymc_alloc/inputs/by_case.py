"""The part of `Cases` that says what has a label: a row, or a subject with all its rows."""

from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.inputs.label_priors import PREDICTORS

_Cases = TypeVar("_Cases", bound=Any)


class ByCase:
    """Methods of `Cases`, which holds their data."""

    @property
    def size(self: Any) -> int:
        """The number of cases, without any further copies."""
        return len(self.subjects.ids if self.subjects else self.values)

    @property
    def case_index(self: Any) -> pd.Index | None:
        """The user's labels for the cases."""
        return self.subjects.ids if self.subjects else self.index

    @property
    def case_of(self: Any) -> Ints:
        """Each row's case."""
        return self.inputs["subjects"] if self.subjects else np.arange(len(self.values))

    @cached_property
    def first_rows(self: Any) -> Ints:
        """Each case's first row."""
        return np.unique(self.case_of, return_index=True)[1]

    @cached_property
    def case_counts(self: Any) -> Ints:
        """How often each case counts; see `counts`. An empty row of a series has its place."""
        if self.is_series:
            return np.ones(self.size, np.int64)
        return (
            np.sign(np.bincount(self.case_of, self.counts)).astype(np.int64)
            if self.subjects
            else self.counts
        )

    @property
    def case_sources(self: Any) -> Ints:
        """Like `sources`, by case."""
        return np.flatnonzero(self.case_counts) if self.subjects else self.sources

    def rows_of(self: Any, chosen: Ints) -> tuple[Ints, Ints]:
        """Return the rows of some cases, case after case, and how many each has."""
        sizes = np.bincount(self.case_of)
        own, begins = sizes[chosen], (sizes.cumsum() - sizes)[chosen]
        places = np.arange(own.sum()) + (begins - own.cumsum() + own).repeat(own)
        return np.argsort(self.case_of, kind="stable")[places], own

    @cached_property
    def time_order(self: Any) -> tuple[Ints, np.ndarray]:
        """A series' rows, sequence after sequence; and whether each follows the one before."""
        sequences = self.inputs.get("sequences", np.zeros(self.size, np.int64))
        order = np.argsort(sequences, kind="stable")
        return order, np.diff(sequences[order], prepend=-1) == 0

    @property
    def sequence_ends(self: Any) -> tuple[Ints, Ints]:
        """Where in `time_order` each sequence's first and last rows are."""
        firsts = np.flatnonzero(~self.time_order[1])
        return firsts, np.append(firsts[1:], self.size) - 1

    def by_sequence(self: Any, values: Floats) -> Floats:
        """Sum values over each sequence, along their last axis."""
        return np.add.reduceat(values[..., self.time_order[0]], self.sequence_ends[0], axis=-1)

    def cases(self: _Cases, chosen: Any) -> _Cases:
        """Return some cases, in the order given. A series breaks where any are left out."""
        if self.is_series:
            (order, follows), kept = self.time_order, np.zeros(self.size, bool)
            kept[chosen] = True
            if kept.all():
                return self.rows(chosen)
            stretches = np.cumsum(~(follows & np.roll(kept[order], 1)))
            return self.with_inputs(sequences=stretches[np.argsort(order)]).rows(chosen)
        if self.subjects is None:
            return self.rows(chosen)
        rows, sizes = self.rows_of(chosen := np.arange(self.size)[chosen])
        data = self.with_inputs(subjects=None).rows(rows)
        data = data.with_inputs(subjects=np.arange(sizes.size).repeat(sizes))
        return replace(data, subjects=self.subjects.take(chosen))

    @property
    def predictors(self: Any) -> Floats | None:
        """The covariates on the weights, by case."""
        design = self.inputs.get(PREDICTORS)
        return design[self.first_rows] if design is not None and self.subjects else design

    @property
    def predictor_names(self: Any) -> list[str]:
        """The names of their coefficients."""
        return self.codings[PREDICTORS].coefficients[1:]

    @property
    def is_bundled(self: Any) -> bool:
        """Whether it has subjects, or a prior on labels other than the usual one."""
        return self.shares_labels or PREDICTORS in self.inputs

    @property
    def shares_labels(self: Any) -> bool:
        """Whether other rows say much of a row's label: it has subjects, or is a series."""
        return bool(self.subjects or self.is_series)

    def with_plain_labels(self: _Cases) -> _Cases:
        """Return the cases as if their labels were drawn independently, with the same weights."""
        return replace(self.with_inputs(sequences=None, **{PREDICTORS: None}), is_series=False)

    def as_rows(self: _Cases) -> _Cases:
        """Return the same, with each row a case of its own."""
        return self.with_plain_labels().with_inputs(subjects=None)
