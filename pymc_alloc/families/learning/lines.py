"""Learns the prior of components that are a level or a line, with normal errors, by EM."""

from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.base import Family, Values
from pymc_alloc.families.learning.learner import (
    MOST_STEPS,
    TOLERANCE,
    Evidence,
    Learner,
    Lesson,
)
from pymc_alloc.numerics.random_effects import Effects
from pymc_alloc.numerics.scales import standardise


class _Lines(NamedTuple):
    """The components' posterior: coefficients less mu, their covariance × precision, and that."""

    shifts: Floats
    spreads: Floats
    precisions: Floats
    #: The sums of squares about the lines, with the prior's.
    misfits: Floats


class Levels(Learner):
    """For `Normal`, `NormalKnownVariance` and `Hurdle`: lines whose only covariate is 1."""

    def __init__(self, family: Family, evidence: Evidence) -> None:
        super().__init__(family, evidence)
        self.learns = bool(self.free)
        cells = self.rows[:, 0]
        self.seen = ~np.isnan(cells) & (cells != self.known.get("at", np.nan))
        self.design = self.rows[:, 1:] if self.rows.shape[1] > 1 else np.ones((cells.size, 1))
        #: From the line at mu.
        self.response = cells - self.design @ np.ravel(self.known["mu"])

    def _posterior(self, labels: Ints, design: Floats, response: Floats, values: Values) -> _Lines:
        members, tau = np.eye(labels.max() + 1)[labels].T, np.atleast_2d(values["tau"])
        spreads = np.linalg.inv(tau + (members[:, None] * design.T) @ design)
        shifts = np.einsum("jab,jb->ja", spreads, members @ (design * response[:, None]))
        errors = response - (design * shifts[labels]).sum(axis=1)
        misfits = members @ errors**2 + (shifts @ tau * shifts).sum(axis=1)
        if "sd" in values:
            return _Lines(shifts, spreads, np.full(len(shifts), values["sd"] ** -2.0), misfits)
        shapes = values["gamma"] + members.sum(axis=1) / 2
        return _Lines(shifts, spreads, shapes / (values["delta"] + misfits / 2), misfits)

    def _maximised(self, lines: _Lines, values: Values) -> dict[str, Floats]:
        """Return the free values that suit the components best, within their bounds."""
        squares = lines.precisions @ lines.shifts**2 + np.einsum("jaa->a", lines.spreads)
        best = {
            # Its prior is flat, and few groups leave it vague; so this is its mean, not its mode.
            "tau": np.diag((len(lines.shifts) + 2) / squares).reshape(np.shape(values["tau"])),
            "delta": values.get("gamma", 0.0) / lines.precisions.mean(),
            "sd": np.sqrt(lines.misfits.sum() / self.seen.sum()),
        }
        return {name: np.clip(best[name], own.low, own.high) for name, own in self.free.items()}

    def _step(self, labels: Ints, values: Values) -> Values:
        lines = self._posterior(labels, self.design[self.seen], self.response[self.seen], values)
        return {**values, **self._maximised(lines, values)}

    def learn(self, labels: Ints, cells: Floats, last: Lesson | None) -> Lesson:
        values = last.values if last else self.first_values()
        if not (self.learns and self.seen.any()):
            return Lesson(values)
        groups, labels = np.unique(labels[self.seen], return_inverse=True)
        for _ in range(MOST_STEPS):
            before, values = values, self._step(labels, values)
            if all(_is_steady(before[name], values[name]) for name in values):
                break
        # The more groups, the more narrowly they pin each free value (Laplace's method).
        entries = sum(np.count_nonzero(own.start) for own in self.free.values())
        return Lesson(values, -entries / 2 * np.log(groups.size))


def _is_steady(before: Floats, after: Floats) -> bool:
    if before is after:
        return True
    before, after = (np.diagonal(np.atleast_2d(values)) for values in (before, after))
    return bool((np.abs(after - before) <= TOLERANCE * np.abs(before)).all())


def _restated(values: Values, change: Floats, inverse: Floats) -> dict[str, Floats]:
    """Return hyperparameters for the covariates times `change`."""
    restated = dict(values)
    if "mu" in values:
        restated["mu"] = values["mu"] @ inverse.T
    for name, side in ("tau", change.T), ("random_cov", inverse):
        if name in values:
            matrix = side @ values[name] @ side.T
            restated[name] = (matrix + matrix.T) / 2
    return restated


