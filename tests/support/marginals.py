"""Each family's marginal likelihood from SciPy or quadrature, sharing no code with the package."""

from functools import cache

import numpy as np
from scipy import integrate, special, stats


def _by_chain_rule(rows, predictive):
    return sum(predictive(rows[:index], row) for index, row in enumerate(rows))


def mv_normal(rows, mu, tau, nu, xi):
    def predictive(seen, row):
        count, mean = len(seen), seen.mean(axis=0) if len(seen) else mu
        scatter = xi + (seen - mean).T @ (seen - mean)
        scatter = scatter + tau * count / (tau + count) * np.outer(mean - mu, mean - mu)
        freedom = nu + count - row.size + 1
        shape = scatter * (tau + count + 1) / ((tau + count) * freedom)
        centre = (tau * mu + count * mean) / (tau + count)
        return stats.multivariate_t.logpdf(row, centre, shape, freedom)

    return _by_chain_rule(rows, predictive)


@cache
def _weight_nodes(count, df):
    """Return equally likely weights by node and row, from a Sobol rule of 2¹⁴ points."""
    uniforms = stats.qmc.Sobol(count, seed=0).random_base2(14)
    return stats.gamma.ppf(uniforms, df / 2, scale=2 / df)


def student_t(rows, df, mu, tau, nu, xi):
    """Average, over the rows' weights, the marginal of normals with covariances / weight."""
    (count, order), gaps = rows.shape, rows - mu
    weights = _weight_nodes(count, float(df))
    total, sums = tau + weights.sum(axis=1), weights @ gaps
    products = (weights @ (gaps[:, :, None] * gaps[:, None]).reshape(count, -1)).reshape(
        -1, order, order
    )
    scatter = xi + products - sums[:, :, None] * sums[:, None] / total[:, None, None]
    logs = order / 2 * (np.log(weights / np.pi).sum(axis=1) + np.log(tau / total))
    logs += (nu * np.linalg.slogdet(xi)[1] - (nu + count) * np.linalg.slogdet(scatter)[1]) / 2
    logs += special.multigammaln((nu + count) / 2, order) - special.multigammaln(nu / 2, order)
    return special.logsumexp(logs) - np.log(logs.size)


def normal(rows, mu, tau, gamma, delta):
    shape = delta / gamma * (np.eye(len(rows)) + 1 / tau)
    return stats.multivariate_t.logpdf(rows[:, 0], np.full(len(rows), mu), shape, 2 * gamma)


def hurdle(rows, at, a, b, **rest):
    heaped = rows[:, 0] == at
    shares = special.betaln(a + heaped.sum(), b + (~heaped).sum()) - special.betaln(a, b)
    return shares + (0.0 if heaped.all() else normal(rows[~heaped], **rest))


def normal_known_variance(rows, mu, tau, sd):
    cov = sd**2 * (np.eye(len(rows)) + 1 / tau)
    return stats.multivariate_normal.logpdf(rows[:, 0], np.full(len(rows), mu), cov)


def uniform(rows, phi):
    count, least, greatest = len(rows), rows.min(), rows.max()

    def over_upper(lower):
        near, far = greatest - lower, phi - lower
        if count == 1:
            return np.log(far / near)
        return (near ** (1 - count) - far ** (1 - count)) / (count - 1)

    return np.log(integrate.quad(over_upper, -phi, least, epsabs=0)[0] / (2 * phi**2))


def sign_shifted_exponential(rows, kappa, beta, gamma, rho):
    def rising(values):
        count, total, least = values.size, values.sum(), values.min()

        def over_rate(shift):
            return (beta + total - count * shift + gamma * abs(shift)) ** -(kappa + count + 1)

        pieces = [(-np.inf, min(least, 0)), *([(0, least)] if least > 0 else [])]
        area = sum(integrate.quad(over_rate, *piece, epsabs=0)[0] for piece in pieces)
        return area * gamma / 2 * beta**kappa * np.prod(kappa + np.arange(count + 1))

    return np.log(rho * rising(rows[:, 0]) + (1 - rho) * rising(-rows[:, 0]))


def poisson(rows, shape, rate):
    def predictive(seen, row):
        before = rate + seen[:, 1:].prod(axis=1).sum()  # With no exposure, 1 a row.
        return stats.nbinom.logpmf(
            row[0], shape + seen[:, 0].sum(), before / (before + row[1:].prod())
        )

    return _by_chain_rule(rows, predictive)


def binomial(rows, a, b):
    def predictive(seen, row):
        successes, trials = seen.sum(axis=0)
        return stats.betabinom.logpmf(*row, a + successes, b + trials - successes)

    return _by_chain_rule(rows, predictive)


def negative_binomial(rows, n, a, b):
    def predictive(seen, row):
        own = a + n * len(seen), b + seen.sum()
        ways = special.gammaln(n + row[0]) - special.gammaln(n) - special.gammaln(row[0] + 1)
        return ways + special.betaln(own[0] + n, own[1] + row[0]) - special.betaln(*own)

    return _by_chain_rule(rows, predictive)


def multinomial(rows, concentration):
    def predictive(seen, row):
        own = concentration + seen.sum(axis=0)
        return stats.dirichlet_multinomial.logpmf(row, own, row.sum()) if row.any() else 0.0

    return _by_chain_rule(rows, predictive)


def regression(rows, mu, tau, gamma, delta):
    design = rows[:, 1:]
    shape = delta / gamma * (np.eye(len(rows)) + design @ np.linalg.solve(tau, design.T))
    return stats.multivariate_t.logpdf(rows[:, 0], design @ mu, shape, 2 * gamma)


def growth(family, response, design, subjects):
    """A regression whose first coefficients are random."""
    if not response.size:
        return 0.0
    mu, tau, gamma, delta, cov = family.given.values()
    own = design[:, : len(cov)]
    shape = np.eye(response.size) + design @ np.linalg.solve(tau, design.T)
    shape += (subjects[:, None] == subjects) * (own @ cov @ own.T)
    return stats.multivariate_t.logpdf(response, design @ mu, delta / gamma * shape, 2 * gamma)


def bernoulli(rows, a, b):
    def predictive(seen, row):
        return stats.bernoulli.logpmf(row, (a + seen.sum(axis=0)) / (a + b + len(seen))).sum()

    return _by_chain_rule(rows, predictive)


def categorical(rows, concentration):
    def predictive(seen, row):
        own = concentration[np.arange(row.size), row.astype(int)] + (seen == row).sum(axis=0)
        return np.log(own / (concentration.sum(axis=1) + len(seen))).sum()

    return _by_chain_rule(rows, predictive)


def exponential(rows, shape, rate):
    def predictive(seen, row):
        return stats.lomax.logpdf(row[0], shape + len(seen), scale=rate + seen.sum())

    return _by_chain_rule(rows, predictive)


BY_FAMILY = {
    "Normal": normal,
    "MvNormal": mv_normal,
    "StudentT": student_t,
    "NormalKnownVariance": normal_known_variance,
    "Hurdle": hurdle,
    "Uniform": uniform,
    "SignShiftedExponential": sign_shifted_exponential,
    "Poisson": poisson,
    "Binomial": binomial,
    "NegativeBinomial": negative_binomial,
    "Multinomial": multinomial,
    "Regression": regression,
    "Bernoulli": bernoulli,
    "Categorical": categorical,
    "Exponential": exponential,
}


def log_marginal(family, rows):
    """Return the log marginal of (rows, columns) values under a family with every value given."""
    return float(BY_FAMILY[type(family).__name__](rows, **family.given)) if len(rows) else 0.0
