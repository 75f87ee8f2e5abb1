"""Settles the power transforms that families state, or leave to be learnt."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family
from pymc_alloc.families.columns import units_of
from pymc_alloc.families.transformed import StatedPower
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.reader.cells import LARGEST
from pymc_alloc.notices import tell
from pymc_alloc.numerics.power import Power
from pymc_alloc.numerics.scales import heaps, standardise
from pymc_alloc.priors.candidates import Measurements, best_candidate
from pymc_alloc.priors.column_fit import transforms_for
from pymc_alloc.priors.working_sample import (
    MOST_ROWS,
    SEED,
    evenly,
    in_order,
    with_some_of_each,
    without_ties,
)
from pymc_alloc.review.derived import combinations, products

#: A heap holds this many times the copies of each value beside it; a round number seldom does.
_TALLER = 5
#: As a power and an origin.
LOGARITHM = 0.0, 0.0


def heap_in(column: Floats) -> float:
    """Return the value that far more rows share than its neighbours would suggest, or NaN."""
    values, copies = np.unique(column[~np.isnan(column)], return_counts=True)
    beside = np.maximum(np.append(copies[1:], 0), np.append(0, copies[:-1]))
    tall = copies * (np.isin(values, heaps(column)[0]) & (copies > _TALLER * beside))
    return float(values[tall.argmax()]) if tall.any() else np.nan


class ColumnSample(NamedTuple):
    """Rows to choose from, the same whatever the order of the rows and columns, or their units."""

    #: The columns' places in the data.
    positions: list[int]
    #: Every row; and some of them, as they are and with all ties but heaps spread out.
    every: Floats
    cells: Floats
    spread: Floats
    heaps: Floats
    #: Those rows' codes in the categories beside them.
    codes: Floats

    @classmethod
    def of(
        cls, data: Cases, positions: Sequence[int], beside: Sequence[int] = ()
    ) -> "ColumnSample":
        """Take evenly spaced rows of some columns that vary, and of the categories `beside`."""
        values, count = in_order(data.as_rows().take([*positions, *beside])).values, len(positions)
        values = values[~np.isnan(values[:, :count]).all(axis=1)]
        scores = standardise(values)[0]
        moments = [np.nanmean(scores**power, 0).round(9) for power in (3, 4)]
        order = np.lexsort([*moments, np.arange(values.shape[1]) >= count])
        values = values[:, order][np.lexsort(values[:, order].T[::-1])]
        found = np.array([heap_in(column) for column in values.T[:count]])
        shown = ~np.isnan(values[:, :count]) & (values[:, :count] != found)
        taken = with_some_of_each(evenly(len(values), MOST_ROWS), shown)
        values, cells, codes = values[:, :count], values[taken, :count], values[taken, count:]
        codes = codes[:, (codes > np.fmin.reduce(codes)).any(axis=0)]  # Constants show nothing.
        for column in codes.T:
            known = ~np.isnan(column)
            column[known] = np.unique(column[known], return_inverse=True)[1]
        spread = without_ties(cells, found, np.random.default_rng(SEED))
        return cls(
            [positions[place] for place in order[:count]], values, cells, spread, found, codes
        )

    def measurements(self, places: Sequence[int], *, without_heaps: bool = False) -> Measurements:
        """Return some of its columns, with any heaps kept or else taken as missing."""
        values, left_out = self.spread[:, places], np.where(without_heaps, self.heaps, np.nan)
        transforms = [transforms_for(self.every[:, place], left_out[place]) for place in places]
        values = np.where(values == left_out[places], np.nan, values)
        return Measurements(values, transforms, self.heaps[places], self.codes)


def varies(column: Floats) -> bool:
    """Say whether a column has values enough for a shape."""
    return np.unique(column[~np.isnan(column)]).size > 2


def _learn(data: Cases, positions: list[int]) -> dict[int, tuple[float, float]]:
    """Return the power and the origin by position."""
    if not (positions := [p for p in positions if varies(data.values[data.counts > 0, p])]):
        return {}
    sample = ColumnSample.of(data, positions)
    columns = sample.measurements(range(len(positions)))
    power = columns.power(best_candidate(columns).choice)
    return dict(zip(sample.positions, zip(power.power, power.origin, strict=True), strict=True))


def _stated(family: Family, stated: StatedPower, data: Cases) -> list[tuple[float, float]]:
    """Return the power and the origin of each of a family's columns."""
    count, kind = data.values.shape[1], type(family).__name__
    power, origin = stated.power, 0.0 if stated.origin is None else stated.origin
    if stated.names:
        table = np.array([[1.0] * count, [0.0] * count])
        table[:, data.positions(stated.names, f"{kind}'s power")] = np.broadcast_arrays(
            power, origin
        )
        power, origin = table
    if {np.shape(power), np.shape(origin)} - {(), (count,)}:
        raise ValueError(f"{kind}'s power and origin must each be a number, or {count} of them.")
    return list(zip(np.broadcast_to(power, count), np.broadcast_to(origin, count), strict=True))


