"""Hamiltonian Monte Carlo on the large components, with their rows' labels summed out.

Where components overlap, blocked sweeps creep along a valley by a random walk. With momentum,
the same distance takes about the root of as many passes over the rows. Each speed is set by the
information that known labels would give, which bounds the true one, so nothing needs tuning.
Small components keep their members, since their densities are too steep for such steps.
"""

import math

from pymc_alloc.compiled.arrays import BLOCK, Ints
from pymc_alloc.compiled.blocks import accumulate, draw_labels, gather_block, log_total
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.core.components import slot_at
from pymc_alloc.core.field import Field, find_moments, load_rows
from pymc_alloc.core.move import move
from pymc_alloc.core.parameters import draw_parameters
from pymc_alloc.core.reallocation import list_labels, regroup
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target

FEWEST_STEPS, MOST_STEPS = 10, 40
#: With fewer than this share of the rows in doubt, a glide is made in proportion less often.
FULL_DOUBT = 0.02
#: With more movers than this it is made less often, since splits and merges need the time.
MANY = 5


@inline
def _pick_movers(state: State, fewest: float) -> int:
    """List the large components and mark them in `ranks`; return how many there are."""
    movers = 0
    for label in range(state.k[0]):
        state.ranks[label] = state.counts[slot_at(state, label)] >= fewest
        state.field.labels[movers] = label
        movers += state.ranks[label]
    return movers


@inline
def _queue_rows(state: State) -> int:
    """Queue the movers' rows in order, and return how many there are."""
    list_labels(state)
    rows = 0
    for row in range(state.labels.size):
        state.queue[rows] = row
        rows += state.ranks[state.labels[row]]
    return rows


@kernel
def _log_density(target: Target, state: State, movers: int, rows: int, drawn: Ints) -> float:
    """Return that of the positions and momenta, and draw a mover for each queued row."""
    field, prior, block, total = state.field, target.priors[0], state.block, 0.0
    for mover in range(movers):
        position, weight = field.positions[mover], field.roots[mover] ** 2
        field.geometry.recover(position, field.origin, field.units, field.theta[mover])
        field.log_weights[mover] = math.log(weight)
        total += (target.alphas[0] - 0.5) * math.log(weight) - weight
        total += field.geometry.log_prior(prior, position, field.imagined)
        for momentum in field.momenta[mover]:
            total -= 0.5 * momentum * momentum
    odds = state.block_odds
    for begin in range(0, rows, BLOCK):
        size = min(BLOCK, rows - begin)
        gather_block(target.data, state.queue[begin:], size, block.values)
        for mover in range(movers):
            target.family.block_log_density(
                prior, field.theta[mover], block.values, size, odds[mover], block.work
            )
        accumulate(odds, field.log_weights, movers, size)
        total += log_total(odds, movers, size)
        draw_labels(odds, movers, size, state.rng, drawn[begin:])
    return total


@kernel
def _push(target: Target, field: Field, movers: int, worth: float, time: float) -> None:
    for mover in range(movers):
        root, moments, momentum = field.roots[mover], field.moments[mover], field.momenta[mover]
        count, scaled = moments[0] - field.imagined[0], time / math.sqrt(root * root + worth)
        momentum[0] += time * ((target.alphas[0] - 0.5 + count) / root - root)
        field.geometry.push(
            target.priors[0], field.positions[mover], moments, count, scaled, momentum
        )


@inline
def _drift(target: Target, field: Field, movers: int, worth: float, time: float) -> None:
    for mover in range(movers):
        momentum = field.momenta[mover]
        midway = field.roots[mover] + 0.25 * time * momentum[0]
        scaled = time / math.sqrt(midway * midway + worth)
        field.geometry.drift(target.priors[0], momentum, scaled, field.positions[mover])
        field.roots[mover] = midway + 0.25 * time * momentum[0]


@inline
def _set_out(target: Target, state: State, movers: int) -> None:
    """Draw positions given the labels, and fresh momenta. The weights stay Gamma variables."""
    field = state.field
    draw_parameters(target, state)
    for mover in range(movers):
        label = field.labels[mover]
        field.roots[mover] = math.exp(0.5 * state.log_weights[label])
        field.geometry.place(state.theta[label], field.origin, field.units, field.positions[mover])
        for index in range(field.imagined.size):
            field.momenta[mover, index] = state.rng.normal()


@inline
def _adopt(
    target: Target, state: State, movers: int, rows: int, drawn: Ints, fewest: float
) -> bool:
    """Give the rows their movers, unless one would be too small to be picked for the way back."""
    counts = state.ranks
    for mover in range(movers):
        counts[mover] = 0
    for index in range(rows):
        counts[drawn[index]] += 1
        state.labels[state.queue[index]] = state.field.labels[drawn[index]]
    for mover in range(movers):
        if counts[mover] < fewest:
            return False
    regroup(target, state, state.k[0], state.labels)
    return True


@move(
    cost=lambda rows, k: rows * (20 + 15 * k) * min(1.0, MANY / k),
    needs_symmetry=True,
    needs_geometry=True,
    reallocates=False,
)
def glide(target: Target, state: State) -> float:
    """Follow a trajectory, and draw labels from where it ends, or if rejected where it began."""
    field, prior, rng = state.field, target.priors[0], state.rng
    fewest = state.labels.size ** (0.25 + 0.3 * rng.uniform())
    movers = _pick_movers(state, fewest)
    if movers < 2 or rng.uniform() > (MANY / movers) ** 3:
        return 0.0
    rows = _queue_rows(state)
    load_rows(field, target.data, state.queue[:rows])
    worth = field.geometry.imagine(prior, field.origin, field.units, field.imagined)
    _set_out(target, state, movers)
    doubt = first_doubt = min(find_moments(field, prior, movers, rows), FULL_DOUBT)
    if not rng.uniform() * FULL_DOUBT < first_doubt:
        return 0.0

    before = _log_density(target, state, movers, rows, state.sides)
    time = (1.1 + 0.8 * rng.uniform()) / (movers * field.imagined.size) ** 0.25
    for _ in range(FEWEST_STEPS + rng.below(MOST_STEPS - FEWEST_STEPS + 1)):
        _push(target, field, movers, worth, 0.5 * time)
        _drift(target, field, movers, worth, time)
        doubt = min(find_moments(field, prior, movers, rows), FULL_DOUBT)
        _push(target, field, movers, worth, 0.5 * time)
    after = _log_density(target, state, movers, rows, state.trial_labels)
    accepted = rng.accepts(after - before + math.log(doubt / first_doubt))
    drawn = state.trial_labels if accepted else state.sides
    return 1.0 * (_adopt(target, state, movers, rows, drawn, fewest) and accepted)
