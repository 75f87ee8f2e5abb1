"""Updates one mixture's variables in a PyMC point."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pymc.pytensorf import inputvars
from pytensor.compile.sharedvalue import SharedVariable

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import specialise
from pymc_alloc.core.chain import Chain
from pymc_alloc.core.seating import reseat
from pymc_alloc.core.trace import TraceShape, new_trace
from pymc_alloc.core.tuning import SweepTuner
from pymc_alloc.families.base.domains import check_domain
from pymc_alloc.families.base.packing import parameter_size, shape_of
from pymc_alloc.inputs.hyperparameters import check_support
from pymc_alloc.inputs.moves import check_moves
from pymc_alloc.model.record import Record
from pymc_alloc.results.diagnostics import k_max_warning
from pymc_alloc.results.writing import component_values, statistics

Point = Mapping[str, np.ndarray]
#: Stored draws between looks at the pressure on k_max.
_CHECK_EVERY = 250


class Updater:
    """One mixture's share of an `AllocationStep`."""

    def __init__(self, model: Any, record: Record, moves: Any, sweeps: int | None) -> None:
        built = record.problem
        record.check_isolated(model)
        self.moves = check_moves(moves, record.request)
        self.model, self.record, self.names, self.sweeps = model, record, record.names, sweeps
        self.problem = record.refit_prior(model)
        self.stores_allocation = self.names("allocation") in record.latent

        tensors = {name: model.named_vars[self.names.prior(name)] for name in built.hyper}
        self._fixed = {name: v for name, v in tensors.items() if isinstance(v, SharedVariable)}
        self._sampled = [name for name in tensors if name not in self._fixed]
        if self._sampled:
            outputs = model.replace_rvs_by_values([tensors[name] for name in self._sampled])
            inputs = inputvars(outputs)
            self._inputs = [variable.name for variable in inputs]
            self._evaluate = model.compile_fn(outputs, inputs=inputs, point_fn=False)
        self.chain: Chain | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"chain": None, "tuner": None}

    @property
    def shape(self) -> TraceShape:
        """The sizes of one draw."""
        problem = self.problem
        size = parameter_size(problem.family, problem.data.sizes)
        return TraceShape(len(problem.data.values), problem.k_prior.size, size, len(self.moves))

    def statistic_types(self) -> dict[str, Any]:
        """Return the dtype of each sampler statistic."""
        empty = new_trace(self.shape, 0, components=False, allocation=False)
        types = {part: v.dtype.type for part, v in statistics(empty, list(self.moves), 1).items()}
        return {self.names(part): kind for part, kind in (types | {"cpu_time": np.float64}).items()}

    def _hyper(self, point: Point) -> dict[str, Floats]:
        values = {name: variable.get_value(borrow=True) for name, variable in self._fixed.items()}
        if self._sampled:
            sampled = self._evaluate(*(point[name] for name in self._inputs))
            values |= zip(self._sampled, sampled, strict=True)
        symmetric = self.problem.symmetric
        return {name: np.asarray(v)[None] if symmetric else v for name, v in values.items()}

    def _check_hyper(self, hyper: dict[str, Floats]) -> None:
        """Check values that ``pm.set_data`` or ``initvals`` may have changed."""
        problem = self.problem
        check_domain(self.names.prior("alpha"), hyper["alpha"], "positive")
        for label in range(len(hyper["alpha"])):
            values = {
                name: check_domain(self.names.prior(name), hyper[name][label], domain)
                for name, domain in problem.family.hyperparameters.items()
            }
            check_support(problem.family, problem.data, values)

    def _follow_data(self) -> None:
        data = self.record.current_data(self.model)
        if self.problem.chosen and not np.array_equal(data.values, self.problem.data.values):
            raise ValueError(
                f"The data of {self.names.mixture} have changed since this step chose its prior "
                "from them. Create a new AllocationStep, or let pm.sample() create one."
            )
        k_prior = self.model.named_vars[self.names("log_prior_k")].get_value()
        if not np.array_equal(k_prior, self.problem.k_prior):
            raise ValueError("pm.set_data cannot change the prior on k. Build a new model.")
        self.problem = self.problem.with_data(data)

    def _start(self, chain: Chain, point: Point) -> None:
        """Start from the user's k or allocation; PyMC's own initial point says nothing."""
        k_prior, k = self.problem.k_prior, int(point[self.names("k")])
        labels = point.get(self.names("allocation"), np.zeros(chain.shape.rows, int))
        if not 1 <= k <= k_prior.size or k_prior[k - 1] == -np.inf:
            raise ValueError(f"The prior on k rules out the initial {self.names('k')} = {k}.")
        if labels.shape != (chain.shape.rows,) or labels.min() < 0 or labels.max() >= k:
            raise ValueError(
                f"The initial {self.names('allocation')} must hold {chain.shape.rows} labels "
                f"from 0 to k - 1 = {k - 1}. Set {self.names('k')} in initvals to match."
            )
        if labels.any():
            chain.load(k, labels)
        else:
            chain.start(None if k == np.isfinite(k_prior).argmax() + 1 else k)

    def _new_chain(self, point: Point, generator: np.random.Generator) -> Chain:
        self._follow_data()
        hyper = self._hyper(point)
        self._check_hyper(hyper)
        chain = Chain(
            self.problem.posterior(hyper),
            self.moves,
            generator,
            groups=self.problem.starting_groups(),
        )
        self._start(chain, point)
        self.tuner = SweepTuner(self.sweeps, chain)
        self._stored = self._at_k_max = 0
        self._warned = False
        return chain

    def compile(self) -> None:
        """Compile the kernels now, so that worker processes inherit or load them."""
        few_rows = replace(self.problem.data, values=self.problem.data.values[:1].copy())
        # No sweep is made, so any hyperparameters of the right shape will do.
        hyper = {
            name: np.ones((1, *shape_of(self.problem.family, name, few_rows.sizes)))
            for name in self.problem.hyper
        }
        posterior = replace(self.problem, data=few_rows).posterior(hyper)
        chain = Chain(posterior, self.moves, np.random.default_rng(0))
        chain.start()
        chain.run(new_trace(chain.shape, 0, components=False, allocation=False), 1)
        if self._sampled and not self.stores_allocation:
            specialise(reseat, chain.target, chain.state)

    def update(
        self, point: Point, generator: np.random.Generator, tuning: bool
    ) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Return new values of the mixture's variables, and the draw's statistics."""
        began, problem = time.thread_time(), self.problem
        if self.chain is None:
            self.chain = self._new_chain(point, generator)
        elif self._sampled:
            hyper = self._hyper(point)
            # Without the allocation in the model, other steps see the mixture's density.
            summed_out = not self.stores_allocation
            priors = problem.packed_priors(hyper)
            self.chain.resume(priors, hyper["alpha"], labels_summed_out=summed_out)

        shape, sweeps = self.chain.shape, self.tuner.tuning_sweeps if tuning else self.tuner.sweeps
        trace = new_trace(shape, 1, components=True, allocation=self.stores_allocation)
        self.chain.run(trace, sweeps)
        if tuning:
            self.tuner.observe(trace)
        else:
            self._stored += 1
            self._at_k_max += int(trace.k[0] == problem.k_max)

        values = {"k": trace.k} | component_values(problem, trace, shape.k_max)
        if self.stores_allocation:
            values["allocation"] = trace.allocation
        stats = {part: v[0] for part, v in statistics(trace, list(self.moves), sweeps).items()}
        stats["cpu_time"] = time.thread_time() - began
        return (
            {self.names(part): v[0, ...] for part, v in values.items()},
            {self.names(part): value for part, value in stats.items()},
        )

    def pressure_warning(self) -> str | None:
        """Return, once per chain, the warning that k_max binds."""
        if self._warned or self._stored == 0 or self._stored % _CHECK_EVERY:
            return None
        share = self._at_k_max / self._stored
        message = k_max_warning(share, self.problem.k_prior, self.problem.k_max)
        self._warned = message is not None
        return message
