"""Choosing the number of sweeps per stored draw, from counts and never from the clock.

After each of a series of doubling windows, a chain estimates the autocorrelation time of its
slowest series. The next window makes the sweeps that tuning still lacks of `SPAN` such times, and
idles if there are none. Stored draws are then as good as independent where that is cheap. Else they
are as far apart as the wanted effective size needs, up to a cap on their work. A run that would
be warned of even at that cap takes only a part of it, so that the warning comes soon.
"""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any, NamedTuple, Protocol

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.core.chains.schedule import USUAL_K, for_size
from pymc_alloc.core.grouping import autocorrelation_time, grouping_series
from pymc_alloc.core.packed import PackedMixture
from pymc_alloc.core.trace import Trace, TraceShape

#: The effective size that a dear run aims at, which gives a probability to within 0.025.
USUAL_ESS = 400
#: One that cannot reach a quarter of that is warned of, and takes only this share of its cap.
HOPELESS = 1 / 3
#: Autocorrelation times in draws: where draws are cheap, and the most that a dear run aims at.
FINE, COARSE = 1.4, 10.0
#: A draw's cost, in the units of `sweep_cost`: below the first, storing it takes longer than
#: making it; the second is cheap; and the third is the cap.
LEAST_WORK, CHEAP_WORK, MOST_WORK = 1e5, 5e5, 5e6
#: Tuning lasts so many autocorrelation times. Its draws have between these shares of the sweeps
#: that a stored draw needs, and that it may have.
SPAN, IDLE, BUSY = 20, 0.1, 0.2
#: It takes about so many sweeps to try every move, so a shorter time only means that none acted.
LEAST_TIME = 10.0
FIRST_WINDOW = 50
#: Chains can be compared once they have finished two windows.
LEAST_TO_COMPARE = 3 * FIRST_WINDOW


class Aim(NamedTuple):
    """The autocorrelation time to reach, in draws; and whether to try even if that is hopeless."""

    time: float
    is_patient: bool


def aim_for(draws: int, target_ess: float | None = None) -> Aim:
    """Return that of so many draws in all. A target, or fewer draws, lengthens each one's wait."""
    time = float(np.clip(draws / max(USUAL_ESS, target_ess or 0), FINE, COARSE))
    return Aim(time, target_ess is not None or time < COARSE)


USUAL_AIM = Aim(COARSE, is_patient=False)


class History(NamedTuple):
    """A chain's tuning draws, but for the first quarter of its sweeps."""

    #: The sweeps since the draw before.
    sweeps: Floats
    occupied: Ints
    log_density: Floats
    probe: Ints
    #: Whether the chain had yet to visit a mode that its search met.
    is_stuck: np.ndarray


def _joined(histories: Sequence[History]) -> History:
    return History._make(map(np.concatenate, zip(*histories, strict=True)))


def mixing_time(histories: Sequence[History]) -> float:
    """Return the longest autocorrelation time, in sweeps. Differences between chains count."""
    sweeps, occupied, log_density, probe, _ = _joined(histories)
    clock = sweeps.cumsum()
    times, step = np.linspace(clock[-1], 0, min(clock.size, 2000), endpoint=False, retstep=True)
    even = np.searchsorted(clock, times)[None]
    grouping = grouping_series(probe[even], log_density[even])
    series = np.stack([occupied[even], log_density[even], *grouping])
    waits = [own.sweeps.sum() for own in histories if own.is_stuck[-1]]
    return float(max([-step * autocorrelation_time(series).max(), LEAST_TIME, *waits]))


