"""Refuses work whose result cannot fit in memory."""

import contextlib
from pathlib import Path

import psutil

from pymc_alloc.core.trace import TraceShape, label_dtype


def available_memory() -> int:
    """Return the bytes that are free, within a container's limit if there is one."""
    free = int(psutil.virtual_memory().available)
    with contextlib.suppress(OSError, ValueError):
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free


def require_memory(size: float, what: str, cure: str) -> None:
    """Raise if `size` bytes are more than is free."""
    if size > (free := available_memory()):
        raise MemoryError(
            f"{what} would take {size / 1e9:,.1f} GB, but {free / 1e9:,.1f} GB is free. {cure}"
        )


def allocation_bytes(shape: TraceShape, draws: int) -> int:
    """Return the size of the stored allocations."""
    return draws * shape.rows * label_dtype(shape.k_max).itemsize


def require_trace_memory(shape: TraceShape, draws: int, store_allocations: bool) -> None:
    """Raise if this many draws, over all chains, cannot be held and assembled."""
    allocations = allocation_bytes(shape, draws) * store_allocations
    components = 8 * draws * (shape.k_max * (shape.parameter_size + 1) + 3 * shape.moves + 4)
    cure = "Pass store_allocations=False" if allocations > components else "Lower k_max"
    require_memory(
        1.25 * (allocations + components),
        f"A trace of {draws:,} draws on {shape.rows:,} rows",
        f"{cure}, or take fewer draws.",
    )
    require_memory(4 * shape.rows * shape.k_max, "A chain's lists of members", "Lower k_max.")
