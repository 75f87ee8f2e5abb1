"""Brings a model's constant data up to date with its rows, before a fit."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable

from pymc_alloc.families.columns import units_of
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.request import check_rows
from pymc_alloc.model.estimates import basis_of, initial_values, settle_on
from pymc_alloc.model.graph_values import value_of
from pymc_alloc.model.record import Record
from pymc_alloc.notices import warn
from pymc_alloc.priors.settled import SettledMixture
from pymc_alloc.results import layout


def _is_rounding_of(basis: Cases, built: Cases) -> bool:
    """A copy of a model may compute the same offset in another order."""
    own, other = (np.nan_to_num(data.followed(data.completed)) for data in (basis, built))
    tolerance = 1e-7 * np.ptp(other, axis=0)
    return own.shape == other.shape and bool(np.allclose(own, other, 1e-12, tolerance))


def settled_for(model: Any, record: Record, data: Cases) -> SettledMixture:
    """Return the mixture as if it had been built on these rows, whatever was fitted before."""
    built, expressions = record.settled, record.expressions(model)
    same_rows = data.same_rows(built.data)
    if same_rows and not (expressions and built.chosen):
        return built.with_data(data)
    check_rows(record.request.families, data)
    if expressions:
        record.check_lengths(initial_values(model, expressions), data)
    request = replace(record.request, data=data)
    basis = basis_of(model, request, expressions)
    if same_rows and built.basis and _is_rounding_of(basis, built.basis):
        return built.with_data(data)
    return settle_on(request, basis)


def _warn_of_kept_choice(model: Any, record: Record) -> None:
    """The graph holds the kinds of family, powers and directions, so new rows choose none anew."""
    request, built = record.request, record.settled.data.values
    units = units_of(request.families[0], built.shape[1])
    has_power = any(own._power and own._power.power is None for own, _ in units)
    has_rank = any(own._rank and "directions" not in own.stated for own, _ in cast(Any, units))
    if not (request.is_automatic or has_power or has_rank):
        return
    if not np.array_equal(record.observed_values(model).ravel(), built.ravel(), equal_nan=True):
        chooser = "Auto" if request.is_automatic else "rank=" if has_rank else 'power="auto"'
        warn(
            f"{record.names.mixture} has new data, but keeps what {chooser} chose for the old "
            "ones, which may misfit these and add groups. To choose again, build a new model."
        )


def refit_prior(model: Any, record: Record) -> SettledMixture:
    """Return the mixture for the present rows, and store a prior that was chosen for others."""
    _warn_of_kept_choice(model, record)
    data, names = record.current_data(model), record.names
    settled = settled_for(model, record, data)
    if not record.settled.chosen:
        return settled
    constants = {part: np.array(values) for part, (_, values) in layout.constants(settled).items()}
    # While the rows stay as they are, so does any value that the user has set.
    if value_of(model.named_vars[names("chosen_from")]) == constants["chosen_from"]:
        return settled
    renewed = [*(f"prior_{name}" for name in settled.chosen), "preliminary", "derived"]
    pairs = [(model.named_vars[names(p)], constants[p]) for p in renewed if p in constants]
    for variable, values in pairs:
        if not (isinstance(variable, SharedVariable) or np.array_equal(value_of(variable), values)):
            raise ValueError(
                f"{names.mixture} has new data, but {variable.name} is frozen at the value chosen "
                "for the old ones. Build the mixture on the new data, and then freeze it."
            )
    pairs.append((model.named_vars[names("chosen_from")], constants["chosen_from"]))
    for variable, values in pairs:
        if isinstance(variable, SharedVariable):
            variable.set_value(values)
    return settled


def keep_fitted_rows(model: Any, record: Record, data: Cases) -> None:
    """Copy the rows that are about to be fitted to where later predictions leave them."""
    names = record.names
    (dim,) = names.dims("fitted_row")
    if not isinstance(model.dim_lengths.get(dim), SharedVariable):
        return
    rows = record.observed_values(model)
    labels = model.coords.get(names.dims("row")[0]) or range(len(rows))
    model.set_dim(dim, len(rows), list(labels))
    for part, values in ({"fitted_rows": rows} | data.by_row).items():
        if isinstance(copy := model.named_vars.get(names(part)), SharedVariable):
            copy.set_value(values.astype(copy.dtype))
