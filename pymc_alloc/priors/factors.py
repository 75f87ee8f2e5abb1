"""Finds the directions in which the columns of a wide table vary together."""

from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.maths import LOG_TWO_PI
from pymc_alloc.numerics.background import Background
from pymc_alloc.numerics.scales import standardise
from pymc_alloc.priors.column_fit import WIDEST_CELL
from pymc_alloc.priors.working_sample import MOST_ROWS, SEED
from pymc_alloc.thresholds import FEWEST_ROWS

#: No more are looked for, since a row with a missing cell costs their square for each column.
MOST_FACTORS = 32
#: While they are looked for, at least this share of a column counts as its own. Otherwise each
#: pair of near copies would be a factor, and outrank those that all columns share.
_LEAST_OWN = 0.1
#: Each pass refines the axes, and weighs the rows and columns by their own variance in the last.
_PASSES = 6
#: The largest variance in mere noise exceeds this once in 1000, on Tracy and Widom's scale.
_BEYOND_NOISE = 3.3


class Factors(NamedTuple):
    """A background whose directions are the strongest axes, of which `count` are its factors."""

    background: Background
    count: int  # type: ignore[assignment]
    #: What its loadings, centres and noise cost in log evidence.
    cost: float

    def log_evidence(self, rows: Floats) -> float:
        """Return that of the rows that it was found in, as one group."""
        found = self.background.leading(1).scores(rows)
        terms = found.square + (found.means**2).sum(axis=1) + found.log_determinant
        return float(-(terms.sum() + LOG_TWO_PI * np.sum(~np.isnan(rows))) / 2 - self.cost)


def _ratios(variances: Floats, total: float, rows: int, columns: int) -> Floats:
    """Return the leading variances that noise would not reach, in units of what they leave.

    The bound is Johnstone's (2001).
    """
    # The rest must be the larger part, or it could not show how large the noise is.
    taken = np.arange(min(variances.size, MOST_FACTORS, min(rows - 1, columns) // 2) + 1)
    roots = np.sqrt([np.maximum(rows - 1 - taken, 1), columns - taken])
    left = (
        (total - np.append(0.0, variances.cumsum())[taken]).clip(1e-12) * rows / roots.prod(0) ** 2
    )
    bounds = roots.sum(0) * (roots.sum(0) + _BEYOND_NOISE * np.cbrt((1 / roots).sum(0))) / rows
    count = int(np.argmin(np.append(variances[taken[:-1]] > (left * bounds)[:-1], False)))
    return np.asarray(variances[:count] / left[count])


def _steps(scores: Floats) -> Floats:
    """Return how far each column's nearest other value lies from one of its middle values."""
    gaps = np.abs(scores - np.nanquantile(scores, 0.5, axis=0, method="lower"))
    return np.asarray(np.min(gaps, axis=0, where=gaps > 0, initial=np.nanmax(gaps)))


def _row_weights(squares: Floats, cells: Floats) -> Floats:
    """Return each row's precision. Without it, each noisy row would be an axis of its own."""
    usual = np.median(squares / cells.clip(1)) + 1e-12
    # None counts for more than usual, or it would draw the axes toward itself, and so on.
    variances = np.maximum((squares + FEWEST_ROWS * usual) / (cells + FEWEST_ROWS), usual)
    return np.asarray(variances.mean() / variances)


def find_factors(values: Floats, least_axes: int = 1) -> Factors:
    """Fit one normal with few factors. Missing cells are NaN, and are filled in as by EM."""
    scores, centre, scale = standardise(values)
    (rows, columns), missing = scores.shape, np.isnan(scores)
    # The rare values of a coarse column would otherwise each count as many standard deviations.
    coarse = (WIDEST_CELL * _steps(scores[:: 1 + rows // MOST_ROWS])) ** 2
    scores[missing], varies = 0.0, np.nanmax(values, axis=0) > np.nanmin(values, axis=0)
    coarse, width = (
        np.nan_to_num(coarse) * varies,
        min(max(MOST_FACTORS, least_axes) + 8, rows, columns),
    )
    # A start that rests on no order of the rows or of the columns.
    skews = np.einsum("ij,ij,ij->j", scores, scores, scores).round(6)
    axes = np.random.default_rng(SEED).normal(size=(columns, width))[skews.argsort().argsort()]
    own, residuals, leverages = np.maximum(coarse, 1.0), scores, np.zeros(rows)
    for _ in range(_PASSES):
        sds = np.sqrt(np.maximum(own, _LEAST_OWN))[:, None]
        squares = np.einsum("ij,ij,j->i", residuals, residuals, sds[:, 0] ** -2)
        weights = _row_weights(squares, (columns - missing.sum(axis=1)) * (1 - leverages))
        shift, roots = weights @ scores / weights.sum(), np.sqrt(weights)[:, None]
        scores, centre = np.subtract(scores, shift, out=scores), centre + shift * scale
        for _ in range(2):
            basis = np.linalg.qr(roots * (scores @ (axes / sds)))[0]
            axes, singular, turn = np.linalg.svd(scores.T @ (roots * basis) / sds, False)
        total = np.einsum("ij,ij,i->j", scores, scores, weights) @ sds[:, 0] ** -2 / rows
        ratios = _ratios(variances := singular**2 / rows, total, rows, columns)
        count, spreads = ratios.size, axes * sds * np.sqrt(variances)
        leverages = ((basis := basis @ turn[:count].T) ** 2).sum(axis=1)
        residuals = basis / roots @ (np.sqrt(rows) * spreads[:, :count].T)
        scores[missing] = residuals[missing]
        residuals -= scores
        left = np.einsum("ij,ij,i->j", residuals, residuals, weights)
        left /= np.maximum(rows - missing.sum(axis=0) - count - 1, 1)
        # The axes hold some of each column's own variance too.
        left += (spreads[:, :count] ** 2 / ratios).sum(axis=1)
        own = np.where(varies, np.maximum(left, coarse), 1.0)
    spreads *= scale[:, None] * np.sign(spreads[np.abs(spreads).argmax(axis=0), range(width)])
    factors = spreads[:, :count] * np.sqrt(1 - 1 / ratios) if count else 0 * spreads[:, :1]
    noise = np.sqrt(np.maximum(own, _LEAST_OWN**3)) * scale
    background = Background(centre, noise, factors, spreads[:, variances > 1e-9 * variances[0]])
    # Each factor's loadings have a normal prior, and each column a centre and a variance.
    cost = columns / 2 * (1 + np.log1p(rows * ratios / columns)).sum() + columns * np.log(rows)
    return Factors(background, count, float(cost))


def background_for(directions: Floats, values: Floats) -> Background:
    """Return one for stated directions, whose other factors are found in what those leave.

    A factor that nearly followed the directions would take their variance from the scores.
    """
    scores, centre, scale = standardise(values)
    basis = np.linalg.qr(directions / scale[:, None])[0]
    along = np.nan_to_num(scores) @ basis
    rest = scores - along @ basis.T
    rest[:, np.nanstd(rest, axis=0) < 1e-6] = 0.0
    found = find_factors(rest).background if np.nanstd(rest) > 0 else None
    noise = np.where(np.nanstd(rest, axis=0) > 0, found.noise if found else 0.0, 0.0)
    noise = np.maximum(noise, np.sqrt(_LEAST_OWN**3))
    variances, axes = np.linalg.eigh(along.T @ along / len(along) - basis.T * noise**2 @ basis)
    factors = [basis @ axes * np.sqrt(variances.clip(0)), *([found.factors] if found else [])]
    return Background(centre, noise * scale, np.hstack(factors) * scale[:, None], directions)
