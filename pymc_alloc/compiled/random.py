"""A random generator that is compiled into the loops that use it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import TINY


def _ziggurat_edges() -> Floats:
    """Right edges of 256 layers of equal area under exp(-x²/2) (Marsaglia and Tsang 2000)."""
    tail = 3.6541528853610088
    height = math.exp(-(tail**2) / 2)
    area = tail * height + math.sqrt(math.pi / 2) * math.erfc(tail / math.sqrt(2))
    edges = [area / height, tail]
    for _ in range(254):
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)


@inline
def _to_unit_interval(bits: np.uint64) -> float:
    # A kernel receives every integer as signed, and the shift must not be.
    return (float(np.int64(np.uint64(bits) >> np.uint64(12))) + 0.5) * 2.0**-52


class Rng(NamedTuple):
    """Blackman and Vigna's xoshiro256++. Its methods run in compiled code, through a pointer."""

    words: NDArray[np.uint64]

    def bits(self) -> np.uint64:
        """Draw 64 random bits."""
        words = self.words
        a, b, c, d = words[0], words[1], words[2], words[3]
        total = a + d
        result = ((total << np.uint64(23)) | (total >> np.uint64(41))) + a
        c ^= a
        d ^= b
        words[0] = a ^ d
        words[1] = b ^ c
        words[2] = c ^ (b << np.uint64(17))
        words[3] = (d << np.uint64(45)) | (d >> np.uint64(19))
        return np.uint64(result)

    def is_still(self) -> bool:
        """Say whether its words are all 0. Every normal is then 0, and a gamma near its median."""
        return not (self.words[0] or self.words[1] or self.words[2] or self.words[3])

    def uniform(self) -> float:
        """Draw from the open interval (0, 1)."""
        return _to_unit_interval(self.bits())

    @kernel
    def fill(self, out: Floats, size: int) -> None:
        """Draw `size` uniforms at once: a SplitMix64 stream from a random start vectorises."""
        start = self.bits()
        for index in range(size):
            z = start + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
            z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            out[index] = _to_unit_interval(z ^ (z >> np.uint64(31)))

    def below(self, bound: int) -> int:
        """Draw an integer from 0 to `bound` - 1."""
        return int(self.uniform() * bound)

    def other_than(self, taken: int, bound: int) -> int:
        """Draw an integer from 0 to `bound` - 1 that is not `taken`."""
        value = self.below(bound - 1)
        return value + (value >= taken)

    def accepts(self, log_ratio: float) -> bool:
        """Make a Metropolis-Hastings decision. A NaN ratio rejects."""
        return math.log(self.uniform()) < log_ratio

    def choice(self, weights: Floats, size: int, total: float) -> int:
        """Draw an index in proportion to the first `size` weights, which sum to `total`."""
        threshold = self.uniform() * total
        index, running = 0, 0.0
        for position in range(size - 1):
            running += weights[position]
            index += running < threshold
        return index

    @kernel
    def normal(self) -> float:
        """Draw a standard normal."""
        while True:
            bits = np.int64(self.bits())
            layer = bits & 255
            x = (float(bits >> 11) + 0.5) * 2.0**-52 * _EDGES[layer]
            if abs(x) < _EDGES[layer + 1]:
                return float(x)
            if layer == 0:
                while True:
                    beyond = -math.log(self.uniform()) / _EDGES[1]
                    if -2.0 * math.log(self.uniform()) > beyond * beyond:
                        return math.copysign(_EDGES[1] + beyond, x)
            height = _HEIGHTS[layer] + self.uniform() * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
            if height < math.exp(-0.5 * x * x):
                return float(x)

    @kernel
    def gamma(self, shape: float) -> float:
        """Draw a gamma of rate 1 (Marsaglia and Tsang 2000), no smaller than `TINY`."""
        centre = (shape + 1.0 if shape < 1.0 else shape) - 1.0 / 3.0
        spread = 1.0 / math.sqrt(9.0 * centre)
        while True:
            x = self.normal()
            root = 1.0 + spread * x
            cube, square, u = root * root * root, x * x, self.uniform()
            if root > 0.0 and (
                u < 1.0 - 0.0331 * square * square
                or math.log(u) < 0.5 * square + centre * (1.0 - cube + math.log(cube))
            ):
                break
        if shape < 1.0:
            return max(centre * cube * math.exp(math.log(self.uniform()) / shape), TINY)
        return centre * cube

    def log_gamma(self, shape: float) -> float:
        """Draw the log of a gamma, which stays exact where the gamma would underflow."""
        if shape < 1.0:
            return math.log(self.gamma(shape + 1.0)) + math.log(self.uniform()) / shape
        return math.log(self.gamma(shape))

    @kernel
    def beta(self, a: float, b: float) -> float:
        """Draw a beta."""
        return 1.0 / (1.0 + math.exp(self.log_gamma(b) - self.log_gamma(a)))

    @kernel
    def dirichlet(self, prior: Floats, counts: Floats, p: Floats) -> None:
        """Draw probabilities given counts; a category with no concentration gets 0."""
        largest, peak, total = 0.0, -math.inf, 0.0
        for cell in range(prior.size):
            largest = max(largest, prior[cell] + counts[cell])
        in_logs = largest < 1.0  # Every gamma might underflow.
        for cell in range(prior.size):
            if prior[cell] == 0.0:
                p[cell] = -math.inf if in_logs else 0.0
            elif in_logs:
                p[cell] = self.log_gamma(prior[cell] + counts[cell])
                peak = max(peak, p[cell])
            else:
                p[cell] = self.gamma(prior[cell] + counts[cell])
        for cell in range(prior.size):
            p[cell] = math.exp(p[cell] - peak) if in_logs else p[cell]
            total += p[cell]
        for cell in range(prior.size):
            p[cell] = max(p[cell] / total, TINY if prior[cell] > 0.0 else 0.0)

    @kernel
    def binomial(self, trials: int, chance: float) -> int:
        """Draw a binomial, by inversion once order statistics have made its mean small."""
        certain, sign = 0, 1
        while True:
            if chance > 0.5:
                certain, sign, chance = certain + sign * trials, -sign, 1.0 - chance
            if trials * chance < 20.0:
                break
            # The uniform of this rank lies near `chance`, so it settles most trials.
            rank = int(trials * chance)
            below = self.gamma(1.0 * rank)
            cut = below / (below + self.gamma(trials + 1.0 - rank))
            if cut < chance:
                certain, trials = certain + sign * rank, trials - rank
                chance = (chance - cut) / (1.0 - cut)
            else:
                trials, chance = rank - 1, chance / cut
        odds, mass = chance / (1.0 - chance), math.exp(trials * math.log1p(-chance))
        left, successes = self.uniform() - mass, 0
        while left > 0.0 and successes < trials and mass > 0.0:
            successes += 1
            mass *= odds * (trials - successes + 1) / successes
            left -= mass
        return certain + sign * successes


def new_rng(generator: np.random.Generator) -> Rng:
    """Seed a compiled generator from a NumPy one."""
    return Rng(generator.integers(1, 2**64, size=4, dtype=np.uint64))
