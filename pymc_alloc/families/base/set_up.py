"""A family's part in setting a problem up, in plain Python."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pymc_alloc.compiled.arrays import Floats

Sizes = Mapping[str, int]
Values = Mapping[str, Floats]


class Hyperprior(NamedTuple):
    """A density ∝ h^power (1 + h)^shifted_power on (low, high), for a value to be learnt.

    Entries of an array with `low == high` stay where they are.
    """

    low: ArrayLike
    start: ArrayLike
    high: ArrayLike
    power: float = 0.0
    shifted_power: float = 0.0
    #: Whether `low` only guards against ties, so that the user should hear when it binds.
    low_is_rounding: bool = False


class SetUp:
    """Defaults, checks and sizes. Every method is optional."""

    stats_size: ClassVar[int]
    #: How a `Hyperprior` among the defaults becomes a value; the normal families offer "auto".
    learn = "paper"
    #: Private. The `learning.learner.Learner` that "auto" stands for.
    learner: ClassVar[Any] = None
    #: Private. Some of its columns, and the normal components that `Auto` found in them.
    earlier_fit: Any = None
    #: Private. A `transformed.StatedPower`, if its cells are transformed before it sees them.
    _power: Any = None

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

    def typical_variances(self, hyper: Values) -> Floats:
        """Private. Return a component's by column, if ties could shrink it to a spike."""
        return np.zeros(0)

    def expand(self, name: str, value: Any, data: Floats, sizes: Sizes) -> Any:
        """Turn a shorthand for a hyperparameter, array or tensor, into one that broadcasts."""
        return value

    def heap(self, data: Floats) -> float:
        """Private. Return the value that has a probability and not a density, or NaN."""
        return np.nan

    def beside_heap(self) -> Any:
        """Private. Return the family of the other values, if it has a heap."""
        return None

    def set_aside(self) -> list[Any] | None:
        """Private. Return the columns that the user said follow from the others, if any."""
        return None

    def margin(self, hyper: Values, dropped: int) -> Values:
        """Adjust hyperparameters, already cut to some columns, to describe those columns alone."""
        raise ValueError(
            f"{type(self).__name__} has no margins. Pass points with every column; or to see each "
            "column by itself, use plot_fit."
        )

    def working_sizes(self, sizes: Sizes) -> tuple[int, int]:
        """Return the length of `stats`, and of the values that `prepare` puts behind `theta`."""
        return self.stats_size, 0

    def state_factors(self, factors: Any, prior: Floats, columns: Sequence[int]) -> None:
        """Private. State the density and prior to `core.summed.factors.Factors`, if it can.

        `columns` are the places of its cells in a row, and then those of their conditions.
        """

    @classmethod
    def has_factors(cls) -> bool:
        """Private. Say whether it states any; a user's subclass may have changed the model."""
        is_ours = cls.__module__.partition(".")[0] == "pymc_alloc"
        return is_ours and cls.state_factors is not SetUp.state_factors

    def row_cost(self, sizes: Sizes) -> float:
        """Estimate the time to score a row, relative to `Normal`; it caps the work per draw."""
        return 4.0
