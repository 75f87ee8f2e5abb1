"""Finds the directions in which the columns of a wide table vary together."""

from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.maths import LOG_TWO_PI
from pymc_alloc.numerics.background import Background
from pymc_alloc.numerics.scales import standardise
from pymc_alloc.priors.working_sample import SEED

#: No more are looked for, since a component's cost grows with the square of its directions.
MOST_FACTORS = 32
#: While they are looked for, at least this share of a column counts as its own. Otherwise each
#: pair of near copies would be a factor, and outrank those that all columns share.
_LEAST_OWN = 0.1
#: Each pass refines the axes, and weighs the columns by their own variance in the last.
_PASSES = 6


class Factors(NamedTuple):
    """A background whose directions are the strongest axes, of which `count` are its factors."""

    background: Background
    count: int  # type: ignore[assignment]
    #: That of the rows as one group.
    log_evidence: float


def _costs(ratios: Floats, rows: int, columns: int) -> Floats:
    """Return what factors cost in log evidence, with a normal prior on their loadings."""
    return np.asarray(columns / 2 * (1 + np.log1p(rows * ratios / columns)))


def _ratios(variances: Floats, total: float, rows: int, columns: int) -> Floats:
    """Return the leading variances that pay for themselves, in units of what they leave."""
    taken = np.arange(1, variances.size + 1)
    left = (
        (total - variances.cumsum()) * rows / np.maximum((columns - taken) * (rows - 1 - taken), 1)
    )
    ratios = np.maximum(variances / np.maximum(left, 1e-12), 1.0)
    gains = rows / 2 * (ratios - 1 - np.log(ratios)) - _costs(ratios, rows, columns)
    # The rest must be the larger part, or it could not show how large the noise is.
    count = np.flatnonzero((gains > 0) & (2 * taken <= min(rows - 1, columns))).max(initial=-1) + 1
    return np.asarray(variances[:count] / max(left[count - 1], 1e-12))


def find_factors(values: Floats, least_axes: int = 1) -> Factors:
    """Fit one normal with few factors. Missing cells are NaN, and are filled in as by EM."""
    scores, centre, scale = standardise(values)
    (rows, columns), missing = scores.shape, np.isnan(scores)
    scores[missing] = 0.0
    width = min(max(MOST_FACTORS, least_axes) + 8, rows, columns)
    # A start that rests on no order of the rows or of the columns.
    spectrum = np.random.default_rng(SEED).normal(size=(columns, width))
    axes = spectrum[np.argsort(np.einsum("ij,ij,ij->j", scores, scores, scores).round(6)).argsort()]
    seen, own = rows - missing.sum(axis=0), np.ones(columns)
    totals = np.einsum("ij,ij->j", scores, scores) / seen
    for _ in range(_PASSES):
        sds = np.sqrt(np.maximum(own, _LEAST_OWN))[:, None]
        for _ in range(2):
            basis = np.linalg.qr(scores @ (axes / sds))[0]
            axes, singular, turn = np.linalg.svd(scores.T @ basis / sds, full_matrices=False)
        variances, total = (
            singular**2 / rows,
            np.einsum("ij,ij->j", scores, scores) @ sds[:, 0] ** -2,
        )
        ratios = _ratios(variances[:MOST_FACTORS], total / rows, rows, columns)
        count, spreads = ratios.size, axes * sds * np.sqrt(variances)
        loadings = spreads[:, :count] * np.sqrt((1 - 1 / ratios).clip(0))
        fitted = basis @ turn[:count].T @ (np.sqrt(rows) * spreads[:, :count].T)
        scores[missing] = fitted[missing]
        fitted -= scores
        left = np.einsum("ij,ij->j", fitted, fitted) / np.maximum(seen - count - 1, 1)
        # The axes hold some of each column's own variance too.
        own = np.where(totals > 0, left + ((spreads[:, :count] ** 2) / ratios).sum(axis=1), 1.0)
    spreads *= np.sign(spreads[np.abs(spreads).argmax(axis=0), range(width)])
    factors = np.hstack([loadings, np.zeros((columns, int(count == 0)))]) * scale[:, None]
    noise = np.sqrt(np.maximum(own, _LEAST_OWN**3)) * scale
    usable = int((variances > 1e-9 * variances[0]).sum())
    background = Background(centre, noise, factors, spreads[:, :usable] * scale[:, None])
    return Factors(background, count, _log_evidence(background, values, ratios))


def _log_evidence(background: Background, values: Floats, ratios: Floats) -> float:
    own = Background(
        background.centre, background.noise, background.factors, background.directions[:, :1]
    )
    found, (rows, columns) = own.standardised().scores(values), values.shape
    terms = found.square + (found.means**2).sum(axis=1) + found.log_determinant
    log_likelihood = -(terms.sum() + LOG_TWO_PI * np.count_nonzero(~np.isnan(values))) / 2
    # Each column has a centre and a variance of its own.
    return float(log_likelihood - _costs(ratios, rows, columns).sum() - columns * np.log(rows))
