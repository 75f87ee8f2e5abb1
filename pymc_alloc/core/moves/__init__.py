"""One file per move, named after the `@move` that it holds."""

from importlib import import_module

from pymc_alloc.core.move import Move

_NAMES = (
    "gibbs",
    "m1",
    "m2",
    "m3",
    "absorb_eject",
    "label_swap",
    "split_merge",
    "component_first",
    "blocked_gibbs",
    "binned_walk",
    "glide",
    "tallied_gibbs",
    "tallied_walk",
    "tallied_growth",
    "redraw_cells",
    "select",
)
MOVES: dict[str, Move] = {n: getattr(import_module(f"{__name__}.{n}"), n) for n in _NAMES}
