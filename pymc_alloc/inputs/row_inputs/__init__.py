"""What may go with each row besides its values."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from pymc_alloc.families.base import Family
from pymc_alloc.families.binomial import Binomial
from pymc_alloc.families.poisson import Poisson
from pymc_alloc.families.regression import Regression
from pymc_alloc.inputs.label_priors import PREDICTORS, inputs_of


class RowInput(NamedTuple):
    """How one keyword is stored and asked of new rows."""

    axes: tuple[str, ...] = ("row",)
    #: The family whose `condition` it is.
    family: type[Family] | None = None
    #: Whether new rows need it if the fitted ones had it.
    for_new_rows: bool = True

    @property
    def by_column(self) -> bool:
        """Whether it has an entry for each cell."""
        return "column" in self.axes


ROW_INPUTS = {
    "frequencies": RowInput(for_new_rows=False),
    "covariates": RowInput(("row", "coefficient"), Regression),
    "exposure": RowInput(family=Poisson),
    "trials": RowInput(family=Binomial),
    "offset": RowInput(("row", "column")),
    "subjects": RowInput(),
    "sequences": RowInput(),
    PREDICTORS: RowInput(("row", "membership_covariate")),
}


def inputs_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Pick those of `ROW_INPUTS` that were given out of a call's arguments."""
    arguments = {**inputs_of(arguments.get("membership")), **arguments}
    return {name: arguments[name] for name in ROW_INPUTS if arguments.get(name) is not None}


def block_key(name: str, number: int) -> str:
    """Return the name under which one block's input is held and stored."""
    return f"{name}_{number}"


def name_of(key: str) -> str:
    """Return the keyword of an input, which may be one block's."""
    return key if key in ROW_INPUTS else key.rpartition("_")[0]


def kind_of(key: str) -> RowInput:
    """Return the entry for an input, which may be one block's."""
    return ROW_INPUTS[name_of(key)]


def check_conditions(family: Family, given: Collection[str], where: str = "") -> None:
    """Raise unless the family takes these inputs, and has those that it needs."""
    kind, names = type(family), list(map(name_of, given))
    for name in names:
        if (taker := ROW_INPUTS[name].family) and not family.takes(name):
            if family._keeps:
                raise ValueError(
                    f"{name}={where} was given, but the Distribution does not use it. Pass a "
                    f"function that has an argument called {name}."
                )
            raise ValueError(f"{name}={where} needs pma.{taker.__name__}(), not {kind.__name__}.")
    is_optional = kind.condition in (None, "exposure") or kind.sums_to_condition
    for name in family._needs if is_optional else [str(kind.condition)]:
        if name not in names:
            raise ValueError(f"{kind.__name__}{where} needs {name}=, with an entry for each row.")
