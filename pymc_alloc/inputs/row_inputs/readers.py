"""Checks each of `ROW_INPUTS`, and adds it to the cases."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.base import Family
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.label_priors import PREDICTORS
from pymc_alloc.inputs.reader.cells import to_floats
from pymc_alloc.inputs.reader.table import Table, locate
from pymc_alloc.inputs.row_inputs.covariates import read_covariates, read_predictors
from pymc_alloc.inputs.row_inputs.series import read_sequences
from pymc_alloc.inputs.row_inputs.subjects import read_subjects

#: Rows are numbered in 32 bits.
_MOST_CASES = 2**32 - 2


def _vector(own: Table, name: str) -> Floats:
    if len(own.columns) != 1:
        raise ValueError(f"{name} must be a vector, but has {len(own.columns)} columns.")
    return to_floats(replace(own, names=own.names or [name]), 0)


def _refuse(values: Floats, bad: np.ndarray, own: Table, problem: str, cure: str) -> None:
    if bad.any():
        where = f", from column {own.names[0]!r}," if own.names else ""
        first = values[bad][:5].tolist()
        raise ValueError(f"{problem}{where} in {locate(bad, own.index)}: {first}. {cure}")


def to_frequencies(own: Table) -> Ints:
    """Return how many cases each row stands for."""
    values = _vector(own, "frequencies")
    meaning = "A frequency counts the cases that a row stands for"
    _refuse(values, values < 0, own, "frequencies are negative", f"{meaning}, from 0.")
    cure = (
        f"{meaning}, so it is a whole number. Survey and importance weights are not counts: as "
        "powers of the likelihood they give no posterior, and their scale would decide k."
    )
    _refuse(values, values != values.round(), own, "frequencies are fractional", cure)
    if not 0 < (total := values.sum()) <= _MOST_CASES:
        raise ValueError(
            f"frequencies must total from 1 to {_MOST_CASES:,}, but total {total:,.0f}."
        )
    return values.astype(np.int64)


def _read_frequencies(own: Table, cases: Cases, family: Family) -> Cases:
    return cases.with_inputs(frequencies=to_frequencies(own))


def _read_exposure(own: Table, cases: Cases, family: Family) -> Cases:
    values = _vector(own, "exposure")
    cure = (
        "It multiplies the rate, so it must be positive; pass it as it is, and not its logarithm."
    )
    _refuse(values, values <= 0, own, "exposure is zero or negative", cure)
    return cases.with_inputs(exposure=values)


def _read_trials(own: Table, cases: Cases, family: Family) -> Cases:
    values = _vector(own, "trials")
    bad = (values < 0) | (values != values.round())
    _refuse(values, bad, own, "trials are not whole numbers from 0", "Correct them.")
    cure = "The data must count the successes among them."
    _refuse(values, cases.values[:, 0] > values, own, "trials are fewer than the successes", cure)
    return cases.with_inputs(trials=values)


def _read_offset(own: Table, cases: Cases, family: Family) -> Cases:
    shape, names = cases.values.shape, cases.names or []
    if names and (positions := own.find(names)) is not None:
        own = own.take(positions)
    elif shape[1] > 1 and any(own.find([name]) for name in names):
        raise ValueError(
            f"offset has the columns {own.names}, but the data have {names}. Give it the same."
        )
    if len(own.columns) != shape[1] and not (own.for_all and len(own.columns) == 1):
        raise ValueError(
            f"offset has {len(own.columns)} columns, but the data have {shape[1]}. Give one each."
        )
    own = replace(own, names=own.names or ["offset"] * len(own.columns))
    columns = [to_floats(own, position) for position in range(len(own.columns))]
    return cases.with_inputs(offset=np.broadcast_to(np.column_stack(columns), shape))


#: Each takes a table that has the cases' rows and no missing cell.
READERS: dict[str, Callable[[Table, Cases, Family], Cases]] = {
    "frequencies": _read_frequencies,
    "covariates": read_covariates,
    "exposure": _read_exposure,
    "trials": _read_trials,
    "offset": _read_offset,
    "subjects": read_subjects,
    "sequences": read_sequences,
    PREDICTORS: read_predictors,
}
