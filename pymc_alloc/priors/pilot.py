"""A quick fit of some measurements, and the power transforms that earn their place in it.

A transform that is chosen within the groups of a fit may only suit that fit's needless cuts. So
each choice is fitted afresh, and weighed against none by the evidence, Jacobian included.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.base import Hyperprior
from pymc_alloc.families.student_t import StudentT
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.numerics.power import Power
from pymc_alloc.priors.clear_groups import ClearGroups, stand_apart
from pymc_alloc.priors.column_fit import Context, Transforms, log_evidences
from pymc_alloc.priors.normal_evidence import DECISIVE
from pymc_alloc.priors.shared_covariance import PriorSearch
from pymc_alloc.priors.tails import profile
from pymc_alloc.priors.working_sample import SEED, Effort, standardise

_ROUNDS, _K_MEANS_SIZE, _EFFORT = 8, 5, Effort(as_block=True, share=0.4)
#: A smaller share of a component may be a mere tail.
_SIZEABLE = 0.15
#: In fewer rows a separation varies by chance too much to be judged.
_FEWEST_TO_JUDGE = 20


class Measurements(NamedTuple):
    """Columns of a working sample, with the transforms that each may take."""

    values: Floats
    transforms: Sequence[Transforms]
    #: By column: a value that many rows share, or NaN.
    heaps: Floats

    def power(self, choice: Sequence[int]) -> Power:
        """Return the transform that takes one candidate for each column."""
        chosen = zip(self.transforms, choice, strict=True)
        return Power(*np.transpose([np.array(own.power)[:, index] for own, index in chosen]))


class Pilot(NamedTuple):
    """A mixture of t components, fitted to transformed measurements."""

    choice: tuple[int, ...]
    log_evidence: float
    #: The rows as it saw them, with stand-ins for missing cells; their labels and weights.
    rows: Floats
    labels: Ints
    weights: Floats
    components: ClearGroups
    #: By how much heavy tails raise its log likelihood.
    tail_gain: float
    #: Whether it joins groups of its start that stand apart even when transformed.
    hides_groups: bool

    def context(self, column: int) -> Context:
        """Return what the other columns alone say of the rows."""
        others, (counts, means, whiteners) = np.delete(self.rows, column, 1), self.components
        kept = np.delete(np.arange(self.rows.shape[1]), column)
        covariances = np.linalg.inv(whiteners @ whiteners.swapaxes(1, 2))[:, kept[:, None], kept]
        roots = np.linalg.inv(np.linalg.cholesky(covariances)).swapaxes(1, 2)
        margin = ClearGroups(counts, means[:, kept], roots)
        labels = (margin.heights()[:, None] - margin.squares(others) / 2).argmax(axis=0)
        return Context(labels, others, self.weights)


def _hides_groups(rows: Floats, labels: Ints, earlier: Ints) -> bool:
    """Say whether some earlier group stands apart from the rest of the component that holds it."""
    for label in np.flatnonzero(np.bincount(labels) >= _FEWEST_TO_JUDGE):
        own, pieces = rows[labels == label], earlier[labels == label]
        sizes, least = np.bincount(pieces), max(_SIZEABLE * len(own), own.shape[1])
        for piece in np.flatnonzero(np.minimum(sizes, len(own) - sizes) >= least):
            if stand_apart(own[pieces == piece], own[pieces != piece]):
                return True
    return False


def fit_pilot(columns: Measurements, choice: Sequence[int], start: Ints | None = None) -> Pilot:
    """Run two short chains, and keep the better. With a `start`, the other has one group."""
    power, count = columns.power(choice), len(choice)
    values, rows = power.forward(columns.values), len(columns.values)
    # The core takes no row that is wholly missing.
    values[np.isnan(values).all(axis=1)] = np.nanmedian(values, axis=0)
    sample = Cases(values, None, None, [None] * count, ["real"] * count)
    defaults = StudentT().defaults(values, {})
    free = {name: own for name, own in defaults.items() if isinstance(own, Hyperprior)}
    generator, one = np.random.default_rng(SEED), np.zeros(rows, np.int64)
    clear = None if start is None else one
    search = PriorSearch(sample, {"mu": defaults["mu"]}, free, generator, _EFFORT, clear)
    starts = search.starts([_K_MEANS_SIZE]) if start is None else [one, start]
    chains = [search.climb(labels, _ROUNDS) for labels in starts]
    scores = [np.mean([entry.score for entry in rounds]) for rounds in chains]
    groups, scales, df, _ = chains[int(np.argmax(scores))][-1]

    log_slopes = power.log_slopes(columns.values) - np.log(search.scale)
    log_slopes = np.where(columns.values == columns.heaps, 0.0, log_slopes)
    spent = sum(
        own.costs(rows)[index] for own, index in zip(columns.transforms, choice, strict=True)
    )
    score = max(scores) + log_slopes[~np.isnan(columns.values)].sum() - spent
    squares = groups.own_squares(scales)
    gain = rows * (profile(squares, df, count) - profile(squares, np.inf, count))
    weights = np.minimum(groups.weights, 1.0)
    components = groups.components(scales)
    seen = [] if start is None else [start, chains[-1][-1].groups.labels]
    hides = any(_hides_groups(groups.rows, groups.labels, labels) for labels in seen)
    return Pilot(tuple(choice), score, groups.rows, groups.labels, weights, components, gain, hides)


def choose_within(columns: Measurements, labels: Ints, weights: Floats) -> tuple[int, ...]:
    """Choose each column's transform within these groups: alone, and then given the others."""
    choice, count = [0] * len(columns.transforms), len(columns.transforms)
    for is_alone in (True, False)[:count]:
        for column, own in enumerate(columns.transforms):
            others = columns.values[:, :0]
            if not is_alone:
                values = np.delete(columns.power(choice).forward(columns.values), column, 1)
                others = np.nan_to_num(standardise(values)[0])
            context = Context(labels, others, weights)
            logs = log_evidences(columns.values[:, column], own, context, columns.heaps[column])
            choice[column] = int(logs.argmax())
    return tuple(choice)


def best_pilot(columns: Measurements) -> Pilot:
    """Try no transform, those that suit one group, and those that suit the best fit's groups."""
    rows = len(columns.values)
    best = fit_pilot(columns, (0,) * len(columns.transforms))
    tried = {best.choice}
    for as_one in True, False:
        labels = np.zeros(rows, np.int64) if as_one else best.labels
        weights = np.ones(rows) if as_one else best.weights
        if (choice := choose_within(columns, labels, weights)) not in tried:
            tried.add(choice)
            pilot = fit_pilot(columns, choice, best.labels)
            # Short chains leave a few units of noise in the evidence.
            if pilot.log_evidence > best.log_evidence + DECISIVE and not pilot.hides_groups:
                best = pilot
    return best
