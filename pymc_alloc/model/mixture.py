"""Adds a mixture with an unknown number of components to a PyMC model."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_alloc.choosing.auto import read_and_choose
from pymc_alloc.compatibility import rvs_in_graph
from pymc_alloc.inputs.options import check_flag, check_name
from pymc_alloc.inputs.reader.table import Table, is_default, is_reordered
from pymc_alloc.inputs.request import Request, require_collapsible
from pymc_alloc.model.builder import Builder
from pymc_alloc.model.estimates import basis_of, settle_on
from pymc_alloc.model.latent import first_family, placeholder, with_constant_defaults
from pymc_alloc.model.model_inputs import ModelInputs, check_offset
from pymc_alloc.model.planned_run import check_room_for_draws
from pymc_alloc.model.record import Record
from pymc_alloc.model.variables import MixtureVariables
from pymc_alloc.notices import log
from pymc_alloc.priors.settled import SettledMixture
from pymc_alloc.process_settings import double_precision
from pymc_alloc.progress import CHOOSING, stage
from pymc_alloc.results import layout


def _read_dims(model: Any, dims: Any, observed: Any, table: Table) -> dict[str, str]:
    """Return the user's names for the row and column dimensions."""
    if dims is None and isinstance(observed, Variable):
        dims = model.named_vars_to_dims.get(observed.name)
    dims = (dims,) if isinstance(dims, str) else tuple(dims or ())
    if len(dims) > 2:
        raise ValueError(f"dims must name the rows and, at most, the columns, but is {dims}.")
    shape = table.rows, len(table.columns)
    for dim, size in zip(dims, shape, strict=False):
        if dim in model.dim_lengths and (length := int(model.dim_lengths[dim].eval())) != size:
            raise ValueError(
                f"The dimension {dim!r} has length {length}, but the data have {size}."
            )
    return {axis: dim for axis, dim in zip(("row", "column"), dims, strict=False) if dim}


def _check_row_order(model: Any, dim: str | None, inputs: ModelInputs) -> None:
    """Raise if the rows have the labels of the model's coordinates, but in another order."""
    tables = {"observed": inputs.table} | (inputs.tables if inputs.table.index is None else {})
    for name, table in tables.items():
        if (index := table.index) is None or (name == "observed" and is_default(index)):
            continue
        if is_reordered(index, model.coords.get(dim)):
            raise ValueError(
                f"{name} has its rows in another order than the dimension {dim!r}. Put them in "
                "one order, or pass .to_numpy() to match them by position."
            )


def _name_columns(model: Any, dim: str | None, table: Table) -> Table:
    """Give unnamed columns the names in the model's coordinates."""
    if not (labels := list(model.coords.get(dim) or ())):
        return table
    if table.names is None or pd.Index(table.names).equals(pd.RangeIndex(len(labels))):
        return replace(table, names=labels)
    if is_reordered(table.names, labels):
        raise ValueError(
            f"The data have the columns {table.names}, but the dimension {dim!r} has them in the "
            f"order {labels}. Put them in one order."
        )
    return table


def _check_sampled_in(model: Any, request: Request) -> None:
    values = [value for value in request.stated_values if isinstance(value, Variable)]
    tensors = model.replace_rvs_by_values(values)
    if rvs_in_graph(tensors):
        raise ValueError(
            "A hyperparameter is a .dist(), or a variable of another model. Make it a named "
            "variable of this model, such as pm.Gamma('delta', 2, 1)."
        )


def _observed_tensor(observed: Any, settled: SettledMixture) -> Any:
    values = observed if "latent" in settled.data.varying else layout.observed_values(settled)
    if not isinstance(observed, Variable):
        return pt.constant(values, dtype=values.dtype.name)
    if any(levels not in (None, list(range(len(levels or ())))) for levels in settled.data.levels):
        raise ValueError(
            "Categories in pm.Data must be coded 0, 1, 2, ..., below 256. Recode them."
        )
    return observed


def _as_latent(model: Any, family: Any, shape: Any, dims: Any) -> tuple[Any, Any]:
    """Return what stands in for the data, and the family with every hyperparameter given."""
    values = placeholder(model, first_family(family), shape, dims)
    columns = values.shape[1] if values.ndim == 2 else 1
    if isinstance(family, list | tuple):
        return values, [with_constant_defaults(first_family(entry), columns) for entry in family]
    return values, with_constant_defaults(family, columns)


