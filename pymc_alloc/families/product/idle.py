"""The methods that a product calls on every part, though most parts have nothing to do."""

from typing import Any

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.blocks import RowBlock
from pymc_alloc.compiled.random import Rng


class Idle:
    """A part with no working values and no kept parameters, unless it says otherwise."""

    def draw_working_values(self, prior: Floats, theta: Floats, rng: Rng, x: Floats) -> float:
        return 0.0

    def block_working_values(
        self, prior: Floats, theta: Floats, rng: Rng, block: RowBlock, size: int, draws: bool
    ) -> float:
        return 0.0

    def update_kept(
        self,
        prior: Floats,
        stats: Floats,
        data: Floats,
        rows: Ints,
        columns: Any,
        rng: Rng,
        task: int,
    ) -> float:
        return 0.0
