"""A series' labels under stored draws, from log densities by draw, component and row."""

import math
from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import entry, kernel
from pymc_alloc.compiled.pointer import by_pointer
from pymc_alloc.compiled.random import Rng, new_rng
from pymc_alloc.numerics import filtering

#: The rows in order of time, and whether each follows the one before it.
TimeOrder = tuple[Ints, Ints]


class Chains(NamedTuple):
    """By draw: the number of states, the first ones' probabilities, and the transition matrix."""

    k: Ints
    #: By draw, sequence and state. One sequence may stand for all.
    starts: Floats
    transitions: Floats


@kernel
def _filter(
    terms: Floats, chains: Chains, draw: int, time_order: TimeOrder, filtered: Floats, steps: Floats
) -> None:
    """Fill `filtered` in order of time, and `steps` with the log densities given the past."""
    (order, follows), k, sequence = time_order, chains.k[draw], -1
    for case in range(order.size):
        peak, sequence = -1e300, sequence + 1 - follows[case]
        for label in range(k):
            peak = max(peak, terms[label, order[case]])
        for label in range(k):
            filtered[case * k + label] = math.exp(terms[label, order[case]] - peak)
        start = chains.starts[draw][min(sequence, chains.starts.shape[1] - 1)]
        transition = chains.transitions[draw]
        density = filtering.step_forward(filtered, case, k, follows[case], start, transition)
        steps[case] = peak + math.log(density)


@entry
def _weigh(
    terms: Floats,
    chains: Chains,
    time_order: TimeOrder,
    filtered: Floats,
    room: Floats,
    looks_ahead: bool,
) -> None:
    (order, follows), k = time_order, chains.k
    for draw in range(k.size):
        _filter(terms[draw], chains, draw, time_order, filtered, room[0])
        if looks_ahead:
            filtering.smooth_backward(filtered, k[draw], follows, chains.transitions[draw], room[1])
        for case in range(order.size):
            for label in range(k[draw]):
                share = filtered[case * k[draw] + label]
                terms[draw, label, order[case]] = room[0, case] + math.log(share)


@entry
def _draw_paths(
    terms: Floats,
    chains: Chains,
    time_order: TimeOrder,
    filtered: Floats,
    room: Floats,
    the_rng: Rng,
    paths: Ints,
) -> None:
    rng, (_, follows) = by_pointer(the_rng), time_order
    for draw in range(chains.k.size):
        _filter(terms[draw], chains, draw, time_order, filtered, room[0])
        filtering.draw_backward(
            filtered, chains.k[draw], follows, chains.transitions[draw], rng, room[1], paths[draw]
        )


def _arguments(
    terms: Floats, chains: Chains, time_order: TimeOrder
) -> tuple[Floats, Chains, TimeOrder, Floats, Floats]:
    (order, follows), room = time_order, np.zeros((2, max(terms.shape[1:])))
    own = Chains(np.array(chains.k), *(np.array(values, float, order="C") for values in chains[1:]))
    return terms, own, (order, np.append(follows, False)), np.zeros(terms[0].size), room


def weighed(terms: Floats, chains: Chains, time_order: TimeOrder, looks_ahead: bool) -> Floats:
    """Use up `terms`, for the log of each row's density given the past × its label's probability.

    That probability is given the whole sequence if it `looks_ahead`, and else the rows so far.
    """
    _weigh(*_arguments(terms, chains, time_order), looks_ahead)
    return terms


def draw_paths(
    terms: Floats, chains: Chains, time_order: TimeOrder, generator: np.random.Generator
) -> Ints:
    """Draw labels by draw and row."""
    paths = np.empty((chains.k.size, time_order[0].size), np.int64)
    _draw_paths(*_arguments(terms, chains, time_order), new_rng(generator), paths)
    return paths[:, np.argsort(time_order[0])]
