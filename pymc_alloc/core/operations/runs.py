"""Sharing a hidden state's cases between two states, in stretches of time.

Two anchors seed the parts. From each, a front moves forward until it meets the other anchor. A
stretch is drawn by backward filtering and forward sampling under the predictive densities and the
transitions so far, so whole runs go one way, and the stretches grow as those are learnt.
"""

import math

from pymc_alloc.compiled.arrays import BLOCK
from pymc_alloc.compiled.blocks import gather_block
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import exp_nonpositive, multiply_into
from pymc_alloc.core.operations.components import extend, find_marginal, open_spare
from pymc_alloc.core.operations.keeping import propose_kept, steer_kept
from pymc_alloc.core.operations.sequential import extend_to_steer, predict
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target

#: A stretch is at most this share of the cases before it, and looks so many cases ahead.
GROWTH, AHEAD = 0.4, 6
#: Half the proposals favour staying by up to this much more than the prior does, which helps
#: the parts to find runs while `stay` is too low.
MOST_EXTRA_STAY = 200.0
_FAR = 200.0
#: Rows of `Markov.room`, each for both sides: the transitions from and to each label. The last
#: holds the first states, by side.
_ENTERING, _LEAVING, _FIRSTS = 0, 2, 4


@kernel
def _enlist(state: State, labels: tuple[int, int], anchors: tuple[int, int]) -> tuple[int, int]:
    """Queue both labels' cases in time, round from the first anchor.

    Returns their number, and the place of the second anchor.
    """
    own, total, middle = state.labels, 0, 0
    for begin, end in ((anchors[0], own.size), (0, anchors[0])):
        for case in range(begin, end):
            if own[case] == labels[0] or own[case] == labels[1]:
                middle = total if case == anchors[1] else middle
                state.queue[total], state.sides[total] = case, own[case] == labels[1]
                total += 1
    return total, middle


@inline
def _is_linked(target: Target, state: State, place: int, total: int) -> bool:
    """Say whether a case directly follows the one before it in the queue."""
    case = state.queue[place if place < total else 0]
    return bool(target.label_prior.follows[case] and state.queue[place - 1] + 1 == case)


@inline
def _chance(target: Target, side: int, label: int, extra: float) -> float:
    """Return the chance of going from a side to a label; `extra` is added to its count."""
    markov = target.label_prior
    return float(
        (markov.room[_LEAVING + side, label] + markov.alphas[label] + extra) / markov.totals[side]
    )


@kernel
def _weigh(
    target: Target, state: State, pair: tuple[int, int], begin: int, end: int, total: int
) -> None:
    """Give each case in a range of the queue a weight for each side, but for its links."""
    markov, labels, leads = target.label_prior, state.labels, state.leads
    for first in range(begin, end, BLOCK):
        size = min(BLOCK, end - first)
        gather_block(target.data, state.queue[first:], size, state.block.values)
        predict(target, state, pair[1], size, leads)
        predict(target, state, pair[0], size, state.odds_against)
        for index in range(size):
            lead = leads[index] - state.odds_against[index]
            leads[index] = max(min(lead, _FAR), -_FAR) if lead == lead else 0.0
            state.odds_against[index] = exp_nonpositive(-abs(leads[index]))
        for place in range(first, first + size):
            case, index = int(state.queue[place]), place - first
            enters = markov.follows[case] and not _is_linked(target, state, place, total)
            leaves = markov.follows[case + 1] and not _is_linked(target, state, place + 1, total)
            for side in range(2):
                weight = 1.0 if side == (leads[index] > 0.0) else state.odds_against[index]
                if enters:
                    weight *= markov.room[_ENTERING + side, labels[case - 1]] + markov.alphas[0]
                if markov.learns_start and not markov.follows[case]:
                    weight *= markov.room[_FIRSTS, side] + markov.alphas[0]
                if leaves:
                    weight *= _chance(target, side, labels[case + 1], 0.0)
                markov.filtered[2 * place + side] = weight


