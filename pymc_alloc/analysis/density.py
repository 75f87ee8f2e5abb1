"""The posterior predictive density."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_alloc.analysis.components import Components
from pymc_alloc.analysis.further_rows import read_further_rows
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.engines.mixtures import Points
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.label_priors import PREDICTORS
from pymc_alloc.inputs.options import check_probability
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit

_POINTS_AT_ONCE = 2048


def mean_density(components: Components, points: Points) -> Floats:
    """Return the predictive density, Rao-Blackwellised where the result allows it."""
    fit, family = components.fit, components.family
    conjugate = family.collapsible and not (
        family.first_working_values or family.own_axes or family._keeps
    )
    counted = fit.has_every_label and components.data.is_complete and not fit.ranked
    counted = counted and not (fit.data.varying or fit.data.condition or fit.data.power)
    counted = counted and not fit.data.is_bundled
    values = points.values if isinstance(points, Cases) else points
    is_whole = ~np.isnan(values).any(axis=1)
    if not (conjugate and counted and is_whole.any()) or set(fit.derived) & set(components.columns):
        return np.asarray(np.exp(components.log_density(points)).mean(axis=0))
    # Row by row, so that a row with a hole changes no other's answer.
    density = np.empty(len(values))
    density[is_whole] = components.collapsed_density(values[is_whole])
    if not is_whole.all():
        rest = points.rows(~is_whole) if isinstance(points, Cases) else points[~is_whole]
        density[~is_whole] = np.exp(components.log_density(rest)).mean(axis=0)
    return density


def density_and_band(components: Components, points: Points, prob: float) -> Floats:
    """Return three rows: the predictive density and the ends of its credible band."""
    table = np.empty((3, len(points.values if isinstance(points, Cases) else points)))
    for begin in range(0, table.shape[1], _POINTS_AT_ONCE):
        part = slice(begin, begin + _POINTS_AT_ONCE)
        own = points.rows(part) if isinstance(points, Cases) else points[part]
        table[0, part] = mean_density(components, own)
        densities = np.exp(components.log_density(own))
        table[1:, part] = np.quantile(densities, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    return table


@keeps_warning_filters
def predictive_density(
    idata: InferenceData,
    points: Any,
    k: int | None = None,
    *,
    columns: Any = None,
    prob: float = 0.95,
    covariates: Any = None,
    exposure: Any = None,
    trials: Any = None,
    offset: Any = None,
    membership_covariates: Any = None,
    name: str | None = None,
) -> xr.Dataset:
    """Return the density of a new row, with a pointwise credible band.

    The density integrates the weights and parameters out of each draw, if allocations
    were stored. The band holds quantiles of the mixture density over their draws.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`.
    points
        A vector, one row, or a table with one row per point. Columns are matched by name.
        Missing cells are integrated out, and `Intervals` give probabilities.
    k
        Condition on this number of components; by default, average over all.
    columns
        The names or positions of the columns that `points` holds, for a margin. A table
        with named columns needs none.
    prob
        The probability inside the band.
    covariates, exposure, trials, offset, membership_covariates
        As in `membership`. With the offset left out, it is the density of the errors; and
        without a `Logit`'s covariates, it has the average weights. Each point stands by itself:
        it is a new subject, or a row of a series, in each state as often as the fitted rows.
    name
        The mixture's name, if there are several.

    Returns
    -------
    Dataset
        ``density``, ``lower`` and ``upper`` along ``point``. For a discrete family these
        are probabilities.

    Examples
    --------
    >>> curve = pma.predictive_density(idata, np.linspace(5, 40, 200))
    >>> round(float(curve["density"].integrate("point")), 1)
    1.0
    """
    fit = Fit(idata, name)
    check_probability("prob", prob)
    if points is None:
        raise TypeError("points must hold the values at which the density is wanted, not None.")
    optional = ["offset", "subjects", "sequences", PREDICTORS]
    new, positions, unusable = read_further_rows(
        fit, points, locals(), as_points=True, columns=columns, optional=optional
    )
    components = Components(fit, fit.draws_at(k), positions)
    table = density_and_band(components, new.less_offset(), prob)
    table[:, unusable.any(axis=1)] = 0.0

    values = [new.labelled(column) for column in range(len(positions))]
    coords: dict[str, Any] = {"point": values[0]}
    if len(values) == 1 and not new.is_complete:
        coords = {}
    elif len(values) > 1:
        names = [fit.data.names[p] if fit.data.names else f"column_{p}" for p in positions]
        # A column may share its name with a variable.
        names = [f"{n}_" if n in ("point", "density", "lower", "upper") else str(n) for n in names]
        coords = {label: ("point", column) for label, column in zip(names, values, strict=True)}
    variables = zip(("density", "lower", "upper"), table, strict=True)
    return xr.Dataset({key: ("point", row) for key, row in variables}, coords, {"prob": prob})
