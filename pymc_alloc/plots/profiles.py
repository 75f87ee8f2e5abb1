"""Each group's columns, side by side."""

from typing import Any

import numpy as np

from pymc_alloc.analysis.components import Components, log_sum
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.options import check_probability
from pymc_alloc.plots.canvas import GREY, column_label, legend_beside, panels, style
from pymc_alloc.plots.grouping import grouping
from pymc_alloc.priors.working_sample import standardise
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit

#: The parameter that is a component's mean, in the families that have one.
_MEANS = {"real": "mean", "count": "rate", "binary": "p", "category": "p"}


def _indicators(fit: Fit) -> Floats:
    """Return the rows by column and category, with one category if the family has none."""
    values = fit.data.values[..., None]
    coded = fit.family.support == "category"
    return (values == np.arange(fit.data.sizes["category"])).astype(float) if coded else values


def _component_means(components: Components) -> Floats:
    """Return means by draw, component, column and category; 0 beyond k."""
    family, shape = components.family, (*components.weights.shape, len(components.columns), -1)
    if _MEANS[family.support] in family.parameters and not family.key().startswith("user."):
        return np.nan_to_num(components.parameters[_MEANS[family.support]]).reshape(shape)
    # With no formula for the mean, its posterior is a Bayesian bootstrap of the members.
    rows, generator, means = components.rows, np.random.default_rng(0), []
    cells = _indicators(components.fit).reshape(len(rows), -1)
    for part in components.parts(len(rows)):
        terms = components.log_terms(rows, part)
        weights = np.exp(terms - log_sum(terms, 1)[:, None]) + 1e-300
        weights *= generator.exponential(size=weights.shape)
        means.append(weights @ cells / weights.sum(axis=2, keepdims=True))
    return np.concatenate(means).reshape(shape)


def _cells(fit: Fit, positions: list[int]) -> dict[tuple[int, int], str]:
    """Return a label for each column, or for each of its categories."""
    cells: dict[tuple[int, int], str] = {}
    for position in positions:
        name, levels = column_label(fit, position), fit.data.levels[position]
        if fit.family.support == "category" and levels:
            cells |= {(position, c): f"{name} = {levels[c]}" for c in fit.data.own_codes(position)}
        else:
            cells[position, 0] = f"{name} = {levels[1]}" if levels else name
    return cells


def plot_profiles(
    idata: InferenceData,
    k: int | None = None,
    *,
    columns: Any = None,
    depth: float | None = None,
    prob: float = 0.95,
    ax: Any = None,
    name: str | None = None,
) -> Any:
    """Plot each group's means, or its probability of each answer, with credible intervals.

    Several continuous columns are shown in standard deviations from the overall mean.

    Parameters
    ----------
    idata, k, columns, depth, name
        As in `plot_clusters`, whose groups and colours it shares.
    prob
        The probability inside the intervals.
    ax
        The axes to draw on.

    Examples
    --------
    >>> pma.plot_profiles(idata).get_xlabel()
    'mean'
    """
    fit = Fit(idata, name)
    tails = (1 - check_probability("prob", prob)) / 2, 0.5, (1 + prob) / 2
    every = list(range(fit.data.values.shape[1]))
    cells = _cells(fit, every if columns is None else fit.data.positions(columns))
    groups, (positions, codes) = grouping(fit, k, depth), np.transpose(list(cells))
    (draws, labels), count = groups.alignment, groups.alignment.groups
    components = Components(fit, draws)
    weights = components.weights[:, None] * (labels[:, None] == np.arange(count)[:, None])
    means = (
        weights @ _component_means(components)[..., positions, codes] / weights.sum(2)[..., None]
    )

    axis = panels(ax, 1, 1, (6.6, 1.3 + len(cells) * min(0.16 + 0.06 * count, 0.6))).item()
    axis.set_xlabel("probability" if fit.family.support in ("binary", "category") else "mean")
    if fit.family.support == "real" and len(cells) > 1:
        _, centre, scale = standardise(fit.data.values[:, positions])
        means = (means - centre) / scale
        axis.axvline(0, color=GREY, lw=0.8)
        axis.set_xlabel("mean, in standard deviations from the overall mean")
    for group, label in enumerate(groups.names):
        lower, middle, upper = np.quantile(means[:, group], tails, axis=0)
        places, look = np.arange(len(cells)) + 0.6 * ((group + 0.5) / count - 0.5), style(group)
        axis.plot(middle, places, color=look["color"], lw=0.8, alpha=0.3)
        axis.hlines(places, lower, upper, color=look["color"], lw=1.8)
        axis.plot(middle, places, ls="", ms=5, label=label, **look)
    axis.set_yticks(range(len(cells)), list(cells.values()))
    axis.set_ylim(len(cells) - 0.5, -0.5)
    legend_beside(axis, title=groups.kind)
    return axis
