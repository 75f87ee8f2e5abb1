"""Agreement and efficiency of several runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_alloc.analysis.number_of_components import k_table
from pymc_alloc.families.columns import selects
from pymc_alloc.notices import warn
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.results.containers import InferenceData, ess, rhat
from pymc_alloc.results.diagnostics import problems
from pymc_alloc.results.reading import Fit

#: Two runs agree if no p(k) differs by more standard errors than this.
Z_LIMIT = 4.0
#: A k gets columns if some run gives it this much probability.
_SHOWN = 0.001


def _same_data(first: Fit, second: Fit) -> bool:
    cases = (fit.stored_data.written_out() for fit in (first, second))
    tables = (own.followed(np.hstack(list(own.ends))) for own in cases)
    a, b = (table[np.lexsort(table.T)] for table in tables)
    return (first.is_latent and second.is_latent and a.shape == b.shape) or np.array_equal(a, b)


def _distributions(fit: Fit) -> dict[str, Any]:
    described = fit.description.get("distributions", {})
    return {prefix: own | {"probe": None} for prefix, own in described.items()}


def _same_prior(first: Fit, second: Fit) -> bool:
    """Compare what results record: a sampled hyperparameter's own prior is not among it."""

    def fixed(fit: Fit) -> dict[str, np.ndarray]:
        values = {name: fit.hyper(name) for name in fit.fixed}
        return values | {"k": np.exp(fit.k_prior), "power": np.array(fit.data.power or ())[:2]}

    a, b = fixed(first), fixed(second)
    return (
        type(first.family) is type(second.family)
        and first.data.learns_start == second.data.learns_start
        and selects(first.family) == selects(second.family)
        and _distributions(first) == _distributions(second)
        and first.family.own_axes == second.family.own_axes
        and a.keys() == b.keys()
        and all(a[n].shape == b[n].shape and np.allclose(a[n], b[n], 1e-6, 0) for n in a)
    )


def _efficiency(fit: Fit) -> dict[str, Any]:
    k, occupied, log_density = fit.by_chain(fit.k), *map(fit.statistic, ("occupied", "log_density"))
    return {
        "ess_k": ess(k),
        "ess_occupied": ess(occupied),
        "ess_log_density": ess(log_density),
        "cpu_seconds": fit.cpu_time(),
        "ess_per_cpu_second": ess(occupied) / (fit.cpu_time() or np.nan),
        "r_hat": np.fmax(rhat(k), rhat(log_density)),
        "healthy": not problems(fit),
    }


@keeps_warning_filters
def compare_samplers(runs: Mapping[str, InferenceData], *, name: str | None = None) -> pd.DataFrame:
    """Compare runs on one problem, each against the first.

    It warns if their data or priors differ.

    Parameters
    ----------
    runs
        Results of ``pm.sample``, `sample` or `rjmcmc`, by label.
    name
        The mixture's name, if a result holds several.

    Returns
    -------
    DataFrame
        One row per run. ``distance`` is the total variation between its p(k) and the first
        run's, and ``max_z`` the largest difference in standard errors. ``agrees`` says that
        this is under 4, which means little unless both runs are ``healthy``. Then come ESS,
        CPU time after tuning, ``ess_per_cpu_second`` (of the occupied count), R-hat,
        acceptance by move, and each p(k) with its error.

    Examples
    --------
    >>> reference = pma.rjmcmc(pma.datasets.galaxy(), pma.fitted_prior(idata), progressbar=False)
    >>> table = pma.compare_samplers({"allocation": idata, "rjmcmc": reference})
    >>> table["same_prior"].tolist()
    [True, True]
    """
    if not isinstance(runs, Mapping) or not runs:
        raise TypeError("runs must be a dict of label to result, with at least one entry.")
    fits = {label: Fit(idata, name) for label, idata in runs.items()}
    tables = pd.concat([k_table(fit) for fit in fits.values()], axis=1).fillna(0.0)
    probs, errors = tables.to_numpy()[:, ::2].T, tables.to_numpy()[:, 1::2].T
    first, rows = next(iter(fits.values())), []
    for fit, prob, error in zip(fits.values(), probs, errors, strict=True):
        # A k that a run seldom visits has a poorly known error, but no less than a count's.
        least = np.maximum(prob, probs[0]) * (1 / fit.k.size + 1 / first.k.size) * (1 - prob)
        variance = (
            np.maximum(error**2 + errors[0] ** 2, least) + 1 / min(fit.k.size, first.k.size) ** 2
        )
        largest = float(np.max(np.abs(prob - probs[0]) / np.sqrt(variance)))
        row: dict[str, Any] = {
            "same_data": _same_data(fit, first),
            "same_prior": _same_prior(fit, first),
        }
        row |= {"distance": np.abs(prob - probs[0]).sum() / 2, "max_z": largest}
        row |= {"agrees": largest < Z_LIMIT} | _efficiency(fit)
        rows.append(row | fit.acceptance().add_prefix("accept_").to_dict())

    table = pd.DataFrame(rows, pd.Index(list(fits), name="run"))
    for position in np.flatnonzero(probs.max(axis=0) >= _SHOWN):
        table[f"p(k={position + 1})"] = probs[:, position]
        table[f"mcse(k={position + 1})"] = errors[:, position]
    for column, what in (("same_data", "data"), ("same_prior", "priors")):
        if others := table.index[~table[column]].tolist():
            warn(
                f"The runs {others} and {table.index[0]!r} had different {what}, so need not agree."
            )
    return table
