"""How a section's columns become parts, and its named values their vectors."""

from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Sizes, Values, packing
from pymc_alloc.families.bernoulli import NEARLY_ONE
from pymc_alloc.families.distribution.centre import find_centre
from pymc_alloc.families.distribution.family import Distribution
from pymc_alloc.families.distribution.program import Program
from pymc_alloc.families.product import laplace
from pymc_alloc.families.product.answers import Answers
from pymc_alloc.families.product.any_family import HEADER, AnyFamily
from pymc_alloc.families.product.kept_block import KeptBlock
from pymc_alloc.families.product.plan import Kind
from pymc_alloc.families.sections import Section

#: The time to score a discrete cell, and what any other part adds to its `Family.row_cost`.
_ANSWER_COST, _PART_COST = 0.6, 0.2
#: A fit evaluates a posterior so often, and each call takes so long by itself. The routines of a
#: row take this long for each unit of its cost.
_EVALUATIONS, _CALL, _NORMAL_ROW = 5, 80.0, 12.0
#: One column of whole numbers is tallied, and each value is taken to have so many copies.
_COPIES = 6


class Compiled(NamedTuple):
    """A part's code, the lengths of `prior`, `stats` and `theta`, and its cost."""

    kind: Kind
    lengths: tuple[int, int, int]
    cost: float


class Form:
    """A section as `AnyFamily` runs it. Packed values have an axis over parts before their last."""

    #: Whether neighbouring parts can be joined end to end into one.
    joins = False
    #: The time to fit a proposal to no rows, if it keeps its parameters.
    fit_cost = 0.0

    def __init__(self, section: Section, sizes: Sizes, has_intervals: bool) -> None:
        self.section, self.family = section, section.family
        #: Whether the ends of its cells follow their conditions.
        self.has_ends = has_intervals and self.family._keeps
        self.sizes = {**sizes, "column": 1} if section.is_stacked else sizes

    def parts(self) -> list[list[int]]:
        """Return the positions of each part's columns."""
        positions = self.section.positions
        return [[position] for position in positions] if self.family.is_pooled() else [positions]

    def part(self, is_conditioned: bool) -> Compiled:
        """Describe one part."""
        family, sizes = self.family.compiled(is_conditioned), self.sizes
        stats, working = family.working_sizes(sizes)
        theta = packing.parameter_size(family, sizes) + working
        lengths = packing.prior_size(family, sizes), HEADER + stats, theta
        return Compiled(Kind(AnyFamily, type(family)), lengths, _PART_COST + family.row_cost(sizes))

    def _by_part(self, packed: Floats) -> Floats:
        return packed if self.section.is_stacked else packed[..., None, :]

    def pack_prior(self, hyper: Values) -> Floats:
        """Return the section's share of some hyperparameters."""
        family = self.family.compiled(True) if self.family.random else self.family
        return self._by_part(packing.pack_prior(family, self.section.own(hyper), self.sizes))

    def pack_theta(self, parameters: Values) -> Floats:
        """Return the section's share of some parameters, with no room for working values."""
        own = self.section.own(parameters)
        return self._by_part(packing.pack_theta(self.family, own, self.sizes))

    def unpack_theta(self, by_part: Floats) -> dict[str, Floats]:
        """Undo `pack_theta`, but for the prefix."""
        packed = by_part if self.section.is_stacked else by_part[..., 0, :]
        return packing.unpack(self.family, self.family.parameters, packed, self.sizes)


class _Categories(Form):
    joins = True

    @property
    def count(self) -> int:
        return self.sizes["category"]

    def part(self, is_conditioned: bool) -> Compiled:
        lengths = self.count, self.count + 2, 2 * self.count + 1
        return Compiled(Kind(Answers, Answers), lengths, _ANSWER_COST)

    def pack_prior(self, hyper: Values) -> Floats:
        return np.asarray(self.section.own(hyper)["concentration"])

    def pack_theta(self, parameters: Values) -> Floats:
        return np.asarray(self.section.own(parameters)["p"])

    def unpack_theta(self, by_part: Floats) -> dict[str, Floats]:
        return {"p": by_part[..., : self.count]}


class _NoAndYes(_Categories):
    count = 2

    def pack_prior(self, hyper: Values) -> Floats:
        own = self.section.own(hyper)
        return np.stack(np.broadcast_arrays(own["b"], own["a"]), axis=-1)

    def pack_theta(self, parameters: Values) -> Floats:
        p = self.section.own(parameters)["p"]
        return np.stack([1 - p, p], axis=-1)

    def unpack_theta(self, by_part: Floats) -> dict[str, Floats]:
        return {"p": np.minimum(by_part[..., 1], NEARLY_ONE)}


class KeptForm(Form):
    """A `Distribution`. See `KeptBlock` for its vectors."""

    @cached_property
    def _program(self) -> Program:
        return cast(Distribution, self.family)._program(self.sizes, self.has_ends)

    @property
    def _order(self) -> int:
        return len(self._program.for_sampling.owners) if self._program.routines[1:] else 0

    @property
    def fit_cost(self) -> float:  # type: ignore[override]
        calls = sum(own.cost(by_row=False) for own in self._program.routines[2:3])
        return _EVALUATIONS * (_CALL + calls + self._order**2 * (2 + self._order / 20))

    def part(self, is_conditioned: bool) -> Compiled:
        routines, size = self._program.routines, packing.parameter_size(self.family, self.sizes)
        prior = packing.prior_size(self.family, self.sizes) + 1
        lengths = prior, laplace.stats_size(size, self._order), size + 1
        cost = sum(own.cost(by_row=True) for own in routines[:3]) / _NORMAL_ROW
        cost /= 1 + 3 * self.has_ends  # A cell is exact, or one of three kinds of interval.
        if self.family.support != "real" and not (is_conditioned or self.has_ends):
            cost /= _COPIES if self.sizes["column"] == 1 else 1
        return Compiled(Kind(KeptBlock, KeptBlock, routines), lengths, _PART_COST + cost)

    def pack_prior(self, hyper: Values) -> Floats:
        return np.insert(super().pack_prior(hyper), -1, self.has_ends, axis=-1)

    def first_stats(self, prior: Floats, rows: Floats) -> Floats:
        """Return what a component starts with. If no centre suits the rows, a check will say so."""
        program, shared, order = self._program, prior[:-2], self._order
        draws = cast(Distribution, self.family)._statement.prior_draws(shared)
        centre, theta = find_centre(program, draws, shared, rows) or (np.zeros(order), draws[0])
        stats, cells = np.zeros(laplace.stats_size(theta.size, order)), rows[:, 0]
        stats[laplace.SIZE], stats[laplace.ORDER] = theta.size, order
        stats[laplace.SPREAD] = np.append(cells[~np.isnan(cells)], 0.0).std() or 1.0
        stats[laplace.HEADER :][: theta.size + order] = np.append(theta, centre)
        return stats


def form_of(section: Section, sizes: Sizes, has_intervals: bool) -> Form:
    """Return the form of a section whose own axes have these sizes."""
    forms = {"category": _Categories, "binary": _NoAndYes} if section.family.is_pooled() else {}
    kind = KeptForm if section.family._keeps else forms.get(section.family.support, Form)
    return kind(section, sizes, has_intervals)
