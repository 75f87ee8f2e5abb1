"""Each family's prior and likelihood from SciPy, and draws from both."""

import numpy as np
from scipy import stats

from tests.support.distributions import TWINS


def _sum(*terms):
    return sum(np.sum(term) for term in terms)


def log_prior_and_likelihood(family, theta, rows):
    """Return log p(θ) + log p(rows | θ) for one component."""
    h, x = family.given, rows[:, 0]
    match type(family).__name__:
        case "Regression":
            coef, sd = theta["coef"], theta["sd"]
            return _sum(
                stats.invgamma.logpdf(sd**2, h["gamma"], scale=h["delta"]) + np.log(2 * sd),
                stats.multivariate_normal.logpdf(coef, h["mu"], sd**2 * np.linalg.inv(h["tau"])),
                stats.norm.logpdf(x, rows[:, 1:] @ coef, sd),
            )
        case "Binomial":
            p = theta["p"]
            return _sum(stats.beta.logpdf(p, h["a"], h["b"]), stats.binom.logpmf(x, rows[:, 1], p))
        case "NegativeBinomial":
            p = theta["p"]
            return _sum(stats.beta.logpdf(p, h["a"], h["b"]), stats.nbinom.logpmf(x, h["n"], p))
        case "Multinomial":
            p = theta["p"]
            terms = [stats.multinomial.logpmf(row, row.sum(), p) for row in rows if row.any()]
            return _sum(stats.dirichlet.logpdf(p, h["concentration"]), terms)
        case "Normal":
            mean, sd = theta["mean"], theta["sd"]
            return _sum(
                stats.invgamma.logpdf(sd**2, h["gamma"], scale=h["delta"]) + np.log(2 * sd),
                stats.norm.logpdf(mean, h["mu"], sd / np.sqrt(h["tau"])),
                stats.norm.logpdf(x, mean, sd),
            )
        case "Hurdle":
            heaped, p = x == h["at"], theta["p"]
            return _sum(
                stats.beta.logpdf(p, h["a"], h["b"]),
                stats.bernoulli.logpmf(heaped, p),
                log_prior_and_likelihood(family.beside_heap(), theta, rows[~heaped]),
            )
        case "MvNormal":
            mean, cov = theta["mean"], theta["cov"]
            return _sum(
                stats.invwishart.logpdf(cov, float(h["nu"]), h["xi"]),
                stats.multivariate_normal.logpdf(mean, h["mu"], cov / h["tau"]),
                [stats.multivariate_normal.logpdf(row, mean, cov) for row in rows],
            )
        case "StudentT":
            mean, scale = theta["mean"], theta["scale"]
            return _sum(
                stats.invwishart.logpdf(scale, float(h["nu"]), h["xi"]),
                stats.multivariate_normal.logpdf(mean, h["mu"], scale / h["tau"]),
                [stats.multivariate_t.logpdf(row, mean, scale, h["df"]) for row in rows],
            )
        case "NormalKnownVariance":
            prior = stats.norm.logpdf(theta["mean"], h["mu"], h["sd"] / np.sqrt(h["tau"]))
            return _sum(prior, stats.norm.logpdf(x, theta["mean"], h["sd"]))
        case "Uniform":
            width = theta["upper"] - theta["lower"]
            return _sum(-np.log(2 * h["phi"] ** 2), stats.uniform.logpdf(x, theta["lower"], width))
        case "SignShiftedExponential":
            sign, shift, rate = theta["sign"], theta["shift"], theta["rate"]
            return _sum(
                stats.bernoulli.logpmf(int(sign > 0), h["rho"]),
                stats.gamma.logpdf(rate, h["kappa"], scale=1 / h["beta"]),
                stats.laplace.logpdf(shift, scale=1 / (h["gamma"] * rate)),
                stats.expon.logpdf(sign * (x - shift), scale=1 / rate),
            )
        case "Poisson":
            prior = stats.gamma.logpdf(theta["rate"], h["shape"], scale=1 / h["rate"])
            return _sum(prior, stats.poisson.logpmf(x, theta["rate"] * rows[:, 1:].prod(axis=1)))
        case "Bernoulli":
            p = theta["p"]
            return _sum(stats.beta.logpdf(p, h["a"], h["b"]), stats.bernoulli.logpmf(rows, p))
    pairs = zip(theta["p"], h["concentration"], strict=True)
    return _sum(
        [stats.dirichlet.logpdf(p[shapes > 0], shapes[shapes > 0]) for p, shapes in pairs],
        np.log(theta["p"][np.arange(rows.shape[1]), rows.astype(int)]),
    )


