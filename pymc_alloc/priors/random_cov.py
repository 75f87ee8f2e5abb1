"""Learns the covariance of the subjects' random coefficients.

Groups and that covariance explain the same differences between subjects, and a chain is slow to
trade one for the other. So it is fitted at each k in turn, and BIC says which fit to keep.
"""

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.core.chains.chain import Chain
from pymc_alloc.core.chains.schedule import auto_weights
from pymc_alloc.core.trace import new_trace
from pymc_alloc.engines.mixtures import Mixtures
from pymc_alloc.families.base import Family, Values
from pymc_alloc.families.learning import LARGEST_TAU
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.numerics.random_effects import Effects
from pymc_alloc.priors.settled import SettledMixture
from pymc_alloc.priors.working_sample import SEED, working_sample

#: A round makes so many sweeps, and then so many steps of EM. The last few rounds count.
ROUNDS, COUNTED, SWEEPS, EM_STEPS = 14, 5, 12, 3
#: The search ends after this many values of k in a row that are no better, or at the last.
PATIENCE, LARGEST_K = 2, 10


class _Fits:
    """Stochastic EM, which also keeps the omitted delta and tau on the scale of the errors."""

    def __init__(self, family: Family, data: Cases, given: Values, directions: Floats) -> None:
        self.generator, self.family, self.given = np.random.default_rng(SEED), family, given
        self.sample = sample = working_sample(family, data, self.generator)
        self.design, self.response = sample.conditions, sample.values[:, 0]
        self.line = np.linalg.lstsq(self.design, self.response, rcond=None)[0]
        self.variance = np.mean((self.response - self.design @ self.line) ** 2) + 1e-100
        own = self.design @ directions
        # As if each subject's part were as large as the error of its estimate.
        self.first_cov = sample.size * directions @ np.linalg.pinv(own.T @ own) @ directions.T

    def _hyper(self, cov: Floats, variance: float) -> dict[str, Floats]:
        tau = LARGEST_TAU * min(variance / self.variance, 1.0) * np.eye(self.line.size)
        values = {"mu": self.line, "tau": tau, "gamma": 2.0, "delta": variance, "alpha": 1.0}
        values |= {**self.given, "random_cov": cov}
        return {name: np.asarray(value, float)[None] for name, value in values.items()}

    def at(self, k: int) -> tuple[float, Floats]:
        """Return the fit's log evidence by BIC, and its covariance."""
        sample, design, cov = self.sample, self.design, self.first_cov
        hyper, k_prior = self._hyper(cov, self.variance / k), np.append([-np.inf] * (k - 1), 0.0)
        settled = SettledMixture(self.family, sample, hyper, k_prior, k)
        packed, rounds = settled.packed(), []
        chain = Chain(packed, auto_weights(packed.setting), self.generator)
        chain.start(k)
        trace = new_trace(chain.shape, 1, components=True, allocation=True)
        for turn in range(ROUNDS):
            chain.run(trace, SWEEPS * (1 if turn else 5))
            theta = settled.named_parameters(trace.parameters)
            if turn >= ROUNDS - COUNTED:
                by_draw = {name: values[None] for name, values in hyper.items()}
                draw = Mixtures(self.family, sample, by_draw, trace.k, trace.weights, theta)
                rounds.append((draw.log_density(sample).sum(), cov))
            labels = trace.allocation[0][sample.case_of]
            coef, sd = theta["coef"][0, labels], theta["sd"][0, labels]
            residuals = (self.response - (design * coef).sum(axis=1)) / sd
            for _ in range(EM_STEPS):
                cov = Effects(design, sample.counts > 0, sample.case_of, cov).expected_cov(
                    residuals
                )
            hyper = self._hyper(cov, 1 / np.mean(sd**-2.0))
            chain.resume(settled.packed_priors(hyper), None, *settled.rows(hyper))
        fits, covs = zip(*rounds, strict=True)
        # A draw's log likelihood lies half a nat for each parameter below the best.
        cost = k * (self.line.size + 2) * (np.log(sample.size) - 1) / 2
        return float(np.mean(fits) - cost), np.mean(covs, axis=0)


def learn_random_cov(family: Family, data: Cases, given: Values, directions: Floats) -> Floats:
    """Return it for standardised covariates, whose coefficients vary in these `directions`."""
    if data.size == len(data.values):
        raise ValueError(
            "Cannot learn random_cov, because no subject has two rows. Check subjects=, or leave "
            "out random=."
        )
    fits = _Fits(family, data, given, directions)
    best, (evidence, cov) = 1, fits.at(1)
    for k in range(2, min(LARGEST_K, data.size) + 1):
        if k > best + PATIENCE:
            break
        if (found := fits.at(k))[0] > evidence:
            best, (evidence, cov) = k, found
    return cov
