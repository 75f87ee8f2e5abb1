"""Gives stored values back their shapes and labels, which storing and joining runs may change."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_alloc.inputs.cases import Cases, Coding, Subjects
from pymc_alloc.numerics.power import Power
from pymc_alloc.results.labels import decode_index, decode_labels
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


def _index(source: xr.DataArray, description: Mapping[str, Any]) -> pd.Index:
    if "exact_index" in description:
        index = decode_index(description["exact_index"])
        if len(index) == len(source):
            return index
    name = description["index_name"]
    return source[source.dims[0]].to_index().rename(tuple(name) if isinstance(name, list) else name)


def _names(
    observed: xr.DataArray, posterior: xr.Dataset, description: Mapping[str, Any]
) -> list[Any] | None:
    """Return the data's own names for their columns, or else the model's."""
    dim = description.get("names_from")
    if dim is None and "exact_names" in description:
        return list(decode_index(description["exact_names"]))
    dim = dim or observed.dims[-1]
    labels = posterior.indexes.get(dim, observed.indexes.get(dim)) if observed.ndim == 2 else None
    if labels is None or labels.equals(pd.RangeIndex(len(labels))):
        return description["names"]
    # Layout 1 wrote dates into the description as numbers or text.
    borrowed = description.get("names_from") or isinstance(labels, pd.DatetimeIndex)
    return list(labels) if borrowed or not description["names"] else description["names"]


def _ids(key: str, description: Mapping[str, Any], inputs: Mapping[str, Any]) -> Subjects | None:
    if key not in inputs:
        return None
    # Layout 5 kept only the numbers of the sequences.
    numbers = pd.RangeIndex(inputs[key].max() + 1, name=key[:-1])
    ids = decode_index(description[key]) if key in description else numbers
    return Subjects(ids, np.full(len(ids), -1))


def read_fitted_data(
    observed: xr.DataArray,
    row_positions: xr.DataArray | None,
    posterior: xr.Dataset,
    description: Mapping[str, Any],
    by_row: Mapping[str, np.ndarray],
    support: str,
) -> Cases:
    """Return the rows as `Cases`. `row_positions` holds their labels if those repeat."""
    inputs = {name: values for name, values in by_row.items() if name != "bounds"}
    inputs |= {
        name: inputs[name].astype(np.int64)
        for name in {"frequencies", "subjects", "sequences"} & {*inputs}
    }
    origins, originals = description["origins"], description["originals"]
    return Cases(
        values=np.array(observed, dtype=float, order="C").reshape(len(observed), -1),
        names=_names(observed, posterior, description),
        index=_index(observed if row_positions is None else row_positions, description),
        levels=description["levels"],
        supports=description.get("supports", [support] * len(description["levels"])),
        orders=description.get("orders"),
        ordered=dict(description.get("ordered", ())),
        originals=[dict(decode_labels(own)) for own in originals] or None,
        bounds=np.array(by_row["bounds"], float, order="C") if "bounds" in by_row else None,
        inputs=inputs,
        origins={name: decode_labels(names) for name, names in origins.items()},
        owners=description["owners"],
        codings={key: Coding(*coding) for key, coding in description["codings"].items()},
        power=Power(*np.array(description["power"])) if description.get("power") else None,
        varying=tuple(description.get("varying", ())),
        is_series=description.get("is_series", False),
        learns_start=description.get("learns_start", False),
        subjects=_ids("subjects", description, inputs),
        sequences=_ids("sequences", description, inputs),
    )


def with_draws(data: Cases, draws: Mapping[str, np.ndarray]) -> Cases:
    """Return the rows at the posterior means of what varies, with each draw's `by_draw`."""
    by_draw: dict[str, np.ndarray] = {}
    values, shape = data.values, (-1, *data.values.shape)
    if "offset" in draws:
        offset = draws["offset"].reshape(shape)
        data, by_draw["offset"] = data.moved(offset.mean(axis=0)), offset - offset.mean(axis=0)
    if "latent" in draws:
        by_draw["offset"] = by_draw.get("offset", 0.0) + values - draws["latent"].reshape(shape)
    if "exposure" in draws:
        data, by_draw["exposure"] = (
            data.moved(exposure=draws["exposure"].mean(axis=0)),
            draws["exposure"],
        )
    return replace(data, by_draw=by_draw)
