"""Checks that a `Distribution` and its priors can have produced the rows."""

from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family
from pymc_alloc.families.base.domains import describe
from pymc_alloc.families.base.packing import parameter_size, unpack
from pymc_alloc.families.columns import keeps, selects
from pymc_alloc.families.distribution.centre import find_centre, telling_rows
from pymc_alloc.families.distribution.descriptions import Probe, described
from pymc_alloc.families.product.laplace import MOST_COORDINATES
from pymc_alloc.graphs.machine_code import run
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.notices import warn

#: The share of the prior's draws that may round to the edge of its range.
_ROUNDING = 0.01
_ROWS_AT_ONCE, _PROBE_ROWS, _PROBE_DRAWS = 5000, 6, 3


def block_rows(data: Cases, *, with_ends: bool) -> Floats:
    """Return one block's rows as its routines read them."""
    conditions = data.conditions[:, data.condition_places(0)]
    return np.hstack([data.values, conditions, *(data.ends if with_ends else ())])


def refuse_unsuited(families: list[Family], data: Cases, *, symmetric: bool) -> None:
    """Raise for what cannot go with parameters that stay in the state."""
    if not keeps(families[0]):
        return
    if not symmetric:
        raise ValueError(
            "A Distribution takes one prior for all components, so no list of families and no "
            "vector as alpha. Pass one of each."
        )
    if selects(families[0]):
        raise ValueError(
            "select=True needs parameters that can be integrated out, and a Distribution's cannot. "
            "Leave it out, or give those columns other families."
        )
    if data.varying:
        what = {"latent": "observed values", "offset": "no offset", "exposure": "a fixed exposure"}
        raise ValueError(
            f"A Distribution needs {what[data.varying[0]]}. To use a variable of the model, pass "
            "it as a parameter, and compute with it and the covariates in a function."
        )


def _check_shape(family: Any, data: Cases) -> None:
    row, columns = family._statement.row(data.sizes.get("coefficient")), data.values.shape[1]
    if row.columns != columns:
        raise ValueError(
            f"{row.name} gives {row.columns} values a row, but the data have {columns} "
            f"column{'s' * (columns > 1)}. Give each parameter its shape for one component and "
            "one row. Pass what differs by row as covariates=, exposure= or trials=, to a "
            "function that names it."
        )
    if (size := parameter_size(family, data.sizes)) > MOST_COORDINATES:
        raise ValueError(
            f"A component of {row.name} has {size} parameters, and the most is {MOST_COORDINATES}. "
            "Share some between the components, or cut the columns into blocks of pma.Columns."
        )


def _warn_of_idle_covariates(family: Any, program: Any, data: Cases) -> None:
    read = {int(step.value) for step in program.densities.steps if step.op == "cell"}
    names = data.coding.coefficients if data.coding else ()
    if idle := [own for place, own in enumerate(names, data.values.shape[1]) if place not in read]:
        warn(
            f"{family._outline.name} makes no use of the covariates {idle}. It gets them in the "
            f"order {list(names)}. Use them all, or pass fewer."
        )


def _check_priors(family: Any, program: Any, draws: Floats, shared: Floats, rows: Floats) -> None:
    sampling, name = program.for_sampling, family._outline.name
    lost = np.mean(~np.isfinite(run(sampling.freed, draws, shared, rows)), axis=0)
    if lost.max() > _ROUNDING:
        raise ValueError(
            f"The prior of {sampling.owners[lost.argmax()]} puts {lost.max():.0%} of its mass on "
            "values that a float cannot tell from the edge of its range. Give it one that covers "
            "the values that a component could have; a vaguer one only counts against more groups."
        )
    messages, checks = program.checks
    fails = run(checks, draws, shared, rows)[:, : len(messages)] > 0
    if messages and (shares := fails.mean(axis=0)).max() > _ROUNDING:
        values = unpack(family, family.parameters, draws[fails[:, shares.argmax()].argmax()], {})
        raise ValueError(
            f"{name} needs {messages[shares.argmax()]}, which fails in {shares.max():.0%} of the "
            f"priors' draws, as at {describe(values, 3)}. Give each parameter a prior on its own "
            "range; build ordered ones from a first value and positive gaps."
        )


def _refuse_rows(family: Any, data: Cases, logs_at: Any, rows: Floats, counted: Any) -> None:
    """Name the rows that no draw suits; or else say that none suits them all."""
    is_possible, is_infinite = np.ones((2, len(data.values)), bool)
    for part in np.array_split(np.arange(len(rows)), 1 + len(rows) // _ROWS_AT_ONCE):
        logs = logs_at(rows[part])
        is_possible[counted[part]] = np.isfinite(logs).any(axis=0)
        is_infinite[counted[part]] = (logs == np.inf).any(axis=0)
    name, bad = family._outline.name, ~is_possible[:, None] & ~data.missing
    data.refuse(
        bad & is_infinite[:, None],
        f"values at which the density of {name} is not finite",
        "If they are rounded or censored, pass them as pma.Intervals(lower, upper).",
    )
    cure = (
        "Check their units and coding: angles lie between -pi and pi, proportions strictly between "
        "0 and 1, and ordered answers count from 0. If a parameter bounds them, widen its prior."
    )
    data.refuse(bad, f"values outside the support of {name}, or with a density of NaN,", cure)
    raise ValueError(
        f"No draw of the priors of {list(family.parameters)} gives every row a finite density "
        f"under {name}, and a chain must start from such a component. Widen them."
    )


def check_block(family: Any, data: Cases, shared: Floats | None = None) -> Floats:
    """Return parameters that suit all rows, or raise. By default, at the model's initial point."""
    _check_shape(family, data)
    statement, counted = family._statement, np.flatnonzero(data.counts * ~data.missing.all(axis=1))
    shared = statement.first_shared if shared is None else shared
    program = family._program(data.sizes, data.has_intervals)
    rows = block_rows(data, with_ends=data.has_intervals)[counted]
    draws = statement.prior_draws(shared)
    _warn_of_idle_covariates(family, program, data)
    _check_priors(family, program, draws, shared, telling_rows(rows, _PROBE_ROWS))
    if (centre := find_centre(program, draws, shared, rows)) is None:
        _refuse_rows(
            family, data, lambda own: run(program.densities, draws, shared, own), rows, counted
        )
    return centre[1]  # type: ignore[index]


def description_of(family: Any, data: Cases) -> dict[str, Any]:
    """Return what a result keeps of a block, with densities at some of its rows."""
    statement, rows = (
        family._statement,
        block_rows(data.holding(data.followed(data.completed)), with_ends=False),
    )
    shared, sizes = statement.first_shared, data.sizes
    theta = [check_block(family, data), *statement.prior_draws(shared)[: _PROBE_DRAWS - 1]]
    values = shared.tolist(), np.array(theta).tolist(), telling_rows(rows, _PROBE_ROWS).tolist()
    probe = Probe(sizes.get("coefficient"), sizes["column"], *values)
    return described(family._outline, statement, probe)


def axis_labels(family: Any, data: Cases) -> dict[str, np.ndarray]:
    """Return those of a block's own axes. A vector of coefficients gets its covariates' names."""
    labels = {axis: np.arange(size) for axis, size in family.own_sizes.items()}
    if data.coding:
        for name in family._program(data.sizes, data.has_intervals).coefficients:
            labels[family.dims[name][0]] = np.array(data.coding.coefficients)
    return labels
