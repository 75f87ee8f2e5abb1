"""Settles what a block with a rank leaves open, and says when a table needs one."""

import math
from collections import Counter
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family
from pymc_alloc.families.columns import is_product, units_of
from pymc_alloc.families.learning.clear_groups import find_clear_groups
from pymc_alloc.families.learning.tails import best_df
from pymc_alloc.families.low_rank import PARTS
from pymc_alloc.families.mv_normal import MvNormal
from pymc_alloc.families.sections import Unit
from pymc_alloc.families.transformed import StatedPower
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.hyperparameters import in_label_order
from pymc_alloc.inputs.reader.blocks import rebind
from pymc_alloc.inputs.request import Request
from pymc_alloc.notices import tell, warn
from pymc_alloc.numerics.background import Background
from pymc_alloc.numerics.power import Power
from pymc_alloc.priors.column_fit import parameter_cost
from pymc_alloc.priors.factors import Factors, find_factors
from pymc_alloc.priors.powers import with_power
from pymc_alloc.priors.ranks import best_rank, full_evidence, leading
from pymc_alloc.priors.working_sample import MOST_ROWS, evenly
from pymc_alloc.process_settings import one_blas_thread
from pymc_alloc.thresholds import DECISIVE, FEWEST_ROWS

#: Beyond so many columns, a run with full covariances takes too long to be a default.
MOST_FULL = 100


def _rows_of(data: Cases) -> Floats:
    """Return the rows that count, in an order that their own decides."""
    values = data.as_rows().written_out().values
    values = values[~np.isnan(values).all(axis=1)] if not data.is_complete else values
    return values[np.argsort(np.nansum(np.sin(values), axis=1), kind="stable")]


def _some(rows: Floats) -> Floats:
    return rows if len(rows) <= MOST_ROWS else rows[evenly(len(rows), MOST_ROWS)]


def shared_power(rows: Floats) -> Power:
    """Give all counts one power, and all other amounts one, by their evidence as one group."""
    lowest, some = np.nanmin(rows, axis=0), _some(rows)
    steps = np.where(rows > 0, rows, np.inf).min(axis=0)
    is_amount = (lowest >= 0) & (np.nanmax(rows, axis=0) > lowest)
    is_count = ~(some % 1 > 0).any(axis=0)
    power, origin = np.ones(lowest.size), np.zeros(lowest.size)

    def evidence(trial: Floats) -> float:
        own = Power.for_cells(trial, origin, np.vstack([lowest, lowest + 1]))
        found = find_factors(own.forward(some)).log_evidence + np.nansum(own.log_slopes(some))
        return float(found - DECISIVE * np.count_nonzero(trial != 1))

    for alike in filter(np.any, (is_amount & is_count, is_amount & ~is_count)):
        if (lowest[alike] == 0).any():  # A zero stands for all below the usual least value.
            origin[alike] = -np.median(steps[alike])
        power = max((np.where(alike, own, power) for own in (1.0, 0.5, 0.0)), key=evidence)
    return Power.for_cells(power, origin, np.vstack([lowest, lowest + 1]))


def has_too_few_rows(rows: int, columns: int) -> bool:
    """Say whether the least prior on a full covariance outweighs all the rows of a wide table."""
    return columns >= FEWEST_ROWS and rows < 2 * columns + 2


class Narrowing(NamedTuple):
    """A family of low rank, and why it was chosen."""

    family: Family
    power: Power
    reason: str


def _earned_directions(rows: Floats) -> Floats | None:
    """Return those of the best rank, if it leads the full one by a unit of evidence a row.

    The full one is not given a pilot, which is what takes minutes. That lead stands for the groups
    that only its pilot would find.
    """
    factors, lead = find_factors(rows), len(rows)
    rows = np.where(np.isnan(rows), _expected(factors, rows), rows)
    if not np.ptp(rows, axis=0).all():  # Some column varies only in other rows.
        return None
    factors = find_factors(rows)
    one_group = full_evidence(rows, np.zeros(len(rows), np.int64))
    if factors.log_evidence < one_group - lead:
        return None
    background, gain, labels = best_rank(factors, rows)
    rivals = labels, find_clear_groups(rows).assign(rows)
    full = max(one_group, *(full_evidence(rows, own) for own in rivals))
    return background.directions if factors.log_evidence + gain > full + lead else None


def _expected(factors: Factors, rows: Floats) -> Floats:
    background = leading(factors.background, max(factors.count, 1))
    return background.means(background.scores(rows).means)


