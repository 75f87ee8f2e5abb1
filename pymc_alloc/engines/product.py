"""How the core runs any blocks of columns, with one machine code for all combinations."""

from collections.abc import Iterator
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.stack import STACK_SIZE
from pymc_alloc.core.packed import Selection
from pymc_alloc.core.summed import factors
from pymc_alloc.engines.engine import Engine
from pymc_alloc.families.base import Family, Values
from pymc_alloc.families.columns import is_product, sections_of, selects
from pymc_alloc.families.product.forms import Form, form_of
from pymc_alloc.families.product.kernels import LinkedProduct
from pymc_alloc.families.product.plan import FIELDS, Part
from pymc_alloc.inputs.cases import Cases


def _joined(parts: list[Part], by_block: bool) -> Iterator[Part]:
    """Join parts end to end into one, or one for each block."""
    for _, group in groupby(parts, lambda part: by_block and part.block):
        first, *_, last = list(group) * 2
        yield first._replace(**{f: getattr(last, f) for f in Part._fields if f.endswith("_end")})


class ProductEngine(Engine):
    """For `Columns`, and for any one of its families. `product.plan` describes `prior`."""

    def __init__(self, family: Family, data: Cases) -> None:
        self.family, self.sizes, self._has_gaps = family, data.sizes, not data.is_complete
        self.sections, data = sections_of(family, self.sizes["column"]), data.rows(slice(0))
        self._forms = [form_of(s, data.take(s.positions).sizes) for s in self.sections]
        self.skips, self.row_cost = np.ones(self.sizes["column"], bool), 1.0
        self.working, self._kinds, self._order = (), list[tuple[type, type]](), list[int]()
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
            kernels, compiled, lengths, cost = form.part(bool(conditions))
            if (kernels, compiled) not in self._kinds:
                self._kinds.append((kernels, compiled))
            first_working = count + data.conditions.shape[1] + len(self.working)
            working = range(first_working, first_working + len(member.first_working_values))
            columns = len(self._order) + np.cumsum([0, len(positions + conditions), len(working)])
            if columns[2] - columns[0] > STACK_SIZE:
                raise ValueError(f"A block of Columns can have at most {STACK_SIZE:,} columns.")
            self._order += [*positions, *conditions, *working]
            self.working += member.first_working_values
            self.row_cost += cost
            block = self.family.block_of(positions[0]) if is_product(self.family) else 0
            stretches = np.column_stack([self._ends, self._ends + lengths])
            self._ends, kind = stretches[:, 1], self._kinds.index((kernels, compiled))
            stater = compiled if form.joins else member
            self.parts.append(factors.Part(stater, slice(*stretches[0]), range(*columns[:2])))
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

    def ends(self, data: Cases) -> Floats:
        return self.arrange(super().ends(data))


def engine_for(family: Family, data: Cases, *, as_block: bool = False) -> Engine:
    """Return what runs a family on such rows; `as_block` if it will be one block of `Columns`."""
    skips_cells = family.multivariate and family.is_pooled() and data.has_partial_rows
    in_parts = (
        as_block or skips_cells or is_product(family) or data.is_bundled or bool(family.random)
    )
    return (ProductEngine if in_parts else Engine)(family, data)
