"""A chain's state, and the working memory that its moves share."""

from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.target import Posterior
from pymc_alloc.core.walk import new_walk

#: Slots beyond the k_max that components can fill: one for a birth, three for a proposal.
EXTRA_SLOTS = 4


class State(NamedTuple):
    """The allocation, held as one list of members per component.

    A component lives in a slot, and `slots` maps labels to slots. A move builds its
    proposal in spare slots and accepts it by swapping two entries of that map.
    """

    #: One element, so that kernels can change it.
    k: Ints
    slots: Ints
    rng: Rng

    # By slot.
    prior_of: Ints
    counts: Ints
    members: Ints
    stats: Floats
    marginals: Floats

    # Working memory by label.
    odds: Floats
    trial_marginals: Floats
    cursors: Ints
    theta: Floats
    block_odds: Floats

    # Working memory by row.
    rows: Ints
    tags: Ints
    #: Solutions of the paper's (25) by count; 0 until first needed.
    eject_shapes: Floats

    # Other working memory.
    spare_stats: Floats
    block: Floats
    block_work: Floats
    #: `None` for a family that has no proposals to walk with.
    walk: Any


def new_state(posterior: Posterior, rng: Rng) -> State:
    """Allocate a state that holds no component yet."""
    rows, columns = posterior.data.shape
    slots = posterior.k_prior.size + EXTRA_SLOTS
    return State(
        k=np.zeros(1, np.int64),
        # Unsigned indices spare each look-up Numba's test for a negative one.
        slots=np.arange(slots, dtype=np.uint32),
        rng=rng,
        prior_of=np.zeros(slots, np.uint32),
        counts=np.zeros(slots, np.int64),
        # Pages that no component reaches are never mapped.
        members=np.empty((slots, rows + 1), np.uint32),
        stats=np.zeros((slots, posterior.stats_size)),
        marginals=np.zeros(slots),
        odds=np.zeros(slots),
        trial_marginals=np.zeros(slots),
        cursors=np.zeros(slots, np.int64),
        theta=np.zeros((slots, posterior.theta_size)),
        block_odds=np.zeros((slots, BLOCK)),
        rows=np.zeros(rows, np.uint32),
        tags=np.zeros(rows, np.uint32),
        eject_shapes=np.zeros(rows + 1),
        spare_stats=np.zeros(posterior.stats_size),
        block=np.zeros((columns, BLOCK)),
        block_work=np.zeros((columns + 1, BLOCK)),
        walk=new_walk(posterior, slots),
    )
