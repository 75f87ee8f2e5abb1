"""The standard normal on an interval, in logs so that far tails keep their digits."""

import math

from pymc_alloc.compiled.jit import inline, kernel, shared
from pymc_alloc.compiled.maths import LOG_TWO_PI, log_add_exp

_ROOT_HALF = math.sqrt(0.5)


@inline
def _log_height(z: float) -> float:
    return -0.5 * (z * z + LOG_TWO_PI)


@kernel
def _log_cdf(z: float) -> float:
    if z > -30.0:
        return math.log(0.5 * math.erfc(-z * _ROOT_HALF))
    s = 1.0 / (z * z)
    return _log_height(z) - math.log(-z) + math.log1p(s * (s * (3 + s * (105 * s - 15)) - 1))


@kernel
def _lower_quantile(log_share: float) -> float:
    """Invert `_log_cdf` below the median: Newton's method, from Hastings's approximation."""
    t = math.sqrt(-2.0 * log_share)
    z = (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    ) - t
    for _ in range(2 if t < 10.0 else 3):
        now = _log_cdf(z)
        z -= (now - log_share) * math.exp(now - _log_height(z))
    return z


@inline
def _is_flat(low: float, high: float) -> bool:
    return (high - low) * (1.0 + abs(low)) < 1e-6


@shared
def log_mass(low: float, high: float) -> float:
    """Return the log probability of an interval."""
    if low + high > 0.0:
        low, high = -high, -low
    if _is_flat(low, high):
        return math.log(high - low) + _log_height(0.5 * (low + high))
    top = _log_cdf(high)
    return top + math.log(-math.expm1(_log_cdf(low) - top))


@shared
def quantile(low: float, high: float, share: float) -> float:
    """Return the value that has this share of an interval's probability below it."""
    if _is_flat(low, high):
        return low + share * (high - low)
    mass = log_mass(low, high)
    below = log_add_exp(_log_cdf(low), math.log(share) + mass)
    if below < -math.log(2.0):
        z = _lower_quantile(below)
    else:
        z = -_lower_quantile(log_add_exp(_log_cdf(-high), math.log1p(-share) + mass))
    return min(max(z, low), high)


@inline
def draw_between(mean: float, sd: float, lower: float, upper: float, share: float) -> float:
    """Return `quantile` for any normal."""
    value = mean + sd * quantile((lower - mean) / sd, (upper - mean) / sd, share)
    return min(max(value, lower), upper)
