"""Scalar functions that vectorise, unlike the C library's."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import inline, vectorised

LOG_TWO_PI = math.log(2 * math.pi)
#: Draws are kept this far from zero and infinity, where a state would be impossible.
TINY = 1e-300

_LOG_2, _LOG2_E, _ROOT_TWO = math.log(2), 1 / math.log(2), math.sqrt(2)
_LOG_2_HIGH, _LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52
_EXP_SERIES = np.array([1 / math.factorial(power) for power in range(13)])


@intrinsic
def _power_of_two(typing_context: Any, rounded: Any) -> Any:
    """Return 2**n from n plus the rounder of its precision, whose low bits hold n."""
    limits = np.finfo(rounded.name)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(limits.bits)
        exponent = builder.add(builder.bitcast(arguments[0], word), word(limits.maxexp - 1))
        return builder.bitcast(builder.shl(exponent, word(limits.nmant)), arguments[0].type)

    return rounded(rounded), generate


@inline
def exp_nonpositive(x: float) -> float:
    """Return exp(x) for x <= 0, to rounding error, and zero below exp(-700)."""
    rounded = x * _LOG2_E + _ROUNDER
    whole = rounded - _ROUNDER
    rest = (x - whole * _LOG_2_HIGH) - whole * _LOG_2_LOW
    square, c = rest * rest, _EXP_SERIES
    odd = c[1] + square * (
        c[3] + square * (c[5] + square * (c[7] + square * (c[9] + square * c[11])))
    )
    even = c[4] + square * (c[6] + square * (c[8] + square * (c[10] + square * c[12])))
    value = (1.0 + (rest * odd + square * (c[2] + square * even))) * _power_of_two(rounded)
    return value if x > -700.0 else 0.0


_SINGLE_ROUNDER, _SINGLE_FLOOR = np.float32(1.5 * 2.0**23), np.float32(-40.0)
_SINGLE_LOG_2, _SINGLE_LOG2_E = np.float32(_LOG_2), np.float32(_LOG2_E)
_SINGLE_SERIES = _EXP_SERIES.astype(np.float32)


@inline
def single_exp(x: Any) -> Any:
    """Return exp(x) for x <= 0 in single precision, or exp(-40) if less. For proposals only."""
    x = x if x > _SINGLE_FLOOR else _SINGLE_FLOOR
    rounded, c = x * _SINGLE_LOG2_E + _SINGLE_ROUNDER, _SINGLE_SERIES
    rest = x - (rounded - _SINGLE_ROUNDER) * _SINGLE_LOG_2
    series = c[0] + rest * (c[1] + rest * (c[2] + rest * (c[3] + rest * (c[4] + rest * c[5]))))
    return series * _power_of_two(rounded)


@intrinsic
def _split_float(typing_context: Any, value: Any) -> Any:
    """Return 2**52 plus a positive float's biased exponent, and its mantissa in [1, 2)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        bits = builder.bitcast(arguments[0], word)
        exponent = builder.or_(builder.lshr(bits, word(52)), word((1023 + 52) << 52))
        mantissa = builder.or_(builder.and_(bits, word(2**52 - 1)), word(1023 << 52))
        parts = [builder.bitcast(part, ir.DoubleType()) for part in (exponent, mantissa)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(types.float64, 2)(types.float64), generate


@inline
def rough_log1p(x: float) -> float:
    """Return log(1 + x) for x >= 0 within 0.2%. For proposals only, never for the target."""
    exponent, mantissa = _split_float(1.0 + x)
    m = mantissa - 1.0
    series = m * (1.0 + m * (-0.48325 + m * (0.24624 - m * 0.06984)))
    return (exponent - (2.0**52 + 1023.0)) * _LOG_2_HIGH + series


@inline
def _log_series(x: float, full: bool) -> float:
    """Sum the series in (m - √2) / (m + √2) for the mantissa m, to six terms or in `full`."""
    exponent, mantissa = _split_float(x)
    s = (mantissa - _ROOT_TWO) / (mantissa + _ROOT_TWO)
    t = s * s
    tail = 2 / 11 + t * (2 / 13 + t * (2 / 15 + t * (2 / 17 + t * (2 / 19)))) if full else 2 / 11
    series = s * (2.0 + t * (2 / 3 + t * (2 / 5 + t * (2 / 7 + t * (2 / 9 + t * tail)))))
    return ((exponent - (2.0**52 + 1023.0)) + 0.5) * _LOG_2 + series


@inline
def close_log(x: float) -> float:
    """Return log(x) for a positive, normal float within 1e-10. For proposals only."""
    return _log_series(x, False)


@inline
def vector_log(x: float) -> float:
    """Return log(x) for a positive, normal float, to an absolute error of rounding."""
    return _log_series(x, True) if x < math.inf else x


@inline
def log_add_exp(first: float, second: float) -> float:
    """Return log(exp(first) + exp(second))."""
    if first == second:  # Includes two impossible values, whose difference is NaN.
        return first + math.log(2.0)
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


@vectorised
def dot(first: Floats, second: Floats, size: int) -> float:
    """Return the sum of the first `size` products."""
    total = 0.0
    for index in range(size):
        total += first[index] * second[index]
    return total


@inline
def copy(source: Floats, target: Floats, size: int) -> None:
    """Copy the first `size` values; slice assignment would allocate."""
    for index in range(size):
        target[index] = source[index]


@inline
def multiply_into(log_part: float, product: float, factor: float) -> tuple[float, float]:
    """Multiply exp(log_part) × product by a factor, taking a log only to stay in range."""
    if 1e-100 < product * factor < 1e100:
        return log_part, product * factor
    return log_part + math.log(product) + math.log(factor), 1.0


@inline
def is_interval(lower: float, upper: float) -> bool:
    """Say whether a cell with these ends is neither exact nor missing."""
    return lower < upper and (lower > -math.inf or upper < math.inf)
