"""Components of low rank, written out with full matrices, and their marginals by quadrature."""

from functools import cache

import numpy as np
from scipy import special, stats

WIDE = np.array(
    [
        [-1.9, -0.4, 3.2, 0.3, -1.0],
        [-1.2, -1.6, 1.1, 1.2, -0.2],
        [0.1, 0.9, 2.4, -2.6, 0.3],
        [1.8, 2.2, 1.7, 0.4, 2.9],
        [2.4, 1.1, 0.2, -0.1, 1.2],
        [0.9, -1.3, 5.0, 0.8, 0.6],
    ]
)
#: A whole prior of rank 2 for those rows.
FIXED = {
    "directions": [[1.0, 0.2], [0.8, -0.9], [-0.3, 0.7], [0.0, 0.3], [0.6, 0.1]],
    "background": {
        "centre": [0.2, 0.0, 2.0, -0.1, 0.5],
        "noise": [0.6, 0.8, 1.1, 0.9, 0.5],
        "factors": [[1.2, 0.1, 0.3], [0.9, -0.6, 0], [-0.4, 0.8, 0.2], [0.1, 0, 0.9], [0.8, 0, 0]],
    },
    "mu": [0.1, -0.2],
    "tau": 0.6,
    "nu": 6,
    "xi": [[1.5, 0.3], [0.3, 2.5]],
}


def written_out(parts, means, matrices):
    """Return the columns' means and matrices, for those of the scores."""
    factors, directions = parts["factors"], parts["directions"]
    common = factors @ factors.T + np.diag(parts["noise"] ** 2)
    root = np.linalg.cholesky(directions.T @ np.linalg.solve(common, directions))
    directions = directions @ np.linalg.inv(root).T
    own = directions @ (matrices - np.eye(len(root))) @ directions.T
    return parts["centre"] + means @ directions.T, common + own


def log_densities(row, means, matrices, df=None):
    """Return that of a row's known cells, by component."""
    known = ~np.isnan(row)
    count, gaps, matrices = known.sum(), (row - means)[:, known], matrices[:, known][..., known]
    squares = (gaps * np.linalg.solve(matrices, gaps[..., None])[..., 0]).sum(axis=1)
    volume = np.linalg.slogdet(matrices)[1]
    if df is None:
        return -(count * np.log(2 * np.pi) + volume + squares) / 2
    peak = special.gammaln((df + count) / 2) - special.gammaln(df / 2)
    return peak - (count * np.log(df * np.pi) + volume + (df + count) * np.log1p(squares / df)) / 2


@cache
def _prior_nodes(family):
    """Return evenly spread draws from a prior of rank 2, by Bartlett's decomposition."""
    h, shares = family.given, stats.qmc.Sobol(5, seed=0).random_base2(16)
    normals, roots = stats.norm.ppf(shares[:, 2:]), np.zeros((len(shares), 2, 2))
    roots[:, [0, 1], [0, 1]] = stats.chi.ppf(shares[:, :2], h["nu"] - np.arange(2))
    roots[:, 1, 0] = normals[:, 0]
    roots = np.linalg.cholesky(h["xi"]) @ np.linalg.inv(roots).swapaxes(1, 2)
    means = h["mu"] + (roots @ normals[:, 1:, None])[..., 0] / np.sqrt(h["tau"])
    parts = {name: values for name, (values, _) in family.stated.items()}
    return written_out(parts, means, roots @ roots.swapaxes(1, 2))


@cache
def _by_node(family, row):
    return log_densities(np.frombuffer(row), *_prior_nodes(family), family.given.get("df"))


def log_marginal(family, rows):
    """Return that of rows whose missing cells are NaN."""
    logs = sum((_by_node(family, row.tobytes()) for row in rows), np.zeros(1))
    return special.logsumexp(logs) - np.log(logs.size)
