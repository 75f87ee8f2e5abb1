"""The columns of a table by their kind of family, which is how results name and store them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pymc_alloc.families.base import Family
from pymc_alloc.families.mv_normal import MvNormal


class Unit(NamedTuple):
    """A family as it was stated, and the columns that it describes by itself."""

    family: Family
    positions: list[int]


class Section(NamedTuple):
    """All columns of one kind of family, or those of one `MvNormal`."""

    #: What the names of its values start with; empty outside `Columns`.
    prefix: str
    family: Family
    positions: list[int]

    @property
    def is_correlated(self) -> bool:
        """Whether its columns depend on each other within a component."""
        return isinstance(self.family, MvNormal)

    def axes(self, name: str) -> tuple[str, ...]:
        """Return the axes of one of its values within `Columns`."""
        axes = self.family.dims.get(name, ()) if self.family.multivariate else ("column",)
        return tuple(axis if axis == "category" else self.prefix + axis for axis in axes)

    def own(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return its share of some values, under the family's names."""
        return {
            name.removeprefix(self.prefix): value
            for name, value in values.items()
            if name.startswith(self.prefix)
        }

    def by_column(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return `own`, with an axis over columns even for a lone family of one column."""
        lone = not (self.prefix or self.family.multivariate)
        return {name: v[..., None] if lone else v for name, v in self.own(values).items()}

    def named(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Undo `own`."""
        return {self.prefix + name: value for name, value in values.items()}


def gather_sections(units: Sequence[Unit]) -> list[tuple[Section, list[int]]]:
    """Return the sections in order of appearance, each with the indices of its units."""
    found: dict[str, tuple[Section, list[int]]] = {}
    for index, (family, positions) in enumerate(units):
        stem = type(family).__name__.lower()
        if isinstance(family, MvNormal) and (before := sum(p.startswith(stem) for p in found)):
            stem += str(before + 1)
        section, indices = found.setdefault(stem, (Section(f"{stem}_", family.bare(), []), []))
        section.positions.extend(positions)
        indices.append(index)
    return list(found.values())
