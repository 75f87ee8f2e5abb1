"""Published data sets whose components are a `Distribution`. Each function fits one table."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import pymc_alloc as pma

positive, real = pm.LogNormal.dist, pm.Normal.dist


def voltage(table, **options):
    """Hours until an insulation failed, or until it was last seen (Doganaksoy and others 2002)."""
    hours = pma.Intervals(table["hours"], table["hours"].where(table["status"] == 1, np.inf))
    family = pma.Distribution(pm.Weibull, alpha=positive(0, 1), beta=positive(5, 1))
    return pma.sample(hours, family, **options)


def turtles(degrees, **options):
    """The directions in which turtles set off (Stephens 1969)."""
    family = pma.Distribution(pm.VonMises, mu=pm.Uniform.dist(-np.pi, np.pi), kappa=positive(1, 1))
    return pma.sample(np.radians((degrees + 180) % 360 - 180), family, **options)


def counts(level, slope, covariates):
    """A Poisson regression on one covariate."""
    return pm.Poisson.dist(pm.math.exp(level + slope * covariates[..., 0]))


def patent(table, **options):
    """Firms' patents, by the log of what they spend on research (Wang and others 1998)."""
    family = pma.Distribution(counts, level=real(0, 2), slope=real(0, 1))
    return pma.sample(table["Patents"], family, covariates=table["lgRD"], **options)


def deaths(level, effect, covariates, trials):
    """A logistic regression on one covariate."""
    return pm.Binomial.dist(trials, logit_p=level + effect * covariates[..., 0])


def betablocker(table, **options):
    """Deaths in both arms of 22 trials, with one effect of treatment (Yusuf and others 1985)."""
    with pm.Model():
        pma.Mixture(
            "y",
            pma.Distribution(deaths, level=real(-2, 1), effect=pm.Normal("effect", 0, 1)),
            observed=table["Deaths"],
            covariates=table["Treatment"],
            trials=table["Total"],
            subjects=table["Center"],
        )
        return pm.sample(chains=4, cores=1, **options)


def item(first, gaps):
    """An ordered answer, whose cut points are the first one and the gaps that follow it."""
    return pm.OrderedLogistic.dist(0, first + pt.concatenate([[0], gaps.cumsum()]))


def hads(table, **options):
    """Fourteen items on anxiety and depression, each scored 0 to 3 (Zigmond and Snaith 1983)."""
    family = pma.Distribution(item, first=real(0, 2), gaps=positive(0.5, 0.7, shape=2))
    return pma.sample(table, pma.Columns({tuple(table): family}), **options)


FITS = {fit.__name__: fit for fit in (voltage, turtles, patent, betablocker, hads)}
