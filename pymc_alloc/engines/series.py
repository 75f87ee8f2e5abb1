"""A series' labels under stored draws, from log densities by draw, component and row."""

import math

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import entry, kernel
from pymc_alloc.compiled.pointer import by_pointer
from pymc_alloc.compiled.random import Rng, new_rng
from pymc_alloc.numerics import filtering

#: The rows in order of time, and whether each follows the one before it.
TimeOrder = tuple[Ints, Ints]


@kernel
def _filter(
    terms: Floats,
    k: int,
    order: Ints,
    follows: Ints,
    transition: Floats,
    filtered: Floats,
    steps: Floats,
) -> None:
    """Fill `filtered` in order of time, and `steps` with the log densities given the past."""
    for case in range(order.size):
        peak = -1e300
        for label in range(k):
            peak = max(peak, terms[label, order[case]])
        for label in range(k):
            filtered[case * k + label] = math.exp(terms[label, order[case]] - peak)
        density = filtering.step_forward(filtered, case, k, follows[case], transition)
        steps[case] = peak + math.log(density)


@entry
def _smooth(
    terms: Floats,
    k: Ints,
    order: Ints,
    follows: Ints,
    transitions: Floats,
    filtered: Floats,
    room: Floats,
) -> None:
    for draw in range(k.size):
        _filter(terms[draw], k[draw], order, follows, transitions[draw], filtered, room[0])
        filtering.smooth_backward(filtered, k[draw], follows, transitions[draw], room[1])
        for case in range(order.size):
            for label in range(k[draw]):
                share = filtered[case * k[draw] + label]
                terms[draw, label, order[case]] = room[0, case] + math.log(share)


@entry
def _draw_paths(
    terms: Floats,
    k: Ints,
    order: Ints,
    follows: Ints,
    transitions: Floats,
    filtered: Floats,
    room: Floats,
    the_rng: Rng,
    paths: Ints,
) -> None:
    rng = by_pointer(the_rng)
    for draw in range(k.size):
        _filter(terms[draw], k[draw], order, follows, transitions[draw], filtered, room[0])
        filtering.draw_backward(
            filtered, k[draw], follows, transitions[draw], rng, room[1], paths[draw]
        )


def _arguments(
    terms: Floats, k: Ints, transitions: Floats, time_order: TimeOrder
) -> tuple[Floats, Ints, Ints, Ints, Floats, Floats, Floats]:
    (order, follows), room = time_order, np.zeros((2, max(terms.shape[1:])))
    own = np.array(k), order, np.append(follows, False), np.array(transitions, float, order="C")
    return terms, *own, np.zeros(terms[0].size), room


def smoothed(terms: Floats, k: Ints, transitions: Floats, time_order: TimeOrder) -> Floats:
    """Use up `terms`, for the log of each row's density given the past × its label's probability.

    That probability is given the whole sequence.
    """
    _smooth(*_arguments(terms, k, transitions, time_order))
    return terms


def draw_paths(
    terms: Floats,
    k: Ints,
    transitions: Floats,
    time_order: TimeOrder,
    generator: np.random.Generator,
) -> Ints:
    """Draw labels by draw and row."""
    paths = np.empty((k.size, time_order[0].size), np.int64)
    _draw_paths(*_arguments(terms, k, transitions, time_order), new_rng(generator), paths)
    return paths[:, np.argsort(time_order[0])]
