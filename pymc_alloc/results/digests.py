"""Numbers that tie each draw to its data and prior.

PyMC may replace ``observed_data`` and ``constant_data`` when it extends a result, but never
``sample_stats``, so that is where they are kept.
"""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats

#: Few enough to survive conversion to a float.
_BYTES = 6
#: The odds between this many of the smallest k stand for its prior, so `k_max` does not count.
_LEADING_K = 5


def _digest(arrays: Iterable[Any]) -> int:
    digest = hashlib.blake2b(digest_size=_BYTES)
    for values in arrays:
        digest.update((np.asarray(values, "<f8") + 0.0).tobytes())  # The sum makes -0 into 0.
    return int.from_bytes(digest.digest())


def data_digest(values: Any, by_row: Mapping[str, Any]) -> int:
    """Return the digest of the rows, and of what else is given for each."""
    values = np.asarray(values, float)
    # NaN has many bit patterns, and no value is infinite.
    return _digest([np.where(np.isnan(values), np.inf, values), *map(by_row.get, sorted(by_row))])


def prior_digest(k_prior: Floats, fixed: Mapping[str, Any]) -> int:
    """Return the digest of the prior on k and of the fixed hyperparameters."""
    possible = np.flatnonzero(np.isfinite(k_prior))[:_LEADING_K]
    odds = np.diff(k_prior[possible]).round(6)
    return _digest([possible, odds, *(fixed[name] for name in sorted(fixed))])
