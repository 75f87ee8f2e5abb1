"""The density of rows with missing cells or intervals, as a graph.

Which cells those are is fixed when the graph is built. The formulas are those of
`numerics.partial_normal`, by another route.
"""

import math
from typing import Any, cast

import numpy as np
import pytensor.tensor as pt

from pymc_alloc.families.base import Family, Tensors
from pymc_alloc.families.columns import sections_of
from pymc_alloc.families.sections import Section
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.numerics.partial_normal import NODES

#: Stands for an infinite end, in standard deviations, so that no gradient is NaN.
_FAR, _NEAR = 1e8, 1e-7
_ROOT_HALF = math.sqrt(0.5)


def _log_cdf(z: Any, df: Any) -> Any:
    """Return the standard normal's, or given a `df` the t's."""
    if df is not None:
        z = pt.switch(abs(z) < _NEAR, _NEAR, z)  # The slope at 0 would be 0 × infinity.
        tail = pt.switch(abs(z) < _FAR, pt.betainc(df / 2, 0.5, df / (df + z**2)) / 2, 0.0)
        return pt.log(pt.switch(z < 0, tail + 1e-300, 1 - tail))
    low, high = pt.minimum(z, 0.0), pt.maximum(z, 0.0)
    below = pt.log(pt.erfcx(-low * _ROOT_HALF) / 2) - low**2 / 2
    return pt.switch(z < 0, below, pt.log1p(-pt.erfc(high * _ROOT_HALF) / 2))


def _standard_ends(ends: np.ndarray, mean: Any, sd: Any) -> list[Any]:
    finite = np.isfinite(ends)
    return [
        pt.switch(known, (np.where(known, end, 0.0) - mean) / sd, far)
        for known, end, far in zip(finite, ends, (-_FAR, _FAR), strict=True)
    ]


def _in_lower_tail(low: Any, high: Any) -> tuple[Any, Any, Any]:
    """Mirror an interval so that its probability does not cancel; say if it was mirrored."""
    mirrored = low + high > 0
    return pt.switch(mirrored, -high, low), pt.switch(mirrored, -low, high), mirrored


def _log_mass(low: Any, high: Any, df: Any = None) -> Any:
    low, high, _ = _in_lower_tail(low, high)
    return _log_cdf(high, df) + pt.log1mexp(_log_cdf(low, df) - _log_cdf(high, df))


def _quantile(low: Any, high: Any, share: Any, df: Any) -> Any:
    low, high, mirrored = _in_lower_tail(low, high)
    share = pt.switch(mirrored, 1 - share, share)
    below = (1 - share) * pt.exp(_log_cdf(low, df)) + share * pt.exp(_log_cdf(high, df))
    if df is None:
        z = -pt.erfcinv(2 * pt.maximum(below, 1e-300)) / _ROOT_HALF
    else:
        tail = pt.clip(pt.minimum(below, 1 - below), 1e-100, 0.5 - _NEAR)
        z = pt.sign(below - 0.5) * pt.sqrt(df / pt.betaincinv(df / 2, 0.5, 2 * tail) - df)
    z = pt.clip(z, low, high)
    return pt.switch(mirrored, -z, z)


def _open_ends(data: Cases) -> np.ndarray:
    """Return the ends of the intervals, and infinite ones for every other cell."""
    return np.where(np.isnan(data.values), data.ends, np.array([[[-np.inf]], [[np.inf]]]))


def _independent(section: Section, data: Cases, rows: Any, hyper: Tensors, theta: Tensors) -> Any:
    """For a family that is not pooled, a row's cells are all there or all missing."""
    family, exact, own = (
        section.family,
        ~np.isnan(data.values),
        (section.own(hyper), section.own(theta)),
    )
    if section.has_columns and family.takes_partial_rows():
        terms = pt.switch(exact[:, None], family.cell_logp(section.cells(rows), *own), 0.0)
    else:
        terms = pt.switch(exact[:, :1], family.row_logp(section.cells(rows), *own), 0.0)[..., None]
    if (has_intervals := (~exact & ~data.missing).any()) and family._keeps:
        terms += cast(Any, family)._interval_logp(_open_ends(data), *own)
    elif has_intervals:
        mean, sd = (v if section.has_columns else v[..., None] for v in family.row_moments(*own))
        mean += hyper["offset"][:, None, section.positions] if "offset" in hyper else 0.0
        terms += _log_mass(*_standard_ends(_open_ends(data)[:, :, None], mean, sd))
    return terms.sum(axis=-1)


