"""How the groups differ in variables that had no part in finding them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymc_alloc.analysis.alignment import Alignment, align
from pymc_alloc.analysis.components import Components
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import entry
from pymc_alloc.compiled.pointer import by_pointer
from pymc_alloc.compiled.random import Rng, new_rng
from pymc_alloc.inputs.label_priors import PREDICTORS
from pymc_alloc.inputs.options import check_probability
from pymc_alloc.inputs.outside import Outside, read_outside
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit, evenly

#: Draws of the first step, fewer on more cases; and the Gibbs sweeps of the second for each.
_FEWEST_DRAWS, _MOST_DRAWS, _WORK = 200, 1000, 5e6
_SWEEPS = 12
#: The prior counts as so many cases in each group, spread as all cases are.
_PRIOR_CASES = 2.0


@entry
def _second_step(
    shares: Floats,
    bins: Ints,
    prior: Floats,
    chances: Floats,
    the_rng: Rng,
    room: Floats,
    labels: Ints,
) -> None:
    """Alternate labels and each group's `chances` by bin, given `shares` by case and group."""
    rng, groups, counts, odds = by_pointer(the_rng), chances.shape[0], room[1:], room[0]
    for _ in range(_SWEEPS):
        for group in range(groups):
            for place in range(prior.size):
                counts[group, place] = 0.0
        for case in range(bins.size):
            total = 0.0
            for group in range(groups):
                odds[group] = shares[case, group] * chances[group, bins[case]]
                total += odds[group]
            labels[case] = rng.choice(odds, groups, total)
            counts[labels[case], bins[case]] += 1.0
        for group in range(groups):
            rng.dirichlet(prior, counts[group], chances[group])


class _Relation:
    """One variable's chain. Numbers are cut into bins, so that no shape is assumed of them."""

    def __init__(self, variable: Outside, groups: int, generator: np.random.Generator) -> None:
        self.variable, self.generator, self.rng = variable, generator, new_rng(generator)
        values = variable.values
        edges = np.unique(values)[1:]
        if variable.levels is None and edges.size >= (count := round(2 * values.size ** (1 / 3))):
            edges = np.quantile(values, np.linspace(0, 1, count + 1)[1:-1])
        self.bins = np.unique(np.searchsorted(edges, values, "right"), return_inverse=True)[1]
        self.prior = _PRIOR_CASES * np.bincount(self.bins) / values.size
        self.chances = np.tile(self.prior / _PRIOR_CASES, (groups, 1))
        self._room = np.zeros((groups + 1, max(groups, self.prior.size)))

    def draw(self, shares: Floats) -> Floats:
        """Return means or shares by group, given one draw's probabilities by case and group."""
        values, labels = self.variable.values, np.zeros(self.bins.size, np.int64)
        own = shares[self.variable.cases]
        _second_step(own, self.bins, self.prior, self.chances, self.rng, self._room, labels)
        if self.variable.levels is not None:
            return self.chances.copy()
        # A Bayesian bootstrap of each group's members, and of the prior's cases.
        weights, groups = self.generator.exponential(size=values.size), len(self.chances)
        extra = self.generator.choice(values, (groups, round(_PRIOR_CASES)))
        spare = self.generator.exponential(size=extra.shape)
        sums = np.bincount(labels, weights * values, groups) + (spare * extra).sum(axis=1)
        return np.asarray(sums / (np.bincount(labels, weights, groups) + spare.sum(axis=1)))[
            :, None
        ]


def _shares(fit: Fit, alignment: Alignment) -> Iterator[Floats]:
    """Yield each draw's probabilities by case and group, from the fitted values alone.

    A `Logit`'s covariates are left out, since a variable may depend on them directly.
    """
    components, cases = Components(fit, alignment.draws), fit.data.with_inputs(**{PREDICTORS: None})
    for part in components.parts(len(cases.values)):
        for shares, labels in zip(
            components.shares(cases, part), alignment.labels[part], strict=True
        ):
            yield np.ascontiguousarray(shares[np.argsort(labels)].T)


def relate(
    idata: InferenceData,
    variables: Any,
    k: int | None = None,
    *,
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
    variables
        A vector or a table, with the fitted rows; or with a row for each subject, indexed by id.
        Text, boolean and categorical columns give shares. Cells may be missing at random.
    prob
        The probability inside the equal-tailed interval.
    random_seed
        An integer or a NumPy ``Generator``.

    Returns
    -------
    DataFrame
        Indexed by component and variable, with ``mean``, ``sd``, ``lower`` and ``upper``.

    Examples
    --------
    >>> is_fast = (pma.datasets.galaxy() > 30).rename("fast")
    >>> pma.relate(idata, is_fast, k=3).loc[0].index.tolist()
    ['fast[False]', 'fast[True]']
    """
    fit, generator = Fit(idata, name), np.random.default_rng(random_seed)
    tails = (1 - check_probability("prob", prob)) / 2, (1 + prob) / 2
    outside, (draws, labels) = read_outside(variables, fit.data), align(fit, k)
    most = int(np.clip(_WORK / fit.case_count, _FEWEST_DRAWS, _MOST_DRAWS))
    alignment = Alignment(evenly(draws, most), evenly(labels, most))
    relations = [_Relation(variable, alignment.groups, generator) for variable in outside]
    drawn: list[Floats] = []
    for shares in _shares(fit, alignment):
        for _ in range(1 if drawn else _SWEEPS):  # The first draw starts the chains.
            values = np.hstack([relation.draw(shares) for relation in relations])
        drawn.append(values.ravel())
    names = [entry for variable in outside for entry in variable.entries]
    index = pd.MultiIndex.from_product(
        [range(alignment.groups), names], names=["component", "variable"]
    )
    columns = np.mean(drawn, 0), np.std(drawn, 0), *np.quantile(drawn, tails, 0)
    return pd.DataFrame(np.column_stack(columns), index, ["mean", "sd", "lower", "upper"])
