"""The collapsed Gibbs sweep (Nobile and Fearnside 2007, section 3.1)."""

from pymc_alloc.core.move import by_rows, move
from pymc_alloc.core.operations.components import slot_at
from pymc_alloc.core.operations.rows import exponentiate, move_to_end, transfer, weigh_labels
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@move(cost=by_rows(lambda rows, k: 50 * rows * k), serves=(), takes_kept=True, sweeps_rows=True)
def gibbs(target: Target, state: State) -> float:
    """Draw each row's label from its full conditional, in order; return the share that moved."""
    k, labels, positions = state.k[0], state.labels, state.positions
    if k == 1:
        return 0.0
    for label in range(k):
        slot = slot_at(state, label)
        for position in range(state.counts[slot]):
            labels[state.members[slot, position]] = label
            positions[state.members[slot, position]] = position

    target.label_prior.recount(state)
    moved = 0
    for row in range(labels.size):
        home, position = int(labels[row]), int(positions[row])
        slot = slot_at(state, home)
        move_to_end(state, slot, position)
        positions[state.members[slot, position]] = position
        weigh_labels(target, state, row, home, k)
        target.label_prior.weigh_row(state, row, home)
        label = state.rng.choice(state.odds, k, exponentiate(state, k))
        target.label_prior.settle_row(state, row, label)
        if label != home:
            transfer(target, state, row, home, label)
            moved += 1
    return moved / labels.size
