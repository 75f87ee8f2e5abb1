"""Components for tables whose columns are of several kinds."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Any, TypeGuard

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family, Tensors, Values
from pymc_alloc.families.sections import Section, Unit


def _check_members(families: Any) -> dict[Any, Family]:
    if not isinstance(families, Mapping):
        raise TypeError(
            "Columns takes a dict from a column's name, or a tuple of names, to a family, as in "
            f"Columns({{'visits': pma.Poisson()}}), not {families!r}."
        )
    for key, family in families.items():
        if not isinstance(family, Family) or isinstance(family, Columns) or not family.collapsible:
            raise TypeError(
                f"Columns cannot use {family!r} for {key!r}. Give an instance of a family that "
                "pma.sample takes, such as pma.Normal()."
            )
    return dict(families)


def _check_limits(limits: Any) -> dict[Any, tuple[float, float]]:
    try:
        pairs = {column: (float(low), float(high)) for column, (low, high) in limits.items()}
    except (AttributeError, TypeError, ValueError):
        pairs = None
    if pairs is None or not all(low < high for low, high in pairs.values()):
        raise ValueError(
            "limits takes a dict from a column to its least and greatest possible value, as in "
            f"{{'age': (0, 120)}}, not {limits!r}."
        )
    return pairs


class Columns(Family):
    """Blocks of columns that are independent within a component, each with its own family.

    Of the columns that are not listed, numbers form one `MvNormal` block; each boolean column is
    `Bernoulli`, and each text or categorical one `Categorical`. The posterior holds each kind's
    variables along its own columns: ``<name>_normal_mean``, ``<name>_mvnormal_cov``,
    ``<name>_categorical_p`` and so on. A second `MvNormal` block is ``mvnormal2``.
    ``covariates``, ``exposure`` and ``trials`` go by block, as in ``trials={"hits": "tries"}``.

    Parameters
    ----------
    families
        A dict from a column's name or position, or a tuple of them, to any family, your own
        too. A family of one column serves each of a tuple's: `Normal` is a diagonal covariance.
    select
        Whether the sampler decides which blocks differ between components, each with prior
        probability one half. Each unlisted column is then a block of its own, and
        ``<name>_relevant`` holds the choice in each draw.
    limits
        A dict from a column to its least and greatest possible value. Fitted cells beyond them
        are slips, and are taken as missing.

    Examples
    --------
    >>> pma.Columns({"visits": pma.Poisson(), ("height", "weight"): pma.MvNormal()})
    Columns({'visits': Poisson(), ('height', 'weight'): MvNormal()})
    """

    multivariate = takes_intervals = True
    #: Private. Whether unlisted columns go by their values; see `choosing`.
    chooses_by_values = False

    # Once it is bound to a table.
    hyperparameters: dict[str, str]
    dims: dict[str, tuple[str, ...]]
    own_axes: dict[str, list[int]]
    own_sizes: dict[str, int]
    sections: Sequence[Section] = ()
    #: The positions of each block's columns.
    blocks: Sequence[list[int]] = ()
    units: Sequence[Unit] = ()
    #: After `on`: how many columns each section has lost.
    _dropped: Mapping[str, int] = {}

    def __init__(
        self,
        families: Mapping[Any, Family] | None = None,
        *,
        select: bool = False,
        limits: Mapping[Any, tuple[float, float]] | None = None,
    ):
        super().__init__()
        if not isinstance(select, bool | np.bool_):
            raise TypeError(f"select must be True or False, not {select!r}.")
        self.families, self.select = (
            {} if families is None else _check_members(families),
            bool(select),
        )
        self.limits = {} if limits is None else _check_limits(limits)

    def __repr__(self) -> str:
        arguments = [repr(self.families)] * bool(self.families) + ["select=True"] * self.select
        arguments += [f"limits={self.limits}"] * bool(self.limits)
        return f"{type(self).__name__}({', '.join(arguments)})"

    def bound(
        self, sections: Sequence[Section], blocks: Sequence[list[int]], units: Sequence[Unit] = ()
    ) -> "Columns":
        """Private. Return a copy that declares the values and axes of a table's sections."""
        new = copy(self)
        new.sections, new.blocks, new.units = sections, blocks, units
        new.given = {
            f"{name}[{index}]": value
            for index, unit in enumerate(units)
            for name, value in unit.family.given.items()
        }
        new.hyperparameters, new.dims, new.own_axes, new.own_sizes = {}, {}, {}, {}
        new.parameters = new.prior_order = ()
        for section in sections:
            prefix, family, positions, coefficients = section
            new.hyperparameters |= section.named(family.hyperparameters)
            names = *family.hyperparameters, *family.parameters
            new.dims |= section.named({name: section.axes(name) for name in names})
            new.own_axes |= section.named({"column": positions, "other_column": positions})
            new.own_sizes |= section.named(family.own_sizes)
            if coefficients:  # They all belong to its one column.
                own = positions * len(coefficients)
                new.own_axes |= section.named({"coefficient": own, "other_coefficient": own})
            new.parameters += tuple(prefix + name for name in family.parameters)
            new.prior_order += tuple(prefix + n for n in family.prior_order or family.parameters)
        is_real = all(s.family.support == "real" and not s.coefficients for s in sections)
        new.support = "real" if is_real else "mixed"
        return new

    def on(self, columns: Sequence[int]) -> "Columns":
        """Private. Return it for some columns alone; each section keeps its own order."""
        places = {int(position): place for place, position in enumerate(columns)}

        def moved(positions: list[int]) -> list[int]:
            return [places[position] for position in positions if position in places]

        def cut(section: Section) -> Section:
            kept = [place for place, p in enumerate(section.positions) if p in places]
            return section._replace(
                family=section.family.on(kept), positions=moved(section.positions)
            )

        sections = [cut(section) for section in self.sections if moved(section.positions)]
        new = self.bound(sections, list(filter(None, map(moved, self.blocks))))
        new._dropped = {s.prefix: len(s.positions) - len(moved(s.positions)) for s in self.sections}
        return new

    def block_of(self, position: int) -> int:
        """Private. Return the block that holds a column."""
        return next(index for index, block in enumerate(self.blocks) if position in block)

    def margin(self, hyper: Values, dropped: int) -> Values:
        for section in self.sections:
            if (count := self._dropped[section.prefix]) and not section.is_stacked:
                hyper = {**hyper, **section.named(section.family.margin(section.own(hyper), count))}
        return hyper

    def outside_support(self, data: Floats, hyper: Values) -> NDArray[np.bool_]:
        outside = np.zeros(data.shape, bool)
        for section in self.sections:
            own = data[:, section.positions], section.own(hyper)
            outside[:, section.positions] = section.family.outside_support(*own)
        return outside

    # In a model that selects, `hyper` holds "relevant" too.

    def _section_of(self, name: str) -> tuple[Section, str]:
        section = next(section for section in self.sections if name.startswith(section.prefix))
        return section, name.removeprefix(section.prefix)

    def _is_drawn(self, section: Section, hyper: Tensors, ndim: int) -> Any:
        """Mark the components and columns that have parameters of their own."""
        blocks = [self.block_of(position) for position in section.positions]
        relevant = hyper["relevant"][:, blocks if section.family.is_pooled() else blocks[:1]]
        drawn = (relevant > 0) | pt.eq(pt.arange(relevant.shape[0]), 0)[:, None]
        drawn = drawn if section.family.is_pooled() else drawn[:, 0]
        return pt.shape_padright(drawn, ndim - drawn.ndim)

    def prior_dist(self, name: str, hyper: Tensors, theta: Tensors) -> Any:
        section, name = self._section_of(name)
        draws = section.family.prior_dist(name, section.own(hyper), section.own(theta))
        if "relevant" not in hyper:
            return draws
        return pt.switch(self._is_drawn(section, hyper, draws.ndim), draws, draws[0])

    def prior_logp(self, name: str, value: Any, hyper: Tensors, theta: Tensors) -> Any:
        section, name = self._section_of(name)
        terms = section.family.prior_logp(name, value, section.own(hyper), section.own(theta))
        if "relevant" not in hyper:
            return terms
        return pt.switch(self._is_drawn(section, hyper, terms.ndim), terms, 0.0)

    def initial_values(self, hyper: Tensors, rows: Any) -> Tensors:
        values: dict[str, Any] = {}
        for section in self.sections:
            own = section.own(hyper), section.cells(rows[:, section.positions])
            values |= section.named(section.family.initial_values(*own))
        return values

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        parts = []
        for section in self.sections:
            draws = section.family.row_dist(section.own(hyper), section.own(theta))
            parts.append((draws if section.has_columns else draws[..., None]).astype("float64"))
        # PyMC first asks for one component's draw, in which only conditions have an axis of rows.
        widest = max(parts, key=lambda part: part.ndim)
        parts = [p if p.ndim == widest.ndim else p + pt.zeros_like(widest[..., :1]) for p in parts]
        order = np.argsort(np.concatenate([section.positions for section in self.sections]))
        return pt.concatenate(parts, axis=-1)[..., order]

    def row_logp(self, rows: Any, hyper: Tensors, theta: Tensors) -> Any:
        return sum(
            s.family.row_logp(s.cells(rows[:, s.positions]), s.own(hyper), s.own(theta))
            for s in self.sections
        )


