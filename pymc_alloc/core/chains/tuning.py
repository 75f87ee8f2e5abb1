"""Choosing the number of sweeps per stored draw, from counts and never from the clock."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any, Protocol

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.core.labels.dirichlet import Dirichlet
from pymc_alloc.core.packed import PackedMixture
from pymc_alloc.core.trace import Trace, TraceShape

#: The autocorrelation time, in draws, to aim for where draws are cheap, and where they are not.
GOAL, TOLERABLE = 1.5, 3.0
#: A draw's cost, in the units of `sweep_cost`: below the first, storing it takes longer than
#: making it; `GOAL` may take the second, and `TOLERABLE` the third.
LEAST_WORK, CHEAP_WORK, MOST_WORK = 1e5, 8e5, 2.2e7
#: A table with more cells than this may take that much more, up to a factor.
USUAL_CELLS, MOST_FOR_SIZE = 10_000, 2.4
#: Large data may take this much per row for `GOAL`, up to a limit.
WORK_PER_ROW, MOST_WORK_ON_LARGE_DATA = 150, 5e7
#: Tuning draws are thrown away, so they get these shares of the work wanted and allowed.
TUNING_NEED, TUNING_SHARE = 0.5, 0.25
#: A chain that mixes cheaply has soon settled, and tunes only to measure itself.
CHEAP_TUNING_NEED = 0.25
#: Lingering is for chains that want half this work, or half of what large data may take.
LINGERING_WORK = 5e6
#: A chain works at most this many times longer at a rare k than at its mode. One that is too slow
#: for the cap on its work may yet settle at that k, and would then overrun the cap as many times.
MOST_LINGERING, MOST_LINGERING_AT_CAP = 16, 2
#: Labels and the parameters of their prior pin each other, which the log density hides. So such a
#: chain wants this many sweeps, as far as `LINGERING_WORK` pays for them.
LEAST_BESIDE_LABELS = 12.0
FIRST_WINDOW = 50
#: Chains can be compared once they have finished two windows.
LEAST_TO_COMPARE = 3 * FIRST_WINDOW
#: Below this ratio, two estimates of the sweeps that are wanted differ by chance.
CLEARLY_MORE = 2.0
#: On more rows, small components come and go too slowly for tuning to see it all. Other priors
#: on labels than `Dirichlet` have no move that more sweeps would help there.
FEW_ROWS = 1500


def autocorrelation_time(series: Floats) -> float:
    """Sum the autocorrelations up to the first that is not positive; 1 if nothing varies.

    Several chains, one to a row, are centred together, so that their differences count.
    """
    centred = np.atleast_2d(series - series.mean())
    if np.ptp(series) <= 1e-9 * np.abs(series).max():
        return 1.0
    length = centred.shape[1]
    spectrum = (np.abs(np.fft.rfft(centred, 2 * length)) ** 2).sum(axis=0)
    covariances = np.fft.irfft(spectrum)[:length]
    lags = int(np.argmax(np.append(covariances, 0.0) <= 0))
    return float(2 * covariances[:lags].sum() / covariances[0] - 1)


def sweeps_to_agree(progresses: Sequence[Mapping[str, Any]]) -> float:
    """Return the sweeps per draw that several tuners' last windows call for together."""
    windows, sweeps = zip(*(progress["last_window"] for progress in progresses), strict=True)
    times = map(autocorrelation_time, np.stack(windows, axis=1))
    return float(max(np.mean(sweeps) * max(times) / GOAL, *(own["asked"] for own in progresses)))


class Tunable(Protocol):
    """What tuning needs of a chain; see `chain.Chain`."""

    shape: TraceShape
    packed: PackedMixture

    def sweep_cost(self, k: float) -> float: ...
    def set_sweep_weights(self, sweep_weights: Floats) -> bool: ...


