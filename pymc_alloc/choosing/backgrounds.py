"""Settles what a block with a rank leaves open: its power, its background and its directions."""

import math
from collections import Counter
from copy import copy
from dataclasses import replace
from typing import Any, cast

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family
from pymc_alloc.families.columns import is_product, units_of
from pymc_alloc.families.learning.tails import best_df
from pymc_alloc.families.low_rank import PARTS
from pymc_alloc.families.sections import Unit
from pymc_alloc.families.student_t import DF_BOUNDS
from pymc_alloc.families.transformed import StatedPower
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.hyperparameters import in_label_order
from pymc_alloc.inputs.reader.blocks import rebind
from pymc_alloc.inputs.request import Request
from pymc_alloc.notices import tell, warn
from pymc_alloc.numerics.background import Background
from pymc_alloc.numerics.power import Power
from pymc_alloc.numerics.scales import standardise
from pymc_alloc.priors.factors import background_for, find_factors
from pymc_alloc.priors.powers import with_power
from pymc_alloc.priors.ranks import best_rank, row_squares
from pymc_alloc.priors.working_sample import MOST_ROWS, evenly, with_some_of_each
from pymc_alloc.process_settings import one_blas_thread
from pymc_alloc.thresholds import DECISIVE


def distinct_rows(data: Cases) -> Floats:
    """Return each row that counts once, in an order that their values decide.

    In many columns, each repeated row would otherwise be a factor.
    """
    values = data.values if data.counts.all() else data.values[data.counts > 0]
    keys = np.nansum(np.sin(standardise(values)[0]), axis=1)
    return values[np.unique(keys, return_index=True)[1]]


def some_rows(rows: Floats) -> Floats:
    """Return as many as a pilot takes, with some cells of every column."""
    return rows[with_some_of_each(evenly(len(rows), MOST_ROWS), ~np.isnan(rows))]


def shared_power(rows: Floats) -> Power:
    """Give all counts one power, and all other amounts one, by their evidence as one group."""
    lowest, some = np.nanmin(rows, axis=0), some_rows(rows)
    steps = np.where(rows > 0, rows, np.inf).min(axis=0)
    is_amount = (lowest >= 0) & (np.nanmax(rows, axis=0) > lowest)
    is_count = ~(some % 1 > 0).any(axis=0)
    power, origin = np.ones(lowest.size), np.zeros(lowest.size)

    def evidence(trial: Floats) -> float:
        own = Power.for_cells(trial, origin, np.vstack([lowest, lowest + 1]))
        straight = own.forward(some)
        found = find_factors(straight).log_evidence(straight) + np.nansum(own.log_slopes(some))
        return float(found - DECISIVE * np.count_nonzero(trial != 1))

    for alike in filter(np.any, (is_amount & is_count, is_amount & ~is_count)):
        if (lowest[alike] == 0).any():  # A zero stands for all below the usual least value.
            origin[alike] = -np.median(steps[alike])
        power = max((np.where(alike, own, power) for own in (1.0, 0.5, 0.0)), key=evidence)
    return Power.for_cells(power, origin, np.vstack([lowest, lowest + 1]))


def _stated_parts(family: Any, data: Cases) -> dict[str, Floats]:
    parts, columns = {}, list(map(data.label, data.positions(None)))
    for name, (values, labels) in family.stated.items():
        if values.ndim and len(values) != len(columns):
            raise ValueError(
                f"{type(family).__name__}'s {name} has {len(values)} entries or rows, but the "
                f"data have {len(columns)} columns. Give one for each."
            )
        own = in_label_order(values, 0, labels, columns)
        parts[name] = own if values.ndim else np.full(len(columns), own)
    return parts


