"""Joins the components of a draw that no valley of its density separates."""

from typing import cast

import numpy as np
from scipy.special import expit

from pymc_alloc.analysis.components import Components
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.engines.mixtures import log_sum
from pymc_alloc.results.reading import evenly

#: Places along a ridgeline. They crowd at the ends, where a narrow component gives way to a wide.
_ALONG_RIDGE = expit(np.linspace(-7, 7, 29))[:, None, None]
_ALONG_LINE = np.linspace(0, 1, 64)[:, None]
_SHARES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])[:, None, None]
_PAIRS_AT_ONCE = 64
#: A few rows often lie close by chance, so the log density must fall by this over their number.
_CHANCE = 5.0
#: So many rows stand for all in finding peaks.
_PROBE_ROWS = 2000


def _peaks(components: Components, index: int) -> Floats:
    """Return where each component of a draw is highest, or else the row at which it is."""
    if (centres := components.centres(index)) is not None:
        return centres
    rows = components.data.completed[evenly(components.data.sources, _PROBE_ROWS)]
    terms = components.log_terms(rows, slice(index, index + 1))
    return np.asarray(rows[terms[0, : components.k[index]].argmax(1)])


def squared_distances(shares: Floats) -> Floats:
    """Return squared distances by pair of components, from rows' probabilities of each.

    Two components are put as far apart as unit normals that overlap as much (Bhattacharyya). The
    fitted rows stand for draws from the mixture, so this serves any family.
    """
    roots = np.sqrt(shares + TINY)
    roots /= np.linalg.norm(roots, axis=1, keepdims=True)
    return np.asarray(-8 * np.log(np.clip(roots @ roots.T, TINY, 1.0)))


def _other_squares(others: Components | None, index: int, k: int) -> Floats:
    """Return the squared distances between a draw's components in the columns with no valleys."""
    if others is None:
        return np.zeros((k, k))
    rows = others.probe
    shares = others.shares(rows, slice(index, index + 1))[0, :k]
    squares, heaps = squared_distances(shares), others.fit.heaps
    # A heap that two components share must not hide a valley between their other values.
    for place in np.flatnonzero(np.isin(others.columns, list(heaps))):
        is_off = ~rows.missing[:, place] & (rows.values[:, place] != heaps[others.columns[place]])
        off = shares[:, np.bincount(rows.case_of, is_off) > 0]
        has_rows = off.sum(axis=1) >= _CHANCE
        if has_rows.any():
            squares = np.maximum(squares, squared_distances(off) * np.outer(has_rows, has_rows))
    return squares


def _paths(peaks: Floats, precisions: Floats | None, first: Ints, second: Ints) -> Floats:
    """Return points by pair and step: on the ridgeline (Ray and Lindsay 2005), or straight."""
    if precisions is None:
        return (1 - _ALONG_LINE) * peaks[first, None] + _ALONG_LINE * peaks[second, None]
    gaps = (peaks[second] - peaks[first])[:, None, :, None]
    pull = _ALONG_RIDGE * precisions[second, None]
    steps = np.linalg.solve((1 - _ALONG_RIDGE) * precisions[first, None] + pull, pull @ gaps)
    return np.asarray(peaks[first, None] + steps[..., 0])


def _separations(centres: Floats, shapes: Floats) -> Floats:
    """Return squared distances by pair: in the mean of the two sds, in the best direction."""
    gaps, share = (centres[:, None] - centres)[None, ..., None], _SHARES[..., None, None]
    solved = np.linalg.solve(share * shapes[:, None] + (1 - share) * shapes, gaps)
    return np.asarray((4 * _SHARES * (1 - _SHARES) * (gaps * solved).sum(axis=(3, 4))).max(axis=0))


