"""Some draws of a mixture, ready to be evaluated at rows."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.blocks import new_cells
from pymc_alloc.compiled.random import Rng, new_rng
from pymc_alloc.engines import kernels
from pymc_alloc.engines.engine import Engine, engine_for
from pymc_alloc.engines.reduction import Reduced, in_scores, ranked_sections
from pymc_alloc.engines.whitening import effects_in, random_sections, whitened
from pymc_alloc.families.base import Family, Values
from pymc_alloc.families.columns import with_conditions
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.label_priors import label_prior_of
from pymc_alloc.label_priors.base import LabelDraws, LabelPrior
from pymc_alloc.numerics.random_effects import summing
from pymc_alloc.process_settings import double_precision

#: Values in one (draw, component, point) array.
_CHUNK = 2**21
#: Rows as `Cases`; or complete ones, followed by their conditions,
#: as (points, columns) or (draws, points, columns).
Points = Cases | Floats


def log_sum(terms: Floats, axis: int) -> Floats:
    """Return SciPy's ``logsumexp``, several times faster for want of its generality."""
    peak = terms.max(axis=axis, keepdims=True)
    peak[~np.isfinite(peak)] = 0.0
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.exp(terms - peak).sum(axis=axis)) + peak.squeeze(axis))


def choose_labels(shares: Floats, generator: np.random.Generator) -> Ints:
    """Draw labels by draw and row, from weights by draw, component and row."""
    sums = shares.cumsum(axis=1)
    return np.asarray((sums < generator.random(sums[:, -1:].shape) * sums[:, -1:]).sum(axis=1))


def _count(points: Points) -> int:
    return points.size if isinstance(points, Cases) else points.shape[-2]


def rows_in(points: Points) -> int:
    """Return the number of rows."""
    return len(points.values) if isinstance(points, Cases) else points.shape[-2]


