"""What a component family must provide. What it gets for free is in this folder's files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from pytensor.graph.basic import Variable

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.random import Rng
from pymc_alloc.families.base.domains import axis_labels, check_domain, describe, refuse_named_dims
from pymc_alloc.families.base.set_up import Hyperprior, SetUp, Sizes, Values
from pymc_alloc.families.base.shortcuts import Shortcuts, by_block_gain
from pymc_alloc.families.base.symbolic import Symbolic, Tensors

__all__ = ["REGISTRY", "Family", "Hyperprior", "Sizes", "Tensors", "Values"]

#: Every family defined so far, by name, so that saved results can find theirs.
REGISTRY: dict[str, type[Family]] = {}


class Family(SetUp, Shortcuts, Symbolic):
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
    hyperparameters: Mapping[str, str] = {}
    #: Compiled methods get a component's parameters in this order, flattened, as `theta`.
    parameters: tuple[str, ...] = ()
    #: The order in which the prior draws the parameters, if it is another.
    prior_order: tuple[str, ...] = ()
    #: The axes of hyperparameters and parameters that are not scalars.
    dims: Mapping[str, tuple[str, ...]] = {}
    #: Private. The positions of the columns along each axis that covers only some.
    own_axes: Mapping[str, list[int]] = {}
    #: Private. The lengths of the axes that do not follow from the data.
    own_sizes: Mapping[str, int] = {}
    #: Private. A `numerics.background.Background`, if components differ in few directions.
    _background: Any = None
    #: Private. The number of those directions, or "auto", as it was asked for.
    _rank: Any = None
    #: What a value of the data is: "real", "count", "binary" or "category".
    support: str = "real"
    #: Private. The argument whose columns may follow a row wherever the family sees one. Its
    #: PyMC distributions find them in `hyper`, as "conditions".
    condition: ClassVar[str | None] = None
    #: Private. Whether that condition is each row's total, and so is never given.
    sums_to_condition: ClassVar[bool] = False
    #: Private. The inputs that it needs besides.
    _needs: tuple[str, ...] = ()
    #: Private. Whether its parameters stay in the state, as those of `Distribution` do.
    _keeps: ClassVar[bool] = False
    #: Private. Those of its parameters that are angles, and whether its cells are.
    _angles: tuple[str, ...] = ()
    _is_circular = False
    #: Private. The coefficients to which each subject adds its own part.
    random: tuple[Any, ...] = ()
    multivariate: ClassVar[bool] = False
    #: Private. Whether its columns depend on each other, so that a missing cell needs a value.
    correlated: ClassVar[bool] = False
    #: Private. Whether its graphs take a last axis over independent columns; see `is_pooled`.
    pools_columns: ClassVar[bool] = False
    #: Private. The parameter that plots show as a component's mean.
    shown_mean: ClassVar[str | None] = None
    #: Private. Whether it is one normal column, which `rjmcmc` can split by its moments.
    is_plain_normal: ClassVar[bool] = False
    #: False if the parameters cannot be integrated out, so that only `rjmcmc` applies.
    collapsible: ClassVar[bool] = True
    #: The length of `stats`, a component's sufficient statistics.
    stats_size: ClassVar[int] = 0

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

    # Book-keeping.

    def __init_subclass__(cls) -> None:
        REGISTRY[cls.key()] = cls
        if "log_constant" in vars(cls) and "log_constant_gained" not in vars(cls):
            cls.log_constant_gained = Shortcuts.log_constant_gained  # type: ignore[method-assign]
        if "block_gain" in vars(cls):
            cls.predict_block = by_block_gain  # type: ignore[method-assign]

    def __init__(self, **hyperparameters: Any) -> None:
        name = type(self).__name__
        if unknown := hyperparameters.keys() - self.hyperparameters.keys():
            raise TypeError(
                f"{name} has no hyperparameter {sorted(unknown)}; use {list(self.hyperparameters)}."
            )
        refuse_named_dims({f"{name}'s {key}": value for key, value in hyperparameters.items()})
        self.given: dict[str, Any] = {
            key: value
            if isinstance(value, Variable)
            else check_domain(f"{name}'s {key}", value, self.hyperparameters[key])
            for key, value in hyperparameters.items()
            if value is not None
        }
        self._labels = {key: axis_labels(hyperparameters[key]) for key in self.given}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({describe(self.given | self._options())})"

    def _options(self) -> dict[str, Any]:
        """Return the arguments, besides hyperparameters, that are not at their defaults."""
        learn = {} if self.learn == type(self).learn else {"learn": repr(self.learn)}
        return learn | (self._power.options() if self._power else {})

    @classmethod
    def key(cls) -> str:
        """Return the name under which results record this family."""
        return cls.__name__ if cls.is_built_in() else f"user.{cls.__name__}"

    @classmethod
    def is_built_in(cls) -> bool:
        """Say whether this is one of ours; a subclass of one may have changed its model."""
        return cls.__module__.partition(".")[0] == "pymc_alloc"

    @classmethod
    def is_pooled(cls) -> bool:
        """Private. Say whether its columns in `Columns` share variables, along one axis."""
        return cls.pools_columns and cls.is_built_in()

    @classmethod
    def takes_partial_rows(cls) -> bool:
        """Private. Say whether some of its cells in a row may be missing while others are not."""
        return cls.is_pooled() or (cls.is_built_in() and cls.correlated)

    @classmethod
    def takes(cls, name: str) -> bool:
        """Private. Say whether the user may give it this input."""
        return name == cls.condition and not cls.sums_to_condition

    def compiled(self, is_conditioned: bool) -> Family:
        """Private. Return the family whose methods serve rows with a condition, or without."""
        return self

    def on(self, columns: Sequence[int]) -> Family:
        """Private. Return the family of some of its columns alone."""
        return self

    def unstated(self) -> Family:
        """Private. Return one of the same shape, with no hyperparameter given."""
        return self.bare()

    @classmethod
    def bare(cls) -> Family:
        """Return an instance with no hyperparameter given, whatever the constructor requires."""
        family = object.__new__(cls)
        Family.__init__(family)
        return family