def is_product(family: Any) -> TypeGuard[Columns]:
    """Say whether something is a family that is made of others."""
    return isinstance(family, Columns)


def sections_of(family: Family, columns: int) -> Sequence[Section]:
    """Return a family's sections; any but `Columns` is one."""
    return (
        family.sections if isinstance(family, Columns) else [Section("", family, [*range(columns)])]
    )


def units_of(family: Family, columns: int) -> Sequence[Unit]:
    """Return the families that were stated for the columns; any but `Columns` is one."""
    return family.units if isinstance(family, Columns) else [Unit(family, [*range(columns)])]


def with_conditions(
    family: Family, hyper: Tensors, conditions: Any, places: Callable[[int], list[int]]
) -> Tensors:
    """Return `hyper` with the conditions where each family's graphs look for them.

    `places` says which entries along their last axis belong to a column.
    """

    def picked(own: list[int]) -> Any:
        # Slices, since a list of places would hide the other axes' lengths from older PyTensor.
        runs = np.split(own, np.flatnonzero(np.diff(own) != 1) + 1)
        parts = [conditions[..., int(run[0]) : int(run[-1]) + 1] for run in runs]
        joined = pt.concatenate(parts, axis=-1) if parts[1:] else parts[0]
        return pt.specify_shape(joined, (*[None] * (joined.ndim - 1), len(own)))

    if not isinstance(family, Columns):
        return {**hyper, "conditions": picked(places(0)) if family._keeps else conditions}
    for section in family.sections:
        if not any(own := list(map(places, section.positions))):
            continue
        # Beside columns with an exposure, one without has an exposure of 1.
        parts = [picked(p) if p else pt.ones_like(conditions[..., :1]) for p in own]
        stacked = pt.stack(parts, axis=-2) if section.is_stacked else parts[0]
        hyper = {**hyper, **section.named({"conditions": stacked})}
    return hyper


def selects(family: Family) -> bool:
    """Say whether the sampler chooses the blocks that differ between components."""
    return isinstance(family, Columns) and family.select


def keeps(family: Family) -> bool:
    """Say whether some of a family's parameters are not integrated out."""
    return any(section.family._keeps for section in sections_of(family, 0))
