"""Which figures describe a column, and how far the column tells groups apart."""

from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import xlogy

from pymc_alloc.analysis.shown import drawn_values
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.results.reading import Fit

#: Mean less median, over the mean distance from the median. It is 0.44 for an exponential.
_SKEWED = 0.2
#: With no more distinct values than this, medians would mostly tie.
_FEW_VALUES = 20
_BINS = 8
#: The values inside intervals are drawn up to so often, as far as that makes so many cells.
_MOST_REDRAWS, _REDRAWN_CELLS = 100, 200_000


class Statistic(NamedTuple):
    """One way to sum up a column: a figure, or one for each of its labels."""

    kind: Literal["mean", "median", "shares"]
    #: What each figure is called.
    entries: list[str]
    #: By row: the value, or the number of its entry; NaN where the row does not count.
    values: Floats
    #: By row: its exposure or trials, by which a rate is weighted.
    sizes: Floats | None = None
    #: Where some cells are intervals: the values under each of several posterior draws.
    redrawn: tuple[Floats, ...] = ()
    is_angle: bool = False

    def under_each_draw(self) -> list["Statistic"]:
        """Return it for each of `redrawn`, or else itself."""
        return [self._replace(values=own, redrawn=()) for own in self.redrawn] or [self]

    def rows(self, chosen: Ints) -> "Statistic":
        """Return it for some rows."""
        sizes = None if self.sizes is None else self.sizes[chosen]
        redrawn = tuple(own[chosen] for own in self.redrawn)
        return self._replace(values=self.values[chosen], sizes=sizes, redrawn=redrawn)

    def figures(self, weights: Floats) -> Floats:
        """Return figures by group and entry, from weights by group and row."""
        if self.redrawn:
            return np.median([own.figures(weights) for own in self.under_each_draw()], axis=0)
        known = np.flatnonzero(~np.isnan(self.values))
        if self.kind == "median":
            known = known[self.values[known].argsort()]
        values, weights = self.values[known], weights.take(known, axis=1)
        # With less than half a row in a group, other groups' rows would speak for it.
        is_unknown = weights.sum(axis=1, keepdims=True) < 0.5
        if is_unknown.all():
            return np.full((len(weights), len(self.entries)), np.nan)
        weights = weights if self.sizes is None else weights * self.sizes[known]
        weights = weights / (weights.sum(axis=1, keepdims=True) + TINY)
        if self.kind == "shares":
            found = _totals(values.astype(np.int64), weights)
            found = np.pad(found, [(0, 0), (0, len(self.entries))])[:, : len(self.entries)]
        elif self.is_angle:
            found = np.angle(weights @ np.exp(1j * values))[:, None]
        elif self.kind == "mean":
            found = (weights @ values)[:, None]
        else:
            below = weights.cumsum(axis=1)
            middles = [(below >= half).argmax(axis=1) for half in (0.5 - 1e-7, 0.5 + 1e-7)]
            found = values[np.column_stack(middles)].mean(axis=1, keepdims=True)
        return np.where(is_unknown, np.nan, found)

    def spread(self) -> float:
        """Return the values' standard deviation, or for a median that of their middle half."""
        values = self.values[~np.isnan(self.values)]
        if values.size == 0:
            return 1.0
        middle = np.ptp(np.quantile(values, [0.25, 0.75])) / 1.349 * (self.kind == "median")
        return float(middle or values.std() or 1.0)


class Column(NamedTuple):
    """A fitted column, ready to be described."""

    position: int
    name: Any
    statistics: list[Statistic]
    #: By row: its label, or a bin of about equally many values; -1 if it is missing.
    bins: Ints

    def information(self, weights: Floats) -> float:
        """Return the mutual information with the groups, in all rows, less that due to chance."""
        table = _totals(self.bins + 1, weights)[:, 1:]
        margins = table.sum(axis=0), table.sum(axis=1)
        parts = [xlogy(counts, counts).sum() for counts in (table, table.sum(), *margins)]
        by_chance = np.prod([np.count_nonzero(counts) - 1 for counts in margins]) / 2
        return float(parts[0] + parts[1] - parts[2] - parts[3] - by_chance)


def _totals(codes: Ints, weights: Floats) -> Floats:
    return np.array([np.bincount(codes, own) for own in weights])


def rank_bins(values: Floats, most: int = _BINS) -> Ints:
    """Cut values into bins of about equal size that keep ties together; NaN gives -1."""
    bins, is_known = np.full(values.size, -1), ~np.isnan(values)
    distinct, places, copies = np.unique(values[is_known], return_inverse=True, return_counts=True)
    if distinct.size > most:
        ranks = (copies.cumsum() - copies / 2) / copies.sum()
        places = np.unique((ranks * most).astype(np.int64), return_inverse=True)[1][places]
    bins[is_known] = places
    return bins


