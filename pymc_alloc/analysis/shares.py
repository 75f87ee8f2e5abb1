"""The probability that a case belongs to each group of components, over aligned draws."""

from typing import Any

import numpy as np

from pymc_alloc.analysis.alignment import Alignment
from pymc_alloc.analysis.components import Components
from pymc_alloc.analysis.kernels import tally
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.engines.mixtures import log_sum
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.reader.table import locate
from pymc_alloc.notices import warn
from pymc_alloc.results.reading import Fit
from pymc_alloc.review.derived import constants

#: Fitted rows are averaged over fewer draws, the more rows there are: draws then hardly differ.
_FEWEST_DRAWS, _MOST_DRAWS, _MOST_TERMS = 40, 1000, 20_000_000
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
    return np.log(total + TINY)


def _new_shares(components: Components, in_group: Floats, rows: Cases) -> tuple[Floats, Floats]:
    """Weigh each draw by its density at a row. The log of the largest such is returned too."""
    total, largest = np.full((rows.size, in_group.shape[2]), -np.inf), np.full(rows.size, -np.inf)
    for part in components.parts(len(rows.values)):
        terms = components.log_terms(rows, part)
        terms[~in_group[part].any(axis=2)] = -np.inf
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
        terms = max(len(rows.values), len(fit.data.values)) * int(fit.k[draws].max())
        most = min(max(_FEWEST_DRAWS, _MOST_TERMS // terms), _MOST_DRAWS)
        draws, labels = alignment.thinned(most)
    rows, columns = _without_constants(fit, rows, columns or fit.data.positions(None))
    components = Components(fit, draws, columns)
    components.looks_ahead = not filtered
    in_group = 1.0 * (labels[:, : components.k.max(), None] == np.arange(alignment.groups))
    total = _log_shares(components, in_group, rows, fitted)
    if not np.isfinite(total.max(axis=1)).all():
        total = _log_shares(components, in_group, _without_impossible(rows, components), fitted)
    return np.asarray(np.exp(total - log_sum(total, 1)[:, None]))


def fitted_shares(fit: Fit, alignment: Alignment) -> Floats:
    """Return probabilities by fitted case and group; from the labels if the densities are lost."""
    try:
        return density_shares(fit, alignment, fit.data, fitted=True)
    except ValueError:  # Parameters were left out or give no density.
        if not fit.has_every_label:
            raise
    shares = np.zeros((fit.data.size, alignment.groups + 1))
    for draw, labels in zip(*alignment, strict=True):
        tally(fit.allocation[draw], labels % shares.shape[1], shares)
    shares = shares[:, :-1] + TINY
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))
