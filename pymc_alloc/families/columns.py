"""Components for tables whose columns are of several kinds."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family, Tensors, Values
from pymc_alloc.families.bernoulli import Bernoulli
from pymc_alloc.families.categorical import Categorical
from pymc_alloc.families.mv_normal import MvNormal
from pymc_alloc.families.normal import Normal
from pymc_alloc.families.poisson import Poisson
from pymc_alloc.families.sections import Section, Unit

MEMBERS = (Normal, MvNormal, Poisson, Bernoulli, Categorical)


def _check_members(families: Any) -> dict[Any, Family]:
    if not isinstance(families, Mapping):
        raise TypeError(
            "Columns takes a dict from a column's name, or a tuple of names, to a family, as in "
            f"Columns({{'visits': pma.Poisson()}}), not {families!r}."
        )
    for key, family in families.items():
        if type(family) not in MEMBERS:
            raise TypeError(
                f"Columns cannot use {family!r} for {key!r}. Give an instance of "
                f"{', '.join(kind.__name__ for kind in MEMBERS)}, such as pma.Normal()."
            )
    return dict(families)


class Columns(Family):
    """Blocks of columns that are independent within a component, each with its own family.

    Of the columns that are not listed, numbers form one `MvNormal` block; each boolean column is
    `Bernoulli`, and each text or categorical one `Categorical`. The posterior holds each kind's
    variables along its own columns: ``<name>_normal_mean``, ``<name>_mvnormal_cov``,
    ``<name>_categorical_p`` and so on. A second `MvNormal` block is ``mvnormal2``.

    Parameters
    ----------
    families
        A dict from a column's name or position, or a tuple of them, to a `Normal`, `MvNormal`,
        `Poisson`, `Bernoulli` or `Categorical`. `Normal` on a tuple is a diagonal covariance.
    select
        Whether the sampler decides which blocks differ between components, each with prior
        probability one half. Each unlisted column is then a block of its own, and
        ``<name>_relevant`` holds the choice in each draw.

    Examples
    --------
    >>> pma.Columns({"visits": pma.Poisson(), ("height", "weight"): pma.MvNormal()})
    Columns({'visits': Poisson(), ('height', 'weight'): MvNormal()})
    """

    multivariate = takes_intervals = True

    # Once it is bound to a table.
    hyperparameters: dict[str, str]
    dims: dict[str, tuple[str, ...]]
    own_axes: dict[str, list[int]]
    sections: Sequence[Section] = ()
    #: The positions of each block's columns.
    blocks: Sequence[list[int]] = ()
    units: Sequence[Unit] = ()

    def __init__(self, families: Mapping[Any, Family] | None = None, *, select: bool = False):
        super().__init__()
        if not isinstance(select, bool | np.bool_):
            raise TypeError(f"select must be True or False, not {select!r}.")
        self.families, self.select = (
            {} if families is None else _check_members(families),
            bool(select),
        )

    def __repr__(self) -> str:
        arguments = [repr(self.families)] * bool(self.families) + ["select=True"] * self.select
        return f"Columns({', '.join(arguments)})"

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
        new.hyperparameters, new.dims, new.own_axes = {}, {}, {}
        new.parameters = new.prior_order = ()
        for section in sections:
            prefix, family, positions = section
            new.hyperparameters |= section.named(family.hyperparameters)
            names = *family.hyperparameters, *family.parameters
            new.dims |= section.named({name: section.axes(name) for name in names})
            new.own_axes |= section.named({"column": positions, "other_column": positions})
            new.parameters += tuple(prefix + name for name in family.parameters)
            new.prior_order += tuple(prefix + n for n in family.prior_order or family.parameters)
        new.support = "real" if all(s.family.support == "real" for s in sections) else "mixed"
        return new

    def on(self, columns: Sequence[int]) -> "Columns":
        """Private. Return it for some columns alone; each section keeps its own order."""
        places = {int(position): place for place, position in enumerate(columns)}

        def moved(positions: list[int]) -> list[int]:
            return [places[position] for position in positions if position in places]

        sections = [
            section._replace(positions=moved(section.positions)) for section in self.sections
        ]
        return self.bound(
            [s for s in sections if s.positions], list(filter(None, map(moved, self.blocks)))
        )

    def block_of(self, position: int) -> int:
        """Private. Return the block that holds a column."""
        return next(index for index, block in enumerate(self.blocks) if position in block)

    def margin(self, hyper: Values, dropped: int) -> Values:
        return hyper  # Margins come from the parameters alone.

    def outside_support(self, data: Floats, hyper: Values) -> NDArray[np.bool_]:
        outside = np.zeros(data.shape, bool)
        for section in self.sections:
            own = data[:, section.positions], section.own(hyper)
            outside[:, section.positions] = section.family.outside_support(*own)
        return outside

    def validate(self, data: Floats, hyper: Values) -> None:
        for section in self.sections:
            section.family.validate(data[:, section.positions], section.own(hyper))

    # In a model that selects, `hyper` holds "relevant" too.

    def _section_of(self, name: str) -> tuple[Section, str]:
        section = next(section for section in self.sections if name.startswith(section.prefix))
        return section, name.removeprefix(section.prefix)

    def _is_drawn(self, section: Section, hyper: Tensors, ndim: int) -> Any:
        """Mark the components and columns that have parameters of their own."""
        blocks = [self.block_of(position) for position in section.positions]
        relevant = hyper["relevant"][:, blocks[:1] if section.is_correlated else blocks]
        drawn = (relevant > 0) | pt.eq(pt.arange(relevant.shape[0]), 0)[:, None]
        drawn = drawn[:, 0] if section.is_correlated else drawn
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

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        parts = [s.family.row_dist(s.own(hyper), s.own(theta)) for s in self.sections]
        order = np.argsort(np.concatenate([section.positions for section in self.sections]))
        return pt.concatenate([part.astype("float64") for part in parts], axis=-1)[..., order]

    def row_logp(self, rows: Any, hyper: Tensors, theta: Tensors) -> Any:
        total = 0.0
        for section in self.sections:
            cells = rows[:, section.positions]
            cells = cells if section.family.support == "real" else cells.astype("int64")
            total += section.family.row_logp(cells, section.own(hyper), section.own(theta))
        return total


def sections_of(family: Family, columns: int) -> Sequence[Section]:
    """Return a family's sections; any but `Columns` is one."""
    return (
        family.sections if isinstance(family, Columns) else [Section("", family, [*range(columns)])]
    )


def units_of(family: Family, columns: int) -> Sequence[Unit]:
    """Return the families that were stated for the columns; any but `Columns` is one."""
    return family.units if isinstance(family, Columns) else [Unit(family, [*range(columns)])]


def on_columns(family: Family, columns: Sequence[int]) -> Family:
    """Return the family of some columns alone."""
    return family.on(columns) if isinstance(family, Columns) else family


def selects(family: Family) -> bool:
    """Say whether the sampler chooses the blocks that differ between components."""
    return isinstance(family, Columns) and family.select