def _check_sides(data: Cases, cells: Floats, power: Floats, origin: Floats) -> None:
    sides = np.sign(cells - origin)
    beyond = (sides != np.where(np.nanmedian(sides, axis=0) < 0, -1, 1)) & ~np.isnan(cells)
    cure = 'Give an origin outside their range, or power="auto"; for a heap of zeros, use Hurdle.'
    data.refuse(beyond & (power != 1), "values at or beyond the origin of its power", cure)


def with_power(families: Sequence[Family], data: Cases, set_aside: list[int]) -> Cases:
    """Return the rows with their `power`. One that they have already is only checked."""
    count = data.values.shape[1]
    units = [unit for unit in units_of(families[0], count) if unit.family._power]
    stated = ([repr(unit.family._power) for unit in units_of(f, count)] for f in families)
    if len(set(map(str, stated))) > 1:
        raise ValueError("Every family in a list must have the same power and origin.")
    if not units:
        return data
    if data.varying:
        raise ValueError("A power needs fixed data, with no offset. Transform them in the model.")
    heap, chosen = np.full(count, np.nan), dict[int, tuple[float, float]]()
    for family, positions in units:
        heap[positions] = family.heap(data.take(positions).written_out().values)
    is_idle = (data.values == heap) | (data.counts == 0)[:, None]
    rest = replace(data, values=np.where(is_idle, np.nan, data.values), bounds=None)
    cells = np.where(is_idle | data.missing, np.nan, data.completed)
    if data.power is not None:
        _check_sides(data, np.where(np.isnan(data.values), np.nan, cells), *data.power[:2])
        return data
    for family, positions in units:
        if family._power.power is not None:
            own = _stated(family, family._power, data.take(positions))
            chosen |= zip(positions, own, strict=True)
        elif set_aside:
            block = data.take(positions).written_out()
            multiplied = (positions[place] for place in products(block, combinations(block)))
            chosen |= {position: LOGARITHM for position in multiplied if position in set_aside}
    learnt = [p for f, own in units if f._power.power is None for p in own if p not in set_aside]
    chosen |= _learn(rest, learnt)
    power, origin = np.transpose([chosen.get(position, (1.0, 0.0)) for position in range(count)])
    # An interval may reach beyond the origin; all that counts is its probability.
    is_across = (cells - origin) * np.nanmedian(cells - origin, axis=0) <= 0
    cells = np.where(np.isnan(data.values) & is_across & (power != 1), np.nan, cells)
    _check_sides(data, cells, power, origin)
    found = Power.for_cells(power, origin, cells, heap)
    with np.errstate(over="ignore"):
        sizes = np.abs(found.forward(cells))
    is_extreme = (sizes > LARGEST) | (np.nan_to_num(sizes).max(axis=0) < 1 / LARGEST) & (power > 1)
    data.refuse(is_extreme, "values too large or small for their power", "Rescale the column.")
    if learnt:
        formulas = [found.describe(p, data.label(p)) for p in learnt if power[p] != 1]
        tell(f"Powers chosen from the data: {', '.join(formulas) or 'none'}.")
    return replace(data, power=found.take(slice(None)))
