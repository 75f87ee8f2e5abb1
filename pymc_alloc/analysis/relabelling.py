"""Draws at one k with their labels aligned, and a table of them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_alloc.analysis.alignment import Alignment
from pymc_alloc.analysis.components import row_shares
from pymc_alloc.analysis.groups import count_of_groups, numbered
from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.families.sections import Section
from pymc_alloc.inputs.options import check_probability
from pymc_alloc.label_priors import label_prior_of
from pymc_alloc.notices import warn
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.results.containers import InferenceData, build, ess, rhat
from pymc_alloc.results.reading import Fit

#: A chain with less than this share of the best chain's draws at k is left out.
_LEAST_SHARE = 0.1


def _rectangle(fit: Fit, draws: Ints) -> Ints:
    """Return positions in `draws` by chain and draw, thinning chains evenly to one length."""
    chains = [np.flatnonzero(draws // fit.shape[1] == chain) for chain in range(fit.shape[0])]
    least = _LEAST_SHARE * max(chain.size for chain in chains)
    kept = [chain for chain in chains if chain.size >= least]
    if len(kept) < len(chains):
        warn(
            f"The chains have {[chain.size for chain in chains]} draws at k = {fit.k[draws[0]]}; "
            "those with almost none are left out. Sample longer, or with that k fixed."
        )
    length = min(chain.size for chain in kept)
    return np.array([chain[np.arange(length) * chain.size // length] for chain in kept])


def _select(group: xr.Dataset, draws: Ints, draws_per_chain: int) -> xr.Dataset:
    chain, draw = np.divmod(draws, draws_per_chain)
    picked = group.drop_vars(["chain", "draw"], errors="ignore").isel(
        chain=xr.Variable(("chain", "draw"), chain), draw=xr.Variable(("chain", "draw"), draw)
    )
    return picked.assign_coords(
        chain=group["chain"].values[chain[:, 0]], draw=np.arange(draw.shape[1])
    )


@keeps_warning_filters
def relabel(
    idata: InferenceData,
    k: int | None = None,
    *,
    order_by: str | None = None,
    name: str | None = None,
) -> InferenceData:
    """Return the draws with k components, with label switching undone and no padding.

    Chains visit k unequally often, so each is thinned evenly to the length of the
    shortest. One with under a tenth of the longest's draws is left out, with a warning.
    Under an asymmetric prior the labels are kept as they are.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`.
    k
        By default, the posterior mode.
    order_by
        Sort each draw's components by this parameter (its first entry), such as "mean".
        By default, match them by their members, as Nobile and Fearnside do.
    name
        The mixture's name, if there are several.

    Returns
    -------
    InferenceData
        It suits ArviZ and every function here. Other variables are cut to the same draws.

    Examples
    --------
    >>> pma.relabel(idata, k=3).posterior["y_mean"].shape[-1]
    3
    """
    fit = Fit(idata, name)
    alignment = numbered(fit, k, order_by).alignment
    positions = _rectangle(fit, alignment.draws)
    draws, labels = alignment.draws[positions], alignment.labels[positions]
    component = fit.variable("posterior", fit.names("weights")).dims[2]

    groups: dict[str, xr.Dataset] = {
        key: fit.groups[key] for key in ("observed_data", "constant_data") if key in fit.groups
    }
    for key in fit.groups.keys() & {"sample_stats", "log_likelihood", "posterior_predictive"}:
        groups[key] = _select(fit.groups[key], draws, fit.shape[1])
    axes = [component, *fit.names.dims("next_component")]
    cut = fit.groups["posterior"].isel(
        dict.fromkeys(axes, slice(labels.shape[-1])), missing_dims="ignore"
    )
    posterior = _select(cut, draws, fit.shape[1]).assign_attrs(relabelled=fit.names.mixture)
    sources = np.argsort(labels, axis=-1)
    for label, variable in posterior.data_vars.items():
        if own := [axis for axis in axes if axis in variable.dims]:
            moved = variable.variable.isel(
                {a: xr.Variable(("chain", "draw", a), sources) for a in own}
            )
            posterior[label] = moved.transpose(*variable.dims)
    if fit.has_allocation:
        allocation = posterior[fit.names("allocation")].values
        for chain, draw in np.ndindex(draws.shape):
            allocation[chain, draw] = labels[chain, draw][allocation[chain, draw]]
    return build({"posterior": posterior} | groups)


def _cells(
    fit: Fit, section: Section, values: np.ndarray
) -> Iterator[tuple[tuple[int, ...], list[Any]]]:
    """Yield the positions to list in one component's parameter, and any label that they imply."""
    support = section.family.support
    if support == "category" and values.shape[2:] == (
        len(section.positions),
        fit.data.sizes["category"],
    ):
        for column, position in enumerate(section.positions):
            possible = np.flatnonzero(values[:, :, column].any(axis=(0, 1)))
            yield from (((column, code), []) for code in fit.data.own_codes(position, possible))
        return
    for index in np.ndindex(values.shape[2:]):
        answers = (
            support == "binary"
            and not section.family._keeps
            and values.shape[2:] == (len(section.positions),)
        )
        if not (section.is_correlated and len(index) == 2) or index[0] <= index[1]:
            yield index, (fit.data.levels[section.positions[index[0]]] or [])[1:] if answers else []


def _random_sds(fit: Fit, alignment: Alignment) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the name of each, and its draws by component, in the coefficients' units."""
    for section in (section for section in fit.sections if section.family.random):
        coding, cov = (
            fit.data.take(section.positions).coding,
            fit.hyper(f"{section.prefix}random_cov"),
        )
        cov, sd = (
            cov[alignment.draws % len(cov), 0],
            alignment.apply(fit.draws(f"{section.prefix}sd")),
        )
        column = f"{fit.data.label(section.positions[0])}, " * bool(section.prefix)
        for place in coding.random if coding else ():
            name = coding.coefficients[place] if coding else ""
            yield f"random_sd[{column}{name}]", sd.T * np.sqrt(cov[:, place, place])


def _of_labels(
    fit: Fit, alignment: Alignment, reference: int | None
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the same for what the prior on labels adds, and for a series' shares of the rows."""
    prior, sources = label_prior_of(fit.data), np.argsort(alignment.labels, axis=1)
    if fit.data.is_series:
        yield "share", np.take_along_axis(row_shares(fit, alignment.draws), sources, axis=1).T
    aligned = {"weights": alignment.apply(fit.draws("weights"))}
    for name in prior.sizes(alignment.groups):
        aligned[name] = alignment.apply(fit.draws(name))
        if "next_component" in prior.axes[name]:
            aligned[name] = np.take_along_axis(aligned[name], sources[:, None], axis=2)
    yield from prior.summarised(aligned, reference)


def about_their_direction(angles: np.ndarray) -> np.ndarray:
    """Turn the draws along the first axis to within half a turn of their mean direction."""
    direction = np.angle(np.exp(1j * angles).sum(axis=0))
    direction += 2 * np.pi * np.round((np.median(angles, axis=0) - direction) / (2 * np.pi))
    return np.asarray(direction + (angles - direction + np.pi) % (2 * np.pi) - np.pi)


def _entries(
    fit: Fit, alignment: Alignment, reference: int | None
) -> dict[tuple[int, str], np.ndarray]:
    """Return the draws of every scalar, by component and a name such as "mean[petal]"."""
    entries = {
        (component, "weight"): draws
        for component, draws in enumerate(alignment.apply(fit.draws("weights")).T)
    }
    for section in fit.sections:
        for stem in section.family.parameters:
            variable = fit.variable("posterior", fit.names(section.prefix + stem))
            values = alignment.apply(fit.draws(section.prefix + stem))
            values = about_their_direction(values) if stem in section.family._angles else values
            for index, implied in _cells(fit, section, values):
                labels = [
                    variable[d].values[i] for d, i in zip(variable.dims[3:], index, strict=True)
                ]
                if section.family._background:
                    labels = [f"direction {number}" for number in labels]
                if section.prefix and not section.has_columns:
                    labels.insert(0, fit.data.label(section.positions[0]))
                label = f"{stem}[{', '.join(map(str, labels + implied))}]" if labels else stem
                is_mean = stem == "mean" and not section.family._background
                position = section.positions[index[0] if index and is_mean else 0]
                power = is_mean and fit.data.power and fit.data.power.take([position])
                for component, draws in enumerate(values.T[index[::-1]]):
                    entries[component, label] = draws
                    if power:  # In the data's own units.
                        entries[component, label.replace(stem, "median", 1)] = power.backward(draws)
    for label, values in *_random_sds(fit, alignment), *_of_labels(fit, alignment, reference):
        entries |= {(component, label): draws for component, draws in enumerate(values)}
    return dict(sorted(entries.items(), key=lambda entry: entry[0][0]))


@keeps_warning_filters
def summary(
    idata: InferenceData,
    k: int | None = None,
    *,
    order_by: str | None = None,
    prob: float = 0.95,
    reference: int | None = None,
    name: str | None = None,
) -> pd.DataFrame:
    """Return a table of the components at one k, after relabelling.

    Parameters
    ----------
    idata, k, name
        As in `membership`.
    order_by
        As in `relabel`. It numbers the components differently from every other function.
    prob
        The probability inside the equal-tailed interval.
    reference
        With a `Logit`, the component that ``odds_ratio`` is against, for one unit more of each
        covariate; by default, the largest.

    Returns
    -------
    DataFrame
        Indexed by component and parameter. ``mean``, ``sd``, ``lower`` and ``upper`` use
        every draw at k; ``ess`` and ``r_hat`` use those that `relabel` keeps.

    Examples
    --------
    >>> table = pma.summary(idata, k=3)
    >>> round(float(table.loc[(0, "mean"), "mean"]))
    10
    """
    fit = Fit(idata, name)
    tails = (1 - check_probability("prob", prob)) / 2, (1 + prob) / 2
    every = numbered(fit, k, order_by)
    alignment, count = every.alignment, count_of_groups(fit, k, every)
    positions = _rectangle(fit, alignment.draws)
    rows: dict[Any, list[float]] = {
        key: [
            v.mean(),
            v.std(),
            *np.quantile(v, tails),
            np.round(ess(v[positions])),
            rhat(v[positions]),
        ]
        for key, v in _entries(fit, alignment, reference).items()
        if key[0] < count
    }
    index = pd.MultiIndex.from_tuples(rows, names=["component", "parameter"])
    return pd.DataFrame(rows.values(), index, ["mean", "sd", "lower", "upper", "ess", "r_hat"])
