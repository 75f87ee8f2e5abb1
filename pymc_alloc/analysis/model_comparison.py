"""The pointwise log likelihood, and deviance criteria."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile.mode import Mode

from pymc_alloc.analysis.components import Components, log_sum
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.memory import require_memory
from pymc_alloc.results.containers import InferenceData, set_group
from pymc_alloc.results.reading import Fit

#: Rows simulated from each draw, to measure how far apart two draws' densities are.
_REPLICATES = 40
_ROWS_AT_ONCE = 1024


def log_likelihood(idata: InferenceData, *, name: str | None = None) -> InferenceData:
    """Add each row's log density under each draw, as ``az.loo`` and ``az.compare`` need.

    The allocation is summed out, so the values compare with those of any PyMC model.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`. It is changed in place.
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
    fit = Fit(idata, name)
    size = 8.0 * fit.k.size * len(fit.data.values)
    require_memory(size, "The log likelihood", "Thin first: idata.isel(draw=slice(0, None, 10)).")
    values = Components(fit, fit.draws_at(None)).log_density(fit.data.values)
    observed, posterior = fit.observed, fit.groups["posterior"]
    row = observed.dims[0]
    coords = {"chain": posterior["chain"], "draw": posterior["draw"], row: observed[row]}
    variable = xr.DataArray(fit.by_chain(values), coords, list(coords))
    group = fit.groups.get("log_likelihood", xr.Dataset())
    set_group(idata, "log_likelihood", group.assign({fit.names.mixture: variable}))
    return idata


def _simulate(components: Components, generator: np.random.Generator) -> Floats:
    """Draw new rows from each draw's mixture, as (draw, replicate, column)."""
    sums = components.weights.cumsum(axis=1)
    thresholds = generator.random((len(sums), _REPLICATES, 1)) * sums[:, None, -1:]
    labels = (sums[:, None] < thresholds).sum(axis=-1).ravel()
    draws = np.repeat(np.arange(len(sums)), _REPLICATES)

    def pick(values: Floats) -> Any:
        return pt.constant(values[draws % len(values), np.minimum(labels, values.shape[1] - 1)])

    with pytensor.config.change_flags(floatX="float64"):
        hyper = {name: pick(values) for name, values in components.hyper.items()}
        theta = {name: pick(values) for name, values in components.parameters.items()}
        dist = components.family.row_dist(hyper, theta)
        rows = pm.draw(dist, random_seed=generator, mode=Mode("py", "fast_compile"))
    return np.asarray(rows, float).reshape(len(sums), _REPLICATES, -1)


def _divergences(first: Components, second: Components, generator: np.random.Generator) -> Floats:
    """Estimate the symmetric Kullback-Leibler divergence between paired draws."""
    rows = np.concatenate([_simulate(first, generator), _simulate(second, generator)], axis=1)
    log_ratios = first.log_density(rows) - second.log_density(rows)
    # ∫ (f - g) log(f / g) as a mean under (f + g) / 2, whose terms are never negative.
    return np.asarray(np.mean(2 * np.tanh(log_ratios / 2) * log_ratios, axis=1))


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
    fit = Fit(idata, name)
    half, data = fit.k.size // 2, fit.data.values
    if half == 0:
        raise ValueError("The criteria need at least two draws. Sample more.")
    first, second = Components(fit, np.arange(half)), Components(fit, np.arange(half, 2 * half))
    divergences = _divergences(first, second, np.random.default_rng(random_seed))

    mean_deviance = plug_in = weighted = 0.0
    for rows in np.array_split(data, 1 + len(data) // _ROWS_AT_ONCE):
        logs = np.concatenate([first.log_density(rows), second.log_density(rows)])
        mean_deviance -= 2 * logs.mean(axis=0).sum()
        plug_in -= 2 * (log_sum(logs, 0) - np.log(len(logs))).sum()
        log_weights = -logs[:half] - logs[half:]
        weighted += divergences @ np.exp(log_weights - log_sum(log_weights, 0)).sum(axis=1)
    optimism = len(data) * divergences.mean()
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
