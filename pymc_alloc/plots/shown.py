"""The cases that a plot shows."""

from typing import NamedTuple

import numpy as np

from pymc_alloc.analysis.components import Components
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.results.reading import Fit, evenly

_MOST_CASES = 1_000_000


class Shown(NamedTuple):
    """The rows of some cases, their values, and which of those were missing."""

    rows: Ints
    values: Floats
    missing: np.ndarray

    def known(self, position: int) -> Floats:
        """Return a column without its missing cells."""
        return self.values[~self.missing[:, position], position]


def shown_cases(fit: Fit, most: int = _MOST_CASES) -> Shown:
    """Return evenly spaced cases, with one posterior draw of any cell that is not exact."""
    data = fit.data.moved()
    chosen = evenly(np.sort(data.case_sources), max(most * data.size // len(data.values), 1))
    rows, cases = data.rows_of(chosen)[0], data.cases(chosen)
    values = cases.values
    if not cases.is_complete:
        components = Components(fit, fit.draws_at(fit.mode())[-1:])
        values = components.draw_cells(cases, np.random.default_rng(0))[0]
    return Shown(rows, values, cases.missing)
