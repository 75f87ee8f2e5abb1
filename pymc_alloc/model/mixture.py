"""Adds a mixture with an unknown number of components to a PyMC model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_alloc.compatibility import rvs_in_graph
from pymc_alloc.families.columns import Columns
from pymc_alloc.inputs.by_row import take_out
from pymc_alloc.inputs.containers import Table, to_table
from pymc_alloc.inputs.options import check_flag, check_name
from pymc_alloc.inputs.request import Request, read_request, require_collapsible
from pymc_alloc.model.graph_values import stand_in, value_of
from pymc_alloc.model.record import Record
from pymc_alloc.model.variables import MixtureVariables
from pymc_alloc.priors.problem import Problem
from pymc_alloc.priors.settle import settle
from pymc_alloc.results import layout


def _read_dims(model: Any, dims: Any, observed: Any, table: Table) -> dict[str, str]:
    """Return the user's names for the row and column dimensions."""
    if dims is None and isinstance(observed, Variable):
        dims = model.named_vars_to_dims.get(observed.name)
    dims = (dims,) if isinstance(dims, str) else tuple(dims or ())
    if len(dims) > 2:
        raise ValueError(f"dims must name the rows and, at most, the columns, but is {dims}.")
    shape = (table.columns[0].size, len(table.columns)) if table.columns else ()
    for dim, size in zip(dims, shape, strict=False):
        if dim in model.dim_lengths and (length := int(model.dim_lengths[dim].eval())) != size:
            raise ValueError(
                f"The dimension {dim!r} has length {length}, but the data have {size}."
            )
    return {axis: dim for axis, dim in zip(("row", "column"), dims, strict=False) if dim}


def _name_columns(model: Any, dim: str | None, table: Table) -> Table:
    """Give unnamed columns the names in the model's coordinates."""
    if not (labels := list(model.coords.get(dim) or ())):
        return table
    if table.names is None or pd.Index(table.names).equals(pd.RangeIndex(len(labels))):
        return replace(table, names=labels)
    if table.names != labels and set(table.names) == set(labels):
        raise ValueError(
            f"The data have the columns {table.names}, but the dimension {dim!r} has them in the "
            f"order {labels}. Put them in one order."
        )
    return table


def _check_sampled_in(model: Any, request: Request) -> None:
    values = [request.alpha, *(v for family in request.families for v in family.given.values())]
    tensors = model.replace_rvs_by_values([v for v in values if isinstance(v, Variable)])
    if rvs_in_graph(tensors):
        raise ValueError(
            "A hyperparameter is a .dist(), or a variable of another model. Make it a named "
            "variable of this model, such as pm.Gamma('delta', 2, 1)."
        )


class _Builder:
    """Declares a mixture's dimensions and constants under the model's prefix."""

    def __init__(
        self, model: Any, names: layout.Names, problem: Problem, labels: Any, may_refit: bool
    ) -> None:
        self.model, self.names, self.problem, self.labels = model, names, problem, labels
        self.may_refit = may_refit
        self.labels["fitted_row"] = np.arange(len(problem.data.values))
        self.stand_ins: dict[str, Any] = {}

    def dims(self, *axes: str) -> tuple[str, ...]:
        dims = self.names.dims(*axes)
        for axis, dim in zip(axes, dims, strict=True):
            if dim not in self.model.dim_lengths:
                labels = self.labels[axis]
                self.model.add_coord(dim, labels.tolist() if labels.dtype.kind == "U" else labels)
        return dims

    def add_constants(self) -> dict[str, Any]:
        constants = {}
        # pm.Data would round them to floatX.
        with pytensor.config.change_flags(floatX="float64"):
            for part, (axes, values) in layout.constants(self.problem).items():
                # pm.set_data may resize the rows, but leaves the copies of those that were fitted.
                dims = self.dims(
                    *("fitted_row" if a == "row" and self.may_refit else a for a in axes)
                )
                constants[part] = pm.Data(self.names(part), np.array(values), dims=dims or None)
        return constants

    def hyper_tensors(self, constants: dict[str, Any]) -> dict[str, Any]:
        tensors = {}
        for name in self.problem.hyper:
            if (tensor := constants.get(f"prior_{name}")) is None:
                dims = self.dims(*layout.hyper_axes(self.problem, name))
                value = layout.stored_hyper(self.problem, name)
                tensor = pm.Deterministic(self.names.prior(name), value, dims=dims or None)
            elif name in self.problem.chosen:
                tensor = self.stand_ins[name] = stand_in(tensor, self.names)
            tensors[name] = tensor
        return tensors

    def add_fitted_rows(self, observed: Any) -> None:
        """Add the copy that `Record.keep_fitted_rows` renews."""
        rows = value_of(observed)
        dims = self.dims(*("fitted_row", "column")[: rows.ndim])
        pm.Data(self.names("fitted_rows"), rows.astype(float), dims=dims)

    def add_latent(self, variables: MixtureVariables) -> list[Any]:
        """Add k, the weights and the parameters."""
        names, family = self.names, self.problem.family
        latent = [variables.add_k(names("k"))]
        latent.append(variables.add_weights(names("weights"), self.dims("component")))
        if isinstance(family, Columns) and family.select:
            latent.append(
                variables.add_relevant(names("relevant"), len(family.blocks), self.dims("block"))
            )
        for parameter in family.prior_order or family.parameters:
            dims = self.dims(*layout.parameter_axes(family, parameter))
            latent.append(variables.add_parameter(names(parameter), parameter, dims))
        for name in variables.read_by_rows() if self.may_refit else ():
            if name in self.stand_ins:
                dims = self.dims(*layout.hyper_axes(self.problem, name))
                latent.append(variables.add_chosen(names(f"chosen_{name}"), name, dims or None))
        return latent


