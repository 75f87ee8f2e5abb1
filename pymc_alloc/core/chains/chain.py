"""One chain of the allocation sampler, driven from Python."""

from collections.abc import Collection, Mapping

import numpy as np

from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.core.chains.bare_chain import BareChain
from pymc_alloc.core.chains.modes import Modes
from pymc_alloc.core.chains.schedule import USUAL_K, auto_weights, sweep_cost
from pymc_alloc.core.chains.search import Search, calls_for_search
from pymc_alloc.core.chains.starts import dispersed_k, keep_apart, least_allowed_k
from pymc_alloc.core.labels.dirichlet import Dirichlet
from pymc_alloc.core.labels.markov import Markov
from pymc_alloc.core.moves import MOVES
from pymc_alloc.core.operations.seating import UNSEATED, labels_of
from pymc_alloc.core.packed import PackedMixture
from pymc_alloc.core.trace import DRAWS_DONE, new_trace

#: A start on more rows than this is grown from a subsample.
SMALLEST_STAGE = 1500
STAGE_GROWTH, STRETCH = 3, 100
#: The work on each subsample, in the units of `sweep_cost`.
STAGE_WORK = 8e8
STAGE_DRAWS, BRIEF_SWEEPS = 24, 500
TRIES_PER_BLOCK, SELECTION_WORK = 30, 1e10


class Chain(BareChain):
    """Finds its own start. Call `start` or `load` before `run`."""

    def __init__(
        self,
        packed: PackedMixture,
        moves: Mapping[str, float],
        generator: np.random.Generator,
        control: Ints | None = None,
        *,
        groups: Ints | None = None,
    ) -> None:
        self._searches = bool(later := calls_for_search(packed, moves))
        super().__init__(packed, moves, generator, control, later)
        #: By row: groups that stand clearly apart, and so start apart.
        self.groups = groups
        self._is_last = True

    def start(self, k: int | None = None) -> None:
        """Find a random start, around k random rows.

        On many rows, a split rarely finds structure that it finds at once on a few. So
        the start is a short run on a subsample, itself started in the same way.
        """
        rows, is_free = self.shape.rows, k is None
        labels = np.full(rows, UNSEATED)
        label_prior = self.packed.setting.label_prior
        is_plain = label_prior is Dirichlet
        # Plain weights show a `Logit`'s components, but not every state of a long series.
        if is_free and not is_plain and not (self._is_large and label_prior is Markov):
            k, labels = self._start_with_plain_labels()
        elif self._is_large:
            smaller = self.packed.subsample(taken := self._rows_for_stage())
            if smaller.setting.keeps and self._is_last:
                smaller = self._sparing(smaller)
            stage = Chain(smaller, self.moves, self.generator, self.control)
            stage._is_last = False
            stage.settle_from(k)
            k, labels[taken] = int(stage.state.k[0]), labels_of(stage.state)
        else:
            k = k or dispersed_k(self.packed.k_prior, self.generator)
            seeds = self.generator.choice(rows, min(k, rows), replace=False)
            labels[seeds] = np.arange(seeds.size)
        self.load(k, labels)
        if is_free and not is_plain:
            # A split would gain by what the labels' prior has yet to learn, and be slow to undo.
            self._run_briefly([name for name in self.moves if not MOVES[name].steps_k])
            self._run_briefly()  # Tuning would take the drift from there for slow mixing.
        elif is_free and self.groups is not None and self.groups.any():
            self._separate(self.groups)
        if is_free and is_plain and "select" in self.moves:
            self._try_every_block()

    @property
    def _is_large(self) -> bool:
        return self.shape.rows > SMALLEST_STAGE * STAGE_GROWTH

    def _rows_for_stage(self) -> Ints:
        """Return a random share of the rows; of a series, in stretches."""
        length = STRETCH if self.packed.setting.label_prior is Markov else 1
        count = self.shape.rows // length
        firsts = length * self.generator.choice(count, count // STAGE_GROWTH, replace=False)
        return np.asarray(firsts[:, None] + np.arange(length)).ravel()

    def _sparing(self, packed: PackedMixture) -> PackedMixture:
        """Count against each component, since one that is in doubt would be slow to go here."""
        penalty = np.log(self.shape.rows) * np.arange(packed.k_prior.size)
        return packed._replace(k_prior=packed.k_prior - penalty)

    def _start_with_plain_labels(self) -> tuple[int, Ints]:
        """Return where a chain gets to under `Dirichlet`, which has more ways to find groups."""
        plain = self.packed._replace(setting=self.packed.setting._replace(label_prior=Dirichlet))
        plain = self._sparing(plain) if self._is_large else plain
        moves = auto_weights(plain.setting)
        stage = Chain(plain, moves, self.generator, self.control, groups=self.groups)
        stage.start()
        stage._run_briefly()
        stage.search()
        if self._is_large:
            stage._shed_surplus()
        for values, reached in zip(self.sampled_values(), stage.sampled_values(), strict=True):
            values[...] = reached
        return int(stage.state.k[0]), labels_of(stage.state)

    def _run_briefly(self, only: Collection[str] = (), sweeps: float | None = None) -> None:
        """Make some sweeps that count as no draw; of some of the moves, if any are named."""
        sweeps = sweeps or float(np.clip(STAGE_WORK / self.sweep_cost(USUAL_K), 1, BRIEF_SWEEPS))
        chances, usual = self.schedule.probabilities, self.schedule.probabilities.copy()
        if only:
            chances *= [name in only for name in self.moves]
            chances /= chances.sum()
        self.run(new_trace(self.shape, 1, components=False, allocation=False), sweeps)
        chances[:], self.control[DRAWS_DONE] = usual, 0

    def search(self, *, is_behind: bool = False) -> Modes:
        """Move to the heaviest mode that a `Search` finds, and return what that does."""
        return Search(self).run(is_behind=is_behind) if self._searches else Modes()

    def _try_every_block(self) -> None:
        """Let each block steer several splits, since among many a useful one is seldom picked."""
        cost = sweep_cost({"select": 1.0}, self.packed.setting, 2)
        tries = min(TRIES_PER_BLOCK * self.packed.selection.blocks, int(SELECTION_WORK / cost))
        self._run_briefly(["select"], max(tries, 1))

    def _separate(self, groups: Ints) -> None:
        """Cut the start along the groups, as far as the prior on k allows.

        In many columns a needless cut is soon merged away, but a missing one may never be found.
        """
        for labels in (keep_apart(labels_of(self.state), groups), groups):
            if labels.max() < self.shape.k_max:
                self.load(least_allowed_k(self.packed.k_prior, int(labels.max()) + 1), labels)
                break

    def settle_from(self, k: int | None) -> None:
        """Start, and shed any surplus component."""
        self.start(k)
        if k is None and self.target.keeps:  # The chain on all rows will make no search.
            self.search()
        self._shed_surplus()

    def _shed_surplus(self) -> None:
        """Run for a while, and stop with no more components than usual.

        A surplus one, easily shed here, would take long to shed on more rows or another prior.
        """
        sweeps = max(5, int(STAGE_WORK / self.sweep_cost(6) / STAGE_DRAWS))
        trace = new_trace(self.shape, STAGE_DRAWS, components=False, allocation=False)
        self.run(trace, sweeps)
        usual, last = np.quantile(trace.occupied[STAGE_DRAWS // 2 :], 0.25), trace.occupied[-1]
        trace = new_trace(self.shape, 1, components=False, allocation=False)
        for _ in range(STAGE_DRAWS):
            if last <= usual or not self.run(trace, sweeps):
                break
            last = trace.occupied[0]
        self.control[DRAWS_DONE] = 0
