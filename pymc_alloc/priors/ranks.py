"""The evidence for components that differ in few directions, and for those that may in all."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.maths import LOG_TWO_PI
from pymc_alloc.core.k_prior import log_k_terms, log_partition_terms
from pymc_alloc.families.learning import LARGEST_TAU
from pymc_alloc.families.learning.normal_evidence import Bounds, GroupSums
from pymc_alloc.families.mv_normal import MvNormal
from pymc_alloc.inputs.options import DEFAULT_K_PRIOR
from pymc_alloc.numerics.background import Background
from pymc_alloc.numerics.scales import scale_bounds, standardise
from pymc_alloc.priors.candidates import pilot_on
from pymc_alloc.priors.factors import Factors
from pymc_alloc.priors.pilot import START_SIZES
from pymc_alloc.thresholds import DECISIVE

#: The most that is chosen. A sweep's time grows with its square.
MOST_RANK = 16


class Rank(NamedTuple):
    """A number of leading directions, and what a pilot found in them."""

    rank: int
    #: By how much its log evidence exceeds the background's.
    gain: float
    labels: Ints


def leading(background: Background, rank: int) -> Background:
    """Return a background with its first directions alone, which then give standard scores."""
    return replace(background, directions=background.directions[:, :rank]).standardised()


def _tried(scores: Floats) -> Rank:
    pilot = pilot_on(MvNormal(), scores, scores[:, :0])
    best = pilot.race(pilot.starts(START_SIZES[1:2]))[0]
    learner: Any = pilot.members[0].learner
    gain = best.log_evidence - len(scores) * np.log(learner.scale).sum()
    return Rank(scores.shape[1], gain + (scores**2 + LOG_TWO_PI).sum() / 2, best.labels)


def best_rank(factors: Factors, rows: Floats) -> Rank:
    """Halve the number of factors in which components may differ, until the evidence falls.

    Every rank has the same background, so they compare on the same cells.
    """
    background = leading(factors.background, int(np.clip(factors.count, 1, MOST_RANK)))
    scores = background.scores(rows).means
    best = _tried(scores)
    while best.rank > 1:
        fewer = _tried(scores[:, : math.ceil(best.rank / 2)])
        if fewer.gain < best.gain - DECISIVE:
            break
        best = fewer
    return best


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
