"""The power transform that a user asks of a continuous family."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_alloc.families.base.domains import check_domain


class StatedPower(NamedTuple):
    """Each is a number or one per column; None is to be learnt, or for an origin 0."""

    power: Any
    origin: Any
    #: The columns that the entries belong to, if they were named.
    names: list[Any] | None = None

    def of_column(self, index: int, count: int) -> "StatedPower":
        """Return its share for one of some columns that are fitted apart."""
        is_split = not self.names
        values = (v[index] if is_split and np.shape(v) == (count,) else v for v in self[:2])
        return StatedPower(*values, self.names)  # type: ignore[call-arg]

    def options(self) -> dict[str, Any]:
        """Return it as arguments to show."""
        if self.power is None:
            return {"power": "'auto'"}
        stated = {"power": self.power, "origin": self.origin}
        return {
            key: dict(zip(self.names, values.tolist(), strict=True)) if self.names else values
            for key, values in stated.items()
            if values is not None
        }


def read_power(kind: str, power: Any, origin: Any) -> StatedPower | None:
    """Check a family's ``power`` and ``origin``."""
    if isinstance(power, str) and power != "auto":
        raise ValueError(f'{kind}\'s power must be "auto" or numbers, not {power!r}.')
    if power is None or isinstance(power, str):
        if origin is not None:
            raise ValueError(
                f"{kind}'s origin belongs to a stated power. Give that as numbers too."
            )
        return None if power is None else StatedPower(None, None)
    names = None
    if isinstance(power, Mapping | pd.Series):
        names, power = list(power.keys()), list(dict(power).values())
    if isinstance(origin, Mapping | pd.Series):
        if names is None or not set(origin.keys()) <= set(names):
            raise ValueError(f"{kind}'s origin names columns, so its power must name them too.")
        origin = [origin.get(name, 0.0) for name in names]
    power = check_domain(f"{kind}'s power", power, "real")
    if power.ndim > 1 or ((power < 0) | (power > 2)).any():
        raise ValueError(f"{kind}'s power must lie between 0 and 2, but is {power.tolist()}.")
    if origin is not None:
        origin = check_domain(f"{kind}'s origin", origin, "real")
        origin = np.broadcast_to(origin, power.shape) if names and not origin.ndim else origin
    return StatedPower(power, origin, names)
