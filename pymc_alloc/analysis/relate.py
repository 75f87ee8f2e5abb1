"""How the groups differ in variables that had no part in finding them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from pymc_alloc.analysis.alignment import Alignment
from pymc_alloc.analysis.components import Components
from pymc_alloc.analysis.grouping import GroupChoice, choose_groups
from pymc_alloc.analysis.kernels import relabel_by_bins
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.compiled.random import new_rng
from pymc_alloc.inputs.label_priors import PREDICTORS
from pymc_alloc.inputs.options import check_probability
from pymc_alloc.inputs.outside import Outside, read_outside
from pymc_alloc.notices import warn
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit

#: Draws of the first step, fewer on more cases; and the Gibbs sweeps of the second for each.
_FEWEST_DRAWS, _MOST_DRAWS, _WORK = 200, 1000, 5e6
_SWEEPS, _FIRST_SWEEPS = 8, 150
#: For numbers, the prior on the bins counts as so many cases in each group, spread as all are. It
#: only steers the labels; with fewer, groups would seem further apart than they are.
_PRIOR_CASES = 4.0
#: A group's figures are unknown if it `lacks_values` in more than this share of the draws.
_MOST_BLIND = 0.05


def _bins(values: Floats) -> Ints:
    """Cut numbers by rank and by size, so that no bin holds many values or distant ones.

    Both cuts are symmetric, so the bins are the same under any shift, scale or sign.
    """
    count, distinct = round(values.size ** (1 / 3)), np.unique(values, return_inverse=True)
    if distinct[0].size <= 2 * count:
        return np.asarray(distinct[1])
    by_rank = (rankdata(values) - (values.size + 1) / 2) / values.size * 2 * count
    by_size = ((values - values.min()) / np.ptp(values) - 0.5) * count
    # Both rise with the value, so their sum changes wherever either does.
    return np.asarray(np.unique(np.rint(by_rank) + np.rint(by_size), return_inverse=True)[1])


class _Relation:
    """One variable's chain. Numbers are cut into bins, so that no shape is assumed of them.

    The missing cells are one more bin, since a group may lack more of them than another.
    """

    def __init__(
        self, variable: Outside, first_shares: Floats, generator: np.random.Generator
    ) -> None:
        self.variable, self.generator, self.rng = variable, generator, new_rng(generator)
        self.is_known = ~np.isnan(variable.values)
        self.values = variable.values[self.is_known]
        self.range = self.values.min(), self.values.max()
        if variable.levels is None:
            own_bins = _bins(self.values)
        else:
            own_bins = np.unique(self.values, return_inverse=True)[1]
        self.bins = np.full(self.is_known.size, own_bins.max() + 1, np.int64)
        self.bins[self.is_known] = own_bins
        sizes = np.bincount(own_bins)
        # Shares of labels are reported, so their prior is one case, and leans to no pooled value.
        self.prior = _PRIOR_CASES * sizes / sizes.sum()
        if variable.levels:
            self.prior = np.full(sizes.size, 1 / sizes.size)
        self.labels = first_shares[variable.cases].argmax(axis=1)
        self.counts = np.zeros((first_shares.shape[1], sizes.size + 1))
        #: By draw and group: whether its cells are missing, or all but one of them.
        self.lacks_values: list[np.ndarray] = []
        np.add.at(self.counts, (self.labels, self.bins), 1.0)

    def draw(self, shares: Floats, sweeps: int = _SWEEPS) -> Floats:
        """Return expected and drawn means or shares by group, given chances by case and group.

        They are NaN for a group that this draw leaves with no value.
        """
        own, room = shares[self.variable.cases], np.zeros((2, len(self.counts)))
        relabel_by_bins(
            own, self.bins, self.prior, sweeps, self.rng, self.counts, room, self.labels
        )
        summarise = self._shares if self.variable.levels else self._mean
        drawn = np.full((2, len(self.counts), len(self.variable.entries)), np.nan)
        known, missing = self.counts[:, :-1].sum(axis=1), self.counts[:, -1]
        self.lacks_values.append((known < 2) & (missing > 0))
        for group in np.flatnonzero(known).tolist():
            drawn[:, group] = summarise(group)
        return drawn

    def _shares(self, group: int) -> tuple[Floats, Floats]:
        counts = self.counts[group, :-1] + self.prior
        return counts / counts.sum(), self.generator.dirichlet(counts)

    def _mean(self, group: int) -> Floats:
        """A Bayesian bootstrap, widened like Student's t for a small group's doubtful spread."""
        values = self.values[self.labels[self.is_known] == group]
        if values.size == 1:  # It shows no spread of its own.
            return np.array([values, self.generator.choice(self.values, 1)])
        mean, weights = values.mean(), self.generator.exponential(size=values.size)
        widening = np.sqrt((values.size + 1) / self.generator.chisquare(values.size - 1))
        drawn = mean + widening * np.average(values - mean, weights=weights)
        return np.array([[mean], [np.clip(drawn, *self.range)]])


def _summarise(relation: _Relation, drawn: Floats, tails: tuple[float, float]) -> Floats:
    """Turn the results of `_Relation.draw` into four figures by group and entry."""
    figures, is_empty = np.full((*drawn.shape[2:], 4), np.nan), np.isnan(drawn[:, 0, :, 0])
    is_unknown = (np.mean(relation.lacks_values, axis=0) > _MOST_BLIND) | is_empty.all(axis=0)
    for group in np.flatnonzero(~is_unknown):
        expected, values = drawn[~is_empty[:, group], :, group].swapaxes(0, 1)
        columns = expected.mean(axis=0), values.std(axis=0), *np.quantile(values, tails, 0)
        figures[group] = np.column_stack(columns)
    if is_unknown.any():
        warn(
            f"Groups {np.flatnonzero(is_unknown).tolist()} may have fewer than two cases "
            f"with a value of {relation.variable.name!r}, so its figures are NaN there."
        )
    return figures


def _shares(fit: Fit, alignment: Alignment, size: int) -> Iterator[Floats]:
    """Yield each draw's probabilities by case and group, from the fitted values alone.

    A `Logit`'s covariates are left out, since a variable may depend on them directly.
    """
    components, cases = Components(fit, alignment.draws), fit.data.with_inputs(**{PREDICTORS: None})
    for part in components.parts(len(cases.values)):
        for shares, labels in zip(
            components.shares(cases, part), alignment.labels[part], strict=True
        ):
            yield (shares.T + TINY) @ (labels[:, None] == np.arange(size))


@keeps_warning_filters
def relate(
    idata: InferenceData,
    variables: Any,
    k: int | None = None,
    *,
    groups: GroupChoice = "components",
    prob: float = 0.95,
    random_seed: Any = 0,
    name: str | None = None,
) -> pd.DataFrame:
    """Return each component's mean, or shares, of variables that were not in the fit.

    Averaging by the likeliest label shrinks the differences, and is too sure of them. This is the
    two-step method of Bakk and Kuha (2018): each draw of the components is held fixed while a
    variable's distribution in each is drawn, so the variable never shapes the groups. It assumes
    that within a component the variable is independent of the fitted columns.

    Parameters
    ----------
    idata, k, name
        As in `membership`, whose numbers the components have.
    groups
        As in `profile`. The first level of the index is named after their kind.
    variables
        A vector or a table, with the fitted rows; or with a row for each subject, indexed by id.
        Text, boolean and categorical columns give shares. Cells may be missing, and more often
        in one component than in another.
    prob
        The probability inside the equal-tailed interval.
    random_seed
        An integer or a NumPy ``Generator``.

    Returns
    -------
    DataFrame
        Indexed by component and variable, with ``mean``, ``sd``, ``lower`` and ``upper``.
        They are NaN, with a warning, for a component in which the variable is missing.

    Examples
    --------
    >>> is_fast = (pma.datasets.galaxy() > 30).rename("fast")
    >>> pma.relate(idata, is_fast, k=3).loc[0].index.tolist()
    ['fast[False]', 'fast[True]']
    """
    fit, generator = Fit(idata, name), np.random.default_rng(random_seed)
    tails = (1 - check_probability("prob", prob)) / 2, (1 + prob) / 2
    outside = read_outside(variables, fit.data)
    most = int(np.clip(_WORK / fit.case_count, _FEWEST_DRAWS, _MOST_DRAWS))
    found = choose_groups(fit, groups, k).thinned(fit, most)
    each_draw = _shares(fit, found.alignment, found.size)
    first = next(each_draw)
    relations = [_Relation(variable, first, generator) for variable in outside]
    drawn = [[relation.draw(first, _FIRST_SWEEPS) for relation in relations]]
    drawn += ([relation.draw(shares) for relation in relations] for shares in each_draw)
    by_variable = zip(relations, zip(*drawn, strict=True), strict=True)
    figures = np.hstack([_summarise(one, np.array(own), tails) for one, own in by_variable])
    names = [entry for variable in outside for entry in variable.entries]
    index = pd.MultiIndex.from_product([range(found.size), names], names=[found.kind, "variable"])
    return pd.DataFrame(figures.reshape(-1, 4), index, ["mean", "sd", "lower", "upper"])
