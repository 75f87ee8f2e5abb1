"""The paper's empirical Bayes method (section 2.1), made automatic."""

from collections.abc import Mapping

import numpy as np
from scipy.stats import poisson

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.core.chains.chain import Chain
from pymc_alloc.core.chains.schedule import pilot_weights
from pymc_alloc.core.target import tabulate
from pymc_alloc.core.trace import new_trace
from pymc_alloc.families.base import Family, Hyperprior, Values
from pymc_alloc.families.base.packing import pack_prior, shape_of, unpack
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.options import DEFAULT_K_PRIOR
from pymc_alloc.priors.doubts import Draws, Learnt
from pymc_alloc.priors.hyper_move import update_hyperparameters
from pymc_alloc.priors.settled import SettledMixture
from pymc_alloc.priors.working_sample import SEED
from pymc_alloc.thresholds import ALIKE

#: A run makes as many draws as come to so many cells, within bounds.
CELLS, DRAW_BOUNDS = 500_000, (450, 3000)
SWEEPS_PER_DRAW = 24
#: Medians given k do not depend on this prior; it visits more of them than Poisson(1).
K_PRIOR = poisson.logpmf(np.arange(1, 51), 3.0)


def levelled_median(k: Floats, draws: Floats) -> float:
    """Return the median of the draws at those k where it has stopped changing with k."""
    for value in np.unique(k):
        here, beyond = draws[k == value], draws[k > value]
        if beyond.size < 0.05 * k.size:
            break
        ratio = np.median(here) / np.median(beyond)
        if here.size >= 0.05 * k.size and 1 / ALIKE < ratio < ALIKE:
            break
    return float(np.median(draws[k >= value]))


class _Runs:
    """Chains on k, the allocation and the free hyperparameters."""

    def __init__(
        self,
        family: Family,
        sample: Cases,
        fixed: Values,
        free: Mapping[str, Hyperprior],
        as_block: bool,
    ) -> None:
        self.family, self.sample, self.fixed, self.free = family, sample, fixed, free
        self.as_block = as_block
        fields = ("low", "high", "power", "shifted_power")
        table = np.column_stack([pack_prior(family, self._spread(f), sample.sizes) for f in fields])
        self.positions = np.flatnonzero(table[:, 0] < table[:, 1])
        self.hyperpriors = table[self.positions]

    def _spread(self, field: str) -> dict[str, Floats]:
        return dict(self.fixed) | {
            name: np.broadcast_to(getattr(h, field), shape_of(self.family, name, self.sample.sizes))
            for name, h in self.free.items()
        }

    def run(
        self, k_prior: Floats, k: int | None, share: float, generator: np.random.Generator
    ) -> Draws:
        """Run one chain from this k, for a share of the usual length; drop its first third."""
        family, sample = self.family, self.sample
        start = {name: v[None] for name, v in self._spread("start").items()} | {"alpha": np.ones(1)}
        settled = SettledMixture(
            family, sample, start, k_prior, k_prior.size, as_block=self.as_block
        )
        packed = settled.packed()
        chain = Chain(packed, pilot_weights(packed.setting), generator)
        chain.start(k)

        length = int(share * np.clip(CELLS / sample.values.size, *DRAW_BOUNDS))
        ks, priors = np.empty(length), np.empty((length, packed.priors.shape[1]))
        trace = new_trace(chain.shape, 1, components=False, allocation=False)
        for draw in range(length):
            chain.run(trace, SWEEPS_PER_DRAW)
            chain.call(update_hyperparameters, self.positions, self.hyperpriors)
            tabulate(chain.pins[0])
            ks[draw], priors[draw] = trace.k[0], chain.target.priors[0]
        values = unpack(family, family.hyperparameters, priors[length // 3 :], sample.sizes)
        return {"k": ks[length // 3 :]} | {name: values[name] for name in self.free}


def _levelled(k: Floats, draws: Floats) -> Floats:
    entries = draws.reshape(k.size, -1).T
    medians = [levelled_median(k, entry) if np.ptp(entry) else entry[0] for entry in entries]
    return np.reshape(medians, draws.shape[1:])


def run_preliminary(
    family: Family,
    sample: Cases,
    fixed: Values,
    free: Mapping[str, Hyperprior],
    as_block: bool,
) -> Learnt:
    """Choose the `free` hyperparameters from a working sample.

    The priors on k and alpha are always the same, so that fits that differ in k share one
    prior. A second, shorter run starts from one component, as a check on the first.
    """
    runs, generator = _Runs(family, sample, fixed, free, as_block), np.random.default_rng(SEED)
    first = runs.run(K_PRIOR, None, 1.0, generator)
    second = runs.run(DEFAULT_K_PRIOR, 1, 0.5, generator)
    values = {name: _levelled(first["k"], first[name]) for name in free}
    return Learnt(values, first, [first, second])
