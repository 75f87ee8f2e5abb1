"""How the core runs any blocks of columns, with one machine code for all combinations."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.namespace import Namespace
from pymc_alloc.core.target import Selection
from pymc_alloc.engines.block_kernels import BlockKernels
from pymc_alloc.engines.engine import Engine
from pymc_alloc.engines.parts.discrete import DiscretePart
from pymc_alloc.engines.parts.mv_normal import MvNormalPart
from pymc_alloc.engines.parts.normal import NormalPart
from pymc_alloc.engines.parts.poisson import PoissonPart
from pymc_alloc.engines.plan import KINDS, Part
from pymc_alloc.families.base import Family, Sizes, Values, packing
from pymc_alloc.families.bernoulli import NEARLY_ONE, Bernoulli
from pymc_alloc.families.categorical import Categorical
from pymc_alloc.families.columns import Columns, sections_of, selects
from pymc_alloc.families.mv_normal import MvNormal
from pymc_alloc.families.normal import Normal
from pymc_alloc.families.poisson import ExposedPoisson, Poisson
from pymc_alloc.families.sections import Section
from pymc_alloc.inputs.cases import Cases

#: By family: its part, and the time to score one of its columns, as in `Family.row_cost`.
_PARTS: dict[type, tuple[type, float]] = {
    Normal: (NormalPart, 1.2),
    Poisson: (PoissonPart, 2.0),
    Bernoulli: (DiscretePart, 0.6),
    Categorical: (DiscretePart, 0.6),
    MvNormal: (MvNormalPart, 0.0),
}


def _own_sizes(section: Section) -> Sizes:
    return dict.fromkeys(["column", "other_column"], len(section.positions))


def _priors_by_part(section: Section, hyper: Values) -> Floats:
    family, own = section.family, section.by_column(hyper)
    if section.is_correlated:
        return packing.pack_prior(family, own, _own_sizes(section))[..., None, :]
    if isinstance(family, Categorical):
        return own["concentration"]
    names = ("b", "a") if isinstance(family, Bernoulli) else family.hyperparameters
    return np.stack(np.broadcast_arrays(*(own[name] for name in names)), axis=-1)


def _theta_by_part(section: Section, parameters: Values) -> Floats:
    family, own = section.family, section.by_column(parameters)
    if section.is_correlated:
        return packing.pack_theta(family, own, _own_sizes(section))[..., None, :]
    if isinstance(family, Categorical):
        return own["p"]
    if isinstance(family, Bernoulli):
        return np.stack([1 - own["p"], own["p"]], axis=-1)
    return np.stack([own[name] for name in family.parameters], axis=-1)


def _named_theta(section: Section, by_part: Floats, categories: int) -> dict[str, Floats]:
    family = section.family
    if section.is_correlated:
        return packing.unpack(family, family.parameters, by_part[..., 0, :], _own_sizes(section))
    if isinstance(family, Categorical):
        return {"p": by_part[..., :categories]}
    if isinstance(family, Bernoulli):
        return {"p": np.minimum(by_part[..., 1], NEARLY_ONE)}
    by_part = by_part if section.prefix else by_part[..., 0, :]
    return {name: by_part[..., index] for index, name in enumerate(family.parameters)}


def _runs(parts: list[Part], by_block: bool) -> Iterator[Part]:
    """Join a section's discrete parts into one, or one for each block."""
    if KINDS[parts[0].kind] is not DiscretePart:
        yield from parts
        return
    for _, group in groupby(parts, lambda part: by_block and part.block):
        run = list(group)
        yield run[0]._replace(
            **{f: getattr(run[-1], f) for f in Part._fields if f.endswith("_end")}
        )


