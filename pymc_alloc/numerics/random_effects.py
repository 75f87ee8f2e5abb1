"""Regressions in which each subject adds its own normal part to some coefficients.

Everything is in units of the errors' standard deviation. The covariance may be singular.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from pymc_alloc.compiled.arrays import Floats, Ints


def summing(case_of: Ints) -> sparse.csr_array:
    """Return the matrix that sums rows by their case."""
    return sparse.csr_array((np.ones(case_of.size), (case_of, np.arange(case_of.size))))


def root_of(cov: Floats) -> Floats:
    """Return R with R Rᵀ = `cov`, and a column for each variance that is not 0."""
    scales = np.sqrt(np.diag(cov))
    own = np.flatnonzero(scales)
    values, vectors = np.linalg.eigh(cov[np.ix_(own, own)] / scales[own] / scales[own, None])
    root = np.zeros((len(cov), own.size))
    root[own] = scales[own, None] * vectors * np.sqrt(values.clip(0))
    return root


class Effects:
    """The subjects' parts, as R times standard normals, given the responses that are `known`."""

    def __init__(self, design: Floats, known: np.ndarray, case_of: Ints, cov: Floats) -> None:
        self.case_of, self.sums, self.root = case_of, summing(case_of), root_of(cov)
        #: By row: how each standard normal moves its response.
        self.loadings = design @ self.root
        self.seen, size = self.loadings * known[:, None], self.root.shape[1]
        products = (self.seen[:, :, None] * self.seen[:, None]).reshape(len(design), -1)
        #: By subject: the eigenvalues of the normals' posterior precision, and its vectors.
        values, self.vectors = np.linalg.eigh((self.sums @ products).reshape(-1, size, size))
        self.values = 1.0 + values.clip(0)

    @cached_property
    def log_slopes(self) -> Floats:
        """By subject, the log Jacobian of `whitened`."""
        return np.asarray(-0.5 * np.log(self.values).sum(axis=1))

    def _scaled(self, columns: Floats, factors: Floats) -> Floats:
        """Sum loadings × columns by subject, and scale that along each eigenvector."""
        products = self.seen[:, :, None] * np.nan_to_num(columns)[:, None]
        sums = (self.sums @ products.reshape(len(columns), -1)).reshape(-1, *products.shape[1:])
        return np.asarray(
            self.vectors @ (factors[..., None] * (self.vectors.swapaxes(1, 2) @ sums))
        )

    def whitened(self, columns: Floats) -> Floats:
        """Return the response and covariates, changed so that the errors are independent."""
        shared = self._scaled(columns, 1 / (self.values + np.sqrt(self.values)))
        return np.asarray(columns - np.einsum("ia,iab->ib", self.seen, shared[self.case_of]))

    def means(self, residuals: Floats) -> Floats:
        """Return the normals' posterior means by subject, given each row's residual."""
        return self._scaled(residuals[:, None], 1 / self.values)[..., 0]

    def draw(self, residuals: Floats, generator: np.random.Generator) -> Floats:
        """Return one posterior draw of what the subjects add to each row."""
        noise = generator.normal(size=self.values.shape) / np.sqrt(self.values)
        normals = self.means(residuals) + (self.vectors @ noise[..., None])[..., 0]
        return np.asarray((self.loadings * normals[self.case_of]).sum(axis=1))

    def expected_cov(self, residuals: Floats) -> Floats:
        """Return the posterior mean of the parts' covariance, which is a step of EM."""
        means = self.means(residuals)
        spreads = (self.vectors / self.values[:, None]) @ self.vectors.swapaxes(1, 2)
        return np.asarray(
            self.root @ (spreads.mean(0) + means.T @ means / len(means)) @ self.root.T
        )
