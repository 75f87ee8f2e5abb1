"""The list of parts that travels inside `prior`, so that one machine code serves every table.

`prior` holds each part's own prior; by block, 1 if it differs between components; any parameters
that all components share; a `Part` for each part; and last, where those shared parameters and
the parts begin.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import inline, shared
from pymc_alloc.compiled.namespace import Namespace
from pymc_alloc.engines.parts.discrete import DiscretePart
from pymc_alloc.engines.parts.mv_normal import MvNormalPart
from pymc_alloc.engines.parts.normal import NormalPart
from pymc_alloc.engines.parts.poisson import PoissonPart

KINDS = (DiscretePart, NormalPart, PoissonPart, MvNormalPart)
_DISCRETE, _NORMAL, _POISSON, _MV_NORMAL = map(Namespace, KINDS)
SHARED_AT, PARTS_AT = -2, -1


class Part(NamedTuple):
    """A part's place in `KINDS`, its block and that block's flag, and where its stretches lie."""

    kind: int
    block: int
    #: In the list, where the flag is; as visitors see it, the flag itself.
    differs: int
    column: int
    column_end: int
    prior: int
    prior_end: int
    stats: int
    stats_end: int
    theta: int
    theta_end: int


_FIELDS = len(Part._fields)


@inline
def _part_at(prior: Floats, begin: int) -> Part:
    entry = prior[begin:]
    return Part(
        int(entry[0]),
        int(entry[1]),
        int(prior[int(entry[2])]),
        int(entry[3]),
        int(entry[4]),
        int(entry[5]),
        int(entry[6]),
        int(entry[7]),
        int(entry[8]),
        int(entry[9]),
        int(entry[10]),
    )


def over_parts(function: Callable[..., float]) -> Callable[..., float]:
    """Turn f(kernels, part, its prior, *rest) into a kernel of (prior, *rest) that sums it."""
    visit = inline(function)

    def total(prior: Floats, *rest: Any) -> float:
        result = 0.0
        begin = int(prior[PARTS_AT])
        while begin < prior.size + SHARED_AT:
            part = _part_at(prior, begin)
            begin += _FIELDS
            own = prior[part.prior : part.prior_end]
            if part.kind == 0:
                result += visit(_DISCRETE, part, own, *rest)
            elif part.kind == 1:
                result += visit(_NORMAL, part, own, *rest)
            elif part.kind == 2:
                result += visit(_POISSON, part, own, *rest)
            else:
                result += visit(_MV_NORMAL, part, own, *rest)
        return result

    # A shared kernel is cached and found again under its name.
    for name in ("__module__", "__name__", "__qualname__"):
        setattr(total, name, getattr(function, name))
    return shared(total)
