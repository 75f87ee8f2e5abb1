"""Shows PyMC's convergence checks only those draws of a mixture that they can judge.

They take the largest R-hat with ``max``, which returns NaN if it meets one first, and so would
lose every other variable's warning. A constant k has no R-hat, and nor has a padded slot.
"""

from contextlib import suppress
from typing import Any

import xarray as xr
from pymc.stats.convergence import SamplerWarning, WarningType

from pymc_alloc.model.record import Record
from pymc_alloc.results.containers import InferenceData, build, groups_of
from pymc_alloc.results.diagnostics import grouping_problem
from pymc_alloc.results.reading import Fit


def _judged(posterior: xr.Dataset, record: Record) -> xr.Dataset:
    """Keep the slots that every draw fills, and the variables that vary. Labels mean nothing."""
    names, axes = record.names, record.names.dims("component", "next_component")
    posterior = posterior.drop_vars(
        list(map(names, ("allocation", *record.settled.data.varying))), errors="ignore"
    )
    if axes[0] in posterior.dims:
        filled = int(posterior[names("k")].min()) if names("k") in posterior else 1
        posterior = posterior.isel(dict.fromkeys(axes, slice(filled)), missing_dims="ignore")
    for name in {*record.latent, names("weights")}.intersection(map(str, posterior.data_vars)):
        values = posterior[name].to_numpy()
        entries = values.reshape(*values.shape[:2], -1)
        varies = (entries != entries[:1, :1]).any(axis=(0, 1))
        posterior = posterior.drop_vars(name)
        if varies.any():
            kept = entries if varies.all() else entries[..., varies]
            posterior[name] = ("chain", "draw", f"{name}_entry"), kept
    return posterior


def judged_draws(idata: InferenceData, model: Any) -> InferenceData | None:
    """Return what the checks should see, or None if no free variable is left."""
    records = Record.all_in(model)
    if not records or "posterior" not in (groups := groups_of(idata)):
        return idata
    for record in records:
        groups["posterior"] = _judged(groups["posterior"], record)
    is_left = any(variable.name in groups["posterior"] for variable in model.free_RVs)
    return build(groups) if is_left else None


def grouping_warnings(idata: InferenceData, model: Any) -> list[SamplerWarning]:
    """Return what PyMC's checks cannot see, since they are shown no labels."""
    found = []
    for name in (record.names.mixture for record in Record.all_in(model)):
        with suppress(ValueError):  # Too little of the mixture was stored.
            if problem := grouping_problem(Fit(idata, name)):
                found.append(SamplerWarning(WarningType.CONVERGENCE, f"{name}: {problem}", "warn"))
    return found
