"""Compiled densities of stored draws, and draws of unknown cells.

An array whose first axis has length 1 serves every draw, and the last row of `priors`
serves all later labels.
"""

from typing import Any

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.blocks import Cells, load_block
from pymc_alloc.compiled.jit import entry, view
from pymc_alloc.compiled.maths import copy
from pymc_alloc.compiled.pointer import by_pointer
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.data.gaps import Gaps, free_one_interval

#: Gibbs steps for each interval of a row that has several.
_STEPS = 25


@view
def _prepared(
    family: Any, priors: Floats, parameters: Floats, draw: int, label: int, theta: Floats
) -> Floats:
    """Fill `theta` for one component, and return its prior."""
    prior = priors[min(draw, priors.shape[0] - 1), min(label, priors.shape[1] - 1)]
    copy(parameters[draw, label], theta, parameters.shape[2])
    family.prepare(prior, theta)
    return prior


@entry
def log_densities(
    family: Any,
    priors: Floats,
    k: Ints,
    parameters: Floats,
    theta: Floats,
    points: Floats,
    block: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """Fill `out`, by draw, component and point; slots beyond k are left alone."""
    for draw in range(k.size):
        for label in range(k[draw]):
            prior = _prepared(family, priors, parameters, draw, label, theta)
            for begin in range(0, points.shape[1], BLOCK):
                size, _ = load_block(points[min(draw, points.shape[0] - 1)], begin, block)
                family.block_log_density(prior, theta, block, size, out[draw, label, begin:], work)


@entry
def log_probabilities(
    family: Any,
    priors: Floats,
    k: Ints,
    parameters: Floats,
    theta: Floats,
    gaps: Gaps,
    work: Floats,
    out: Floats,
) -> None:
    """Do as `log_densities`, for the rows with gaps."""
    for draw in range(k.size):
        for label in range(k[draw]):
            prior = _prepared(family, priors, parameters, draw, label, theta)
            for index in range(gaps.rows.size):
                cells = Cells(gaps.lower[index], gaps.upper[index], work)
                out[draw, label, gaps.rows[index]] = family.log_probability(prior, theta, cells)


@entry
def draw_gaps(
    family: Any,
    priors: Floats,
    k: Ints,
    parameters: Floats,
    theta: Floats,
    gaps: Gaps,
    labels: Ints,
    the_rng: Rng,
    cells: Cells,
    out: Floats,
) -> None:
    """Redraw the unknown cells in `out`, by draw and row, each row from its labelled component."""
    rng = by_pointer(the_rng)
    for draw in range(k.size):
        for label in range(k[draw]):
            prior = _prepared(family, priors, parameters, draw, label, theta)
            for index in range(gaps.rows.size):
                x, done, steps = out[draw, gaps.rows[index]], 0, 1
                while labels[draw, gaps.rows[index]] == label and done < steps:
                    ranged = free_one_interval(gaps.lower[index], gaps.upper[index], x, rng, cells)
                    family.draw_within(prior, theta, cells, rng, x)
                    done, steps = done + 1, _STEPS * ranged if ranged > 1 else 1
