"""The values at which fitted cases are shown and described."""

from typing import NamedTuple

import numpy as np

from pymc_alloc.analysis.components import Components
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.inputs.cases import Cases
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


def drawn_values(fit: Fit, cases: Cases, most: int) -> Floats:
    """Return fitted rows under each of up to so many draws, with every cell made exact."""
    components = Components(fit, evenly(fit.draws_at(fit.mode())[::-1], most))
    return np.asarray(components.draw_cells(cases, np.random.default_rng(0)))


def shown_cases(fit: Fit, most: int = _MOST_CASES) -> Shown:
    """Return evenly spaced cases, with one posterior draw of any cell that is not exact."""
    data = fit.data.moved()
    chosen = evenly(np.sort(data.case_sources), max(most * data.size // len(data.values), 1))
    rows, cases = data.rows_of(chosen)[0], data.cases(chosen)
    values = cases.values if cases.is_complete else drawn_values(fit, cases, 1)[0]
    return Shown(rows, values, cases.missing)
