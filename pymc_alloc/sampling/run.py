"""What `sample` and `rjmcmc` share: their options, and the way from chains to results."""

import math
import os
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pymc_alloc.analysis.hills import notice_surplus_components
from pymc_alloc.analysis.problems import warn_of_problems
from pymc_alloc.core.chains.driver import NewSampler
from pymc_alloc.core.chains.starts import least_allowed_k
from pymc_alloc.core.chains.tuning import aim_for
from pymc_alloc.core.trace import TraceShape, first_draws
from pymc_alloc.engines.engine import engine_for
from pymc_alloc.inputs.memory import allocation_bytes, available_memory, require_trace_memory
from pymc_alloc.inputs.options import (
    check_count,
    check_flag,
    check_name,
    check_positive,
    check_sweeps,
)
from pymc_alloc.inputs.request import Request, require_fixed
from pymc_alloc.label_priors import label_prior_of
from pymc_alloc.notices import log, warn
from pymc_alloc.priors.settled import SettledMixture
from pymc_alloc.progress import stage
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.diagnostics import notice_relevant_blocks
from pymc_alloc.results.reading import Fit
from pymc_alloc.results.writing import to_inference_data
from pymc_alloc.sampling.job import Budget, Job, Outcome
from pymc_alloc.sampling.pool import Pool
from pymc_alloc.sampling.rounds import go_on, tune_and_draw

#: Allocations larger than this, in bytes, are stored only on request.
AUTOMATIC_STORAGE = 1e9
#: By default, `target_ess` may take this many times `draws`.
MOST_EXTENSION = 10


def _seeds(random_seed: Any, chains: int) -> list[np.random.SeedSequence]:
    try:
        entropy = np.random.default_rng(random_seed).integers(2**63, size=4)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"random_seed must be None, an integer from 0 or a Generator, not {random_seed!r}."
        ) from error
    return np.random.SeedSequence(entropy.tolist()).spawn(chains)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _longest_rectangle(outcomes: list[Outcome]) -> tuple[list[Outcome], int]:
    """Choose the chains, and the length to cut them to, that keep the most draws."""
    lengths = [outcome.trace.k.size for outcome in outcomes]
    length = max(lengths, key=lambda cut: cut * sum(cut <= other for other in lengths), default=0)
    return [outcome for outcome in outcomes if outcome.trace.k.size >= length], length


