"""One chain of the reference sampler."""

import math
from collections.abc import Mapping

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import entry, inline, kernel
from pymc_alloc.compiled.maths import copy
from pymc_alloc.compiled.namespace import Namespace
from pymc_alloc.compiled.pointer import by_pointer
from pymc_alloc.compiled.random import new_rng
from pymc_alloc.core.chains.modes import Modes
from pymc_alloc.core.chains.starts import dispersed_k
from pymc_alloc.core.packed import PackedMixture
from pymc_alloc.core.trace import (
    CURRENT_K,
    DRAWS_DONE,
    STOP,
    Trace,
    rank_by,
    store_components,
    store_probe,
)
from pymc_alloc.reference.birth_death import birth_death, prior_birth_death
from pymc_alloc.reference.gibbs import update_allocation, update_weights
from pymc_alloc.reference.normal_priors import RATE
from pymc_alloc.reference.state import JumpState, new_jump_state
from pymc_alloc.reference.updates import CompleteRows, IncompleteRows

#: In the order that a sweep tries them.
JUMPS = ("prior_birth_death", "split_combine", "birth_death")


@inline
def _is_tried(state: JumpState, chance: float, attempts: Floats, column: int) -> bool:
    if not (chance > 0.0 and state.rng.uniform() < chance):
        return False
    attempts[column] += 1.0
    return True


@inline
def _sweep(state: JumpState, chances: Floats, attempts: Floats, accepted: Floats) -> None:
    """Make the Gibbs updates, and try each jump with its chance; tally the scheduled ones."""
    second = int(chances[0] > 0.0)
    third = second + int(chances[1] > 0.0)
    update_weights(state)
    state.updates.update_components(state)
    if _is_tried(state, chances[0], attempts, 0):
        accepted[0] += prior_birth_death(state)
    update_allocation(state)
    if _is_tried(state, chances[1], attempts, second):
        accepted[second] += state.updates.split_combine(state)
    if _is_tried(state, chances[2], attempts, third):
        accepted[third] += birth_death(state)


@kernel
def _record(state: JumpState, trace: Trace, draw: int) -> None:
    k, log_weights, allocation = state.k[0], state.sums[0], state.allocation
    occupied, log_density = 0, state.k_prior[k]
    for label in range(k):
        log_weights[label] = math.log(state.weights[label])
        occupied += state.counts[label] > 0
        log_density += state.counts[label] * log_weights[label]
        state.keys[label] = state.family.location(state.prior, state.theta[label])
    for row in range(allocation.size):
        log_density += state.family.log_density(
            state.prior, state.theta[allocation[row]], state.data[row]
        )
    trace.k[draw], trace.occupied[draw], trace.log_density[draw] = k, occupied, log_density
    if state.random_beta:
        trace.hyperparameters[draw, 0] = state.prior[RATE]

    copy(state.prior[state.selection.begin :], trace.hyperparameters[draw], state.selection.blocks)
    rank_by(state.keys, k, state.ranks)
    store_probe(allocation, state.ranks, trace.probe[draw])
    if trace.weights.shape[0] > 0:
        weights, parameters = trace.weights[draw], trace.parameters[draw]
        store_components(log_weights, state.theta, state.ranks, k, weights, parameters)
    if trace.allocation.shape[0] > 0:
        for row in range(trace.allocation.shape[1]):
            trace.allocation[draw, row] = state.ranks[allocation[row]]


@entry
def _advance(
    the_state: JumpState, the_trace: Trace, chances: Floats, sweeps: int, control: Ints
) -> int:
    state, trace = by_pointer(the_state), by_pointer(the_trace)
    for draw in range(trace.k.size):
        for _ in range(sweeps):
            if control[STOP]:
                return draw
            _sweep(state, chances, trace.attempts[draw], trace.accepted[draw])
        _record(state, trace, draw)
        control[DRAWS_DONE] += 1
        control[CURRENT_K] = state.k[0]
    return trace.k.size


class JumpChain:
    """The reference sampler's counterpart of `core.chains.chain.Chain`."""

    def __init__(
        self,
        packed: PackedMixture,
        moves: Mapping[str, float],
        generator: np.random.Generator,
        control: Ints,
        *,
        updates: type,
        independent_means: bool = False,
        random_beta: bool = False,
    ) -> None:
        self.packed, self.generator, self.control = packed, generator, control
        self.shape = packed.trace_shape(len(moves))
        if random_beta:
            self.shape = self.shape._replace(hyperparameters=1)
        weights = np.array([moves.get(jump, 0.0) for jump in JUMPS])
        self.chances = weights / (weights.max() or 1.0)
        kinds = (
            Namespace(updates),
            Namespace(IncompleteRows if packed.gaps.rows.size else CompleteRows),
        )
        self.state = new_jump_state(
            packed, kinds, independent_means, random_beta, new_rng(generator)
        )

    def start(self, k: int | None = None) -> None:
        """Allocate each case to the nearest of k random ones, by their first rows."""
        packed, state = self.packed, self.state
        data = np.nan_to_num(
            packed.rows[packed.data[:, 0].astype(np.int64)] if packed.bundled else packed.data
        )
        k = state.k[0] = k or dispersed_k(self.packed.k_prior, self.generator)
        if len(data):
            seeds = data[self.generator.integers(len(data), size=k)]
            scales = np.ptp(data, axis=0) + np.finfo(float).tiny
            distances = [(((data - seed) / scales) ** 2).sum(axis=1) for seed in seeds]
            state.allocation[:] = np.argmin(distances, axis=0)
            state.theta[:k, 0] = seeds[:, 0]  # Richardson and Green's first update reads the means.
        state.theta[:, packed.kept.in_theta] = packed.kept.first_stats[packed.kept.in_stats]
        state.counts[:k] = np.bincount(state.allocation, minlength=k)

    def search(self, *, is_behind: bool = False) -> Modes:
        """Decline: a second opinion must find the modes in its own way."""
        return Modes()

    def _arrays(self) -> dict[str, np.ndarray]:
        state, names = self.state, ("k", "weights", "theta", "counts", "allocation", "priors")
        arrays = {name: getattr(state, name) for name in names} | {"rng": state.rng.words}
        rows = state.family.rows if self.packed.bundled else state.data
        return arrays | ({"data": rows} if self.packed.rows_change else {})

    def snapshot(self) -> dict[str, np.ndarray]:
        """Return copies of all that later draws depend on."""
        return {name: values.copy() for name, values in self._arrays().items()}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        """Move to a `snapshot` of a chain on the same data."""
        for name, values in self._arrays().items():
            values[...] = saved[name]

    def run(self, trace: Trace, sweeps: float) -> int:
        """Fill a new trace with draws `sweeps` apart; return how many were written."""
        return _advance(self.state, trace, self.chances, math.ceil(sweeps), self.control)

    def sweep_cost(self, k: float) -> float:
        """Estimate a sweep's time, in the units of `core.chains.schedule.sweep_cost`."""
        passes = 1 + self.chances[0]
        return float(2000 + self.shape.rows * (30 + 5 * k) * passes * self.packed.setting.row_cost)
