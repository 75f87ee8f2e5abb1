"""Checks the arguments that `Mixture`, `sample` and `rjmcmc` share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family
from pymc_alloc.families.base.domains import check_domain, refuse_named_dims
from pymc_alloc.families.columns import is_product, selects, units_of
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.distributions import refuse_unsuited
from pymc_alloc.inputs.hyperparameters import check_stated, for_cases, stated_derived
from pymc_alloc.inputs.label_priors import Markov, inputs_of
from pymc_alloc.inputs.options import read_k_prior
from pymc_alloc.inputs.reader.blocks import (
    bind,
    default_family,
    find_blocks,
    supports_of,
    with_numbers_declared,
)
from pymc_alloc.inputs.reader.containers import check_reading, to_table
from pymc_alloc.inputs.reader.gathering import aligned, gather_for
from pymc_alloc.inputs.reader.reading import read_cases, refuse_empty_columns
from pymc_alloc.inputs.reader.table import Table
from pymc_alloc.inputs.row_inputs import check_conditions, kind_of
from pymc_alloc.inputs.row_inputs.covariates import refuse_collinear
from pymc_alloc.inputs.row_inputs.readers import to_frequencies
from pymc_alloc.inputs.row_inputs.series import check_series
from pymc_alloc.inputs.unusable import beyond_limits, warn_of_slips
from pymc_alloc.notices import Notes

_REQUIRED_METHODS = ("add", "log_marginal", "draw", "log_density")
#: One transition matrix then takes 100 MB.
_MOST_STATES = 3500


@dataclass(frozen=True)
class Request:
    """A mixture as the user stated it, checked, with hyperparameters still to be chosen."""

    data: Cases
    #: One per label, or just one; the last serves all later labels.
    families: list[Family]
    #: A vector or a PyTensor vector, like `families`.
    alpha: Any
    symmetric: bool
    k_prior: Floats
    k_max: int
    #: The prior on labels, if it is not the usual one.
    membership: Any = None
    #: Whether `Auto` chose the families.
    is_automatic: bool = False
    notes: Notes = ()

    @property
    def samples_hyperparameters(self) -> bool:
        """Whether any is a PyMC variable."""
        return any(isinstance(value, Variable) for value in self.stated_values)

    @property
    def stated_values(self) -> list[Any]:
        """Every hyperparameter that was given."""
        values = [self.alpha, *(v for family in self.families for v in family.given.values())]
        return values + list(self.membership._given.values() if self.membership else ())


def _require_methods(kind: type[Family]) -> None:
    missing = [name for name in _REQUIRED_METHODS if getattr(kind, name) is getattr(Family, name)]
    if kind.collapsible and missing and not kind._keeps:
        raise TypeError(f"{kind.__name__} must define the methods {missing}; see pma.Family.")


def _read_families(family: Any, table: Table, given: Mapping[str, Any]) -> list[Family]:
    takers = [kind for name in given if (kind := kind_of(name).family)]
    if family is None:
        family = takers[0]() if takers else default_family(table)
    columns = len(table.columns)
    families = list(family) if isinstance(family, list | tuple) else [family]
    if not families or not all(isinstance(entry, Family) for entry in families):
        raise TypeError(
            f"family must be an instance such as pma.Normal(), or a list of them, not {family!r}. "
            "For one of PyMC's distributions, use pma.Distribution."
        )
    kind = type(families[0])
    if any(type(entry) is not kind for entry in families):
        raise TypeError(f"All components must be of one family, but the list holds {families}.")
    for member in families[0].families.values() if is_product(families[0]) else families[:1]:
        _require_methods(type(member))
    if is_product(families[0]):
        return families
    check_conditions(families[0], given)
    if len({getattr(entry, "intercept", None) for entry in families}) > 1:
        raise ValueError("Either every Regression in a list has an intercept, or none has.")
    if columns > 1 and takers and not (families[0]._keeps and families[0].multivariate):
        raise ValueError(
            f"{kind.__name__} takes one column of data, but {columns} are left: "
            f"{list(map(table.label, range(columns)))}. Pick the response, or give each "
            "column its own with Columns."
        )
    if columns > 1 and not families[0].multivariate:
        raise ValueError(
            f"{kind.__name__} takes one column, but the data have {columns}. Pick a column, or "
            "use a family for several, such as MvNormal or Columns."
        )
    return families


def _read_alpha(alpha: Any) -> Any:
    refuse_named_dims({"alpha": alpha})
    if isinstance(alpha, list | tuple) and any(isinstance(value, Variable) for value in alpha):
        alpha = pt.stack(alpha)
    if not isinstance(alpha, Variable):
        alpha = check_domain("alpha", alpha, "positive")
        if not np.all((alpha >= 1e-100) & (alpha <= 1e8)):
            raise ValueError(f"alpha must lie between 1e-100 and 1e8, but is {alpha.tolist()}.")
    elif None in alpha.type.shape:
        alpha = pt.specify_shape(alpha, tuple(alpha.shape.eval()))
    if alpha.ndim > 1:
        raise ValueError("alpha must be a number, or a vector with one value per component.")
    return alpha


def _read_rows(
    table: Table, inputs: Mapping[str, Table], families: list[Any]
) -> tuple[Cases, list[Any]]:
    """Return the cases, and the families with any `Columns` bound to them."""
    first = families[0]
    if not is_product(first):
        data = read_cases(table, inputs, first, [first.support] * len(table.columns))
        own = {family: for_cases(family, data) for family in families}
        return data, [own[family] for family in families]
    counted = aligned(table, inputs).get("frequencies")
    frequencies = None if counted is None else to_frequencies(counted)
    blocks = [find_blocks(family, table, frequencies) for family in families]
    if len({str([(type(own), positions) for own, positions in entry]) for entry in blocks}) > 1:
        raise ValueError(
            "Every Columns in a list must have the same blocks, with one kind of family each."
        )
    for member, positions in blocks[0]:
        for position in positions:
            keys = [key for key, given in inputs.items() if position in given.owners]
            check_conditions(member, keys, f" for {table.label(position)!r}")
    table = with_numbers_declared(table, first, blocks[0])
    data = read_cases(table, inputs, first.bound([], [], blocks[0]), supports_of(blocks[0]))
    if any(family.limits != first.limits for family in families):
        raise ValueError("Every Columns in a list must have the same limits.")
    warn_of_slips(data, first.limits)
    data = data.without_cells(beyond_limits(data, first.limits))
    return data, [bind(*entry, data) for entry in zip(families, blocks, strict=True)]


def _check_random(families: list[Family], data: Cases) -> None:
    units = (unit for family in families for unit in units_of(family, data.values.shape[1]))
    if not any(unit.family.random for unit in units):
        return
    if data.subjects is None:
        raise ValueError("Regression(random=...) needs subjects=, to say whose each row is.")
    if len(families) > 1:
        raise ValueError("Random coefficients are common to all components. Pass one family.")


def check_rows(families: list[Family], data: Cases) -> None:
    """Raise unless the families, as far as they are stated, can have produced the data."""
    table = Table(list(data.values.T), data.names)
    refuse_empty_columns(table, list(data.missing[data.counts > 0].T))
    for family in families:
        check_stated(family, data)
    stated_derived(families, data)
    _check_random(families, data)
    for positions in data.owners.values() or [data.positions(None)]:
        refuse_collinear(data.take(positions) if data.owners else data)


def read_request(
    data: Any,
    family: Any,
    k: Any,
    k_max: Any,
    alpha: Any,
    varying: tuple[str, ...] = (),
    membership: Any = None,
    **inputs: Any,
) -> Request:
    """Check a mixture's data, its `ROW_INPUTS`, and its prior."""
    inputs = {**inputs_of(membership), **inputs}
    check_reading(table := to_table(data))
    table, given, family = gather_for(table, family, inputs)
    refuse_empty_columns(table)
    checked, families = _read_rows(table, given, _read_families(family, table, given))
    checked = replace(checked, varying=varying)
    if isinstance(membership, Markov):
        checked = replace(checked, is_series=True, learns_start=membership.start is None)
    if checked.learns_start and "start" in families[0].parameters:
        raise ValueError('The family and Markov both have a "start". Use Markov(start="uniform").')
    check_series(checked)
    alphas = _read_alpha(alpha)
    symmetric = not isinstance(family, list | tuple) and alphas.ndim == 0
    refuse_unsuited(families, checked, symmetric=symmetric)
    check_rows(families, checked)
    if not symmetric and any(map(selects, families)):
        raise ValueError(
            "select=True needs one Columns and one alpha, since a block that does not differ has "
            "one set of parameters for all components."
        )
    k_prior = read_k_prior(k, k_max)
    if checked.is_series and k_prior.size > _MOST_STATES:
        raise ValueError(
            f"Under Markov each draw has a k_max × k_max matrix, which would take "
            f"{8e-6 * k_prior.size**2:,.0f} MB. Lower k_max to {_MOST_STATES} or less."
        )
    return Request(
        data=checked,
        families=families,
        alpha=alphas[None] if alphas.ndim == 0 else alphas,
        symmetric=symmetric,
        k_prior=k_prior,
        k_max=int(k_max),
        membership=membership,
    )


def require_collapsible(request: Request) -> None:
    """Raise unless the allocation sampler can take this family."""
    if not request.families[0].collapsible:
        raise TypeError(
            f"The parameters of {type(request.families[0]).__name__} cannot be integrated out. "
            "Use pma.rjmcmc, or the conjugate family pma.Normal."
        )


def require_fixed(request: Request) -> None:
    """Raise if a hyperparameter is a PyMC variable, which needs a model."""
    if request.samples_hyperparameters:
        raise TypeError(
            "A hyperparameter is a PyMC variable. Use pma.Mixture in a model with pm.sample(), "
            "or give a number."
        )
