"""Plots of k, and of how the sampler behaved."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pymc_alloc.analysis.number_of_components import k_table
from pymc_alloc.families.base.packing import named_entries
from pymc_alloc.label_priors import HYPER_AXES
from pymc_alloc.plots.canvas import GREY, colour, ink, label_axes, panels, style, unwrap
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit


def plot_k(
    idata: InferenceData, occupied: bool = False, *, ax: Any = None, name: str | None = None
) -> Any:
    """Plot p(k) with two Monte Carlo errors either side, and the trace of k by chain.

    Parameters
    ----------
    idata, occupied, name
        As in `posterior_k`.
    ax
        Two axes, or one for p(k) alone.

    Examples
    --------
    >>> bars, trace = pma.plot_k(idata)
    """
    fit = Fit(idata, name)
    axes = panels(ax, 1, 1 if isinstance(ax, Axes) else 2)
    label = "occupied components" if occupied else "number of components k"
    table = k_table(fit, occupied)
    table = table.loc[: table.index[table["prob"] >= 5e-4].max() + 1]
    bars = axes[0, 0]
    bars.bar(
        table.index, table["prob"], color=colour(), ecolor=ink(), yerr=2 * table["mcse"], capsize=3
    )
    bars.set(xlabel=label, ylabel="posterior probability", ylim=np.clip(bars.get_ylim(), 0, 1.03))
    bars.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=15))
    for trace in axes[0, 1:]:
        chains = fit.statistic("occupied") if occupied else fit.by_chain(fit.k)
        for chain, values in enumerate(chains):
            # Each chain keeps to its own lane within a value of k.
            lane = 0.7 * (chain + 0.5) / len(chains) - 0.35
            trace.plot(values + lane, ls="", ms=2, mew=0.4, label=f"chain {chain}", **style(chain))
        trace.set(xlabel="draw", ylabel=label)
        trace.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        trace.legend(
            ncols=4,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            frameon=False,
            markerscale=2.5,
            fontsize="small",
            columnspacing=0.6,
            handletextpad=0,
        )
    return unwrap(axes)


def plot_moves(idata: InferenceData, *, ax: Any = None, name: str | None = None) -> Any:
    """Plot each move's acceptance rate; for single-row moves, the share of rows that moved.

    Parameters
    ----------
    idata, name
        As in `posterior_k`.
    ax
        The axes to draw on.

    Examples
    --------
    >>> pma.plot_moves(idata).get_xlabel()
    'acceptance rate'
    """
    rates = Fit(idata, name).acceptance()
    if rates.empty:
        raise ValueError("This result records no moves: rjmcmc makes none when k is fixed.")
    axes = panels(ax, 1, 1, (5.5, 1.2 + 0.4 * rates.size)).item()
    bars = axes.barh(rates.index, rates.to_numpy(), color=colour())
    axes.bar_label(bars, fmt="%.3f", padding=3)
    axes.set(xlabel="acceptance rate", xlim=(0, 1.15), xticks=np.linspace(0, 1, 6))
    axes.yaxis.set_inverted(True)
    return axes


def _hyperparameter_draws(fit: Fit) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return k and hyperparameters by draw, and the values that were then fixed."""
    if (stored := fit.constants.get(fit.names("preliminary"))) is not None:
        draws = pd.DataFrame(stored.values, columns=stored[stored.dims[1]].values)
        chosen = {key: fit.hyper(key)[0, 0] for key in fit.description["chosen"]}
        entries: dict[str, float] = {}
        for section in fit.sections:
            names = fit.data.take(section.positions).names if section.prefix else fit.data.names
            entries |= named_entries(section.named(section.own(chosen)), names)
        return draws, entries
    columns = {}
    for key in (*fit.family.hyperparameters, "alpha", *HYPER_AXES):
        if fit.names.prior(key) in fit.groups["posterior"]:
            values = fit.hyper(key).reshape(fit.k.size, -1)
            for entry in np.flatnonzero(np.ptp(values, axis=0)):
                columns[f"{key}[{entry}]" if values.shape[1] > 1 else key] = values[:, entry]
    if not columns:
        raise ValueError(
            "There is nothing to plot. It shows hyperparameters that are PyMC variables, and "
            "omitted ones such as Normal's delta; for those of categories, print fitted_prior."
        )
    return pd.DataFrame({"k": fit.k} | columns), {}


def plot_hyperparameters(idata: InferenceData, *, ax: Any = None, name: str | None = None) -> Any:
    """Plot hyperparameters by k in the preliminary run, with the values that were chosen.

    Boxes are as wide as their k is frequent. With no preliminary run, it plots the
    posterior of the sampled hyperparameters.

    Parameters
    ----------
    idata, name
        As in `posterior_k`.
    ax
        One axes per hyperparameter.

    Examples
    --------
    >>> tau, delta = pma.plot_hyperparameters(pma.sample(pma.datasets.acidity(), progressbar=False))
    """
    draws, chosen = _hyperparameter_draws(Fit(idata, name))
    # In `Columns` each block has a run of its own, whose k comes before its hyperparameters.
    is_k = draws.columns.str.fullmatch(r"(?s)([a-z0-9]+_)?k(\[.*\])?")
    keys, runs = draws.columns[~is_k], draws.columns[is_k][is_k.cumsum() - 1][~is_k]
    columns = keys.size if ax is not None else min(keys.size, 3)
    axes = panels(ax, -(-keys.size // columns), columns, (3.8, 3.0))
    for unused in axes.flat[keys.size :]:
        unused.set_visible(False)
    for axis, key, run in zip(axes.flat, keys, runs, strict=False):
        by_k = draws.groupby(draws[run].astype(np.int64))
        axis.boxplot(
            [group[key] for _, group in by_k],
            positions=list(by_k.groups),
            widths=0.8 * np.sqrt(by_k.size() / by_k.size().max()).to_numpy(),
            showfliers=False,
            medianprops={"color": colour(), "lw": 2},
        )
        label_axes(axis, "number of components k", key)
        axis.set_yscale("log" if draws[key].min() > 0 else "linear")
        if key in chosen:
            axis.axhline(chosen[key], color=GREY, ls="--", label=f"chosen: {chosen[key]:.3g}")
            axis.legend(frameon=False)
    return unwrap(axes)
