"""Checks the run that ``pm.sample`` is about to make."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from pytensor.compile.mode import get_mode

from pymc_alloc.core.moves import MOVES
from pymc_alloc.core.trace import TraceShape
from pymc_alloc.families.base.packing import parameter_size, shape_of
from pymc_alloc.inputs.memory import require_memory, require_trace_memory
from pymc_alloc.inputs.request import Request
from pymc_alloc.model.record import Record
from pymc_alloc.priors.learning import omitted_in
from pymc_alloc.results.diagnostics import ESS_LIMIT


def _single_steps(step: Any) -> Iterator[Any]:
    parts = step if isinstance(step, list | tuple) else getattr(step, "methods", None)
    if parts is None:
        yield step
    for part in parts or ():
        yield from _single_steps(part)


def check_steps(record: Record, steps: Any) -> None:
    """Raise if another step was given any variable that only the mixture's own can sample."""
    for step in _single_steps(steps or ()):
        taken = set(record.latent).intersection(variable.name for variable in step.vars)
        if taken and getattr(step, "name", None) != "allocation":
            raise ValueError(
                f"{type(step).__name__} was given {sorted(taken)}, which only AllocationStep can "
                "sample. Give it the other variables alone; pm.sample adds that step by itself."
            )


def _check_backend(record: Record, model: Any, arguments: Mapping[str, Any]) -> None:
    """Only the steps of other variables compile the density."""
    if all(map(Record.of, model.free_RVs)):
        return
    mode = (arguments.get("compile_kwargs") or {}).get("mode")
    if mode is not None and type(get_mode(mode).linker).__name__ == "JAXLinker":
        raise ValueError(
            f"JAX needs arrays of fixed shape, but the density of {record.names.mixture} reads k "
            "components, and k changes. Use the default backend."
        )


def _check_memory(record: Record, model: Any, arguments: Mapping[str, Any]) -> None:
    """Count the variables that the trace will keep."""
    names, settled = record.names, record.settled
    kept = set(record.latent).intersection(arguments.get("var_names") or record.latent)
    sizes = {p: shape_of(settled.family, p, settled.data.sizes) for p in settled.family.parameters}
    size = sum(math.prod(shape) for parameter, shape in sizes.items() if names(parameter) in kept)
    of_labels = settled.label_prior.sizes(settled.k_prior.size)
    size += sum(own for part, own in of_labels.items() if names(part) in kept)
    rows = len(record.observed_values(model))
    shape = TraceShape(rows, settled.k_prior.size, size - 1, len(MOVES))  # It adds the weights.
    chains, draws = arguments.get("chains") or 1, arguments.get("draws", 0)
    tune = arguments["tune"] if isinstance(arguments.get("tune"), int) else 1000
    if not arguments.get("discard_tuned_samples", True):
        draws, tune = draws + tune, 0
    if {names("offset"), names("exposure")} & set(
        arguments.get("var_names") or model.named_vars
    ) and settled.data.varying:
        size = 8 * chains * (2 * draws + tune) * rows * settled.data.values.shape[1]
        require_memory(size, f"The draws of {names(settled.data.varying[0])}", "Take fewer draws.")
    require_trace_memory(shape, chains * draws, names("allocation") in kept, chains * tune)


def check_room_for_draws(request: Request) -> None:
    """Refuse, before a pilot spends minutes on its prior, a model that no useful run could keep."""
    family, data = request.families[0], request.data
    if omitted_in(family):  # Fewer draws than this could not pass without a warning.
        size = parameter_size(family, data.sizes)
        require_trace_memory(TraceShape(data.size, request.k_prior.size, size, 0), ESS_LIMIT, False)


def check_planned_run(record: Record, model: Any, arguments: Mapping[str, Any]) -> None:
    """Refuse a run that cannot compile or cannot fit, given the arguments of ``pm.sample``."""
    _check_backend(record, model, arguments)
    if arguments.get("trace") is None:
        _check_memory(record, model, arguments)
