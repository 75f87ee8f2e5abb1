"""Puts an idle core to compiling the entries that will soon be needed.

Numba compiles one function at a time in a process. So a forked copy of this one works through them
from the last, and leaves them in the disk cache. Nothing waits for it or depends on it.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Iterable
from typing import Any

from numba.core.compiler_lock import global_compiler_lock

from pymc_alloc.compiled.pipeline import say_compiling

#: An entry, and the signature that it will be compiled for.
Task = tuple[Any, Any]
#: A lock that another thread held at the fork is never released, so a helper may hang.
_MOST_SECONDS = 120
_ASKED: set[Task] = set()
_HELPERS: list[Any] = []


def _help(tasks: list[Task]) -> None:
    with contextlib.suppress(BaseException):  # The parent will meet any error itself.
        for number in signal.SIGALRM, signal.SIGINT, signal.SIGTERM:
            signal.signal(number, signal.SIG_DFL)
        signal.alarm(_MOST_SECONDS)
        os.nice(19)
        for function, signature in reversed(tasks):
            function.compile(signature)
    os._exit(0)  # Its copies of the parent's buffers must not be flushed.


def _can_be_helped() -> bool:
    """Elsewhere than on Linux, a process cannot safely fork. A worker has no core to spare."""
    if sys.platform != "linux" or multiprocessing.parent_process():
        return False
    _HELPERS[:] = [helper for helper in _HELPERS if helper.is_alive()]
    # One more than there are idle cores, since an earlier one may be about to finish.
    return len(os.sched_getaffinity(0)) > max(len(_HELPERS), 1)


def compile_ahead(tasks: Iterable[Task]) -> None:
    """Get help with these, which are listed in the order in which they will be needed."""
    with global_compiler_lock:
        new = [task for task in dict.fromkeys(tasks) if task not in _ASKED]
        _ASKED.update(new)
        lacking = [task for task in new if task[0].awaits_cache(task[1])]
        if len(lacking) < 2 or not _can_be_helped():
            return
        say_compiling()  # Or else both would.
        helper = multiprocessing.get_context("fork").Process(target=_help, args=(lacking,))
        helper.daemon = True
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(OSError):
            helper.start()
            _HELPERS.append(helper)
