"""Updates one mixture's variables in a PyMC point."""

import math
import time
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from pymc_alloc.compiled.jit import specialise
from pymc_alloc.core.chains.chain import Chain
from pymc_alloc.core.chains.counted_chain import new_chain
from pymc_alloc.core.chains.driver import Driver, Place
from pymc_alloc.core.chains.modes import Modes
from pymc_alloc.core.chains.tuning import aim_for
from pymc_alloc.core.operations.seating import reseat_for
from pymc_alloc.core.trace import TraceShape, new_trace
from pymc_alloc.engines.engine import engine_for
from pymc_alloc.engines.moves import any_prior, check_moves
from pymc_alloc.model.at_point import Hyperparameters, VaryingRows, check_start
from pymc_alloc.model.graph_values import Point, value_of
from pymc_alloc.model.record import Record
from pymc_alloc.model.refit import keep_fitted_rows, refit_prior, settled_for
from pymc_alloc.notices import warn
from pymc_alloc.priors.settled import SettledMixture
from pymc_alloc.results.diagnostics import k_max_warning
from pymc_alloc.results.writing import digests, drawn_values, statistics

#: Stored draws between looks at the pressure on k_max.
_CHECK_EVERY = 250
#: A step is not told the size of the run. PyMC's default has at least two chains of 1000.
_USUAL_DRAWS = 2000


@dataclass
class _Tally:
    """A chain's stored draws, and how many of them had k at its bound."""

    stored: int = 0
    at_k_max: int = 0
    warned: bool = False


