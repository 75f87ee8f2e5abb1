"""Says when a table needs components that differ in only a few directions."""

from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.choosing.backgrounds import distinct_rows, shared_power, some_rows
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family
from pymc_alloc.families.columns import units_of
from pymc_alloc.families.learning.clear_groups import find_clear_groups
from pymc_alloc.families.mv_normal import MvNormal
from pymc_alloc.families.student_t import StudentT
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.request import Request
from pymc_alloc.notices import warn
from pymc_alloc.numerics.power import Power
from pymc_alloc.priors.column_fit import parameter_cost
from pymc_alloc.priors.factors import Factors, find_factors
from pymc_alloc.priors.ranks import best_rank, full_evidence, row_squares
from pymc_alloc.priors.working_sample import MOST_ROWS
from pymc_alloc.thresholds import DECISIVE, FEWEST_ROWS, RARE

#: Beyond so many columns, a run with full covariances takes too long to be a default.
MOST_FULL = 100
#: In log evidence for each row: what groups gain that stand just clearly apart, and far apart. The
#: full covariance gets no pilot, so a rank must lead by what one might yet find.
_CLEAR_GAIN, _LARGE_GAIN = 0.25, 1.0
#: Rows with this many times the usual variance would form components, but for heavy tails.
_NOISY = 4.0


class Narrowing(NamedTuple):
    """A family of low rank, and why it was chosen."""

    family: Family
    power: Power
    reason: str


def _earns_its_place(factors: Factors, rows: Floats) -> bool:
    """Say whether the best rank has more evidence than the full one, whose pilot takes minutes."""
    if np.isnan(rows).any():
        background = factors.background.leading(factors.count or 1)
        rows = np.where(np.isnan(rows), background.means(background.scores(rows).means), rows)
    if not np.ptp(rows, axis=0).all():  # Some column varies only in other rows.
        return False
    low, full = factors.log_evidence(rows), full_evidence(rows, np.zeros(len(rows), np.int64))
    if low < full - _LARGE_GAIN * len(rows):
        return False
    _, gain, labels = best_rank(factors, rows, MvNormal())
    rivals = labels, find_clear_groups(rows).assign(rows)
    full = max(full, *(full_evidence(rows, own) for own in rivals))
    # A rank that shows no groups may have missed them all.
    lead = _CLEAR_GAIN if gain > DECISIVE else _LARGE_GAIN
    return low + gain > full + lead * len(rows)


def narrowing(data: Cases) -> Narrowing | None:
    """Return a family of low rank for some measurements, if that earns its place."""
    count, columns = min(int(data.counts.sum()), MOST_ROWS), data.values.shape[1]
    # A rank can save only what a covariance costs, which is little beside so many rows.
    if columns < FEWEST_ROWS or columns**2 / 2 * parameter_cost(count) < count:
        return None
    if len(rows := distinct_rows(data)) < FEWEST_ROWS and columns <= MOST_FULL:
        return None
    power = shared_power(rows)
    options: dict[str, Any] = (
        {"power": power.power, "origin": power.origin} if power.take(slice(None)) else {}
    )
    factors = find_factors(rows := power.forward(some_rows(rows)))
    if columns <= MOST_FULL and not _earns_its_place(factors, rows):
        return None
    usual, far = np.quantile(row_squares(factors.background.leading(1), rows), [0.5, 1 - RARE])
    is_heavy = far > _NOISY * usual
    reason = "too many for a full covariance" if columns > MOST_FULL else "a rank has more evidence"
    return Narrowing((StudentT if is_heavy else MvNormal)(rank="auto", **options), power, reason)


def warn_of_width(request: Request) -> None:
    """Warn of a full covariance that the user did not ask for, and that the rows cannot pay for."""
    rows = int(request.data.counts.sum())
    for family, positions in units_of(request.families[0], request.data.values.shape[1]):
        # The least that the default prior is worth then outweighs all the rows.
        if family.correlated and len(positions) >= FEWEST_ROWS and rows < 2 * len(positions) + 2:
            warn(
                f"{rows:,} rows are too few for a full covariance of {len(positions):,} columns, "
                "so groups may be missed, and the run may be slow. Pass pma.Auto(), or "
                'pma.MvNormal(rank="auto"), whose components differ in a few directions.'
            )
