"""A chain's state, and the working memory that its moves share."""

from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.blocks import Cells, RowBlock, new_cells
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.data.tallies import Tallies, new_tallies
from pymc_alloc.core.packed import EXTRA_SLOTS, PackedMixture
from pymc_alloc.core.summed.factors import Factors
from pymc_alloc.core.summed.walk import Walk, new_walk


class State(NamedTuple):
    """The allocation, held as one list of members per component.

    A component lives in a slot, and `slots` maps labels to slots. A move builds its
    proposal in spare slots and accepts it by swapping two entries of that map.
    """

    #: One element, so that kernels can change it.
    k: Ints
    slots: Ints
    rng: Rng
    #: It has no randomness, so a family's `draw` gives central values.
    centres: Rng

    # By slot.
    prior_of: Ints
    counts: Ints
    members: Ints
    stats: Floats
    marginals: Floats

    # By label, from `draw_parameters`. Right after a stored draw they are that draw's, and
    # `reallocation` may go on from them; any move may overwrite them.
    log_weights: Floats
    theta: Floats
    #: By block, from `moves.select`: the marginal of all rows together.
    pooled_marginals: Floats

    # Scratch. Nothing below keeps its meaning from one move to the next, and each group is
    # written only by the module named, or by a move that is not calling into it.
    # `rows`: one row's log odds, and the marginals that it would bring about, by label.
    odds: Floats
    trial_marginals: Floats
    # `sequential`: the rows that wait, the side of each, and terms for one batch of them.
    # Between batches, the prior on labels may use those terms too.
    queue: Ints
    sides: Ints
    uniforms: Floats
    leads: Floats
    odds_against: Floats
    # `reallocation`: running sums of weight × density, by label and row of a block.
    block_odds: Floats
    # `advance`: the order in which labels are stored.
    sort_keys: Floats
    ranks: Ints
    # Moves, by row: labels, a proposal's labels, and places in the lists of members.
    labels: Ints
    trial_labels: Ints
    positions: Ints
    # Anyone, for the length of one call to the family.
    block: RowBlock
    cells: Cells

    # Kept for one move each.
    #: Solutions of the paper's (25) by count; 0 until first needed.
    eject_shapes: Floats
    #: The statistics of all rows; and by block, the log Bayes factor for differing.
    pooled_stats: Floats
    evidence: Floats
    trial_evidence: Floats
    #: By row: its place in the ends of `Gaps`, or -1; and its values before a proposal.
    gap_of: Ints
    saved_rows: Floats
    walk: Walk
    tallies: Tallies


def new_state(packed: PackedMixture, rng: Rng, factors: Factors) -> State:
    """Allocate a state that holds no component yet."""
    (rows, columns), blocks = packed.data.shape, packed.selection.blocks
    slots = packed.k_prior.size + EXTRA_SLOTS
    spare_stats = np.zeros(packed.stats_size)
    gap_of = np.full(rows * packed.setting.refits, -1, np.int64)
    if gap_of.size:
        gap_of[packed.gaps.rows] = packed.gaps.sources
    return State(
        k=np.zeros(1, np.int64),
        # Unsigned indices spare each look-up Numba's test for a negative one.
        slots=np.arange(slots, dtype=np.uint32),
        rng=rng,
        centres=Rng(np.zeros(4, np.uint64)),
        prior_of=np.zeros(slots, np.uint32),
        counts=np.zeros(slots, np.int64),
        # Pages that no component reaches are never mapped.
        members=np.empty((slots, rows + 1), np.uint32),
        stats=packed.kept.new_stats(slots, packed.stats_size),
        marginals=np.zeros(slots),
        log_weights=np.zeros(slots),
        theta=np.zeros((slots, packed.theta_size)),
        pooled_marginals=np.zeros(blocks),
        odds=np.zeros(slots),
        trial_marginals=np.zeros(slots),
        queue=np.zeros(rows, np.uint32),
        sides=np.zeros(rows, np.uint32),
        uniforms=np.zeros(BLOCK),
        leads=np.zeros(BLOCK),
        odds_against=np.zeros(BLOCK),
        block_odds=np.zeros((slots, BLOCK)),
        sort_keys=np.zeros(slots),
        ranks=np.zeros(slots, np.int64),
        labels=np.zeros(rows, np.uint32),
        trial_labels=np.zeros(rows, np.uint32),
        positions=np.zeros(rows, np.uint32),
        block=RowBlock(np.zeros((columns, BLOCK)), np.zeros((columns + 1, BLOCK)), spare_stats),
        cells=new_cells(packed.gaps.lower.shape[1]),
        eject_shapes=np.zeros(rows + 1),
        pooled_stats=np.zeros(packed.stats_size),
        evidence=np.zeros(blocks),
        trial_evidence=np.zeros(blocks),
        gap_of=gap_of,
        saved_rows=np.empty((gap_of.size, columns)),
        walk=new_walk(packed, factors, slots),
        tallies=new_tallies(packed, slots),
    )
