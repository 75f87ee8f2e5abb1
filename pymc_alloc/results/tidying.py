"""Undoes what other storage formats, and joining runs, do to a result's layout."""

import re

import xarray as xr

from pymc_alloc.results.layout import Names

_ZARR_PREFIX = re.compile(r"sampler_\d+__")


def once(group: xr.Dataset) -> xr.Dataset:
    """Return data or constants without the axis that ``xr.concat`` gives them, one entry a run.

    Whether all runs had the same is checked by their digests.
    """
    return group.isel({dim: 0 for dim in ("chain", "draw") if dim in group.dims}, drop=True)


def plain_statistics(stats: xr.Dataset, names: Names) -> xr.Dataset:
    """Return statistics without the prefix that ``ZarrTrace`` gives them."""
    plain = {key: _ZARR_PREFIX.sub("", key, count=1) for key in map(str, stats.data_vars)}
    return stats.rename({k: v for k, v in plain.items() if k != v and v.startswith(names(""))})


def true_scalars(constants: xr.Dataset, names: Names) -> xr.Dataset:
    """Return constants without the axis that ArviZ 0.x gives a scalar read from JSON."""
    made_up = [f"{key}_dim_0" for key in map(str, constants) if key.startswith(names.prior(""))]
    return constants.squeeze([dim for dim in made_up if constants.sizes.get(dim) == 1], drop=True)
