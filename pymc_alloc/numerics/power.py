"""Power transforms that straighten skewed columns, on arrays or on PyTensor's tensors.

A cell x becomes (x - origin)^power / power, or log(x - origin) at power 0; mirrored if the origin
lies above the data. Between the `edge` and the origin, where no fitted cell lies, it goes on as a
straight line. So it maps all numbers onto all numbers, and densities integrate to one.
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats

#: The edge lies this share of the way from the origin to the nearest cell.
_EDGE = 0.01
#: The tail of a t would overflow on its way back from logarithms.
_LARGEST_LOG = 230.0


class Power(NamedTuple):
    """By column, along the last axis of whatever it transforms. A power of 1 changes nothing."""

    power: Floats
    origin: Floats
    edge: Floats
    #: A value that has a probability and not a density, and stays as it is; or NaN.
    heap: Floats

    @classmethod
    def for_cells(cls, power: Any, origin: Any, cells: Floats, heap: Any = np.nan) -> "Power":
        """Return it for cells by row and column, which all lie on one side of their origin."""
        gaps = np.where(cells == heap, np.nan, cells) - origin
        nearest = np.where(np.nanmin(gaps, 0) > 0, np.nanmin(gaps, 0), np.nanmax(gaps, 0))
        origin, step = np.where(power == 1, 0.0, origin), np.where(power == 1, 1.0, _EDGE * nearest)
        return cls(
            *(np.array(v, float) for v in np.broadcast_arrays(power, origin, origin + step, heap))
        )

    def take(self, positions: Any) -> "Power | None":
        """Return it for some columns, or None if it changes none of them."""
        own = Power(*(values[positions] for values in self))
        return own if (own.power != 1).any() else None

    @property
    def _sign(self) -> Floats:
        return np.sign(self.edge - self.origin)

    @property
    def _reach(self) -> Floats:
        return np.abs(self.edge - self.origin)

    def _bent(self, gaps: Any, lib: Any) -> Any:
        divisor = np.where(self.power == 0, 1.0, self.power)
        return lib.where(self.power == 0, lib.log(gaps), gaps**self.power / divisor)

    def _stays(self, values: Any, lib: Any) -> Any:
        return (self.power == 1) | ((values >= self.heap) & (values <= self.heap))

    def forward(self, cells: Any, lib: Any = np) -> Any:
        """Return the transformed cells."""
        gaps, reach = self._sign * (cells - self.origin), self._reach
        straight = lib.minimum(gaps - reach, 0.0) * reach ** (self.power - 1)
        values = self._sign * (self._bent(lib.maximum(gaps, reach), lib) + straight)
        # No other cell may land on the heap.
        values = lib.where(self._stays(values, lib), values + 1e-12 * (1 + abs(values)), values)
        return lib.where(self._stays(cells, lib), cells, values)

    def log_slopes(self, cells: Any, lib: Any = np) -> Any:
        """Return each cell's term in the log Jacobian."""
        gaps = lib.maximum(self._sign * (cells - self.origin), self._reach)
        return lib.where(self._stays(cells, lib), 0.0, (self.power - 1) * lib.log(gaps))

    def backward(self, values: Any, lib: Any = np) -> Any:
        """Undo `forward`."""
        signed, least = self._sign * values, self._bent(self._reach, np)
        bent, divisor = lib.maximum(signed, least), np.where(self.power == 0, 1.0, self.power)
        exponential = lib.exp(lib.minimum(bent, _LARGEST_LOG))
        gaps = lib.where(self.power == 0, exponential, abs(divisor * bent) ** (1 / divisor))
        gaps += lib.minimum(signed - least, 0.0) * self._reach ** (1 - self.power)
        return lib.where(self._stays(values, lib), values, self.origin + self._sign * gaps)

    def describe(self, position: int, name: Any) -> str:
        """Write one column's transform as a formula."""
        power, origin = self.power[position], self.origin[position]
        if self._sign[position] < 0:
            sign, gap = "-", f"{origin:.3g} - {name}"
        elif origin:
            sign, gap = "", f"{name} {'-' if origin > 0 else '+'} {abs(origin):.3g}"
        else:
            sign, gap = "", f"{name}"
        if power == 0:
            return f"{sign}log({gap})"
        return (
            f"{sign}2 sqrt({gap})" if power == 0.5 else f"{sign}({gap})^{power:.3g} / {power:.3g}"
        )
