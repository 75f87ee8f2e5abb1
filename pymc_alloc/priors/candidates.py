"""The power transforms that earn their place in a pilot on some measurements.

A transform that is chosen within the groups of a fit may only suit that fit's needless cuts. So
each choice is fitted afresh, and weighed against none by the evidence, Jacobian included.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.base import Family
from pymc_alloc.families.categorical import Categorical
from pymc_alloc.families.columns import Columns
from pymc_alloc.families.learning.clear_groups import ClearGroups, stand_apart
from pymc_alloc.families.learning.covariance import NormalFit
from pymc_alloc.families.learning.discrete import log_predictives
from pymc_alloc.families.learning.tails import profile
from pymc_alloc.families.sections import Unit
from pymc_alloc.families.student_t import StudentT
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.reader.blocks import bind
from pymc_alloc.numerics.power import Power
from pymc_alloc.numerics.scales import standardise
from pymc_alloc.priors.column_fit import Context, Transforms, log_evidences
from pymc_alloc.priors.learning import joined_values, new_learner
from pymc_alloc.priors.pilot import START_SIZES, Member, Pilot
from pymc_alloc.thresholds import DECISIVE, FEWEST_ROWS


class Measurements(NamedTuple):
    """Columns of a working sample, with the transforms that each may take."""

    values: Floats
    transforms: Sequence[Transforms]
    #: By column: a value that many rows share, or NaN.
    heaps: Floats
    #: The codes of the same rows' categories, if any, which help to show their groups.
    codes: Floats

    def power(self, choice: Sequence[int]) -> Power:
        """Return the transform that takes one candidate for each column."""
        chosen = zip(self.transforms, choice, strict=True)
        return Power(*np.transpose([np.array(own.power)[:, index] for own, index in chosen]))


class Candidate(NamedTuple):
    """A mixture of t components, which a pilot has fitted to transformed measurements."""

    choice: tuple[int, ...]
    log_evidence: float
    fit: NormalFit
    #: In the units of the transformed columns.
    components: ClearGroups
    #: Where its chains ended; and where those did that fit about as well as the best.
    partitions: list[Ints]
    likely_partitions: list[Ints]
    #: The log probability of each row's categories, by component and row.
    of_categories: Floats | float

    @property
    def weights(self) -> Floats:
        """By row: how far it is discounted as an outlier."""
        return np.minimum(self.fit.groups.weights, 1.0)

    @property
    def tail_gain(self) -> float:
        """By how much heavy tails raise its log likelihood."""
        groups, scales, df = self.fit
        heavy, normal = profile(groups.own_squares(scales), np.array([df, 1e6]), groups.columns)
        return float(heavy - normal)

    def context(self, column: int) -> Context:
        """Return what the other columns alone say of the rows."""
        groups = self.fit.groups
        counts, means, whiteners = groups.components(self.fit.scales)
        others, kept = np.delete(groups.rows, column, 1), np.delete(range(groups.columns), column)
        covariances = np.linalg.inv(whiteners @ whiteners.swapaxes(1, 2))[:, kept[:, None], kept]
        roots = np.linalg.inv(np.linalg.cholesky(covariances)).swapaxes(1, 2)
        margin = ClearGroups(counts, means[:, kept], roots)
        return Context(margin.likeliest(others, self.of_categories), others, self.weights)


def _hides_groups(rows: Floats, labels: Ints, earlier: Ints) -> bool:
    """Say whether some earlier group stands apart from the rest of the component that holds it."""
    for label in np.flatnonzero(np.bincount(labels) >= FEWEST_ROWS):
        own, pieces = rows[labels == label], earlier[labels == label]
        if any(stand_apart(own[pieces == piece], own[pieces != piece]) for piece in set(pieces)):
            return True
    return False


def pilot_on(measured: Family, values: Floats, codes: Floats) -> Pilot:
    """Return that of one family for some measurements, beside any categories."""
    count, extra = values.shape[1], codes.shape[1]
    levels = [None] * count + [[*range(int(np.nanmax(codes, initial=0)) + 1)]] * extra
    supports = ["real"] * count + ["category"] * extra
    sample = Cases(np.hstack([values, codes]), None, None, levels, supports)
    every = sample.positions(None)
    units = [Unit(measured, every[:count]), Unit(Categorical(), every[count:])]
    family = bind(Columns(), [unit for unit in units if unit.positions], sample)
    members = [
        Member(new_learner(own, sample.take(places), sample.take(places), {}), places)
        for own, places in family.units
    ]
    return Pilot(family, sample, members, lambda own: joined_values(family, dict(enumerate(own))))


def fit_candidate(
    columns: Measurements, choice: Sequence[int], starts: Callable[[Pilot], list[Ints]]
) -> Candidate:
    """Race chains on the transformed columns."""
    power = columns.power(choice)
    values, rows = power.forward(columns.values), len(columns.values)
    # The core takes no row that is wholly missing.
    values[np.isnan(values).all(axis=1)] = np.nanmedian(values, axis=0)
    pilot = pilot_on(StudentT(), values, columns.codes)
    runs = pilot.race(starts(pilot))
    learner: Any = pilot.members[0].learner
    fit = runs[0].lessons[0].detail
    of_categories: Floats | float = 0.0
    if columns.codes.size:
        concentration = runs[0].lessons[1].values["concentration"]
        of_categories = log_predictives(columns.codes, fit.groups.labels, concentration)

    log_slopes = power.log_slopes(columns.values) - np.log(learner.scale)
    log_slopes = np.where(columns.values == columns.heaps, 0.0, log_slopes)
    spent = sum(
        own.costs(rows)[index] for own, index in zip(columns.transforms, choice, strict=True)
    )
    evidence = runs[0].log_evidence + log_slopes[~np.isnan(columns.values)].sum() - spent
    likely = [run.labels for run in runs if run.log_evidence > runs[0].log_evidence - DECISIVE]
    partitions = [run.labels for run in runs]
    components = learner.components(fit)
    return Candidate(tuple(choice), evidence, fit, components, partitions, likely, of_categories)


def _revised(
    columns: Measurements, start: Sequence[int], within: Context, *, is_alone: bool = False
) -> tuple[float, tuple[int, ...]]:
    """Give each column in turn its best transform; return the sum of their evidences, and those."""
    choice, total = list(start), 0.0
    for column, own in enumerate(columns.transforms):
        if not is_alone:
            values = np.delete(columns.power(choice).forward(columns.values), column, 1)
            within = within._replace(others=np.nan_to_num(standardise(values)[0]))
        logs = log_evidences(columns.values[:, column], own, within, columns.heaps[column])
        choice[column], total = int(logs.argmax()), total + logs.max()
    return total, tuple(choice)


def choose_within(columns: Measurements, labels: Ints, weights: Floats) -> tuple[int, ...]:
    """Choose each column's transform within these groups: alone, and then given the others."""
    within, count = Context.of(labels)._replace(weights=weights), len(columns.transforms)
    alone = _revised(columns, [0] * count, within, is_alone=True)[1]
    if count == 1:
        return alone
    starts = {alone}
    # A product of columns is straight only in all their logarithms, which no one change can show.
    # It holds in every row, so it is looked for in the table as one group.
    if not labels.any():
        starts.add(tuple(own.logarithm or alone[i] for i, own in enumerate(columns.transforms)))
    return max(_revised(columns, start, within) for start in starts)[1]


def best_candidate(columns: Measurements) -> Candidate:
    """Try no transform, those that suit one group, and those that suit the best fit's groups."""
    rows = len(columns.values)
    best = fit_candidate(
        columns, (0,) * len(columns.transforms), lambda p: p.starts(START_SIZES[1:2])
    )
    tried, one_group = {best.choice}, np.zeros(rows, np.int64)
    for as_one in True, False:
        labels = best.fit.groups.labels
        within = (one_group, np.ones(rows)) if as_one else (labels, best.weights)
        if (choice := choose_within(columns, *within)) in tried:
            continue
        tried.add(choice)
        rival = fit_candidate(columns, choice, lambda _, labels=labels: [one_group, labels])  # type: ignore[misc]
        # Short chains leave a few units of noise in the evidence.
        is_better = rival.log_evidence > best.log_evidence + DECISIVE
        pairs = itertools.product(rival.likely_partitions, [labels, *rival.partitions])
        if is_better and not any(_hides_groups(rival.fit.groups.rows, *pair) for pair in pairs):
            best = rival
    return best
