"""Fits `ordinary` data with every default prior, and compares the answers with their truth."""

import numpy as np

import pymc_alloc as pma
from tests.support.runs import quiet_sample

RUN = {"draws": 250, "tune": 100, "chains": 2, "sweeps": 15}
#: The probability in the intervals that `uncovered` takes.
SURE = 0.95
#: The suite makes some thousands of comparisons, so it widens each interval to about ±5 sd.
_WIDENING = 2.5


def fit(data, **options):
    return quiet_sample(data.table, data.family, **data.options | RUN | options)


def matching(data, idata):
    """Return the component that stands for each true group."""
    count = data.groups.max() + 1
    shares = pma.membership(idata, k=count).values
    return [int(shares[data.groups == group].mean(axis=0).argmax()) for group in range(count)]


def uncovered(table, components, truths):
    """List the truths that lie far outside their intervals, or whose intervals say nothing."""
    missed = []
    for name, values in truths.items():
        for component, truth in zip(components, values, strict=True):
            lower, upper = table.loc[(component, name), ["lower", "upper"]]
            ends = lower + (upper - lower) * (0.5 + np.array([-0.5, 0.5]) * _WIDENING)
            is_vague = upper - lower > 2 * np.ptp(values) > 0
            if is_vague or not ends[0] <= truth <= ends[1]:
                missed.append((name, component, truth, lower, upper))
    return missed
