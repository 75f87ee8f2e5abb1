"""A mixture's variables for k and for the prior on its labels; see `variables`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_alloc.compiled.maths import TINY
from pymc_alloc.families.base import Tensors
from pymc_alloc.priors.settled import SettledMixture

Dims = tuple[str | None, ...] | None


def _signature(inputs: Sequence[Any], output_ndim: int) -> str:
    """Declare every axis a core axis: there is one mixture, never a batch of them."""

    def axes(prefix: str, ndim: int) -> str:
        return f"({','.join(f'{prefix}{axis}' for axis in range(ndim))})"

    arguments = ",".join(axes(f"in{i}_", value.ndim) for i, value in enumerate(inputs))
    return f"{arguments}->{axes('out', output_ndim)}"


def _log_gammas(shapes: Any) -> Any:
    """Draw gammas in logs, so that small shapes do not underflow to 0 / 0."""
    return pt.log(pm.Gamma.dist(shapes + 1, 1.0)) - pm.Exponential.dist(shapes)


def _dirichlet_logp(value: Any, shapes: Any, k: Any) -> Any:
    """Return the log density of the first k entries along the last axis, summed."""
    shapes, shares = shapes[..., :k], value[..., :k]
    terms = (shapes - 1) * pt.log(shares) - pt.gammaln(shapes)
    possible = pt.all(shares > 0) & pt.all(pt.eq(value[..., k:], 0)) & pt.all(shapes > 0)
    possible &= pt.all(abs(shares.sum(axis=-1) - 1) < 1e-6)
    return pt.switch(possible, terms.sum() + pt.gammaln(shapes.sum(axis=-1)).sum(), -np.inf)


class LabelVariables:
    """Adds them to the current model."""

    def __init__(self, settled: SettledMixture, hyper: Tensors) -> None:
        self.data, self.symmetric = settled.data, settled.symmetric
        self.slots = settled.k_prior.size
        self.first_k = int(np.isfinite(settled.k_prior).argmax()) + 1
        self.log_prior_k = pt.constant(settled.k_prior, dtype="float64")
        self.alpha = hyper["alpha"]
        self.membership_sd, self.stay = hyper.get("membership_sd"), hyper.get("stay")
        self.theta: dict[str, Any] = {}

    def _add(self, name: str, inputs: Sequence[Any], ndim: int, label: str, **options: Any) -> Any:
        signature = _signature(inputs, ndim)
        return pm.CustomDist(name, *inputs, signature=signature, class_name=label, **options)

    def _by_label(self, value: Any) -> Any:
        """Repeat a hyperparameter, or its last entry, for every slot."""
        if self.symmetric:
            return pt.repeat(value[None], self.slots, axis=0)
        return value[pt.minimum(np.arange(self.slots), value.shape[0] - 1)]

    def _pad(self, value: Any, k: Any, fill: float) -> Any:
        present = np.arange(self.slots).reshape(-1, *[1] * (value.ndim - 1))
        return pt.switch(pt.lt(present, k), value, fill).astype("float64")

    def _of_any_length(self, value: Any) -> Any:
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
            return pt.constant(self.first_k, dtype="int64")

        options = {"dist": dist, "logp": logp, "support_point": start, "dtype": "int64"}
        self.k = self._add(name, [self.log_prior_k], 0, "MixtureK", **options)
        return self.k

    def _add_shares(self, name: str, label: str, dims: Dims) -> Any:
        """Add a Dirichlet over the first k slots."""

        def dist(k: Any, alpha: Any, size: Any) -> Any:
            logs = _log_gammas(self._by_label(alpha))
            weights = pt.special.softmax(self._pad(logs, k, -np.inf), axis=0)
            return self._of_any_length(self._pad(pt.maximum(weights, TINY), k, 0.0))

        def logp(value: Any, k: Any, alpha: Any) -> Any:
            return _dirichlet_logp(value, self._by_label(alpha), k)

        def start(rv: Any, size: Any, k: Any, alpha: Any) -> Any:
            return self._pad(np.ones(self.slots) / k, k, 0.0)

        options = {"dist": dist, "logp": logp, "support_point": start, "dims": dims}
        return self._add(name, [self.k, self.alpha], 1, label, **options)

    def add_weights(self, name: str, dims: Dims) -> Any:
        """Add the weights."""
        self.weights = self._add_shares(name, "MixtureWeights", dims)
        return self.weights

    def add_start(self, name: str, dims: Dims) -> Any:
        """Add a `Markov`'s probabilities of the first state, after the family's parameters."""
        self.theta["start"] = self._add_shares(name, "Start", dims)
        return self.theta["start"]

    def add_membership_coef(self, name: str, dims: Dims) -> Any:
        """Add a `Logit`'s coefficients, after the family's parameters."""
        shape = self.slots, len(self.data.predictor_names)

        def dist(k: Any, sd: Any, size: Any) -> Any:
            draws = pm.Normal.dist(0.0, self._by_label(sd), size=shape)
            return self._of_any_length(self._pad(draws, k, np.nan))

        def logp(value: Any, k: Any, sd: Any) -> Any:
            return pm.logp(pm.Normal.dist(0.0, self._by_label(sd)[0]), value[:k]).sum()

        def start(rv: Any, size: Any, k: Any, sd: Any) -> Any:
            return self._pad(pt.zeros(shape), k, np.nan)

        options = {"dist": dist, "logp": logp, "support_point": start, "dims": dims}
        inputs = [self.k, self.membership_sd]
        self.theta["membership_coef"] = self._add(name, inputs, 2, "MembershipCoef", **options)
        return self.theta["membership_coef"]

    def add_transition(self, name: str, dims: Dims) -> Any:
        """Add a `Markov`'s matrix, which takes the place of the weights."""

        def shapes(alpha: Any, stay: Any) -> Any:
            return self._by_label(alpha) + self._by_label(stay)[0] * np.eye(self.slots)

        def padded(matrix: Any, k: Any, fill: float) -> Any:
            return self._pad(self._pad(matrix, k, fill).T, k, fill).T

        def dist(k: Any, alpha: Any, stay: Any, size: Any) -> Any:
            logs = self._pad(_log_gammas(shapes(alpha, stay)).T, k, -np.inf).T
            matrix = padded(pt.maximum(pt.special.softmax(logs, axis=1), TINY), k, 0.0)
            return self._of_any_length(self._of_any_length(matrix).T).T

        def logp(value: Any, k: Any, alpha: Any, stay: Any) -> Any:
            terms = _dirichlet_logp(value[:k], shapes(alpha, stay)[:k], k)
            return pt.switch(pt.all(stay >= 0), terms, -np.inf)

        def start(rv: Any, size: Any, k: Any, *_: Any) -> Any:
            return padded(np.ones((self.slots, self.slots)) / k, k, 0.0)

        options = {"dist": dist, "logp": logp, "support_point": start, "dims": dims}
        self.weights = self._add(name, [self.k, self.alpha, self.stay], 2, "Transition", **options)
        return self.weights
