"""The default prior of `MvNormal` and `StudentT`: how far components share one covariance.

Short chains start from several partitions. Each alternates between moves on the partition
and the hyperparameters with the highest evidence for it, and the best chain is kept. Missing
cells are redrawn along the way, as in stochastic EM.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.vq import vq
from scipy.special import gammaln

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.core.chains.chain import Chain
from pymc_alloc.core.chains.schedule import auto_weights
from pymc_alloc.core.chains.starts import keep_apart
from pymc_alloc.core.k_prior import log_k_terms, log_partition_terms
from pymc_alloc.core.operations.seating import labels_of
from pymc_alloc.core.trace import new_trace
from pymc_alloc.families.base import Hyperprior, Values
from pymc_alloc.families.mv_normal import MvNormal
from pymc_alloc.families.student_t import StudentT, working_values
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.k_prior import DEFAULT_K_PRIOR as K_PRIOR
from pymc_alloc.numerics.random_effects import summing
from pymc_alloc.priors.clear_groups import find_clear_groups
from pymc_alloc.priors.doubts import Learnt
from pymc_alloc.priors.flatness import less_flat
from pymc_alloc.priors.normal_evidence import DECISIVE, NOTABLE, Groups, Limits, Scales
from pymc_alloc.priors.settled import SettledMixture
from pymc_alloc.priors.stand_ins import filled_in
from pymc_alloc.priors.tails import absorb_outliers, best_df, expected_weights
from pymc_alloc.priors.working_sample import Effort, standardise

#: A chain's rounds, of which the second half count, and the sweeps in each.
ROUNDS, FEWEST_SWEEPS, MOST_SWEEPS = 24, 20, 100
#: A chain's budget, in the units of `Chain.sweep_cost`.
WORK = 1e9
_K_MEANS_SIZES = (1, 4, 10)
_K_MEANS_STEPS = 10
_FIRST_STEPS = 10


class Round(NamedTuple):
    groups: Groups
    scales: Scales
    #: Infinite for normal components.
    df: float
    #: The log evidence for the mixture, with the labels summed out.
    score: float


class PriorSearch:
    """Works on standard scores, measured from mu."""

    def __init__(
        self,
        sample: Cases,
        fixed: Values,
        free: Mapping[str, Hyperprior],
        generator: np.random.Generator,
        effort: Effort,
        clear: Ints | None = None,
    ) -> None:
        self.effort = effort
        scores, centre, scale = standardise(sample.values)
        self.sample = replace(sample, values=scores + (centre - fixed["mu"]) / scale)
        self.origin, self.scale, self.units = fixed["mu"], scale, np.outer(scale, scale)
        #: With stand-ins for missing cells, which a chain redraws as soon as it runs.
        self.rows, self.generator = filled_in(self.sample, generator).values, generator
        rows = len(self.rows)
        self.log_partition = log_partition_terms(log_k_terms(K_PRIOR, np.ones(1), rows), rows)

        def bounds(name: str) -> tuple[float, float]:
            low, high = (free[name].low, free[name].high) if name in free else [fixed[name]] * 2
            return np.asarray(low, float).item(), np.asarray(high, float).item()

        # The prior must not count for more rows than it was learnt from.
        low, high = bounds("nu")
        xi: Any = np.asarray(free["xi"].low if "xi" in free else fixed["xi"]) / self.units
        xi = np.diag(xi) if "xi" in free else xi
        self.limits = Limits(bounds("tau"), (low, min(high, low + rows)), xi, "xi" not in free)
        self.heavy = "df" in free or "df" in fixed
        self.df_bounds = bounds("df") if self.heavy else (math.inf, math.inf)
        self.first_df = float(np.asarray(free["df"].start)) if "df" in free else self.df_bounds[0]
        clear = find_clear_groups(self.rows).assign(self.rows) if clear is None else clear
        self.clear = clear
        # A diagonal xi charges each component for its correlations, which stops mere curvature
        # from earning components. It gives way only if it would hide clear groups of one shape.
        if "xi" in free and self.is_common(clear) and not self.keeps_apart(clear):
            self.limits = replace(self.limits, full=True)

    def log_joint(self, groups: Groups, scales: Scales) -> float:
        """Return the log density of the rows and their partition, up to a constant."""
        log_prior = self.log_partition[groups.k] + gammaln(groups.counts + 1).sum()
        return float(log_prior + groups.log_evidence(scales, self.limits))

    def is_common(self, labels: Ints) -> bool:
        """Say whether the groups could well have the very same covariance."""
        groups, free = Groups(self.rows, labels), replace(self.limits, full=True)
        common = replace(free, nu=(free.nu[1],) * 2)
        apart, together = (groups.log_evidence(groups.best_scales(x), x) for x in (free, common))
        return apart - together < NOTABLE

    def keeps_apart(self, labels: Ints) -> bool:
        """Say whether the prior, at its best, is sure of every gap between sizeable groups."""
        groups = Groups(self.rows, labels)
        if (sizeable := groups.sizeable()).size < 2:
            return True
        scales = groups.best_scales(self.limits)
        bar = self.log_joint(groups, scales) - DECISIVE
        joined = Groups(self.rows, np.where(np.isin(labels, sizeable), sizeable[0], labels))
        return self.log_joint(joined, joined.best_scales(self.limits)) < bar and all(
            self.log_joint(Groups(self.rows, np.where(labels == b, a, labels)), scales) < bar
            for a, b in itertools.combinations(sizeable, 2)
        )

    def _k_means(self, size: int) -> Ints:
        """Cut the rows into about this many round cells, of five rows or more on average."""
        centres = self.generator.choice(self.rows, np.clip(len(self.rows) // 5, 1, size), False)
        for _ in range(_K_MEANS_STEPS):  # SciPy's own loop would warn of each empty cell.
            cells = np.unique(vq(self.rows, centres)[0], return_inverse=True)[1]
            centres = summing(cells) @ self.rows / np.bincount(cells)[:, None]
        return np.asarray(cells)

    def starts(self, sizes: Sequence[int] = _K_MEANS_SIZES) -> list[Ints]:
        """Return the clear groups, and partitions of about these sizes."""
        clear, cells = self.clear, [self._k_means(size) for size in sizes]
        # With a full xi, only chains that hold the clear groups learn the right one.
        return [clear, *(keep_apart(c, clear) if self.limits.full else c for c in cells)]

    def _hyper(self, entry: Round) -> dict[str, Floats]:
        scales = entry.scales
        values = {"mu": np.zeros(len(self.units)), "tau": scales.tau, "nu": scales.nu, "alpha": 1.0}
        values |= {"xi": scales.nu * scales.typical, "df": entry.df}
        return {name: np.array([value]) for name, value in values.items()}

    def _fit(self, rows: Floats, labels: Ints, weights: Floats | None, last: Round | None) -> Round:
        groups = Groups(rows, labels, weights)
        scales, df = groups.best_scales(self.limits, last and last.scales), math.inf
        if weights is not None:
            mixture = groups.components(scales), rows, groups.labels, weights
            groups = Groups(rows, *absorb_outliers(*mixture, last.df if last else self.first_df))
            scales = groups.best_scales(self.limits, scales)
            df = best_df(groups.own_squares(scales), groups.columns, self.df_bounds)
        score = self.log_joint(groups, scales) - groups.log_certainty(
            scales, df, self.sample.missing
        )
        if groups.k == 1:  # One component says nothing about sharing, so assume the least.
            scales = groups.best_scales(replace(self.limits, nu=(self.limits.nu[0],) * 2))
        return Round(groups, scales, df, score)

    def _first_weights(self, labels: Ints) -> Floats:
        """Discount far rows before any move, or components would form to hold them."""
        weights, scales = np.ones(labels.size), None
        for _ in range(math.ceil(_FIRST_STEPS * self.effort.share)):
            groups = Groups(self.rows, labels, weights)
            scales = groups.best_scales(self.limits, scales)
            weights = expected_weights(groups.own_squares(scales), self.first_df, groups.columns)
        return weights

    def climb(self, labels: Ints, length: int = ROUNDS) -> list[Round]:
        """Run one chain, and return the rounds that count."""
        weights = self._first_weights(labels) if self.heavy else None
        rounds, family = (
            [self._fit(self.rows, labels, weights, None)],
            StudentT() if self.heavy else MvNormal(),
        )
        settled = SettledMixture(
            family,
            self.sample,
            self._hyper(rounds[0]),
            K_PRIOR,
            K_PRIOR.size,
            as_block=self.effort.as_block,
        )
        packed = settled.packed()
        chain = Chain(packed, auto_weights(packed.setting), self.generator)
        cells, working = np.split(chain.target.data, [len(self.units)], axis=1)
        cells[:] = self.rows
        if self.heavy:
            working[:], labels = working_values(rounds[0].groups.weights), rounds[0].groups.labels
        chain.load(int(labels.max()) + 1, labels)
        # Working values are redrawn from the last draw's parameters whenever the prior changes.
        trace = new_trace(chain.shape, 1, components=packed.has_unseen_values, allocation=False)
        sweeps = int(np.clip(WORK / ROUNDS / chain.sweep_cost(4), FEWEST_SWEEPS, MOST_SWEEPS))
        for _ in range(length):
            chain.run(trace, sweeps)
            weights = working[:, 0] ** 2 if self.heavy else None
            rounds.append(self._fit(cells.copy(), labels_of(chain.state), weights, rounds[-1]))
            chain.resume(settled.packed_priors(self._hyper(rounds[-1])))
        return rounds[-(length // 2) :]

    def draws(self, rounds: list[Round]) -> dict[str, Floats]:
        """Return k and the hyperparameters by round, in the data's units."""
        return {
            "k": np.array([entry.groups.k for entry in rounds], float),
            "tau": np.array([entry.scales.tau for entry in rounds]),
            "nu": np.array([entry.scales.nu for entry in rounds]),
            "df": np.array([entry.df for entry in rounds]),
            "xi": np.array(
                [entry.scales.nu * entry.scales.typical * self.units for entry in rounds]
            ),
        }


