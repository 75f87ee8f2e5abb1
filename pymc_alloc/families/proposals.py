"""How components of one column are nudged, split and merged when they have no members."""

import math
from typing import Any

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import LOG_TWO_PI
from pymc_alloc.compiled.namespace import Namespace
from pymc_alloc.compiled.random import Rng
from pymc_alloc.families.normal import DELTA, GAMMA, Normal
from pymc_alloc.families.poisson import RATE, SHAPE
from pymc_alloc.numerics.running_moments import CENTRE, MU, SPREAD, TAU

#: Cauchy scales for a split's gap, in pooled standard deviations, and its log variance ratio.
GAP_SCALE, RATIO_SCALE = 0.7, 0.5
#: Draws of the sd are capped not far above this, so they have no density there.
WIDEST = 1e120
_NORMAL: Any = Namespace(Normal)


@inline
def _log_cauchy(value: float, scale: float) -> float:
    return -math.log(math.pi * (scale + value * value / scale))


@kernel
def _log_prior(prior: Floats, theta: Floats) -> float:
    """Return the prior density of the mean and the log variance."""
    variance, gap, shape = theta[1] * theta[1], theta[0] - prior[MU], prior[GAMMA]
    constant = shape * math.log(prior[DELTA]) - math.lgamma(shape)
    constant += 0.5 * (math.log(prior[TAU]) - LOG_TWO_PI)
    spread = prior[DELTA] + 0.5 * prior[TAU] * gap * gap
    return constant - (shape + 0.5) * math.log(variance) - spread / variance


class NormalProposals:
    """Compiled methods for `core.moves.binned_walk`. `share` is the second part's weight."""

    def nudge(
        self, prior: Floats, theta: Floats, count: int, rng: Rng, stats: Floats, out: Floats
    ) -> float:
        """Move about as far as `count` rows would let it; return the log ratio of all but the data.

        This draws parameters given rows imagined from the present ones, which keeps their prior.
        """
        gap = theta[0] - prior[MU] + theta[1] * rng.normal() / math.sqrt(count)
        stats[CENTRE] = gap * count / (prior[TAU] + count)
        within = theta[1] * theta[1] * rng.gamma(0.5 * (count - 1))
        stats[SPREAD] = prior[DELTA] + within + 0.5 * prior[TAU] * gap * stats[CENTRE]
        _NORMAL.draw(prior, stats, count, rng, out)
        return 0.0

    def split(self, whole: Floats, share: float, rng: Rng, first: Floats, second: Floats) -> None:
        """Draw two parts that together keep a component's mean and variance."""
        gap = GAP_SCALE * rng.normal() / rng.normal()
        ratio = math.exp(RATIO_SCALE * rng.normal() / rng.normal())
        pooled = whole[1] / math.sqrt(1.0 + share * (1.0 - share) * gap * gap)
        first[0] = whole[0] - share * gap * pooled
        second[0] = first[0] + gap * pooled
        first[1] = pooled / math.sqrt(1.0 - share + share * ratio)
        second[1] = first[1] * math.sqrt(ratio)

    def merge(self, first: Floats, second: Floats, share: float, whole: Floats) -> None:
        """Undo `split`."""
        gap = second[0] - first[0]
        whole[0] = first[0] + share * gap
        variance = (1.0 - share) * (first[1] * first[1] + share * gap * gap)
        whole[1] = math.sqrt(variance + share * second[1] * second[1])

    def log_split_ratio(
        self, prior: Floats, whole: Floats, first: Floats, second: Floats, share: float
    ) -> float:
        """Return a split's prior ratio and Jacobian over its proposal density; NaN forbids it."""
        if not max(whole[1], first[1], second[1]) < WIDEST:
            return math.nan
        pooled = math.sqrt((1.0 - share) * first[1] * first[1] + share * second[1] * second[1])
        proposal = _log_cauchy((second[0] - first[0]) / pooled, GAP_SCALE)
        proposal += _log_cauchy(2.0 * math.log(second[1] / first[1]), RATIO_SCALE)
        parts = _log_prior(prior, first) + _log_prior(prior, second)
        return parts - _log_prior(prior, whole) + math.log(pooled) - proposal


@inline
def _log_rate_prior(prior: Floats, rate: float) -> float:
    """Return the prior density of the log rate."""
    return (
        prior[SHAPE] * math.log(prior[RATE] * rate) - prior[RATE] * rate - math.lgamma(prior[SHAPE])
    )


@inline
def _rate_gap_scale(rate: float) -> float:
    """Return `GAP_SCALE` standard deviations of a count, as a log ratio of rates."""
    return GAP_SCALE / math.sqrt(rate + 0.5)


class PoissonProposals:
    """The methods of `NormalProposals`, for counts."""

    def nudge(
        self, prior: Floats, theta: Floats, count: int, rng: Rng, stats: Floats, out: Floats
    ) -> float:
        """Step in the root of the rate, whose information is constant."""
        out[0] = (math.sqrt(theta[0]) + 0.7 * rng.normal() / math.sqrt(count)) ** 2
        gain = _log_rate_prior(prior, out[0]) - _log_rate_prior(prior, theta[0])
        return gain - 0.5 * math.log(out[0] / theta[0])

    def split(self, whole: Floats, share: float, rng: Rng, first: Floats, second: Floats) -> None:
        """Draw two parts that together keep a component's mean."""
        ratio = math.exp(_rate_gap_scale(whole[0]) * rng.normal() / rng.normal())
        first[0] = whole[0] / (1.0 - share + share * ratio)
        second[0] = first[0] * ratio

    def merge(self, first: Floats, second: Floats, share: float, whole: Floats) -> None:
        """Undo `split`."""
        whole[0] = (1.0 - share) * first[0] + share * second[0]

    def log_split_ratio(
        self, prior: Floats, whole: Floats, first: Floats, second: Floats, share: float
    ) -> float:
        """Return a split's prior ratio over its proposal density; NaN forbids it."""
        if not min(first[0], second[0]) > 1 / WIDEST:
            return math.nan
        proposal = _log_cauchy(math.log(second[0] / first[0]), _rate_gap_scale(whole[0]))
        parts = _log_rate_prior(prior, first[0]) + _log_rate_prior(prior, second[0])
        return parts - _log_rate_prior(prior, whole[0]) - proposal
