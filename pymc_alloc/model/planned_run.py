"""Checks the size of the run that ``pm.sample`` is about to make."""

import inspect
from collections.abc import Sequence
from typing import Any

from pymc_alloc.inputs.memory import require_trace_memory
from pymc_alloc.model.updater import Updater
from pymc_alloc.notices import warn

#: Beyond this, PyMC's convergence checks, at about 2 ms a row, outlast the sampling.
_MANY_ROWS = 20_000


def _arguments_of_sample() -> dict[str, Any] | None:
    """PyMC 5 tells a step nothing of the run, so look in the calling frame."""
    frame = inspect.currentframe()
    while frame:
        if (frame.f_globals.get("__name__"), frame.f_code.co_name) == (
            "pymc.sampling.mcmc",
            "sample",
        ):
            return dict(frame.f_locals)
        frame = frame.f_back
    return None


def check_planned_run(updaters: Sequence[Updater]) -> None:
    """Refuse a trace that cannot fit, and warn of slow checks; outside ``pm.sample``, pass."""
    arguments = _arguments_of_sample()
    if arguments is None or arguments.get("trace") is not None:
        return
    tune = arguments.get("tune")
    per_chain = arguments.get("draws", 0) + (tune if isinstance(tune, int) else 1000)
    for updater in updaters:
        shape, stored = updater.shape, updater.stores_allocation
        require_trace_memory(shape, (arguments.get("chains") or 1) * per_chain, stored)
        if stored and shape.rows > _MANY_ROWS and arguments.get("compute_convergence_checks"):
            warn(
                f"PyMC will check the convergence of each of {shape.rows:,} labels, which is slow. "
                "Pass store_allocations=False to Mixture, or compute_convergence_checks=False."
            )
