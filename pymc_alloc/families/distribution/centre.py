"""Finds parameters that suit all the rows together, from which every fit starts."""

import numpy as np
from scipy.optimize import minimize

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.distribution.program import Program
from pymc_alloc.graphs.machine_code import run

_MOST_ROWS, _MOST_STEPS = 500, 200


def telling_rows(rows: Floats, most: int = _MOST_ROWS) -> Floats:
    """Return evenly spaced rows, and those at either end of a column, which bound the support."""
    finite = np.where(np.isfinite(rows), rows, np.nan)
    ends = [np.nan_to_num(sign * finite, nan=-np.inf).argmax(axis=0) for sign in (-1, 1)]
    return rows[np.union1d(np.arange(0, len(rows), -(-len(rows) // most)), ends)]


def _climbed(program: Program, point: Floats, shared: Floats, rows: Floats) -> Floats:
    def downhill(point: Floats) -> tuple[float, Floats]:
        terms = run(program.for_sampling.expanded, point[None], shared, rows)[0, : 1 + point.size]
        return (-terms[0], -terms[1:]) if np.isfinite(terms).all() else (np.inf, 0 * point)

    with np.errstate(all="ignore"):
        found = minimize(downhill, point, jac=True, options={"maxiter": _MOST_STEPS, "gtol": 1e-2})
    return np.asarray(found.x)


def find_centre(
    program: Program, draws: Floats, shared: Floats, rows: Floats
) -> tuple[Floats, Floats] | None:
    """Return the coordinates and the parameters, or None if no draw leads to a finite density."""
    sampling, few = program.for_sampling, telling_rows(rows)
    points = run(sampling.freed, draws, shared, few)
    logs = run(program.total, draws, shared, few)[:, 0]
    logs = np.where(np.isfinite(logs) & np.isfinite(points).all(axis=1), logs, -np.inf)
    best = points[np.argsort(-logs, kind="stable")[: np.isfinite(logs).sum()]]
    for point in [*(_climbed(program, own, shared, few) for own in best[:1]), *best]:
        theta = run(sampling.placed, point[None], shared, few, point)[0]
        if np.isfinite(theta[-1] + run(program.total, theta[None], shared, rows)).all():
            return point, theta[:-1]
    return None