def _log_box(data: Cases, order: np.ndarray, means: Any, root: Any, whitened: Any, df: Any) -> Any:
    """Return the intervals' probability given the exact cells, by row and component."""
    exact = (~np.isnan(data.values)).sum(axis=1)
    intervals = data.values.shape[1] - exact - data.missing.sum(axis=1)
    nodes = NODES + 0.5 / len(NODES) if intervals.max() > 1 else NODES[:1]
    every, ends, total = np.arange(len(order)), _open_ends(data), 0.0
    earlier: list[tuple[np.ndarray, Any]] = []
    distance = (whitened**2).sum(axis=-1)[..., None]
    for turn in range(intervals.max()):
        place = np.minimum(exact + turn, order.shape[1] - 1)
        own = np.where(turn < intervals, ends[:, every, order[every, place]], [[-np.inf], [np.inf]])
        line = root[every, :, place]
        centre = (means[every, :, place] + (line * whitened).sum(axis=-1))[..., None]
        for before, z in earlier:
            centre = centre + line[every, :, before][..., None] * z
        freedom = None if df is None else df[..., None] + (exact + turn)[:, None, None]
        spread = 1.0 if df is None else pt.sqrt((df[..., None] + distance) / freedom)
        scale = line[every, :, place][..., None] * spread
        low, high = _standard_ends(own[..., None, None], centre, scale)
        total = total + _log_mass(low, high, freedom)
        step = spread * _quantile(low, high, nodes[:, turn % nodes.shape[1]], freedom)
        earlier.append((place, step))
        distance = distance + step**2
    return pt.logsumexp(total, axis=-1) - math.log(len(nodes))


def _partial_rows(section: Section, data: Cases, rows: Any, hyper: Tensors, theta: Tensors) -> Any:
    """Factor each row's covariance with its exact cells first and its missing ones last."""
    exact, every = ~np.isnan(data.values), np.arange(len(data.values))[:, None]
    order = np.argsort(2 * data.missing + ~exact, axis=1, kind="stable")
    leading = exact[every, order][:, None]
    means, matrices = (theta[name] for name in section.family.parameters)
    means = means[:, order].transpose(1, 0, 2)
    root = pt.linalg.cholesky(matrices[:, order[..., None], order[:, None]].transpose(1, 0, 2, 3))
    gaps = rows[every, order][:, None] - means
    whitened = pt.linalg.solve_triangular(root, gaps, lower=True, b_ndim=1) * leading
    diagonal = (root * np.eye(order.shape[1])).sum(axis=-1)
    squares, count = (whitened**2).sum(axis=-1), leading.sum(axis=-1)
    family: Any = section.family
    terms = family.log_height(squares, count, hyper)
    terms, df = terms - (pt.log(diagonal) * leading).sum(axis=-1), hyper.get("df")
    has_intervals = (~exact & ~data.missing).any()
    return terms + _log_box(data, order, means, root, whitened, df) if has_intervals else terms


def _correlated(section: Section, data: Cases, rows: Any, hyper: Tensors, theta: Tensors) -> Any:
    hyper, theta = section.own(hyper), section.own(theta)
    family: Any = section.family
    terms = family.row_logp(rows, hyper, theta)
    if (partial := np.flatnonzero(np.isnan(data.values).any(axis=1))).size:
        if family._background:
            own = family.partial_logp(rows[partial], ~data.missing[partial], hyper, theta)
        else:
            own = _partial_rows(section, data.rows(partial), rows[partial], hyper, theta)
        terms = pt.set_subtensor(terms[partial], own)
    return terms


def incomplete_logp(
    family: Family, data: Cases, rows: Any, offset: Any, hyper: Tensors, theta: Tensors
) -> Any:
    """Return `Family.row_logp` for `rows` less any offset, with the gaps of `data`."""
    rows = pt.switch(np.isnan(data.values), data.completed, rows.reshape(data.values.shape))
    if offset is not None:
        offset = offset.reshape(data.values.shape)
        rows = pt.switch(np.isnan(data.values), rows, rows - offset)
        hyper = {**hyper, "offset": offset}  # Intervals have an offset only in a lone column.
    return sum(
        (_correlated if section.is_correlated and section.family.is_built_in() else _independent)(
            section, data.take(section.positions), rows[:, section.positions], hyper, theta
        )
        for section in sections_of(family, data.values.shape[1])
    )
