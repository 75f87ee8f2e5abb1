"""Student's t on an interval, in logs so that far tails keep their digits.

An infinite `df` gives the standard normal.
"""

import math

from pymc_alloc.compiled.jit import inline, kernel, shared
from pymc_alloc.compiled.maths import LOG_TWO_PI, TINY, log_add_exp

_ROOT_HALF = math.sqrt(0.5)
_MOST_TERMS, _MOST_STEPS = 5000, 50


@kernel
def _log_height(z: float, df: float) -> float:
    if df == math.inf:
        return -0.5 * (z * z + LOG_TWO_PI)
    peak = math.lgamma(0.5 * (df + 1)) - math.lgamma(0.5 * df) - 0.5 * math.log(df * math.pi)
    return peak - 0.5 * (df + 1) * math.log1p(z * z / df)


@kernel
def _beta_fraction(a: float, b: float, x: float) -> float:
    """Return the incomplete beta function's continued fraction, by Lentz's method."""
    above, below = 1.0, 1.0 / (1.0 - (a + b) * x / (a + 1.0))
    value = below
    for index in range(2, _MOST_TERMS):
        m = index // 2
        term = -(a + m) * (a + b + m) if index % 2 else m * (b - m)
        term *= x / ((a + index - 1) * (a + index))
        above, below = 1.0 + term / above + TINY, 1.0 / (1.0 + term * below + TINY)
        value *= above * below
        if abs(above * below - 1.0) < 1e-15:
            break
    return value


@kernel
def _log_t_cdf(z: float, df: float) -> float:
    if math.isinf(z):
        return min(z, 0.0)
    x, log_edge = df / (df + z * z), _log_height(z, df) + math.log(abs(z))
    if x < (df + 2) / (df + 5):
        tail = log_edge + math.log(_beta_fraction(0.5 * df, 0.5, x) / df)
        return tail if z < 0.0 else math.log1p(-math.exp(tail))
    middle = math.exp(log_edge) * _beta_fraction(0.5, 0.5 * df, z * z / (df + z * z))
    return math.log(0.5 + math.copysign(middle, z))


@kernel
def _log_cdf(z: float, df: float) -> float:
    if df < math.inf:
        return _log_t_cdf(z, df)
    if z > -30.0:
        return math.log(0.5 * math.erfc(-z * _ROOT_HALF))
    s = 1.0 / (z * z)
    return _log_height(z, df) - math.log(-z) + math.log1p(s * (s * (3 + s * (105 * s - 15)) - 1))


@kernel
def _lower_quantile(log_share: float, df: float) -> float:
    """Invert `_log_cdf` below the median: Newton's method, from Hastings's approximation."""
    t = math.sqrt(-2.0 * log_share)
    z = (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    ) - t
    for _ in range(_MOST_STEPS):
        now = _log_cdf(z, df)
        step = (now - log_share) * math.exp(now - _log_height(z, df))
        # A heavy tail is nearly straight in asinh(z).
        z = z - step if df == math.inf else math.sinh(math.asinh(z) - step / math.hypot(1.0, z))
        if abs(step) < 1e-6 * (1.0 + abs(z)):  # The error is now about its square.
            break
    return z


@inline
def _is_flat(low: float, high: float) -> bool:
    return (high - low) * (1.0 + abs(low)) < 1e-6


@shared
def log_mass(low: float, high: float, df: float) -> float:
    """Return the log probability of an interval."""
    if low + high > 0.0:
        low, high = -high, -low
    if _is_flat(low, high):
        return math.log(high - low) + _log_height(0.5 * (low + high), df)
    top = _log_cdf(high, df)
    return top + math.log(-math.expm1(_log_cdf(low, df) - top))


@shared
def quantile(low: float, high: float, share: float, df: float) -> float:
    """Return the value that has this share of an interval's probability below it."""
    if _is_flat(low, high):
        return low + share * (high - low)
    mass = log_mass(low, high, df)
    below = log_add_exp(_log_cdf(low, df), math.log(share) + mass)
    if below < -math.log(2.0):
        z = _lower_quantile(below, df)
    else:
        z = -_lower_quantile(log_add_exp(_log_cdf(-high, df), math.log1p(-share) + mass), df)
    return min(max(z, low), high)


@inline
def draw_between(
    mean: float, sd: float, lower: float, upper: float, share: float, df: float
) -> float:
    """Return `quantile` for any centre and scale."""
    value = mean + sd * quantile((lower - mean) / sd, (upper - mean) / sd, share, df)
    return min(max(value, lower), upper)
