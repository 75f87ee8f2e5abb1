"""The compiled methods that follow from a family's four, or that it may speed up."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.blocks import Cells, Component, RowBlock
from pymc_alloc.compiled.maths import copy
from pymc_alloc.compiled.random import Rng


class Shortcuts:
    """Every default is right. Arguments are as in `Family`."""

    add: Callable[..., None]
    log_marginal: Callable[..., float]
    log_density: Callable[..., float]
    #: Private. Where the latent values start that follow each row, if the marginal needs any.
    first_working_values: ClassVar[tuple[float, ...]] = ()

    #: Private. Whether `log_probability` and `draw_within` take intervals too.
    takes_intervals: ClassVar[bool] = False

    def clear(self, prior: Floats, stats: Floats) -> None:
        """Set `stats` to those of no rows."""
        for index in range(stats.size):
            stats[index] = 0.0

    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        """Update `stats` for one row less, or return False to have them rebuilt."""
        return False

    def log_constant(self, prior: Floats, count: int) -> float:
        """Return terms left out of `log_marginal` to be tabulated, which depend on `count` only."""
        return 0.0

    def log_constant_gained(self, prior: Floats, count: int) -> float:
        """Private. Return how `log_constant` changes with one more row."""
        return self.log_constant(prior, count + 1) - self.log_constant(prior, count)

    def log_marginal_with(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float, spare: Floats
    ) -> float:
        """Return what `log_marginal`, at present `now`, would be after adding a row."""
        copy(stats, spare, stats.size)
        self.add(prior, spare, count, x)
        return self.log_marginal(prior, spare, count + 1)

    def log_marginal_without(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float
    ) -> float:
        """Return what `log_marginal` would be after removing a row, or NaN to go by `remove`."""
        return math.nan

    def add_rows(self, prior: Floats, stats: Floats, count: int, data: Floats, rows: Ints) -> None:
        """Update `stats` for the listed rows, of which there is at least one."""
        for index in range(rows.size):
            self.add(prior, stats, count + index, data[rows[index]])

    def add_copies(self, prior: Floats, stats: Floats, count: int, x: Floats, copies: int) -> None:
        """Private. Update `stats` for several copies of a row."""
        for index in range(copies):
            self.add(prior, stats, count + index, x)

    def block_log_density(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        """Write `log_density` for the first `size` rows of a block stored column by column."""
        for index in range(size):
            out[index] = self.log_density(prior, theta, block[:, index])

    def predict_block(self, component: Component, block: RowBlock, size: int, out: Floats) -> None:
        """Write each row's gain in `log_marginal` by joining. It only steers proposals."""
        prior, stats, count, now = component
        for index in range(size):
            x = block.values[:, index]
            out[index] = self.log_marginal_with(prior, stats, count, x, now, block.spare) - now

    def steers_by_marginal(self) -> bool:
        """Private. Say whether `predict_block` reads the component's marginal."""
        return True

    def steer_block(self, component: Component, block: RowBlock, size: int, out: Floats) -> None:
        """Private. Do as `predict_block`, as one part of a product, which may be rougher."""
        self.predict_block(component, block, size, out)

    def prepare(self, prior: Floats, theta: Floats) -> None:
        """Fill in the working values behind the parameters, as `draw` also must."""

    def draw_working_values(self, prior: Floats, theta: Floats, rng: Rng, x: Floats) -> float:
        """Private. Redraw the values that follow a row, which `log_density` integrates out.

        Returns their negative log density, up to a constant.
        """
        return 0.0

    def block_working_values(
        self, prior: Floats, theta: Floats, rng: Rng, block: RowBlock, size: int, draws: bool
    ) -> float:
        """Private. Do so for a block, if it `draws`; either way, return the sum of those terms."""
        return 0.0

    def log_probability(self, prior: Floats, theta: Floats, cells: Cells) -> float:
        """Private. Return the log density of a row's exact cells and intervals together.

        The reader lets no such row through to a family that has not written this and `draw_within`.
        """
        return math.nan

    def draw_within(self, prior: Floats, theta: Floats, cells: Cells, rng: Rng, x: Floats) -> None:
        """Private. Draw a row's missing cells and its one interval, if any, given the rest."""

    def update_kept(
        self, prior: Floats, stats: Floats, data: Floats, rows: Ints, rng: Rng, task: int
    ) -> float:
        """Private. Do one of the tasks in `core.kept`, for a component with the listed rows."""
        return 0.0

    def fill_concentrations(self, prior: Floats, out: Floats) -> None:
        """Private. Write the Dirichlet parameters of discrete columns, by column and category."""
        raise NotImplementedError

    def location(self, prior: Floats, theta: Floats) -> float:
        """Return the key that orders the components of a stored draw."""
        return theta[0]

    def standard_location(self, prior: Floats, theta: Floats) -> float:
        """Private. Return `location` in standard deviations, to be summed with other families'."""
        return self.location(prior, theta)


def add_in_proportion(
    self: Any, prior: Floats, stats: Floats, count: int, x: Floats, copies: int
) -> None:
    """Stand in for `add_copies` in a family whose statistics are plain sums."""
    for index in range(stats.size):
        stats[index] /= copies
    self.add(prior, stats, count, x)
    for index in range(stats.size):
        stats[index] *= copies


def by_block_gain(self: Any, component: Component, block: RowBlock, size: int, out: Floats) -> None:
    """Stand in for `predict_block` in a subclass that has its older form, `block_gain`."""
    prior, stats, count, now = component
    self.block_gain(prior, stats, count, now, block.values, size, out, block.work, block.spare)
