"""Columns of an `MvNormal` that are linear in the others, with the same line in every component.

Such a column tells no components apart, so the sampler never sees it. Left in, its lack of
variance would count as strong evidence against every split.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats

#: The least residual variance, as a share of the column's; it keeps covariances invertible.
_LEAST_RESIDUAL = 1e-10


class _Lines:
    """The least-squares lines of some columns of one block on the rest."""

    def __init__(self, values: Floats, positions: Sequence[int]) -> None:
        self.positions = list(positions)
        self.kept = np.delete(np.arange(values.shape[1]), self.positions)
        # A constant column is its own centre, and needs no complete rows.
        self._centre = np.nanmax(values, axis=0)
        #: By kept column and column.
        self._slopes = np.eye(values.shape[1])[self.kept]
        self._residual = np.zeros((values.shape[1],) * 2)
        constant = self._centre == np.nanmin(values, axis=0)
        constant[self.kept] = False
        self._residual[constant, constant] = _LEAST_RESIDUAL * np.maximum(
            self._centre[constant] ** 2, 1.0
        )
        if not constant[self.positions].all():
            self._regress(values, [place for place in self.positions if not constant[place]])

    def _regress(self, values: Floats, positions: list[int]) -> None:
        values = values[:, [*self.kept, *positions]]
        values, count = values[~np.isnan(values).any(axis=1)], self.kept.size
        if len(values) <= count:
            raise ValueError(
                "Too few rows are complete to find how the derived columns follow from the others. "
                "Drop those columns instead."
            )
        # Sorted, so that not even rounding depends on the order of the rows.
        values = values[np.lexsort(values.T)]
        self._centre[[*self.kept, *positions]] = centre = values.mean(axis=0)
        scales = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)
        sources, targets = np.split(values - centre, [count], axis=1)
        fit = np.linalg.lstsq(sources / scales[:count], targets, rcond=None)
        self._slopes[:, positions] = slopes = fit[0] / scales[:count, None]
        least = _LEAST_RESIDUAL * scales[count:] ** 2
        self._residual[positions, positions] = (targets - sources @ slopes).var(axis=0) + least

    def cut(self, hyper: Mapping[str, Any]) -> dict[str, Any]:
        cuts = {
            "mu": lambda mu: mu[..., self.kept],
            "nu": lambda nu: nu - len(self.positions),
            "xi": lambda xi: xi[..., self.kept[:, None], self.kept],
        }
        return {name: cuts[name](v) if name in cuts else v for name, v in hyper.items()}

    def extend(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        extended = dict(values)
        for name in values.keys() & {"mu", "mean"}:
            extended[name] = self._centre + (values[name] - self._centre[self.kept]) @ self._slopes
            extended[name][..., self.kept] = values[name]
        for name in values.keys() & {"xi", "cov", "scale"}:
            matrix = self._slopes.T @ values[name] @ self._slopes
            extended[name] = (matrix + matrix.swapaxes(-1, -2)) / 2 + self._residual
        if "nu" in values:
            extended["nu"] = np.asarray(values["nu"] + len(self.positions))
        return extended


class DerivedColumns:
    """The derived columns of a table. With none, nothing changes."""

    def __init__(
        self,
        values: Floats,
        positions: Sequence[int],
        blocks: Mapping[str, list[int]] | None = None,
    ) -> None:
        """`blocks` holds the columns of each `MvNormal`, by the prefix of its values' names."""
        self.positions = list(positions)
        self.kept = np.delete(np.arange(values.shape[1]), self.positions)
        self._lines = {
            prefix: _Lines(values[:, block], own)
            for prefix, block in (blocks or {"": [*range(values.shape[1])]}).items()
            if (own := [place for place, position in enumerate(block) if position in positions])
        }

    def _by_block(
        self, method: Callable[..., dict[str, Any]], values: Mapping[str, Any]
    ) -> dict[str, Any]:
        result = dict(values)
        for prefix, lines in self._lines.items():
            own = {n.removeprefix(prefix): v for n, v in values.items() if n.startswith(prefix)}
            result |= {prefix + name: value for name, value in method(lines, own).items()}
        return result

    def cut(self, hyper: Mapping[str, Any]) -> dict[str, Any]:
        """Return hyperparameters for the kept columns alone; leading axes pass through."""
        return self._by_block(_Lines.cut, hyper)

    def extend(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return hyperparameters or parameters for all columns, from those for the kept ones."""
        return self._by_block(_Lines.extend, values)
