"""Coordinates without bounds for one component's parameters, and their prior there."""

import math
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from pymc.distributions.transforms import CircularTransform, _default_transform

from pymc_alloc.families.distribution.parameters import (
    Parameters,
    in_drawing_order,
    is_random,
    new_input,
    sources_of,
)
from pymc_alloc.families.distribution.row import without_draws
from pymc_alloc.graphs.array_ops import each
from pymc_alloc.graphs.scalars import Term, all_of, apply, is_finite, read
from pymc_alloc.graphs.unrolling import Unrolling
from pymc_alloc.process_settings import double_precision

_TURN = 2 * math.pi


class Placed(NamedTuple):
    """Expressions in a "point" of coordinates."""

    theta: dict[str, np.ndarray]
    log_prior: Term
    #: Whether the parameters lead back to this point: no float overflows, and every angle is within
    #: half a turn of the "other" point.
    is_inside: Term


def lowest_angle(prior: Any) -> float | None:
    """Return where the circle is cut, if a prior is von Mises' or is uniform over one turn."""
    if not is_random(prior):
        return None
    if isinstance(_default_transform(prior.owner.op, prior), CircularTransform):
        return -math.pi
    if not isinstance(prior.owner.op, pm.Uniform.rv_type):
        return None
    try:
        low, high = Unrolling().values(prior.owner.op.dist_params(prior.owner), {})
    except AttributeError:  # They depend on an input.
        return None
    return (
        float(low.max()) if np.ptp(low) == 0 and np.allclose(high - low, _TURN, 0, 1e-6) else None
    )


def _wrapped(angle: Term, low: Term) -> Term:
    return angle - _TURN * apply("floor", (angle - low) * (1 / _TURN))


class _Axis:
    """One parameter's way between its values and its coordinates: that of a model's NUTS."""

    def __init__(self, name: str, prior: Any, value: Any) -> None:
        self.name, self.prior, self.value, self.low = name, prior, value, lowest_angle(prior)
        has_own = is_random(prior) and self.low is None
        self.transform = _default_transform(prior.owner.op, prior) if has_own else None
        try:
            with double_precision:
                self.log_prior = without_draws(pm.logp(prior, value, warn_rvs=False).sum())
        except (NotImplementedError, RuntimeError):
            self.log_prior = None
        if self.log_prior is None or sources_of(self.log_prior)[1]:
            raise ValueError(
                f"The prior of {name} has no log density of its own. Give a plain .dist(), pass "
                "any .dist() in its arguments as a parameter too, and transform it in the function."
            )

    def _through(self, method: str, terms: np.ndarray, known: dict[Any, Any]) -> np.ndarray:
        given = new_input("given", terms.shape)
        with double_precision:
            result = getattr(self.transform, method)(given, *self.prior.owner.inputs)
        return Unrolling().stable(without_draws(result), known | {given: terms})

    def freed(self, theta: np.ndarray, begin: int, known: dict[Any, Any]) -> np.ndarray:
        """Return the coordinates of some values, which have this place in a point."""
        if self.low is not None:
            return each(_wrapped, theta, read("other", theta.shape, begin) - math.pi)
        return self._through("forward", theta, known) if self.transform else theta

    def placed(self, free: np.ndarray, known: dict[Any, Any]) -> tuple[np.ndarray, Term]:
        """Return the values at some coordinates, and the log prior of those."""
        theta, log_prior = free if self.low is None else each(_wrapped, free, self.low), 0.0
        if self.transform:
            theta = self._through("backward", free, known)
            log_prior = sum(self._through("log_jac_det", free, known).flat)
        own = Unrolling().stable(self.log_prior, known | {self.value: theta})
        return theta, log_prior + own.item()


class Coordinates:
    """`known` holds expressions for the inputs, with the parameters as a "point"."""

    def __init__(self, parameters: Parameters, known: dict[Any, Any]) -> None:
        inputs, self._known = parameters.inputs, known
        self._axes = [
            _Axis(n, parameters.priors[n], inputs[n]) for n in in_drawing_order(parameters)
        ]
        #: By parameter: the coordinates of that point.
        self.freed: dict[str, np.ndarray] = {}
        for axis in self._axes:
            self.freed[axis.name] = axis.freed(known[axis.value], self.order, known)

    @property
    def order(self) -> int:
        """Their number."""
        return sum(terms.size for terms in self.freed.values())

    @property
    def is_angle(self) -> list[bool]:
        """By coordinate."""
        return [own.low is not None for own in self._axes for _ in self.freed[own.name].flat]

    def placed(self) -> Placed:
        """Go the other way."""
        known, theta, log_prior, begin = dict(self._known), {}, 0.0, 0
        conditions: list[Term] = []
        for axis in self._axes:
            free = read("point", self.freed[axis.name].shape, begin)
            theta[axis.name], own = axis.placed(free, known)
            known[axis.value], log_prior = theta[axis.name], log_prior + own
            # A copy keeps the way back from cancelling the way there.
            back = axis.freed(
                each(lambda term: apply("copy", term), theta[axis.name]), begin, known
            )
            conditions += map(is_finite, back.flat)
            if axis.low is not None:
                conditions += (apply("<", gap * gap, 1.0) for gap in np.ravel(back - free))
            begin += free.size
        return Placed(theta, log_prior, all_of(conditions))
