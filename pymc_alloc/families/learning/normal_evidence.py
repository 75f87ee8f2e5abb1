"""The evidence for `MvNormal`'s hyperparameters given a partition, and its maximum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.learning.clear_groups import ClearGroups
from pymc_alloc.families.learning.learner import MOST_STEPS, TOLERANCE, grid


class Scales(NamedTuple):
    """`MvNormal`'s hyperparameters, for rows measured from mu."""

    tau: float
    nu: float
    #: A typical component's covariance, xi / nu.
    typical: Floats


@dataclass(frozen=True)
class Bounds:
    """The values that may be chosen. Equal bounds fix one."""

    tau: tuple[float, float]
    nu: tuple[float, float]
    #: The least diagonal of xi; or, if `fixed_xi`, xi itself.
    xi: Floats
    fixed_xi: bool = False
    #: Whether xi may hold correlations.
    full: bool = False


class GroupSums:
    """The sufficient statistics of a partition, given any weights of `StudentT`'s rows."""

    def __init__(self, rows: Floats, labels: Ints, weights: Floats | None = None) -> None:
        _, self.labels, self.counts = np.unique(labels, return_inverse=True, return_counts=True)
        self.rows, self.k, self.columns = rows, self.counts.size, rows.shape[1]
        self.weights = np.ones(len(rows)) if weights is None else weights
        self.totals = np.bincount(self.labels, self.weights)
        members = [
            (rows[own], self.weights[own]) for own in np.eye(self.k, dtype=bool)[self.labels].T
        ]
        self.means = np.array([np.average(group, 0, shares) for group, shares in members])
        residuals = [
            (group - mean) * np.sqrt(shares)[:, None]
            for (group, shares), mean in zip(members, self.means, strict=True)
        ]
        self.scatters = np.array([part.T @ part for part in residuals])

    def joined(self, some: Sequence[int] | Ints) -> "GroupSums":
        """Return the partition with some groups as one."""
        labels = np.where(np.isin(self.labels, some), some[0], self.labels)
        return GroupSums(self.rows, labels, self.weights)

    def sizeable(self) -> Ints:
        """Return the groups with more than a few rows to spare; the rest may be mere outliers."""
        return np.flatnonzero(self.counts > self.columns + 8)

    def _spectra(self, scales: Scales) -> tuple[Floats, Floats, Floats]:
        """Diagonalise what each group adds to xi, in units of the typical covariance.

        Returns the root of that covariance, and the eigenvalues and axes by group.
        """
        pull = scales.tau * self.totals / (scales.tau + self.totals)
        added = self.scatters + np.einsum("j,ja,jb->jab", pull, self.means, self.means)
        root = np.linalg.cholesky(scales.typical)
        inverse = np.linalg.inv(root)
        values, axes = np.linalg.eigh(inverse @ added @ inverse.T)
        return root, np.maximum(values, 0.0), axes

    def _information(self, nu: Any) -> Any:
        """Return the number of rows that the groups are worth, as to the typical covariance."""
        nu = np.asarray(nu)[..., None]
        return (nu * self.counts / (nu + self.counts)).sum(axis=-1)

    def _terms_in_nu(self, nu: Any, values: Floats) -> Any:
        """Here and below, `nu` may be a vector."""
        counts, nu = self.counts[:, None], np.asarray(nu)[..., None, None]
        freedom = nu - np.arange(self.columns)
        terms = gammaln((freedom + counts) / 2) - gammaln(freedom / 2)
        terms -= (counts * np.log(nu) + (nu + counts) * np.log1p(values / nu)) / 2
        return terms.sum(axis=(-2, -1))

    def log_marginal(self, scales: Scales) -> float:
        """Return the log density of the rows given the partition, up to a constant."""
        root, values, _ = self._spectra(scales)
        centres = self.columns / 2 * np.log(scales.tau / (scales.tau + self.totals)).sum()
        volume = len(self.rows) * np.log(np.diag(root)).sum()
        return float(self._terms_in_nu(scales.nu, values) + centres - volume)

    def log_occam(self, nu: Any, bounds: Bounds) -> Any:
        """Return what it costs to learn xi, by Laplace's method; and a prior flat in 1 / nu."""
        entries = self.columns * (self.columns + 1) / 2 if bounds.full else self.columns
        cost = 0.0 if bounds.fixed_xi else entries / 2 * np.log(self._information(nu))
        return -cost - np.log(nu)

    def log_evidence(self, scales: Scales, bounds: Bounds) -> float:
        """Return `log_marginal`, with xi integrated out."""
        return float(self.log_marginal(scales) + self.log_occam(scales.nu, bounds))

    def components(self, scales: Scales) -> ClearGroups:
        """Return each group's typical posterior mean and covariance."""
        root, values, axes = self._spectra(scales)
        sds = np.sqrt((scales.nu + values) / (scales.nu + self.counts[:, None]))
        return ClearGroups(self.counts, self.means, np.linalg.inv(root).T @ axes / sds[:, None])

    def own_squares(self, scales: Scales) -> Floats:
        """Return each row's squared distance from its own component."""
        return self.components(scales).squares(self.rows)[self.labels, np.arange(len(self.rows))]

    def _step(self, scales: Scales, bounds: Bounds) -> tuple[Scales, float]:
        """Maximise over nu, then step in tau and xi; also return the largest change."""
        (root, values, axes), counts = self._spectra(scales), self.counts
        trials = grid(*bounds.nu)
        nu = trials[(self._terms_in_nu(trials, values) + self.log_occam(trials, bounds)).argmax()]

        # An EM step, from the expected squared distances of the components' means from mu.
        means = np.linalg.solve(root, self.means.T * (self.totals / (scales.tau + self.totals))).T
        squares = np.einsum("ja,jab->jb", means, axes) ** 2
        distances = (squares * (nu + counts[:, None]) / (nu + values)).sum(axis=1)
        tau = self.k / (distances / self.columns + 1 / (scales.tau + self.totals)).sum()
        tau = float(np.clip(tau, *bounds.tau))

        # A step of Fisher scoring, in the logarithm so that the result is positive definite.
        typical = scales.typical
        if not bounds.fixed_xi:
            excess = nu * (values - counts[:, None]) / (nu + values) / self._information(nu)
            step = (axes * excess[:, None] @ axes.swapaxes(1, 2)).sum(axis=0)
            sizes, turn = np.linalg.eigh(step) if bounds.full else (np.diag(step), None)
            stretched = (root if turn is None else root @ turn) * np.exp(sizes.clip(-2, 2) / 2)
            typical = _floored(stretched @ stretched.T, bounds.xi / nu)
        ratios = tau / scales.tau, nu / scales.nu, *np.diag(typical) / np.diag(scales.typical)
        return Scales(tau, nu, typical), float(np.abs(np.log(ratios)).max())

    def _first_guess(self, bounds: Bounds) -> Scales:
        nu = bounds.nu[0]
        if bounds.fixed_xi:
            typical = bounds.xi / nu
        else:
            pooled = self.scatters.sum(axis=0) / len(self.rows)
            typical = _floored(pooled if bounds.full else np.diag(np.diag(pooled)), bounds.xi / nu)
        spread = np.mean(self.means.T * np.linalg.solve(typical, self.means.T))
        return Scales(float(np.clip(1 / (spread + 1), *bounds.tau)), nu, typical)

    def best_scales(self, bounds: Bounds, start: Scales | None = None) -> Scales:
        """Return the hyperparameters with the highest evidence."""
        scales = start or self._first_guess(bounds)
        for _ in range(MOST_STEPS):
            scales, change = self._step(scales, bounds)
            if change < TOLERANCE:
                break
        return scales


def _floored(covariance: Floats, floors: Floats) -> Floats:
    """Raise the diagonal to its floors, and far enough to keep the matrix invertible."""
    result = (covariance + covariance.T) / 2
    np.fill_diagonal(result, np.maximum(np.diag(result), floors) * (1 + 1e-10))
    return result
