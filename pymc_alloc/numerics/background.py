"""One normal for many columns, and a few directions in which components may differ from it.

A row is centre + directions @ scores + rest. Under the background the scores are standard normal,
and independent of the rest. A component changes the law of the scores alone. No step here is
quadratic in the columns, but for `covariances`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints

#: A share of a score's variance that is only rounding error.
ROUNDING = 1e-8
#: Numbers in one array of matrices by row.
_CHUNK = 2**21


class View(NamedTuple):
    """What some sets of known cells show of the scores. The first axis runs over the sets.

    They show `mixing` @ scores, plus independent errors of variance `blur`. Under the background
    those shown values are standard normal. The first `seen` count, and the others are 0.
    """

    mixing: Floats
    blur: Floats
    seen: Ints
    #: The number of known cells, and the log determinant of their covariance.
    count: Ints  # type: ignore[assignment]
    log_determinant: Floats
    #: These turn a row's products with the loadings into its shown values, and its factors.
    to_shown: Floats
    to_factors: Floats


class Scores(NamedTuple):
    """Rows, as far as components can tell them apart."""

    #: The scores; for a row with missing cells, their mean under the background.
    means: Floats
    #: The squared distance of all else in the row, its dimension, and a log determinant.
    square: Floats
    count: Ints  # type: ignore[assignment]
    log_determinant: Floats
    #: Where any score is in doubt: `View.seen`, the shown values, `blur` and `mixing`, end to end.
    doubts: Floats


@dataclass(frozen=True)
class Background:
    """Its covariance is factors @ factors.T + diag(noise ** 2). First axes run over columns."""

    centre: Floats
    noise: Floats
    factors: Floats
    directions: Floats

    @property
    def rank(self) -> int:
        """The number of directions."""
        return int(self.directions.shape[1])

    def take(self, columns: Sequence[int]) -> "Background":
        """Return the margin of some columns, which shows the same scores less clearly."""
        own = list(columns)
        return Background(
            self.centre[own], self.noise[own], self.factors[own], self.directions[own]
        )

    @cached_property
    def _loadings(self) -> Floats:
        """The factors and then the directions, in units of the noise."""
        return np.asarray(np.hstack([self.factors, self.directions]) / self.noise[:, None])

    @cached_property
    def _weights(self) -> Floats:
        """The directions, divided by the covariance."""
        factors, directions = np.split(self._loadings, [-self.rank], axis=1)
        inner = np.eye(factors.shape[1]) + factors.T @ factors
        explained = factors @ np.linalg.solve(inner, factors.T @ directions)
        return np.asarray((directions - explained) / self.noise[:, None])

    @cached_property
    def overlaps(self) -> Floats:
        """The covariance of the scores' means. It is the identity, but for a margin."""
        return np.asarray(self.directions.T @ self._weights)

    @property
    def has_distinct_directions(self) -> bool:
        """Whether none follows from the others."""
        lengths = np.sqrt(np.diag(self.overlaps)).clip(1e-150)
        return bool(np.linalg.eigvalsh(self.overlaps / np.outer(lengths, lengths))[0] > ROUNDING)

    def residuals(self, rows: Floats) -> Floats:
        """Return rows less their expected factors, in units of the noise. NaN stays NaN."""
        gaps, factors = (rows - self.centre) / self.noise, self._loadings[:, : -self.rank]
        return np.asarray(
            gaps - np.nan_to_num(gaps) @ factors @ self.whole.to_factors[0] @ factors.T
        )

    def standardised(self) -> "Background":
        """Return it with the directions turned and scaled, in order, to give standard scores."""
        if np.allclose(self.overlaps, np.eye(self.rank), rtol=0, atol=ROUNDING / 10):
            return self
        root = np.linalg.cholesky(self.overlaps)
        return replace(self, directions=np.linalg.solve(root, self.directions.T).T)

    def leading(self, rank: int) -> "Background":
        """Return it with its first directions alone, which then give standard scores."""
        return replace(self, directions=self.directions[:, :rank]).standardised()

    def means(self, of_scores: Floats) -> Floats:
        """Return the columns' means, given those of the scores."""
        return self.centre + of_scores @ self.directions.T

    def covariances(self, of_scores: Floats) -> Floats:
        """Do the same for covariances. It is meant for a margin of a few columns."""
        own = self.directions @ (of_scores - np.eye(self.rank)) @ self.directions.T
        return np.asarray(own + self.factors @ self.factors.T + np.diag(self.noise**2))

    def _products(self, known: np.ndarray) -> Floats:
        """Return the loadings' cross-products over each set of known cells."""
        return np.array([own.T @ own for own in map(self._loadings.__getitem__, known)])

    def view(self, known: np.ndarray) -> View:
        """Return that of the cells which each row of `known` marks."""
        products, split = self._products(known), self.factors.shape[1]
        inner = np.eye(split) + products[:, :split, :split]
        to_factors = np.linalg.inv(inner)
        pull = products[:, split:, :split] @ to_factors
        shares, axes = np.linalg.eigh(
            products[:, split:, split:] - pull @ products[:, :split, split:]
        )
        shares, axes = shares[:, ::-1].clip(0, 1), axes.swapaxes(1, 2)[:, ::-1]
        is_seen = shares > ROUNDING
        roots, unit = np.sqrt(shares * is_seen)[..., None], np.eye(self.rank) + 0 * axes
        to_means = np.concatenate([-pull, unit], axis=2)
        return View(
            mixing=roots * axes,
            blur=np.maximum(1 - shares * is_seen, ROUNDING),
            seen=is_seen.sum(axis=1),
            count=known.sum(axis=1),
            log_determinant=np.linalg.slogdet(inner)[1] + 2 * known @ np.log(self.noise),
            to_shown=axes @ to_means * is_seen[..., None] / np.maximum(roots, ROUNDING),
            to_factors=to_factors,
        )

    def shown(self, gaps: Any, view: View) -> tuple[Any, Any]:
        """Return the shown values, and the squared distance of all else, as arrays or tensors.

        `gaps` are rows less the centre, with 0 in any missing cell.
        """
        gaps = gaps / self.noise
        sums = gaps @ self._loadings
        shown, own = (sums[:, None] * view.to_shown).sum(axis=2), sums[:, : -self.rank]
        explained = (own[:, None] * view.to_factors).sum(axis=2) * own
        return shown, (gaps**2).sum(axis=1) - explained.sum(axis=1) - (shown**2).sum(axis=1)

    @cached_property
    def whole(self) -> View:
        """The view of a row with no missing cell."""
        return self.view(np.ones((1, self.centre.size), bool))

    @property
    def _rows_at_once(self) -> int:
        return 1 + _CHUNK // (self._loadings.shape[1] ** 2 + self.centre.size)

    def _some_scores(self, rows: Floats, with_doubts: bool) -> list[Any]:
        known = ~np.isnan(rows)
        view = self.whole if known.all() else self.view(known)
        shown, square = self.shown(np.where(known, rows - self.centre, 0.0), view)
        view = View._make(np.broadcast_to(v, (len(rows), *v.shape[1:])) for v in view)
        doubts = [view.seen, shown, view.blur, view.mixing.reshape(len(rows), self.rank**2)]
        return [
            (shown[:, None] @ view.mixing)[:, 0],
            square.clip(0),
            view.count - view.seen,
            view.log_determinant,
            np.column_stack(doubts) if with_doubts else shown[:, :0],
        ]

    def scores(self, rows: Floats) -> Scores:
        """Return those of rows whose missing cells are NaN."""
        with_doubts = bool(self.whole.blur.max() > ROUNDING or np.isnan(rows).any())
        parts = np.array_split(rows, 1 + len(rows) // self._rows_at_once)
        found = (self._some_scores(part, with_doubts) for part in parts)
        return Scores(*map(np.concatenate, zip(*found, strict=True)))

    def scores_of_whole(self, rows: Any) -> Any:
        """Return the `Scores.means` of complete rows, as an array or a tensor."""
        return (rows - self.centre) @ self._weights

    @cached_property
    def _to_rest(self) -> Floats:
        shares, axes = np.linalg.eigh(self.overlaps)
        return np.asarray(self._weights @ (axes / (1 + np.sqrt((1 - shares).clip(0)))) @ axes.T)

    def drawn_gaps(self, scores: Any, factors: Any, errors: Any, product: Any) -> Any:
        """Return draws less the centre, from their scores and from standard normals."""
        plain = product(factors, self.factors.T) + errors * self.noise
        return plain + product(scores - product(plain, self._to_rest), self.directions.T)

    def _filled(
        self, rows: Floats, means: Floats, covs: Floats, df: Floats, generator: np.random.Generator
    ) -> Floats:
        known, split, loadings = ~np.isnan(rows), self.factors.shape[1], self._loadings
        centres, batch = self.means(means), means.shape[:2]
        scores = np.linalg.cholesky(covs) @ generator.normal(size=(*means.shape, 1))
        errors, factors = (generator.normal(size=(*batch, size)) for size in self.factors.shape)
        free = self.drawn_gaps(scores[..., 0], factors, errors, np.matmul) / self.noise
        gaps = np.where(known, (rows - centres) / self.noise, 0.0)
        squares = (gaps**2).sum(axis=2)
        if known.any():
            # A component's covariance is diag(noise ** 2) + loadings @ core @ loadings.T.
            core = np.tile(np.eye(split + self.rank), (*batch, 1, 1))
            core[..., split:, split:] = covs - np.eye(self.rank)
            sums = np.stack([gaps @ loadings, free * known @ loadings], axis=3)
            system = np.eye(split + self.rank) + core @ self._products(known)
            solved = np.linalg.solve(system, core @ sums)
            centres += solved[..., 0] @ loadings.T * self.noise
            free -= solved[..., 1] @ loadings.T
            squares -= (sums * solved)[..., 0].sum(axis=2)
        if np.isfinite(df).all():
            free *= np.sqrt((df + squares) / generator.chisquare(df + known.sum(axis=1)))[..., None]
        return np.where(known, rows, centres + free * self.noise)

    def filled(
        self,
        rows: Floats,
        components: Sequence[Floats],
        labels: Ints,
        generator: np.random.Generator,
    ) -> Floats:
        """Draw the missing cells by draw, row and column, given labels by draw and row.

        `components` holds the means, matrices and df by draw and label; a normal's df is infinite.
        """
        out, draws = np.empty((*labels.shape, self.centre.size)), np.c_[: len(labels)]
        count = min(1 + labels.size // self._rows_at_once, len(rows))
        for part in np.array_split(np.arange(len(rows)), count):
            means, covs, df = (values[draws, labels[:, part]] for values in components)
            out[:, part] = self._filled(rows[part], means, covs, df, generator)
        return out
