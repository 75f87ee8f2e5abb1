"""Rows with missing cells or intervals, for which the data hold working values."""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.blocks import Cells
from pymc_alloc.compiled.jit import kernel
from pymc_alloc.compiled.maths import is_interval
from pymc_alloc.compiled.random import Rng


class Gaps(NamedTuple):
    """Which rows have working values, and the ends of their cells."""

    rows: Ints
    #: Each one's place in `lower` and `upper`. Copies of a row share one, and are listed together.
    sources: Ints
    lower: Floats
    upper: Floats


NO_GAPS = Gaps(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 0)), np.zeros((0, 0)))


class Drawn(NamedTuple):
    """The weights and parameters of k components."""

    k: int
    log_weights: Floats
    theta: Floats


@kernel
def free_one_interval(lower: Floats, upper: Floats, x: Floats, rng: Rng, cells: Cells) -> int:
    """Fill `cells` with a row, holding all its intervals but a random one at their working values.

    Correlated intervals have no closed form together. Returns how many the row has.
    """
    intervals = 0
    for column in range(lower.size):
        intervals += is_interval(lower[column], upper[column])
    turn = rng.below(intervals) if intervals > 1 else 0
    for column in range(lower.size):
        low, high = lower[column], upper[column]
        if is_interval(low, high):
            if turn != 0:
                low = high = x[column]
            turn -= 1
        cells.lower[column], cells.upper[column] = low, high
    return intervals


@kernel
def redraw_gaps(
    family: Any,
    priors: Floats,
    gaps: Gaps,
    drawn: Drawn,
    rng: Rng,
    room: Cells,
    odds: Floats,
    data: Floats,
    labels: Ints,
) -> None:
    """Draw the label and the working values of each such row together."""
    cells, last = Cells(room.lower, room.upper, room.work), priors.shape[0] - 1
    weighed, total = -1, 0.0
    for index in range(gaps.rows.size):
        row, source = gaps.rows[index], gaps.sources[index]
        if source != weighed:
            ranged = free_one_interval(
                gaps.lower[source], gaps.upper[source], data[row], rng, cells
            )
            weighed, peak, total = -1 if ranged > 1 else source, -math.inf, 0.0
            for label in range(drawn.k):
                term = family.log_probability(priors[min(label, last)], drawn.theta[label], cells)
                odds[label] = term + drawn.log_weights[label]
                peak = max(peak, odds[label])
            for label in range(drawn.k):
                odds[label] = math.exp(odds[label] - peak)
                total += odds[label]
        label = labels[row] = rng.choice(odds, drawn.k, total)
        family.draw_within(priors[min(label, last)], drawn.theta[label], cells, rng, data[row])
