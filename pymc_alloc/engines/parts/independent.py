"""What the parts with independent columns share."""

from collections.abc import Callable

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.blocks import Cells
from pymc_alloc.compiled.random import Rng


class Independent:
    """Has no working values, and nothing to draw for a missing cell."""

    log_density: Callable[..., float]

    def prepare(self, prior: Floats, theta: Floats) -> None:
        pass

    def log_probability(self, prior: Floats, theta: Floats, cells: Cells) -> float:
        return (
            0.0 if cells.lower[0] < cells.upper[0] else self.log_density(prior, theta, cells.lower)
        )

    def draw_within(self, prior: Floats, theta: Floats, cells: Cells, rng: Rng, x: Floats) -> None:
        pass
