"""The next rows of fitted series."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_alloc.analysis.further_rows import read_further_rows
from pymc_alloc.analysis.groups import component_groups
from pymc_alloc.analysis.imputation import filled_tables
from pymc_alloc.analysis.shares import density_shares
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.options import check_count
from pymc_alloc.inputs.reader.table import is_default, is_reordered
from pymc_alloc.inputs.row_inputs import inputs_among
from pymc_alloc.inputs.row_inputs.series import after, regular_step, times_of
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit


def _blank_rows(fitted: Cases, steps: int, arguments: Mapping[str, Any]) -> tuple[Floats, Any]:
    """Return empty rows for each of some sequences, by default all, and those rows' ids."""
    inputs = inputs_among(arguments)
    if (stated := inputs.pop("sequences", None)) is None and not fitted.sequences:
        return np.full((steps, fitted.values.shape[1]), np.nan), None
    ids = fitted.sequences.ids if fitted.sequences else pd.Index([])
    if stated is not None:
        is_one = isinstance(stated, tuple) or not pd.api.types.is_list_like(stated)
        ids = pd.Index([stated] if is_one else stated, tupleize_cols=ids.nlevels > 1).unique()
    for name, value in inputs.items():
        for own in value.values() if isinstance(value, Mapping) else [value]:
            labels = own.index.unique() if isinstance(own, pd.Series | pd.DataFrame) else ()
            if (stated is None and np.ndim(own) and len(own) > 1) or is_reordered(labels, ids):
                raise ValueError(
                    f"{name} goes by position, which leaves in doubt whose each row is. List their "
                    "ids in that order with sequences=, or pass a table with ids as new=."
                )
    rows = ids.repeat(steps).to_frame(index=False).to_numpy(object)
    return np.full((len(rows), fitted.values.shape[1]), np.nan), rows


def _in_order(rows: Cases, steps: int) -> Cases:
    """Return them sequence after sequence; a lone row's inputs serve for all `steps`."""
    order, (firsts, lasts) = rows.time_order[0], rows.sequence_ends
    if steps > 1 and (lasts == firsts).all():
        is_later = np.arange(order.size * steps)[:, None] % steps > 0
        return rows.rows(order.repeat(steps)).without_cells(is_later)
    if steps > 1 and (lasts - firsts + 1 != steps).any():
        raise ValueError(
            f"steps is {steps}, but new has up to {(lasts - firsts).max() + 1} rows for a "
            "sequence. Give each that many rows, or one; or leave out steps."
        )
    return replace(rows.rows(order), index=None if rows.index is None else rows.index[order])


def _next_times(fitted: Cases, earlier: Ints, ahead: Ints) -> pd.Index:
    """Return the times so many steps after some fitted sequences; if they have none, the steps."""
    times = times_of(fitted)
    step = None if times is None else regular_step(times, fitted.time_order[1][1:])
    if times is None or step is None:
        is_counted = is_default(fitted.index) and not fitted.sequences
        return pd.Index(fitted.size - 1 + ahead) if is_counted else pd.Index(ahead, name="step")
    lasts = times[fitted.sequence_ends[1][earlier]]
    later = [after(lasts[ahead == count], step * count) for count in range(1, ahead.max() + 1)]
    return later[0].append(later[1:])[np.argsort(np.argsort(ahead, kind="stable"))]


def _index(rows: Cases, fitted: Cases) -> pd.Index:
    """Label the rows by their time, and by their sequence if the fit has several."""
    assert rows.sequences is not None
    (firsts, lasts), (ids, earlier) = rows.sequence_ends, rows.sequences
    own = np.arange(firsts.size).repeat(lasts - firsts + 1)
    if (times := times_of(rows)) is None:
        times = _next_times(fitted, earlier[own], np.arange(own.size) - firsts[own] + 1)
    if not fitted.sequences:
        return times
    ids = fitted.sequences.ids[earlier[own]]
    return pd.MultiIndex.from_arrays([*map(ids.get_level_values, range(ids.nlevels)), times])


@keeps_warning_filters
def forecast(
    idata: InferenceData,
    steps: int = 1,
    new: Any = None,
    *,
    k: int | None = None,
    draws: int = 250,
    random_seed: Any = 0,
    covariates: Any = None,
    exposure: Any = None,
    trials: Any = None,
    offset: Any = None,
    sequences: Any = None,
    name: str | None = None,
) -> xr.Dataset:
    """Return draws of the next rows of each series that was fitted under `Markov`.

    Each draw is a whole path, which goes on from its sequence's last state. The draws average
    over k. A regular index of times is extended; with any other, the rows are counted in steps.

    Parameters
    ----------
    idata
        The result of ``pm.sample`` or `sample`.
    steps
        How many rows to add to each sequence.
    new
        The next rows themselves, with their ids and covariates, and any cells that are known
        already. Only the sequences that it names are forecast. A lone row's covariates serve for
        all `steps`.
    k
        The number of states in ``membership``; by default, the posterior mode.
    draws, random_seed, name
        As in `impute`.
    covariates, exposure, trials, offset
        One for all the next rows; or one for each, in the order of `sequences`.
    sequences
        The ids to forecast, by default all; with `new`, the id of each of its rows.

    Returns
    -------
    Dataset
        Each column by chain, draw and row, as from `impute`, sequence after sequence; and
        ``membership``, the states' probabilities by row and component.

    Examples
    --------
    >>> counts = pma.datasets.earthquakes()
    >>> fit = pma.sample(counts, pma.Poisson(), membership=pma.Markov(), k=2, progressbar=False)
    >>> pma.forecast(fit, steps=3)["year"].values.tolist()
    [2007, 2008, 2009]
    """
    fit, steps = Fit(idata, name), check_count("steps", steps)
    if not fit.data.is_series:
        raise ValueError("forecast is for membership=pma.Markov(...). For other fits, use impute.")
    if new is None:
        new, sequences = _blank_rows(fit.data, steps, locals())
    rows, columns, _ = read_further_rows(fit, new, locals(), to_fill=True, goes_on="always")
    rows = _in_order(rows, steps)
    rows = replace(rows, index=_index(rows, fit.data))
    tables = filled_tables(fit, rows, columns, draws, random_seed, ["membership", "component"])
    alignment = component_groups(fit, k).alignment
    shares = density_shares(fit, alignment, rows.less_offset(), columns, fitted=False)
    dims = next(iter(tables.values())).dims[2], "component"
    return tables.assign(membership=(dims, shares), component=np.arange(shares.shape[1]))