class Lines(Levels):
    """For `Regression`. It works on standard scores, so that the prior follows any units."""

    def __init__(self, family: Family, evidence: Evidence) -> None:
        design = evidence.every_row[:, 1:]
        # Without an intercept a shift changes the model, so nothing is centred.
        centre = design.mean(axis=0) * evidence.coding.intercept
        centre[0] = 0.0
        scale = np.sqrt(((design - centre) ** 2).mean(axis=0))
        scale[scale == 0] = 1.0
        self.forth, self.back = np.diag(1 / scale), np.diag(scale)
        self.forth[0] -= centre / scale
        self.back[0] += centre
        every_row, rows = (
            (own - np.append(0, centre)) / np.append(1, scale) for own in evidence[:2]
        )
        given = self._with_own_defaults(
            _restated(evidence.given, self.forth, self.back), rows, evidence
        )
        super().__init__(family, evidence._replace(every_row=every_row, rows=rows, given=given))

    def _with_own_defaults(self, given: Values, rows: Floats, evidence: Evidence) -> Values:
        return given

    def features(self, cells: Floats) -> Floats:
        """Return how each row pulls on the line through all of them."""
        return np.nan_to_num(standardise(self.design * self.response[:, None])[0])

    def in_data_units(self, values: Values) -> Values:
        return _restated(values, self.back, self.forth)


class RandomLines(Lines):
    """For `Regression(random=...)`, whose subjects' covariance is learnt along with the rest."""

    def __init__(self, family: Family, evidence: Evidence) -> None:
        self.learns_cov = "random_cov" not in evidence.given
        super().__init__(family, evidence)
        self.learns |= self.learns_cov

    def _with_own_defaults(self, given: Values, rows: Floats, evidence: Evidence) -> Values:
        if not self.learns_cov:
            return given
        if (subjects := np.unique(evidence.case_of).size) == len(rows):
            raise ValueError(
                "Cannot learn random_cov, because no subject has two rows. Check subjects=, or "
                "leave out random=."
            )
        # Far from zero, a covariate's direction all but equals the intercept's.
        directions = np.linalg.qr(self.back[:, sorted(evidence.coding.random)])[0]
        own = rows[:, 1:] @ directions
        # As if each subject's part were as large as the error of its estimate.
        cov = subjects * directions @ np.linalg.pinv(own.T @ own) @ directions.T
        return {**given, "random_cov": cov}

    def _effects(self, values: Values) -> Effects:
        return Effects(self.design, self.seen, self.evidence.case_of, values["random_cov"])

    def _step(self, labels: Ints, values: Values) -> Values:
        effects, seen = self._effects(values), self.seen
        whitened = effects.whitened(np.column_stack([self.response, self.design]))[seen]
        lines = self._posterior(labels, whitened[:, 1:], whitened[:, 0], values)
        values = {**values, **self._maximised(lines, values)}
        if not self.learns_cov:
            return values
        errors = np.zeros(seen.size)
        errors[seen] = self.response[seen] - (self.design[seen] * lines.shifts[labels]).sum(axis=1)
        errors[seen] *= np.sqrt(lines.precisions[labels])
        return values | {"random_cov": effects.expected_cov(errors)}

    def learn(self, labels: Ints, cells: Floats, last: Lesson | None) -> Lesson:
        values, correction, _ = super().learn(labels, cells, last)
        return Lesson(values, correction + self._effects(values).log_slopes.sum())

    def conclude(self, lessons: list[Lesson]) -> Values:  # type: ignore[override]
        # A mean of covariances is one too, where their medians need not be.
        cov = np.mean([own.values["random_cov"] for own in lessons], axis=0)
        return {**super().conclude(lessons), "random_cov": cov}

    def in_data_units(self, values: Values) -> Values:
        restated = _restated(values, self.back, self.forth)
        is_random = np.isin(np.arange(len(self.back)), self.evidence.coding.random)
        restated["random_cov"] *= np.outer(is_random, is_random)  # Rounding has spoilt the zeros.
        return restated
