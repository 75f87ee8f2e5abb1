"""Some draws of a result, ready to be evaluated at points."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pymc_alloc.analysis import kernels
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import specialise
from pymc_alloc.engines.mixtures import Mixtures, Points, log_sum
from pymc_alloc.engines.reduction import with_full_matrices
from pymc_alloc.families.base.packing import shape_of
from pymc_alloc.families.columns import sections_of
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.row_inputs.subjects import continued
from pymc_alloc.label_priors import label_prior_of
from pymc_alloc.label_priors.base import LabelDraws
from pymc_alloc.results.reading import Fit, evenly

_STRETCH, _PROBE_CASES = 50, 500
#: Under a rank, a margin of so few columns is quicker with its own small matrices.
_FEW_COLUMNS = 2


def spread_cases(fit: Fit, most: int) -> Ints:
    """Return at most so many cases, evenly spaced along the first column; of a series, in runs."""
    data = fit.data
    if data.is_series:
        length, order = min(_STRETCH, most), data.time_order[0]
        begins = evenly(np.arange(0, data.size, length), most // length)
        places = (begins[:, None] + np.arange(length)).ravel()
        return np.sort(order[places[places < data.size]])
    order = np.argsort(
        data.completed[data.first_rows, 0] if data.subjects else data.completed[:, 0], kind="stable"
    )
    return evenly(
        order.repeat((data.case_counts if data.subjects else data.sample_counts)[order]), most
    )


def row_shares(fit: Fit, draws: Ints) -> Floats:
    """Return each component's share of the rows that have any value, by draw.

    That is its weight, but for a series. There the weights are the shares in the long run, which a
    short or a one-way series never nears.
    """
    weights = np.array(fit.draws("weights")[draws, : fit.k[draws].max()], float)
    if not fit.data.is_series:
        return weights
    width, is_seen = weights.shape[1], fit.data.counts > 0
    size = int(is_seen.sum())
    if fit.has_allocation:
        counts = np.array([np.bincount(fit.allocation[draw], is_seen, width) for draw in draws])
    else:
        whole = Components(fit, draws, weights=weights)
        rows, parts = whole.probe, whole.parts(whole.probe.size)
        parts_of_all = (rows.counts > 0) * size / max(int(np.count_nonzero(rows.counts)), 1)
        counts = np.concatenate([whole.shares(rows, part) @ parts_of_all for part in parts])
    # One more row, shared out equally, leaves no state without a share.
    return np.asarray(
        (counts + (np.arange(width) < fit.k[draws, None]) / fit.k[draws, None]) / (size + 1)
    )


def columns_to_draw(fit: Fit, wanted: Sequence[int]) -> list[int]:
    """Return all columns, but for those of a block with a rank that are not wanted."""
    spare = {p for section in fit.ranked for p in section.positions}.difference(wanted)
    return [position for position in fit.data.positions(None) if position not in spare]


class Components(Mixtures):
    """Some draws of a result, for all columns or a margin. The weights are the `row_shares`."""

    def __init__(
        self,
        fit: Fit,
        draws: Ints,
        columns: Sequence[int] | None = None,
        *,
        weights: Floats | None = None,
    ) -> None:
        every = fit.data.positions(None)
        self.fit, self.draws, self.columns = fit, draws, list(columns or every)
        weights = row_shares(fit, draws) if weights is None else weights
        family, width = fit.family.on(self.columns), weights.shape[1]
        hyper = {name: self._cut(name, self._hyper(name)) for name in family.hyperparameters}
        if dropped := len(every) - len(self.columns):
            hyper = dict(family.margin(hyper, dropped))
        theta = {
            name: self._cut(name, fit.draws(name)[draws, :width]) for name in family.parameters
        }
        if dropped and len(self.columns) <= _FEW_COLUMNS and fit.ranked:
            family, hyper, theta = with_full_matrices(family, len(self.columns), hyper, theta)
        super().__init__(
            family,
            fit.data if self.columns == every else fit.data.take(self.columns),
            hyper,
            fit.k[draws],
            weights,
            theta,
            self._labelling(width),
        )
        self.draws, self.sections = draws, sections_of(family, len(self.columns))

    def _labelling(self, width: int) -> dict[str, Floats]:
        prior = label_prior_of(self.fit.data)
        values = {name: self._hyper(name) for name in prior.hyper_axes.keys() & self.fit.fixed}
        for name in prior.sizes(width).keys() - {"weights"}:
            cut = (
                slice(width if axis.endswith("component") else None) for axis in prior.axes[name]
            )
            values[name] = self.fit.draws(name)[self.draws, *cut]
        return values

    def _hyper(self, name: str) -> Floats:
        values = self.fit.hyper(name)
        return values if len(values) == 1 else values[self.draws]

    def _cut(self, name: str, values: Floats) -> Floats:
        family = self.fit.family
        if values.shape[2:] != shape_of(family, name, self.fit.data.sizes):
            raise ValueError(f"The stored {name} does not match the data. Pass it unchanged.")
        for axis, dim in enumerate(family.dims.get(name, ()), start=2):
            if dim in family.own_axes:
                values = values.compress(np.isin(family.own_axes[dim], self.columns), axis)
            elif dim.endswith("column"):
                values = values.take(self.columns, axis)
        return values

    @cached_property
    def probe(self) -> Cases:
        """Some fitted cases, which stand for draws from the mixture."""
        if self.data.is_series:
            return self.data.cases(spread_cases(self.fit, 4 * _PROBE_CASES))
        return self.data.cases(evenly(self.data.case_sources, _PROBE_CASES))

    def _history(self, points: Cases) -> tuple[Ints, Cases]:
        """Return which of some new subjects were fitted, and their fitted rows."""
        earlier = points.subjects.earlier if points.subjects else np.zeros(0, np.int64)
        known = np.flatnonzero(earlier >= 0)
        return known, self.fit.data.cases(earlier[known])

    def with_history(self, points: Cases) -> Cases:
        """Return new rows, followed by the fitted rows of their subjects."""
        known, history = self._history(points)
        return continued(points, history.take(self.columns), known) if known.size else points

    def log_terms(self, points: Points, part: slice = slice(None)) -> Floats:
        """A subject that was fitted is taken as going on from its fitted rows."""
        if not (
            isinstance(points, Cases) and points.subjects and points.subjects.earlier.max() >= 0
        ):
            return super().log_terms(points, part)
        (known, history), draws = self._history(points), self.draws[part]
        terms = self.log_densities(self.with_history(points), part)
        before = self.log_densities(history.take(self.columns), part)
        so_far = Components(self.fit, draws).log_terms(history)
        own, possible = terms[:, : so_far.shape[1]], np.isfinite(so_far)
        weights = np.broadcast_to(self.log_weights(points, part), terms.shape).copy()
        weights[:, : own.shape[1], known] = so_far - log_sum(so_far, 1)[:, None]
        own[..., known] -= np.where(possible, before[:, : own.shape[1]], 0.0)
        return terms + weights

    def label_draws(self, points: Points, part: slice) -> LabelDraws:
        """Add the last states of the fitted sequences that new ones go on from."""
        draws, sequences = super().label_draws(points, part), getattr(points, "sequences", None)
        if not sequences or (earlier := sequences.earlier).max() < 0:
            return draws
        fitted, known = self.fit.data, np.flatnonzero(earlier >= 0)
        used, places = np.unique(earlier[known], return_inverse=True)
        history = (
            fitted.cases(np.isin(fitted.inputs["sequences"], used)) if fitted.sequences else fitted
        )
        lasts = history.time_order[0][history.sequence_ends[1][places]]
        whole = Components(self.fit, self.draws[part], weights=self.weights[part])
        states = np.concatenate(
            [whole.shares(history, own)[..., lasts] for own in whole.parts(history.size)]
        )
        return draws._replace(last_states=states)

    def centres(self, index: int) -> Floats | None:
        """Return one draw's means by component and column, if its components are symmetric."""
        if not all(s.family.is_built_in() and s.family.shown_mean == "mean" for s in self.sections):
            return None
        centres = np.empty((self.k[index], len(self.columns)))
        for section in self.sections:
            means = section.by_column(self.parameters)["mean"][index, : len(centres)]
            background = section.family._background
            centres[:, section.positions] = background.means(means) if background else means
        return centres

    def shapes(self, index: int) -> Floats | None:
        """Return one draw's covariance or scale matrices, if its components are ellipses."""
        if not all(
            s.is_correlated or (s.is_stacked and s.family.parameters == ("mean", "sd"))
            for s in self.sections
        ):
            return None
        shapes = np.zeros((self.k[index], len(self.columns), len(self.columns)))
        for prefix, family, positions, _ in self.sections:
            values = self.parameters[prefix + family.parameters[1]][index, : len(shapes)]
            values = family._background.covariances(values) if family._background else values
            if values.ndim == 3:
                shapes[:, np.c_[positions], positions] = values
            else:
                shapes[:, positions, positions] = values**2
        return shapes

    def collapsed_density(self, points: Floats) -> Floats:
        """Return the predictive density with weights and parameters integrated out."""
        family, allocation, data = self.engine.kernels, self.fit.allocation, self.data.values
        alphas, out = np.array(self._hyper("alpha"), order="C"), np.zeros(len(points))
        priors, (stats, spare) = self.packed(self.engine)[0], np.zeros((2, self.engine.stats_size))
        rows = np.zeros(len(data) + 1, np.uint32)
        add_predictive = None
        for index, (draw, k) in enumerate(zip(self.draws, self.k, strict=True)):
            prior = priors[index % len(priors)], alphas[index % len(alphas)]
            state = data, k, allocation[draw]
            arguments: Any = (family, *prior, *state, points, rows, stats, spare, out)
            add_predictive = add_predictive or specialise(kernels.add_predictive, *arguments)
            add_predictive(*arguments)
        return out / self.draws.size
