"""One stretch of a chain, as a job that any executor can run."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.core.trace import STOP, Trace, first_draws, new_control, new_trace
from pymc_alloc.core.tuning import SweepTuner, Tunable


class Sampler(Tunable, Protocol):
    """What a job needs of a chain; see `core.chain.Chain`."""

    def start(self, k: int | None = None) -> None: ...
    def search(self) -> set[int]: ...
    def run(self, trace: Trace, sweeps: float) -> int: ...
    def snapshot(self) -> dict[str, np.ndarray]: ...
    def restore(self, saved: Mapping[str, np.ndarray]) -> None: ...


class Place(NamedTuple):
    """Where a chain stands, and all that its tuning has learnt."""

    state: dict[str, np.ndarray]
    tuning: dict[str, Any]


class Outcome(NamedTuple):
    """A job's stored draws, what they cost, and where it ended."""

    trace: Trace
    sweeps: int
    cpu_time: float
    place: Place


@dataclass(frozen=True)
class Job:
    """Depends on nothing but its fields, so running it again gives the same draws."""

    new_sampler: Callable[[np.random.Generator, Ints], Sampler]
    seed: np.random.SeedSequence
    sweeps: int | None
    initial_k: int | None
    store_allocations: bool
    tune: int = 0
    draws: int = 0
    #: Where to go on from, if not from a start.
    place: Place | None = None
    #: The sweeps per draw that a comparison of the chains asks for; see `tuning.sweeps_to_agree`.
    least_sweeps: float = 0.0

    def _set_out(self, control: Ints) -> tuple[Sampler, SweepTuner]:
        sampler = self.new_sampler(np.random.default_rng(self.seed), control)
        tuner = SweepTuner(self.sweeps, sampler)
        if self.place is None:
            sampler.start(self.initial_k)
            if self.initial_k is None:
                tuner.unseen = sampler.search()
        else:
            sampler.restore(self.place.state)
            tuner.progress = self.place.tuning
            tuner.heed(self.least_sweeps)
        return sampler, tuner

    def run(self, control: Ints | None = None) -> Outcome:
        """Tune and draw; return early with the draws so far if `control` says to stop."""
        control = new_control() if control is None else control
        (sampler, tuner), left = self._set_out(control), self.tune
        while left > 0 and not control[STOP]:
            window = min(left, tuner.remaining)
            trace = new_trace(sampler.shape, window, components=False, allocation=False)
            if sampler.run(trace, tuner.tuning_sweeps) == window:
                tuner.observe(trace)
            left -= window
        if self.draws:
            tuner.finish()

        trace = new_trace(
            sampler.shape, self.draws, components=True, allocation=self.store_allocations
        )
        sampler.run(first_draws(trace, 0), 1)  # Compiles, if there was no tuning, off the clock.
        began = time.thread_time()
        done = sampler.run(trace, tuner.sweeps)
        cost, place = time.thread_time() - began, Place(sampler.snapshot(), tuner.progress)
        return Outcome(first_draws(trace, done), tuner.sweeps, cost, place)
