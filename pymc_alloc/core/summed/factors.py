"""How a family states its density and prior to the moves that sum the labels out.

Both are a product of factors, each an exponential family with its conjugate prior. A factor owns a
stretch of every vector: of the features, their sums, their coefficients, a position and a momentum.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats

#: The kinds of factor.
NORMAL, SHARES, RATE = range(3)
#: In place of a category, a `Reading` may give the cell's value, or 1 if it is there, or just 1.
VALUE, PRESENT, CONSTANT = -1, -2, -3


#: A trial's information about log probabilities is at most a half, and less unless they are even.
_PER_TRIAL = 0.3


class Reading(NamedTuple):
    """A number read from a row's cell: 0 if that is missing, and else as `category` says."""

    column: int
    category: int = VALUE
    origin: float = 0.0
    unit: float = 1.0


ONE = Reading(0, CONSTANT)
#: A weighted sum of products of two readings.
Feature = Mapping[tuple[Reading, Reading], float]


class Factor(NamedTuple):
    """One factor, as its kind's methods see it."""

    kind: int
    begin: int
    end: int
    #: The information about its position from each row, and from the prior.
    per_row: float
    from_prior: float
    #: For a normal factor: its columns, and nu less tau.
    order: int = 0
    surplus: float = 0.0


class FactorSource(NamedTuple):
    """A family with `Family.state_factors`, its stretch of a prior, and a row's columns for it."""

    family: Any
    prior: slice
    columns: Sequence[int]


class Factors:
    """Collects the factors of some parts. Its rows only set the units, and show what occurs."""

    def __init__(self, parts: Sequence[FactorSource], rows: Floats) -> None:
        self._parts, self._rows = parts, rows
        self._has_holes = np.isnan(rows).any(axis=0)
        known = [column[~np.isnan(column)] for column in rows.T]
        self._moments = [(v.mean(), v.std() or 1.0) if v.size else (0.0, 1.0) for v in known]
        self._codes: dict[int, Floats] = {}

    def under(self, prior: Floats) -> "Factors":
        """State them afresh, for a packed prior. Another prior has the same products."""
        self.factors: list[Factor] = []
        self.features: list[Feature] = []
        #: By feature: the sum that the prior stands for.
        self.prior_sums: list[float] = []
        for family, stretch, columns in self._parts:
            family.state_factors(self, prior[stretch], columns)
        return self

    @property
    def products(self) -> list[tuple[Reading, Reading]]:
        """The products that the features are made of; the first is 1."""
        return list(dict.fromkeys([(ONE, ONE), *(key for own in self.features for key in own)]))

    def _present(self, column: int) -> Reading:
        return Reading(column, PRESENT) if self._has_holes[column] else ONE

    def _add(self, kind: int, features: Sequence[Feature], prior_sums: Any, *rest: Any) -> None:
        begin = len(self.features)
        self.factors.append(Factor(kind, begin, begin + len(features), *rest))
        self.features += features
        self.prior_sums += list(prior_sums)

    def _linear(self, terms: Mapping[Any, float], present: Reading) -> Feature:
        return {(ONE if c is None else Reading(c), present): w for c, w in terms.items()}

    def _typical(self, terms: Mapping[Any, float]) -> float:
        return sum(w * (1.0 if c is None else self._moments[c][0]) for c, w in terms.items())

    def _add_shares(self, features: Sequence[Feature], prior: Floats, trials: float) -> None:
        self._add(SHARES, features, prior, _PER_TRIAL * trials, _PER_TRIAL * prior.sum())

    def normal(self, columns: Sequence[int], mu: Any, tau: float, nu: float, xi: Any) -> None:
        """Add normal columns with `MvNormal`'s prior. A row has all of them, or none."""
        origin, unit = np.transpose([self._moments[column] for column in columns])
        readings = [self._present(columns[0])]
        readings += [Reading(c, VALUE, *self._moments[c]) for c in columns]
        centre = np.append(1.0, (mu - origin) / unit)
        prior_sums = tau * np.outer(centre, centre)
        prior_sums[1:, 1:] += xi / unit / unit[:, None]
        lower = np.tril_indices(len(readings))
        features = [{(readings[i], readings[j]): 1.0} for i, j in zip(*lower, strict=True)]
        self._add(NORMAL, features, prior_sums[lower], 1.0, nu, len(columns), nu - tau)

    def categories(self, column: int, concentrations: Floats) -> None:
        """Add a column of codes, whose probabilities are Dirichlet."""
        if column not in self._codes:
            self._codes[column] = np.unique(self._rows[:, column])
        possible, occurring = np.flatnonzero(concentrations).tolist(), self._codes[column]
        features: list[Feature] = [
            {(Reading(column, code), ONE): 1.0} if code in occurring else {} for code in possible
        ]
        if not self._has_holes[column]:  # The first follows from the rest, which saves a product.
            features[0] = {(ONE, ONE): 1.0} | {key: -1.0 for own in features[1:] for key in own}
        self._add_shares(features, concentrations[possible], 1.0)

    def shares(self, column: int, counts: Sequence[Mapping[Any, float]], prior: Floats) -> None:
        """Add counts with Dirichlet probabilities, in the rows that have this column.

        Each count is a weighted sum of columns, in which None stands for 1.
        """
        features = [self._linear(terms, self._present(column)) for terms in counts]
        self._add_shares(features, prior, sum(map(self._typical, counts)))

    def rate(self, column: int, exposure: int | None, shape: float, rate: float) -> None:
        """Add a Poisson count with a Gamma prior on its rate."""
        unit, present = self._typical({exposure: 1.0}) or 1.0, self._present(column)
        features = [self._linear(terms, present) for terms in ({exposure: 1 / unit}, {column: 1.0})]
        self._add(RATE, features, [rate / unit, shape], 4.0, 4 * rate / unit)
