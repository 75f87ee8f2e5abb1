"""Finds columns that measure nothing of their own, and decides which the sampler sets aside."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family
from pymc_alloc.families.columns import is_product, sections_of, units_of
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.hyperparameters import can_set_aside, stated_derived
from pymc_alloc.inputs.reader.cells import IDENTIFIER, describe_constants
from pymc_alloc.notices import warn
from pymc_alloc.numerics.derived_columns import DerivedColumns
from pymc_alloc.thresholds import FEWEST_ROWS

#: Noise below this share of a group's spread counts as rounding, whatever the digits.
_NEGLIGIBLE = 1e-3


def _is_identifier(column: Floats, name: Any) -> bool:
    column = column[~np.isnan(column)]
    if column.size < FEWEST_ROWS:
        return False
    values, whole = np.unique(column), bool(np.all(column == column.round()))
    if whole and values.size > 2 and IDENTIFIER.search(str(name)):
        return True
    if values.size < column.size:
        return False
    gaps, steps = np.diff(values), np.diff(column)
    # Measurements on so few whole numbers would tie this often.
    expected_ties = column.size**2 / (2 * (np.ptp(values) + 1))
    counts_rows = whole and (expected_ties > 12 or np.all(steps > 0))
    return bool(counts_rows or np.ptp(gaps) < 1e-6 * gaps[0])


def identifiers(data: Cases) -> list[int]:
    """Return the positions of the columns that look like row numbers or identifiers."""
    columns = data.values.shape[1]
    if columns == 1:
        return []
    return [i for i in range(columns) if _is_identifier(data.values[:, i], data.label(i))]


def _rounding_sd(column: Floats) -> float:
    gaps = np.diff(np.unique(column))
    if gaps.size + 1 < FEWEST_ROWS:  # So coarse that rounding would excuse any residual.
        return float(1e-6 * gaps.min())
    # Unlike the standard deviation, this is not inflated by outliers or by far groups.
    spread = np.median(gaps) * gaps.size / 2
    return float(max(gaps.min() / np.sqrt(12), _NEGLIGIBLE * spread))


def _most_dependent(triangle: Floats, noise: Floats) -> int | None:
    """Return a column that the others predict to within their rounding.

    `triangle` has the cross-products of the standard scores. Of the columns in one relation,
    the best predicted goes first: without it the rest correlate least, as with a total.
    """
    _, singular, axes = np.linalg.svd(triangle, full_matrices=False)
    precision = axes.T / (singular**2 + 1e-24) @ axes
    residuals = 1 / np.diag(precision)
    coefficients = precision * residuals[:, None]
    limits = np.minimum(2 * (coefficients**2 @ noise**2), 0.05) + 1e-22
    found = np.flatnonzero(residuals < limits)[::-1]
    if not found.size:
        return None
    return int(found[np.argmax(residuals[found] < 1.001 * residuals[found].min())])


def combinations(
    data: Cases, rounding_sd: Callable[[Floats], float] = _rounding_sd
) -> dict[int, list[int]]:
    """Map each column that is linear in others, up to rounding, to those others."""
    values = data.values if data.is_complete else data.values[~np.isnan(data.values).any(axis=1)]
    varying = np.flatnonzero((values != values[:1]).any(axis=0))
    if varying.size < 2 or len(values) < varying.size + FEWEST_ROWS:
        return {}
    values = values[:, varying]
    scales = values.std(axis=0)
    noise = np.array([rounding_sd(column) for column in values.T]) / scales
    triangle = np.linalg.qr((values - values.mean(axis=0)) / scales, "r") / np.sqrt(len(values))
    kept = np.arange(varying.size)
    while (position := _most_dependent(triangle[:, kept], noise[kept])) is not None:
        kept = np.delete(kept, position)
    sizes = np.abs(np.linalg.lstsq(triangle[:, kept], triangle, rcond=None)[0].T)
    return {
        int(varying[i]): varying[kept[sizes[i] > 0.05 * sizes[i].max()]].tolist()
        for i in np.delete(np.arange(varying.size), kept)
    }


def products(data: Cases, combined: Iterable[int]) -> dict[int, list[int]]:
    """Do the same for products and ratios among the columns that are not `combined`."""
    is_positive = np.fmin.reduce(data.values) > 0
    kept = np.setdiff1d(np.flatnonzero(is_positive), list(combined)).tolist()
    if not kept:
        return {}
    logs = replace(data.take(kept), values=np.log(data.values[:, kept]), bounds=None)
    # One that was rounded as measurements are does no harm, and may show the groups best.
    found = combinations(logs, lambda column: _NEGLIGIBLE / 10 * column.std())
    return {kept[place]: [kept[i] for i in sources] for place, sources in found.items()}


def constants(data: Cases) -> list[int]:
    """Return the positions of the columns that hold one value, and no interval."""
    exact = ~np.isnan(data.values)
    same = (data.values == data.values[exact.argmax(axis=0), range(exact.shape[1])]) | data.missing
    return np.flatnonzero(same.all(axis=0)).tolist()


def _tallies(data: Cases) -> list[int]:
    """Return the positions of the columns that seem to hold the rows' frequencies."""
    if data.values.shape[1] == 1:
        return []
    if data.frequencies is not None:
        same = (data.values == data.frequencies[:, None]).all(axis=0)
        return np.flatnonzero(same & (np.ptp(data.frequencies) > 1)).tolist()
    whole = (data.values == np.abs(data.values.round())).all(axis=0)
    return [i for i in np.flatnonzero(whole).tolist() if str(data.label(i)).lower() == "freq"]


