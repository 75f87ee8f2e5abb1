"""The arrays that a chain writes its draws to."""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import kernel
from pymc_alloc.compiled.maths import TINY, copy

#: Positions in a chain's `control` array, which another thread may read and write.
DRAWS_DONE, CURRENT_K, STOP = range(3)
#: The fields of a `Trace` that run over components.
_WIDE = "weights", "parameters", "labelling"
#: So many rows show which go together.
PROBE_ROWS = 1000


class Trace(NamedTuple):
    """One row per draw. An array with no rows is not recorded."""

    k: Ints
    occupied: Ints
    log_density: Floats
    #: By move: how often it was tried, and the sum of its acceptances.
    attempts: Floats
    accepted: Floats
    #: Undefined beyond each draw's k.
    weights: Floats
    parameters: Floats
    allocation: Ints
    #: Hyperparameters that the chain samples itself, or the flags of a `Selection`.
    hyperparameters: Floats
    #: By component, like `parameters`: those of the prior on labels.
    labelling: Floats
    #: The labels of some rows, by which `grouping` follows a chain; see `store_probe`.
    probe: Ints


class TraceShape(NamedTuple):
    """The sizes of one draw."""

    rows: int
    k_max: int
    parameter_size: int
    moves: int
    hyperparameters: int = 0
    #: How many of the rows have no stored label.
    copies: int = 0
    labelling_size: int = 0


def new_control() -> Ints:
    """Return the array through which a running chain reports progress and is stopped."""
    return np.zeros(3, np.int64)


def label_dtype(k_max: int) -> np.dtype[Any]:
    """Return the smallest integer type that holds the labels."""
    return np.dtype(np.int8 if k_max <= 128 else np.int16)


def new_trace(shape: TraceShape, draws: int, *, components: bool, allocation: bool) -> Trace:
    """Allocate a trace; memory is mapped only as it is written."""
    return Trace(
        k=np.zeros(draws, np.int64),
        occupied=np.zeros(draws, np.int64),
        log_density=np.zeros(draws),
        attempts=np.zeros((draws, shape.moves)),
        accepted=np.zeros((draws, shape.moves)),
        weights=np.empty((draws * components, shape.k_max)),
        parameters=np.empty((draws * components, shape.k_max, shape.parameter_size)),
        allocation=np.empty(
            (draws * allocation, shape.rows - shape.copies), label_dtype(shape.k_max)
        ),
        hyperparameters=np.zeros((draws, shape.hyperparameters)),
        labelling=np.empty((draws * components, shape.k_max, shape.labelling_size)),
        probe=np.zeros((draws, min(shape.rows, PROBE_ROWS)), label_dtype(shape.k_max)),
    )


def first_draws(trace: Trace, draws: int) -> Trace:
    """Return a view of a trace's first draws."""
    return Trace._make(values[:draws] for values in trace)


def with_width(by_component: Floats, width: int) -> Floats:
    """Cut or pad a trace's array to so many components."""
    if (lacking := width - by_component.shape[1]) <= 0:
        return by_component[:, :width]
    return np.pad(by_component, [(0, lacking * (axis == 1)) for axis in range(by_component.ndim)])


def joined(*traces: Trace) -> Trace:
    """Copy traces one after another, with room for no more components than they use."""
    width = max(int(trace.k.max(initial=0)) for trace in traces)
    return Trace._make(
        np.concatenate([with_width(own, width) for own in parts] if name in _WIDE else parts)
        for name, *parts in zip(Trace._fields, *traces, strict=True)
    )


def acceptance_rates(trace: Trace) -> Floats:
    """Return each move's acceptance by draw, NaN where it was not tried."""
    unknown = np.full(trace.attempts.shape, np.nan)
    return np.divide(trace.accepted, trace.attempts, out=unknown, where=trace.attempts > 0)


@kernel
def store_probe(labels: Ints, ranks: Ints, probe: Ints) -> None:
    """Write the ranked label of one row from each stretch; not the first, as rows may cycle."""
    stretch = labels.size // max(probe.size, 1)
    for index in range(probe.size):
        row = index * labels.size // probe.size + (index * index // 7) % stretch
        probe[index] = ranks[labels[row]]


@kernel
def rank_by(keys: Floats, k: int, ranks: Ints) -> None:
    """Write the rank of each of the first k keys; equal keys keep their order."""
    for label in range(k):
        rank = 0
        for other in range(k):
            rank += keys[other] < keys[label] or (keys[other] == keys[label] and other < label)
        ranks[label] = rank


@kernel
def store_components(
    log_weights: Floats, theta: Floats, ranks: Ints, k: int, weights: Floats, parameters: Floats
) -> None:
    """Write one draw's normalised weights and its parameters, each component at its rank."""
    peak, total = -math.inf, 0.0
    for label in range(k):
        peak = max(peak, log_weights[label])
    for label in range(k):
        weights[ranks[label]] = math.exp(log_weights[label] - peak)
        total += weights[ranks[label]]
        copy(theta[label], parameters[ranks[label]], parameters.shape[1])
    for label in range(k):
        weights[label] = max(weights[label] / total, TINY)