def _add_variables(
    builder: Builder, rows: Any, inputs: ModelInputs, row_dims: Any, store_allocations: bool
) -> tuple[list[Any], Any]:
    """Return the variables that the step samples, and the mixture's own."""
    names, data = builder.names, builder.settled.data
    hyper, by_row = builder.hyper_tensors(builder.add_constants()), inputs.fixed_tensors(data, rows)
    if builder.may_refit and "latent" not in data.varying and data.is_complete:
        builder.add_fitted_rows(rows)
    for part in inputs.varying:
        tensor = inputs.expression(part, rows)
        by_row[part] = pm.Deterministic(
            names(part), tensor, dims=row_dims and row_dims[: tensor.ndim]
        )
    variables = MixtureVariables(builder.settled, hyper, rows, by_row)
    latent = builder.add_latent(variables)
    length = inputs.length(rows)
    if "latent" in data.varying and "row" in names.renamed and not inputs.may_change:
        length = builder.model.dim_lengths[names.renamed["row"]]
    result = variables.add_values(names.mixture, row_dims, length, builder.float_type)
    if store_allocations:
        dims = builder.dims("subject") if data.subjects else row_dims and row_dims[:1]
        latent.append(variables.add_allocation(names("allocation"), dims))
    return latent, result


def Mixture(
    name: str,
    family: Any = None,
    *,
    observed: Any = None,
    shape: Any = None,
    frequencies: Any = None,
    covariates: Any = None,
    exposure: Any = None,
    trials: Any = None,
    offset: Any = None,
    subjects: Any = None,
    membership: Any = None,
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
        The name of the variable, and the prefix of the others.
    family
        The components' family and prior; by default `Normal` for one column of numbers,
        `MvNormal` for several, and `Columns` if any holds text or categories. A list gives each
        label its own prior, and its last entry serves all later labels.
    observed
        A vector, or a table with one row per observation; ``pm.Data`` or `Intervals` too.
        Missing cells are taken as missing at random.
    shape
        With no `observed`: the number of latent values, or of their rows and columns. They are a
        free variable, which NUTS samples and the rest of the model may use. The family must be
        continuous, and have its hyperparameters stated.
    frequencies
        How many cases each row stands for: whole numbers from 0, or the name of the column that
        holds them. The posterior is that of the rows repeated so often.
    covariates
        For `Regression`: a vector or a table, ``pm.Data``, or the names of columns of the data.
        Text and categorical columns get a coefficient for each label but the first.
    exposure, trials
        For `Poisson` and for `Binomial`: one number for each row, or the name of their column.
        In `Columns` these and `covariates` may be dicts, by the block's key. Outside it, the
        exposure may be any positive expression of the model's variables.
    offset
        Any expression of the model's variables, or numbers or a column's name; the data less it
        follow the mixture. Leave the intercept out of it, since the components' means play that
        part. Omitted hyperparameters are chosen from the residuals of a least-squares fit of it.
    subjects
        For a long table: each row's id, or the name of the column that holds it. All rows of a
        subject share one label, and ``<name>_allocation`` goes by subject, in the ids' order.
    membership
        A `Logit`, for covariates on the weights; or a `Markov`, for a hidden Markov model.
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
        The observed variable, or the latent values.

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
    is_latent = observed is None
    if is_latent:
        observed, family = _as_latent(model, family, shape, dims)
    if frequencies is not None if is_latent else shape is not None:
        raise ValueError(
            "shape= is for a latent mixture, and frequencies= for an observed one. Leave one out."
        )
    inputs = ModelInputs(model, observed, family, locals())
    renamed = _read_dims(model.root, dims, observed, inputs.table)
    _check_row_order(model, renamed.get("row"), inputs)
    named = _name_columns(model, renamed.get("column"), inputs.table)
    varying = (*inputs.varying_parts, *["latent"] * is_latent)
    with stage(CHOOSING, log.isEnabledFor(logging.INFO)):
        options = k, k_max, alpha, varying, membership
        request = read_and_choose(named, inputs.family, *options, **inputs.tables)
    request = inputs.take_offset(request)
    require_collapsible(request)
    if isinstance(observed, Variable) and (limits := getattr(request.families[0], "limits", {})):
        raise ValueError(
            f"Cells beyond the limits {limits} cannot be left out of a PyMC variable. Mend them, "
            "or pass the table itself."
        )
    _check_sampled_in(model.root, request)
    if offset is not None:
        check_offset(request)
    check_room_for_draws(request)
    with stage(CHOOSING, log.isEnabledFor(logging.INFO)):
        settled = settle_on(request, basis_of(model.root, request, inputs.varying))
    rows = _observed_tensor(observed, settled)

    names = layout.Names(model.name_for(name), renamed)
    may_refit = isinstance(observed, Variable) or inputs.may_change
    # pm.set_data may change the number of rows, which fixed coordinates would forbid.
    resizable = may_refit and "row" not in renamed
    names_from = None if named is inputs.table else renamed["column"]
    builder = Builder(
        model, names, settled, layout.coordinates(settled, names_from, resizable), may_refit
    )
    row_dims = None if resizable else builder.dims(*("row", "column")[: rows.ndim])
    with double_precision:
        latent, result = _add_variables(builder, rows, inputs, row_dims, store_allocations)

    record = Record(names, request, settled, [v.name for v in latent], inputs.to_reread)
    record.mark(latent if is_latent else [*latent, result])
    return result
