"""What a component family must provide, and what it gets for free."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike, NDArray
from pytensor.graph.basic import Variable

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.maths import copy
from pymc_alloc.compiled.random import Rng
from pymc_alloc.families.domains import check_domain, describe

Sizes = Mapping[str, int]
Values = Mapping[str, Floats]
#: PyTensor variables by name, each with a leading axis over components or rows.
Tensors = Mapping[str, Any]

#: Every family defined so far, by name, so that saved results can find theirs.
REGISTRY: dict[str, type[Family]] = {}


class Hyperprior(NamedTuple):
    """A density ∝ h^power (1 + h)^shifted_power on (low, high), for the preliminary run.

    Entries of an array with `low == high` stay where they are.
    """

    low: ArrayLike
    start: ArrayLike
    high: ArrayLike
    power: float = 0.0
    shifted_power: float = 0.0
    #: Whether `low` only guards against ties, so that the user should hear when it binds.
    low_is_rounding: bool = False


class Family:
    """The base class of component families; subclass it to add your own.

    A subclass declares `hyperparameters`, `parameters` and `stats_size`, and writes
    `add`, `log_marginal`, `draw` and `log_density`. Numba compiles those four, so in
    them `self` offers other methods but no data. For use in a PyMC model it also
    writes `prior_dist` and `row_dist`. Every other method has a default that is right,
    and can be overridden for speed. `check_family` tests the result.

    Parameters
    ----------
    **hyperparameters
        Each is a number (fixed), ``None`` (chosen by `defaults`) or a PyMC variable.

    Examples
    --------
    ``examples/custom_family.py`` holds a whole family. Built-in ones are subclasses too:

    >>> isinstance(pma.Poisson(shape=2, rate=0.5), pma.Family)
    True
    """

    #: Name to domain: "real", "positive", "probability", "nonnegative" or "covariance".
    #: Compiled methods get the values in this order, flattened, as `prior`, whose last
    #: element is the number of columns.
    hyperparameters: ClassVar[Mapping[str, str]] = {}
    #: Compiled methods get a component's parameters in this order, flattened, as `theta`.
    parameters: ClassVar[tuple[str, ...]] = ()
    #: The order in which the prior draws the parameters, if it is another.
    prior_order: ClassVar[tuple[str, ...]] = ()
    #: The axes of hyperparameters and parameters that are not scalars.
    dims: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    #: What a value of the data is: "real", "count", "binary" or "category".
    support: ClassVar[str] = "real"
    multivariate: ClassVar[bool] = False
    #: False if the parameters cannot be integrated out, so that only `rjmcmc` applies.
    collapsible: ClassVar[bool] = True
    #: The length of `stats`, a component's sufficient statistics.
    stats_size: ClassVar[int] = 0
    #: How a `Hyperprior` among the defaults becomes a value; the normal families offer "auto".
    learn = "paper"

    def __init_subclass__(cls) -> None:
        REGISTRY[cls.key()] = cls

    def __init__(self, **hyperparameters: Any) -> None:
        name = type(self).__name__
        if unknown := hyperparameters.keys() - self.hyperparameters.keys():
            raise TypeError(
                f"{name} has no hyperparameter {sorted(unknown)}; use {list(self.hyperparameters)}."
            )
        self.given: dict[str, Any] = {
            key: value
            if isinstance(value, Variable)
            else check_domain(f"{name}'s {key}", value, self.hyperparameters[key])
            for key, value in hyperparameters.items()
            if value is not None
        }

    def __repr__(self) -> str:
        return f"{type(self).__name__}({describe(self.given | self._options())})"

    def _options(self) -> dict[str, Any]:
        """Return the arguments, besides hyperparameters, that are not at their defaults."""
        return {} if self.learn == type(self).learn else {"learn": repr(self.learn)}

    @classmethod
    def key(cls) -> str:
        """Return the name under which results record this family."""
        ours = cls.__module__.partition(".")[0] == "pymc_alloc"
        return cls.__name__ if ours else f"user.{cls.__name__}"

    # Set-up, in Python.

    def defaults(self, data: Floats, given: Values) -> Mapping[str, ArrayLike | Hyperprior]:
        """Choose hyperparameters for `data`, of shape (rows, columns); `given` ones prevail."""
        return {}

    def outside_support(self, data: Floats, hyper: Values) -> NDArray[np.bool_]:
        """Mark the values that no component can produce, beyond what `support` rules out."""
        return np.zeros(data.shape, bool)

    def validate(self, data: Floats, hyper: Values) -> None:
        """Raise if the data, or the hyperparameters known so far, do not suit this family."""

    def tie_warning(self, data: Floats, hyper: Values) -> str | None:
        """Say so if repeated values will form components of their own."""
        return None

    def expand(self, name: str, value: Any, data: Floats, sizes: Sizes) -> Any:
        """Turn a shorthand for a hyperparameter, array or tensor, into one that broadcasts."""
        return value

    def margin(self, hyper: Values, dropped: int) -> Values:
        """Adjust hyperparameters, already cut to some columns, to describe those columns alone."""
        raise ValueError(f"{type(self).__name__} has no margins. Pass points with every column.")

    def working_sizes(self, sizes: Sizes) -> tuple[int, int]:
        """Return the length of `stats`, and of the values that `prepare` puts behind `theta`."""
        return self.stats_size, 0

    def row_cost(self, sizes: Sizes) -> float:
        """Estimate the time to score a row, relative to `Normal`; it caps the work per draw."""
        return 4.0

    # Compiled. `count` is the number of rows that `stats` holds on entry, and `x` is a row.

    def add(self, prior: Floats, stats: Floats, count: int, x: Floats) -> None:
        """Update `stats` for one more row."""
        raise NotImplementedError

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        """Return the log density of the rows with the parameters integrated out.

        It may leave out any term that is the same for every count, zero included.
        """
        raise NotImplementedError

    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        """Fill `theta` with a draw from the component's posterior."""
        raise NotImplementedError

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        """Return the log density of a row given a component's parameters."""
        raise NotImplementedError

    def clear(self, prior: Floats, stats: Floats) -> None:
        """Set `stats` to those of no rows."""
        for index in range(stats.size):
            stats[index] = 0.0

    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        """Update `stats` for one row less, or return False to have them rebuilt."""
        return False

    def log_constant(self, prior: Floats, count: int) -> float:
        """Return terms left out of `log_marginal` to be tabulated, which depend on `count` only."""
        return 0.0

    def log_marginal_with(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float, spare: Floats
    ) -> float:
        """Return what `log_marginal`, at present `now`, would be after adding a row."""
        copy(stats, spare, stats.size)
        self.add(prior, spare, count, x)
        return self.log_marginal(prior, spare, count + 1)

    def log_marginal_without(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float
    ) -> float:
        """Return what `log_marginal` would be after removing a row, or NaN to go by `remove`."""
        return math.nan

    def add_rows(self, prior: Floats, stats: Floats, count: int, data: Floats, rows: Ints) -> None:
        """Update `stats` for the listed rows, of which there is at least one."""
        for index in range(rows.size):
            self.add(prior, stats, count + index, data[rows[index]])

    def block_log_density(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        """Write `log_density` for the first `size` rows of a block stored column by column."""
        for index in range(size):
            out[index] = self.log_density(prior, theta, block[:, index])

    def block_gain(
        self,
        prior: Floats,
        stats: Floats,
        count: int,
        now: float,
        block: Floats,
        size: int,
        out: Floats,
        work: Floats,
        spare: Floats,
    ) -> None:
        """Write `log_marginal_with` less `now` for a block. It only steers proposals."""
        for index in range(size):
            x = block[:, index]
            out[index] = self.log_marginal_with(prior, stats, count, x, now, spare) - now

    def prepare(self, prior: Floats, theta: Floats) -> None:
        """Fill in the working values behind the parameters, as `draw` also must."""

    def location(self, prior: Floats, theta: Floats) -> float:
        """Return the key that orders the components of a stored draw."""
        return theta[0]

    # Symbolic, for PyMC models.

    def prior_dist(self, name: str, hyper: Tensors, theta: Tensors) -> Any:
        """Return the prior of one parameter as a `.dist()`, given the parameters before it."""
        raise NotImplementedError(
            f"{type(self).__name__} needs a prior_dist method to be used in a PyMC model."
        )

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        """Return the distribution of a row as a `.dist()`."""
        raise NotImplementedError(
            f"{type(self).__name__} needs a row_dist method to be used in a PyMC model."
        )

    def prior_logp(self, name: str, value: Any, hyper: Tensors, theta: Tensors) -> Any:
        """Return log densities under `prior_dist`, in any shape; they are summed."""
        return pm.logp(self.prior_dist(name, hyper, theta), value)

    def initial_values(self, hyper: Tensors, rows: Any) -> Tensors:
        """Return starting parameters, where the prior's centre might rule out some rows."""
        return {}

    def row_logp(self, rows: Any, hyper: Tensors, theta: Tensors) -> Any:
        """Return the log density of each row under each component, as (rows, components)."""
        terms = pm.logp(self.row_dist(hyper, theta), rows[:, None])
        return terms.sum(axis=-1) if terms.ndim == 3 else terms
