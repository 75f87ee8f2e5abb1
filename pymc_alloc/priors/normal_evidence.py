"""The evidence for `MvNormal`'s hyperparameters given a partition, and its maximum."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, logsumexp

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.priors.clear_groups import ClearGroups
from pymc_alloc.priors.tails import log_kernel

#: Differences in log evidence that raise a doubt, and that settle a question.
NOTABLE, DECISIVE = 3.0, 5.0
_MOST_STEPS = 40
#: Steps stop once nothing changes by more than this share.
_TOLERANCE = 0.02


class Scales(NamedTuple):
    """`MvNormal`'s hyperparameters, for rows measured from mu."""

    tau: float
    nu: float
    #: A typical component's covariance, xi / nu.
    typical: Floats


@dataclass(frozen=True)
class Limits:
    """The values that may be chosen. Equal bounds fix one."""

    tau: tuple[float, float]
    nu: tuple[float, float]
    #: The least diagonal of xi; or, if `fixed_xi`, xi itself.
    xi: Floats
    fixed_xi: bool = False
    #: Whether xi may hold correlations.
    full: bool = False


class Groups:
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

    def _information(self, nu: float) -> float:
        """Return the number of rows that the groups are worth, as to the typical covariance."""
        return float((nu * self.counts / (nu + self.counts)).sum())

    def _terms_in_nu(self, nu: float, values: Floats, limits: Limits) -> float:
        """Return the log evidence's terms in nu, with xi integrated out by Laplace's method."""
        counts, freedom = self.counts[:, None], nu - np.arange(self.columns)
        terms = gammaln((freedom + counts) / 2) - gammaln(freedom / 2)
        terms -= (counts * math.log(nu) + (nu + counts) * np.log1p(values / nu)) / 2
        entries = self.columns * (self.columns + 1) / 2 if limits.full else self.columns
        occam = 0.0 if limits.fixed_xi else entries / 2 * math.log(self._information(nu))
        return float(terms.sum() - occam - math.log(nu))  # The hyperprior is flat in 1 / nu.

    def log_evidence(self, scales: Scales, limits: Limits) -> float:
        """Return the log density of the rows given the partition, up to a constant."""
        root, values, _ = self._spectra(scales)
        centres = self.columns / 2 * np.log(scales.tau / (scales.tau + self.totals)).sum()
        volume = len(self.rows) * np.log(np.diag(root)).sum()
        return float(self._terms_in_nu(scales.nu, values, limits) + centres - volume)

    def components(self, scales: Scales) -> ClearGroups:
        """Return each group's typical posterior mean and covariance."""
        root, values, axes = self._spectra(scales)
        sds = np.sqrt((scales.nu + values) / (scales.nu + self.counts[:, None]))
        return ClearGroups(self.counts, self.means, np.linalg.inv(root).T @ axes / sds[:, None])

    def own_squares(self, scales: Scales) -> Floats:
        """Return each row's squared distance from its own component."""
        return self.components(scales).squares(self.rows)[self.labels, np.arange(len(self.rows))]

    def log_certainty(self, scales: Scales, df: float, missing: np.ndarray) -> float:
        """Estimate the log probability of these labels, weights and `missing` cells' values."""
        components = self.components(scales)
        heights, squares = components.heights()[:, None], components.squares(self.rows)
        own = (heights - self.weights * squares / 2)[self.labels, np.arange(len(self.rows))]
        terms = heights + log_kernel(squares, df, self.columns)
        for count in np.unique(missing.sum(axis=1)[missing.any(axis=1)]).tolist():
            rows = np.flatnonzero(missing.sum(axis=1) == count)
            places = np.nonzero(missing[rows])[1].reshape(-1, count)
            explained, log_roots = _unseen_part(components, self.rows[rows], places)
            seen = log_kernel((squares[:, rows] - explained).clip(0), df, self.columns - count)
            terms[:, rows] = heights - log_roots + seen
        return float((own - logsumexp(terms, 0)).sum())

    def _step(self, scales: Scales, limits: Limits) -> tuple[Scales, float]:
        """Maximise over nu, then step in tau and xi; also return the largest change."""
        (root, values, axes), counts = self._spectra(scales), self.counts
        nu = limits.nu[0]
        if limits.nu[1] > nu:
            found = minimize_scalar(
                lambda log_nu: -self._terms_in_nu(math.exp(log_nu), values, limits),
                bounds=np.log(limits.nu),
                options={"xatol": _TOLERANCE},
            )
            nu = math.exp(found.x) if math.exp(found.x) > nu * (1 + _TOLERANCE) else nu

        # An EM step, from the expected squared distances of the components' means from mu.
        means = np.linalg.solve(root, self.means.T * (self.totals / (scales.tau + self.totals))).T
        squares = np.einsum("ja,jab->jb", means, axes) ** 2
        distances = (squares * (nu + counts[:, None]) / (nu + values)).sum(axis=1)
        tau = self.k / (distances / self.columns + 1 / (scales.tau + self.totals)).sum()
        tau = float(np.clip(tau, *limits.tau))

        # A step of Fisher scoring, in the logarithm so that the result is positive definite.
        typical = scales.typical
        if not limits.fixed_xi:
            excess = nu * (values - counts[:, None]) / (nu + values) / self._information(nu)
            step = (axes * excess[:, None] @ axes.swapaxes(1, 2)).sum(axis=0)
            sizes, turn = np.linalg.eigh(step) if limits.full else (np.diag(step), None)
            stretched = (root if turn is None else root @ turn) * np.exp(sizes.clip(-2, 2) / 2)
            typical = _floored(stretched @ stretched.T, limits.xi / nu)
        ratios = tau / scales.tau, nu / scales.nu, *np.diag(typical) / np.diag(scales.typical)
        return Scales(tau, nu, typical), float(np.abs(np.log(ratios)).max())

    def _first_guess(self, limits: Limits) -> Scales:
        nu = limits.nu[0]
        if limits.fixed_xi:
            typical = limits.xi / nu
        else:
            pooled = self.scatters.sum(axis=0) / len(self.rows)
            typical = _floored(pooled if limits.full else np.diag(np.diag(pooled)), limits.xi / nu)
        spread = np.mean(self.means.T * np.linalg.solve(typical, self.means.T))
        return Scales(float(np.clip(1 / (spread + 1), *limits.tau)), nu, typical)

    def best_scales(self, limits: Limits, start: Scales | None = None) -> Scales:
        """Return the hyperparameters with the highest evidence."""
        scales = start or self._first_guess(limits)
        for _ in range(_MOST_STEPS):
            scales, change = self._step(scales, limits)
            if change < _TOLERANCE:
                break
        return scales


def _unseen_part(components: ClearGroups, rows: Floats, places: Ints) -> tuple[Floats, Floats]:
    """Return what some cells add to each squared distance, and to the log height, given the rest.

    `places` holds as many columns for each row. Both results run over components and rows.
    """
    squares, log_roots = np.empty((2, len(components.means), len(rows)))
    for index, (mean, root) in enumerate(zip(components.means, components.whiteners, strict=True)):
        precision = root @ root.T
        block = precision[places[:, :, None], places[:, None]]
        pull = np.take_along_axis((rows - mean) @ precision, places, axis=1)[..., None]
        squares[index] = (pull * np.linalg.solve(block, pull)).sum(axis=(1, 2))
        log_roots[index] = np.linalg.slogdet(block)[1] / 2
    return squares, log_roots


def _floored(covariance: Floats, floors: Floats) -> Floats:
    """Raise the diagonal to its floors, and far enough to keep the matrix invertible."""
    result = (covariance + covariance.T) / 2
    np.fill_diagonal(result, np.maximum(np.diag(result), floors) * (1 + 1e-10))
    return result