def learn_shared_covariance(
    sample: Cases,
    fixed: Values,
    free: Mapping[str, Hyperprior],
    generator: np.random.Generator,
    effort: Effort,
) -> Learnt:
    """Choose the `free` ones of tau, nu, xi and df from a working sample."""
    search = PriorSearch(sample, fixed, free, generator, effort)
    chains = [search.climb(labels) for labels in search.starts()]
    scores = np.array([np.mean([entry.score for entry in rounds]) for rounds in chains])
    order = np.argsort(-scores, kind="stable")
    runs = [
        {name: v for name, v in search.draws(chains[i]).items() if name in ("k", *free)}
        for i in order
    ]
    rivals = [
        run for run, i in zip(runs, order, strict=True) if scores[i] > scores.max() - DECISIVE
    ]

    # Rounds at the usual k only, since values from different k need not belong together.
    best = search.draws(chains[order[0]])
    usual = best["k"] == np.bincount(best["k"].astype(np.int64)).argmax()
    tau, nu, df = (np.median(best[name][usual]) for name in ("tau", "nu", "df"))
    rounds = list(itertools.compress(chains[order[0]], usual))
    scales = Scales(tau, nu, np.mean([entry.scales.typical for entry in rounds], axis=0))
    last, limits = rounds[-1], search.limits
    if not (limits.full or limits.fixed_xi):
        scales = less_flat(last.groups, scales, limits.nu[0], search.log_joint)
    values = {"tau": tau, "nu": nu, "xi": nu * scales.typical * search.units, "df": df}
    draws = {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
    groups = last.groups.components(last.scales).in_units(search.origin, search.scale)
    return Learnt({name: np.asarray(values[name]) for name in free}, draws, rivals, groups)
