"""A search for the mode that holds most of the posterior, made by each chain before it tunes.

A better mode often needs several components to give way at once, which no exact move proposes
often enough. So the search forces a change, lets the usual moves settle it, and keeps it if the
mode seems heavier. That is not exact, and only chooses where the chain starts.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.blocks import Cells
from pymc_alloc.compiled.jit import entry
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.core.chains.bare_chain import BareChain, Call
from pymc_alloc.core.chains.modes import ALIKE, Modes
from pymc_alloc.core.chains.schedule import USUAL_K, for_size, sweep_cost
from pymc_alloc.core.chains.starts import least_allowed_k
from pymc_alloc.core.data.gaps import free_one_interval
from pymc_alloc.core.grouping import grouping_of
from pymc_alloc.core.labels.markov import Markov
from pymc_alloc.core.moves import ALIASES, MOVES
from pymc_alloc.core.operations.components import adopt_pair, adopt_spare, slot_at, swap_labels
from pymc_alloc.core.operations.empties import drop_empty, redraw_k
from pymc_alloc.core.operations.keeping import kept_weights
from pymc_alloc.core.operations.reallocation import (
    draw_parameters,
    list_labels,
    redraw_working_values,
)
from pymc_alloc.core.operations.rows import exponentiate, move_to_end, weigh_labels
from pymc_alloc.core.operations.seating import UNSEATED, labels_of
from pymc_alloc.core.operations.splitting import pick_partner, propose_split, union
from pymc_alloc.core.packed import PackedMixture
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target
from pymc_alloc.core.trace import DRAWS_DONE, STOP, Trace, new_trace
from pymc_alloc.thresholds import DECISIVE

#: Exact moves shed a few rows well enough, so a cut is redrawn until its parts are more even.
_LEAST_PART, _REDRAWS = 1 / 6, 10
#: Where a sweep costs less than this, tuning makes a great many. Those are search enough along one
#: column with k free, where splits and merges reach every grouping; and among so few cases.
LEAST_COST, FEW_CASES = 2e4, 20
#: On more cases a needless cut can pass for a gain, and only a move with the labels summed out
#: would soon undo it. Kept parameters have none, so a subsample is searched instead.
MOST_TO_SEARCH_WITH_KEPT = 4500
#: A search ends once it has tried each kick on each component so often without a clear gain, or
#: has spent so much work on that, in the units of `sweep_cost`.
PATIENCE, WORK = 2, 6e8
#: Gains, or another chain's lead, show that there is more to find: then it may do so much more.
RUGGED = 12
#: A mode is a rival if it seems to have at least a twentieth of the best one's mass. So many are
#: kept, and weighed up to so many times at the end.
RIVALRY, _MOST_RIVALS, _WEIGHINGS = 3.0, 3, 8
#: A kick settles in stages of at first so many sweeps that reallocate every row.
REALLOCATIONS, STAGES = 4, 8
#: A schedule with hardly any such sweeps is taken to have this share of them.
_LEAST_SHARE = 0.04
#: A kick is given up if this many more stages as good as the last would not bring it level.
HOPE = 3.0
KICKS = "cut", "fuse", "fuse and cut", "reshare", "dissolve", "dissolve and cut"


@entry
def cut(target: Target, state: State, label: int) -> None:
    """Split an occupied component, whatever the posterior says, unless k is at its bound."""
    groups = drop_empty(state)
    total = state.counts[slot_at(state, label)]
    if groups < target.k_max and total > 1:
        for _ in range(_REDRAWS):
            first, second, _ = propose_split(target, state, label, groups)
            if min(state.counts[first], state.counts[second]) >= _LEAST_PART * total:
                break
        adopt_pair(target, state, (label, groups))
        groups += 1
    redraw_k(target, state, groups)


@entry
def fuse(target: Target, state: State, label: int) -> int:
    """Merge one of several occupied components with a neighbour; return the label of the two."""
    groups = drop_empty(state)
    slot = slot_at(state, label)
    other = pick_partner(target, state, label, state.rng.below(state.counts[slot]), groups)
    union(target, state, slot, slot_at(state, other))
    adopt_spare(target, state, 2, label)
    swap_labels(state, other, groups - 1)
    redraw_k(target, state, groups - 1)
    return other if label == groups - 1 else label


@entry
def label_entropy(target: Target, state: State) -> float:
    """Return the sum of each label's negative log probability, given all the others."""
    k, entropy = state.k[0], 0.0
    for label in range(k):
        slot = slot_at(state, label)
        for position in range(state.counts[slot]):
            weigh_labels(target, state, move_to_end(state, slot, position), label, k)
            total = exponentiate(state, k)
            entropy -= math.log(max(state.odds[label] / total, TINY))
            move_to_end(state, slot, position)
    return entropy


