"""The columns of a table by their kind of family, which is how results name and store them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pymc_alloc.families.base import Family


class Unit(NamedTuple):
    """A family as it was stated, and the columns that it describes by itself."""

    family: Family
    positions: list[int]


class Section(NamedTuple):
    """All columns of one pooled kind of family, or else those of one unit."""

    #: What the names of its values start with; empty outside `Columns`.
    prefix: str
    family: Family
    positions: list[int]
    #: Within `Columns`, the names of any coefficients.
    coefficients: Sequence[str] = ()

    @property
    def is_correlated(self) -> bool:
        """Whether its columns depend on each other within a component."""
        return self.family.correlated

    @property
    def is_stacked(self) -> bool:
        """Whether it gives a family of one column an axis over several."""
        return bool(self.prefix) and self.family.is_pooled() and not self.family.multivariate

    @property
    def has_columns(self) -> bool:
        """Whether its rows have an axis over columns."""
        return self.family.multivariate or self.is_stacked

    def axes(self, name: str) -> tuple[str, ...]:
        """Return the axes of one of its values within `Columns`."""
        axes = ("column",) if self.is_stacked else self.family.dims.get(name, ())
        return tuple(axis if axis == "category" else self.prefix + axis for axis in axes)

    def cells(self, rows: Any) -> Any:
        """Return a tensor of its own columns as its family's graphs take them."""
        rows = rows if self.family.support == "real" else rows.astype("int64")
        return rows if self.has_columns else rows[:, 0]

    def own(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return its share of some values, under the family's names."""
        return {
            name.removeprefix(self.prefix): value
            for name, value in values.items()
            if name.startswith(self.prefix)
        }

    def by_column(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return `own`, with an axis over columns even for a family of one column."""
        return {n: v if self.has_columns else v[..., None] for n, v in self.own(values).items()}

    def named(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Undo `own`."""
        return {self.prefix + name: value for name, value in values.items()}


def gather_sections(units: Sequence[Unit]) -> list[tuple[Section, list[int]]]:
    """Return the sections in order of appearance, each with the indices of its units."""
    found: dict[Any, tuple[Section, list[int]]] = {}
    for index, (family, positions) in enumerate(units):
        key, stem = type(family) if family.is_pooled() else index, type(family).__name__.lower()
        if key not in found:
            before = sum(type(s.family).__name__.lower() == stem for s, _ in found.values())
            found[key] = (
                Section(f"{stem}{before + 1 if before else ''}_", family.unstated(), []),
                [],
            )
        found[key][0].positions.extend(positions)
        found[key][1].append(index)
    return list(found.values())
