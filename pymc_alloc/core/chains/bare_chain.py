"""Runs a chain on from a given state, and saves and restores it bit for bit."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numba import float64, typeof

from pymc_alloc.compiled.ahead import compile_ahead
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.pointer import Pinned, PointerType
from pymc_alloc.compiled.random import new_rng
from pymc_alloc.core.chains.advance import advance
from pymc_alloc.core.chains.schedule import Schedule, new_schedule, sweep_cost
from pymc_alloc.core.data.gaps import Gaps
from pymc_alloc.core.moves import MOVES
from pymc_alloc.core.operations.keeping import start_kept
from pymc_alloc.core.operations.seating import UNSEATED, count_in, list_members, reseat_for
from pymc_alloc.core.packed import PackedMixture
from pymc_alloc.core.state import new_state
from pymc_alloc.core.summed.factors import Factors
from pymc_alloc.core.summed.walk import tables_of
from pymc_alloc.core.target import blank_target, new_target, renew_target, tabulate
from pymc_alloc.core.trace import Trace, new_control, new_trace

#: What keeps its meaning between moves, besides the generator and the lists of members.
_OF_STATE = ("k", "slots", "prior_of", "counts", "stats", "marginals", "log_weights", "theta")
_OF_PACKED = ("priors", "alphas", "label_values")
#: An entry, and examples of its arguments after the target and the state.
Call = tuple[Any, ...]
#: The kinds of chain so far, since finding a chain's types takes as long as building it.
_FORESEEN: set[tuple[Any, ...]] = set()


class BareChain:
    """Holds a target, a state and a schedule. Call `load` or `restore` before `run`.

    `later` lists what else will be passed to `call`, so that it can be compiled meanwhile.
    """

    def __init__(
        self,
        packed: PackedMixture,
        moves: Mapping[str, float],
        generator: np.random.Generator,
        control: Ints | None = None,
        later: Sequence[Call] = (),
    ) -> None:
        packed = packed.for_one_chain()
        self.packed, self.moves, self.generator = packed, moves, generator
        self.control = new_control() if control is None else control
        self.shape = packed.trace_shape(len(moves))
        self.target = blank_target(packed)
        walks = any(MOVES[name].needs_factors for name in moves)
        self._factors = Factors(packed.parts if walks else (), packed.data[: None if walks else 0])
        self.state = new_state(packed, new_rng(generator), self._factors.under(packed.priors[0]))
        self._foresee(later)
        self._pins = Pinned(self.target), Pinned(self.state)
        tabulate(self._pins[0])
        self.schedule = new_schedule(moves, *self.pins)

    def _foresee(self, later: Sequence[Call]) -> None:
        packed, kernels = self.packed, [MOVES[name].kernel for name in self.moves]
        kind = packed.family._numba_type_, packed.setting.label_prior, packed.bundled is None
        if (key := (*kind, *kernels, *later)) in _FORESEEN:
            return
        _FORESEEN.add(key)
        trace = new_trace(self.shape, 0, components=False, allocation=False)
        drawing = advance, Schedule(np.zeros(0, np.uintp), np.zeros(0)), trace, 0.0, self.control
        calls = [*zip(kernels), *later, (count_in, np.zeros(0, np.int64)), drawing]
        pointers = PointerType(typeof(self.target)), PointerType(typeof(self.state))
        of_moves = dict.fromkeys((move.kernel for move in MOVES.values()), float64(*pointers))
        compile_ahead(
            (kernel, of_moves.get(kernel, (*pointers, *map(typeof, rest))))
            for kernel, *rest in calls
        )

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
        unseated = self.generator.permutation(np.flatnonzero(labels == UNSEATED))
        if self.target.keeps and unseated.size:  # They are seated by the others' parameters.
            self.call(count_in, unseated[:0])
            self.restart_kept()
        self.call(count_in, unseated)
        self.restart_kept()
        self.target.label_prior.restart(self.state)

    def restart_kept(self) -> None:
        """Give any parameters that the components keep values that suit new labels."""
        if self.target.keeps:
            self.call(start_kept)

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

    def sampled_values(self) -> list[Floats]:
        """Return views of what the moves redraw besides the labels."""
        packed, chosen = self.packed, self.target.selection
        # Rows that never change may be read-only, and then so is an empty view of them.
        working = packed.rows if packed.rows_change else np.zeros(0)
        return [working, self.target.priors[:, chosen.begin : chosen.end]]

    def _arrays(self) -> dict[str, np.ndarray]:
        arrays = {name: getattr(self.state, name) for name in _OF_STATE}
        working, arrays["selection"] = self.sampled_values()
        arrays |= {f"labelling_{i}": own for i, own in enumerate(self.target.label_prior.kept())}
        return arrays | {
            "pooled": self.state.pooled_marginals,
            "copies": self.state.walk.copies,
            "rng": self.state.rng.words,
            "working": working,
        }

    def _members(self) -> list[np.ndarray]:
        state = self.state
        if self.packed.is_counted:
            return [state.labels]
        return [state.members[slot, : state.counts[slot]] for slot in state.slots[: state.k[0]]]

    def snapshot(self) -> dict[str, np.ndarray]:
        """Return copies of all that later draws depend on."""
        arrays = self._arrays() | {name: getattr(self.packed, name) for name in _OF_PACKED}
        copies = {name: values.copy() for name, values in arrays.items()}
        return copies | {"members": np.concatenate(self._members())}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        """Move to a `snapshot` of a chain on the same data."""
        hyperparameters: dict[str, Any] = {name: saved[name].copy() for name in _OF_PACKED}
        self.packed = self.packed._replace(**hyperparameters)
        self.target = new_target(self.packed)
        for name, values in self._arrays().items():
            values[...] = saved[name]
        self.restate_factors()
        lists = self._members()
        pieces = np.split(saved["members"], np.cumsum([members.size for members in lists])[:-1])
        for members, piece in zip(lists, pieces, strict=True):
            members[:] = piece
