"""How the package tells users things."""

import inspect
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: A child of PyMC's logger, so that it prints, and is silenced, along with it.
log = logging.getLogger("pymc.pymc_alloc")
_IS_QUIET = ContextVar("is_quiet", default=False)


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
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "pymc_alloc":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
