"""The evidence for components that differ in few directions, and for those that may in all."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.maths import LOG_TWO_PI
from pymc_alloc.core.k_prior import log_k_terms, log_partition_terms
from pymc_alloc.families.base import Family
from pymc_alloc.families.learning import LARGEST_TAU
from pymc_alloc.families.learning.normal_evidence import Bounds, GroupSums
from pymc_alloc.inputs.options import DEFAULT_K_PRIOR
from pymc_alloc.numerics.background import Background
from pymc_alloc.numerics.scales import scale_bounds, standardise
from pymc_alloc.priors.candidates import pilot_on
from pymc_alloc.priors.factors import Factors
from pymc_alloc.priors.pilot import START_SIZES
from pymc_alloc.priors.working_sample import SEED
from pymc_alloc.thresholds import DECISIVE

#: The most that is chosen. A sweep's time grows with its square.
MOST_RANK = 16
#: The kurtosis less the squared skewness of a flat distribution. Two humps have less.
_FLAT = 1.8


class Rank(NamedTuple):
    """A background with some directions, and what a pilot found in them."""

    background: Background
    #: By how much its log evidence exceeds the background's.
    gain: float
    labels: Ints


def _tried(background: Background, rows: Floats, family: Family) -> Rank:
    scores = background.scores(rows).means
    pilot = pilot_on(family, scores, scores[:, :0])
    best = pilot.race(pilot.starts(START_SIZES[1:2]))[0]
    learner: Any = pilot.members[0].learner
    gain = best.log_evidence - len(scores) * np.log(learner.scale).sum()
    return Rank(background, gain + (scores**2 + LOG_TWO_PI).sum() / 2, best.labels)


def _lumpy_columns(background: Background, rows: Floats) -> Ints:
    """Return those that have several humps beyond chance, once the factors are taken out."""
    scores = standardise(background.residuals(rows))[0]
    skews, kurtoses = (np.nanmean(scores**power, axis=0) for power in (3, 4))
    by_chance = 3 - np.sqrt(48 * math.log(rows.shape[1]) / np.sum(~np.isnan(rows), axis=0).clip(1))
    return np.flatnonzero((kurtoses > 0) & (kurtoses - skews**2 < np.minimum(by_chance, _FLAT)))


def _dominant_columns(factors: Factors) -> Ints:
    """Return those that all but make a factor, which then cannot be told from their own variance.

    They are the columns of high leverage, in the factors and in the next axis.
    """
    background = factors.background
    axes = background.directions[:, : factors.count + 1] / background.noise[:, None]
    leverages = (np.linalg.qr(axes)[0] ** 2).sum(axis=1)
    return np.flatnonzero(leverages > max(2 * leverages.mean(), 1 / MOST_RANK))


def best_rank(factors: Factors, rows: Floats, family: Family) -> Rank:
    """Halve the number of factors in which components may differ, until the evidence falls.

    All share one background, so they compare on the same cells. Groups that differ in a few columns
    leave too few factors, so the axes of such columns are then tried: alone, and with the factors.
    """
    # Each entry of one covariance needs several rows.
    room = int(np.clip(math.isqrt(len(rows) // 2), 1, MOST_RANK))
    most = factors.background
    if not factors.count:  # The axes of mere noise follow its odd cells. A random one does not.
        order = np.argsort(most.directions[:, 0] / most.noise).argsort()
        weights = np.random.default_rng(SEED).uniform(-1, 1, order.size)[order]
        most = replace(most, directions=(weights * most.noise)[:, None])
    best = _tried(most := most.leading(min(factors.count or 1, room)), rows, family)
    while best.background.rank > 1:
        fewer = _tried(most.leading(math.ceil(best.background.rank / 2)), rows, family)
        if fewer.gain < best.gain - DECISIVE:
            break
        best = fewer
    found = np.union1d(_lumpy_columns(most, rows), _dominant_columns(factors))
    # Along the axis of a coarse column, ties would be groups.
    singled = np.array([own for own in found if 2 * np.unique(rows[:, own]).size > len(rows)])
    axes, cost = np.c_[: rows.shape[1]] == singled, singled.size * math.log(rows.shape[1])
    for directions in (axes * 1.0, np.hstack([most.directions, axes])) if singled.size else ():
        wider = replace(most, directions=directions)
        if wider.rank <= room and wider.has_distinct_directions:
            rival = _tried(wider.standardised(), rows, family)
            if rival.gain - cost > best.gain + DECISIVE:
                best = rival._replace(gain=rival.gain - cost)
    return best


def row_squares(background: Background, rows: Floats) -> Floats:
    """Return each row's squared distance from the centre, for each of its known cells."""
    scores = background.scores(rows)
    return (scores.square + (scores.means**2).sum(axis=1)) / (scores.count + background.rank)


def full_evidence(rows: Floats, labels: Ints) -> float:
    """Return the log evidence of complete rows and their groups, under `MvNormal`'s own prior."""
    (scores, _, scale), (count, columns) = standardise(rows), rows.shape
    least, groups = 2.0 * columns + 2.0, GroupSums(scores, labels)
    floors = np.maximum(2 * scale_bounds(scores, np.ones(columns))[0], 1e-8)
    bounds = Bounds((1e-40, LARGEST_TAU), (least, least + count), floors)
    log_prior = log_partition_terms(log_k_terms(DEFAULT_K_PRIOR, np.ones(1), count), count)
    of_labels = log_prior[groups.k] + gammaln(groups.counts + 1).sum()
    units = count * (np.log(scale).sum() + columns / 2 * math.log(math.pi))
    return float(groups.log_evidence(groups.best_scales(bounds), bounds) + of_labels - units)
