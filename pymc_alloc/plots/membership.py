"""The groups' probabilities, along what they depend on."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.patches import Patch

from pymc_alloc.analysis.components import Components
from pymc_alloc.analysis.grouping import GroupChoice, choose_groups
from pymc_alloc.analysis.groups import Groups
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.label_priors import PREDICTORS
from pymc_alloc.inputs.options import check_probability
from pymc_alloc.plots.canvas import (
    GREY,
    colour,
    label_axes,
    label_ticks,
    legend_beside,
    panels,
    style,
    unwrap,
)
from pymc_alloc.plots.lines import along
from pymc_alloc.plots.series import draw_series
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit, evenly

_MOST_CASES, _POINTS = 100, 40


def _covariates(fit: Fit) -> dict[str, tuple[list[int], list[str] | None]]:
    """Return each covariate's columns of the design, and any labels."""
    found, begin, names = {}, 0, fit.data.predictor_names
    for levels in fit.data.codings[PREDICTORS].levels:
        name = names[begin].removesuffix(f"[{levels[1]}]") if levels else names[begin]
        end = begin + (len(levels) - 1 if levels else 1)
        found[name], begin = (list(range(begin, end)), levels), end
    return found


def _shares(fit: Fit, groups: Groups, path: Floats, moves: Any) -> Floats:
    """Return probabilities by draw, group and point, averaged over the cases' other covariates."""
    components, labels = Components(fit, groups.alignment.draws), groups.alignment.labels
    rows = fit.data.first_rows[evenly(np.sort(fit.data.case_sources), _MOST_CASES)]
    cases, shares = fit.data.with_inputs(subjects=None).rows(rows), []
    for point in path:
        moved = cases.with_inputs(**{PREDICTORS: np.where(moves, point, cases.inputs[PREDICTORS])})
        shares.append(np.exp(components.log_weights(moved)).mean(axis=2))
    in_group = labels[:, None] == np.arange(groups.size)[:, None]
    return np.asarray(in_group @ np.stack(shares, axis=2))


def _draw_levels(axis: Any, bands: Floats, levels: list[str]) -> None:
    for group, (lower, middle, upper) in enumerate(bands):
        places = np.arange(len(levels)) + 0.5 * ((group + 0.5) / len(bands) - 0.5)
        axis.vlines(places, lower, upper, color=colour(group), lw=1.8)
        axis.plot(places, middle, ls="", **style(group))
    label_ticks(axis.xaxis, levels)
    axis.set_xlim(-0.5, len(levels) - 0.5)


def _draw_covariate(axis: Any, fit: Fit, groups: Groups, name: str, tails: Any) -> None:
    (columns, levels), design = _covariates(fit)[name], fit.data.inputs[PREDICTORS]
    if levels is None and (values := np.unique(design[:, columns])).size > 2:
        path, moves = along(design, columns[0], _POINTS)
        bands = np.quantile(_shares(fit, groups, path, moves), tails, axis=0).swapaxes(0, 1)
        for group, (lower, middle, upper) in enumerate(bands):
            axis.plot(path[:, columns[0]], middle, color=colour(group))
            axis.fill_between(
                path[:, columns[0]], lower, upper, color=colour(group), alpha=0.2, lw=0
            )
        axis.plot(shown := evenly(values, 300), np.zeros(shown.size), "|", color=GREY, ms=8)
    else:
        own = values[:, None] if levels is None else np.eye(len(levels))[:, 1:]
        path, moves = (
            np.zeros((len(own), design.shape[1])),
            np.isin(range(design.shape[1]), columns),
        )
        path[:, columns] = own
        bands = np.quantile(_shares(fit, groups, path, moves), tails, axis=0).swapaxes(0, 1)
        _draw_levels(axis, bands, levels or [f"{value:g}" for value in values])
    axis.set_ylim(0, 1)
    label_axes(axis, name)


def _draw_covariates(ax: Any, fit: Fit, groups: Groups, columns: Any, tails: Any) -> Any:
    known = list(_covariates(fit))
    names = known if columns is None else list(map(str, np.atleast_1d(columns)))
    if not names or set(names) - set(known):
        raise ValueError(f"columns must name some of the covariates {known}, but is {columns!r}.")
    across = len(names) if ax is not None else min(len(names), 3)
    axes = panels(ax, -(-len(names) // across), across, (6.6, 4.0) if across == 1 else (3.8, 3.0))
    for axis, covariate in zip(axes.flat, names, strict=False):
        _draw_covariate(axis, fit, groups, covariate, tails)
    for axis in axes[:, 0]:
        axis.set_ylabel("probability")
    for unused in axes.flat[len(names) :]:
        unused.set_visible(False)
    return axes


def plot_membership(
    idata: InferenceData,
    k: int | None = None,
    *,
    columns: Any = None,
    forecast: xr.Dataset | None = None,
    groups: GroupChoice = "components",
    depth: float | None = None,
    prob: float = 0.95,
    ax: Any = None,
    name: str | None = None,
) -> Any:
    """Plot each group's probability along the covariates of a `Logit`, or in time under `Markov`.

    A covariate gets credible bands, with the others averaged over as the cases have them. A series
    is drawn over its states' colours, each as high as its probability.

    Parameters
    ----------
    idata, k, groups, depth, name
        As in `plot_clusters`, whose groups and colours it shares.
    columns
        The covariates to show, by default all; or the columns of a series, by default up to four.
    forecast
        The result of `forecast`, to be drawn after the series with its median and band.
    prob
        The probability inside the bands.
    ax
        One axes per covariate or column.

    Examples
    --------
    >>> birds = pma.datasets.penguins().dropna()[["bill_length_mm", "island"]]
    >>> fit = pma.sample(birds, membership=pma.Logit("island"), k=2, progressbar=False)
    >>> pma.plot_membership(fit).get_xlabel()
    'island'
    """
    fit = Fit(idata, name)
    tails = (1 - check_probability("prob", prob)) / 2, 0.5, (1 + prob) / 2
    if fit.data.predictors is None and not fit.data.is_series:
        raise ValueError(
            "These weights depend on nothing. Fit with membership=pma.Logit(...) or pma.Markov()."
        )
    is_forecast = isinstance(forecast, xr.Dataset) and "membership" in forecast
    if forecast is not None and not (is_forecast and fit.data.is_series):
        raise TypeError("forecast must be the result of pma.forecast, for a fit under Markov.")
    found = choose_groups(fit, groups, k, depth).thinned(fit)
    if fit.data.is_series:
        axes = draw_series(ax, fit, found, columns, forecast, tails)
    else:
        axes = _draw_covariates(ax, fit, found, columns, tails)
    handles = [
        Patch(color=colour(group), label=text) for group, text in enumerate(found.names(fit))
    ]
    legend_beside(axes[0, -1], handles, title=found.kind)
    return unwrap(axes)
