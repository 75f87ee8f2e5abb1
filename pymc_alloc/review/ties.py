"""Finds repeated values that will form components of their own."""

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.numerics.scales import spike_in


def _cures(family: Family, cells: Floats, value: float) -> str:
    cures = []
    if family.is_built_in() and family.takes_intervals:
        cures.append("If they are rounded or censored, pass them as pma.Intervals(lower, upper).")
    if (cells == np.abs(cells.round())).all():
        cures.append("If they are counts, give the column the family pma.NegativeBinomial().")
    cures.append(f"If that value is a case apart, give the column pma.Hurdle({value!r}).")
    return " ".join(cures)


def describe_ties(family: Family, data: Cases, variances: Floats) -> str | None:
    """Name the first tie that is enough for a spike, given each column's typical variance.

    The variances are on the scale of any power, and the message in the user's units.
    """
    straight = data.straightened().values
    for position, variance in enumerate(variances):
        if (tied := spike_in(straight[:, position], variance)) is None:
            continue
        is_tied, column = straight[:, position] == tied, data.values[:, position]
        cells, value = column[~np.isnan(column)], float(column[is_tied][0])
        is_named = data.names is not None or variances.size > 1
        return (
            f"Ties may drive the answer: {is_tied.sum()} of {cells.size} rows equal {value:.10g}"
            + f" in column {data.label(position)!r}" * is_named
            + f", enough to form a component of no real width. {_cures(family, cells, value)}"
        )
    return None
