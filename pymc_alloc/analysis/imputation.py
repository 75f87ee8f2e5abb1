"""Posterior draws of the cells that are not exact."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pymc_alloc.analysis.by_row import by_row, row_axis
from pymc_alloc.analysis.components import Components
from pymc_alloc.analysis.further_rows import read_further_rows
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.memory import require_memory
from pymc_alloc.inputs.options import check_count
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit, evenly


def _column(rows: Cases, position: int, open_rows: Ints, drawn: Floats) -> np.ndarray:
    """Return one column by draw and row; a complete one takes no memory."""
    values = np.broadcast_to(rows.completed[:, position], (len(drawn), len(rows.values)))
    is_complete = not np.isnan(rows.values[:, position]).any()
    own = values[:1].copy() if is_complete else values.copy()
    own[:, open_rows] = drawn[: len(own), :, position]
    own = rows.as_given(position, own)
    return np.broadcast_to(own, values.shape) if is_complete else own


def filled_tables(
    fit: Fit,
    rows: Cases,
    positions: list[int],
    draws: int,
    random_seed: Any,
    taken: Sequence[str] = (),
) -> xr.Dataset:
    """Return what `impute` does, for rows that have been read; no variable gets a `taken` name."""
    kept = evenly(np.arange(fit.shape[1]), check_count("draws", draws))
    chosen = fit.by_chain(np.arange(fit.k.size))[:, kept]
    unknown = np.isnan(rows.values)
    open_cases = np.unique(rows.case_of[unknown.any(axis=1)])
    if rows.is_series and open_cases.size:  # The other rows say which state those are in.
        open_cases = np.arange(rows.size)
    open_rows = rows.rows_of(open_cases)[0]
    cells = 2 * unknown[open_rows].size + (1 + unknown.any(axis=0).sum()) * len(unknown)
    require_memory(8.0 * chosen.size * cells, "The imputed tables", "Ask for fewer, with draws=.")
    drawn = np.empty((chosen.size, 0, len(positions)))
    if open_rows.size:
        components = Components(fit, chosen.ravel(), positions)
        errors, generator = rows.less_offset().cases(open_cases), np.random.default_rng(random_seed)
        labels = components.draw_labels(errors, generator)
        drawn = components.draw_cells(components.with_history(errors), generator, labels)
        drawn = drawn[:, : open_rows.size]
    offsets = rows.inputs.get("offset")
    if rows is fit.data and "offset" in rows.varying:
        offsets = fit.draws("offset")[chosen.ravel()].reshape(chosen.size, *unknown.shape)
        rows = fit.stored_data
    if offsets is not None:
        drawn = drawn + offsets[..., open_rows, :]
        drawn = np.where(unknown[open_rows], drawn, rows.values[open_rows])

    unnamed = (
        [fit.names.mixture] if fit.data.values.shape[1] == 1 else [f"column_{p}" for p in positions]
    )
    names = list(map(fit.data.label, positions)) if fit.data.names else unnamed
    names = [f"{own}_" if own in ("chain", "draw", "row", *taken) else own for own in names]
    if len(set(names)) < len(names):
        raise ValueError(f"impute needs columns with different names, but they are {names}.")
    posterior = fit.groups["posterior"]
    axes = (
        xr.Coordinates({"chain": posterior["chain"].values}),
        xr.Coordinates({"draw": posterior["draw"].values[kept]}),
        row_axis(rows.index, len(unknown), taken=["chain", "draw", *taken, *names]),
    )
    columns = (_column(rows, place, open_rows, drawn) for place in range(len(names)))
    arrays = (by_row(values.reshape(*chosen.shape, -1), "", *axes) for values in columns)
    return xr.Dataset(dict(zip(names, arrays, strict=True)))


@keeps_warning_filters
def impute(
    idata: InferenceData,
    new: Any = None,
    *,
    draws: int = 250,
    random_seed: Any = 0,
    covariates: Any = None,
    exposure: Any = None,
    trials: Any = None,
    offset: Any = None,
    subjects: Any = None,
    membership_covariates: Any = None,
    sequences: Any = None,
    name: str | None = None,
) -> xr.Dataset:
    """Return posterior draws of missing cells, and of the values inside intervals.

    Each draw is a whole table, with its exact cells as they were given. It averages over k and
    keeps the dependence between cells, as multiple imputation needs.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`.
    new
        Rows to complete, as in `membership`; by default, the fitted ones.
    draws
        At most this many evenly spaced draws of each chain are used.
    random_seed
        An integer or a NumPy ``Generator``.
    covariates, exposure, trials, offset, subjects, membership_covariates, sequences
        As in `membership`. New rows of NaN, or with these alone, then give predictions;
        for a subject that was fitted, from its history. Under `Markov` they are series of their
        own, and may end in empty rows; `forecast` goes on from the fitted ones.
    name
        The mixture's name, if there are several.

    Returns
    -------
    Dataset
        One variable for each column, by chain, draw and row. Categories keep their own values.

    Examples
    --------
    >>> filled = pma.impute(idata, pma.Intervals([30.0], [np.inf]))
    >>> bool(filled["velocity"].min() > 30)
    True
    """
    fit = Fit(idata, name)
    rows, positions, _ = read_further_rows(fit, new, locals(), to_fill=True)
    return filled_tables(fit, rows, positions, draws, random_seed)
