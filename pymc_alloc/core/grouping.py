"""Series that show how draws group the rows, whatever their labels and their k.

Each draw is set against one reference partition. Modes with the same k and a like log density
differ in these series alone.
"""

from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints

#: A smaller group comes and goes, which the occupied count shows.
_LEAST_SHARE = 0.05
_CELLS_AT_ONCE = 2**16


class Grouping(NamedTuple):
    """By draw."""

    #: The share of the pairs of rows that are together in only one of the draw and the reference,
    #: among those together in either: one less their Jaccard index.
    distance: Floats
    #: Also by group of the reference: the weight of the components that are most like it.
    weights: Floats


def _compare(labels: Ints, reference: Ints, weights: Floats | None) -> Grouping:
    sizes, draws = np.bincount(reference), len(labels)
    width = int(labels.max()) + 1 if weights is None else weights.shape[1]
    cells = (width * np.arange(draws)[:, None] + labels) * sizes.size + reference
    tallies = np.bincount(cells.ravel(), minlength=draws * width * sizes.size)
    tables = tallies.reshape(draws, width, sizes.size).astype(float)
    counts, in_both = np.einsum("dcg->dc", tables), np.einsum("dcg,dcg->d", tables, tables)
    in_either = np.einsum("dc,dc->d", counts, counts) + sizes @ sizes - in_both
    # By the root of a group's size, neither a large one nor a small one draws all to it.
    groups = (tables / np.sqrt(sizes)).argmax(axis=2) + sizes.size * np.arange(draws)[:, None]
    held = counts / reference.size if weights is None else np.where(counts > 0, weights, 0.0)
    aligned = np.bincount(groups.ravel(), held.ravel(), draws * sizes.size).reshape(draws, -1)
    return Grouping(1.0 - in_both / in_either, aligned[:, sizes >= _LEAST_SHARE * reference.size])


def grouping_of(labels: Ints, reference: Ints, weights: Floats | None = None) -> Grouping:
    """Compare labels by draw and row. Without `weights`, those are the shares of these rows."""
    reference = np.unique(reference, return_inverse=True)[1]
    size = max(_CELLS_AT_ONCE // max(reference.size, (int(labels.max()) + 1) ** 2), 1)
    parts = [
        _compare(labels[some], reference, None if weights is None else weights[some])
        for some in (slice(begin, begin + size) for begin in range(0, len(labels), size))
    ]
    return Grouping._make(map(np.concatenate, zip(*parts, strict=True)))


def autocorrelation_time(series: Floats) -> Floats:
    """Sum the autocorrelations up to the first that is not positive; 1 if nothing varies.

    The last two axes are chain and draw. Chains are centred together, so their differences count.
    """
    series = np.atleast_2d(series)
    centred, length = series - series.mean(axis=(-2, -1), keepdims=True), series.shape[-1]
    spectrum = np.fft.rfft(centred, 2 * length)
    covariances = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(axis=-2))[..., :length]
    total = (covariances * np.logical_and.accumulate(covariances > 0, axis=-1)).sum(axis=-1)
    varies = np.ptp(series, axis=(-2, -1)) > 1e-9 * np.abs(series).max(axis=(-2, -1))
    return np.where(varies, 2 * total / np.where(varies, covariances[..., 0], 1.0) - 1, 1.0)


def grouping_series(
    labels: Ints, log_density: Floats, weights: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return the `distance` from the likeliest draw, and the aligned weight that mixes worst.

    All are by chain and draw.
    """
    shape, labels = log_density.shape, labels.reshape(log_density.size, -1)
    if not labels.size:
        return np.zeros(shape), np.zeros(shape)
    weights = None if weights is None else weights.reshape(log_density.size, -1)
    distance, aligned = grouping_of(labels, labels[log_density.argmax()], weights)
    by_group = aligned.T.reshape(-1, *shape) if aligned.size else np.zeros((1, *shape))
    return distance.reshape(shape), by_group[autocorrelation_time(by_group).argmax()]
