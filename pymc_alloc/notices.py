"""How the package tells users things."""

import inspect
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from pymc_alloc.progress import making_room

#: A child of PyMC's logger, so that it prints, and is silenced, along with it.
log = logging.getLogger("pymc.pymc_alloc")
_MOST_NAMED = 60
_IS_QUIET = ContextVar("is_quiet", default=False)
#: What was said while a prior was chosen, as ("warning" or "info", text). Results keep them.
Notes = tuple[tuple[str, str], ...]
_LISTENERS: ContextVar[tuple[list[tuple[str, str]], ...]] = ContextVar("listeners", default=())


def abridged(names: Sequence[Any]) -> list[Any]:
    """Return the names of some columns; of very many, the first few and the number of the rest."""
    if len(names) <= _MOST_NAMED:
        return list(names)
    return [*names[: _MOST_NAMED // 10], f"and {len(names) - _MOST_NAMED // 10:,} more"]


@contextmanager
def noting() -> Iterator[list[tuple[str, str]]]:
    """Collect what `warn` and `tell` say in this thread, whatever the filters let through."""
    notes: list[tuple[str, str]] = []
    token = _LISTENERS.set((*_LISTENERS.get(), notes))
    try:
        yield notes
    finally:
        _LISTENERS.reset(token)


def tell(message: str) -> None:
    """Log something that was chosen or found, and that a report should repeat."""
    for notes in _LISTENERS.get():
        notes.append(("info", message))
    with making_room():
        log.info("%s", message)


@contextmanager
def unwarned() -> Iterator[None]:
    """Silence `warn` in this thread. `warnings.catch_warnings` would race with any other."""
    token = _IS_QUIET.set(True)
    try:
        yield
    finally:
        _IS_QUIET.reset(token)


def warn(message: str) -> None:
    """Issue a `UserWarning` from the first frame outside this package."""
    if _IS_QUIET.get():
        return
    for notes in _LISTENERS.get():
        notes.append(("warning", message))
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "pymc_alloc":
        frame, level = frame.f_back, level + 1
    with making_room():
        warnings.warn(message, UserWarning, stacklevel=level)