class Mixtures:
    """Weights and parameters by draw and component; hyperparameters by draw (or one) and label.

    Densities and labels go by case. Rows that lack the covariates of a `Logit` get the weights.
    """

    #: Whether a state's probability is given its whole sequence, or only the rows up to it.
    looks_ahead = True

    def __init__(
        self,
        family: Family,
        data: Cases,
        hyper: Values,
        k: Ints,
        weights: Floats,
        parameters: Values,
        labelling: Values,
    ) -> None:
        #: See `LabelDraws.own`.
        self.labelling = labelling
        self.family, self.data, self.hyper, self.k = family, data, hyper, k
        self.weights, self.parameters = weights, parameters
        #: Where each of these draws is in the `by_draw` of any rows.
        self.draws: Ints = np.arange(k.size)
        self._packed: dict[Any, tuple[Floats, Floats]] = {}
        self.engine = engine_for(family, data.rows(slice(0)))
        self.ranked = ranked_sections(family, data)
        #: The last rows that were reduced, since they serve one part of the draws after another.
        self._reduced: tuple[Cases, Reduced, Floats] | None = None

    def packed(self, engine: Engine) -> tuple[Floats, Floats]:
        """Return the priors and the parameters as an engine takes them."""
        if (key := (type(engine), engine.integrates.any())) not in self._packed:
            priors = np.array(engine.pack_prior(self.hyper), ndmin=3)  # A family may have none.
            self._packed[key] = priors, engine.pack_theta(self.parameters)
        return self._packed[key]

    def _arguments(self, engine: Engine, part: slice) -> tuple[Any, Floats, Ints, Floats, Floats]:
        priors, parameters = self.packed(engine)
        priors = priors if len(priors) == 1 else priors[part]
        return engine.kernels, priors, self.k[part], parameters[part], np.zeros(engine.theta_size)

    def _each_draw(
        self, points: Cases, part: slice, singly: bool = False
    ) -> Iterator[tuple[slice, Cases]]:
        """Yield stretches of draws, with the rows as they are in them."""
        if not (singly := singly or bool(points.by_draw)):
            yield part, points
        for index in range(self.k.size)[part] if singly else ():
            now = {name: values[self.draws[index]] for name, values in points.by_draw.items()}
            yield slice(index, index + 1), points.moved(**now)

    def _hyper_at(self, index: int) -> Values:
        return {name: values[index % len(values)] for name, values in self.hyper.items()}

    def log_densities(self, points: Points, part: slice = slice(None)) -> Floats:
        """Return log densities by draw, component and case."""
        is_random = bool(random_sections(self.family, self.data))
        if not isinstance(points, Cases):
            if not (is_random or self.ranked):
                return self._row_densities(points, part)
            points = (
                self.data.as_rows().rows(np.zeros(len(points), np.int64)).blanked().holding(points)
            )
        covs = [values for name, values in self.hyper.items() if name.endswith("random_cov")]
        terms = []
        for own, now in self._each_draw(points, part, any(len(cov) > 1 for cov in covs)):
            log_slopes: Any = 0.0
            if is_random:
                now, log_slopes = whitened(self.family, now, self._hyper_at(own.start or 0))
            by_row = self._row_densities(now, own)
            if now.subjects:
                by_case = summing(now.case_of) @ by_row.reshape(-1, by_row.shape[2]).T
                by_row = by_case.T.reshape(*by_row.shape[:2], -1)
            terms.append(by_row + log_slopes if is_random else by_row)
        return terms[0] if len(terms) == 1 else np.concatenate(terms)

    def label_prior(self, points: Points) -> LabelPrior:
        """Return the prior on these points' labels. Bare numbers have the usual one."""
        return label_prior_of(points) if isinstance(points, Cases) else LabelPrior(self.data)

    def label_draws(self, points: Points, part: slice) -> LabelDraws:
        """Return what that prior reads of some draws."""
        return LabelDraws(self.k, self.weights, self.labelling).part(part)

    def log_weights(self, points: Points, part: slice = slice(None)) -> Floats:
        """Return the labels' log probabilities before any cell is seen; one case may serve all."""
        return self.label_prior(points).log_weights(self.label_draws(points, part))

    def _ranked_densities(self, points: Cases, part: slice) -> Floats:
        if self._reduced is None or self._reduced[0] is not points:
            reduced, power = in_scores(self.family, points), self.data.power
            log_slopes = np.nansum(power.log_slopes(points.values), axis=-1) if power else 0.0
            self._reduced = points, reduced, reduced.log_rest + log_slopes
        _, (family, rows, *_), log_rest = self._reduced
        return self._straight_densities(engine_for(family, rows), rows, part) + log_rest

    def _row_densities(self, points: Points, part: slice) -> Floats:
        if self.ranked and isinstance(points, Cases):
            return self._ranked_densities(points, part)
        is_whole = not isinstance(points, Cases) or points.is_complete
        engine = self.engine if is_whole else engine_for(self.family, cast(Cases, points))
        if (power := self.data.power) is None:
            return self._straight_densities(engine, points, part)
        if isinstance(points, Cases):
            straight: Points = points.straightened()
            cells = points.values
        else:
            cells, conditions = np.split(points, [power.power.size], axis=-1)
            straight = np.concatenate([power.forward(cells), conditions], axis=-1)
        log_slopes = np.nansum(power.log_slopes(cells), axis=-1)
        return np.asarray(
            self._straight_densities(engine, straight, part) + log_slopes[..., None, :]
        )

    def _straight_densities(self, engine: Engine, points: Points, part: slice) -> Floats:
        out = np.full((*self.weights[part].shape, rows_in(points)), -np.inf)
        if isinstance(points, Cases):
            values = engine.rows(points, points.completed)[None]
        else:
            values = np.array(engine.arrange(points), ndmin=3)
        arguments, room = self._arguments(engine, part), np.zeros((2, values.shape[2] + 1, BLOCK))
        kernels.log_densities(*arguments, values, room[0, :-1], room[1], out)
        if isinstance(points, Cases) and not points.is_complete:
            if (gaps := engine.gaps(points)).rows.size:
                kernels.log_probabilities(*arguments, gaps, new_cells(values.shape[2]).work, out)
            is_used = np.arange(out.shape[1]) < self.k[part, None]
            out[..., points.missing.all(axis=1)] = np.where(is_used, 0.0, -np.inf)[..., None]
        return out

    def log_terms(self, points: Points, part: slice = slice(None)) -> Floats:
        """Return log(weight × density) by draw, component and point, for a part of the draws.

        For a series the density is given the rows before, and the shares go by `looks_ahead`.
        """
        out = self.log_densities(points, part)
        if np.isnan(out).any():
            raise ValueError(
                "Some drawn parameters give no density; a covariance may be singular to rounding "
                "error. Drop extreme outliers, or widen the prior, and sample again."
            )
        return self.label_prior(points).weighed(
            out, self.label_draws(points, part), self.looks_ahead
        )

    def parts(self, points: int) -> Iterator[slice]:
        """Split the draws so that `log_terms` for this many points stays small."""
        step = max(1, _CHUNK // (points * self.weights.shape[1]))
        return (slice(begin, begin + step) for begin in range(0, self.k.size, step))

    def log_density(self, points: Points) -> Floats:
        """Return the mixture's log density by draw and point."""
        out = np.empty((self.k.size, _count(points)))
        for part in self.parts(rows_in(points)):
            own = points[part] if isinstance(points, np.ndarray) and points.ndim == 3 else points
            out[part] = log_sum(self.log_terms(own, part), 1)
        return out

    def shares(self, points: Points, part: slice = slice(None)) -> Floats:
        """Return each label's probability, like `log_terms`; the weights, for an impossible row."""
        shares = self.log_terms(points, part)
        peaks = shares.max(axis=1, keepdims=True)
        shares -= np.where(np.isfinite(peaks), peaks, 0.0)
        np.exp(shares, out=shares)
        if not np.isfinite(peaks).all():
            shares = np.where(np.isfinite(peaks), shares, self.weights[part][..., None])
        shares /= shares.sum(axis=1, keepdims=True)
        return shares

    def draw_labels(self, points: Points, generator: np.random.Generator) -> Ints:
        """Draw labels by draw and point."""
        labels = np.empty((self.k.size, _count(points)), np.int16)
        for part in self.parts(rows_in(points)):
            if isinstance(points, Cases) and points.is_series:
                terms, draws = self.log_densities(points, part), self.label_draws(points, part)
                labels[part] = self.label_prior(points).draw_jointly(terms, draws, generator)
            else:
                labels[part] = choose_labels(self.shares(points, part), generator)
        return labels

    def draw_rows(
        self,
        labels: Ints,
        conditions: Floats,
        generator: np.random.Generator,
        part: slice = slice(None),
    ) -> Floats:
        """Draw a new row from each labelled component, by draw, row and column."""
        draws = np.arange(self.k.size)[part].repeat(labels.shape[1])

        def pick(values: Floats) -> Any:
            own = np.minimum(labels.ravel(), values.shape[1] - 1)
            return pt.constant(values[draws % len(values), own])

        with double_precision:
            hyper = {name: pick(values) for name, values in self.hyper.items()}
            theta = {name: pick(values) for name, values in self.parameters.items()}
            if conditions.shape[-1]:
                spread = np.broadcast_to(conditions, (*labels.shape, conditions.shape[-1]))
                own = pt.constant(spread.reshape(labels.size, -1))
                hyper = dict(with_conditions(self.family, hyper, own, self.data.condition_places))
            dist = self.family.row_dist(hyper, theta)
            try:
                rows = pm.draw(dist, random_seed=generator, mode=Mode("py", "fast_compile"))
            except NotImplementedError as error:
                raise NotImplementedError(
                    "This needs new rows, but a distribution cannot draw any. Give its "
                    "pm.CustomDist a random= or a dist=."
                ) from error
        return self._in_units(np.asarray(rows, float).reshape(*labels.shape, -1))

    def _in_units(self, values: Floats) -> Floats:
        return values if self.data.power is None else self.data.power.backward(values)

    def _draw_gaps(self, points: Cases, labels: Ints, part: slice, rng: Rng) -> Floats:
        """Return some draws of the rows, with every cell drawn that the engine does not skip."""
        engine, straight = engine_for(self.family, points), points.straightened()
        out = np.repeat(engine.rows(straight, straight.completed)[None], len(labels), axis=0)
        if (gaps := engine.gaps(straight, to_draw=True)).rows.size:
            kernels.draw_gaps(
                *self._arguments(engine, part),
                gaps,
                labels,
                rng,
                new_cells(gaps.lower.shape[1]),
                out,
            )
        drawn = out[..., engine.places]
        if (is_whole := engine.integrates & ~np.isin(points.supports, "real")).any():
            drawn = np.where(is_whole, drawn.round(), drawn)
        if self.data.power is None:
            return drawn
        return np.asarray(self._in_units(drawn).clip(*points.ends))  # Undoes any rounding.

    def _add_effects(
        self, points: Cases, labels: Ints, out: Floats, generator: np.random.Generator
    ) -> None:
        """Add a draw of their subjects' own parts to the missing responses, by draw and row."""
        for part, now in self._each_draw(points, slice(None), singly=True):
            index = part.start
            for section, effects in effects_in(self.family, now, self._hyper_at(index)):
                (position,), theta = section.positions, section.own(self.parameters)
                coef, sd = (theta[name][index, labels[index]] for name in ("coef", "sd"))
                heights = (now.conditions[:, now.condition_places(position)] * coef).sum(axis=1)
                parts = sd * effects.draw((now.values[:, position] - heights) / sd, generator)
                out[index, :, position] += parts * now.missing[:, position]

    def _draw_ranked(self, points: Cases, labels: Ints, generator: np.random.Generator) -> Floats:
        """Draw the cells of each block that has a rank, and those of the others as a margin."""
        out, rest = np.repeat(points.values[None], len(labels), axis=0), points.positions(None)
        for section in self.ranked:
            block, theta = points.take(section.positions), section.own(self.parameters)
            rest = np.setdiff1d(rest, section.positions).tolist()
            if not (rows := np.flatnonzero(block.missing.any(axis=1))).size:
                continue
            df = section.own(self.hyper).get("df", np.full((1, 1), np.inf))
            df = df[:, np.minimum(np.arange(self.weights.shape[1]), df.shape[1] - 1)]
            own = (
                *map(theta.get, section.family.parameters),
                np.broadcast_to(df, self.weights.shape),
            )
            cells = block.straightened().values[rows]
            drawn = section.family._background.filled(
                cells, own, labels[:, points.case_of[rows]], generator
            )
            if block.power:
                drawn = np.where(
                    block.missing[rows], block.power.backward(drawn), block.values[rows]
                )
            out[:, rows[:, None], section.positions] = drawn
        if rest:
            drawn_values = self.hyper, self.k, self.weights, self.parameters, self.labelling
            others = Mixtures(self.family.on(rest), self.data.take(rest), *drawn_values)
            out[..., rest] = others.draw_cells(points.take(rest), generator, labels)
        return out

    def draw_cells(
        self, points: Cases, generator: np.random.Generator, labels: Ints | None = None
    ) -> Floats:
        """Draw the cells that are not exact, by draw, row and column; exact ones are repeated."""
        labels = self.draw_labels(points, generator) if labels is None else labels
        if self.ranked:
            return self._draw_ranked(points, labels, generator)
        labels, rng = np.ascontiguousarray(labels[:, points.case_of]), new_rng(generator)
        stretches = list(self._each_draw(points, slice(None)))
        out = np.concatenate(
            [self._draw_gaps(now, labels[part], part, rng) for part, now in stretches]
        )
        # Given its label, a skipped cell depends on no other in its row.
        skipped = points.missing & ~engine_for(self.family, points).unskipped(points)
        rows = np.flatnonzero(skipped.any(axis=1))
        conditions = np.stack([now.conditions[rows] for _, now in stretches])
        for part in self.parts(rows.size * self.engine.theta_size // 8 + 1) if rows.size else ():
            own = conditions[part] if points.by_draw else conditions
            new = self.draw_rows(labels[part, rows], own, generator, part)
            out[part, rows] = np.where(skipped[rows], new, out[part, rows])
        if random_sections(self.family, points):
            self._add_effects(points, labels, out, generator)
        return out
