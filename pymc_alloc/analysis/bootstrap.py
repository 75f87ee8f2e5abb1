"""How sure a profile's figures are, given doubt about both the labels and the sample."""

from collections.abc import Iterator

import numpy as np

from pymc_alloc.analysis.components import Components
from pymc_alloc.analysis.groups import Groups
from pymc_alloc.analysis.statistics import Statistic
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.results.reading import Fit, evenly

_REPLICATES, _CASES_PER_GROUP = 400, 250
#: Draws are fewer, the more rows and components each has.
_FEWEST_DRAWS, _MOST_TERMS = 10, 5_000_000


def _stand_ins(fit: Fit, groups: Groups) -> tuple[Ints, Ints]:
    """Return some cases of every group, however small, and how many each stands for."""
    counts, labels, chosen, copies = fit.data.case_counts, groups.labels, [], []
    for group in np.unique(labels[counts > 0]):
        own = np.flatnonzero((labels == group) & (counts > 0))
        chosen.append(some := evenly(own, _CASES_PER_GROUP))
        copies.append(np.rint(counts[some] * counts[own].sum() / counts[some].sum()))
    return np.concatenate(chosen), np.concatenate(copies).astype(np.int64)


def _drawn_shares(fit: Fit, groups: Groups, cases: Ints) -> Iterator[Floats]:
    """Yield some cases' probabilities by group and case, for one draw after another."""
    points, kept = (fit.data, cases) if fit.data.is_series else (fit.data.cases(cases), slice(None))
    most = _MOST_TERMS // (len(points.values) * groups.alignment.labels.shape[1])
    draws, labels = groups.thinned(fit, int(np.clip(most, _FEWEST_DRAWS, _REPLICATES))).alignment
    components = Components(fit, draws)
    for part in components.parts(len(points.values)):
        in_group = labels[part, None] == np.c_[: groups.size]
        yield from (in_group @ components.shares(points, part)[..., kept]).clip(0, 1)


def _gap(statistic: Statistic, first: Floats, second: Floats) -> Floats:
    return (first - second + np.pi) % (2 * np.pi) - np.pi if statistic.is_angle else first - second


def deviations(fit: Fit, groups: Groups, statistics: list[Statistic]) -> Floats:
    """Return draws of the figures' errors, by draw, group and entry of every statistic.

    Each draw labels the cases anew, redraws any intervals, and then takes a Bayesian bootstrap.
    That is too sure of a small group. So its shares count one more case, spread as all are; and
    its other errors are widened as Student's t is.
    """
    generator, (cases, copies) = np.random.default_rng(0), _stand_ins(fit, groups)
    shares = np.array(list(_drawn_shares(fit, groups, cases)))
    members = generator.binomial(copies, shares[np.arange(_REPLICATES) % len(shares)])
    drawn, sizes = generator.gamma(members), members.sum(axis=2, keepdims=True).clip(2)
    extra = generator.gamma(copies / copies.sum(), size=(_REPLICATES, 1, cases.size))
    widening = np.sqrt((sizes + 1) / generator.chisquare(sizes - 1))
    rows, lengths = fit.data.rows_of(cases)

    def figures(statistic: Statistic, weights: Floats) -> Floats:
        by_row = weights.reshape(-1, cases.size)
        by_row = by_row.repeat(lengths, axis=1) if fit.data.subjects else by_row
        return statistic.figures(by_row).reshape(*weights.shape[:-1], -1)

    def replicated(own: Statistic, part: slice) -> Floats:
        if own.kind == "shares":
            return figures(own, drawn[part] + extra[part])
        found = figures(own, members[part].astype(float))
        return found + widening[part] * _gap(own, figures(own, drawn[part]), found)

    errors = []
    for own in (statistic.rows(rows) for statistic in statistics):
        each = own.under_each_draw()
        parts = [replicated(one, slice(turn, None, len(each))) for turn, one in enumerate(each)]
        errors.append(_gap(own, np.concatenate(parts), figures(own, shares.mean(axis=0) * copies)))
    return np.concatenate(errors, axis=2)
