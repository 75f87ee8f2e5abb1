"""One file per move.

A move takes `(target, state)`, leaves the collapsed posterior invariant, and returns
its acceptance, from 0 to 1.
"""

from pymc_alloc.core.moves import (
    absorb_eject,
    binned_walk,
    blocked_gibbs,
    component_first,
    gibbs,
    label_swap,
    m1,
    m2,
    m3,
    split_merge,
)

MOVES = {
    "gibbs": gibbs.gibbs,
    "m1": m1.m1,
    "m2": m2.m2,
    "m3": m3.m3,
    "absorb_eject": absorb_eject.absorb_eject,
    "label_swap": label_swap.label_swap,
    "split_merge": split_merge.split_merge,
    "component_first": component_first.component_first,
    "blocked_gibbs": blocked_gibbs.blocked_gibbs,
    "binned_walk": binned_walk.binned_walk,
}
