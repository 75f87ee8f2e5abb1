"""The components that walk, the points that they are weighed against, and room to work in."""

from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.core.data.tallies import distinct_rows
from pymc_alloc.core.packed import PackedMixture
from pymc_alloc.core.summed.bins import summarise
from pymc_alloc.core.summed.effort import Effort, bins_for, effort_for, repeats_much
from pymc_alloc.core.summed.factors import NORMAL, ONE, Factor, Factors


class Points(NamedTuple):
    """Weighted rows, as the readings that features are made of."""

    size: int
    #: By block, reading and point. The masses follow the readings, and are 0 beyond `size`.
    blocks: Any


class Room(NamedTuple):
    """What a pass over a block needs, in one precision."""

    #: By product and point.
    products: Any
    #: By label and point, with two rows to spare.
    shares: Any
    #: By label and product. The first includes the log weight.
    coefficients: Any


class Walk(NamedTuple):
    """See `factors` for the tables that describe a family."""

    factors: Floats
    prior_sums: Floats
    readings: Floats
    #: By product: its two readings.
    pairs: Ints
    #: By term of any feature: the feature and the product, and the weight.
    terms: Ints
    term_weights: Floats

    #: The distinct rows; each has a run of `rows`, which stops at its entry of `ends`.
    exact: Points
    rows: Ints
    ends: Ints
    #: The points that the walk is on: the same, or the `bins` that stand in for them.
    approximate: Points
    bins: Floats
    #: Those in single precision, which is twice as fast and only steers a proposal.
    single: Points
    #: One element: whether the readings are yet to be made; and whether that is always so.
    is_stale: Any
    rows_change: bool
    cases: int
    effort: Effort
    #: The fewest rows that a component needs in order to take long steps.
    least_weight: float

    # By label. The first of a label's momenta belongs to its weight.
    zeros: Floats
    weights: Floats
    positions: Floats
    saved_weights: Floats
    saved_positions: Floats
    momenta: Floats
    sums: Floats
    product_sums: Floats
    #: By label and distinct row: its copies, if the state has no lists of members.
    copies: Floats

    # By feature.
    coefficients: Floats
    candidate: Floats
    spare: Floats
    in_double: Room
    in_single: Room


def _new_points(masses: Any, readings: int, dtype: Any = np.float64) -> Points:
    blocks = np.zeros((-(-masses.size // BLOCK), readings + 1, BLOCK), dtype)
    blocks[:, -1] = np.pad(masses, (0, -masses.size % BLOCK)).reshape(-1, BLOCK)
    return Points(masses.size, blocks)


def _new_room(slots: int, products: int, dtype: Any) -> Room:
    shapes = (products, BLOCK), (slots, BLOCK), (slots, products)
    return Room(*(np.zeros(shape, dtype) for shape in shapes))


def tables_of(factors: Factors) -> dict[str, Any]:
    """Return the fields of a walk that describe a family and its prior."""
    products = {pair: place for place, pair in enumerate(factors.products)}
    readings = list(dict.fromkeys([ONE, *(reading for pair in products for reading in pair)]))
    places = {reading: place for place, reading in enumerate(readings)}
    terms = [(at, products[key]) for at, own in enumerate(factors.features) for key in own]
    return {
        "factors": np.array(factors.factors, float).reshape(-1, len(Factor._fields)),
        "prior_sums": np.array(factors.prior_sums, float),
        "readings": np.array(readings, float),
        "pairs": np.array([[places[reading] for reading in pair] for pair in products], np.uint32),
        "terms": np.array(terms, np.uint32).reshape(-1, 2),
        "term_weights": np.array([w for own in factors.features for w in own.values()], float),
    }


def new_walk(packed: PackedMixture, factors: Factors, slots: int) -> Walk:
    """Allocate a walk, which has no points if there are no factors."""
    tables, data = tables_of(factors), packed.data[: None if factors.factors else 0]
    (readings, products), size = (
        map(len, (tables["readings"], tables["pairs"])),
        len(factors.features),
    )
    rows_change = bool(packed.gaps.rows.size or packed.varies)
    every = np.arange(len(data), dtype=np.int64)
    # Gathering equal rows is worth the scattered reading of labels only if many are equal.
    gathers = not (rows_change or packed.is_counted) and repeats_much(packed.setting)
    rows, ends = distinct_rows(data) if gathers else (every, every + 1)
    rows = every if ends.size == every.size else rows
    masses = packed.frequencies if packed.is_counted else np.diff(ends, prepend=0)
    exact = approximate = _new_points(masses, readings)
    points = np.zeros(0)
    if bins := bins_for(packed.setting) * bool(ends.size):
        points, masses = summarise(data[rows[ends - 1], 0], masses, bins)
        approximate = _new_points(masses, readings)
    widest = max((f.end - f.begin for f in factors.factors if f.kind == NORMAL), default=0)
    return Walk(
        **tables,
        exact=exact,
        rows=rows,
        ends=ends,
        approximate=approximate,
        bins=points[:, None].copy(),
        single=_new_points(masses, readings, np.float32),
        is_stale=np.ones(1, bool),
        rows_change=rows_change,
        cases=packed.setting.cases,
        effort=effort_for(packed.setting),
        least_weight=2.0 * widest,
        zeros=np.zeros(slots),
        weights=np.zeros(slots),
        positions=np.zeros((slots, size)),
        saved_weights=np.zeros(slots),
        saved_positions=np.zeros((slots, size)),
        momenta=np.zeros((slots, size + 1)),
        sums=np.zeros((slots, size)),
        product_sums=np.zeros((slots, products)),
        copies=np.zeros((slots, len(data) * packed.is_counted)),
        coefficients=np.zeros(size),
        candidate=np.zeros(size),
        spare=np.zeros((3, size)),
        in_double=_new_room(slots, products, np.float64),
        in_single=_new_room(slots, products, np.float32),
    )