def _landscape(
    hills: Components | None,
    index: int,
    centres: Floats,
    log_weights: Floats,
    occupied: Ints,
    apart: Floats,
) -> tuple[Floats, Floats]:
    """Return the log density at each occupied peak, and its least on the way between each pair."""
    between, apart = apart, apart[:, occupied]
    peaks = centres[occupied]

    def log_density(points: Floats, squares: Floats) -> Floats:
        if hills is None:
            return log_sum((log_weights - squares.T / 2).T, 0)
        terms = hills.log_terms(points.reshape(-1, peaks.shape[1]), slice(index, index + 1))
        return log_sum(terms[0, : len(apart)].reshape(squares.shape) - squares / 2, 0)

    shapes = hills.shapes(index) if hills is not None and peaks.shape[1] > 1 else None
    precisions = None if shapes is None else np.linalg.inv(shapes[occupied])
    along = (_ALONG_LINE if precisions is None else _ALONG_RIDGE).ravel()
    heights, (first, second) = log_density(peaks, apart), np.triu_indices(len(peaks), 1)
    passes = np.minimum(heights[first], heights[second])
    for begin in range(0, passes.size, _PAIRS_AT_ONCE):
        part = slice(begin, begin + _PAIRS_AT_ONCE)
        start, end = first[part], second[part]
        # Stewart's theorem gives each component's distance from a point between two others.
        squares = (1 - along) * apart[:, start, None] + along * apart[:, end, None]
        squares -= along * (1 - along) * apart[occupied[start], end][:, None]
        path = log_density(_paths(peaks, precisions, start, end), squares.clip(0))
        passes[part] = np.minimum(passes[part], path.min(axis=1))
    if hills is not None and shapes is not None:
        # On the shoulder of a narrow component a wide one shows no valley, however distinct its
        # rows. So a pass is no higher than between equal shapes that are as easy to tell apart.
        between = between + _separations(centres[: len(shapes)], shapes)
        tops, lows = _landscape(None, index, centres[:, :0], log_weights, occupied, between)
        falls = np.minimum(tops[first], tops[second]) - lows
        passes = np.minimum(passes, np.minimum(heights[first], heights[second]) - falls)
    return heights, passes


def flood(heights: Floats, passes: Floats, sizes: Floats, depth: float, least: float) -> Ints:
    """Return each peak's cluster, from the log densities of the peaks and of the passes.

    Passes are taken from the highest. One joins two clusters unless it lies `depth` below the
    lower summit and both hold `least` rows. So a tail joins one hill, and bridges no two.
    """
    labels, summits, sizes = np.arange(heights.size), heights.copy(), sizes.astype(float)
    first, second = np.triu_indices(heights.size, 1)
    for pair in np.argsort(-passes, kind="stable"):
        larger, smaller = sorted(labels[[first[pair], second[pair]]], key=lambda c: -sizes[c])
        if larger == smaller:
            continue
        both = summits[[larger, smaller]]
        shallow = passes[pair] >= both.min() + min(np.log1p(-depth), -_CHANCE / sizes[smaller])
        if shallow or sizes[smaller] < least:
            summits[larger] = both.max() if shallow else both[0]
            sizes[larger] += sizes[smaller]
            labels[labels == smaller] = larger
    return np.asarray(np.unique(labels, return_inverse=True)[1])


def join(hills: Components | None, others: Components | None, depth: float, least: float) -> Ints:
    """Return clusters by draw and component, with -1 beyond k.

    `hills` is the margin of the continuous columns, and `others` that of the rest.
    """
    components = cast(Components, hills or others)
    fit, labels = components.fit, np.full(components.weights.shape, -1)
    for index, (draw, k) in enumerate(zip(components.draws, components.k, strict=True)):
        weights, apart = components.weights[index, :k], _other_squares(others, index, k)
        sizes: np.ndarray = weights * fit.case_count
        if fit.has_every_label:
            sizes = np.bincount(fit.allocation[draw], minlength=k)
        occupied = np.flatnonzero(sizes >= min(0.5, sizes.max()))
        peaks = np.zeros((k, 0)) if hills is None else _peaks(hills, index)
        landscape = _landscape(hills, index, peaks, np.log(weights), occupied, apart)
        joined = flood(*landscape, sizes[occupied], depth, least)
        # An empty component goes with the occupied one that is highest at its peak.
        terms = -apart / 2
        if hills is not None:
            terms = hills.log_terms(peaks, slice(index, index + 1))[0]
        labels[index, :k] = joined[terms[occupied].argmax(axis=0)]
        labels[index, occupied] = joined
    return labels
