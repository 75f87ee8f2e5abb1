"""A family for cases of any number of rows, such as subjects, so that no move need know of rows.

The core's row for a case holds the range of its own rows. Their missing cells and intervals count
as working values: summed out of its density, and redrawn after its label.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.blocks import Cells, Component, RowBlock, gather_block, new_cells
from pymc_alloc.compiled.jit import kernel
from pymc_alloc.compiled.maths import copy
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.data.gaps import Gaps, free_one_interval

#: Rows that are listed before they are added.
_LISTED = 4 * BLOCK


class Bundles(NamedTuple):
    """Its methods are `Family`'s. The statistics are those of `inner`, and then its count."""

    #: A product, which leaves no constant out of its marginal.
    inner: Any
    rows: Floats
    #: By row: its place in `lower` and `upper`, or -1; and whether its gaps have a closed form.
    gap_of: Ints
    is_summed: np.ndarray
    lower: Floats
    upper: Floats

    # Scratch: some rows, the place of each one's case, and a term for each.
    listed: Ints
    owners: Ints
    terms: Floats
    block: RowBlock
    cells: Cells
    #: Room to list all of a component's rows. Its pages are mapped only if they are used.
    every_row: Ints

    def clear(self, prior: Floats, stats: Floats) -> None:
        self.inner.clear(prior, stats[:-1])
        stats[-1] = 0.0

    def _add_listed(self, prior: Floats, stats: Floats, held: int) -> None:
        if held > 0:
            self.inner.add_rows(prior, stats[:-1], int(stats[-1]), self.rows, self.listed[:held])
            stats[-1] += held

    def _list(self, prior: Floats, stats: Floats, x: Floats, held: int) -> int:
        """List a case's rows after `held` others, adding them all whenever the list is full."""
        for row in range(int(x[0]), int(x[1])):
            if held == _LISTED:
                self._add_listed(prior, stats, held)
                held = 0
            self.listed[held] = row
            held += 1
        return held

    @kernel
    def add(self, prior: Floats, stats: Floats, count: int, x: Floats) -> None:
        if x[1] == x[0] + 1.0:
            self.inner.add(prior, stats[:-1], int(stats[-1]), self.rows[int(x[0])])
            stats[-1] += 1.0
        else:
            self._add_listed(prior, stats, self._list(prior, stats, x, 0))

    @kernel
    def add_rows(self, prior: Floats, stats: Floats, count: int, data: Floats, rows: Ints) -> None:
        held = 0
        for case in rows:
            held = self._list(prior, stats, data[case], held)
        self._add_listed(prior, stats, held)

    @kernel
    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        for row in range(int(x[0]), int(x[1])):
            if stats[-1] == 1.0:
                self.clear(prior, stats)
            elif self.inner.remove(prior, stats[:-1], int(stats[-1]), self.rows[row]):
                stats[-1] -= 1.0
            else:
                return False
        return True

    def log_constant(self, prior: Floats, count: int) -> float:
        return 0.0

    @kernel
    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        return self.inner.log_marginal(prior, stats[:-1], int(stats[-1]))

    @kernel
    def log_marginal_with(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float, spare: Floats
    ) -> float:
        if x[1] == x[0] + 1.0:
            row, seen = self.rows[int(x[0])], int(stats[-1])
            return self.inner.log_marginal_with(prior, stats[:-1], seen, row, now, spare[:-1])
        copy(stats, spare, stats.size)
        self.add(prior, spare, count, x)
        return self.log_marginal(prior, spare, count + 1)

    def log_marginal_without(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float
    ) -> float:
        if x[1] != x[0] + 1.0 or stats[-1] == 1.0:
            return math.nan
        row, seen = self.rows[int(x[0])], int(stats[-1])
        return self.inner.log_marginal_without(prior, stats[:-1], seen, row, now)

    @kernel
    def _gather(self, cases: Floats, size: int, case: int, done: int) -> tuple[int, int, int]:
        """Fill `block` from a block of cases, going on after `done` rows of one of them.

        Returns where to go on, and the number of rows.
        """
        begins, ends, listed, owners, held = cases[0], cases[1], self.listed, self.owners, 0
        while case < size and held < BLOCK:
            row, end = int(begins[case]) + done, int(ends[case])
            listed[held], owners[held] = row, case
            held += row < end
            done = done + 1 if row + 1 < end else 0
            case += done == 0
        gather_block(self.rows, listed, held, self.block.values)
        return case, done, held

    def _add_terms(self, held: int, out: Floats) -> None:
        terms, owners = self.terms, self.owners
        for index in range(held):
            out[owners[index]] += terms[index]

    def steers_by_marginal(self) -> bool:
        return False

    @kernel
    def predict_block(self, component: Component, block: RowBlock, size: int, out: Floats) -> None:
        """A case's rows are predicted one by one, which is near enough to steer by."""
        stats, case, done = component.stats, 0, 0
        own = Component(component.prior, stats[:-1], int(stats[-1]), component.log_marginal)
        for index in range(size):
            out[index] = 0.0
        while case < size:
            case, done, held = self._gather(block.values, size, case, done)
            if held > 0:
                self.inner.predict_block(own, self.block, held, self.terms)
                self._add_terms(held, out)

    @kernel
    def _log_probability(self, prior: Floats, theta: Floats, row: int) -> float:
        gap = self.gap_of[row]
        cells = Cells(self.lower[gap], self.upper[gap], self.cells.work)
        return self.inner.log_probability(prior, theta, cells)

    @kernel
    def block_log_density(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        own, terms, case, done = self.block, self.terms, 0, 0
        for index in range(size):
            out[index] = 0.0
        while case < size:
            case, done, held = self._gather(block, size, case, done)
            if held > 0:
                self.inner.block_log_density(prior, theta, own.values, held, terms, own.work)
            for index in range(held if self.lower.size else 0):
                if self.is_summed[self.listed[index]]:
                    terms[index] = self._log_probability(prior, theta, self.listed[index])
            self._add_terms(held, out)

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        total = 0.0
        for row in range(int(x[0]), int(x[1])):
            total += self.inner.log_density(prior, theta, self.rows[row])
        return total

    @kernel
    def draw_working_values(self, prior: Floats, theta: Floats, rng: Rng, x: Floats) -> float:
        cells, entropy = Cells(self.cells.lower, self.cells.upper, self.cells.work), 0.0
        for row in range(int(x[0]), int(x[1])):
            gap, values = self.gap_of[row], self.rows[row]
            if gap >= 0:
                free_one_interval(self.lower[gap], self.upper[gap], values, rng, cells)
                self.inner.draw_within(prior, theta, cells, rng, values)
                entropy += self.inner.log_probability(prior, theta, cells)
                entropy -= self.inner.log_density(prior, theta, values)
            entropy += self.inner.draw_working_values(prior, theta, rng, values)
        return entropy

    def block_working_values(
        self, prior: Floats, theta: Floats, rng: Rng, block: RowBlock, size: int, draws: bool
    ) -> float:
        """It always draws."""
        entropy, x = 0.0, block.work[0]
        for index in range(size):
            x[0], x[1] = block.values[0, index], block.values[1, index]
            entropy += self.draw_working_values(prior, theta, rng, x)
        return entropy

    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        self.inner.draw(prior, stats[:-1], int(stats[-1]), rng, theta)

    @kernel
    def update_kept(
        self, prior: Floats, stats: Floats, data: Floats, rows: Ints, rng: Rng, task: int
    ) -> float:
        listed, held = self.every_row, 0
        for case in rows:
            for row in range(int(data[case, 0]), int(data[case, 1])):
                listed[held] = row
                held += 1
        return self.inner.update_kept(prior, stats[:-1], self.rows, listed[:held], rng, task)

    def prepare(self, prior: Floats, theta: Floats) -> None:
        self.inner.prepare(prior, theta)

    def location(self, prior: Floats, theta: Floats) -> float:
        return self.inner.location(prior, theta)

    def add_block_marginals(
        self, prior: Floats, stats: Floats, count: int, sign: float, out: Floats
    ) -> None:
        self.inner.add_block_marginals(prior, stats[:-1], int(stats[-1]), sign, out)

    def draw_shared(self, prior: Floats, stats: Floats, count: int, rng: Rng) -> None:
        self.inner.draw_shared(prior, stats[:-1], int(stats[-1]), rng)


def new_bundles(inner: Any, rows: Floats, gaps: Gaps, stats_size: int) -> Bundles:
    """Return the family for these rows; `stats_size` is that of `inner`."""
    gap_of, is_summed, columns = (
        np.full(len(rows), -1, np.int64),
        np.zeros(len(rows), bool),
        rows.shape[1],
    )
    is_interval = (gaps.lower < gaps.upper) & (np.isfinite(gaps.lower) | np.isfinite(gaps.upper))
    gap_of[gaps.rows], is_summed[gaps.rows] = gaps.sources, is_interval.sum(1)[gaps.sources] < 2
    return Bundles(
        inner,
        rows,
        gap_of,
        is_summed,
        gaps.lower,
        gaps.upper,
        listed=np.zeros(_LISTED, np.uint32),
        owners=np.zeros(BLOCK, np.uint32),
        terms=np.zeros(BLOCK),
        block=RowBlock(
            np.zeros((columns, BLOCK)), np.zeros((columns + 1, BLOCK)), np.zeros(stats_size)
        ),
        cells=new_cells(gaps.lower.shape[1]),
        every_row=np.empty(len(rows), np.uint32),
    )
