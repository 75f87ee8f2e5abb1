"""Some draws of a mixture, ready to be evaluated at points."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pymc_alloc.analysis import kernels
from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.jit import specialise
from pymc_alloc.compiled.namespace import Namespace
from pymc_alloc.families.base.packing import pack_prior, pack_theta, shape_of
from pymc_alloc.results.reading import Fit

#: Values in one (draw, component, point) array.
_CHUNK = 2**21


def log_sum(terms: Floats, axis: int) -> Floats:
    """Return SciPy's ``logsumexp``, several times faster for want of its generality."""
    peak = terms.max(axis=axis, keepdims=True)
    peak[~np.isfinite(peak)] = 0.0
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.exp(terms - peak).sum(axis=axis)) + peak.squeeze(axis))


class Components:
    """The weights, parameters and priors of some draws, for all columns or a margin."""

    def __init__(self, fit: Fit, draws: Ints, columns: Sequence[int] | None = None) -> None:
        self.fit, self.family, self.draws, self.k = fit, fit.family, draws, fit.k[draws]
        every = list(range(fit.data.values.shape[1]))
        self.columns, width = list(columns or every), self.k.max()
        data = fit.data.take(self.columns)
        self.sizes, self.rows = data.sizes, data.values

        hyper = {name: self._cut(name, self._hyper(name)) for name in self.family.hyperparameters}
        if dropped := len(every) - len(self.columns):
            hyper = dict(self.family.margin(hyper, dropped))
        self.hyper, self.priors = hyper, pack_prior(self.family, hyper, self.sizes)
        self.parameters = {
            name: self._cut(name, fit.draws(name)[draws, :width]) for name in self.family.parameters
        }
        self.weights = np.asarray(fit.draws("weights")[draws, :width], float)
        self._packed = pack_theta(self.family, self.parameters, self.sizes)

    def _hyper(self, name: str) -> Floats:
        values = self.fit.hyper(name)
        return values if len(values) == 1 else values[self.draws]

    def _cut(self, name: str, values: Floats) -> Floats:
        if values.shape[2:] != shape_of(self.family, name, self.fit.data.sizes):
            raise ValueError(f"The stored {name} does not match the data. Pass it unchanged.")
        for axis, dim in enumerate(self.family.dims.get(name, ()), start=2):
            values = values.take(self.columns, axis) if dim.endswith("column") else values
        return values

    def log_terms(self, points: Floats, part: slice = slice(None)) -> Floats:
        """Return log(weight × density) by draw, component and point, for a part of the draws.

        `points` is (points, columns), or (draws, points, columns) for each draw's own.
        """
        points = np.array(points, float, order="C", ndmin=3)
        columns, weights = points.shape[2], self.weights[part]
        out = np.full((*weights.shape, points.shape[1]), -np.inf)
        kernels.component_log_densities(
            Namespace(type(self.family)),
            self.priors if len(self.priors) == 1 else self.priors[part],
            self.k[part],
            self._packed[part],
            points,
            np.zeros(self._packed.shape[2] + self.family.working_sizes(self.sizes)[1]),
            np.zeros((columns, BLOCK)),
            np.zeros((columns + 1, BLOCK)),
            out,
        )
        if np.isnan(out).any():
            raise ValueError(
                "Some drawn parameters give no density; a covariance may be singular to rounding "
                "error. Drop extreme outliers, or widen the prior, and sample again."
            )
        with np.errstate(divide="ignore"):
            out += np.log(weights)[..., None]
        return out

    def outside_support(self, points: Floats) -> np.ndarray:
        """Mark the values that the prior of every label rules out."""
        labels = range(self.priors.shape[1])
        priors = [
            {name: values[0, label] for name, values in self.hyper.items()} for label in labels
        ]
        return np.all([self.family.outside_support(points, prior) for prior in priors], axis=0)

    def parts(self, points: int) -> Iterator[slice]:
        """Split the draws so that `log_terms` for this many points stays small."""
        step = max(1, _CHUNK // (points * self.weights.shape[1]))
        return (slice(begin, begin + step) for begin in range(0, self.k.size, step))

    def log_density(self, points: Floats) -> Floats:
        """Return the mixture's log density by draw and point; `points` as in `log_terms`."""
        out = np.empty((self.k.size, points.shape[-2]))
        for part in self.parts(points.shape[-2]):
            out[part] = log_sum(
                self.log_terms(points[part] if points.ndim == 3 else points, part), 1
            )
        return out

    def collapsed_density(self, points: Floats) -> Floats:
        """Return the predictive density with weights and parameters integrated out."""
        family, allocation = Namespace(type(self.family)), self.fit.allocation
        alphas, out = np.array(self._hyper("alpha"), order="C"), np.zeros(len(points))
        stats, spare = np.zeros((2, self.family.working_sizes(self.sizes)[0]))
        rows = np.zeros(len(self.rows) + 1, np.uint32)
        add_predictive = None
        for index, (draw, k) in enumerate(zip(self.draws, self.k, strict=True)):
            prior = self.priors[index % len(self.priors)], alphas[index % len(alphas)]
            state = self.rows, k, allocation[draw]
            arguments: Any = (family, *prior, *state, points, rows, stats, spare, out)
            add_predictive = add_predictive or specialise(kernels.add_predictive, *arguments)
            add_predictive(*arguments)
        return out / self.draws.size
