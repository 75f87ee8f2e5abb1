"""One stretch of a chain, as a job that any executor can run."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.core.chains.driver import Driver, NewSampler, Place
from pymc_alloc.core.chains.tuning import FIRST_WINDOW, USUAL_AIM, Aim, History
from pymc_alloc.core.trace import STOP, Trace, first_draws, joined, new_control, new_trace
from pymc_alloc.inputs.memory import require_trace_memory

#: A chain writes to arrays with room for `k_max` components, which hold at most so many numbers.
_BATCH_SIZE = 2**22


class Outcome(NamedTuple):
    """A job's stored draws, what they cost, and where it ended."""

    trace: Trace
    sweeps: int
    cpu_time: float
    place: Place
    #: Its tuning draws, if they chose its sweeps; and `Modes.unseen`.
    history: History | None
    unseen_modes: int


class Budget(NamedTuple):
    """The number of chains, and the bytes that were free for all their draws."""

    chains: int
    free: int


@dataclass(frozen=True)
class Job:
    """Depends on nothing but its fields, so running it again gives the same draws."""

    new_sampler: NewSampler
    seed: np.random.SeedSequence
    sweeps: int | None
    initial_k: int | None
    store_allocations: bool
    budget: Budget
    aim: Aim = USUAL_AIM
    tune: int = 0
    draws: int = 0
    #: Where to go on from, if not from a start.
    place: Place | None = None
    #: The `tuning.mixing_time` of all chains together, if they have just been compared.
    mixing_time: float | None = None
    #: Whether that showed it to be one of the `tuning.laggards`.
    is_behind: bool = False

    def _batches(self, driver: Driver, control: Ints) -> Iterator[Trace]:
        """Yield the draws in at least one batch, each cut to the components that it uses."""
        shape, stores, (chains, free) = driver.chain.shape, self.store_allocations, self.budget
        size = max(_BATCH_SIZE // (shape.k_max * (shape.parameter_size + shape.labelling_size)), 1)
        for begin in range(0, max(self.draws, 1), size):
            length = min(size, self.draws - begin)
            trace = new_trace(shape, length, components=True, allocation=stores)
            yield (trace := joined(first_draws(trace, driver.fill(trace, tuning=False))))
            if control[STOP] or not length:
                return
            width = int(trace.k.max())
            require_trace_memory(shape, chains * self.draws, stores, width=width, free=free)

    def run(self, control: Ints | None = None) -> Outcome:
        """Tune and draw; return early with the draws so far if `control` says to stop."""
        control = new_control() if control is None else control
        generator, is_alone = np.random.default_rng(self.seed), self.budget.chains == 1
        driver = Driver(
            self.new_sampler, generator, self.sweeps, control, is_alone=is_alone, aim=self.aim
        )
        if self.place is None:
            driver.start(self.initial_k)
        else:
            driver.go_to(self.place)
        if self.is_behind and self.initial_k is None and self.tune >= FIRST_WINDOW:
            driver.catch_up()
        if self.mixing_time is not None:
            driver.tuner.plan(self.mixing_time)
        driver.tune(self.tune)
        # Compiles, if there was no tuning, off the clock.
        driver.chain.run(new_trace(driver.chain.shape, 0, components=True, allocation=False), 1)
        began, began_by_wall = time.thread_time(), time.perf_counter()
        batches = list(self._batches(driver, control))
        # On Windows a thread's clock ticks each 15.6 ms, and may miss a short job altogether.
        cost = time.thread_time() - began or time.perf_counter() - began_by_wall
        trace = joined(*batches) if batches[1:] else batches[0]
        tuner = driver.tuner
        history = tuner.history if tuner.observed else None
        return Outcome(trace, tuner.sweeps, cost, driver.place, history, driver.modes.unseen)
