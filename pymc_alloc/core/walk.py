"""The working memory of `moves.binned_walk`, and the likelihood of its binned data."""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import vectorised
from pymc_alloc.compiled.maths import TINY, close_log, exp_nonpositive
from pymc_alloc.core.bins import summarise
from pymc_alloc.core.target import Posterior

MOST_STEPS, MOST_EXACT_STEPS = 2500, 20_000


class Walk(NamedTuple):
    """Components without members. Rows 0..k - 1 are current, and the next two are proposed."""

    #: A class with the methods of `families.proposals.NormalProposals`, as a `Namespace`.
    proposals: Any
    steps: int
    #: Shaped like a block of one column.
    points: Floats
    masses: Floats

    log_weights: Floats
    #: The log weights of a proposal; -inf drops a component.
    trial: Floats
    theta: Floats
    #: Each component's density at the points.
    densities: Floats
    totals: Floats


def walk_size(rows: int) -> tuple[int, int]:
    """Return the bins and steps at which a walk costs about as much as checking it."""
    return math.ceil(rows**0.5), min(math.ceil(5 * rows**0.5), MOST_STEPS)


def new_walk(posterior: Posterior, slots: int, is_used: bool) -> Walk | None:
    """Bin the data, if the family has proposals to walk with."""
    if posterior.proposals is None:
        return None
    bins, steps = walk_size(len(posterior.data))
    points, masses = summarise(posterior.data[: None if is_used else 1, 0], bins)
    if points.size < bins:  # Few distinct values: steps are cheap, and no error builds up.
        steps = min(steps * 2 * bins // (points.size + 40) + steps, MOST_EXACT_STEPS)
    # Whole vectors are faster than a remainder; the surplus has no mass.
    surplus = (0, -points.size % 16)
    points, masses = np.pad(points, surplus, "edge"), np.pad(masses, surplus)
    return Walk(
        proposals=posterior.proposals,
        steps=steps,
        points=points[None],
        masses=masses,
        log_weights=np.zeros(slots),
        trial=np.zeros(slots),
        theta=np.zeros((slots, posterior.theta_size)),
        densities=np.zeros((slots, points.size)),
        totals=np.zeros(points.size),
    )


@vectorised
def binned_log_likelihood(walk: Walk, size: int) -> float:
    """Return the log likelihood of the points under the first `size` trial weights."""
    totals, masses, result = walk.totals, walk.masses, 0.0
    for index in range(totals.size):
        totals[index] = TINY
    for row in range(size):
        weight, densities = exp_nonpositive(walk.trial[row]), walk.densities[row]
        if weight > 0.0:
            for index in range(totals.size):
                totals[index] += weight * densities[index]
    for index in range(totals.size):
        result += masses[index] * close_log(totals[index])
    return result
