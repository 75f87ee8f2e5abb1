"""The factors of discrete columns. `geometry` says what each method is for."""

import math

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import inline
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.summed.factors import Factor

#: Draws are kept from underflowing not far below this, and so have no density there.
LEAST = 1e-100


@inline
def usable_log(value: float) -> float:
    """Return the logarithm, or NaN for a value that no walk may start from or reach."""
    return math.log(value) if value > LEAST else math.nan


class SharesFactor:
    """A position holds probabilities, and steps in their logarithms."""

    def draw(self, factor: Factor, sums: Floats, rng: Rng, position: Floats) -> None:
        peak = -math.inf
        for cell in range(position.size):
            position[cell] = rng.log_gamma(sums[cell])
            peak = max(peak, position[cell])
        for cell in range(position.size):
            position[cell] = math.exp(position[cell] - peak)
        self.from_means(factor, position, position)

    def coefficients(self, factor: Factor, position: Floats, out: Floats) -> float:
        for cell in range(position.size):
            out[cell] = usable_log(position[cell])
        return 0.0

    def push(
        self, factor: Factor, position: Floats, sums: Floats, time: float, momentum: Floats
    ) -> None:
        total = 0.0
        for cell in range(sums.size):
            total += sums[cell]
        for cell in range(sums.size):
            momentum[cell] += time * (sums[cell] - total * position[cell])

    def drift(self, factor: Factor, momentum: Floats, time: float, position: Floats) -> None:
        for cell in range(position.size):
            position[cell] *= math.exp(time * momentum[cell])
        self.from_means(factor, position, position)

    def to_means(self, factor: Factor, position: Floats, means: Floats) -> float:
        log_volume = 0.0
        for cell in range(position.size):
            means[cell] = position[cell]
            log_volume -= math.log(position[cell])
        return log_volume

    def from_means(self, factor: Factor, means: Floats, position: Floats) -> None:
        total = 0.0
        for cell in range(means.size):
            total += means[cell]
        for cell in range(means.size):
            position[cell] = means[cell] / total

    def log_normaliser(self, factor: Factor, sums: Floats, spare: Floats) -> float:
        result = total = 0.0
        for value in sums:
            result, total = result + math.lgamma(value), total + value
        return result - math.lgamma(total)


class RateFactor:
    """The features are an exposure and a count. A position ends with the root of the rate."""

    def draw(self, factor: Factor, sums: Floats, rng: Rng, position: Floats) -> None:
        position[1] = math.sqrt(rng.gamma(sums[1]) / sums[0])

    def coefficients(self, factor: Factor, position: Floats, out: Floats) -> float:
        out[0], out[1] = -(position[1] ** 2), usable_log(position[1] ** 2)
        return -0.5 * out[1]

    def push(
        self, factor: Factor, position: Floats, sums: Floats, time: float, momentum: Floats
    ) -> None:
        momentum[1] += time * ((2.0 * sums[1] - 1.0) / position[1] - 2.0 * sums[0] * position[1])

    def drift(self, factor: Factor, momentum: Floats, time: float, position: Floats) -> None:
        position[1] += time * momentum[1]

    def to_means(self, factor: Factor, position: Floats, means: Floats) -> float:
        means[0], means[1] = 1.0, position[1] ** 2
        return -0.5 * math.log(means[1])

    def from_means(self, factor: Factor, means: Floats, position: Floats) -> None:
        position[1] = math.sqrt(means[1] / means[0])

    def log_normaliser(self, factor: Factor, sums: Floats, spare: Floats) -> float:
        return math.lgamma(sums[1]) - sums[1] * math.log(sums[0])
