"""The routines by which compiled code evaluates a `Distribution`."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pymc_alloc.families.distribution.coordinates import Coordinates
from pymc_alloc.families.distribution.row import Row
from pymc_alloc.graphs.array_ops import each
from pymc_alloc.graphs.derivatives import expansion
from pymc_alloc.graphs.routines import Loop, Routine, routine
from pymc_alloc.graphs.scalars import Term, all_of, apply, in_order, log1mexp, read, select
from pymc_alloc.graphs.unrolling import Unrolling

#: A proposal for an angle is never wider than a uniform one, which has this precision.
_LEAST_FOR_AN_ANGLE = 3 / math.pi**2


def _is_number(term: Term) -> Term:
    return apply("==", term, term)


def _possible(term: Term) -> Term:
    return select(_is_number(term), term, -math.inf)


class Program:
    """For rows that hold some of a distribution's `cells`, and perhaps the ends of each."""

    def __init__(self, row: Row, cells: Sequence[int], has_ends: bool) -> None:
        self._row, self._cells, self._has_ends = row, list(cells), has_ends
        self._conditions = sum(math.prod(own.type.shape) for own in row.conditions.values())

    def _whole_row(self, own: np.ndarray) -> np.ndarray:
        """Put the cells in the distribution's order. One that is not there copies the first."""
        places = [self._cells.index(c) if c in self._cells else 0 for c in range(self._row.columns)]
        return own[places]

    def _intervals(self, known: Any, lower: np.ndarray, upper: np.ndarray) -> list[Loop]:
        row, loops = self._row, []
        first, last = lower, upper
        if row.is_discrete:  # Both ends belong to the interval.
            first = each(lambda end: -apply("floor", -end) - 1.0, lower)
            last = each(lambda end: apply("floor", end), upper)
        (below, above), whole = row.log_tails, self._whole_row
        pairs = (below, first), (above, first), (below, last)
        tails = [row.unrolled(Unrolling(), own, whole(ends), known) for own, ends in pairs]
        for cell, low, high in zip(self._cells, lower, upper, strict=True):
            before, after, up_to = (terms[cell] for terms in tails)
            has_low, has_high = apply("<", -math.inf, low), apply("<", high, math.inf)
            # An end at the edge of the support cuts nothing off, and has no derivative.
            cuts = apply("<", -math.inf, before)
            between = select(cuts, up_to + log1mexp(before - up_to), up_to)
            loops += [
                Loop(all_of([has_low, has_high, apply("<", low, high)]), [between]),
                Loop(select(has_high, 0.0, has_low), [select(cuts, after, 0.0)]),
                Loop(select(has_low, 0.0, has_high), [up_to]),
            ]
        return loops

    def _log_density(self, theta: Any = None, unrolling: Unrolling | None = None) -> list[Loop]:
        """Return loops of one term each. A missing cell is NaN, and has none."""
        row, count = self._row, len(self._cells)
        known, cells = row.terms(theta, count), read("cell", (count,))
        terms = row.unrolled(
            unrolling or Unrolling(), row.log_density, self._whole_row(cells), known
        )
        is_exact, loops = each(_is_number, cells), []
        if self._has_ends:
            lower, upper = read("cell", (2, count), count + self._conditions)
            is_exact = each(lambda low, high: apply("==", low, high), lower, upper)
            loops = self._intervals(known, lower, upper) if row.log_tails else []
        if count == 1 or not row.is_by_cell:
            return [Loop(is_exact[0], [terms[self._cells[0] * row.is_by_cell]]), *loops]
        pairs = zip(is_exact, self._cells, strict=True)
        return [*(Loop(own, [terms[cell]]) for own, cell in pairs), *loops]

    @cached_property
    def _by_row_and_in_all(self) -> tuple[Routine, Routine]:
        loops = [Loop(own, [_possible(term)]) for own, (term,) in self._log_density()]
        return routine([], loops), routine([0.0], loops)

    @property
    def densities(self) -> Routine:
        """Each row's log density at a point of parameters."""
        return self._by_row_and_in_all[0]

    @property
    def total(self) -> Routine:
        """Their sum."""
        return self._by_row_and_in_all[1]

    @cached_property
    def checks(self) -> tuple[list[str], Routine]:
        """PyMC's messages for what it checks, and in how many rows each fails with no density."""
        unrolling = Unrolling()
        loops = self._log_density(unrolling=unrolling)
        failures = [apply("==", holds, 0.0) for _, holds in unrolling.checks]
        counted = [
            Loop(select(own, apply("==", _possible(term), -math.inf), 0.0), failures)
            for own, (term,) in loops
        ]
        return [text for text, _ in unrolling.checks], routine(
            [0.0] * len(failures) or [0], counted
        )

    @cached_property
    def coefficients(self) -> list[str]:
        """The vectors whose entries each multiply the covariate at their place."""
        row, terms = self._row, [term for _, (term,) in self._log_density()]
        known = row.terms(cells=len(self._cells))
        products = {frozenset(node.args) for node in in_order(terms) if node.op == "mul"}
        covariates = known[row.conditions["covariates"]]
        return [
            name
            for name, own in row.parameters.inputs.items()
            if own.type.shape == covariates.shape
            and products.issuperset(map(frozenset, zip(known[own], covariates, strict=True)))
        ]

    @cached_property
    def for_sampling(self) -> "Sampling":
        """All that needs the priors."""
        return Sampling(self)

    @property
    def routines(self) -> tuple[Routine, ...]:
        """Those that `product.laplace` names; only the first, if the priors are not known."""
        if any(prior is None for prior in self._row.parameters.priors.values()):
            return (self.densities,)
        return self.densities, *self.for_sampling.routines


class Sampling:
    """The rows' total; the posterior's `expansion`, and then that total; and the coordinates."""

    def __init__(self, program: Program) -> None:
        parameters = program._row.parameters
        coordinates = Coordinates(parameters, program._row.terms())
        placed, order = coordinates.placed(), coordinates.order
        #: The name of the parameter that each coordinate belongs to.
        self.owners = [name for name, terms in coordinates.freed.items() for _ in terms.flat]
        of_prior = expansion(placed.log_prior, order)
        for place in np.flatnonzero(coordinates.is_angle).tolist():
            of_prior[1 + order + place * (order + 1)] += _LEAST_FOR_AN_ANGLE
        loops = program._log_density(placed.theta)
        self.expanded = routine(
            [*(term * apply("other", 1) for term in of_prior), 0.0],
            [Loop(own, [*expansion(term, order), term]) for own, (term,) in loops],
        )
        theta = [term for name in parameters.priors for term in placed.theta[name].flat]
        self.placed = routine([*theta, select(placed.is_inside, placed.log_prior, -math.inf)])
        self.freed = routine([term for terms in coordinates.freed.values() for term in terms.flat])
        self.routines = program.total, self.expanded, self.placed, self.freed
