"""One chain of the allocation sampler, driven from Python."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.pinning import Pinned
from pymc_alloc.compiled.random import new_rng
from pymc_alloc.core.advance import advance
from pymc_alloc.core.gaps import Gaps
from pymc_alloc.core.labels.dirichlet import Dirichlet
from pymc_alloc.core.labels.markov import Markov
from pymc_alloc.core.moves import ALIASES, MOVES
from pymc_alloc.core.schedule import USUAL_K, auto_weights, new_schedule, sweep_cost
from pymc_alloc.core.search import LEAST_COST, Search
from pymc_alloc.core.seating import UNSEATED, count_in, labels_of, list_members, reseat_for
from pymc_alloc.core.snapshot import restore, snapshot
from pymc_alloc.core.starts import dispersed_k, keep_apart, least_allowed_k
from pymc_alloc.core.state import new_state
from pymc_alloc.core.summed.factors import Factors
from pymc_alloc.core.summed.walk import tables_of
from pymc_alloc.core.target import PackedMixture, new_target, renew_target, set_pace
from pymc_alloc.core.trace import DRAWS_DONE, Trace, new_control, new_trace

#: A start on more rows than this is grown from a subsample.
SMALLEST_STAGE = 1500
STAGE_GROWTH, STRETCH = 3, 100
#: The work on each subsample, in the units of `sweep_cost`.
STAGE_WORK = 8e8
STAGE_DRAWS, BRIEF_SWEEPS = 24, 500
TRIES_PER_BLOCK, SELECTION_WORK = 30, 1e10


class Chain:
    """Holds a target, a state and a schedule. Call `start` or `load` before `run`."""

    def __init__(
        self,
        packed: PackedMixture,
        moves: Mapping[str, float],
        generator: np.random.Generator,
        control: Ints | None = None,
        *,
        groups: Ints | None = None,
    ) -> None:
        #: By row: groups that stand clearly apart, and so start apart.
        self.groups = groups
        packed = packed.for_one_chain()
        self.packed, self.moves, self.generator = packed, moves, generator
        self.control = new_control() if control is None else control
        self.shape = packed.trace_shape(len(moves))
        self.target = new_target(packed)
        walks = any(MOVES[name].needs_factors for name in moves)
        self._factors = Factors(packed.parts if walks else (), packed.data[: None if walks else 0])
        self.state = new_state(packed, new_rng(generator), self._factors.under(packed.priors[0]))
        self._pins = Pinned(self.target), Pinned(self.state)
        self.schedule = new_schedule(moves, *self.pins)

    @property
    def pins(self) -> tuple[Pinned, Pinned]:
        """The target and the state, as entries take them."""
        target, state = self._pins
        self._pins = target.renewed(self.target), state.renewed(self.state)
        return self._pins

    def call(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        """Call an entry on the target and the state."""
        return kernel(*self.pins, *arguments)

    def load(self, k: int, labels: Ints) -> None:
        """Move to a given state; rows labelled `UNSEATED` are placed at random."""
        list_members(self.state, k, labels)
        self.call(count_in, self.generator.permutation(np.flatnonzero(labels == UNSEATED)))
        self.target.label_prior.restart(self.state)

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
            stage = Chain(smaller, self.moves, self.generator, self.control)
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
        if is_free and is_plain and self._has("select"):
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

    def _start_with_plain_labels(self) -> tuple[int, Ints]:
        """Return where a chain gets to under `Dirichlet`, which has more ways to find groups."""
        plain = self.packed._replace(setting=self.packed.setting._replace(label_prior=Dirichlet))
        if self._is_large:  # A component that is in doubt would be slow to go afterwards.
            penalty = np.log(self.shape.rows) * np.arange(plain.k_prior.size)
            plain = plain._replace(k_prior=plain.k_prior - penalty)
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

    def search(self) -> set[int]:
        """Move to the heaviest mode that a `Search` finds; return the counts of its rivals."""
        is_plain = self.packed.setting.symmetric and not self.packed.is_counted
        if is_plain and self._has("split_merge") and self.sweep_cost(USUAL_K) > LEAST_COST:
            return Search(self).run()
        return set()

    def sampled_values(self) -> list[Floats]:
        """Return views of what the moves redraw besides the labels."""
        packed, chosen = self.packed, self.target.selection
        # Rows that never change may be read-only, and then so is an empty view of them.
        working = packed.rows if packed.rows_change else np.zeros(0)
        return [working, self.target.priors[:, chosen.begin : chosen.end]]

    def snapshot(self) -> dict[str, np.ndarray]:
        """Return copies of all that later draws depend on."""
        return snapshot(self)

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        """Move to a `snapshot` of a chain on the same data."""
        restore(self, saved)

    def _has(self, move: str) -> bool:
        return move in (ALIASES.get(name, name) for name in self.moves)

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

    def resume(
        self,
        priors: Floats | None = None,
        alphas: Floats | None = None,
        values: Floats | None = None,
        gaps: Gaps | None = None,
        *,
        label_values: Floats | None = None,
        labels_summed_out: bool = False,
    ) -> None:
        """Go on after another step has redrawn the hyperparameters or the rows' working values.

        That step may condition on the last stored draw's weights, parameters and labels. If
        it summed the labels out they are stale, so new ones are drawn before any move. So
        are the working values, and the labels of further copies, which no other step sees.
        """
        new = {"priors": priors, "alphas": alphas, "label_values": label_values, "rows": values}
        present = {
            "priors": self.target.priors,
            "alphas": self.packed.alphas,
            "label_values": self.packed.label_values,
            "rows": self.packed.rows,
        }
        changed: dict[str, Any] = {
            name: np.array(value, float, order="C")
            for name, value in new.items()
            if value is not None and not np.array_equal(value, present[name])
        }
        if not changed:
            return
        if (rows := changed.get("rows", self.packed.rows)).shape != self.packed.rows.shape:
            raise ValueError("Working values must have the shape of the data.")
        hyper = {name: value for name, value in changed.items() if name != "rows"}
        self.packed = self.packed._replace(**hyper).with_rows(rows, gaps)
        self.target = renew_target(self.target, self.packed, changed)
        if "priors" in changed:
            self.restate_factors()
        # Given the weights, the labels do not depend on the weights' prior.
        matters = changed.keys() & {"priors", "rows"}
        if matters and (labels_summed_out or self.packed.has_unseen_values):
            self.call(reseat_for(self.packed))
        else:
            self.call(count_in, np.zeros(0, np.int64))

    def restate_factors(self) -> None:
        """Bring the walk up to date with the target's prior."""
        if self._factors.factors:
            tables = tables_of(self._factors.under(self.target.priors[0]))
            self.state = self.state._replace(walk=self.state.walk._replace(**tables))

    def run(self, trace: Trace, sweeps: float) -> int:
        """Fill a trace with draws `sweeps` apart; return how many were written."""
        return self.call(advance, self.schedule, trace, float(sweeps), self.control)

    def sweep_cost(self, k: float) -> float:
        """Estimate a sweep's time at this k; see `schedule.sweep_cost`."""
        return sweep_cost(self.moves, self.packed.setting, k)

    def set_pace(self, pace: Floats) -> bool:
        """Work longer at some k, as in `target.set_pace`, if that suits the schedule.

        The paper's stays as published, and a glide on bins passes through rare k at little cost.
        """
        lingers = self._has("split_merge") and not self.state.walk.bins.size
        if lingers:
            set_pace(self.target, pace)
        return lingers
