"""A hidden Markov chain in a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_alloc.compatibility import scan
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.label_priors.base import LabelGraph, floored, peaks
from pymc_alloc.label_priors.slots import Dims, Slots, dirichlet_logp, log_gammas


def add_transition(slots: Slots, name: str, dims: Dims) -> Any:
    """Add the matrix, which takes the place of the weights."""

    def shapes(alpha: Any, stay: Any) -> Any:
        return slots.by_label(alpha) + slots.by_label(stay)[0] * np.eye(slots.slots)

    def padded(matrix: Any, k: Any, fill: float) -> Any:
        return slots.pad(slots.pad(matrix, k, fill).T, k, fill).T

    def dist(k: Any, alpha: Any, stay: Any, size: Any) -> Any:
        logs = slots.pad(log_gammas(shapes(alpha, stay)).T, k, -np.inf).T
        matrix = padded(pt.maximum(pt.special.softmax(logs, axis=1), TINY), k, 0.0)
        return slots.of_any_length(slots.of_any_length(matrix).T).T

    def logp(value: Any, k: Any, alpha: Any, stay: Any) -> Any:
        terms = dirichlet_logp(value[:k], shapes(alpha, stay)[:k], k)
        return pt.switch(pt.all(stay >= 0), terms, -np.inf)

    def start(rv: Any, size: Any, k: Any, *_: Any) -> Any:
        return padded(np.ones((slots.slots, slots.slots)) / k, k, 0.0)

    options = {"dist": dist, "logp": logp, "support_point": start, "dims": dims}
    inputs = [slots.k, slots.stated["alpha"], slots.stated["stay"]]
    return slots.add(name, inputs, 2, "Transition", **options)


def _choose(odds: Any, uniform: Any) -> Any:
    return pt.minimum((odds.cumsum() < uniform * odds.sum()).sum(), odds.shape[0] - 1)


class MarkovGraph(LabelGraph):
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
        densities = pt.exp(terms - peaks(terms)[:, None])
        first = [pt.zeros_like(densities[0]), None]
        filtered, totals = scan(step, [densities, follows], first, self._chain)
        return filtered, peaks(terms) + pt.log(totals), follows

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

        filtered, _, follows = self._filter(floored(terms))
        steps = [filtered[::-1], pt.roll(follows, -1)[::-1], pm.Uniform.dist(size=terms.shape[:1])]
        return self._by_row(scan(step, steps, [pt.zeros((), "int64")], [self._matrix])[::-1])

    def overall_weights(self) -> Any:
        """Return the stationary distribution, from the chances of leaving, which do not cancel."""
        rates = self._matrix * (1 - pt.eye(self.k)) + 1e-100
        rates = rates - pt.eye(self.k) * rates.sum(axis=1)
        system = pt.set_subtensor(rates.T[0], 1.0)
        # Without a compiler, PyTensor 2's `solve` gives a read-only array to in-place steps.
        return pt.maximum(pt.linalg.inv(system)[:, 0], TINY)
