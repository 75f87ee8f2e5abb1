"""How far the components of discrete columns differ, and how far counts vary within one."""

import numpy as np
from scipy.special import betaln, gammaln

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.base import Family, Values
from pymc_alloc.families.learning.learner import Evidence, Lesson, OnGrid, grid
from pymc_alloc.numerics.random_effects import summing

#: In rows' worth. The least is a flat prior on two answers. The most at first is for each category,
#: and lets its share differ between classes by about a seventh.
_LEAST_STRENGTH, _FIRST_STRENGTH = 2.0, 50.0
#: Beyond that, it may grow by one order of magnitude a round.
_GROWTH = 10.0


def strengths_for(categories: int, rows: int = 1) -> Floats:
    """Return those that a column may have at first; or at last, if it has so many rows."""
    return grid(_LEAST_STRENGTH, _FIRST_STRENGTH * categories * rows)


def log_evidence_by_strength(
    codes: Floats, labels: Ints, shares: Floats, strengths: Floats
) -> Floats:
    """Return the log probability of a column's codes, given the labels."""
    known = ~np.isnan(codes)
    counts = np.bincount(labels[known] * shares.size + codes[known].astype(np.int64))
    used, totals, strengths = np.flatnonzero(counts), np.bincount(labels[known]), strengths[:, None]
    prior = strengths * shares[used % shares.size]
    cells = gammaln(prior + counts[used]) - gammaln(prior)
    return np.asarray(cells.sum(1) - (gammaln(strengths + totals) - gammaln(strengths)).sum(1))


def log_predictives(codes: Floats, labels: Ints, concentration: Floats) -> Floats:
    """Return the log probability of each row's codes given the other rows, by group and row."""
    members, logs = np.eye(labels.max() + 1)[labels], np.zeros((labels.size, labels.max() + 1))
    for column, prior in zip(codes.T, concentration, strict=True):
        known = ~np.isnan(column)
        own, seen = members[known], column[known].astype(np.int64)
        matches = (summing(seen) @ own)[seen] - own + prior[seen, None]
        logs[known] += np.log(matches / (own.sum(axis=0) - own + prior.sum()))
    return logs.T


class Strength(OnGrid):
    """Centres `Categorical`'s prior on each column's shares, and learns its strength.

    A flat prior expects every column to differ much between classes, and so finds a class in any
    chance pattern.
    """

    def __init__(self, family: Family, evidence: Evidence) -> None:
        super().__init__(family, evidence)
        # Dropping out does the same work, and is published with a flat prior.
        if evidence.given or evidence.may_drop_out:
            return
        is_possible = self.known["concentration"] > 0
        counts = 0.5 * is_possible  # So that one that is only declared stays possible.
        for own, codes in zip(counts, evidence.every_row.T, strict=True):
            own += np.bincount(codes[~np.isnan(codes)].astype(np.int64), minlength=own.size)
        self.shares = counts / counts.sum(axis=1, keepdims=True)
        categories = is_possible.sum(axis=1, keepdims=True)
        self.known["concentration"] = categories * self.shares
        self.learns, self.categories = not evidence.is_alone, categories
        self.strengths = strengths_for(int(categories.max()), len(evidence.every_row))

    def features(self, cells: Floats) -> Floats:
        marks = (codes[:, None] == np.unique(codes[~np.isnan(codes)]) for codes in self.rows.T)
        return np.hstack([*marks], dtype=float)

    def log_likelihoods(self, labels: Ints) -> Floats:
        columns = zip(self.rows.T, self.shares, strict=True)
        return np.array(
            [log_evidence_by_strength(codes, labels, own, self.strengths) for codes, own in columns]
        )

    def log_prior_after(self, last: Lesson | None) -> Floats:
        # A column must not fall silent before there are groups for it to show. But it must later,
        # if it shows none, since any looser prior on the data's own shares favours more components.
        reached = _GROWTH * self.strengths[last.detail, None] if last else 0.0
        most = np.maximum(_FIRST_STRENGTH * self.categories, reached)
        return np.where(self.strengths <= most, 0.0, -np.inf)

    def learn(self, labels: Ints, cells: Floats, last: Lesson | None) -> Lesson:
        lesson = super().learn(labels, cells, last)
        if not self.learns:
            return lesson
        # The shares were fitted too, which costs the more the more rows the groups are worth.
        sizes, strengths = np.bincount(labels), self.strengths[lesson.detail, None]
        worth = (sizes * strengths / (sizes + strengths)).sum(axis=1, keepdims=True)
        cost = ((self.categories - 1) * np.log(worth)).sum() / 2
        return lesson._replace(log_correction=lesson.log_correction - cost)

    def values_at(self, place: Ints) -> Values:
        return {"concentration": self.strengths[place, None] * self.shares}


class Dispersion(OnGrid):
    """Learns `NegativeBinomial`'s n. The omitted a and b follow it, since p means little alone."""

    def __init__(self, family: Family, evidence: Evidence) -> None:
        super().__init__(family, evidence)
        if not self.free:
            return
        bounds = np.array([self.free["n"].low, self.free["n"].high])
        self.learns, self.n = True, grid(*bounds)
        self.log_prior = (self.free["n"].power + 1) * np.log(self.n)
        following = family.defaults(evidence.every_row, {**evidence.given, "n": self.n})
        self.by_place = {
            name: np.broadcast_to(np.asarray(value), self.n.shape)
            for name, value in {**following, **evidence.given, "n": self.n}.items()
        }
        self.seen = ~np.isnan(self.rows[:, 0])
        values, copies = np.unique(self.rows[self.seen, 0], return_counts=True)
        self.log_ways = (gammaln(self.n[:, None] + values) - gammaln(self.n[:, None])) @ copies

    def features(self, cells: Floats) -> Floats:
        return super().features(np.log1p(cells))

    def log_likelihoods(self, labels: Ints) -> Floats:
        labels, (n, a, b) = labels[self.seen], (self.by_place[name][:, None] for name in "nab")
        sizes, totals = np.bincount(labels), np.bincount(labels, self.rows[self.seen, 0])
        return np.asarray((betaln(a + n * sizes, b + totals) - betaln(a, b)).sum(1) + self.log_ways)

    def values_at(self, place: Ints) -> Values:
        return {name: np.asarray(values[place]) for name, values in self.by_place.items()}
