"""How usual each new row is."""

import numpy as np

from pymc_alloc.analysis.components import Components
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.engines.mixtures import log_sum
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.results.further_rows import FurtherRows
from pymc_alloc.results.reading import Fit

_ROWS_AT_ONCE = 4096


def _log_predictive(components: Components, rows: Cases) -> Floats:
    parts = (slice(at, at + _ROWS_AT_ONCE) for at in range(0, rows.size, _ROWS_AT_ONCE))
    logs = [log_sum(components.log_density(rows.rows(part)), 0) for part in parts]
    return np.asarray(np.concatenate(logs) - np.log(components.k.size))


def _charge(fit: Fit, draws: Ints, position: int) -> float:
    """Return the score of a cell that is as many times rarer than any fitted as there are cases."""
    block = next(s for s in fit.sections if position in s.positions)
    columns = [position] if block.family.takes_partial_rows() else block.positions
    cells = fit.data.take(columns)
    distinct = np.unique(cells.rough, axis=0, return_index=True)[1]
    rarest = _log_predictive(Components(fit, draws, columns), cells.rows(distinct))
    return float(rarest[~cells.missing[distinct].all(axis=1)].min() - np.log(fit.case_count))


def log_scores(fit: Fit, draws: Ints, new: FurtherRows) -> Floats:
    """Return each row's log posterior predictive density.

    A cell that cannot be used has no density. Leaving it out would raise the score of an odd row,
    and counting it as impossible would let one row decide a mean, so it is charged for.
    """
    scores = _log_predictive(Components(fit, draws, new.columns), new.rows)
    for place in np.flatnonzero(new.unusable.any(axis=0)).tolist():
        scores[new.unusable[:, place]] += _charge(fit, draws, new.columns[place])
    return scores