class BlockEngine(Engine):
    """For `Columns`, and for any one of its families. `plan` describes `prior`."""

    def __init__(self, family: Family, sizes: Sizes) -> None:
        self.family, self.sizes, self.sections = family, sizes, sections_of(family, sizes["column"])
        self.kernels = Namespace(BlockKernels)
        self.order = np.concatenate([section.positions for section in self.sections])
        self.skips, self.row_cost = np.ones(sizes["column"], bool), 1.0
        for section in self.sections:
            self.row_cost += _PARTS[type(section.family)][1] * len(section.positions)
            if section.is_correlated:
                self.skips[section.positions] = False
                self.row_cost += section.family.row_cost(_own_sizes(section))
        self._parts = self._lay_out()
        last = self._parts[-1][-1]
        self.stats_size = last.stats_end
        self.parameter_size = self.theta_size = last.theta_end
        self._tail = self._plan(last.prior_end)

    def _lay_out(self) -> list[list[Part]]:
        """Return the parts by section, each stretch following the last part's."""
        family, ends, parts = self.family, np.zeros(4, int), []
        for section in self.sections:
            kind = _PARTS[type(section.family)][0]
            width = len(section.positions) if section.is_correlated else 1
            categories = 2 if isinstance(section.family, Bernoulli) else self.sizes["category"]
            lengths, own = (width, *kind().sizes(width, categories)), []
            for position in section.positions[::width]:
                block = family.block_of(position) if isinstance(family, Columns) else 0
                stretches = np.column_stack([ends, ends := ends + lengths]).ravel().tolist()
                own.append(Part(KINDS.index(kind), block, 0, *stretches))
            parts.append(own)
        return parts

    def _plan(self, flags_at: int) -> Floats:
        """Return what follows the parts' priors, with every block differing."""
        blocks = max(part.block for own in self._parts for part in own) + 1
        runs = (run for own in self._parts for run in _runs(own, selects(self.family)))
        parts = [part._replace(differs=flags_at + part.block) for part in runs]
        shared = self.theta_size * selects(self.family)
        shared_at, parts_at = flags_at + blocks, flags_at + blocks + shared
        if selects(self.family):
            self.selection = Selection(flags_at, parts_at, blocks)
        return np.concatenate([np.ones(blocks + shared), np.ravel(parts), [shared_at, parts_at]])

    def _by_section(self, theta: Floats) -> Iterator[tuple[Section, Floats]]:
        """Yield each section's stretch of `theta`, by part."""
        for section, parts in zip(self.sections, self._parts, strict=True):
            own = theta[..., parts[0].theta : parts[-1].theta_end]
            yield (
                section,
                own.reshape(*own.shape[:-1], len(parts), parts[0].theta_end - parts[0].theta),
            )

    def pack_prior(self, hyper: Values) -> Floats:
        pieces = [_priors_by_part(section, hyper) for section in self.sections]
        pieces = [*(piece.reshape(*piece.shape[:-2], -1) for piece in pieces), self._tail]
        batch = np.broadcast_shapes(*(piece.shape[:-1] for piece in pieces))
        spread = [np.broadcast_to(piece, (*batch, piece.shape[-1])) for piece in pieces]
        return np.ascontiguousarray(np.concatenate(spread, axis=-1))

    def pack_theta(self, parameters: Values) -> Floats:
        pieces = [_theta_by_part(section, parameters) for section in self.sections]
        theta = np.zeros((*pieces[0].shape[:-2], self.theta_size))
        for (_, own), piece in zip(self._by_section(theta), pieces, strict=True):
            own[..., : piece.shape[-1]] = piece
        return theta

    def unpack_theta(self, packed: Floats) -> dict[str, Floats]:
        values: dict[str, Floats] = {}
        for section, own in self._by_section(packed):
            values |= section.named(_named_theta(section, own, self.sizes["category"]))
        return values


def engine_for(family: Family, data: Cases, *, as_block: bool = False) -> Engine:
    """Return what runs a family on such rows; `as_block` if it will be one block of `Columns`."""
    if data.condition == "exposure":
        return Engine(ExposedPoisson(), data.sizes)
    skips = (
        type(family) in (Bernoulli, Categorical)
        and (data.missing & ~data.missing.all(1)[:, None]).any()
    )
    in_blocks = as_block or skips or isinstance(family, Columns)
    return (BlockEngine if in_blocks else Engine)(family, data.sizes)
