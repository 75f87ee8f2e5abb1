"""Puts a few scores in place of the columns of each block that has a rank."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.maths import LOG_TWO_PI
from pymc_alloc.families.base import Family, Values
from pymc_alloc.families.columns import is_product, sections_of
from pymc_alloc.families.sections import Section
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.row_inputs import block_key
from pymc_alloc.numerics.background import ROUNDING, Scores


class Reduced(NamedTuple):
    """A family and its rows, after any power, with no block of low rank left."""

    family: Family
    data: Cases
    #: The new position of each old column; for those of such a block, that of its first score.
    places: list[int]
    #: By row: the part of the log density that the new family leaves out.
    log_rest: Floats


def ranked_sections(family: Family, data: Cases) -> list[Section]:
    """Return the blocks whose components differ in few directions."""
    return [s for s in sections_of(family, data.values.shape[1]) if s.family._background]


def _without_block(data: Cases, section: Section, means: Floats) -> tuple[Cases, list[int]]:
    """Return the rows with scores where the block began, and each old column's place."""
    first, block, rank = min(section.positions), set(section.positions), means.shape[1]
    later = [position for position in data.positions(None)[first:] if position not in block]
    sources, own = [*range(first), *[first] * rank, *later], slice(first, first + rank)
    new = data.take(sources)
    new.values[:, own] = means
    if new.bounds is not None:
        new.bounds[..., own] = np.where(np.isnan(means), [[[-np.inf]], [[np.inf]]], means)
    names, stem = list(new.names or ()), section.prefix.replace("_", " ")
    names[own] = [f"{stem}direction {number}" for number in range(rank)]
    places = {position: place for place, position in enumerate(sources) if position not in block}
    return replace(new, names=names), [places.get(p, first) for p in data.positions(None)]


def _with_conditions(data: Cases, own: list[int], scores: Scores, is_vague: np.ndarray) -> Cases:
    """Let the rest of each row follow its scores, as `families.scores` reads it."""
    key = block_key("covariates", -1 - own[0])
    data = data.with_inputs(**{key: np.column_stack([scores.square, scores.count, scores.doubts])})
    data = replace(data, owners={**data.owners, key: own})
    if not is_vague.any():
        return data
    # The core redraws the rows that have an interval, and the family then draws all their scores.
    values, bounds = data.values.copy(), data.ends.copy()
    values[is_vague, own[0]] = np.nan
    bounds[:, is_vague, own[0]] += [[-1.0], [1.0]]
    return replace(data, values=values, bounds=bounds)


def _rebound(family: Any, section: Section, member: Any, own: list[int], places: list[int]) -> Any:
    """Return a product with this family and these positions in place of one section's."""

    def moved(positions: list[int]) -> list[int]:
        return own if positions == section.positions else [places[p] for p in positions]

    def changed(part: Any) -> Any:
        kind = member(part.family) if part.positions == section.positions else part.family
        return part._replace(family=kind, positions=moved(part.positions))

    sections, units = (list(map(changed, parts)) for parts in (family.sections, family.units))
    return family.bound(sections, list(map(moved, family.blocks)), units)


def _reduce_block(found: Reduced, section: Section, is_exact: bool) -> Reduced:
    (family, data, earlier, log_rest), rank = found, section.family._background.rank
    is_whole = section.positions == data.positions(None)
    cells = data.values if is_whole else data.values[:, section.positions]
    scores, is_blank = section.family._background.scores(cells), np.isnan(cells).all(axis=1)
    data, places = _without_block(data, section, np.where(is_blank[:, None], np.nan, scores.means))
    own = [places[section.positions[0]] + number for number in range(rank)]
    is_heavy = "df" in section.family.hyperparameters
    is_conditioned = is_exact and bool(is_heavy or scores.doubts.shape[1])
    if is_conditioned:
        is_vague = (scores.doubts[:, 1 + rank : 1 + 2 * rank] > ROUNDING).any(axis=1)
        data = _with_conditions(data, own, scores, is_vague & ~is_blank)
    rest = scores.count * LOG_TWO_PI + scores.log_determinant + scores.square * (not is_heavy)

    def member(block: Any) -> Any:
        return block.of_scores(is_conditioned=is_conditioned)

    family = (
        _rebound(family, section, member, own, places) if is_product(family) else member(family)
    )
    return Reduced(family, data, [places[place] for place in earlier], log_rest - rest / 2)


def in_scores(family: Family, data: Cases, *, is_exact: bool = True) -> Reduced:
    """Return what the core is to sample; or else plain families, and the rows' mean scores."""
    found = Reduced(family, data.straightened(), data.positions(None), np.zeros(len(data.values)))
    while sections := ranked_sections(found.family, found.data):
        found = _reduce_block(found, sections[0], is_exact)
    return found


def with_full_matrices(
    family: Family, columns: int, hyper: Values, parameters: Values
) -> tuple[Family, dict[str, Floats], dict[str, Floats]]:
    """Return drawn components with full matrices, and a prior that only fills its place."""
    sections, hyper, parameters = list(sections_of(family, columns)), dict(hyper), dict(parameters)
    for index, section in enumerate(sections):
        block: Any = section.family
        if not block._background:
            continue
        (means, matrices), size = (
            map(section.own(parameters).get, block.parameters),
            len(section.positions),
        )
        own = block._background.means(means), block._background.covariances(matrices)
        parameters |= section.named(dict(zip(block.parameters, own, strict=True)))
        hyper |= section.named({"mu": np.zeros((1, 1, size)), "xi": np.eye(size)[None, None]})
        sections[index] = section._replace(family=block.of_scores())
    plain = family.bound(sections, family.blocks) if is_product(family) else sections[0].family
    return plain, hyper, parameters
