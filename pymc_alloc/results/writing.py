"""Assembles finished chains into InferenceData."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.core.trace import Trace, acceptance_rates, with_width
from pymc_alloc.engines.mixtures import Mixtures
from pymc_alloc.families.columns import selects
from pymc_alloc.priors.settled import SettledMixture
from pymc_alloc.results import layout
from pymc_alloc.results.containers import InferenceData, build
from pymc_alloc.results.layout import data_digest, prior_digest
from pymc_alloc.version import __version__

Parts = dict[str, tuple[tuple[str, ...], np.ndarray]]
#: The log density is stored to eleven digits.
_KEPT_BITS = 37


def _every_label(
    settled: SettledMixture,
    hyper: Mapping[str, Any],
    values: dict[str, np.ndarray],
    counted: Ints,
    generator: np.random.Generator,
    moved: Mapping[str, Floats],
) -> Ints:
    """Return the labels of the cases that count, with fresh ones for those that do not."""
    counts, family = settled.core_data.case_counts, settled.family
    if settled.data.is_series:
        return (
            counted[:, np.argsort(settled.sources)]
            if "sequences" in settled.data.inputs
            else counted
        )
    if counts.all():
        return counted
    prior = settled.label_prior
    labelling = {name: np.asarray(hyper[name])[None] for name in prior.hyper_axes}
    labelling |= {name: values[name] for name in prior.sizes(0)}
    hyper = {name: np.asarray(hyper[name], float)[None] for name in family.hyperparameters}
    parameters = {name: values[name] for name in family.parameters}
    drawn = values["k"], values["weights"], parameters, labelling
    labels = np.empty((len(counted), counts.size), counted.dtype)
    labels[:, counts > 0] = counted
    labels[:, counts == 0] = Mixtures(family, settled.data, hyper, *drawn).draw_labels(
        settled.data.moved(**moved).cases(counts == 0), generator
    )
    return labels


def drawn_values(
    settled: SettledMixture,
    hyper: Mapping[str, Any],
    trace: Trace,
    width: int,
    generator: np.random.Generator,
    **moved: Floats,
) -> dict[str, np.ndarray]:
    """Return a trace's variables by name, padded beyond k up to `width` components."""
    present = np.arange(width) < trace.k[:, None]
    parameters = with_width(trace.parameters, width)
    parameters[~present] = np.nan  # In place, since they can fill much of the memory.
    values = {"k": trace.k, "weights": np.where(present, with_width(trace.weights, width), 0.0)}
    values |= settled.named_parameters(parameters)
    values |= settled.label_prior.unpacked(with_width(trace.labelling, width), present)
    if len(trace.allocation):
        labels = _every_label(settled, hyper, values, trace.allocation, generator, moved)
        values = {"k": trace.k, "allocation": labels} | values
    if selects(settled.family):
        values["relevant"] = trace.hyperparameters.astype(np.int8)
    return values


def digests(settled: SettledMixture, fixed: Mapping[str, Any]) -> dict[str, int]:
    """Return the statistics that say which data and fixed hyperparameters a draw belongs to."""
    return {
        "data_digest": data_digest(settled.data.values, settled.data.by_row),
        "prior_digest": prior_digest(settled.k_prior, fixed),
    }


def statistics(
    trace: Trace, moves: Sequence[str], steady: Mapping[str, int]
) -> dict[str, np.ndarray]:
    """Return a trace's sampler statistics, by the part of the name after the mixture's.

    `steady` holds those that all its draws share: the sweeps, the unseen modes and the `digests`.
    """
    rates = dict(zip((f"accept_{move}" for move in moves), acceptance_rates(trace).T, strict=True))
    repeated = {part: np.full(trace.k.size, value, np.int64) for part, value in steady.items()}
    # The last bits follow the order of a sum, and would set chains in the very same state apart.
    fraction, exponent = np.frexp(trace.log_density)
    log_density = np.ldexp(np.round(fraction * 2.0**_KEPT_BITS), exponent - _KEPT_BITS)
    return {"log_density": log_density, "occupied": trace.occupied} | repeated | rates


def _dataset(
    names: layout.Names, parts: Parts, labels: Mapping[str, Any], **attrs: Any
) -> xr.Dataset:
    def dim(axis: str) -> str:
        return axis if axis in ("chain", "draw") else names.dims(axis)[0]

    variables = {
        names(part) if part else names.mixture: (tuple(map(dim, axes)), values)
        for part, (axes, values) in parts.items()
    }
    used = dict.fromkeys(axis for axes, _ in parts.values() for axis in axes)
    stamp = {
        "created_at": datetime.now(UTC).isoformat(),
        "inference_library": "pymc_alloc",
        "inference_library_version": __version__,
    }
    return xr.Dataset(variables, {dim(axis): labels[axis] for axis in used}, stamp | attrs)


def _stack_chains(chains: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Stack chains, emptying each as it is copied so that memory does not double."""
    stacked = {key: np.empty((len(chains), *v.shape), v.dtype) for key, v in chains[0].items()}
    for position, chain in enumerate(chains):
        for key, values in stacked.items():
            values[position] = chain.pop(key)
    return stacked


def to_inference_data(
    settled: SettledMixture,
    name: str,
    traces: list[Trace],
    steady: Sequence[dict[str, int]],
    moves: Sequence[str],
    sampled: Sequence[str],
    generator: np.random.Generator,
    **attrs: Any,
) -> InferenceData:
    """Lay out traces of equal length, using up the list.

    `steady` has a dict for each, as in `statistics`. `sampled` names the columns of their
    `hyperparameters`.
    """
    width = max(int(trace.k.max()) for trace in traces)
    marks = digests(settled, {key: v for key, v in settled.hyper.items() if key not in sampled})
    stats = _stack_chains(
        [statistics(t, moves, own | marks) for t, own in zip(traces, steady, strict=True)]
    )
    chains = [
        drawn_values(settled, settled.hyper, trace, width, generator)
        | {f"prior_{key}": trace.hyperparameters[:, index] for index, key in enumerate(sampled)}
        for trace in traces
    ]
    traces.clear()
    draws = _stack_chains(chains)

    family, by_draw = settled.family, ("chain", "draw")
    axes: dict[str, tuple[str, ...]] = {
        "allocation": (layout.case_axis(settled.data),),
        "weights": ("component",),
        "relevant": ("block",),
        **settled.label_prior.axes,
    }
    axes |= {parameter: layout.parameter_axes(family, parameter) for parameter in family.parameters}
    labels = layout.coordinates(settled) | dict.fromkeys(
        ["component", "next_component"], np.arange(width)
    )
    labels |= {axis: np.arange(size) for axis, size in zip(by_draw, draws["k"].shape, strict=True)}
    observed = layout.observed_values(settled)
    groups: dict[str, Parts] = {
        "posterior": {key: ((*by_draw, *axes.get(key, ())), v) for key, v in draws.items()},
        "sample_stats": {key: (by_draw, values) for key, values in stats.items()},
        "observed_data": {"": (("row", "column")[: observed.ndim], observed)},
        "constant_data": {k: v for k, v in layout.constants(settled).items() if k not in draws},
    }
    names = layout.Names(name)
    return build({key: _dataset(names, parts, labels, **attrs) for key, parts in groups.items()})
