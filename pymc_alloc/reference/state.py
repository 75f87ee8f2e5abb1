"""The reference sampler's target and state."""

from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.blocks import Cells, new_cells
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import copy
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.data.gaps import Gaps
from pymc_alloc.core.kept import Kept
from pymc_alloc.core.packed import PackedMixture, Selection


class JumpState(NamedTuple):
    """A symmetric mixture and a state of it; labels are in no particular order."""

    family: Any
    #: The updates that depend on the prior, and on the kind of rows; see `updates`.
    updates: Any
    row_updates: Any
    data: Floats
    gaps: Gaps
    selection: Selection
    kept: Kept
    #: One row, which is `prior`.
    priors: Floats
    prior: Floats
    alpha: float
    #: Log probabilities, indexed by k.
    k_prior: Floats
    k_max: int
    #: Whether the prior is Richardson and Green's, and whether its beta is sampled.
    independent_means: bool
    random_beta: bool

    rng: Rng
    k: Ints
    weights: Floats
    theta: Floats
    counts: Ints
    allocation: Ints

    # Working memory.
    ranks: Ints
    keys: Floats
    sums: Floats
    rows: Ints
    stats: Floats
    block: Floats
    block_odds: Floats
    block_work: Floats
    cells: Cells


def new_jump_state(
    packed: PackedMixture,
    updates: tuple[Any, Any],
    independent_means: bool,
    random_beta: bool,
    rng: Rng,
) -> JumpState:
    """Allocate a state that holds no component yet."""
    rows, columns = packed.data.shape
    labels, priors = packed.k_prior.size + 2, packed.priors[:1].copy()
    packed = packed.for_one_chain()
    return JumpState(
        packed.new_family(),
        *updates,
        packed.data,
        packed.gaps,
        packed.selection,
        packed.kept,
        priors,
        priors[0],
        float(packed.alphas[0]),
        np.pad(packed.k_prior, 1, constant_values=-np.inf),
        packed.k_prior.size,
        independent_means,
        random_beta,
        rng,
        k=np.zeros(1, np.int64),
        weights=np.zeros(labels),
        theta=np.zeros((labels, packed.theta_size)),
        counts=np.zeros(labels, np.int64),
        allocation=np.zeros(rows, np.uint32),
        ranks=np.zeros(labels, np.int64),
        keys=np.zeros(labels),
        sums=np.zeros((2, max(labels, packed.rows.shape[1]))),
        rows=np.zeros(rows + 1, np.uint32),
        stats=packed.kept.new_stats(1, packed.stats_size)[0],
        block=np.zeros((columns, BLOCK)),
        block_odds=np.zeros((labels, BLOCK)),
        block_work=np.zeros((columns + 1, BLOCK)),
        cells=new_cells(packed.gaps.lower.shape[1]),
    )


@inline
def grow_chance(state: JumpState, k: int) -> float:
    """Return the probability of proposing one more component rather than one less."""
    return 0.0 if k == state.k_max else 1.0 if k == 1 else 0.5


@kernel
def delete(state: JumpState, label: int) -> None:
    """Remove a component that has no members, giving its label to the last."""
    last = state.k[0] = state.k[0] - 1
    state.weights[label], state.counts[label] = state.weights[last], state.counts[last]
    copy(state.theta[last], state.theta[label], state.theta.shape[1])
    rename(state, last, label)


@kernel
def rename(state: JumpState, old: int, new: int) -> None:
    """Give the rows with one label another."""
    allocation = state.allocation
    for row in range(allocation.size):
        allocation[row] = new if allocation[row] == old else allocation[row]
