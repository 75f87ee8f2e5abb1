"""The priors on labels, as graphs. Log densities come by case and component, for the first k."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_alloc.compatibility import scan
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.families.base import Tensors
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.label_priors import PREDICTORS


def _peaks(terms: Any) -> Any:
    """Return each case's largest; 0 for one outside every component's support, to give no NaN."""
    peak = terms.max(axis=-1)
    return pt.switch(pt.isinf(peak), 0.0, peak)


def _floored(terms: Any) -> Any:
    """Prior draws of bounded components can leave a row with no possible label."""
    return pt.maximum(terms, np.float64(-1 / TINY))


class Labels:
    """Labels that are drawn independently, with the same weights."""

    def __init__(
        self, data: Cases, k: Any, weights: Any, hyper: Tensors, theta: Tensors, by_row: Tensors
    ) -> None:
        self.data, self.k, self.weights = data, k, weights
        self.hyper, self.theta, self.by_row = hyper, theta, by_row

    def log_weights(self) -> Any:
        """Return them by component, and by case if they differ."""
        return pt.log(self.weights[: self.k])

    def log_densities(self, terms: Any) -> Any:
        """Return each case's, with its label summed out."""
        joint = self.log_weights() + terms
        return _peaks(joint) + pt.log(pt.exp(joint - _peaks(joint)[:, None]).sum(axis=-1))

    def log_joint(self, terms: Any, labels: Any) -> Any:
        """Return the log density of the cases and their labels together."""
        return (self.log_weights() + terms)[pt.arange(labels.shape[0]), labels].sum()

    def draw(self, size: Any) -> Any:
        """Draw the labels of so many cases from their prior."""
        present = pt.lt(pt.arange(self.weights.shape[0]), self.k)
        return pm.Categorical.dist(pt.switch(present, self.weights, 0.0), size=size)

    def draw_given(self, terms: Any) -> Any:
        """Draw them from their posterior."""
        return pm.Categorical.dist(logit_p=_floored(self.log_weights() + terms))


class LogitLabels(Labels):
    """`weights` is λ."""

    def log_weights(self) -> Any:
        design = self.by_row[PREDICTORS]
        design = design[self.data.first_rows] if self.data.subjects else design
        scores = pt.dot(
            design - self.hyper["membership_centre"][0], self.theta["membership_coef"].T
        )
        return pt.special.log_softmax(super().log_weights() + scores, axis=1)

    def draw(self, size: Any) -> Any:
        return pm.Categorical.dist(pt.exp(self.log_weights()))

    def overall_weights(self) -> Any:
        """Return the mean weights of the cases that count."""
        logs = self.log_weights()
        counts = self.by_row.get("frequencies", pt.ones(logs.shape[:1])).astype("float64")
        counts = counts if self.data.is_complete else counts * (self.data.case_counts > 0)
        return pt.dot(counts, pt.exp(logs)) / counts.sum()


def _choose(odds: Any, uniform: Any) -> Any:
    return pt.minimum((odds.cumsum() < uniform * odds.sum()).sum(), odds.shape[0] - 1)


class MarkovLabels(Labels):
    """`weights` is the transition matrix, and a row's density is given the rows before it."""

    @property
    def _matrix(self) -> Any:
        return self.weights[: self.k, : self.k]

    @property
    def _chain(self) -> list[Any]:
        """The first state's probabilities, and the matrix."""
        start = (
            self.theta["start"] if self.data.learns_start else pt.ones([self.k], "float64") / self.k
        )
        return [start, self._matrix]

    def _in_time(self, values: Any) -> tuple[Any, Any]:
        """Return values in order of time, and whether each follows the one before."""
        if "sequences" not in self.by_row:
            return values, pt.arange(values.shape[0]) > 0
        order, follows = self.data.time_order
        return values[order], pt.constant(follows)

    def _by_row(self, values: Any) -> Any:
        return values[np.argsort(self.data.time_order[0])] if "sequences" in self.by_row else values

    def _filter(self, terms: Any) -> tuple[Any, Any, Any]:
        """Return in order of time the filtered probabilities, log densities, and `follows`."""

        def step(
            densities: Any, follows: Any, before: Any, start: Any, matrix: Any
        ) -> tuple[Any, Any]:
            joint = densities * pt.switch(follows, pt.dot(before, matrix), start)
            return joint / pt.maximum(joint.sum(), TINY), joint.sum()

        terms, follows = self._in_time(terms)
        densities = pt.exp(terms - _peaks(terms)[:, None])
        first = [pt.zeros_like(densities[0]), None]
        filtered, totals = scan(step, [densities, follows], first, self._chain)
        return filtered, _peaks(terms) + pt.log(totals), follows

    def log_densities(self, terms: Any) -> Any:
        return self._by_row(self._filter(terms)[1])

    def log_joint(self, terms: Any, labels: Any) -> Any:
        path, follows = self._in_time(labels)
        chances = pt.switch(follows, self._matrix[pt.roll(path, 1), path], self._chain[0][path])
        return terms[pt.arange(labels.shape[0]), labels].sum() + pt.log(chances).sum()

    def draw(self, size: Any) -> Any:
        def step(uniform: Any, follows: Any, before: Any, start: Any, matrix: Any) -> Any:
            return _choose(pt.switch(follows, matrix[before], start), uniform)

        uniforms = pm.Uniform.dist(size=size)
        if uniforms.ndim == 0:  # PyMC first asks for one row, to learn its shape.
            return _choose(self._matrix[0], uniforms)
        steps = list(self._in_time(uniforms))
        return self._by_row(scan(step, steps, [pt.zeros((), "int64")], self._chain))

    def draw_given(self, terms: Any) -> Any:
        def step(filtered: Any, leads: Any, uniform: Any, later: Any, matrix: Any) -> Any:
            return _choose(filtered * pt.switch(leads, matrix[:, later], 1.0), uniform)

        filtered, _, follows = self._filter(_floored(terms))
        steps = [filtered[::-1], pt.roll(follows, -1)[::-1], pm.Uniform.dist(size=terms.shape[:1])]
        return self._by_row(scan(step, steps, [pt.zeros((), "int64")], [self._matrix])[::-1])

    def overall_weights(self) -> Any:
        """Return the stationary distribution, from the chances of leaving, which do not cancel."""
        rates = self._matrix * (1 - pt.eye(self.k)) + 1e-100
        rates = rates - pt.eye(self.k) * rates.sum(axis=1)
        system = pt.set_subtensor(rates.T[0], 1.0)
        # Without a compiler, PyTensor 2's `solve` gives a read-only array to in-place steps.
        return pt.maximum(pt.linalg.inv(system)[:, 0], TINY)


def labels_for(data: Cases) -> type[Labels]:
    """Return the kind that some rows have."""
    return MarkovLabels if data.is_series else Labels if data.predictors is None else LogitLabels