def _describe_tally(data: Cases, position: int) -> str:
    """Warn of a column of frequencies by name."""
    return (
        f"Column {data.label(position)!r} looks like the rows' frequencies, but is fitted as a "
        f"measurement. To count each row so many times, pass frequencies={data.label(position)!r}."
    )


def _describe_identifier(data: Cases, position: int) -> str:
    """Warn of an identifier by name."""
    return (
        f"Column {data.label(position)!r} looks like a row number or an identifier, and will be "
        "cut into groups that mean nothing. Drop it, or make it the index (set_index, or "
        "index_col in read_csv)."
    )


def _describe_combinations(
    data: Cases, found: dict[int, list[int]], set_aside: bool, family: str
) -> str:
    """Warn of combinations by name, and say what becomes of them."""
    relations = "; ".join(
        f"{data.label(position)!r} is a combination of {[data.label(i) for i in sources]}"
        for position, sources in found.items()
    )
    names = [data.label(position) for position in found]
    if not set_aside:
        return f"Column {relations}, up to rounding, which distorts the groups. Drop {names}."
    return (
        f"Column {relations}, up to rounding. The groups are found from the other columns, and "
        f"the parameters of {names} follow from theirs. To silence this, drop {names}, or pass "
        f"{family}(derived={names})."
    )


def _review_block(families: Sequence[Family], data: Cases) -> list[int]:
    family = families[0]
    if (stated := stated_derived(families, data)) is not None:
        return stated
    if family.sums_to_condition or family._keeps:  # Its columns may be meant to add up.
        return []
    if family._rank:  # Its directions pass over a constant, and gain by columns that go together.
        if constant := constants(data):
            warn(describe_constants(list(map(data.label, constant))))
        return []
    # A prior that the user stated for all columns is sampled as stated.
    learnt = family.correlated and "xi" not in family.given
    set_aside, constant = learnt and can_set_aside(families), constants(data)
    if len(constant) == data.values.shape[1]:  # Then none is left, which `variances` refuses.
        return []
    if constant and (set_aside or not learnt) and family.correlated:
        warn(describe_constants(list(map(data.label, constant)), set_aside=set_aside))
    varying = np.delete(data.positions(None), constant).tolist()
    combined = combinations(rest := data.take(varying))
    if family._power:
        combined |= products(rest, combined)
    if combined:
        warn(_describe_combinations(rest, combined, set_aside, type(family).__name__))
    return sorted([*constant, *(varying[place] for place in combined)]) if set_aside else []


def review_columns(families: Sequence[Family], data: Cases) -> list[int]:
    """Warn of columns that measure nothing; return the positions of those to set aside."""
    if data.varying:
        return []
    for position in _tallies(data):
        warn(_describe_tally(data, position))
    family, cases = families[0], data.written_out()
    for position in identifiers(cases):
        warn(_describe_identifier(data, position))
    if not is_product(family):
        return _review_block(families, cases)
    derived = []
    for index, (member, positions) in enumerate(family.units):
        if member.correlated:
            members = [units_of(entry, 0)[index].family for entry in families]
            derived += [positions[i] for i in _review_block(members, cases.take(positions))]
    for section in family.sections:
        if section.is_stacked and section.family.support == "real":
            _review_block([section.family], cases.take(section.positions))
    return sorted(derived)


def derive(family: Family, data: Cases, positions: Sequence[int]) -> DerivedColumns:
    """Return the lines by which the columns at these positions follow from the others."""
    sections = sections_of(family, data.values.shape[1])
    blocks = {section.prefix: section.positions for section in sections if section.is_correlated}
    return DerivedColumns(
        data.written_out().values if positions else data.values, positions, blocks
    )
