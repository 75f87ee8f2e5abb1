"""Keeps one flat component from making flat components cheap.

The likeliest diagonal xi follows the flattest component. Where columns are curved functions of one
another, or nearly tied in some rows, that prior then cuts one group into slivers.
"""

import itertools
from collections.abc import Callable

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.priors.clear_groups import stand_apart
from pymc_alloc.priors.normal_evidence import DECISIVE, Groups, Scales

#: The shares of the floor that are tried, in turn.
_SHARES = np.append(2.0 ** -np.arange(0, 7, 0.5), 0.0)


def _floor(groups: Groups, scales: Scales, least_nu: float) -> Floats:
    """Return the typical variances that go with the groups' pooled covariance."""
    xi = scales.nu * scales.typical
    pooled = (groups.scatters.sum(axis=0) + xi) / (len(groups.rows) + scales.nu)
    floor = least_nu / scales.nu / np.diag(np.linalg.inv(pooled))
    # Groups that differ only in size raise every column alike, which is no sign of flatness.
    return np.asarray(floor / max((floor / np.diag(scales.typical)).min(), 1.0))


def less_flat(
    groups: Groups, scales: Scales, least_nu: float, log_joint: Callable[[Groups, Scales], float]
) -> Scales:
    """Raise a diagonal xi toward the floor, as far as groups that stand apart stay apart."""
    rows, labels, floor = groups.rows, groups.labels, np.diag(_floor(groups, scales, least_nu))
    trials = [scales._replace(typical=np.maximum(scales.typical, s * floor)) for s in _SHARES]
    logs, kept = np.array([log_joint(groups, trial) for trial in trials]), 0
    for first, second in itertools.combinations(groups.sizeable(), 2):
        if stand_apart(rows[labels == first], rows[labels == second]):
            joined = Groups(rows, np.where(labels == second, first, labels), groups.weights)
            bar = min((logs[-1] - log_joint(joined, scales)) / 2, DECISIVE)
            while _SHARES[kept] and logs[kept] - log_joint(joined, trials[kept]) < bar:
                kept += 1
    return trials[kept]