class Updater:
    """One mixture's share of an `AllocationStep`."""

    def __init__(self, model: Any, record: Record, moves: Any, sweeps: int | None) -> None:
        record.check_isolated(model)
        record.check_latent_size(model)
        record.check_copies(model)
        record.check_labelled_rows(model)
        check_moves(moves, record.request)
        self.model, self.record, self.names, self.sweeps = model, record, record.names, sweeps
        self._asked_moves, settled = moves, refit_prior(model, record)
        self.moves = self._schedule_for(settled)
        self.settled = settled.for_moves(self.moves)
        keep_fitted_rows(model, record, self.settled.data)
        self.stores_allocation = self.names("allocation") in record.latent
        self.hyper = Hyperparameters(model, record)
        self.varying = VaryingRows(model, record)
        self.go_to(None)

    def _schedule_for(self, settled: SettledMixture) -> dict[str, float]:
        request = replace(self.record.request, data=settled.data)
        return settled.schedule(self._asked_moves, check_moves(self._asked_moves, request))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"driver": None}

    def go_to(self, place: dict[str, Any] | None) -> None:
        """Make the next update go on from a `place`, or start a new chain."""
        self.driver: Driver | None = None
        self._place = place

    def place(self) -> dict[str, Any] | None:
        """Return all that later draws depend on, or None before a chain has started."""
        if self.driver is None:
            return self._place
        counts = deepcopy({"tally": vars(self._tally), "digests": self._digests})
        return counts | {"driver": self.driver.place._asdict()}

    @property
    def shape(self) -> TraceShape:
        """The sizes of one draw."""
        settled = self.settled
        size = settled.engine.parameter_size
        return TraceShape(settled.data.size, settled.k_prior.size, size, len(self.moves))

    @property
    def _has_other_steps(self) -> bool:
        """Whether other steps change what the mixture's posterior depends on."""
        return bool(self.hyper.sampled or self.settled.data.varying)

    def statistic_types(self) -> dict[str, Any]:
        """Return the dtype of each sampler statistic."""
        empty = new_trace(self.shape, 0, components=False, allocation=False)
        steady = {"sweeps": 1, "unseen_modes": 0} | digests(self.settled, {})
        stats = statistics(empty, list(self.moves), steady)
        types = {part: values.dtype.type for part, values in stats.items()}
        return {self.names(part): kind for part, kind in (types | {"cpu_time": np.float64}).items()}

    def _follow_data(self) -> None:
        data = self.record.current_data(self.model)
        has_changed = not data.same_rows(self.settled.data)
        if has_changed and self.settled.chosen:
            raise ValueError(
                f"The data of {self.names.mixture} have changed since this step chose its prior "
                "from them. Create a new AllocationStep, or let pm.sample() create one."
            )
        k_prior = value_of(self.model.named_vars[self.names("log_prior_k")])
        if not np.array_equal(k_prior, self.settled.k_prior):
            raise ValueError("pm.set_data cannot change the prior on k. Build a new model.")
        if not has_changed:
            return
        settled = settled_for(self.model, self.record, data)
        if (moves := self._schedule_for(settled)).keys() == self.moves.keys():
            self.moves = moves
        else:  # PyMC has been told of each move's statistic.
            warn(
                f"This step chose its moves for the earlier data of {self.names.mixture}, and may "
                "be slow on the present ones. Create a new AllocationStep."
            )
        self.settled = settled.for_moves(self.moves)

    def _start(self, driver: Driver, point: Point) -> None:
        """Start from the user's k or allocation; PyMC's own initial point says nothing."""
        k_prior, k = self.settled.k_prior, int(point[self.names("k")])
        rows = self.shape.rows
        labels = point.get(self.names("allocation"), np.zeros(rows, np.int64))
        if not 1 <= k <= k_prior.size or k_prior[k - 1] == -np.inf:
            raise ValueError(f"The prior on k rules out the initial {self.names('k')} = {k}.")
        if labels.shape != (rows,) or labels.min() < 0 or labels.max() >= k:
            raise ValueError(
                f"The initial {self.names('allocation')} must hold {rows} labels "
                f"from 0 to k - 1 = {k - 1}. Set {self.names('k')} in initvals to match."
            )
        if labels.any():
            cast(Chain, driver.chain).load(k, labels[self.settled.sources])
        else:
            driver.start(None if k == np.isfinite(k_prior).argmax() + 1 else k)
        if self._has_other_steps:  # Any rivals are so only under the first hyperparameters.
            driver.modes = Modes()

    def _go_on(self, driver: Driver, place: dict[str, Any]) -> None:
        if place["digests"] != self._digests:
            raise ValueError(
                f"This sampling_state belongs to other data or another prior than "
                f"{self.names.mixture} has now. Set them back, or start a new run."
            )
        driver.go_to(Place(**place["driver"]))
        self._tally = _Tally(**place["tally"])

    def _new_driver(self, point: Point, generator: np.random.Generator) -> Driver:
        self._follow_data()
        hyper, fixed, settled = self.hyper.at(point), self.hyper.fixed(), self.settled
        moved = self.varying.at(point, settled.data)
        check_start(moved, settled)
        self.hyper.check(hyper, settled.family, replace(settled.data.moved(**moved), varying=()))
        self._digests = digests(settled, fixed)
        self._chosen = {
            part: np.array(value)
            for name, value in fixed.items()
            if self.names(part := f"chosen_{name}") in self.record.latent
        }
        # Only a start draws from the step's own generator.
        generator = generator if self._place is None else np.random.default_rng(0)
        packed, self._tally = settled.packed(hyper, **moved), _Tally()
        new_sampler = partial(new_chain, packed, self.moves, groups=settled.starting_groups)
        # A scout could not follow what other steps change.
        can_scout, aim = not self._has_other_steps, aim_for(_USUAL_DRAWS)
        driver = Driver(
            new_sampler, generator, self.sweeps, is_alone=True, can_scout=can_scout, aim=aim
        )
        if self._place is None:
            self._start(driver, point)
        else:
            self._go_on(driver, self._place)
        return driver

    def compile(self) -> None:
        """Compile the kernels now, so that worker processes inherit or load them."""
        # No sweep is made, so one row and any hyperparameters of the right shape will do.
        settled = self.settled
        hyper = any_prior(engine_for(settled.family, settled.data)) | {"alpha": np.ones(1)}
        size = settled.setting.label_columns
        packed = settled.packed({name: np.ones((1, size)) for name in settled.hyper} | hyper)
        chain = Chain(packed.subsample([0]), self.moves, np.random.default_rng(0))
        chain.load(1, np.zeros(1, np.int64))
        chain.run(new_trace(chain.shape, 0, components=False, allocation=False), 1)
        if self._has_other_steps and (packed.has_unseen_values or not self.stores_allocation):
            specialise(reseat_for(packed), *chain.pins)

    def update(
        self, point: Point, generator: np.random.Generator, tuning: bool
    ) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Return new values of the mixture's variables, and the draw's statistics."""
        began, goes_on = time.thread_time(), bool(self.driver or self._place)
        driver = self.driver = self.driver or self._new_driver(point, generator)
        settled, hyper, chain = self.settled, self.hyper.at(point), cast(Chain, driver.chain)
        moved = self.varying.at(point, settled.data)
        if goes_on and self._has_other_steps:
            # Without the allocation in the model, other steps see the mixture's density.
            summed_out = not self.stores_allocation
            priors = settled.packed_priors(hyper)
            rows = settled.rows(hyper, **moved) if chain.packed.varies else (None, None)
            options: Any = {
                "label_values": settled.label_prior.packed_values(hyper),
                "labels_summed_out": summed_out,
            }
            chain.resume(priors, hyper["alpha"], *rows, **options)

        trace = new_trace(chain.shape, 1, components=True, allocation=self.stores_allocation)
        tuning_sweeps = math.ceil(driver.tuner.tuning_sweeps)
        driver.fill(trace, tuning=tuning)
        if not tuning:
            self._tally.stored += 1
            self._tally.at_k_max += int(trace.k[0] == settled.k_max)

        values = drawn_values(settled, hyper, trace, chain.shape.k_max, generator, **moved)
        steady = {"sweeps": tuning_sweeps if tuning else driver.tuner.sweeps}
        steady |= {"unseen_modes": driver.modes.unseen} | self._digests
        stats = {part: v[0] for part, v in statistics(trace, list(self.moves), steady).items()}
        stats["cpu_time"] = time.thread_time() - began
        values = {part: v[0, ...] for part, v in values.items()} | self._chosen
        return (
            {self.names(p): v for p, v in values.items() if self.names(p) in self.record.latent},
            {self.names(part): value for part, value in stats.items()},
        )

    def pressure_warning(self) -> str | None:
        """Return, once per chain, the warning that k_max binds."""
        tally = self._tally
        if tally.warned or tally.stored == 0 or tally.stored % _CHECK_EVERY:
            return None
        share = tally.at_k_max / tally.stored
        message = k_max_warning(share, self.settled.k_prior, self.settled.k_max)
        tally.warned = message is not None
        return message
