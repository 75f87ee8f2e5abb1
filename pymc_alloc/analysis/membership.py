"""The probability that a row belongs to each component, or group of components."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from pymc_alloc.analysis.alignment import Alignment, align
from pymc_alloc.analysis.by_row import by_row, row_axis
from pymc_alloc.analysis.components import Components
from pymc_alloc.analysis.kernels import tally
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.engines.mixtures import log_sum
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.cells import locate
from pymc_alloc.inputs.options import check_flag
from pymc_alloc.notices import warn
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.further_rows import GoesOn, read_further_rows
from pymc_alloc.results.reading import Fit, evenly
from pymc_alloc.review.idle_columns import constants

#: Fitted rows are averaged over fewer draws, the more rows there are: draws then hardly differ.
_FEWEST_DRAWS, _MOST_TERMS = 40, 200_000_000
_ROWS_AT_ONCE = 4096
#: A new row's answer is no average if one draw holds more than this share of its density.
_MOST_FOR_ONE_DRAW = 0.9


def _without_impossible(rows: Cases, components: Components) -> Cases:
    """Blank the rows that the prior allows but no drawn component does, as under `Uniform`."""
    singly, is_possible = rows.as_rows(), np.zeros(len(rows.values), bool)
    for part in components.parts(len(rows.values)):
        is_possible |= np.isfinite(components.log_densities(singly, part)).any(axis=(0, 1))
    if is_possible.all():
        raise ValueError("No drawn component can produce all the rows of some subject or series.")
    warn(
        f"There are values that no drawn component can produce in "
        f"{locate(~is_possible, rows.index)}. They are taken as missing."
    )
    return rows.without_cells(np.broadcast_to(~is_possible[:, None], rows.values.shape))


def _fitted_shares(components: Components, in_group: Floats, rows: Cases) -> Floats:
    """The draws are already conditioned on a fitted row, so its terms are normalised first."""
    total = np.zeros((rows.size, in_group.shape[2]))
    for part in components.parts(len(rows.values)):
        total += np.tensordot(components.shares(rows, part), in_group[part], ([0, 1], [0, 1]))
    with np.errstate(divide="ignore"):
        return np.log(total)


def _new_shares(components: Components, in_group: Floats, rows: Cases) -> tuple[Floats, Floats]:
    """Weigh each draw by its density at a row. The log of the largest such is returned too."""
    total, largest = np.full((rows.size, in_group.shape[2]), -np.inf), np.full(rows.size, -np.inf)
    for part in components.parts(len(rows.values)):
        terms = components.log_terms(rows, part)
        largest = np.maximum(largest, peak := terms.max(axis=(0, 1)))
        peak = np.nan_to_num(peak, neginf=0.0)
        sums = np.tensordot(np.exp(terms - peak), in_group[part], ([0, 1], [0, 1]))
        with np.errstate(divide="ignore"):
            total = np.logaddexp(total, np.log(sums) + peak[:, None])
    return total, largest


def _log_shares(components: Components, in_group: Floats, rows: Cases, fitted: bool) -> Floats:
    """Return unnormalised logs by case and group."""
    step = rows.size if rows.is_series else _ROWS_AT_ONCE
    parts = (rows.cases(slice(begin, begin + step)) for begin in range(0, rows.size, step))
    if fitted or rows.is_series:
        return np.concatenate([_fitted_shares(components, in_group, part) for part in parts])
    totals, largest = zip(*(_new_shares(components, in_group, part) for part in parts), strict=True)
    total = np.concatenate(totals)
    is_far = np.concatenate(largest) > log_sum(total, 1) + np.log(_MOST_FOR_ONE_DRAW)
    if is_far.any() and components.k.size >= _FEWEST_DRAWS:
        warn(
            f"The new cases lie so far from every component, in {locate(is_far, rows.case_index)}, "
            "that a single draw decides their probabilities. Look for a slip in them."
        )
    return total


def _without_constants(fit: Fit, rows: Cases, columns: list[int]) -> tuple[Cases, list[int]]:
    """A new value in a column that was set aside as constant would drown every other term."""
    idle = {fit.derived[i] for i in constants(fit.data.take(fit.derived))} if fit.derived else set()
    # In the fit's order, so that the order of a row's cells does not change even the rounding.
    places = [place for place in np.argsort(columns).tolist() if columns[place] not in idle]
    if places in ([], list(range(len(columns)))):
        return rows, columns
    return rows.take(places), [columns[place] for place in places]


def density_shares(
    fit: Fit,
    alignment: Alignment,
    rows: Cases,
    columns: Any = None,
    *,
    fitted: bool,
    filtered: bool = False,
) -> Floats:
    """Return probabilities by row and group, from each draw's weight × density."""
    draws, labels = alignment
    if fitted:
        most = max(_FEWEST_DRAWS, _MOST_TERMS // (len(rows.values) * labels.shape[1]))
        draws, labels = evenly(draws, most), evenly(labels, most)
    rows, columns = _without_constants(fit, rows, columns or fit.data.positions(None))
    components = Components(fit, draws, columns)
    components.looks_ahead = not filtered
    in_group = 1.0 * (labels[:, : components.k.max(), None] == np.arange(alignment.groups))
    total = _log_shares(components, in_group, rows, fitted)
    if not np.isfinite(total.max(axis=1)).all():
        total = _log_shares(components, in_group, _without_impossible(rows, components), fitted)
    return np.asarray(np.exp(total - log_sum(total, 1)[:, None]))


def component_shares(fit: Fit, alignment: Alignment, rows: Any = slice(None)) -> Floats:
    """Return probabilities by fitted row and component, by counting allocations if it can."""
    if not fit.has_every_label:
        return density_shares(fit, alignment, fit.data.cases(rows), fitted=True)
    shares = np.zeros((fit.data.size, alignment.groups))
    for draw, labels in zip(*alignment, strict=True):
        tally(fit.allocation[draw], labels, shares)
    return shares[rows] / alignment.draws.size


def numbers_by_component(groups: Floats, components: Floats) -> Ints:
    """Number groups in the order of the components that they share most rows with.

    Both hold probabilities by row.
    """
    overlap = groups.T @ components
    nearest = overlap.argmax(axis=1)
    matched, partners = linear_sum_assignment(overlap, maximize=True)
    nearest[matched] = partners
    return np.asarray(nearest.argsort(kind="stable").argsort())


@keeps_warning_filters
def membership(
    idata: InferenceData,
    new: Any = None,
    k: int | None = None,
    *,
    filtered: bool = False,
    covariates: Any = None,
    exposure: Any = None,
    trials: Any = None,
    offset: Any = None,
    subjects: Any = None,
    membership_covariates: Any = None,
    sequences: Any = None,
    name: str | None = None,
) -> xr.DataArray:
    """Return the probability that each row belongs to each component, given k.

    Components are numbered as in `relabel`, `summary` and `partition`.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`.
    new
        Rows to classify, or one row as a Series or a dict; by default, the fitted ones.
        Columns are matched by name, and spare ones are left out. A value that the fit rules out,
        such as an unseen label, is taken as missing, with a warning.
    k
        By default, the posterior mode.
    filtered
        Under `Markov`: whether a row's probabilities are given only the rows up to it, and not its
        whole sequence. The parameters are still those of the whole fit. New rows then go on from
        the fitted ones wherever they would in `score`.
    covariates, exposure, trials, offset
        Those of the new rows, or of one for all, if the fit had any. They may also be columns of
        the new rows, under the names that they had in the fit.
    subjects, membership_covariates, sequences
        Likewise. A subject that was fitted goes on from its fitted rows, so pass only its further
        ones. New rows may hold the covariates of a `Logit` alone. Under `Markov` they are series
        of their own; `forecast` goes on from the fitted ones.
    name
        The mixture's name, if there are several.

    Returns
    -------
    DataArray
        Of shape (rows, k), labelled with the data's index; or by subject, with the ids.

    Examples
    --------
    >>> pma.membership(idata, new=[9.5, 33.0], k=3).argmax("component").values.tolist()
    [0, 2]
    """
    fit = Fit(idata, name)
    goes_on: GoesOn = "where it follows" if filtered else "never"
    rows, columns, _ = read_further_rows(fit, new, locals(), goes_on=goes_on)
    if check_flag("filtered", filtered) and not fit.data.is_series:
        raise ValueError("filtered is for membership=pma.Markov(...). Leave it out.")
    if new is None and not filtered:
        shares = component_shares(fit, align(fit, k))
    else:
        options = {"fitted": new is None, "filtered": filtered}
        shares = density_shares(fit, align(fit, k), rows.less_offset(), columns, **options)
    numbers = xr.Coordinates({"component": np.arange(shares.shape[1])})
    return by_row(shares, "membership", row_axis(rows.case_index, len(shares)), numbers)