def _is_skewed(values: Floats, weights: Floats, *, has_power: bool) -> bool:
    """Say whether groups' means lie well to one side of their medians, and not by chance."""
    is_known = ~np.isnan(values)
    values, weights = values[is_known], weights[:, is_known]
    if np.unique(values).size <= _FEW_VALUES:
        return False
    gaps = values - Statistic("median", [""], values).figures(weights)
    sizes, parts = weights.sum(axis=1), weights * np.nan_to_num(gaps)
    skew = sizes @ (parts.sum(axis=1) / (np.abs(parts).sum(axis=1) + TINY)) / sizes.sum()
    # A power says that the skew is no accident.
    return bool(abs(skew) > (_SKEWED / 2 if has_power else max(_SKEWED, 2 / sizes.sum() ** 0.5)))


def _answers(data: Cases, position: int, values: Floats, as_shares: bool) -> Statistic:
    """Labels have a mean score if they were declared ordered, or are numbers and not declared."""
    codes = data.own_codes(position) if data.supports[position] == "category" else [1, 0]
    labels = data.as_given(position, np.array(codes)).tolist()
    places = np.where(np.isnan(values), np.nan, (values[:, None] == codes).argmax(axis=1))
    if data.supports[position] == "binary":
        return Statistic("shares", [str(labels[0])], places)
    are_numbers = all(isinstance(label, Real) for label in labels)
    if as_shares or len(codes) < 3 or not data.ordered.get(position, are_numbers):
        return Statistic("shares", list(map(str, labels)), places)
    scores = np.append(labels if are_numbers else np.arange(1.0, len(labels) + 1), np.nan)
    name = "mean score" + f" (1 = {labels[0]}, {len(labels)} = {labels[-1]})" * (not are_numbers)
    return Statistic("mean", [name], scores[np.nan_to_num(places, nan=-1).astype(np.int64)])


def _amounts(fit: Fit, position: int, values: Floats, weights: Floats) -> list[Statistic]:
    data, own = fit.data, values[:, position]
    section = next(section for section in fit.sections if position in section.positions)
    places, sizes, name = data.condition_places(position), None, "rate"
    if section.family._is_circular:
        return [Statistic("mean", ["mean direction"], own, is_angle=True)]
    if section.family.sums_to_condition:
        sizes, name = np.nansum(values[:, section.positions], axis=1), "share of counts"
    elif len(places) > len(
        getattr(data.rows(slice(0)).take([position]).coding, "coefficients", ())
    ):
        sizes = data.conditions[:, places[-1]]  # An exposure or trials follow any covariates.
    if sizes is not None:
        return [Statistic("mean", [name], own / np.where(sizes > 0, sizes, np.nan), sizes)]
    found, suffix = [], ""
    if (heap := fit.heaps.get(position)) is not None:
        found = [
            Statistic("shares", [f"exactly {heap:g}"], np.where(np.isnan(own), np.nan, own != heap))
        ]
        own, suffix = np.where(own == heap, np.nan, own), " of the rest"
    if _is_skewed(own, weights, has_power=bool(data.power and data.power.take([position]))):
        return [*found, Statistic("median", [f"median{suffix}"], own)]
    return [*found, Statistic("mean", [f"mean{suffix}"], own)]


def row_weights(fit: Fit, shares: Floats) -> Floats:
    """Return how often each row counts in each group, by group and row."""
    return np.ascontiguousarray(shares[fit.data.case_of].T) * fit.data.counts


def described_columns(
    fit: Fit, positions: list[int], weights: Floats, *, as_shares: bool = False
) -> list[Column]:
    """Return some columns. `row_weights` show whether one is skewed within the groups."""
    data, columns = fit.data.moved(), []
    most = int(np.clip(_REDRAWN_CELLS // data.values.size, 1, _MOST_REDRAWS))
    tables = data.values[None] if data.bounds is None else drawn_values(fit, data, most)
    tables = np.where(data.missing | (data.counts == 0)[:, None], np.nan, tables)
    values, is_interval = tables[0], np.isnan(data.values) & ~data.missing
    for position in positions:
        binned, most = values[:, position], _BINS
        if data.is_coded(position):
            statistics, most = [_answers(data, position, binned, as_shares)], binned.size
        elif (statistics := _amounts(fit, position, values, weights))[0].sizes is not None:
            binned = statistics[0].values
        if is_interval[:, position].any() and not statistics[0].is_angle:
            drawn = tuple(_amounts(fit, position, own, weights)[-1].values for own in tables)
            statistics[-1] = statistics[-1]._replace(redrawn=drawn)
        columns.append(
            Column(position, fit.column_name(position), statistics, rank_bins(binned, most))
        )
    return columns


def most_distinguishing_first(columns: list[Column], weights: Floats) -> list[Column]:
    """Sort columns by their `information`; rounding keeps equal ones in the table's order."""
    if len(weights) == 1:
        return columns
    return sorted(columns, key=lambda column: -round(column.information(weights), 6))


def telling_columns(fit: Fit, shares: Floats) -> list[int]:
    """Return the positions of all columns in that order, given shares by case and group."""
    weights = row_weights(fit, shares)
    columns = described_columns(fit, fit.data.positions(None), weights)
    return [column.position for column in most_distinguishing_first(columns, weights)]
