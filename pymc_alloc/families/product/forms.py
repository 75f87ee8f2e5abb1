"""How a section's columns become parts, and its named values their vectors."""

from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Sizes, Values, packing
from pymc_alloc.families.bernoulli import NEARLY_ONE
from pymc_alloc.families.product.answers import Answers
from pymc_alloc.families.product.any_family import HEADER, AnyFamily
from pymc_alloc.families.sections import Section

#: The time to score a discrete cell, and what any other part adds to its `Family.row_cost`.
_ANSWER_COST, _PART_COST = 0.6, 0.2


class Compiled(NamedTuple):
    """A part's kernels and family, the lengths of `prior`, `stats` and `theta`, and its cost."""

    kernels: type
    family: type
    lengths: tuple[int, int, int]
    cost: float


class Form:
    """A section as `AnyFamily` runs it. Packed values have an axis over parts before their last."""

    #: Whether neighbouring parts can be joined end to end into one.
    joins = False

    def __init__(self, section: Section, sizes: Sizes) -> None:
        self.section, self.family = section, section.family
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
        return Compiled(AnyFamily, type(family), lengths, _PART_COST + family.row_cost(sizes))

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
        return Compiled(Answers, Answers, lengths, _ANSWER_COST)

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


def form_of(section: Section, sizes: Sizes) -> Form:
    """Return the form of a section whose own axes have these sizes."""
    forms = {"category": _Categories, "binary": _NoAndYes} if section.family.is_pooled() else {}
    return forms.get(section.family.support, Form)(section, sizes)
