"""How the package tells users things."""

import inspect
import logging
import warnings

#: A child of PyMC's logger, so that it prints, and is silenced, along with it.
log = logging.getLogger("pymc.pymc_alloc")


def warn(message: str) -> None:
    """Issue a `UserWarning` from the first frame outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "pymc_alloc":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
