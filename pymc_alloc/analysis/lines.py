"""Regression components as hills, so that `clusters` can look for valleys between them."""

from functools import cached_property

import numpy as np

from pymc_alloc.analysis.components import Components
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.engines.mixtures import Points


class Lines(Components):
    """A point is a line, and two lie as far apart as their root-mean-square gap over the rows.

    For parallel lines, the valleys are exactly those of the response's density.
    """

    @cached_property
    def _places(self) -> Floats:
        design, counts = self.data.conditions, self.data.counts
        root = np.linalg.qr(design * np.sqrt(counts / counts.sum())[:, None], "r")
        return np.asarray(self.parameters["coef"] @ root.T)

    def centres(self, index: int) -> Floats:
        return self._places[index, : self.k[index]]

    def log_terms(self, points: Points, part: slice = slice(None)) -> Floats:
        sd = self.parameters["sd"][part][..., None]
        squares = ((self._places[part][:, :, None] - np.asarray(points)) ** 2).sum(axis=-1)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.weights[part][..., None] / sd) - squares / (2 * sd**2))
