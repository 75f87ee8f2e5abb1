"""How the core runs a family that brings its own compiled methods."""

from functools import cached_property
from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.namespace import Namespace
from pymc_alloc.core.data.gaps import NO_GAPS, Gaps
from pymc_alloc.core.packed import Selection
from pymc_alloc.core.summed.factors import Part
from pymc_alloc.families.base import Family, Values, packing
from pymc_alloc.families.columns import sections_of, selects
from pymc_alloc.inputs.cases import Cases


class Engine:
    """Compiled methods, the sizes that they need, and the packing of their vectors."""

    selection = Selection()
    #: The cells, their conditions and any working values, in the order that the methods take them.
    order: Any = slice(None)
    #: Marks the columns in which they skip a missing cell; elsewhere it needs a working value.
    skips: Any = np.False_

    def __init__(self, family: Family, data: Cases) -> None:
        self.family = family = family.compiled(bool(data.conditions.shape[1]))
        self.sizes = sizes = data.sizes
        #: Those that state factors; none unless all do.
        self.parts = [
            Part(family.bare(), slice(None), range(sizes["column"] + data.conditions.shape[1]))
        ]
        self.parts *= family.has_factors()
        #: Where a row holds each of the data's columns, and what its working values start at.
        self.places: Any = np.arange(sizes["column"])
        self.working: tuple[float, ...] = family.first_working_values
        self.stats_size, working_size = family.working_sizes(sizes)
        self.parameter_size = packing.parameter_size(family, sizes)
        self.theta_size, self.row_cost = self.parameter_size + working_size, family.row_cost(sizes)

    @cached_property
    def kernels(self) -> Any:
        """The namespace of the compiled methods."""
        return Namespace(type(self.family))

    @property
    def categories(self) -> int:
        """The most categories in any column, if `core.data.tallies` can hold the family; else 0."""
        sections = sections_of(self.family, self.sizes["column"])
        counts = {"binary": 2, "category": self.sizes["category"]}
        own = [counts.get(s.family.support, 0) * s.family.is_pooled() for s in sections]
        return max(own) if all(own) and not selects(self.family) else 0

    def pack_prior(self, hyper: Values) -> Floats:
        """Return `prior` vectors; leading axes of the values broadcast."""
        return packing.pack_prior(self.family, hyper, self.sizes)

    def pack_theta(self, parameters: Values) -> Floats:
        """Return parameter vectors, whose working values are left to `prepare`."""
        return packing.pack_theta(self.family, parameters, self.sizes)

    def unpack_theta(self, packed: Floats) -> dict[str, Floats]:
        """Undo `pack_theta`."""
        return packing.unpack(self.family, self.family.parameters, packed, self.sizes)

    def unskipped(self, data: Cases) -> np.ndarray:
        """Mark the cells that need a working value, in the rows of which anything is known."""
        return np.isnan(data.values) & ~(data.missing & (self.skips | data.missing.all(1)[:, None]))

    def rows(self, data: Cases, stand_ins: Floats) -> Floats:
        """Return rows as the methods take them, with `stand_ins` where they cannot skip."""
        values = data.values
        if not data.is_complete:
            values = np.where(data.missing & self.skips, np.nan, stand_ins)
        return self.arrange(data.followed(values))

    def arrange(self, rows: Floats) -> Floats:
        """Return rows that are followed by their conditions as the methods take them."""
        working = np.broadcast_to(self.working, (*rows.shape[:-1], len(self.working)))
        rows = np.concatenate([rows, working], axis=-1) if self.working else rows
        return np.ascontiguousarray(rows[..., self.order], float)

    def ends(self, data: Cases) -> Floats:
        """Return the lower and upper ends of the rows' cells, and of their conditions."""
        return np.stack([data.followed(end) for end in data.ends])

    def gaps(self, data: Cases, sources: Any = None) -> Gaps:
        """Return the rows that need working values, among those with these `sources`."""
        if data.is_complete or not (needs := self.unskipped(data).any(axis=1)).any():
            return NO_GAPS
        sources = np.arange(needs.size) if sources is None else sources
        rows = np.flatnonzero(needs[sources])
        rows = rows[np.argsort(sources[rows], kind="stable")]
        lower, upper = self.ends(data.rows(needs))
        return Gaps(rows, (needs.cumsum(dtype=np.int64) - 1)[sources[rows]], lower, upper)