def laggards(histories: Sequence[History]) -> list[bool]:
    """Mark the chains whose log density has lately kept below all of another's."""
    late = [own.log_density[own.log_density.size // 2 :] for own in histories]
    return [bool(own.max() < max(other.min() for other in late)) for own in late]


class Tunable(Protocol):
    """What tuning needs of a chain; see `chain.Chain`."""

    shape: TraceShape
    packed: PackedMixture

    def sweep_cost(self, k: float) -> float: ...


class SweepTuner:
    """Chooses `sweeps`, unless they are given."""

    def __init__(
        self, sweeps: int | None, chain: Tunable, aim: Aim = USUAL_AIM, *, is_alone: bool = False
    ) -> None:
        self._is_fixed, self._chain, self._aim = sweeps is not None, chain, aim.time
        self._most_work = MOST_WORK * for_size(chain.packed.setting) * (COARSE / aim.time) ** 0.5
        self._hopeless_need = np.inf if aim.is_patient else 4 * self._most_work
        self._window, self._made, self._k = FIRST_WINDOW, 0.0, float(USUAL_K)
        self._seen: list[History] = []
        self._scouted: list[History] = []
        # Chains that pool their draws can each make fewer sweeps for as good an estimate.
        self._idle_work = LEAST_WORK if is_alone else 0.0
        #: Draws until the next change, and those that it has learnt from.
        self.remaining, self.observed = self._window, 0
        #: Whether it has been told the mixing time of all chains since its last draw.
        self._is_told = True
        #: Sweeps per stored draw, and per tuning draw.
        self.sweeps = sweeps or 0
        self.tuning_sweeps: float = self.sweeps
        self.plan(LEAST_TIME)

    @property
    def progress(self) -> dict[str, Any]:
        """All that tuning has learnt so far."""
        return deepcopy({name: value for name, value in vars(self).items() if name != "_chain"})

    @progress.setter
    def progress(self, values: dict[str, Any]) -> None:
        vars(self).update(deepcopy(values))

    @property
    def history(self) -> History:
        """What `mixing_time` reads."""
        every = _joined(self._seen)
        is_late = every.sweeps[::-1].cumsum()[::-1] - every.sweeps < 0.75 * self._made
        self._seen = [History._make(values[is_late] for values in every)]
        return self._seen[0]

    def plan(self, time: float) -> None:
        """Choose the sweeps that suit this mixing time."""
        if self._is_fixed:
            return
        cost, self._is_told = self._chain.sweep_cost(self._k), True
        need = time * cost / self._aim
        if time <= LEAST_TIME:  # That is a mere guess, and not worth a long wait.
            need = min(need, MOST_WORK)
        cap = self._most_work * (HOPELESS if need > self._hopeless_need else 1.0)
        work = np.clip(CHEAP_WORK, need, time * cost / FINE)
        self.sweeps = max(round(np.clip(work, LEAST_WORK, cap) / cost), 1)
        lack = (SPAN * time - self._made) / self.remaining
        idle = max(IDLE * self.sweeps, self._idle_work / cost)
        most = BUSY * max(self._most_work / cost, 1.0)
        self.tuning_sweeps = float(np.clip(lack, idle, most))

    def observe(self, trace: Trace, *, is_stuck: bool = False) -> None:
        """Take note of tuning draws, at most `remaining`."""
        if self._is_fixed:
            return
        sweeps, stuck = np.full(trace.k.size, self.tuning_sweeps), np.full(trace.k.size, is_stuck)
        self._seen.append(History(sweeps, trace.occupied, trace.log_density, trace.probe, stuck))
        self._made, self._is_told = self._made + sweeps.sum(), False
        self.remaining -= trace.k.size
        self.observed += trace.k.size
        if self.remaining <= 0:
            self.remaining = self._window = 2 * self._window
            self.finish()

    def compare_with(self, scout: History) -> None:
        """Count another chain's draws with its own from now on."""
        self._scouted, self._is_told = [scout], False
        self.finish()

    def forget(self) -> None:
        """Drop the draws so far, since the chain has been moved."""
        self._seen, self._made = [], 0.0

    def finish(self) -> None:
        """Learn from all draws so far."""
        if not self._is_told and self.observed >= FIRST_WINDOW:
            self._k = float(self.history.occupied.mean())
            self.plan(mixing_time([self.history, *self._scouted]))
