"""The pointwise log likelihood, and deviance criteria."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_alloc.analysis.components import Components, spread_cases
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.engines.mixtures import choose_labels, log_sum
from pymc_alloc.inputs.memory import require_memory
from pymc_alloc.inputs.options import check_flag
from pymc_alloc.notices import warn
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.results.containers import InferenceData, set_group
from pymc_alloc.results.layout import axis_of
from pymc_alloc.results.reading import Fit, evenly

#: Rows simulated from each draw, to measure how far apart two draws' densities are.
_REPLICATES = 40
_ROWS_AT_ONCE = 1024
#: On many rows, the criteria use fewer pairs of draws.
_FEWEST_PAIRS, _MOST_TERMS = 100, 200_000_000


@keeps_warning_filters
def log_likelihood(
    idata: InferenceData,
    *,
    by_case: bool = False,
    by_sequence: bool = False,
    name: str | None = None,
) -> InferenceData:
    """Add each row's log density under each draw, as ``az.loo`` and ``az.compare`` need.

    The allocation is summed out, so the values compare with those of any PyMC model. With
    subjects there is one for each subject, so that LOO leaves out all its rows. Call
    ``az.loo(pma.diagnostics(idata))``, since the padding in `idata` spoils ArviZ's relative
    efficiency.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`. It is changed in place.
    by_case
        With frequencies, a row's value is that of all its cases, as in a model, so LOO would
        leave them out together. This gives each case its own value instead.
    by_sequence
        Under `Markov` a row's value is given the rows before it. Those sum to the likelihood, but
        later ones depend on the row, so LOO cannot leave it out. This sums them by sequence.
    name
        The mixture's name, if there are several.

    Returns
    -------
    InferenceData
        `idata`, with the mixture in its ``log_likelihood`` group.

    Examples
    --------
    >>> pma.log_likelihood(idata).log_likelihood["y"].shape[-1]
    82
    """
    fit = _fit_of_data(idata, name)
    counts = (
        np.ones(fit.data.size, np.int64) if fit.data.frequencies is None else fit.data.frequencies
    )
    by_case = check_flag("by_case", by_case) and fit.data.frequencies is not None
    if check_flag("by_sequence", by_sequence) and not fit.data.is_series:
        raise ValueError("by_sequence is for membership=pma.Markov(...). Leave it out.")
    size = 8.0 * fit.k.size * (counts.sum() if by_case else counts.size)
    require_memory(size, "The log likelihood", "Thin first: idata.isel(draw=slice(0, None, 10)).")
    values = Components(fit, fit.draws_at(None)).log_density(fit.data)
    coords: dict[Any, Any] = {axis: fit.groups["posterior"][axis] for axis in ("chain", "draw")}
    if by_case:
        values, coords[fit.names("case")] = values.repeat(counts, axis=1), np.arange(counts.sum())
    elif by_sequence:
        values = fit.data.by_sequence(values)
        coords[fit.names("sequence")] = np.arange(values.shape[1])
    elif fit.data.subjects:
        coords[fit.names("subject")] = axis_of(fit.data.subjects.ids)
    else:
        values[:, counts == 0] = 0.0
        values *= counts
        coords[fit.observed.dims[0]] = fit.observed[fit.observed.dims[0]]
    variable = xr.DataArray(fit.by_chain(values), coords, list(coords))
    group = fit.groups.get("log_likelihood", xr.Dataset())
    set_group(idata, "log_likelihood", group.assign({fit.names.mixture: variable}))
    return idata


def _simulate(components: Components, generator: np.random.Generator) -> Floats:
    """Draw rows by draw, replicate and column from each mixture, at fitted conditions."""
    weights, data = components.weights[..., None].repeat(_REPLICATES, axis=2), components.data
    labels = choose_labels(weights, generator)
    conditions = data.conditions[generator.choice(data.sources, labels.shape)]
    return np.concatenate([components.draw_rows(labels, conditions, generator), conditions], axis=2)


def _whole_cases(
    source: Components, first: Components, second: Components, generator: np.random.Generator
) -> Floats:
    """Draw cases like some fitted ones from each mixture, and return log density ratios."""
    blank, ratios = source.data.cases(spread_cases(source.fit, _REPLICATES)).blanked(), []
    for index, values in enumerate(source.draw_cells(blank, generator)):
        cases, part = replace(blank, values=values), slice(index, index + 1)
        one, other = (log_sum(own.log_terms(cases, part)[0], 0) for own in (first, second))
        ratios.append(one - other)
    return np.array(ratios)


def _fit_of_data(idata: InferenceData, name: str | None) -> Fit:
    if (fit := Fit(idata, name)).is_latent:
        warn(
            f"{fit.names.mixture} is latent, so these are densities of its draws and not of any "
            "data. To compare models, use pm.compute_log_likelihood."
        )
    return fit


def _divergences(first: Components, second: Components, generator: np.random.Generator) -> Floats:
    """Estimate the symmetric Kullback-Leibler divergence between paired draws."""
    if first.data.is_bundled:
        log_ratios = np.hstack(
            [_whole_cases(own, first, second, generator) for own in (first, second)]
        )
    else:
        rows = np.concatenate([_simulate(first, generator), _simulate(second, generator)], axis=1)
        log_ratios = first.log_density(rows) - second.log_density(rows)
    # ∫ (f - g) log(f / g) as a mean under (f + g) / 2, whose terms are never negative.
    return np.asarray(np.mean(2 * np.tanh(log_ratios / 2) * log_ratios, axis=1))


@keeps_warning_filters
def criteria(idata: InferenceData, *, random_seed: Any = 0, name: str | None = None) -> pd.Series:
    """Return the DIC and Plummer's (2008) penalised expected deviance; lower is better.

    The DIC plugs in the predictive density rather than posterior means, so labels do not
    matter. The optimism compares draws from the two halves of the chains; it is infinite
    for families whose support depends on their parameters.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`.
    random_seed
        For the rows simulated to estimate the optimism.
    name
        The mixture's name, if there are several.

    Returns
    -------
    Series
        ``mean_deviance``; ``p_dic`` and ``dic``; the optimism ``p_opt`` and ``ped``; and
        ``weighted_p_opt`` and ``weighted_ped``, which leave each row out by importance weights.

    Examples
    --------
    >>> values = pma.criteria(idata)
    >>> bool(values["mean_deviance"] < values["dic"] < values["ped"])
    True
    """
    fit = _fit_of_data(idata, name)
    half, data = fit.k.size // 2, fit.data
    if half == 0:
        raise ValueError("The criteria need at least two draws. Sample more.")
    pairs = evenly(np.arange(half), max(_FEWEST_PAIRS, _MOST_TERMS // len(data.values)))
    pairs = evenly(pairs, 2 * _FEWEST_PAIRS) if data.is_bundled else pairs
    first, second = Components(fit, pairs), Components(fit, pairs + half)
    # Under a rank two draws differ in the scores alone, which spares simulating whole rows.
    paired = [
        Components(fit.in_scores, own.draws) if fit.ranked else own for own in (first, second)
    ]
    divergences = _divergences(paired[0], paired[1], np.random.default_rng(random_seed))

    mean_deviance = plug_in = weighted = 0.0
    counted = np.flatnonzero(data.case_counts)
    for chosen in np.array_split(
        counted, 1 if data.is_series else 1 + counted.size // _ROWS_AT_ONCE
    ):
        rows, counts = data.cases(chosen), data.case_counts[chosen]
        logs = np.concatenate([first.log_density(rows), second.log_density(rows)])
        mean_deviance -= 2 * logs.mean(axis=0) @ counts
        plug_in -= 2 * float((log_sum(logs, 0) - np.log(len(logs))) @ counts)
        log_weights = -logs[: pairs.size] - logs[pairs.size :]
        weighted += float(divergences @ np.exp(log_weights - log_sum(log_weights, 0)) @ counts)
    optimism = data.case_counts.sum() * divergences.mean()
    return pd.Series(
        {
            "mean_deviance": mean_deviance,
            "p_dic": mean_deviance - plug_in,
            "dic": 2 * mean_deviance - plug_in,
            "p_opt": optimism,
            "ped": mean_deviance + optimism,
            "weighted_p_opt": weighted,
            "weighted_ped": mean_deviance + weighted,
        }
    )
