"""A search for the mode that holds most of the posterior, made by each chain before it tunes.

A better mode often needs several components to give way at once, which no exact move proposes
often enough. So the search forces a change, lets the usual moves settle it, and keeps it if the
mode seems heavier. That is not exact, and only chooses where the chain starts.
"""

import math
from enum import Enum, auto
from typing import TYPE_CHECKING

import numpy as np

from pymc_alloc.core.kicks import cell_surprise, kick, label_surprise, weight_surprise
from pymc_alloc.core.moves import MOVES
from pymc_alloc.core.seating import UNSEATED, labels_of
from pymc_alloc.core.trace import DRAWS_DONE, STOP, new_trace

if TYPE_CHECKING:
    from pymc_alloc.core.chain import Chain

#: Where a sweep costs less than this, tuning makes so many that they are search enough.
LEAST_COST = 2e4
#: The most work on a search, in the units of `sweep_cost`.
MOST_WORK = 8e9
#: It ends after so many kicks for each component without a clear gain in log mass; after more, once
#: such a gain or a rival mode has shown that the posterior is rugged.
PATIENCE, RUGGED_PATIENCE, CLEAR_GAIN = 12, 50, 5.0
#: A kick settles in stages of at first so many sweeps that reallocate every row.
REALLOCATIONS, STAGES = 4, 8
#: It is given up if this many more stages as good as the last would not bring it level.
HOPE = 3.0


class Removal(Enum):
    """How a kick takes a component away."""

    NONE = auto()
    FUSE = auto()
    DISSOLVE = auto()


#: With whether a cut follows.
KICKS = (
    (Removal.NONE, True),
    (Removal.FUSE, False),
    (Removal.FUSE, True),
    (Removal.FUSE, True),
    (Removal.DISSOLVE, False),
    (Removal.DISSOLVE, True),
)


class Search:
    """Moves a started chain, whose prior is symmetric and whose rows each have a label."""

    def __init__(self, chain: "Chain") -> None:
        self.chain, self.work = chain, 0.0
        self.trace = new_trace(chain.shape, 1, components=False, allocation=False)
        whole = [MOVES[name].sweeps_rows for name in chain.moves]
        self.sweeps = math.ceil(REALLOCATIONS / (chain.schedule.probabilities @ whole or 0.1))
        #: The log mass of the present mode, and the error of one estimate of it.
        self.mass, self.noise = -math.inf, 0.0
        #: The occupied counts that the present mode has shown, and the log mass of others.
        self.counts: set[int] = set()
        self.others: dict[int, float] = {}

    @property
    def occupied(self) -> int:
        """The count after the last `settle`."""
        return int(self.trace.occupied[0])

    @property
    def rivals(self) -> set[int]:
        """The counts of modes that are nearly as heavy, and that the usual moves have not shown."""
        near = {count for count, mass in self.others.items() if mass > self.mass - CLEAR_GAIN}
        return near - self.counts

    def settle(self, length: int = 1) -> float:
        """Make the usual moves, and estimate the log mass of the mode that they are in.

        That is the density of the state, times the number of states like it.
        """
        chain, trace, sweeps = self.chain, self.trace, self.sweeps * length
        chain.run(trace, sweeps)
        mass = chain.call(weight_surprise) if chain.packed.working else 0.0
        chain.run(trace, 0)
        chain.control[DRAWS_DONE], k, setting = 0, trace.k[0], chain.packed.setting
        self.work += sweeps * chain.sweep_cost(k) + MOVES["gibbs"].cost(setting, k)
        mass += chain.target.log_partition[self.occupied] - chain.target.log_k[k]
        mass += trace.log_density[0] + chain.call(label_surprise)
        return float(mass + (chain.call(cell_surprise) if setting.rows_with_gaps else 0.0))

    def _kick(self) -> None:
        chain = self.chain
        removal, cuts = KICKS[chain.generator.integers(len(KICKS))]
        if removal is Removal.DISSOLVE:
            labels = np.unique(labels_of(chain.state), return_inverse=True)[1]
            if last := int(labels.max()):
                gone = chain.generator.integers(last + 1)
                chain.load(last, np.where(labels == gone, UNSEATED, labels - (labels > gone)))
        chain.call(kick, removal is Removal.FUSE, cuts)

    def _follow_kick(self) -> float:
        """Return the log mass of the mode that a kick leads to, or -inf if it is clearly less."""
        mass = -math.inf
        for stage in range(STAGES):
            last, mass = mass, self.settle(1 + stage // 2)
            if mass > self.mass or mass + HOPE * (mass - last) < self.mass:
                break
        if not mass > self.mass - CLEAR_GAIN - self.noise:
            return -math.inf
        count, mass = self.occupied, (self.settle() + self.settle()) / 2  # Luck may have ended it.
        if count == self.occupied:
            self.others[count] = max(mass, self.others.get(count, mass))
        return mass

    def _try(self) -> None:
        """Kick, and go back unless the new mode is heavier."""
        chain, count = self.chain, self.occupied
        k, labels = int(chain.state.k[0]), labels_of(chain.state)
        sampled = [(values, values.copy()) for values in chain.sampled_values()]
        self._kick()
        if (mass := self._follow_kick()) > self.mass + self.noise / 2:
            self.others[count] = self.mass
            self.mass, self.counts = mass - self.noise / 2, set()
        else:
            for values, before in sampled:
                values[...] = before
            chain.load(k, labels)

    def run(self) -> set[int]:
        """Kick until that has long been fruitless or the work is used up; return the `rivals`."""
        while (mass := self.settle(2)) > self.mass and self.work < MOST_WORK:
            self.mass = mass
        first = record = self.mass
        fruitless = 0
        while not self.chain.control[STOP]:
            change = self.settle() - self.mass
            self.mass += change / 3
            self.noise += (abs(change) - self.noise) / 8
            self.counts.add(self.occupied)
            if self.mass > record + CLEAR_GAIN:
                record, fruitless = self.mass, 0
            patience = RUGGED_PATIENCE if record > first or self.rivals else PATIENCE
            if fruitless >= patience * self.occupied or self.work >= MOST_WORK:
                break
            self._try()
            fruitless += 1
        return self.rivals