@dataclass(kw_only=True)
class Run:
    """The options of a run, as `sample` documents them."""

    name: str
    draws: int
    tune: int
    target_ess: Any
    max_draws: Any
    chains: int
    cores: int | None
    random_seed: Any
    sweeps: Any
    initial_k: int | None
    store_allocations: Any
    progressbar: bool
    executor: Executor | None

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any], request: Request, moves: int) -> "Run":
        """Pick the options out of a call's arguments, and refuse bad ones before any work."""
        run = cls(**{field.name: arguments[field.name] for field in fields(cls)})
        run._check(request, moves)
        return run

    def _check(self, request: Request, moves: int) -> None:
        require_fixed(request)
        check_name(self.name)
        self.draws, self.tune = check_count("draws", self.draws), check_count("tune", self.tune, 0)
        self.chains, self.sweeps = check_count("chains", self.chains), check_sweeps(self.sweeps)
        self.cores = _usable_cores() if self.cores is None else check_count("cores", self.cores)
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor, not {self.executor!r}. "
                "For a Dask client, pass client.get_executor()."
            )
        if self.initial_k is not None:
            self.initial_k = check_count("initial_k", self.initial_k, most=request.k_prior.size)
            if request.k_prior[self.initial_k - 1] == -np.inf:
                raise ValueError(f"The prior on k rules out initial_k = {self.initial_k}.")
        self._check_target()
        self._plan_storage(request, moves)
        *self._seeds, self._last_seed = _seeds(self.random_seed, self.chains + 1)

    def _check_target(self) -> None:
        if self.target_ess is None:
            if self.max_draws is not None:
                raise ValueError("max_draws is a cap for target_ess. Pass that too, or use draws.")
            self.max_draws = self.draws
            return
        self.target_ess = check_positive("target_ess", self.target_ess)
        if self.max_draws is None:
            needed = 2 * math.ceil(self.target_ess / self.chains)
            self.max_draws = max(MOST_EXTENSION * self.draws, needed)
        self.max_draws = check_count("max_draws", self.max_draws, least=self.draws)

    def _plan_storage(self, request: Request, moves: int) -> None:
        size = engine_for(request.families[0], request.data).parameter_size
        sizes = label_prior_of(request.data).sizes(request.k_prior.size)
        size += sum(own for part, own in sizes.items() if part != "weights")
        shape = TraceShape(request.data.size, request.k_prior.size, size, moves)
        total = self.chains * self.max_draws
        if self.store_allocations is None:
            self.store_allocations = allocation_bytes(shape, total) <= AUTOMATIC_STORAGE
        stores = check_flag("store_allocations", self.store_allocations)
        # How many components the draws need is known only after tuning; the jobs then check again.
        # But if k is free, some draw will have a second.
        least = least_allowed_k(request.k_prior, min(2, request.k_prior.size))
        total_draws = self.chains * self.draws
        require_trace_memory(shape, total_draws, stores, width=least)
        if not self.store_allocations and allocation_bytes(shape, total) > AUTOMATIC_STORAGE:
            log.info(
                "The allocations (%.1f GB) are not stored; store_allocations=True keeps them.",
                allocation_bytes(shape, total) / 1e9,
            )

    def _run(self, jobs: Sequence[Job]) -> tuple[list[Outcome], int, int]:
        """Return the chains to keep, their common length, and the tuning draws of each."""
        tuning, planned = self.tune, self.tune + self.draws
        with Pool(self.chains, planned, self.cores or 1, self.executor, self.progressbar) as pool:
            outcomes = tune_and_draw(pool, jobs, self.tune, self.draws)
            if self.target_ess is not None and not pool.is_interrupted:
                tuning += go_on(pool, jobs, outcomes, self.target_ess, self.max_draws)
        kept, length = _longest_rectangle(list(outcomes.values()))
        if length == 0:
            raise KeyboardInterrupt("Interrupted before any chain had finished tuning.")
        if pool.is_interrupted:
            warn(f"Interrupted: returning {length} draws from each of {len(kept)} chains.")
        return kept, length, tuning

    def execute(
        self,
        settled: SettledMixture,
        new_sampler: NewSampler,
        label: str,
        moves: Sequence[str],
        sampled: Sequence[str] = (),
    ) -> InferenceData:
        """Run the chains, lay out their draws and warn of trouble."""
        budget = Budget(self.chains, available_memory())
        aim = aim_for(self.chains * self.draws, self.target_ess)
        options = self.sweeps, self.initial_k, self.store_allocations, budget, aim
        began = time.perf_counter()
        outcomes, length, tuning = self._run([Job(new_sampler, s, *options) for s in self._seeds])
        traces = [first_draws(outcome.trace, length) for outcome in outcomes]
        steady = [{"sweeps": own.sweeps, "unseen_modes": own.unseen_modes} for own in outcomes]
        attrs = {
            "sampler": label,
            "tuning_steps": tuning,
            "sampling_time": time.perf_counter() - began,
            "cpu_time_per_draw": float(
                np.mean([own.cpu_time / own.trace.k.size for own in outcomes])
            ),
        }
        if self.initial_k is not None:
            attrs["initial_k"] = self.initial_k
        outcomes.clear()  # So that each trace is freed as soon as it is copied.
        generator = np.random.default_rng(self._last_seed)
        idata = to_inference_data(
            settled, self.name, traces, steady, moves, sampled, generator, **attrs
        )
        with stage("Checking the chains", self.progressbar):
            warn_of_problems(fit := Fit(idata))
            notice_surplus_components(fit)
        notice_relevant_blocks(fit)
        return idata
