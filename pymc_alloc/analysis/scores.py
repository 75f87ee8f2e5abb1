"""How well a result predicts new cases."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_alloc.analysis.by_row import by_row, row_axis
from pymc_alloc.analysis.components import Components
from pymc_alloc.analysis.further_rows import FurtherRows, read_further_rows
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.engines.mixtures import log_sum
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit, evenly

_CASES_AT_ONCE, _MOST_VALUES = 4096, 2000


def _log_predictive(components: Components, rows: Cases) -> Floats:
    """Average each case's density over the draws; of a series, each sequence's."""
    if rows.is_series:
        terms = (components.log_terms(rows, part) for part in components.parts(rows.size))
        logs = [log_sum(np.concatenate([rows.by_sequence(log_sum(t, 1)) for t in terms]), 0)]
    else:
        parts = (slice(at, at + _CASES_AT_ONCE) for at in range(0, rows.size, _CASES_AT_ONCE))
        logs = [log_sum(components.log_density(rows.cases(part)), 0) for part in parts]
    return np.asarray(np.concatenate(logs) - np.log(components.k.size))


def _charge(fit: Fit, draws: Ints, position: int) -> float:
    """Return the score of a cell that is as many times rarer than any fitted as there are cases."""
    block = next(s for s in fit.sections if position in s.positions)
    columns = [position] if block.family.takes_partial_rows() else block.positions
    cells = fit.data.moved().as_rows().take(columns)
    cells = cells.rows(cells.counts > 0)
    distinct = np.unique(cells.completed, axis=0, return_index=True)[1]
    tried = np.append(evenly(distinct, _MOST_VALUES), distinct[-1])
    rarest = _log_predictive(Components(fit, draws, columns), cells.rows(tried)).min()
    return float(rarest - np.log(fit.case_count))


def log_scores(fit: Fit, draws: Ints, new: FurtherRows) -> Floats:
    """Return each case's log posterior predictive density.

    A cell that cannot be used has no density. Leaving it out would raise the score of an odd row,
    and counting it as impossible would let one row decide a mean, so it is charged for.
    """
    rows, charges = new.rows.less_offset(), np.zeros(len(new.unusable))
    for place in np.flatnonzero(new.unusable.any(axis=0)).tolist():
        charges[new.unusable[:, place]] += _charge(fit, draws, new.columns[place])
    charges = rows.by_sequence(charges) if rows.is_series else np.bincount(rows.case_of, charges)
    return np.asarray(_log_predictive(Components(fit, draws, new.columns), rows) + charges)


@keeps_warning_filters
def score(
    idata: InferenceData,
    new: Any,
    *,
    covariates: Any = None,
    exposure: Any = None,
    trials: Any = None,
    offset: Any = None,
    subjects: Any = None,
    membership_covariates: Any = None,
    sequences: Any = None,
    name: str | None = None,
) -> xr.DataArray:
    """Return the log predictive density of each new case, to compare models on held-out data.

    A case is a row, a subject, or under `Markov` a whole sequence in its order. Each is scored by
    itself, given the fitted data, and averaged over k. A subject that was fitted goes on from its
    fitted rows, and so does a sequence that has a fitted id or the next times of a fitted series;
    unless it has earlier times, or begins with the fitted rows themselves.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`.
    new
        Rows, as in `membership`. Missing cells are integrated out. An unseen label or a slip
        counts as n times rarer than the rarest fitted value of its column.
    covariates, exposure, trials, offset, subjects, membership_covariates, sequences, name
        As in `membership`.

    Returns
    -------
    DataArray
        By row, subject or sequence. The higher its sum, the better the model.

    Examples
    --------
    >>> usual, odd = pma.score(idata, [21.0, 50.0]).values
    >>> bool(usual > odd)
    True
    """
    if new is None:
        raise TypeError("new must hold the rows to score. For the fitted ones, use log_likelihood.")
    fit = Fit(idata, name)
    further = read_further_rows(fit, new, locals(), goes_on="where it follows")
    scores, rows = log_scores(fit, fit.draws_at(None), further), further.rows
    index = rows.sequences.ids if rows.sequences else rows.case_index
    return by_row(scores, "score", row_axis(index, scores.size))
