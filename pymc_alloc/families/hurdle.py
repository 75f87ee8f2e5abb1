"""A heap on one value, such as zero, and a normal rest."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.blocks import Component, RowBlock
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.compiled.namespace import Namespace
from pymc_alloc.compiled.random import Rng
from pymc_alloc.families.base import Family, Sizes, Tensors, Values
from pymc_alloc.families.bernoulli import NEARLY_ONE
from pymc_alloc.families.learning.lines import Levels
from pymc_alloc.families.normal import Normal, normal_log_densities, normal_log_density
from pymc_alloc.families.transformed import read_power

#: `Normal`'s hyperparameters, statistics and parameters come first.
A, B, AT = range(4, 7)
HEAPED, P = 3, 2
_NORMAL: Any = Namespace(Normal)


class Hurdle(Family):
    """A value that is exactly `at` with probability p ~ Beta(a, b), and otherwise `Normal`.

    It suits amounts that are often zero. The posterior holds ``<name>_p``, and the rest's
    ``<name>_mean`` and ``<name>_sd``.

    Parameters
    ----------
    at
        A number, in the data's own units. By default, the commonest value.
    a, b
        By default two rows' worth, centred on the heap's share of all rows.
    mu, tau, gamma, delta, power, origin
        As in `Normal`, for the rest.

    Examples
    --------
    >>> pma.Hurdle(at=0, power=0)
    Hurdle(at=0, power=0)
    """

    hyperparameters = Normal.hyperparameters | {"a": "positive", "b": "positive", "at": "real"}
    parameters = ("mean", "sd", "p")
    prior_order = ("sd", "mean", "p")
    stats_size = 4
    pools_columns = True
    learn = "auto"
    learner = Levels

    def __init__(
        self,
        at: Any = None,
        a: Any = None,
        b: Any = None,
        mu: Any = None,
        tau: Any = None,
        gamma: Any = None,
        delta: Any = None,
        *,
        power: Any = None,
        origin: Any = None,
    ):
        super().__init__(at=at, a=a, b=b, mu=mu, tau=tau, gamma=gamma, delta=delta)
        if not isinstance(self.given.get("at", np.zeros(())), np.ndarray):
            raise TypeError("Hurdle's at must be a number, since no step could move it.")
        self._power = read_power("Hurdle", power, origin)

    def heap(self, data: Floats) -> float:
        values, copies = np.unique(data[~np.isnan(data)], return_counts=True)
        return float(self.given["at"] if "at" in self.given else values[copies.argmax()])

    def beside_heap(self) -> Normal:
        return Normal(*map(self.given.get, Normal.hyperparameters))

    def defaults(self, data: Floats, given: Values) -> Mapping[str, Any]:
        rest = data[data[:, 0] != self.heap(data)]
        share = (len(data) - len(rest) + 0.5) / (len(data) + 1)
        own = {"at": self.heap(data), "a": 2 * share, "b": 2 * (1 - share)}
        if Normal.hyperparameters.keys() <= self.given.keys() and not len(rest):
            return own
        if not len(rest):
            raise ValueError(
                "Every value is in the heap, so none is left for a scale. Drop the column."
            )
        return {**self.beside_heap().defaults(rest, given), **own}

    def validate(self, data: Floats, hyper: Values) -> None:
        for column, at in zip(data.T, np.ravel(hyper.get("at", [])), strict=False):
            single = np.float32(at)
            twins = {float(single), float(str(single))} - {at}
            if near := [twin for twin in twins if (column == twin).any()]:
                raise ValueError(
                    f"Hurdle's at is {float(at)!r}, but the data hold {near[0]!r}, which is the "
                    f"same number in another precision. Use Hurdle({near[0]!r}), or leave out at."
                )

    def row_cost(self, sizes: Sizes) -> float:
        return 2.0

    def clear(self, prior: Floats, stats: Floats) -> None:
        _NORMAL.clear(prior, stats)
        stats[HEAPED] = 0.0

    def add(self, prior: Floats, stats: Floats, count: int, x: Floats) -> None:
        if x[0] == prior[AT]:
            stats[HEAPED] += 1.0
        else:
            _NORMAL.add(prior, stats, count - int(stats[HEAPED]), x)

    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        rest = count - int(stats[HEAPED])
        if x[0] == prior[AT]:
            stats[HEAPED] -= 1.0
        elif rest == 1:
            _NORMAL.clear(prior, stats)
        else:
            return bool(_NORMAL.remove(prior, stats, rest, x))
        return True

    def log_constant(self, prior: Floats, count: int) -> float:
        return -math.lgamma(prior[A] + prior[B] + count)

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        rest = count - int(stats[HEAPED])
        shares = math.lgamma(prior[A] + stats[HEAPED]) + math.lgamma(prior[B] + rest)
        return shares + _NORMAL.log_constant(prior, rest) + _NORMAL.log_marginal(prior, stats, rest)

    def predict_block(self, component: Component, block: RowBlock, size: int, out: Floats) -> None:
        prior, stats, count, _ = component
        rest, values = count - int(stats[HEAPED]), block.values[0]
        own = Component(prior, stats, rest, _NORMAL.log_marginal(prior, stats, rest))
        _NORMAL.predict_block(own, block, size, out)
        heaped = math.log(prior[A] + stats[HEAPED])
        other = math.log(prior[B] + rest) + _NORMAL.log_constant_gained(prior, rest)
        for index in range(size):
            out[index] = heaped if values[index] == prior[AT] else out[index] + other

    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        rest = count - int(stats[HEAPED])
        _NORMAL.draw(prior, stats, rest, rng, theta)
        theta[P] = min(max(rng.beta(prior[A] + stats[HEAPED], prior[B] + rest), TINY), NEARLY_ONE)

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        if x[0] == prior[AT]:
            return math.log(theta[P])
        return math.log1p(-theta[P]) + normal_log_density(theta[0], theta[1], x[0])

    def block_log_density(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        heaped, other, values = math.log(theta[P]), math.log1p(-theta[P]), block[0]
        normal_log_densities(theta[0], theta[1], values, size, out)
        for index in range(size):
            out[index] = heaped if values[index] == prior[AT] else out[index] + other

    def standard_location(self, prior: Floats, theta: Floats) -> float:
        return (1.0 - theta[P]) * _NORMAL.standard_location(prior, theta)

    def prior_dist(self, name: str, hyper: Tensors, theta: Tensors) -> Any:
        if name == "p":
            return pm.Beta.dist(hyper["a"], hyper["b"])
        return Normal().prior_dist(name, hyper, theta)

    def prior_logp(self, name: str, value: Any, hyper: Tensors, theta: Tensors) -> Any:
        if name == "p":
            return super().prior_logp(name, value, hyper, theta)
        return Normal().prior_logp(name, value, hyper, theta)

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        rest = pm.Normal.dist(theta["mean"], theta["sd"])
        return pt.switch(pm.Bernoulli.dist(theta["p"]), hyper["at"], rest)

    def cell_logp(self, rows: Any, hyper: Tensors, theta: Tensors) -> Any:
        cells = rows[:, None]
        rest = pt.log1p(-theta["p"]) + pm.logp(pm.Normal.dist(theta["mean"], theta["sd"]), cells)
        return pt.switch(pt.eq(cells, hyper["at"]), pt.log(theta["p"]), rest)