def _observed_tensor(observed: Any, problem: Problem) -> Any:
    values = layout.observed_values(problem)
    if not isinstance(observed, Variable):
        return pt.constant(values, dtype=values.dtype.name)
    if any(levels not in (None, list(range(len(levels or ())))) for levels in problem.data.levels):
        raise ValueError(
            "Categories in pm.Data must be coded 0, 1, 2, ..., below 256. Recode them."
        )
    return observed


def _variables_among(model: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments that are variables, which are found again by their names."""
    variables = {part: value for part, value in arguments.items() if isinstance(value, Variable)}
    for part, variable in variables.items():
        if model.named_vars.get(variable.name) is not variable:
            raise ValueError(f"{part} must be an array, or pm.Data of this model.")
    return variables


def Mixture(
    name: str,
    family: Any = None,
    *,
    observed: Any,
    frequencies: Any = None,
    k: Any = None,
    k_max: int = 50,
    alpha: Any = 1.0,
    dims: str | Sequence[str | None] | None = None,
    store_allocations: bool = True,
) -> Any:
    """Add a mixture with an unknown number of components to the current model.

    It adds ``<name>_k``, ``<name>_weights``, ``<name>_allocation`` and the family's
    component variables, which ``pm.sample()`` gives to `AllocationStep`. Beyond k,
    weights are 0 and parameters NaN.

    Parameters
    ----------
    name
        The name of the observed variable, and the prefix of the others.
    family
        The components' family and prior; by default `Normal` for one column of numbers,
        `MvNormal` for several, and `Columns` if any holds text or categories. A list gives each
        label its own prior, and its last entry serves all later labels.
    observed
        A vector, or a table with one row per observation; ``pm.Data`` or `Intervals` too.
        Missing cells are taken as missing at random.
    frequencies
        How many cases each row stands for: whole numbers from 0, or the name of the column that
        holds them. The posterior is that of the rows repeated so often.
    k
        None for a Poisson(1) prior; an integer to fix k; or a prior, as a PyMC ``.dist()``
        or as probabilities for 1, 2, ...
    k_max
        The prior on k is cut to 1..k_max.
    alpha
        The weights' Dirichlet parameter: a number or a PyMC variable. A vector gives each
        label its own, and its last entry serves all later labels.
    dims
        The name of the row dimension, or of the row and column dimensions.
    store_allocations
        Whether the allocation is a variable of the model. The posterior is the same without it.

    Returns
    -------
    TensorVariable
        The observed variable.

    Examples
    --------
    >>> prior = pma.Normal(mu=20, tau=0.04, gamma=2, delta=2)
    >>> with pm.Model() as model:
    ...     y = pma.Mixture("y", prior, observed=pma.datasets.galaxy())
    >>> [variable.name for variable in model.free_RVs]
    ['y_k', 'y_weights', 'y_sd', 'y_mean', 'y_allocation']
    """
    model = pm.modelcontext(None)
    check_name(name)
    check_flag("store_allocations", store_allocations)
    table, frequencies = take_out(to_table(observed), frequencies, "frequencies")
    inputs = _variables_among(model, {"frequencies": frequencies})
    renamed = _read_dims(model, dims, observed, table)
    named = _name_columns(model, renamed.get("column"), table)
    request = read_request(named, family, k, k_max, alpha, frequencies=frequencies)
    require_collapsible(request)
    _check_sampled_in(model, request)
    problem = settle(request)
    rows, is_data = _observed_tensor(observed, problem), isinstance(observed, Variable)

    names = layout.Names(model.name_for(name), renamed)
    labels = layout.coordinates(problem, names_from=None if named is table else renamed["column"])
    builder = _Builder(model, names, problem, labels, may_refit=is_data or bool(inputs))
    hyper = builder.hyper_tensors(builder.add_constants())
    # pm.set_data may change the number of rows, which fixed coordinates would forbid.
    resizable = is_data and "row" not in renamed
    row_dims = None if resizable else builder.dims(*("row", "column")[: rows.ndim])

    with pytensor.config.change_flags(floatX="float64"):
        if is_data:
            builder.add_fitted_rows(observed)
        by_row = {
            part: pt.constant(v) for part, v in problem.data.by_row.items() if part != "bounds"
        }
        variables = MixtureVariables(problem, hyper, rows, by_row | inputs)
        latent = builder.add_latent(variables)
        if store_allocations:
            latent.append(variables.add_allocation(names("allocation"), row_dims and row_dims[:1]))
        result = variables.add_observed(names.mixture, row_dims)
    named_inputs = {part: variable.name for part, variable in inputs.items()}
    record = Record(
        names, request, problem, [v.name for v in latent], builder.stand_ins, named_inputs
    )
    record.mark([*latent, result])
    return result
