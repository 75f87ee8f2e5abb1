"""How the core runs a family: by its own compiled methods, or as a product of blocks."""

from collections.abc import Iterator
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.namespace import Namespace
from pymc_alloc.compiled.stack import STACK_SIZE
from pymc_alloc.core.data.gaps import NO_GAPS, Gaps
from pymc_alloc.core.kept import NONE_KEPT, Kept
from pymc_alloc.core.packed import Selection
from pymc_alloc.core.summed import factors
from pymc_alloc.engines.reduction import in_scores, ranked_sections
from pymc_alloc.families.base import Family, Values, packing
from pymc_alloc.families.columns import is_product, sections_of, selects
from pymc_alloc.families.product import laplace
from pymc_alloc.families.product.forms import Form, KeptForm, form_of
from pymc_alloc.families.product.kernels import LinkedProduct
from pymc_alloc.families.product.plan import FIELDS, Kind, Part
from pymc_alloc.inputs.cases import Cases


class Engine:
    """Compiled methods, the sizes that they need, and the packing of their vectors."""

    selection = Selection()
    #: The cells, their conditions and any working values, in the order that the methods take them.
    order: Any = slice(None)
    #: Marks the columns in which they skip a missing cell; elsewhere it needs a working value.
    skips: Any = np.False_
    #: Marks those in which they find an interval's probability, from the ends that follow a row.
    integrates: Any = np.False_
    #: As in `Setting`.
    fit_cost = 0.0

    def __init__(self, family: Family, data: Cases) -> None:
        self.family = family = family.compiled(bool(data.conditions.shape[1]))
        self.sizes = sizes = data.sizes
        #: Those that state factors; none unless all do.
        self.parts = [
            factors.FactorSource(
                family.bare(), slice(None), range(sizes["column"] + data.conditions.shape[1])
            )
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

    def kept(self, prior: Floats, rows: Floats) -> Kept:
        """Describe the parameters that components keep, for a chain on these rows."""
        return NONE_KEPT

    def unskipped(self, data: Cases) -> np.ndarray:
        """Mark the cells that need a working value, in the rows of which anything is known."""
        is_skipped = data.missing & (self.skips | data.missing.all(1)[:, None])
        return np.isnan(data.values) & ~(is_skipped | self.integrates)

    def rows(self, data: Cases, stand_ins: Floats) -> Floats:
        """Return rows as the methods take them, with `stand_ins` where they cannot skip."""
        values = data.values
        if not data.is_complete:
            values = np.where((data.missing & self.skips) | self.integrates, values, stand_ins)
        return self.arrange(self._followed(data, values))

    def _followed(self, data: Cases, values: Floats) -> Floats:
        return (
            np.hstack([data.followed(values), *data.ends])
            if self.integrates.any()
            else data.followed(values)
        )

    def arrange(self, rows: Floats) -> Floats:
        """Return rows that are followed by their conditions as the methods take them."""
        working = np.broadcast_to(self.working, (*rows.shape[:-1], len(self.working)))
        rows = np.concatenate([rows, working], axis=-1) if self.working else rows
        return np.ascontiguousarray(rows[..., self.order], float)

    def ends(self, data: Cases) -> Floats:
        """Return the lower and upper ends of the rows' cells, and of their conditions."""
        ends = np.where(self.integrates, data.values, data.ends)
        return np.stack([self._followed(data, end) for end in ends])

    def gaps(self, data: Cases, sources: Any = None, *, to_draw: bool = False) -> Gaps:
        """Return the rows that need working values, among those with these `sources`.

        For cells `to_draw`, those with any interval count too.
        """
        if data.is_complete:
            return NO_GAPS
        is_ranged = np.isnan(data.values) & ~data.missing
        if not (needs := (self.unskipped(data) | (is_ranged & to_draw)).any(axis=1)).any():
            return NO_GAPS
        sources = np.arange(needs.size) if sources is None else sources
        rows = np.flatnonzero(needs[sources])
        rows = rows[np.argsort(sources[rows], kind="stable")]
        lower, upper = self.ends(data.rows(needs))
        return Gaps(rows, (needs.cumsum(dtype=np.int64) - 1)[sources[rows]], lower, upper)


def _joined(parts: list[Part], by_block: bool) -> Iterator[Part]:
    """Join parts end to end into one, or one for each block."""
    for _, group in groupby(parts, lambda part: by_block and part.block):
        first, *_, last = list(group) * 2
        yield first._replace(**{f: getattr(last, f) for f in Part._fields if f.endswith("_end")})


class ProductEngine(Engine):
    """For `Columns`, and for any one of its families. `product.plan` describes `prior`."""

    def __init__(self, family: Family, data: Cases) -> None:
        self.family, self.sizes, self._has_gaps = family, data.sizes, not data.is_complete
        self.sections, has_intervals = sections_of(family, self.sizes["column"]), data.has_intervals
        data = data.rows(slice(0))
        self._forms = [
            form_of(s, data.take(s.positions).sizes, has_intervals) for s in self.sections
        ]
        self.fit_cost = sum(form.fit_cost for form in self._forms)
        ranged = [p for form in self._forms if form.has_ends for p in form.section.positions]
        self.integrates = np.isin(range(self.sizes["column"]), ranged)
        self.skips, self.row_cost = np.ones(self.sizes["column"], bool), 1.0
        self.working, self._kinds, self._order = (), list[Kind](), list[int]()
        self._ends, self.parts = np.zeros(3, np.int64), []
        self._parts = [list(self._lay_out(form, data)) for form in self._forms]
        self.parts *= all(s.family.has_factors() for s in self.sections) and not selects(family)
        self.order = np.array(self._order)
        self.places = np.argsort(self.order, kind="stable")[: self.sizes["column"]]
        flags_at, self.stats_size, self.theta_size = self._ends.tolist()
        self.parameter_size, self._tail = self.theta_size, self._plan(flags_at)

    def _lay_out(self, form: Form, data: Cases) -> Iterator[Part]:
        """Yield a section's parts, each stretch following the last part's."""
        member, count = form.section.family, self.sizes["column"]
        self.skips[form.section.positions] = not member.correlated
        for positions in form.parts():
            conditions = [count + place for place in data.condition_places(positions[0])]
            code, lengths, cost = form.part(bool(conditions))
            if code not in self._kinds:
                self._kinds.append(code)
            first_end = count + data.conditions.shape[1]
            conditions += [
                first_end + count * end + p for end in range(2 * form.has_ends) for p in positions
            ]
            first_working = first_end + 2 * count * int(self.integrates.any()) + len(self.working)
            working = range(first_working, first_working + len(member.first_working_values))
            columns = len(self._order) + np.cumsum([0, len(positions + conditions), len(working)])
            if columns[2] - columns[0] > STACK_SIZE:
                raise ValueError(f"A block of Columns can have at most {STACK_SIZE:,} columns.")
            self._order += [*positions, *conditions, *working]
            self.working += member.first_working_values
            self.row_cost += cost
            block = self.family.block_of(positions[0]) if is_product(self.family) else 0
            stretches = np.column_stack([self._ends, self._ends + lengths])
            self._ends, kind = stretches[:, 1], self._kinds.index(code)
            stater = code.family if form.joins else member
            self.parts.append(
                factors.FactorSource(stater, slice(*stretches[0]), range(*columns[:2]))
            )
            yield Part(kind, 0, block, 0, *columns.tolist(), *stretches.ravel().tolist())

    def _plan(self, flags_at: int) -> Floats:
        """Return what follows the parts' priors, with every block differing."""
        blocks, is_selected = (
            max(p.block for own in self._parts for p in own) + 1,
            selects(self.family),
        )
        shared = self.theta_size * is_selected
        shared_at, parts_at = flags_at + blocks, flags_at + blocks + shared
        if is_selected:
            self.selection = Selection(flags_at, parts_at, blocks)
        parts = (
            part
            for form, own in zip(self._forms, self._parts, strict=True)
            for part in (_joined(own, is_selected) if form.joins else own)
        )
        listed: list[Part] = []
        for run in (list(group) for _, group in groupby(parts, lambda part: part.kind)):
            end = parts_at + FIELDS * (len(listed) + len(run))
            listed += [part._replace(run_end=end, differs=flags_at + part.block) for part in run]
        return np.concatenate([np.ones(blocks + shared), np.ravel(listed), [shared_at, parts_at]])

    @cached_property
    def kernels(self) -> Any:
        return LinkedProduct(self._kinds, self._has_gaps)

    def _by_section(self, theta: Floats) -> Iterator[tuple[Form, Floats]]:
        """Yield each section's stretch of `theta`, by part."""
        for form, parts in zip(self._forms, self._parts, strict=True):
            own, size = theta[..., parts[0].theta : parts[-1].theta_end], parts[0].theta_end
            yield form, own.reshape(*own.shape[:-1], len(parts), size - parts[0].theta)

    def pack_prior(self, hyper: Values) -> Floats:
        pieces = [form.pack_prior(hyper) for form in self._forms]
        pieces = [*(piece.reshape(*piece.shape[:-2], -1) for piece in pieces), self._tail]
        batch = np.broadcast_shapes(*(piece.shape[:-1] for piece in pieces))
        spread = [np.broadcast_to(piece, (*batch, piece.shape[-1])) for piece in pieces]
        return np.ascontiguousarray(np.concatenate(spread, axis=-1))

    def pack_theta(self, parameters: Values) -> Floats:
        pieces = [form.pack_theta(parameters) for form in self._forms]
        theta = np.zeros((*pieces[0].shape[:-2], self.theta_size))
        for (_, own), piece in zip(self._by_section(theta), pieces, strict=True):
            own[..., : piece.shape[-1]] = piece
        return theta

    def unpack_theta(self, packed: Floats) -> dict[str, Floats]:
        values: dict[str, Floats] = {}
        for form, own in self._by_section(packed):
            values |= form.section.named(form.unpack_theta(own))
        return values

    def kept(self, prior: Floats, rows: Floats) -> Kept:
        if not self.fit_cost:
            return NONE_KEPT
        first, stays, places = np.zeros(self.stats_size), np.zeros(self.stats_size, bool), []
        for form, (part, *_) in zip(self._forms, self._parts, strict=True):
            if isinstance(form, KeptForm):
                own = prior[part.prior : part.prior_end], rows[:, part.column : part.column_end]
                first[part.stats : part.stats_end] = form.first_stats(*own)
                stays[part.stats + laplace.CLEARED : part.stats_end] = True
                size = part.theta_end - part.theta - 1
                places.append(np.arange(size) + np.c_[[part.stats + laplace.HEADER, part.theta]])
        return Kept(first, stays, *np.hstack(places))

    def ends(self, data: Cases) -> Floats:
        return self.arrange(super().ends(data))


def engine_for(family: Family, data: Cases, *, as_block: bool = False) -> Engine:
    """Return what runs a family on such rows; `as_block` if it will be one block of `Columns`."""
    if ranked_sections(family, data):
        family, data, *_ = in_scores(family, data)
    skips_cells = family.multivariate and family.is_pooled() and data.has_partial_rows
    in_parts = (
        as_block
        or skips_cells
        or is_product(family)
        or data.is_bundled
        or bool(family.random)
        or family._keeps
    )
    return (ProductEngine if in_parts else Engine)(family, data)
