"""One chain from start to finish, as a job that any executor can run."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.core.trace import STOP, Trace, new_control, new_trace
from pymc_alloc.core.tuning import SweepTuner, Tunable


class Sampler(Tunable, Protocol):
    """What a job needs of a chain; see `core.chain.Chain`."""

    def start(self, k: int | None = None) -> None: ...
    def run(self, trace: Trace, sweeps: int) -> int: ...


class Outcome(NamedTuple):
    """A chain's stored draws, and what they cost."""

    trace: Trace
    sweeps: int
    cpu_time_per_draw: float


def first_draws(trace: Trace, draws: int) -> Trace:
    """Return a view of a trace's first draws."""
    return Trace._make(values[:draws] for values in trace)


@dataclass(frozen=True)
class Job:
    """Depends on nothing but its fields, so running it again gives the same draws."""

    new_sampler: Callable[[np.random.Generator, Ints], Sampler]
    seed: np.random.SeedSequence
    draws: int
    tune: int
    sweeps: int | None
    initial_k: int | None
    store_allocations: bool

    def run(self, control: Ints | None = None) -> Outcome:
        """Tune and draw; return early with the draws so far if `control` says to stop."""
        control = new_control() if control is None else control
        sampler = self.new_sampler(np.random.default_rng(self.seed), control)
        sampler.start(self.initial_k)
        tuner, left = SweepTuner(self.sweeps, sampler), self.tune
        while left > 0 and not control[STOP]:
            window = min(left, tuner.remaining)
            trace = new_trace(sampler.shape, window, components=False, allocation=False)
            if sampler.run(trace, tuner.tuning_sweeps) == window:
                tuner.observe(trace)
            left -= window
        tuner.finish()

        trace = new_trace(
            sampler.shape, self.draws, components=True, allocation=self.store_allocations
        )
        sampler.run(first_draws(trace, 0), 1)  # Compiles, if there was no tuning, off the clock.
        began = time.thread_time()
        done = sampler.run(trace, tuner.sweeps)
        cost = (time.thread_time() - began) / max(done, 1)
        return Outcome(first_draws(trace, done), tuner.sweeps, cost)
