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
    "refitted_split_merge",
    "component_first",
    "blocked_gibbs",
    "glide",
    "tallied_gibbs",
    "redraw_cells",
    "select",
    "logit_weights",
    "logit_jump",
    "markov_jump",
    "fitted_jump",
)
#: Other names, under which a move is accepted and reported too.
ALIASES = {"binned_walk": "glide", "tallied_walk": "glide", "tallied_growth": "split_merge"}
MOVES: dict[str, Move] = {n: getattr(import_module(f"{__name__}.{n}"), n) for n in _NAMES}
MOVES |= {alias: MOVES[name] for alias, name in ALIASES.items()}