def narrowing(data: Cases) -> Narrowing | None:
    """Return a family of low rank for some measurements, if that earns its place."""
    count, columns = min(int(data.counts.sum()), MOST_ROWS), data.values.shape[1]
    # A rank saves no more than a covariance costs, and has to save a unit for each row.
    if columns < FEWEST_ROWS or columns**2 / 2 * parameter_cost(count) < count:
        return None
    power = shared_power(rows := _rows_of(data))
    options: dict[str, Any] = {"power": power.power, "origin": power.origin}
    options = options if power.take(slice(None)) else {}
    if has_too_few_rows(count, columns) or columns > MOST_FULL:
        which = "too many columns" if columns > MOST_FULL else "too few rows"
        return Narrowing(MvNormal(rank="auto", **options), power, f"{which} for a full covariance")
    if (directions := _earned_directions(power.forward(_some(rows)))) is not None:
        reason = f"rank {directions.shape[1]} has more evidence than a full covariance"
        return Narrowing(MvNormal(directions=directions, **options), power, reason)
    return None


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
    kind, rank = type(family).__name__, family.rank
    if len(rows) < 3 or not (np.nanmax(rows, axis=0) > np.nanmin(rows, axis=0)).any():
        raise ValueError(f"{kind} needs three rows that differ to learn its directions from.")
    factors = find_factors(rows, 1 if rank == "auto" else rank)
    background = replace(factors.background, **stated)
    if "directions" in stated:
        return background
    if rank == "auto":
        background = best_rank(factors._replace(background=background), _some(rows)).background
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
            "The others were fitted to these very rows, which flatters them in LOO. Lower the "
            "rank, or compare by pma.score on other rows."
        )
    return leading(background, rank)


def _with_tails(family: Any, background: Background, rows: Floats) -> Background:
    """Learn the df of whole rows, if it is omitted, and shrink a covariance to a t's scale."""
    scores = background.scores(_some(rows))
    cells = scores.count + background.rank
    squares = (scores.square + (scores.means**2).sum(axis=1)) * cells.max() / cells
    if "df" not in family.given:
        df = best_df(squares, int(cells.max()), (2.0, 100.0))
        family.given = {**family.given, "df": np.asarray(df)}
        tell(f"StudentT: df={df:.3g} was chosen from the whole rows.")
    if family.stated.keys() & {"noise", "factors"}:
        return background
    # Half of the rows of a t lie within about one scale for each cell.
    share = math.sqrt(np.median(squares) / cells.max())
    return replace(background, noise=share * background.noise, factors=share * background.factors)


def _standardised(background: Background, kind: str) -> Background:
    if not background.has_distinct_directions:
        raise ValueError(f"{kind}'s directions follow from one another. Leave some out.")
    return background.standardised()


def _settled(family: Any, data: Cases) -> Family:
    """Return a family with its power and its background, given its own columns."""
    kind, columns = type(family).__name__, data.values.shape[1]
    if family.rank != "auto" and family.rank > columns:
        raise ValueError(f"{kind} has rank={family.rank}, but only {columns} columns. Lower it.")
    family, stated = copy(family), _stated_parts(family, data)
    if family._power and family._power.power is None:
        power = shared_power(_rows_of(data))
        family._power = StatedPower(power.power, power.origin)
        tell(f"Powers chosen from the data: {describe_shared(power)}.")
    is_heavy, is_whole = "df" in family.hyperparameters, len(stated) == len(PARTS)
    if is_whole and ("df" in family.given or not is_heavy):
        return cast(Family, family.settled(_standardised(Background(**stated), kind)))
    rows = _rows_of(with_power([family], data, []).straightened())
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
    if not any(u.family.rank for f in request.families for u in units_of(f, data.values.shape[1])):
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
            Unit(_settled(own, data.take(positions)) if own.rank else own, positions)
            for own, positions in first.units
        ]
    return replace(request, families=[rebind(first, units, first.blocks, data)])


def warn_of_width(request: Request) -> None:
    """Warn of a full covariance that the user did not ask for, and that the rows cannot pay for."""
    rows = int(request.data.counts.sum())
    for family, positions in units_of(request.families[0], request.data.values.shape[1]):
        if family.correlated and has_too_few_rows(rows, len(positions)):
            warn(
                f"{rows:,} rows are too few for a full covariance of {len(positions):,} columns, "
                "so groups will be missed, and the run may be slow. Pass pma.Auto(), or "
                'pma.MvNormal(rank="auto"), whose components differ in a few directions.'
            )