class SweepTuner:
    """Rescales `sweeps` after each of a series of doubling windows of tuning draws."""

    def __init__(self, sweeps: int | None, chain: Tunable) -> None:
        self._fixed, self._chain = sweeps is not None, chain
        self._cheap_work = np.clip(
            WORK_PER_ROW * chain.shape.rows, CHEAP_WORK, MOST_WORK_ON_LARGE_DATA
        )
        setting = chain.packed.setting
        size = np.clip(setting.rows * setting.columns / USUAL_CELLS, 1, MOST_FOR_SIZE)
        self._most_work = size * MOST_WORK
        self._lingering_work = max(self._cheap_work, LINGERING_WORK)
        is_plain = setting.label_prior is Dirichlet
        self._tolerable = GOAL if is_plain and chain.shape.rows >= FEW_ROWS else TOLERABLE
        self._window = FIRST_WINDOW
        self._seen: list[Floats] = []
        self._lingers, self._made, self._wanted = False, 0.0, 0.0
        self._least, self._cost = 0.0, 0.0
        if not is_plain:
            self._least = min(LEAST_BESIDE_LABELS, LINGERING_WORK / chain.sweep_cost(4))
        #: The sweeps per draw that the last window called for, whatever their cost.
        self.asked = 0.0
        #: Occupied counts that a search has found likely, and that tuning has not yet met.
        self.unseen: set[int] = set()
        #: Its occupied counts and log densities, and the sweeps that they were apart.
        self.last_window: tuple[Floats, float] | None = None
        #: Draws until the next change, and those that it has learnt from.
        self.remaining, self.observed = self._window, 0
        #: Sweeps per stored draw, and per tuning draw.
        self.sweeps = sweeps or 0
        self.tuning_sweeps: float = self.sweeps
        if sweeps is None:
            self._afford(20, chain.sweep_cost(4))

    @property
    def progress(self) -> dict[str, Any]:
        """All that tuning has learnt so far."""
        return deepcopy({name: value for name, value in vars(self).items() if name != "_chain"})

    @progress.setter
    def progress(self, values: dict[str, Any]) -> None:
        vars(self).update(deepcopy(values))

    def _afford(self, wanted: float, cost: float, doubt: float = 1.0) -> None:
        needed = min(doubt * wanted * cost * GOAL / self._tolerable, self._most_work)
        allowed = max(self._cheap_work, needed)
        work = max(wanted * cost, LEAST_WORK)
        need = CHEAP_TUNING_NEED if work < CHEAP_WORK else TUNING_NEED
        self.sweeps = max(1, round(min(work, allowed) / cost))
        tuning = min(need * work, TUNING_SHARE * allowed) / cost
        # On the largest data even one sweep for each tuning draw would be most of the work.
        self.tuning_sweeps = round(tuning) if tuning >= 1 else max(tuning, TUNING_SHARE)

    def _linger(self, k: Ints, cost: float) -> float:
        """Count sweeps for less above the mode of k, where the paths between modes mostly lie.

        Returns the sweeps made for each that counts, allowing for k not yet seen.
        """
        visits = np.bincount(k, minlength=self._chain.shape.k_max + 2).astype(float)
        visits[: visits.argmax()] = visits.max()
        # Where a draw can afford only a few sweeps, a long stay at a rare k costs too much; the
        # more so if k is still drifting, since the rare k may yet be the usual one.
        sweeps, is_steady = (
            self._lingering_work / cost,
            20 * autocorrelation_time(k.astype(float)) < k.size,
        )
        is_capped = self.asked * cost * GOAL / self._tolerable > self._most_work
        most = MOST_LINGERING_AT_CAP if is_capped else MOST_LINGERING
        longest = np.clip(sweeps if is_steady else sweeps / 16, 1, most)
        sweep_weights = np.maximum(visits / visits.max(), 1 / longest)
        self._lingers = self._chain.set_sweep_weights(sweep_weights)
        return max(np.mean(1 / sweep_weights[k]), min(longest, 2.0)) if self._lingers else 1.0

    def observe(self, trace: Trace) -> None:
        """Take note of tuning draws, at most `remaining` of them."""
        if self._fixed:
            return
        self._seen.append(np.stack([trace.k, trace.occupied, trace.log_density]))
        self.remaining -= trace.k.size
        self.observed += trace.k.size
        if self.remaining <= 0:
            self._rescale()

    def want_at_least(self, wanted: float) -> None:
        """Want at least these sweeps from now on, if they are clearly more than the chain's own."""
        if wanted > CLEARLY_MORE * self._wanted:
            self._least = wanted
            self._afford(wanted, self._cost)

    def finish(self) -> None:
        """Learn from the window that tuning ended in, if it is long enough."""
        if self._seen and self._window - self.remaining >= 2 * FIRST_WINDOW:
            self._rescale()

    def _pooled(self, wanted: float, draws: int) -> float:
        """Average over the windows by their sweeps, since one long excursion can mislead each."""
        made = self.tuning_sweeps * draws
        self._made += made
        self._wanted += (wanted - self._wanted) * made / self._made
        return self._wanted

    def _rescale(self) -> None:
        seen = np.hstack(self._seen)
        # The start of the first window is still on its way from the initial state.
        k, occupied, log_density = seen[:, seen.shape[1] // 5 :]
        time = max(autocorrelation_time(occupied), autocorrelation_time(log_density))
        wanted = max(self._pooled(self.tuning_sweeps * time / GOAL, k.size), self._least)
        self.unseen -= set(occupied.astype(np.int64).tolist())
        # While a likely count is unseen, the chain is slower than any window so far could show.
        self.asked = max(wanted, self._made * bool(self.unseen) / GOAL)
        self.last_window = seen[1:], self.tuning_sweeps
        cost = self._chain.sweep_cost(k.mean())
        # Where sweeps are cheap enough, more of them do better than lingering.
        if self._lingers or (
            wanted * cost > self._lingering_work / 2 and self._window > FIRST_WINDOW
        ):
            cost *= self._linger(k.astype(np.int64), cost)
        # A window that spans few autocorrelation times underestimates them.
        doubt = np.clip(25 * time / k.size, 1, self._tolerable / GOAL)
        self._afford(self.asked, cost, doubt)
        self._seen.clear()
        self._cost = cost
        self._window *= 2
        self.remaining = self._window
