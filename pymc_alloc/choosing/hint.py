"""Tells the user of a call with no family which columns `Auto` would model otherwise."""

import logging
from collections.abc import Iterator

import numpy as np

from pymc_alloc.choosing import kinds
from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.families.learning.clear_groups import find_clear_groups
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.request import Request
from pymc_alloc.notices import log, tell
from pymc_alloc.numerics.scales import standardise
from pymc_alloc.priors.column_fit import Context, log_evidences, transforms_for
from pymc_alloc.priors.powers import ColumnSample
from pymc_alloc.process_settings import one_blas_thread
from pymc_alloc.review.coarse_columns import exact_numbers
from pymc_alloc.thresholds import FEWEST_ROWS

#: No fit is made here, and groups that overlap can pass for skew. So a transform must gain this
#: much more for each row.
_CLEAR_GAIN_PER_ROW = 0.05
_MOST_ROWS, _MOST_COLUMNS, _MOST_SHOWN = 1000, 40, 8


def _faults(sample: ColumnSample, labels: Ints, places: list[int]) -> Iterator[tuple[int, str]]:
    scores = np.nan_to_num(standardise(sample.spread)[0])
    for place in places:
        context = Context(labels, np.delete(scores, place, 1), np.ones(labels.size))
        kind = kinds.kind_of_column(sample, place, context, len(sample.positions) == 1)
        if kind != kinds.MEASUREMENT:
            yield place, kind
            continue
        transforms, heap = transforms_for(sample.every[:, place]), sample.heaps[place]
        logs = log_evidences(sample.spread[:, place], transforms, Context.of(labels), heap)
        if logs.max() - logs[0] > _CLEAR_GAIN_PER_ROW * labels.size:
            yield place, "skewed"


def _misfits(data: Cases) -> dict[int, str]:
    cases = data.with_inputs(frequencies=None).rows(
        data.sources[:: 1 + data.sources.size // _MOST_ROWS]
    )
    known = (~cases.missing).sum(axis=0)
    numbers = [position for position in exact_numbers(cases) if known[position] >= FEWEST_ROWS]
    reasons = {position: kinds.plain_reason(cases.values[:, position]) for position in numbers}
    plain = (p for p, reason in reasons.items() if reason not in (None, "constant"))
    found = {p: kinds.plain_kind(cases.values[:, p]) for p in plain}
    if not (rest := [p for p, reason in reasons.items() if reason is None][:_MOST_COLUMNS]):
        return found
    sample = ColumnSample.of(cases, rest)
    faults = dict(_faults(sample, np.zeros(len(sample.cells), np.int64), list(range(len(rest)))))
    if faults:  # Groups that stand apart may explain them.
        scores = np.nan_to_num(standardise(sample.spread)[0])
        faults = dict(_faults(sample, find_clear_groups(scores).assign(scores), list(faults)))
    return found | {sample.positions[place]: fault for place, fault in faults.items()}


def point_to_auto(request: Request) -> None:
    """Log the columns that normal components plainly misfit, if there are any."""
    data = request.data
    if data.varying or data.condition_keys or not log.isEnabledFor(logging.INFO):
        return
    with one_blas_thread:
        misfits = sorted(_misfits(data).items())
    if misfits:
        named = [f"{data.label(position)!r} ({fault})" for position, fault in misfits[:_MOST_SHOWN]]
        more = f" and {len(misfits) - _MOST_SHOWN} more" * (len(misfits) > _MOST_SHOWN)
        tell(
            f"Normal components misfit {', '.join(named)}{more}, which tends to add groups. "
            "pma.Auto() chooses a model for each column."
        )
