"""The working memory of `moves.glide`, and the pull of the rows on each component.

The pull only steers a proposal, so it is computed in single precision, which is twice as fast.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints, Singles
from pymc_alloc.compiled.jit import inline, kernel, vectorised
from pymc_alloc.compiled.maths import single_exp
from pymc_alloc.core.target import Posterior


class Field(NamedTuple):
    """The components that take part are numbered from 0, and called movers."""

    #: A class with the methods of `families.normal_geometry.NormalGeometry`, as a `Namespace`.
    geometry: Any
    #: The movers' rows by block, column and row: 1, and then their standard scores.
    blocks: Singles
    origin: Floats
    units: Floats
    #: By feature: the prior's sums.
    imagined: Floats

    # By mover. Entry 0 of a momentum belongs to the root of the weight.
    labels: Ints
    roots: Floats
    positions: Floats
    momenta: Floats
    coefficients: Floats
    #: The sums of the features, each row counted by its probability of belonging.
    moments: Floats
    log_weights: Floats
    theta: Floats

    # For one block: by feature, and by mover.
    features: Singles
    shares: Singles


def new_field(posterior: Posterior, slots: int, is_used: bool) -> Field | None:
    """Allocate a field, if the family has a geometry."""
    if posterior.geometry is None:
        return None
    rows, columns = posterior.data.shape if is_used else (0, 0)
    size = posterior.geometry.owner.size(columns)
    return Field(
        geometry=posterior.geometry,
        blocks=np.zeros((-(-rows // BLOCK), columns + 1, BLOCK), np.float32),
        origin=np.zeros(columns),
        units=np.zeros(columns),
        imagined=np.zeros(size),
        labels=np.zeros(slots, np.int64),
        roots=np.zeros(slots),
        positions=np.zeros((slots, size)),
        momenta=np.zeros((slots, size)),
        coefficients=np.zeros((slots, size)),
        moments=np.zeros((slots, size)),
        log_weights=np.zeros(slots),
        theta=np.zeros((slots, posterior.theta_size * is_used)),
        features=np.zeros((size, BLOCK), np.float32),
        shares=np.zeros((slots, BLOCK), np.float32),
    )


@vectorised
def load_rows(field: Field, data: Floats, rows: Ints) -> None:
    """Standardise some rows and pack them, with zeros behind the last."""
    for column in range(data.shape[1]):
        first, total, squares = data[rows[0], column], 0.0, 0.0
        for row in rows:
            total += data[row, column] - first
            squares += (data[row, column] - first) ** 2
        field.origin[column] = first + total / rows.size
        field.units[column] = math.sqrt(squares / rows.size) if squares > 0.0 else 1.0
    for begin in range(0, rows.size, BLOCK):
        block, chunk = field.blocks[begin // BLOCK], rows[begin : begin + BLOCK]
        for index in range(BLOCK):
            block[0, index] = index < chunk.size
        for column in range(data.shape[1]):
            values, origin, scale = block[column + 1], field.origin[column], 1 / field.units[column]
            for index in range(chunk.size):
                values[index] = (data[chunk[index], column] - origin) * scale
            for index in range(chunk.size, BLOCK):
                values[index] = 0.0


@inline
def _combine(features: Singles, coefficients: Floats, out: Singles) -> None:
    """Write a weighted sum of the features; several a pass, since stores are the bottleneck."""
    size, constant = coefficients.size, np.float32(coefficients[0])
    for index in range(BLOCK):
        out[index] = constant
    for j in range(1, size - 2, 3):
        a, b, c = (
            np.float32(coefficients[j]),
            np.float32(coefficients[j + 1]),
            np.float32(coefficients[j + 2]),
        )
        p, q, r = features[j], features[j + 1], features[j + 2]
        for index in range(BLOCK):
            out[index] += a * p[index] + b * q[index] + c * r[index]
    for j in range(size - (size - 1) % 3, size):
        a, p = np.float32(coefficients[j]), features[j]
        for index in range(BLOCK):
            out[index] += a * p[index]


@vectorised
def _share_block(field: Field, movers: int) -> float:
    """Write each row's probabilities of belonging; return the rows expected outside their best."""
    peaks, totals, present = field.shares[movers], field.shares[movers + 1], field.features[0]
    for index in range(BLOCK):
        peaks[index], totals[index] = -math.inf, 0.0
    for mover in range(movers):
        shares = field.shares[mover]
        _combine(field.features, field.coefficients[mover], shares)
        for index in range(BLOCK):
            peaks[index] = shares[index] if shares[index] > peaks[index] else peaks[index]
    for mover in range(movers):
        shares = field.shares[mover]
        for index in range(BLOCK):
            share = shares[index] = single_exp(shares[index] - peaks[index])
            totals[index] += share
    doubt = np.float32(0.0)
    for index in range(BLOCK):
        totals[index] = present[index] / totals[index]
        doubt += present[index] - totals[index]
    for mover in range(movers):
        shares = field.shares[mover]
        for index in range(BLOCK):
            shares[index] *= totals[index]
    return float(doubt)


@vectorised
def _add_moments(features: Singles, shares: Singles, moments: Floats) -> None:
    size, zero = moments.size, np.float32(0.0)
    for j in range(0, size - 4, 5):
        p, q, r, s, t = (
            features[j],
            features[j + 1],
            features[j + 2],
            features[j + 3],
            features[j + 4],
        )
        a = b = c = d = e = zero
        for index in range(BLOCK):
            share = shares[index]
            a, b, c = a + share * p[index], b + share * q[index], c + share * r[index]
            d, e = d + share * s[index], e + share * t[index]
        for offset, total in enumerate((a, b, c, d, e)):
            moments[j + offset] += total
    for j in range(size - size % 5, size):
        p, a = features[j], zero
        for index in range(BLOCK):
            a += shares[index] * p[index]
        moments[j] += a


@kernel
def find_moments(field: Field, prior: Floats, movers: int, rows: int) -> float:
    """Fill `moments` for the present positions; return the share of labels in doubt."""
    for mover in range(movers):
        field.geometry.coefficients(prior, field.positions[mover], field.coefficients[mover])
        field.coefficients[mover, 0] += 2.0 * math.log(abs(field.roots[mover]))
        for feature in range(field.imagined.size):
            field.moments[mover, feature] = field.imagined[feature]
    doubt = 0.0
    for block in range(-(-rows // BLOCK)):
        field.geometry.expand(field.blocks[block], field.features)
        doubt += _share_block(field, movers)
        for mover in range(movers):
            _add_moments(field.features, field.shares[mover], field.moments[mover])
    return doubt / rows
