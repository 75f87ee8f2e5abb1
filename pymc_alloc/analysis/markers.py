"""Which columns of a wide table make each group, and each direction."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.numerics.scales import standardise
from pymc_alloc.results.reading import Fit

_NAMED = 5


class Marker(NamedTuple):
    """A score that sums up many columns."""

    name: str
    #: Its chief columns, each with its sign.
    columns: str
    #: By row; NaN where it is unknown.
    values: Floats


def _chief(sizes: Floats) -> Ints:
    """Return the places of the largest, but for any under half the very largest."""
    order = np.argsort(-np.abs(sizes), kind="stable")[:_NAMED]
    return order[2 * np.abs(sizes[order]) >= np.abs(sizes[order[0]])]


def _signed(fit: Fit, positions: list[int], sizes: Floats) -> str:
    signs = np.where(sizes > 0, "high", "low")
    return ", ".join(
        f"{signs[place]} {fit.column_name(positions[place])}" for place in _chief(sizes)
    )


def of_groups(fit: Fit, weights: Floats, kind: str) -> Iterator[Marker]:
    """Yield for each group the mean standard score of the columns that best tell it from the rest.

    `weights` are by group and row.
    """
    positions = [position for section in fit.ranked for position in section.positions]
    scores = standardise(fit.data.straightened().values[:, positions])[0]
    known, scores = ~np.isnan(scores), np.nan_to_num(scores)
    sums, sizes = weights @ scores, weights @ known
    # As a column's correlation with belonging to the group, up to a factor.
    gaps = (sums - sizes * sums.sum(axis=0) / sizes.sum(axis=0)) / np.sqrt(sizes + TINY)
    for group, own in enumerate(gaps if len(weights) > 1 else ()):
        chief = _chief(own)
        counts = np.where(known[:, chief].any(axis=1), known[:, chief].sum(axis=1), np.nan)
        values = scores[:, chief] @ np.sign(own[chief]) / counts
        yield Marker(f"markers of {kind} {group}", _signed(fit, positions, own), values)


def of_directions(fit: Fit) -> Iterator[Marker]:
    """Yield each direction's score, with the columns that correlate most with it."""
    scores = fit.in_scores
    for section, own in zip(fit.sections, scores.sections, strict=True):
        if background := section.family._background:
            sds = np.sqrt(background.noise**2 + (background.factors**2).sum(axis=1))
            for position, sizes in zip(own.positions, background.directions.T / sds, strict=True):
                columns = _signed(fit, section.positions, sizes)
                yield Marker(scores.data.label(position), columns, scores.data.values[:, position])
