"""Finds parameters that suit all the rows together, from which every fit starts."""

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.distribution.program import Program
from pymc_alloc.graphs.machine_code import run

_MOST_ROWS, _MOST_STEPS, _MOST_CUTS, _GAIN = 500, 200, 25, 1e-3


def telling_rows(rows: Floats, most: int = _MOST_ROWS) -> Floats:
    """Return evenly spaced rows, and those at either end of a column, which bound the support."""
    finite = np.where(np.isfinite(rows), rows, np.nan)
    ends = [np.nan_to_num(sign * finite, nan=-np.inf).argmax(axis=0) for sign in (-1, 1)]
    return rows[np.union1d(np.arange(0, len(rows), -(-len(rows) // most)), ends)]


def _newton_step(gradient: Floats, upper: Floats) -> Floats:
    """Return one that leads uphill, and is the same in any units."""
    precision = upper + np.triu(upper, 1).T
    scales = np.sqrt(np.abs(precision.diagonal()) + 1e-12)
    sizes, axes = np.linalg.eigh(precision / scales / scales[:, None])
    return np.asarray(axes @ (gradient / scales @ axes / (np.abs(sizes) + 1e-10)) / scales)


def _climbed(program: Program, point: Floats, shared: Floats, rows: Floats) -> Floats:
    def expanded(point: Floats) -> Floats:
        terms = run(program.for_sampling.expanded, point[None], shared, rows)[0, :-1]
        return terms if np.isfinite(terms).all() else np.full(terms.size, -np.inf)

    here, size = expanded(point), point.size
    for _ in range(_MOST_STEPS if here[0] > -np.inf else 0):
        step = _newton_step(here[1 : 1 + size], here[1 + size :].reshape(size, size))
        trials = (point + step / 3**cuts for cuts in range(_MOST_CUTS))
        higher = ((own, terms) for own in trials if (terms := expanded(own))[0] > here[0] + _GAIN)
        if (found := next(higher, None)) is None:
            break
        point, here = found
    return point


def find_centre(
    program: Program, draws: Floats, shared: Floats, rows: Floats
) -> tuple[Floats, Floats] | None:
    """Return the coordinates and the parameters, or None if no draw leads to a finite density."""
    sampling, few = program.for_sampling, telling_rows(rows)
    points = run(sampling.freed, draws, shared, few)
    logs = run(program.total, draws, shared, few)[:, 0]
    logs = np.where(np.isfinite(logs) & np.isfinite(points).all(axis=1), logs, -np.inf)
    best = points[np.argsort(-logs, kind="stable")[: np.isfinite(logs).sum()]]
    # With a covariate in large units every draw overflows, but the priors' own peak does not.
    middle = np.median(np.nan_to_num(points), axis=0)
    starts = [*best[:1], _climbed(program, middle, shared, few[:0])]
    peaks = np.array([_climbed(program, own, shared, few) for own in starts])
    heights = np.nan_to_num(run(sampling.expanded, peaks, shared, few)[:, 0], nan=-np.inf)
    for point in [*peaks[np.argsort(-heights, kind="stable")], *best]:
        theta = run(sampling.placed, point[None], shared, few, point)[0]
        if np.isfinite(theta[-1] + run(program.total, theta[None], shared, rows)).all():
            return point, theta[:-1]
    return None
