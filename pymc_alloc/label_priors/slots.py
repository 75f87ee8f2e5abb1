"""Random variables of a PyMC model that have a slot for each possible component."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.families.base import Tensors

Dims = tuple[str | None, ...] | None


def _signature(inputs: Sequence[Any], output_ndim: int) -> str:
    """Declare every axis a core axis: there is one mixture, never a batch of them."""

    def axes(prefix: str, ndim: int) -> str:
        return f"({','.join(f'{prefix}{axis}' for axis in range(ndim))})"

    arguments = ",".join(axes(f"in{i}_", value.ndim) for i, value in enumerate(inputs))
    return f"{arguments}->{axes('out', output_ndim)}"


def log_gammas(shapes: Any) -> Any:
    """Draw gammas in logs, so that small shapes do not underflow to 0 / 0."""
    return pt.log(pm.Gamma.dist(shapes + 1, 1.0)) - pm.Exponential.dist(shapes)


def dirichlet_logp(value: Any, shapes: Any, k: Any) -> Any:
    """Return the log density of the first k entries along the last axis, summed."""
    shapes, shares = shapes[..., :k], value[..., :k]
    terms = (shapes - 1) * pt.log(shares) - pt.gammaln(shapes)
    possible = pt.all(shares > 0) & pt.all(pt.eq(value[..., k:], 0)) & pt.all(shapes > 0)
    possible &= pt.all(abs(shares.sum(axis=-1) - 1) < 1e-6)
    return pt.switch(possible, terms.sum() + pt.gammaln(shapes.sum(axis=-1)).sum(), -np.inf)


class Slots:
    """Adds k to the current model, and then variables whose first k slots are in use."""

    def __init__(self, k_prior: Floats, symmetric: bool, hyper: Tensors) -> None:
        self.k_prior, self.symmetric, self.slots = k_prior, symmetric, k_prior.size
        #: Every hyperparameter, those of the prior on labels included.
        self.stated = hyper

    def add(self, name: str, inputs: Sequence[Any], ndim: int, label: str, **options: Any) -> Any:
        """Add a variable that has its true density."""
        signature = _signature(inputs, ndim)
        return pm.CustomDist(name, *inputs, signature=signature, class_name=label, **options)

    def by_label(self, value: Any) -> Any:
        """Repeat a hyperparameter, or its last entry, for every slot."""
        if self.symmetric:
            return pt.repeat(value[None], self.slots, axis=0)
        return value[pt.minimum(np.arange(self.slots), value.shape[0] - 1)]

    def pad(self, value: Any, k: Any, fill: float) -> Any:
        """Fill the slots beyond k."""
        present = np.arange(self.slots).reshape(-1, *[1] * (value.ndim - 1))
        return pt.switch(pt.lt(present, k), value, fill).astype("float64")

    def of_any_length(self, value: Any) -> Any:
        """Hide the number of slots from the type, behind a sum that compiling folds."""
        return value[: pt.constant([self.slots, 0]).sum()]

    def add_k(self, name: str) -> Any:
        """Add the number of components."""

        def dist(log_prior: Any, size: Any) -> Any:
            return 1 + pm.Categorical.dist(logit_p=log_prior)

        def logp(value: Any, log_prior: Any) -> Any:
            possible = (value >= 1) & (value <= self.slots)
            return pt.switch(possible, log_prior[pt.clip(value, 1, self.slots) - 1], -np.inf)

        def start(*_: Any) -> Any:
            return pt.constant(int(np.isfinite(self.k_prior).argmax()) + 1, dtype="int64")

        options = {"dist": dist, "logp": logp, "support_point": start, "dtype": "int64"}
        self.k = self.add(
            name, [pt.constant(self.k_prior, dtype="float64")], 0, "MixtureK", **options
        )
        return self.k

    def add_shares(self, name: str, label: str, dims: Dims) -> Any:
        """Add a Dirichlet over the first k slots."""

        def dist(k: Any, alpha: Any, size: Any) -> Any:
            logs = log_gammas(self.by_label(alpha))
            weights = pt.special.softmax(self.pad(logs, k, -np.inf), axis=0)
            return self.of_any_length(self.pad(pt.maximum(weights, TINY), k, 0.0))

        def logp(value: Any, k: Any, alpha: Any) -> Any:
            return dirichlet_logp(value, self.by_label(alpha), k)

        def start(rv: Any, size: Any, k: Any, alpha: Any) -> Any:
            return self.pad(np.ones(self.slots) / k, k, 0.0)

        options = {"dist": dist, "logp": logp, "support_point": start, "dims": dims}
        return self.add(name, [self.k, self.stated["alpha"]], 1, label, **options)