@entry
def weight_entropy(target: Target, state: State) -> float:
    """Redraw the working values that follow each row, and return the like for them."""
    draw_parameters(target, state)
    return redraw_working_values(target, state)


@entry
def cell_entropy(target: Target, state: State) -> float:
    """Return the like for the values of missing cells and intervals, given drawn parameters."""
    gaps, prior, entropy = target.gaps, target.priors[0], 0.0
    cells = Cells(state.cells.lower, state.cells.upper, state.cells.work)
    draw_parameters(target, state)
    list_labels(state)
    for index in range(gaps.rows.size):
        row, source = gaps.rows[index], gaps.sources[index]
        x, theta = target.data[row], state.theta[state.labels[row]]
        free_one_interval(gaps.lower[source], gaps.upper[source], x, state.rng, cells)
        entropy += target.family.log_probability(prior, theta, cells)
        entropy -= target.family.log_density(prior, theta, x)
    return entropy


def calls_for_mass(packed: PackedMixture) -> list[Call]:
    """List the entries that `log_mass` uses."""
    used = {
        weight_entropy: packed.working,
        label_entropy: packed.setting.label_prior is not Markov,
        cell_entropy: packed.setting.rows_with_gaps,
        kept_weights: packed.setting.keeps,
    }
    return [(kernel,) for kernel, is_used in used.items() if is_used]


def calls_for_search(packed: PackedMixture, moves: Mapping[str, float]) -> list[Call]:
    """List the entries that a chain's `Search` uses; none if it is not to make one."""
    setting, names = packed.setting, {ALIASES.get(name, name) for name in moves}
    splits = bool(names & {"split_merge", "fitted_jump"})
    is_plain = setting.symmetric and not packed.is_counted and splits
    is_easy = setting.cases <= FEW_CASES or (setting.is_one_number and not setting.fixed_k)
    if setting.keeps and setting.cases > MOST_TO_SEARCH_WITH_KEPT:
        return []
    if is_plain and not (is_easy and sweep_cost(moves, setting, USUAL_K) <= LEAST_COST):
        return [*calls_for_mass(packed), (cut, 0), (fuse, 0)]
    return []


def log_mass(chain: BareChain, trace: Trace) -> float:
    """Estimate that of a chain's mode: the density of its state, times the number of like states.

    The state is also written to a trace of one draw.
    """
    packed, target, mass = chain.packed, chain.target, 0.0
    if is_series := packed.setting.label_prior is Markov:
        chain.call(MOVES["blocked_gibbs"].kernel)
        mass += target.label_prior.path_entropy(labels_of(chain.state), chain.state.k[0])
    if packed.working:
        mass += chain.call(weight_entropy)
    chain.run(trace, 0)
    chain.control[DRAWS_DONE] = 0
    mass += (
        trace.log_density[0] + target.log_partition[trace.occupied[0]] - target.log_k[trace.k[0]]
    )
    if not is_series:
        mass += chain.call(label_entropy)
    if packed.setting.keeps:
        mass += chain.call(kept_weights)
    if packed.setting.rows_with_gaps:
        mass += chain.call(cell_entropy)
    return float(mass)


class _Mode(NamedTuple):
    """A state to go back to, and the log mass around it."""

    mass: float
    k: int
    labels: Ints
    sampled: list[Floats]
    probe: Ints
    #: The `distance` between its partitions, once it has been weighed.
    width: float = 0.0


