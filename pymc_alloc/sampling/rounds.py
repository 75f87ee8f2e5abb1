"""The rounds of a run: tuning, a comparison of the chains, draws, and more draws if need be."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pymc_alloc.core.chains.tuning import FIRST_WINDOW, laggards, mixing_time
from pymc_alloc.core.grouping import grouping_series
from pymc_alloc.core.trace import Trace, joined, with_width
from pymc_alloc.inputs.memory import available_memory
from pymc_alloc.notices import log, warn
from pymc_alloc.results.diagnostics import RHAT_LIMIT, worst_mixing
from pymc_alloc.sampling.job import Job, Outcome
from pymc_alloc.sampling.pool import Pool

#: Chains are compared after three windows of tuning, and again at its end.
_FIRST_COMPARISON = 7 * FIRST_WINDOW
#: A further round multiplies the draws by a factor in this range.
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 2.0


def tune_and_draw(pool: Pool, jobs: Sequence[Job], tune: int, draws: int) -> dict[int, Outcome]:
    """Return the outcomes by chain.

    The chains are compared while they tune; see `Driver`. All that they share is their sweeps.
    """
    if len(jobs) > 1 and jobs[0].sweeps is None and tune >= FIRST_WINDOW:
        for stretch in filter(None, [first := min(tune, _FIRST_COMPARISON), tune - first]):
            outcomes = pool.run([replace(job, tune=stretch) for job in jobs]).values()
            if pool.is_interrupted:
                return {}
            histories = [own.history for own in outcomes if own.history]
            time = mixing_time(histories)
            jobs = [
                replace(job, place=own.place, mixing_time=time, is_behind=is_behind)
                for job, own, is_behind in zip(jobs, outcomes, laggards(histories), strict=True)
            ]
        tune = 0
    return pool.run([replace(job, tune=tune, draws=draws) for job in jobs])


def _mixing(outcomes: dict[int, Outcome], begin: int) -> tuple[float, float]:
    traces = [own.trace for own in outcomes.values()]
    width = max(trace.weights.shape[1] for trace in traces)
    fields = (
        (t.k, t.occupied, t.log_density, t.probe, with_width(t.weights, width)) for t in traces
    )
    k, occupied, log_density, probe, weights = (
        np.stack(own)[:, begin:] for own in zip(*fields, strict=True)
    )
    return worst_mixing(k, occupied, log_density, *grouping_series(probe, log_density, weights))


def _appended(outcome: Outcome, more: Outcome) -> Outcome:
    trace = joined(outcome.trace, more.trace)
    return more._replace(trace=trace, cpu_time=outcome.cpu_time + more.cpu_time)


def _without_first(outcome: Outcome, draws: int) -> Outcome:
    trace = Trace._make(values[draws:] for values in outcome.trace)
    share = trace.k.size / outcome.trace.k.size
    return outcome._replace(trace=trace, cpu_time=outcome.cpu_time * share)


def _has_room(outcomes: dict[int, Outcome], draws: int) -> bool:
    """Say whether chains of this length could be held and then assembled, which copies them."""
    one_draw = sum(values[:1].nbytes for own in outcomes.values() for values in own.trace)
    return 2 * draws * one_draw < available_memory()


def go_on(
    pool: Pool, jobs: Sequence[Job], outcomes: dict[int, Outcome], target: float, most: int
) -> int:
    """Extend the outcomes until they agree and reach the target, or have the `most` draws.

    Returns how many of their first draws were removed, as further tuning.
    """
    first = length = outcomes[0].trace.k.size
    while not pool.is_interrupted:
        r_hat, size = _mixing(outcomes, 0)
        if r_hat <= RHAT_LIMIT and size >= target:
            break
        early = length // 2
        late_r_hat, late_size = _mixing(outcomes, early) if early >= first else (np.inf, 0.0)
        if late_r_hat <= RHAT_LIMIT and late_size >= target:
            log.info("The chains met late, so their first %d draws count as tuning.", early)
            outcomes |= {chain: _without_first(own, early) for chain, own in outcomes.items()}
            return early
        growth = np.clip(1.1 * target / max(size, 1.0), _LEAST_GROWTH, _MOST_GROWTH)
        draws = min(math.ceil(growth * length), most) - length
        if not (draws and _has_room(outcomes, length + draws)):
            bound = "the free memory" if draws else f"max_draws = {most}"
            cure = "Raise sweeps, or lower k_max" if draws else "Raise max_draws or sweeps"
            warn(
                f"target_ess was not reached within {bound}: the effective sample size is "
                f"{size:.0f} of {target:g}, and R-hat {r_hat:.2f}. {cure}."
            )
            break
        more = pool.run(
            [replace(job, draws=draws, place=outcomes[i].place) for i, job in enumerate(jobs)]
        )
        for chain in list(more):
            outcomes[chain] = _appended(outcomes[chain], more.pop(chain))
        length += draws
    return 0
