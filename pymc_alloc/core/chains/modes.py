"""Follows whether a chain's draws visit the modes of like mass that its search met."""

from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.core.grouping import grouping_of

#: Partitions within this `distance` tell the same story.
ALIKE = 0.1


class Modes(NamedTuple):
    """One partition from each mode, as a trace's `probe` holds it, and what draws have shown."""

    probes: tuple[Ints, ...] = ()
    #: By mode: how far its own partitions lie apart, and the least distance of any draw.
    widths: tuple[float, ...] = ()
    closest: Floats | float = np.inf
    #: The sum of each draw's distance from its nearest mode, and the number of draws.
    blur: float = 0.0
    draws: int = 0

    def unvisited(self) -> "Modes":
        """Return them as before any draw."""
        return Modes(self.probes, self.widths)

    @property
    def unseen(self) -> int:
        """The number that no draw has been as close to as two draws from one mode usually are."""
        reach = np.maximum(self.widths, self.blur / max(self.draws, 1)) + ALIKE
        return int(np.sum(self.closest > reach))

    def after(self, probe: Ints) -> "Modes":
        """Take note of some draws."""
        if not (self.unseen and len(probe)):
            return self
        distances = np.array([grouping_of(probe, mode).distance for mode in self.probes])
        closest = np.minimum(self.closest, distances.min(axis=1))
        blur = self.blur + distances.min(axis=0).sum()
        return Modes(self.probes, self.widths, closest, blur, self.draws + len(probe))
