"""Takes a chain through its start, search and tuning to its draws, for either route."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.core.chains.modes import Modes
from pymc_alloc.core.chains.schedule import USUAL_K
from pymc_alloc.core.chains.search import LEAST_COST
from pymc_alloc.core.chains.tuning import LEAST_TO_COMPARE, USUAL_AIM, Aim, SweepTuner, Tunable
from pymc_alloc.core.trace import STOP, Trace, new_control, new_trace


class Sampler(Tunable, Protocol):
    """What a driver needs of a chain; see `chain.Chain`."""

    def start(self, k: int | None = None) -> None: ...
    def search(self, *, is_behind: bool = False) -> Modes: ...
    def run(self, trace: Trace, sweeps: float) -> int: ...
    def snapshot(self) -> dict[str, np.ndarray]: ...
    def restore(self, saved: Mapping[str, np.ndarray]) -> None: ...


class Place(NamedTuple):
    """Where a chain stands, and all that its tuning has learnt."""

    state: dict[str, np.ndarray]
    tuning: dict[str, Any]
    #: The fields of its `Modes`, and whether those count stored draws yet.
    modes: dict[str, Any]
    is_drawing: bool


NewSampler = Callable[[np.random.Generator, Ints], Sampler]


class Driver:
    """Holds a chain and its tuner. Call `start` or `go_to` first, unless the chain was loaded.

    A chain that sits in one mode looks well mixed to itself. So it is compared with others while
    it tunes: with those of its run, or if it `is_alone`, with a scout of its own.
    """

    def __init__(
        self,
        new_sampler: NewSampler,
        generator: np.random.Generator,
        sweeps: int | None,
        control: Ints | None = None,
        *,
        is_alone: bool = False,
        can_scout: bool = True,
        aim: Aim = USUAL_AIM,
    ) -> None:
        self._new_sampler, self._control = (
            new_sampler,
            new_control() if control is None else control,
        )
        self.chain = new_sampler(generator, self._control)
        self.tuner = SweepTuner(sweeps, self.chain, aim, is_alone=is_alone)
        self.modes, self._is_drawing = Modes(), False
        # Where sweeps are dear a scout would be too, and the search has looked for other modes.
        self._scouts = is_alone and can_scout and self.chain.sweep_cost(USUAL_K) <= LEAST_COST

    def start(self, k: int | None = None) -> None:
        """Start from this k; or else from anywhere, and search."""
        self.chain.start(k)
        if k is None:
            self.modes = self.chain.search()

    def catch_up(self) -> None:
        """Search harder, since another chain has found a far higher density. Tuning must follow."""
        self.modes = self.chain.search(is_behind=True)
        self.tuner.forget()

    @property
    def place(self) -> Place:
        """All that later draws depend on."""
        return Place(
            self.chain.snapshot(), self.tuner.progress, self.modes._asdict(), self._is_drawing
        )

    def go_to(self, place: Place) -> None:
        """Go on from a `place` of a chain on the same data."""
        self.chain.restore(place.state)
        self.tuner.progress = place.tuning
        self.modes, self._is_drawing = Modes(**place.modes), place.is_drawing

    def _compare_with_scout(self) -> None:
        generator = np.random.default_rng(self.chain.snapshot()["rng"])
        scout = Driver(self._new_sampler, generator, None)
        scout.start()
        scout.tune(LEAST_TO_COMPARE)
        self.tuner.compare_with(scout.tuner.history)

    def fill(self, trace: Trace, *, tuning: bool) -> int:
        """Write draws to a trace, and return how many. Tuning ones must fit the tuner's window."""
        if not (tuning or self._is_drawing) and trace.k.size:
            self.tuner.finish()
            self.modes, self._is_drawing = self.modes.unvisited(), True
        made = self.chain.run(trace, self.tuner.tuning_sweeps if tuning else self.tuner.sweeps)
        self.modes = self.modes.after(trace.probe[:made])
        if tuning and made == trace.k.size:
            self.tuner.observe(trace, is_stuck=self.modes.unseen > 0)
            if self._scouts and self.tuner.observed == LEAST_TO_COMPARE:
                self._compare_with_scout()
        return made

    def tune(self, draws: int) -> None:
        """Make so many tuning draws, unless told to stop."""
        while draws > 0 and not self._control[STOP]:
            window = min(draws, self.tuner.remaining)
            trace = new_trace(self.chain.shape, window, components=False, allocation=False)
            self.fill(trace, tuning=True)
            draws -= window
