"""Choosing the number of sweeps per stored draw, from counts and never from the clock."""

from collections.abc import Callable

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.core.trace import Trace

#: Bounds on a draw's cost, in the units of `Chain.sweep_cost`. Below the first, storing
#: a draw takes longer than making it.
LEAST_WORK, MOST_WORK = 4e4, 2e6
FEWEST_SWEEPS = 4
#: The autocorrelation time, in draws, to aim for.
GOAL = 1.5
FIRST_WINDOW = 50


def autocorrelation_time(series: Floats) -> float:
    """Sum the autocorrelations up to the first that is not positive; 1 if nothing varies."""
    centred = series - series.mean()
    if np.ptp(series) <= 1e-9 * np.abs(series).max():
        return 1.0
    spectrum = np.abs(np.fft.rfft(centred, 2 * centred.size)) ** 2
    covariances = np.fft.irfft(spectrum)[: centred.size]
    lags = int(np.argmax(covariances <= 0))
    return float(2 * covariances[:lags].sum() / covariances[0] - 1)


class SweepTuner:
    """Rescales `sweeps` after each of a series of doubling windows of tuning draws."""

    def __init__(self, sweeps: int | None, sweep_cost: Callable[[float], float]) -> None:
        self._fixed, self._sweep_cost = sweeps is not None, sweep_cost
        self._window = FIRST_WINDOW
        self._seen: list[Floats] = []
        #: Draws until the next change.
        self.remaining = self._window
        self.sweeps = sweeps or self._bounded(0.0, k=4.0)

    def _bounded(self, sweeps: float, k: float) -> int:
        cost = self._sweep_cost(k)
        return max(FEWEST_SWEEPS, round(np.clip(sweeps * cost, LEAST_WORK, MOST_WORK) / cost))

    def observe(self, trace: Trace) -> None:
        """Take note of tuning draws, at most `remaining` of them."""
        if self._fixed:
            return
        self._seen.append(np.stack([trace.occupied, trace.log_density]))
        self.remaining -= trace.k.size
        if self.remaining > 0:
            return
        # The start of the first window is still on its way from the initial state.
        occupied, log_density = np.hstack(self._seen)[:, self._window // 5 :]
        time = max(autocorrelation_time(occupied), autocorrelation_time(log_density))
        self.sweeps = self._bounded(self.sweeps * min(time / GOAL, 8.0), occupied.mean())
        self._seen.clear()
        self._window *= 2
        self.remaining = self._window