@kernel
def _filter(target: Target, state: State, begin: int, end: int, total: int, is_last: bool) -> None:
    """Multiply each weight by what the cases after it say, up to `end` or the anchor there."""
    weights, links = target.label_prior.filtered, target.label_prior.counts
    second = 1.0 * state.sides[end if end < total else 0]
    first = 1.0 - second
    for place in range(end - 1, begin - 1, -1):
        own, other = weights[2 * place], weights[2 * place + 1]
        if (is_last or place < end - 1) and _is_linked(target, state, place + 1, total):
            own *= links[0, 0] * first + links[0, 1] * second
            other *= links[1, 0] * first + links[1, 1] * second
        first = weights[2 * place] = own / (own + other)
        second = weights[2 * place + 1] = other / (own + other)


@kernel
def _share(
    target: Target,
    state: State,
    labels: tuple[int, int],
    pair: tuple[int, int],
    stretch: tuple[int, int, int],
    replay: bool,
) -> float:
    """Draw or follow the sides of a filtered stretch, and return their log probability."""
    markov, (begin, end, total) = target.label_prior, stretch
    sizes, log_part, product = (state.counts[pair[0]], state.counts[pair[1]]), 0.0, 1.0
    for place in range(begin, end):
        case, before = int(state.queue[place]), int(state.sides[place - 1])
        own, other = markov.filtered[2 * place], markov.filtered[2 * place + 1]
        is_linked = _is_linked(target, state, place, total)
        if is_linked:
            own, other = own * markov.counts[before, 0], other * markov.counts[before, 1]
        if not replay:
            state.sides[place] = state.rng.uniform() * (own + other) < other
        side = int(state.sides[place])
        log_part, product = multiply_into(
            log_part, product, (other if side else own) / (own + other)
        )
        state.members[pair[side], sizes[side]] = case
        sizes = sizes[0] + 1 - side, sizes[1] + side
        if is_linked:
            markov.room[_LEAVING + before, labels[side]] += 1.0
            markov.totals[before] += 1.0
        elif markov.follows[case]:
            markov.room[_ENTERING + side, state.labels[case - 1]] += 1.0
        else:
            markov.room[_FIRSTS, side] += 1.0
        if markov.follows[case + 1] and not _is_linked(target, state, place + 1, total):
            markov.room[_LEAVING + side, state.labels[case + 1]] += 1.0
            markov.totals[side] += 1.0
    for side in range(2):
        extend_to_steer(target, state, pair[side], sizes[side])
    return log_part + math.log(product)


@kernel
def share_runs(
    target: Target,
    state: State,
    k: int,
    labels: tuple[int, int],
    anchors: tuple[int, int],
    floor: float,
) -> float:
    """Share two of k labels' cases between spare slots 0 and 1; return the log probability.

    With a `floor` above -inf it follows the state's `labels`, and gives up below that. It uses
    the prior's scratch: `totals` by side, and `counts` for the chances between the sides.
    """
    markov, replay = target.label_prior, floor > -math.inf
    total, middle = _enlist(state, labels, anchors)
    pair = open_spare(target, state, 0, labels[0]), open_spare(target, state, 1, labels[1])
    stay = markov.stay + MOST_EXTRA_STAY ** max(2.0 * state.rng.uniform() - 1.0, 0.0) - 1.0
    state.sides[middle] = 1
    for side in range(2):
        state.members[pair[side], 0] = anchors[side]
        extend(target, state, pair[side], 1)
        steer_kept(target, state, pair[side], 0)
        markov.totals[side] = markov.start_shape(k) + stay
        markov.room[_FIRSTS, side] = 0.0
        for label in range(k):
            markov.room[_ENTERING + side, label] = markov.room[_LEAVING + side, label] = 0.0
    fronts, ends, done, front, log_probability = (1, middle + 1), (middle, total), 2, 0, 0.0
    while done < total and log_probability >= floor:
        begin = fronts[front]
        end = min(begin + max(int(GROWTH * done), 1), ends[front])
        if end > begin:
            seen = min(end + AHEAD, ends[front])
            for side in range(2):
                for later in range(2):
                    extra = stay * (side == later)
                    markov.counts[side, later] = _chance(target, side, labels[later], extra)
            _weigh(target, state, pair, begin, seen, total)
            _filter(target, state, begin, seen, total, seen == ends[front])
            log_probability += _share(target, state, labels, pair, (begin, end, total), replay)
        fronts = (fronts[0], end) if front else (end, fronts[1])
        done, front = done + end - begin, 1 - front
    for side in range(2 * (not replay)):
        find_marginal(target, state, pair[side])
        propose_kept(target, state, pair[side])
    return log_probability