def draw_component(family, size, rng, covariates=None, exposure=1.0, trials=None):
    """Return one component's parameters drawn from the prior, and `size` rows from it."""
    h = family.given
    match type(family).__name__:
        case "Distribution":
            _, law, priors = TWINS[id(family)]
            values = [prior.rvs(random_state=rng) for prior in priors]
            theta = dict(zip(family.parameters, values, strict=True))
            return theta, law(*values).rvs(size, random_state=rng)
        case "Regression":
            sd = rng.gamma(h["gamma"], 1 / h["delta"]) ** -0.5
            coef = rng.multivariate_normal(h["mu"], sd**2 * np.linalg.inv(h["tau"]))
            return {"coef": coef, "sd": sd}, rng.normal(coef[0] + covariates @ coef[1:], sd)
        case "Binomial":
            p = rng.beta(h["a"], h["b"])
            return {"p": p}, rng.binomial(trials, p)
        case "NegativeBinomial":
            p = rng.beta(h["a"], h["b"])
            return {"p": p, "mean": h["n"] * (1 - p) / p}, rng.negative_binomial(h["n"], p, size)
        case "Multinomial":
            p = rng.dirichlet(h["concentration"])
            return {"p": p}, rng.multinomial(np.arange(size) % 9, p)
        case "Normal" | "NormalKnownVariance":
            sd = h["sd"] if "sd" in h else rng.gamma(h["gamma"], 1 / h["delta"]) ** -0.5
            mean = rng.normal(h["mu"], sd / np.sqrt(h["tau"]))
            return {"mean": mean, "sd": sd}, rng.normal(mean, sd, size)
        case "Hurdle":
            p, (theta, rest) = (
                rng.beta(h["a"], h["b"]),
                draw_component(family.beside_heap(), size, rng),
            )
            return theta | {"p": p}, np.where(rng.random(size) < p, h["at"], rest)
        case "MvNormal":
            cov = stats.invwishart.rvs(float(h["nu"]), h["xi"], random_state=rng)
            mean = rng.multivariate_normal(h["mu"], cov / h["tau"])
            return {"mean": mean, "cov": cov}, rng.multivariate_normal(mean, cov, size)
        case "StudentT":
            scale = stats.invwishart.rvs(float(h["nu"]), h["xi"], random_state=rng)
            mean = rng.multivariate_normal(h["mu"], scale / h["tau"])
            rows = stats.multivariate_t.rvs(mean, scale, h["df"], size, random_state=rng)
            return {"mean": mean, "scale": scale}, rows
        case "Uniform":
            lower, upper = np.sort(rng.uniform(-h["phi"], h["phi"], 2))
            return {"lower": lower, "upper": upper}, rng.uniform(lower, upper, size)
        case "SignShiftedExponential":
            sign, rate = 2 * (rng.random() < h["rho"]) - 1, rng.gamma(h["kappa"], 1 / h["beta"])
            shift = rng.laplace(0, 1 / (h["gamma"] * rate))
            theta = {"sign": sign, "shift": shift, "rate": rate}
            return theta, shift + sign * rng.exponential(1 / rate, size)
        case "Poisson":
            rate = rng.gamma(h["shape"], 1 / h["rate"])
            return {"rate": rate}, rng.poisson(rate * exposure, size)
        case "Bernoulli":
            p = rng.beta(h["a"], h["b"])
            return {"p": p}, rng.random((size, p.size)) < p
    p = np.array([rng.dirichlet(shapes) for shapes in h["concentration"]])
    return {"p": p}, np.column_stack([rng.choice(len(row), size, p=row) for row in p])
