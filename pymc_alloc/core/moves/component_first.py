"""Single-row updates that visit small components as often as large ones (after Newman 2025)."""

from pymc_alloc.core.move import by_rows, move
from pymc_alloc.core.operations.components import clear, slot_at, swap_labels
from pymc_alloc.core.operations.empties import drop_empty, redraw_k
from pymc_alloc.core.operations.rows import exponentiate, move_to_end, transfer, weigh_labels
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target

#: On many rows it makes more updates, since small components are then larger and slower to go.
UPDATES, ROWS_PER_MULTIPLE = 16, 2500


@move(
    cost=by_rows(lambda rows, k: 1200 * k * max(1, rows // ROWS_PER_MULTIPLE)),
    needs_symmetry=True,
    sums_out_k=True,
)
def component_first(target: Target, state: State) -> float:
    """Pick a component, then a member, and reallocate it, with k summed out.

    The chance of picking a row, 1 / (occupied × its component's count), depends on the
    partition. Multiplying each destination's odds by it makes the update a Gibbs step
    on the partition and the picked row together. Returns the share of rows that moved.
    """
    if state.labels.size == 1:
        redraw_k(target, state, drop_empty(state))
        return 0.0
    occupied, moved, odds = drop_empty(state), 0, state.odds
    clear(target, state, slot_at(state, occupied), occupied)
    updates = UPDATES * max(1, state.labels.size // ROWS_PER_MULTIPLE)
    for _ in range(updates):
        home = state.rng.below(occupied)
        slot = slot_at(state, home)
        alone = state.counts[slot] == 1
        row = move_to_end(state, slot, state.rng.below(state.counts[slot]))

        # A lone row's home already stands for the new component.
        others = occupied - alone
        fresh, size = home if alone else occupied, others + 1
        weigh_labels(target, state, row, home, size)
        odds[fresh] += target.log_partition[others + 1] - target.log_partition[others]
        exponentiate(state, size)
        odds[fresh] *= others / size
        total = 0.0
        for label in range(size):
            odds[label] /= state.counts[slot_at(state, label)] + (label != home)
            total += odds[label]

        label = state.rng.choice(odds, size, total)
        if label == home:
            continue
        transfer(target, state, row, home, label)
        moved += 1
        if alone:
            occupied -= 1
            swap_labels(state, home, occupied)
        elif label == fresh:
            occupied += 1
            clear(target, state, slot_at(state, occupied), occupied)
    redraw_k(target, state, occupied)
    return moved / updates