def _learnt_background(family: Any, rows: Floats, stated: dict[str, Floats]) -> Background:
    kind, rank = type(family).__name__, family._rank
    if len(rows) < 3 or not (np.nanmax(rows, axis=0) > np.nanmin(rows, axis=0)).any():
        raise ValueError(f"{kind} needs three rows that differ to learn its directions from.")
    if "directions" in stated:
        return replace(background_for(stated["directions"], rows), **stated)
    factors = find_factors(rows, 1 if rank == "auto" else rank)
    factors = factors._replace(background=(background := replace(factors.background, **stated)))
    if rank == "auto":
        background = best_rank(factors, some_rows(rows), family.plain()).background
        tell(f"{kind}: rank {background.rank} was chosen, of {factors.count} common factors.")
        return background
    if rank > background.rank:
        raise ValueError(
            f"{kind} has rank={rank}, but the rows vary in only {background.rank} directions. "
            'Lower it, or use rank="auto".'
        )
    if rank > factors.count:
        warn(
            f"{kind} has rank={rank}, but only {factors.count} stand out of the noise. "
            "The others were fitted to these very rows, which flatters them in LOO. Compare ranks "
            'by pma.score on other rows, or use rank="auto".'
        )
    return background.leading(rank)


def _with_tails(family: Any, background: Background, rows: Floats) -> Background:
    """Learn the df of whole rows, if it is omitted, and shrink a covariance to a t's scale."""
    squares, columns = row_squares(background, some_rows(rows)), rows.shape[1]
    if "df" not in family.given:
        df = best_df(columns * squares, columns, DF_BOUNDS)
        family.given = {**family.given, "df": np.asarray(df)}
        tell(f"StudentT: df={df:.3g} was chosen from the whole rows.")
    if family.stated.keys() & {"noise", "factors"}:
        return background
    share = math.sqrt(np.median(squares))  # About half of the rows of a t lie within its scale.
    return replace(background, noise=share * background.noise, factors=share * background.factors)


def _standardised(background: Background, kind: str) -> Background:
    if not background.has_distinct_directions:
        raise ValueError(f"{kind}'s directions follow from one another. Leave some out.")
    return background.standardised()


def _settled(family: Any, data: Cases) -> Family:
    """Return a family with its power and its background, given its own columns."""
    kind, columns = type(family).__name__, data.values.shape[1]
    if family._rank != "auto" and family._rank > columns:
        raise ValueError(f"{kind} has rank={family._rank}, but only {columns} columns. Lower it.")
    family, stated = copy(family), _stated_parts(family, data)
    if family._power and family._power.power is None:
        power = shared_power(distinct_rows(data))
        family._power = StatedPower(power.power, power.origin)
        tell(f"Powers chosen from the data: {describe_shared(power)}.")
    is_heavy, is_whole = "df" in family.hyperparameters, len(stated) == len(PARTS)
    if is_whole and ("df" in family.given or not is_heavy):
        return cast(Family, family.settled(_standardised(Background(**stated), kind)))
    rows = distinct_rows(with_power([family], data, []).straightened())
    background = Background(**stated) if is_whole else _learnt_background(family, rows, stated)
    if is_heavy:
        background = _with_tails(family, _standardised(background, kind), rows)
    return cast(Family, family.settled(_standardised(background, kind)))


def describe_shared(power: Power) -> str:
    """Write each transform once, with the number of its columns."""
    formulas = Counter(
        power.describe(place, "x") for place in np.flatnonzero(power.power != 1).tolist()
    )
    return ", ".join(f"{own} for {count} columns" for own, count in formulas.items()) or "none"


def with_backgrounds(request: Request) -> Request:
    """Return a request in which every block that has a rank has its background too."""
    first, data = request.families[0], request.data
    if not any(u.family._rank for f in request.families for u in units_of(f, data.values.shape[1])):
        return request
    if len(request.families) > 1 or data.varying:
        raise ValueError(
            "rank= takes its directions from fixed data, for all components. So it needs one "
            "family, not a list, and takes no offset or latent values."
        )
    with one_blas_thread:
        if not is_product(first):
            return replace(request, families=[_settled(first, data)])
        units = [
            Unit(_settled(own, data.take(positions)) if own._rank else own, positions)
            for own, positions in first.units
        ]
    return replace(request, families=[rebind(first, units, first.blocks, data)])