class Search:
    """Moves a started chain, whose prior is symmetric and whose rows each have a label."""

    def __init__(self, chain: BareChain) -> None:
        self.chain, self.work = chain, 0.0
        self.trace = new_trace(chain.shape, 1, components=False, allocation=False)
        share = chain.schedule.probabilities @ [MOVES[name].sweeps_rows for name in chain.moves]
        self.sweeps = math.ceil(REALLOCATIONS / max(float(share), _LEAST_SHARE))
        #: The log mass of the present mode, and the error of one estimate of it.
        self.mass, self.noise = -math.inf, 0.0
        #: The heaviest other modes, unlike each other.
        self.others: list[_Mode] = []

    @property
    def occupied(self) -> int:
        """The count after the last `settle`."""
        return int(self.trace.occupied[0])

    def settle(self, length: int = 1) -> float:
        """Make the usual moves, and return the `log_mass` of the mode that they are in."""
        chain, trace, sweeps = self.chain, self.trace, self.sweeps * length
        chain.run(trace, sweeps)
        mass, k = log_mass(chain, trace), trace.k[0]
        self.work += sweeps * chain.sweep_cost(k) + MOVES["gibbs"].cost(chain.packed.setting, k)
        return mass

    def _here(self, mass: float) -> _Mode:
        chain, probe = self.chain, self.trace.probe[0].copy()
        sampled = [values.copy() for values in chain.sampled_values()]
        return _Mode(mass, int(chain.state.k[0]), labels_of(chain.state), sampled, probe)

    def _go_to(self, mode: _Mode) -> None:
        for values, before in zip(self.chain.sampled_values(), mode.sampled, strict=True):
            values[...] = before
        self.chain.load(mode.k, mode.labels)

    def _remember(self, mode: _Mode, home: _Mode) -> None:
        kept = [home]
        for other in sorted([*self.others, mode], key=lambda own: -own.mass):
            distances = grouping_of(np.array([own.probe for own in kept]), other.probe).distance
            if other.mass > self.mass - DECISIVE and distances.min() > ALIKE:
                kept.append(other)
        self.others = kept[1 : 1 + _MOST_RIVALS]

    def _cut_any(self) -> None:
        """Cut a component, the likelier the larger."""
        counts = np.bincount(labels_of(self.chain.state))
        odds = np.sqrt(counts[counts > 0])
        self.chain.call(cut, int(self.chain.generator.choice(odds.size, p=odds / odds.sum())))

    def _dissolve(self, label: int) -> None:
        labels = np.unique(labels_of(self.chain.state), return_inverse=True)[1]
        rest = np.where(labels == label, UNSEATED, labels - (labels > label))
        k_prior = self.chain.packed.k_prior
        self.chain.load(least_allowed_k(k_prior, self.occupied - 1), rest)

    def _kick(self, kind: str, label: int) -> None:
        chain = self.chain
        if kind == "cut":
            chain.call(cut, label)
        elif kind == "reshare":
            chain.call(cut, chain.call(fuse, label))
        elif kind.startswith("fuse"):
            chain.call(fuse, label)
        else:
            self._dissolve(label)
        if kind.endswith("and cut"):
            self._cut_any()
        chain.restart_kept()

    def _turns(self) -> Iterator[tuple[str, int]]:
        """Yield each kind of kick with each occupied label, without end."""
        for kind in cycle(KICKS):
            for label in self.chain.generator.permutation(self.occupied).tolist():
                yield kind, label

    def _follow_kick(self) -> float:
        """Return the log mass of the mode that a kick leads to, or -inf if it is clearly less."""
        mass = -math.inf
        for stage in range(STAGES):
            last, mass = mass, self.settle(1 + stage // 2)
            if mass > self.mass or mass + HOPE * (mass - last) < self.mass:
                break
        if not mass > self.mass - DECISIVE - self.noise:
            return -math.inf
        return (self.settle() + self.settle()) / 2  # Luck may have ended it.

    def _try(self, kind: str, label: int) -> None:
        """Kick, and go back unless the new mode is heavier."""
        home = self._here(self.mass)
        self._kick(kind, label)
        if (mass := self._follow_kick()) > self.mass + self.noise / 2:
            self.mass = mass - self.noise / 2
            self._remember(home, self._here(mass))
            return
        if mass > self.mass - DECISIVE:
            self._remember(self._here(mass), home)
        self._go_to(home)

    def _weighed(self, mode: _Mode, times: int) -> _Mode:
        """Weigh a mode afresh, since it was kept for a high estimate."""
        self._go_to(mode)
        weighed = self._here(float(np.mean([self.settle() for _ in range(times)])))
        return weighed._replace(width=grouping_of(mode.probe[None], weighed.probe).distance[0])

    def _conclude(self) -> Modes:
        if not self.others:
            return Modes()
        affordable = WORK / 2 // (self.sweeps * self.chain.sweep_cost(self.occupied))
        times = int(np.clip(affordable, 2, _WEIGHINGS))
        modes = [self._weighed(mode, times) for mode in [self._here(self.mass), *self.others]]
        self._go_to(best := max(modes, key=lambda mode: mode.mass))
        rivals = [mode for mode in modes if mode.mass > best.mass - RIVALRY]
        return Modes(tuple(own.probe for own in rivals), tuple(own.width for own in rivals))

    def run(self, *, is_behind: bool = False) -> Modes:
        """Kick until that has long been fruitless; return the modes of like mass."""
        usual = WORK * for_size(self.chain.packed.setting)
        most = RUGGED * usual
        while (mass := self.settle(2)) > self.mass and self.work < most:
            self.mass = mass
        record, last_gain, limit = self.mass, 0, most if is_behind else self.work + usual
        for kicks, turn in enumerate(self._turns()):
            change = self.settle() - self.mass
            self.mass += change / 3
            self.noise += (abs(change) - self.noise) / 8
            if self.mass > record + DECISIVE + 2 * self.noise:
                record, last_gain, limit = self.mass, kicks, max(limit, 2 * self.work + usual)
            patience = max(PATIENCE * len(KICKS) * self.occupied, last_gain)
            if kicks >= last_gain + patience or self.work >= min(limit, most):
                break
            if self.chain.control[STOP]:
                return Modes()
            if turn[1] < self.occupied and (turn[0] == "cut" or self.occupied > 1):
                self._try(*turn)
        return self._conclude()
