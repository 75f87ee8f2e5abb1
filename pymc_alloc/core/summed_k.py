"""Between (k, allocation) and the partition alone, under a symmetric prior.

A move with k summed out calls `drop_empty`, changes the partition, and calls `redraw_k`
(Miller and Harrison 2018).
"""

import math

from pymc_alloc.compiled.jit import kernel
from pymc_alloc.core.components import clear, slot_at, swap_labels
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@kernel
def drop_empty(state: State) -> int:
    """Give the occupied components the first labels, and return how many there are."""
    occupied = 0
    for label in range(state.k[0]):
        if state.counts[slot_at(state, label)] > 0:
            swap_labels(state, label, occupied)
            occupied += 1
    return occupied


@kernel
def redraw_k(target: Target, state: State, occupied: int) -> None:
    """Draw k given the number of occupied components, and open the empty ones."""
    remaining = state.rng.uniform()
    k = occupied
    while k < target.k_max:
        labellings = target.log_factorials[k] - target.log_factorials[k - occupied]
        remaining -= math.exp(target.log_k[k] + labellings - target.log_partition[occupied])
        if remaining < 0.0:
            break
        clear(target, state, slot_at(state, k), k)
        k += 1
    state.k[0] = k
