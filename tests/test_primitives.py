"""The compiled generator, elementary functions and binning against SciPy and NumPy."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

from pymc_alloc.compiled.jit import entry
from pymc_alloc.compiled.maths import close_log, exp_nonpositive, rough_log1p, vector_log
from pymc_alloc.compiled.pointer import Pinned, by_pointer
from pymc_alloc.compiled.random import new_rng
from pymc_alloc.core.summed.bins import summarise


@entry
def _fill(the_rng, shape, out):
    rng = by_pointer(the_rng)
    for begin in range(0, out.shape[1], 50):
        rng.fill(out[6, begin:], 50)
    for index in range(out.shape[1]):
        out[0, index], out[1, index] = rng.uniform(), rng.normal()
        out[2, index], out[3, index] = rng.gamma(shape), rng.log_gamma(shape)
        out[4, index], out[5, index] = rng.beta(shape, 2.0), rng.other_than(2, 5)


@entry
def _evaluate(values, out):
    for index in range(values.size):
        out[0, index], out[1, index] = exp_nonpositive(-values[index]), rough_log1p(values[index])
        out[2, index], out[3, index] = close_log(values[index]), vector_log(1 + values[index])


@pytest.mark.parametrize("shape", [0.1, 1.0, 3.5, 1e5])
def test_draws_have_their_distributions(shape):
    out = np.empty((7, 400_000))
    _fill(new_rng(np.random.default_rng(0)), shape, out)
    laws = (
        stats.uniform,
        stats.norm,
        stats.gamma(shape),
        stats.loggamma(shape),
        stats.beta(shape, 2),
    )
    for draws, law in zip(out, laws, strict=False):
        assert stats.kstest(draws, law.cdf).pvalue > 1e-6
    # A block's neighbours must be independent as well as uniform.
    pairs = np.histogram2d(out[6, ::2], out[6, 1::2], 20, [[0, 1], [0, 1]])[0]
    assert stats.chisquare(pairs.ravel()).pvalue > 1e-6
    counts = np.bincount(out[5].astype(int))
    assert counts[2] == 0
    assert stats.chisquare(np.delete(counts, 2)).pvalue > 1e-6
    beyond_the_ziggurat = int((np.abs(out[1]) > 3.7).sum())
    assert stats.binomtest(beyond_the_ziggurat, out.shape[1], 2 * stats.norm.sf(3.7)).pvalue > 1e-6


def test_vectorised_functions_are_as_accurate_as_stated():
    values = np.append(np.geomspace(1e-9, 699, 10_000), [0.0, 1e9, np.inf])
    out = np.empty((4, values.size))
    _evaluate(values, out)
    np.testing.assert_allclose(out[0], np.exp(-values), rtol=2e-15)
    np.testing.assert_allclose(out[1, :-1], np.log1p(values[:-1]), rtol=2e-3)
    np.testing.assert_allclose(out[2, :-3], np.log(values[:-3]), rtol=0, atol=1e-10)
    np.testing.assert_allclose(out[3], np.log(1 + values), rtol=4e-16, atol=4e-16)


_SKEWED = np.random.default_rng(0).lognormal(size=5000)


@pytest.mark.parametrize("column", [_SKEWED, _SKEWED.round(2), _SKEWED.round(), 1e-120 * _SKEWED])
def test_bins_keep_three_moments(column):
    points, masses = summarise(column, np.ones(column.size), 40)
    assert points.size <= 80
    assert (masses >= 0).all()
    for power in range(4):
        expected = ((column / column.max()) ** power).sum()
        assert masses @ (points / column.max()) ** power == pytest.approx(expected)


def test_outliers_do_not_use_up_the_bins():
    column = np.append(_SKEWED, [-1e9, 1e9, 1e12])
    points, masses = summarise(column, np.ones(column.size), 40)
    assert (abs(points) < 100).sum() > 60
    assert masses @ np.exp(-(points**2)) == pytest.approx(np.exp(-(_SKEWED**2)).sum(), rel=1e-5)


class _Inner(NamedTuple):
    flag: bool
    grid: np.ndarray
    last: bool


class _Outer(NamedTuple):
    first: bool
    second: bool
    inner: _Inner
    third: bool
    small: np.float32
    count: int


@entry
def _read_back(outer):
    grid = outer.inner.grid
    flags = outer.first, outer.second, outer.inner.flag, outer.inner.last, outer.third
    return flags, outer.small, outer.count, grid.shape, grid.size, grid[1, 2]


@pytest.mark.parametrize("flags", [(True, False, True, False, True), (False, True) * 2 + (False,)])
def test_a_pinned_tuple_is_laid_out_as_numba_expects(flags):
    a, b, c, d, e = flags
    for grid in np.arange(6.0).reshape(2, 3), np.arange(24.0).reshape(6, 4).T[::2]:
        pin = Pinned(_Outer(a, b, _Inner(c, grid, d), e, np.float32(1.5), -7))
        for own in pin, deepcopy(pin):
            assert _read_back(own) == (flags, 1.5, -7, grid.shape, grid.size, grid[1, 2])
