"""The probability that a row belongs to each component."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_alloc.analysis.by_row import by_row, row_axis
from pymc_alloc.analysis.further_rows import GoesOn, read_further_rows
from pymc_alloc.analysis.groups import component_groups
from pymc_alloc.analysis.shares import density_shares
from pymc_alloc.inputs.options import check_flag
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit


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

    Components have the same numbers in every function and plot.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`.
    new
        Rows to classify, or one row as a Series or a dict; by default, the fitted ones.
        Columns are matched by name, and spare ones are left out. A value that the fit rules out,
        such as an unseen label, is taken as missing, with a warning.
    k
        By default, the posterior mode, and components that hold no row are left out.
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
        By row and component, labelled with the data's index; or by subject, with the ids.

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
    alignment, _, shares = component_groups(fit, k)
    if new is not None or filtered:
        options = {"fitted": new is None, "filtered": filtered}
        shares = density_shares(fit, alignment, rows.less_offset(), columns, **options)
    numbers = xr.Coordinates({"component": np.arange(shares.shape[1])})
    return by_row(shares, "membership", row_axis(rows.case_index, len(shares)), numbers)
