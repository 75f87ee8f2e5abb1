"""A chain that holds each row once, with the number of its copies in each component."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import entry
from pymc_alloc.core.chains.chain import Chain
from pymc_alloc.core.chains.schedule import auto_weights
from pymc_alloc.core.operations.seating import labels_of
from pymc_alloc.core.packed import PackedMixture
from pymc_alloc.core.state import State
from pymc_alloc.core.summed.labelling import count_copies
from pymc_alloc.core.target import Target

#: A start is grown from about this many cases, which have labels and so can be split and merged.
FIRST_STAGE, STAGE_GROWTH = 30_000, 8


@entry
def _count_in(target: Target, state: State) -> None:
    count_copies(target, state)


class CountedChain(Chain):
    """Its moves must all sum the labels out."""

    def _load_copies(self, copies: Floats) -> None:
        self.state.k[0], self.state.walk.copies[: len(copies)] = len(copies), copies
        self.call(_count_in)

    def load(self, k: int, labels: Ints) -> None:
        """Move to a state in which a row's copies all have its label."""
        self._load_copies((labels == np.arange(k)[:, None]) * self.packed.frequencies)

    def start(self, k: int | None = None) -> None:
        """Run on fewer copies of each row, and share out the rest as those were."""
        packed, frequencies = self.packed, self.packed.frequencies
        fewer = 1 + self.generator.binomial(frequencies - 1, 1 / STAGE_GROWTH)
        if (cases := int(fewer.sum())) > max(FIRST_STAGE, 3 * fewer.size):
            smaller = packed._replace(
                frequencies=fewer, setting=packed.setting._replace(cases=cases)
            )
            stage: Chain = CountedChain(smaller, self.moves, self.generator, self.control)
            stage.settle_from(k)
            copies = stage.state.walk.copies[: stage.state.k[0]]
        else:
            rows = np.arange(fewer.size).repeat(fewer)
            smaller = packed.subsample(rows)
            stage = Chain(smaller, auto_weights(smaller.setting), self.generator, self.control)
            stage.settle_from(k)
            copies = np.zeros((stage.state.k[0], fewer.size))
            np.add.at(copies, (labels_of(stage.state), rows), 1.0)
        self._load_copies(
            copies + self.generator.multinomial(frequencies - fewer, (copies / fewer).T).T
        )


def new_chain(
    packed: PackedMixture, moves: Mapping[str, float], *rest: Any, **options: Any
) -> Chain:
    """Return the kind of chain that takes these rows; the arguments are `Chain`'s."""
    return (CountedChain if packed.is_counted else Chain)(packed, moves, *rest, **options)
