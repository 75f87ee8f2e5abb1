"""Typical values of an offset or a random exposure, for checks and for choosing a prior."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import inputvars
from pytensor.gradient import NullTypeGradError
from scipy.optimize import minimize

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.request import Request
from pymc_alloc.model.graph_values import Point, compile_at_point
from pymc_alloc.priors.learning import omitted_in
from pymc_alloc.priors.settle import settle
from pymc_alloc.priors.settled import SettledMixture

_MOST_STEPS, _MOST_FOR_A_FULL_HESSIAN = 500, 200
_STATE = "State every hyperparameter of the family, or make them PyMC variables."


def _briefly() -> Any:
    """These graphs run a few hundred times, which is quicker than compiling them."""
    return pytensor.config.change_flags(mode="FAST_COMPILE")


def initial_values(model: Any, tensors: Mapping[str, Any]) -> dict[str, Floats]:
    """Return tensors as they are at the model's initial point."""
    with _briefly():
        values = compile_at_point(model, list(tensors.values()))(model.initial_point(0))
    return dict(zip(tensors, values, strict=True))


def _misfit(part: str, tensor: Any, data: Cases, family: Family) -> Any:
    """Return minus the log likelihood of one component, at its best parameters."""
    weights = data.counts[:, None] * ~data.missing
    totals = weights.sum(axis=0)
    if part == "exposure":
        events = (weights * data.completed)[:, 0]
        return events.sum() * pt.log(weights[:, 0] @ tensor) - events @ pt.log(tensor)
    residuals = data.completed - tensor.reshape(data.values.shape)
    centre = family.given.get("mu") if data.covariates is None else None
    if not isinstance(centre, np.ndarray):
        centre = (weights * residuals).sum(axis=0) / totals
    return (totals / 2 * pt.log((weights * (residuals - centre) ** 2).sum(axis=0))).sum()


def _best_point(model: Any, part: str, tensor: Any, data: Cases, family: Family) -> Point:
    point, (output,) = model.initial_point(0), model.replace_rvs_by_values([tensor])
    used = set(inputvars([output]))
    free = [value for value in model.continuous_value_vars if value in used]
    if not free:
        return point
    ends = np.cumsum([point[value.name].size for value in free])
    if 2 * ends[-1] > np.count_nonzero(data.counts):
        raise ValueError(
            f"The {part} has {ends[-1]} free values for {len(data.values)} rows, so the data "
            f"cannot say how much is left for the mixture. {_STATE}"
        )
    objective = _misfit(part, output, data, family) - model.logp(
        [model.values_to_rvs[v] for v in free]
    )
    try:
        outputs = [objective, *pt.grad(objective, free)]
    except (NullTypeGradError, NotImplementedError):
        raise ValueError(f"The {part} has no gradient to estimate it by. {_STATE}") from None
    evaluate = compile_at_point(model, outputs)

    def at(vector: Floats) -> Point:
        pieces = zip(free, np.split(vector, ends[:-1]), strict=True)
        return point | {v.name: x.reshape(point[v.name].shape).astype(v.dtype) for v, x in pieces}

    def value_and_slope(vector: Floats) -> tuple[float, Floats]:
        value, *slopes = evaluate(at(vector))
        return float(np.nan_to_num(value, nan=np.inf)), np.concatenate(
            [np.ravel(s) for s in slopes]
        )

    start = np.concatenate([point[value.name].ravel() for value in free])
    method = "BFGS" if start.size <= _MOST_FOR_A_FULL_HESSIAN else "L-BFGS-B"
    with np.errstate(all="ignore"):
        return at(
            minimize(
                value_and_slope, start, jac=True, method=method, options={"maxiter": _MOST_STEPS}
            ).x
        )


def _at_best_fit(model: Any, tensors: Mapping[str, Any], data: Cases, family: Family) -> Cases:
    """Return the rows less the offset, or with the exposure, that fits best with one component.

    The priors of the variables that it is computed from count too.
    """
    ((part, tensor),) = tensors.items()
    with _briefly():
        (value,) = compile_at_point(model, [tensor])(_best_point(model, part, tensor, data, family))
    return data.moved(**{part: value.reshape(data.values.shape if part == "offset" else -1)})


def basis_of(model: Any, request: Request, tensors: Mapping[str, Any]) -> Cases:
    """Return the rows that omitted hyperparameters are chosen from."""
    if tensors and any(map(omitted_in, request.families)):
        return _at_best_fit(model, tensors, request.data, request.families[0])
    return request.data


def settle_on(request: Request, basis: Cases) -> SettledMixture:
    """Return the mixture for a request's rows, with the prior that `basis` gives."""
    settled = settle(replace(request, data=basis))
    return settled if basis is request.data else replace(settled, data=request.data)
