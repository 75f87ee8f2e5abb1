"""Passes over a hidden Markov chain. `filtered` holds k values for each case, laid flat."""

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.random import Rng

#: No chance of a transition counts as less, so that no quotient overflows.
_LEAST_CHANCE = 1e-100


@inline
def step_forward(
    filtered: Floats, case: int, k: int, follows: bool, start: Floats, transition: Floats
) -> float:
    """Turn a case's densities into probabilities given the past; return its predictive density."""
    now, before, total = filtered[case * k :], filtered[(case - follows) * k :], 0.0
    for label in range(k):
        chance = 0.0 if follows else start[label]
        for earlier in range(k if follows else 0):
            chance += before[earlier] * transition[earlier, label]
        now[label] *= chance
        total += now[label]
    scale = 1.0 / total if total > 0.0 else 0.0
    for label in range(k):
        now[label] = now[label] * scale if total > 0.0 else 1.0 / k
    return total


@kernel
def draw_backward(
    filtered: Floats,
    k: int,
    follows: Ints,
    transition: Floats,
    rng: Rng,
    odds: Floats,
    labels: Ints,
) -> None:
    """Draw all labels, from the last. `follows` has one entry more than the cases."""
    later = 0
    for case in range(labels.size - 1, -1, -1):
        now, total = filtered[case * k :], 0.0
        for label in range(k):
            odds[label] = now[label] * (transition[label, later] if follows[case + 1] else 1.0)
            total += odds[label]
        later = rng.choice(odds, k, total)
        labels[case] = later


@kernel
def smooth_backward(
    filtered: Floats, k: int, follows: Ints, transition: Floats, room: Floats
) -> None:
    """Turn probabilities given the past into those given the whole sequence."""
    for case in range(follows.size - 3, -1, -1):
        now, after = filtered[case * k :], filtered[(case + 1) * k :]
        for later in range(k if follows[case + 1] else 0):
            chance = 0.0
            for label in range(k):
                chance += now[label] * transition[label, later]
            room[later] = after[later] / chance
        for label in range(k if follows[case + 1] else 0):
            factor = 0.0
            for later in range(k):
                factor += transition[label, later] * room[later]
            now[label] *= factor


@kernel
def find_stationary(matrix: Floats, k: int, shares: Floats) -> None:
    """Use up a transition matrix, by the elimination of Grassmann, Taksar and Heyman (1985).

    It never subtracts, and so stays accurate for states that are seldom left.
    """
    for last in range(k - 1, 0, -1):
        leaving = _LEAST_CHANCE
        for label in range(last):
            leaving += matrix[last, label]
        for label in range(last):
            matrix[label, last] /= leaving
            for other in range(last):
                matrix[label, other] += matrix[label, last] * matrix[last, other]
    shares[0] = 1.0
    for last in range(1, k):
        shares[last] = 0.0
        for label in range(last):
            shares[last] += shares[label] * matrix[label, last]
        total = 1.0 + shares[last]
        for label in range(last + 1):
            shares[label] /= total
