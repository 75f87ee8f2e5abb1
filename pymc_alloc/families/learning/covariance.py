"""Learns how far the components of `MvNormal` and `StudentT` share one covariance.

It works on standard scores, measured from mu. Missing cells have the values that the chain last
drew for them, as in stochastic EM.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.core.chains.starts import keep_apart
from pymc_alloc.families.base import Family, Values
from pymc_alloc.families.learning.clear_groups import ClearGroups, find_clear_groups, stand_apart
from pymc_alloc.families.learning.learner import Evidence, Learner, Lesson
from pymc_alloc.families.learning.normal_evidence import Bounds, GroupSums, Scales
from pymc_alloc.families.learning.tails import (
    absorb_outliers,
    best_df,
)
from pymc_alloc.numerics.scales import standardise
from pymc_alloc.thresholds import DECISIVE

#: The shares of the floor on flatness that are tried, in turn.
_SHARES = np.append(2.0 ** -np.arange(0, 7, 0.5), 0.0)


class NormalFit(NamedTuple):
    """The `detail` of a lesson."""

    groups: GroupSums
    scales: Scales
    #: Infinite for normal components.
    df: float


class SharedCovariance(Learner):
    """Takes the tau, nu, xi and df with the highest evidence."""

    def __init__(self, family: Family, evidence: Evidence) -> None:
        super().__init__(family, evidence)
        self.learns, self.scale = bool(self.free), standardise(self.rows)[2]
        self.rows, self.units = (
            (self.rows - self.known["mu"]) / self.scale,
            np.outer(*[self.scale] * 2),
        )
        self.is_heavy = "df" in family.hyperparameters
        self.df_bounds = self._range("df") if self.is_heavy else (math.inf, math.inf)
        (low, high), is_fixed = self._range("nu"), "xi" not in self.free
        nu = low, min(high, low + len(self.rows))  # No more rows' worth than it was learnt from.
        xi = np.asarray(self.known["xi"] if is_fixed else self.free["xi"].low, float) / self.units
        self.bounds = Bounds(self._range("tau"), nu, xi if is_fixed else np.diag(xi), is_fixed)

    def _range(self, name: str) -> tuple[float, float]:
        own: Any = self.free.get(name)
        low, high = (own.low, own.high) if own else [self.known[name]] * 2
        return float(low), float(high)

    def first_values(self) -> Values:
        values = super().first_values()
        return {**values, "mu": np.zeros(self.scale.size), "xi": values["xi"] / self.units}

    def in_data_units(self, values: Values) -> Values:
        return {**values, "mu": self.known["mu"], "xi": values["xi"] * self.units}

    def components(self, fit: NormalFit) -> ClearGroups:
        """Return the components of a fit, in the data's units."""
        return fit.groups.components(fit.scales).in_units(self.known["mu"], self.scale)

    def _log_joint(self, groups: GroupSums, scales: Scales) -> float:
        """Return the log density of the rows and their partition, up to a constant."""
        log_prior = self.evidence.log_partition[groups.k] + gammaln(groups.counts + 1).sum()
        return float(log_prior + groups.log_evidence(scales, self.bounds))

    # Where chains start.

    def features(self, cells: Floats) -> Floats:
        return cells[:, : self.scale.size]

    def _is_common(self, groups: GroupSums) -> bool:
        """Say whether the groups could well have the very same covariance."""
        free = replace(self.bounds, full=True)
        common = replace(free, nu=(free.nu[1],) * 2)
        apart, together = (groups.log_evidence(groups.best_scales(x), x) for x in (free, common))
        return apart - together < DECISIVE

    def _keeps_apart(self, groups: GroupSums) -> bool:
        """Say whether the prior, at its best, is sure of every gap between sizeable groups."""
        if (sizeable := groups.sizeable()).size < 2:
            return True
        scales, whole = groups.best_scales(self.bounds), groups.joined(sizeable)
        bar = self._log_joint(groups, scales) - DECISIVE
        pairs = map(groups.joined, itertools.combinations(sizeable, 2))
        return self._log_joint(whole, whole.best_scales(self.bounds)) < bar and all(
            self._log_joint(joined, scales) < bar for joined in pairs
        )

    def starts(self, partitions: list[Ints], cells: Floats) -> list[Ints]:
        rows = self.features(cells)
        if earlier := self.family.earlier_fit:
            places, components = earlier
            in_units = (rows * self.scale + self.known["mu"])[:, places]
            partitions = [components.likeliest(in_units), *partitions]
        groups = GroupSums(rows, find_clear_groups(rows).assign(rows))
        # A diagonal xi charges each component for its correlations, which stops mere curvature
        # from earning components. It gives way only if it would hide clear groups of one shape.
        if "xi" in self.free and not self._keeps_apart(groups) and self._is_common(groups):
            self.bounds = replace(self.bounds, full=True)
            # Only chains that hold the clear groups then learn the right xi.
            partitions = [keep_apart(labels, groups.labels) for labels in partitions]
        return [groups.labels, *partitions]

    # What a partition shows.

    def _heavy_fit(self, labels: Ints, cells: Floats, last: NormalFit | None) -> NormalFit:
        rows, working = np.split(cells.copy(), [self.scale.size], axis=1)
        df = last.df if last else float(self.first_values()["df"])
        weights = working[:, 0] ** 2
        groups = GroupSums(rows, labels, weights)
        scales = groups.best_scales(self.bounds, last and last.scales)
        absorbed = absorb_outliers(groups.components(scales), rows, groups.labels, weights, df)
        if not np.array_equal(absorbed[0], groups.labels):
            groups = GroupSums(rows, *absorbed)
            scales = groups.best_scales(self.bounds, scales)
        df = best_df(groups.own_squares(scales), groups.columns, self.df_bounds)
        return NormalFit(groups, scales, df)

    def _values(self, scales: Scales, df: float) -> Values:
        values = {"tau": scales.tau, "nu": scales.nu, "xi": scales.nu * scales.typical}
        values |= {"mu": np.zeros(self.scale.size), "df": df}
        return {name: np.asarray(values[name]) for name in self.family.hyperparameters}

    def learn(self, labels: Ints, cells: Floats, last: Lesson | None) -> Lesson:
        if self.is_heavy:
            groups, scales, df = self._heavy_fit(labels, cells, last and last.detail)
        else:
            groups, df = GroupSums(cells.copy(), labels), math.inf
            scales = groups.best_scales(self.bounds, last and last.detail.scales)
        correction = groups.log_occam(scales.nu, self.bounds)
        if groups.k == 1:  # One component says nothing about sharing, so assume the least.
            best, scales = (
                scales,
                groups.best_scales(replace(self.bounds, nu=(self.bounds.nu[0],) * 2)),
            )
            correction += groups.log_marginal(best) - groups.log_marginal(scales)
        if self.is_heavy:  # The chain's density of the weights leaves this out.
            correction += len(cells) * math.lgamma((df + groups.columns) / 2)
        return Lesson(self._values(scales, df), correction, NormalFit(groups, scales, df))

    # What is kept.

    def _floor(self, groups: GroupSums, scales: Scales) -> Floats:
        """Return the typical variances that go with the groups' pooled covariance."""
        xi = scales.nu * scales.typical
        pooled = (groups.scatters.sum(axis=0) + xi) / (len(groups.rows) + scales.nu)
        # One small group that is wide in a column must not thicken all the others in it.
        own = np.einsum("jaa->ja", groups.scatters + xi) / (groups.counts[:, None] + scales.nu)
        usual = np.median(own[groups.labels], axis=0)
        floor = (
            np.minimum(1 / np.diag(np.linalg.inv(pooled)), usual) * self.bounds.nu[0] / scales.nu
        )
        # Groups that differ only in size raise every column alike, which is no sign of flatness.
        return np.asarray(floor / max((floor / np.diag(scales.typical)).min(), 1.0))

    def _less_flat(self, groups: GroupSums, scales: Scales) -> Scales:
        """Raise a diagonal xi toward the floor, as far as groups that stand apart stay apart.

        The likeliest one follows the flattest component. Where columns are curved functions of one
        another, or nearly tied in some rows, that prior then cuts one group into slivers.
        """
        rows, labels, floor = groups.rows, groups.labels, np.diag(self._floor(groups, scales))
        trials = [scales._replace(typical=np.maximum(scales.typical, s * floor)) for s in _SHARES]
        # Slivers stand apart too, but only by less than the thickness that the floor adds.
        added = trials[0].typical - scales.typical
        for pair in itertools.combinations(groups.sizeable(), 2):
            if stand_apart(rows[labels == pair[0]], rows[labels == pair[1]], added):
                joined = groups.joined(pair)

                def lead(trial: Scales, joined: GroupSums = joined) -> float:
                    return self._log_joint(groups, trial) - self._log_joint(joined, trial)

                least_lead = min(lead(scales) / 2, DECISIVE)
                while len(trials) > 1 and lead(trials[0]) < least_lead:
                    del trials[0]
        return trials[0]

    def conclude(self, lessons: Sequence[Lesson]) -> Values:
        fits = [lesson.detail for lesson in lessons]
        tau, nu, df = np.median([(fit.scales.tau, fit.scales.nu, fit.df) for fit in fits], axis=0)
        scales = Scales(tau, nu, np.mean([fit.scales.typical for fit in fits], axis=0))
        if not (self.bounds.full or self.bounds.fixed_xi):
            scales = self._less_flat(fits[-1].groups, scales)
        return self._values(scales, df)
