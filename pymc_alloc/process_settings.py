"""Changes to a setting of the whole process, which calls on several threads can share."""

import threading
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import pytensor
from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class SharedChange:
    """A context that the first thread to enter opens, and the last to leave closes.

    If each opened its own, a later one would save the changed setting, and put that back.
    """

    def __init__(self, change: Callable[[], AbstractContextManager[Any]]) -> None:
        self._change, self._open = change, ExitStack()
        self._lock, self._inside = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._open.enter_context(self._change())
            self._inside += 1

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._open.close()


#: Finding the libraries takes longer than a small fit. Ours are loaded once the package is.
_thread_pools = cache(ThreadpoolController)
#: BLAS rounds differently on more threads, and no choice may depend on the cores.
one_blas_thread = SharedChange(lambda: _thread_pools().limit(limits=1, user_api="blas"))
double_precision = SharedChange(lambda: pytensor.config.change_flags(floatX="float64"))


class _FilterKeeper:
    """pandas, xarray and ArviZ use `catch_warnings`, which on several threads leaves filters on."""

    def __init__(self) -> None:
        self._lock, self._inside, self._have_met = threading.Lock(), 0, False

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._filters, self._have_met = list(warnings.filters), False
            else:
                self._have_met = True
            self._inside += 1

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._inside -= 1
            if self._have_met and not self._inside:
                warnings.filters = self._filters


_filter_keeper = _FilterKeeper()


def keeps_warning_filters(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Have calls that overlap in time put the warning filters back when the last one ends."""

    @wraps(function)
    def kept(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with _filter_keeper:
            return function(*arguments, **options)

    return kept
