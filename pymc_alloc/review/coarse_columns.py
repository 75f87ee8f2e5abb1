"""Finds numbers that repeat too much: codes for a missing value or a few answers, and ties."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.base import Family
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.reader.cells import FEW_VALUES, are_few
from pymc_alloc.numerics.scales import spike_in
from pymc_alloc.thresholds import FEWEST_ROWS

#: What statistics packages and survey codebooks write for "no answer": 9, 98, -999, 77 and so on.
_CODE = re.compile(r"9+|9+[78]|88+|77+|99+\.9+|-1|-[789]|-9+[789]|-88+|-77+|-99+\.9+")
#: So many rows on one value are no accident, and so many values show how far apart they lie.
_SEVERAL = 3


def _is_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:.10g}"))


def _codes_at_the_top(values: Floats, copies: Ints, sign: float) -> list[float]:
    """Return the last of some ascending values, if they read as codes and stand off the rest."""
    for size in range(1, min(_SEVERAL, values.size - 2) + 1):
        if not _is_code(sign * values[-size]):
            break
        rest, gap = values[:-size], values[-size] - values[-size - 1]
        step = np.median(np.diff(rest[-_SEVERAL - 1 :]))
        # A negative code stands off by its sign, unless it continues a scale such as -1, 0, 1.
        by_sign = sign < 0 and rest[-1] <= 0 < values[-size] and gap > 1
        is_heap = copies[-size:].sum() >= _SEVERAL and (gap >= 2 * step or by_sign)
        if is_heap or gap >= max(np.ptp(rest), 2 * step):
            return list(sign * values[-size:])
    return []


def missing_codes(column: Floats) -> list[float]:
    """Return the values of a column that seem to stand for "missing"."""
    values, copies = np.unique(column[~np.isnan(column)], return_counts=True)
    if copies.sum() < FEWEST_ROWS:
        return []
    found = _codes_at_the_top(values, copies, 1)
    rest = np.arange(values.size - len(found))[::-1]
    found += _codes_at_the_top(-values[rest], copies[rest], -1)
    if values.size > FEW_VALUES:  # A long code may lie among the measurements, as a tall heap.
        second, first = np.argsort(copies)[-2:]
        is_tall = copies[first] > 2 * _SEVERAL * copies[second]
        found += [values[first]] * bool(
            is_tall and abs(values[first]) > 9 and _is_code(values[first])
        )
    return sorted(set(map(float, found)))


def _numbers(data: Cases) -> Iterator[tuple[Any, Floats]]:
    """Yield the columns and covariates that the user gave as numbers, by name."""
    for position, levels in enumerate(data.levels):
        # A count that stands off the rest may just have had more trials or exposure.
        is_scaled = data.supports[position] == "count" and data.condition_places(position)
        if not is_scaled and (levels is None or not isinstance(levels[0], str)):
            yield data.label(position), data.labelled(position).astype(float)
    for key, coding in data.codings.items():
        design = data.inputs[key]  # A Logit's lacks the intercept.
        yield from zip(coding.coefficients[-design.shape[1] :], design.T, strict=True)


def describe_missing_codes(data: Cases) -> Iterator[str]:
    """Warn of each column's codes."""
    for name, column in _numbers(data):
        if codes := missing_codes(column):
            shown = [int(code) if code.is_integer() else code for code in codes]
            yield (
                f"Column {name!r} has {shown} in {np.isin(column, codes).sum()} rows, apart from "
                "its other values, which looks like a code for a missing value and would form "
                f"groups of its own. If so, use .replace({shown}, np.nan) on that column."
            )


def has_few_values(column: Floats) -> bool:
    """Say whether a column holds only a few values, many times."""
    exact = column[~np.isnan(column)]
    count = np.unique(exact).size
    return count > 1 and are_few(count, exact.size)


def exact_numbers(data: Cases) -> list[int]:
    """Return the positions of the continuous columns that hold no interval."""
    has_intervals = (np.isnan(data.values) & ~data.missing).any(axis=0)
    return np.flatnonzero(np.isin(data.supports, "real") & ~has_intervals).tolist()


def few_valued(data: Cases) -> list[int]:
    """Return the positions of the continuous columns that have few values."""
    return [p for p in exact_numbers(data) if has_few_values(data.values[:, p])]


def describe_few_valued(data: Cases, positions: list[int]) -> str:
    """Warn of such columns by name, with the family that suits them."""
    names = list(map(data.label, positions))
    count = max(np.unique(data.completed[:, position]).size for position in positions)
    if len(positions) == data.values.shape[1]:
        cure = f"Use pma.{'Bernoulli' if count == 2 else 'Categorical'}() for answers"
    else:
        listed = ", ".join(f"{name!r}: pma.Categorical()" for name in names[:3])
        listed += ", ..." * (len(names) > 3)
        cure = f'Use .astype("category"), or pma.Columns({{{listed}}}), for answers'
    subject = (
        f"Column {names[0]!r} has only" if len(names) == 1 else f"Columns {names} have at most"
    )
    return (
        f"{subject} {count} different values. A continuous family tends to make a group of each, "
        f"and so finds too many. {cure}; pma.Intervals for rounded measurements; or pma.Auto()."
    )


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
