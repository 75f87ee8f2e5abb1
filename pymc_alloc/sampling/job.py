"""One stretch of a chain, as a job that any executor can run."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.core.chains.tuning import SweepTuner, Tunable
from pymc_alloc.core.trace import STOP, Trace, first_draws, joined, new_control, new_trace
from pymc_alloc.inputs.memory import require_trace_memory

#: A chain writes to arrays with room for `k_max` components, which hold at most so many numbers.
_BATCH_SIZE = 2**22


class Sampler(Tunable, Protocol):
    """What a job needs of a chain; see `core.chains.chain.Chain`."""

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


class Budget(NamedTuple):
    """The number of chains, and the bytes that were free for all their draws."""

    chains: int
    free: int


@dataclass(frozen=True)
class Job:
    """Depends on nothing but its fields, so running it again gives the same draws."""

    new_sampler: Callable[[np.random.Generator, Ints], Sampler]
    seed: np.random.SeedSequence
    sweeps: int | None
    initial_k: int | None
    store_allocations: bool
    budget: Budget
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

    def _batches(self, sampler: Sampler, sweeps: int, control: Ints) -> Iterator[Trace]:
        """Yield the draws in at least one batch, each cut to the components that it uses."""
        shape, stores, (chains, free) = sampler.shape, self.store_allocations, self.budget
        size = max(_BATCH_SIZE // (shape.k_max * (shape.parameter_size + shape.labelling_size)), 1)
        for begin in range(0, max(self.draws, 1), size):
            length = min(size, self.draws - begin)
            trace = new_trace(shape, length, components=True, allocation=stores)
            yield (trace := joined(first_draws(trace, sampler.run(trace, sweeps))))
            if control[STOP] or not length:
                return
            width = int(trace.k.max())
            require_trace_memory(shape, chains * self.draws, stores, width=width, free=free)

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

        # Compiles, if there was no tuning, off the clock.
        sampler.run(new_trace(sampler.shape, 0, components=True, allocation=False), 1)
        began, began_by_wall = time.thread_time(), time.perf_counter()
        batches = list(self._batches(sampler, tuner.sweeps, control))
        # On Windows a thread's clock ticks each 15.6 ms, and may miss a short job altogether.
        cost = time.thread_time() - began or time.perf_counter() - began_by_wall
        place = Place(sampler.snapshot(), tuner.progress)
        return Outcome(joined(*batches) if batches[1:] else batches[0], tuner.sweeps, cost, place)
