"""Refuses work whose result cannot fit in memory."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import psutil

from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.core.trace import TraceShape, label_dtype

_OWN_GROUPS, _ALL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
#: By cgroup version: the files of the limit and of the use, and the part of that use which is
#: only cached files.
_V1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"
_V2 = "memory.max", "memory.current", "inactive_file"
#: For indexes, coordinates and small copies.
_MARGIN = 1.15
#: A chain's working arrays and the rows' labels, besides its lists of members.
_BYTES_PER_ROW = 200
#: With more parameters than this, a component holds the covariance of a wide table.
_VAST_COMPONENT = 1000
#: A further copy of a row, and each of its cells.
_BYTES_PER_COPY, _BYTES_PER_CELL = 300, 24


def _room_in(folder: Path, limit: str, use: str, cached: str) -> int:
    room = int((folder / limit).read_text())
    with contextlib.suppress(OSError, ValueError):
        room -= int((folder / use).read_text())
        stats = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
        room += int(stats.get(cached, 0))
    return max(room, 0)


def _room_in_control_groups() -> Iterator[int]:
    """Yield what is left under the limit of this process's group, and of each one above it."""
    paths = {Path()}
    with contextlib.suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                own = Path(name.lstrip("/"))
                paths |= {own, *own.parents}
    for path in paths:
        for root, files in ((_ALL_GROUPS, _V2), (_ALL_GROUPS / "memory", _V1)):
            with contextlib.suppress(OSError, ValueError):  # No such group, or no limit.
                yield _room_in(root / path, *files)


def available_memory() -> int:
    """Return the bytes that are free, within any container's limits."""
    return min([int(psutil.virtual_memory().available), *_room_in_control_groups()])


def require_memory(size: float, what: str, cure: str, free: int | None = None) -> None:
    """Raise if `size` bytes are more than is free, now or as measured earlier."""
    if size > (free := available_memory() if free is None else free):
        raise MemoryError(
            f"{what} would take {size / 1e9:,.1f} GB, but {free / 1e9:,.1f} GB is free. {cure}"
        )


def require_memory_for_copies(counts: Ints, columns: int) -> None:
    """Raise unless each case can have a row and a label of its own."""
    if copies := (cases := int(counts.sum())) - int((counts > 0).sum()):
        size = copies * (_BYTES_PER_CELL * columns + _BYTES_PER_COPY)
        require_memory(size, f"A table of {cases:,} cases", "Fit a random sample of the cases.")


def allocation_bytes(shape: TraceShape, draws: int) -> int:
    """Return the size of the stored allocations."""
    return draws * (shape.rows - shape.copies) * label_dtype(shape.k_max).itemsize


def require_trace_memory(
    shape: TraceShape,
    draws: int,
    store_allocations: bool,
    tuning_draws: int = 0,
    *,
    width: int | None = None,
    free: int | None = None,
) -> None:
    """Raise if this many draws, over all chains, cannot be held and assembled.

    Assembling copies each draw that is kept. `tuning_draws` are held, but not copied. A draw has
    `width` components, or by default `k_max`.
    """
    held, width = 2 * draws + tuning_draws, width or shape.k_max
    allocations = allocation_bytes(shape, held) * store_allocations
    components = (
        8 * held * (width * (shape.parameter_size + shape.labelling_size + 1) + 3 * shape.moves + 8)
    )
    cure = "Pass store_allocations=False" if allocations > components else "Lower k_max"
    if allocations <= components and shape.parameter_size > _VAST_COMPONENT:
        cure = 'Use pma.Auto() or pma.MvNormal(rank="auto") for so many columns, lower k_max'
    require_memory(
        _MARGIN * (allocations + components) + shape.rows * (_BYTES_PER_ROW + 4 * shape.k_max),
        f"A trace of {draws:,} draws on {shape.rows:,} rows",
        f"{cure}, or take fewer draws.",
        free,
    )
