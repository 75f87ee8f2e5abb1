"""A mixture's random variables, each with its true log density.

Every variable has a slot for each possible component. Beyond k, weights are 0 and
parameters are NaN, and no density looks at them. The number of slots is not part of a
variable's type, so draws that were cut to fewer can be used too.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_alloc.compatibility import ancestors
from pymc_alloc.core.trace import label_dtype
from pymc_alloc.families.base import Tensors
from pymc_alloc.families.base.packing import shape_of, unpack
from pymc_alloc.families.columns import sections_of, with_conditions
from pymc_alloc.inputs.distributions import check_block
from pymc_alloc.label_priors.slots import Dims, Slots
from pymc_alloc.model import by_case
from pymc_alloc.model.incomplete import incomplete_logp
from pymc_alloc.priors.settled import SettledMixture


class MixtureVariables(Slots):
    """Adds the variables to the current model, in the order of its methods."""

    def __init__(self, settled: SettledMixture, hyper: Tensors, rows: Any, by_row: Tensors) -> None:
        super().__init__(settled.k_prior, settled.symmetric, hyper)
        self.family, self.data, self.sizes = settled.family, settled.data, settled.data.sizes
        self.graph, self.theta = settled.label_prior.graph, dict[str, Any]()
        #: The first variable of the prior on labels.
        self.weights: Any = None
        #: The inputs that run over rows, such as the frequencies.
        self.by_row = by_row
        self.is_latent = "latent" in settled.data.varying
        #: The data or their placeholder, and the values that the allocation labels.
        self.rows = self.labelled = rows
        names = [*self.family.hyperparameters, *self.graph.reads]
        self.hyper = {name: hyper[name] for name in names}
        #: What a `Distribution` needs to draw from its priors, and where its parameters start.
        self._slots, self._starts = dict[str, Any](), dict[str, Any]()
        for section in sections_of(self.family, self.sizes["column"]):
            if (family := section.family)._keeps:
                theta = check_block(family, self.data.take(section.positions))
                self._slots |= section.named({"slots": pt.zeros(self.slots)})
                self._starts |= section.named(unpack(family, family.parameters, theta, self.sizes))

    def _unpack(self, values: Sequence[Any], slots: Any) -> tuple[Tensors, Tensors]:
        """Name hyperparameters followed by parameters, and take the given slots of each."""
        count = len(self.hyper)
        hyper = zip(self.hyper, values[:count], strict=True)
        theta = zip(self.theta, values[count:], strict=False)
        return {n: self.by_label(v)[slots] for n, v in hyper}, {n: v[slots] for n, v in theta}

    def _conditioned(self, hyper: Tensors, by_row: Tensors, rows: Any = slice(None)) -> Tensors:
        """Add any covariates, exposures and trials to the hyperparameters, indexed by `rows`."""
        if not (tensors := [by_row[key] for key in self.data.condition_keys]):
            return hyper
        columns = [tensor[:, None] if tensor.ndim == 1 else tensor for tensor in tensors]
        conditions = columns[0] if len(columns) == 1 else pt.concatenate(columns, axis=1)
        return with_conditions(self.family, hyper, conditions[rows], self.data.condition_places)

    def add_relevant(self, name: str, blocks: int, dims: Dims) -> Any:
        """Add which blocks of columns differ between components."""

        def dist(chances: Any, size: Any) -> Any:
            return pm.Bernoulli.dist(chances).astype("int8")

        def logp(value: Any, chances: Any) -> Any:
            return pm.logp(pm.Bernoulli.dist(chances), value).sum()

        def start(*_: Any) -> Any:
            return pt.ones(blocks, dtype="int8")

        options = {
            "dist": dist,
            "logp": logp,
            "support_point": start,
            "dtype": "int8",
            "dims": dims,
        }
        chances = pt.constant(np.full(blocks, 0.5))
        self.hyper["relevant"] = self.add(name, [chances], 1, "Relevant", **options)
        return self.hyper["relevant"]

    def add_parameter(self, name: str, parameter: str, dims: Dims) -> Any:
        """Add one component parameter, given those added before it."""
        shape = (self.slots, *shape_of(self.family, parameter, self.sizes))

        def given(k: Any, values: Sequence[Any]) -> tuple[Tensors, Tensors]:
            # Slots beyond k borrow the last component, so that no NaN reaches a generator.
            return self._unpack(values, pt.minimum(np.arange(self.slots), k - 1))

        def dist(k: Any, *values: Any) -> Any:
            hyper, theta = given(k, values[:-1])
            draws = self.family.prior_dist(parameter, {**hyper, **self._slots}, theta)
            return self.of_any_length(self.pad(pt.specify_shape(draws, shape), k, np.nan))

        def logp(value: Any, k: Any, *values: Any) -> Any:
            hyper, theta = self._unpack(values, slice(k))
            return self.family.prior_logp(parameter, value[:k], hyper, theta).sum()

        def start(rv: Any, size: Any, k: Any, *values: Any) -> Any:
            hyper = given(k, values)[0]
            rows = self._as_the_family_sees(self._first_rows(hyper))
            value = {**self._starts, **self.family.initial_values(hyper, rows)}[parameter]
            return self.pad(pt.broadcast_to(value, shape), k, np.nan)

        inputs = [self.k, *self.hyper.values(), *self.theta.values()]
        options: dict[str, Any] = {"dist": dist, "logp": logp, "dims": dims}
        rows = self._as_the_family_sees(self.rows)
        if parameter in self._starts or parameter in self.family.initial_values(self.hyper, rows):
            options["support_point"] = start
        self.theta[parameter] = self.add(name, inputs, len(shape), "MixtureParameter", **options)
        return self.theta[parameter]

    def _labels(self, k: Any, weights: Any, *values: Any) -> Any:
        """Return the prior on labels, given `_components`."""
        own = *self._unpack(values, slice(k)), self._by_row_in(values)
        return self.graph(self.data, k, weights, *own)

    def overall_weights(self) -> Any:
        """Return those of a `Logit` or a `Markov`, with zeros beyond k."""
        shares = self._labels(*self._components()).overall_weights()
        return pt.set_subtensor(pt.zeros(self.weights.shape[:1], "float64")[: self.k], shares)

    def _as_the_family_sees(self, rows: Any) -> Any:
        """One column may come as a vector or as a table, whichever its family takes."""
        if rows.ndim == 1 + self.family.multivariate:
            return rows
        return rows[:, None] if self.family.multivariate else rows[:, 0]

    def _first_rows(self, hyper: Tensors) -> Any:
        """Return the values that follow the mixture at the model's initial point."""
        if self.is_latent:
            centre = hyper["mu"][0] if "mu" in hyper and self.data.covariates is None else 0.0
            reach = pt.minimum(hyper["phi"].min(), 1.0) if "phi" in hyper else 1.0
            return pt.specify_shape(centre + reach * self.rows, self.rows.type.shape)
        rows = self.rows
        if not (self.data.is_complete and self.data.counts.all()):
            # Rows that do not count must not widen the range.
            completed = np.where(
                self.data.counts[:, None] > 0,
                self.data.completed,
                self.data.written_out().completed[0],
            )
            rows = pt.constant(completed if rows.ndim == 2 else completed[:, 0])
        return rows - self.by_row["offset"] if "offset" in self.by_row else rows

    def read_by_rows(self) -> list[str]:
        """Return the hyperparameters that a row depends on even given its component."""
        hyper, theta = self._unpack([*self.hyper.values(), *self.theta.values()], slice(1))
        row = self.family.row_dist(self._conditioned(hyper, self.by_row, slice(1)), theta)
        used = set(ancestors([row], theta.values()))
        also = "random_cov", *self.graph.reads
        return [name for name, value in hyper.items() if value in used or name.endswith(also)]

    def add_chosen(self, name: str, hyperparameter: str, dims: Dims) -> Any:
        """Add a learnt hyperparameter to the draws, so that they predict right after a refit."""

        def dist(chosen: Any, size: Any) -> Any:
            # Random in form, or PyTensor would fold it away in a frozen model.
            return pm.Uniform.dist(chosen, chosen)

        def logp(value: Any, chosen: Any) -> Any:
            return pt.zeros(())

        def start(rv: Any, size: Any, chosen: Any) -> Any:
            return chosen

        chosen = self.hyper[hyperparameter]
        options = {"dist": dist, "logp": logp, "support_point": start, "dims": dims}
        self.hyper[hyperparameter] = self.add(name, [chosen], chosen.ndim, "Chosen", **options)
        return self.hyper[hyperparameter]

    def _components(self) -> list[Any]:
        return [
            self.k,
            self.weights,
            *self.hyper.values(),
            *self.theta.values(),
            *self.by_row.values(),
        ]

    def _by_row_in(self, values: Sequence[Any]) -> Tensors:
        """Name the inputs that come last in `_components`."""
        return dict(zip(self.by_row, values[len(values) - len(self.by_row) :], strict=True))

    def _log_terms(self, rows: Any, k: Any, weights: Any, *values: Any) -> Any:
        """Return log densities by case and component."""
        hyper, theta = self._unpack(values, slice(k))
        by_row = self._by_row_in(values)
        hyper = self._conditioned(hyper, by_row, (slice(None), None))
        errors, log_slopes = rows - by_row["offset"] if "offset" in by_row else rows, None
        if (power := self.data.power) is not None:
            cells = rows if rows.ndim == 2 else rows[:, None]
            is_exact = np.array(True) if self.data.is_complete else ~np.isnan(self.data.values)
            cells = pt.switch(is_exact, cells, power.edge)
            log_slopes = (power.log_slopes(cells, pt) * is_exact).sum(axis=1, keepdims=True)
            rows = power.forward(cells, pt)
        if not self.data.is_complete:
            data = self.data.straightened()
            terms = incomplete_logp(self.family, data, rows, by_row.get("offset"), hyper, theta)
        else:
            rows = rows - by_row["offset"] if "offset" in by_row else rows
            terms = self.family.row_logp(self._as_the_family_sees(rows), hyper, theta)
        terms = terms if log_slopes is None else terms + log_slopes
        if (frequencies := by_row.get("frequencies")) is not None:
            # A row that never occurred may be impossible, and then says nothing of its label.
            is_idle = pt.eq(frequencies, 0) & pt.isinf(terms.max(axis=1))
            terms = pt.switch(is_idle[:, None], 0.0, terms)
        if self.data.subjects:
            terms = by_case.by_subject(self.data, terms)
            terms += by_case.random_terms(self.family, self.data, errors, hyper, theta)
        return terms

    def add_allocation(self, name: str, dims: Dims) -> Any:
        """Add the labels, with their distribution given the data."""
        dtype = label_dtype(self.slots).name

        def dist(rows: Any, *values: Any) -> Any:
            terms = self._log_terms(rows, *values[:-1])
            return self._labels(*values[:-1]).draw_given(terms).astype(dtype)

        def logp(value: Any, rows: Any, k: Any, *values: Any) -> Any:
            # The second sum is the observed variable's density, so PyTensor cancels the two.
            labels, terms = self._labels(k, *values), self._log_terms(rows, k, *values)
            complete = labels.log_joint(terms, pt.clip(value, 0, k - 1))
            impossible = pt.switch(pt.all((value >= 0) & (value < k)), 0.0, -np.inf)
            return complete - labels.log_densities(terms).sum() + impossible

        def start(rv: Any, size: Any, rows: Any, *values: Any) -> Any:
            return pt.zeros(
                (self.data.size,) if self.data.subjects else rows.shape[:1], dtype=dtype
            )

        options = {"dist": dist, "logp": logp, "support_point": start, "dtype": dtype, "dims": dims}
        return self.add(name, [self.labelled, *self._components()], 1, "Allocation", **options)

    def add_values(self, name: str, dims: Dims, length: Any, float_type: str) -> Any:
        """Add the data, or the latent values, with the mixture's density."""
        ndim = self.rows.ndim
        is_whole = self.family.support not in ("real", "mixed") and self.data.is_complete
        # NUTS takes no other type than the model's.
        dtype = "int64" if is_whole else float_type if self.is_latent else "float64"

        def dist(k: Any, weights: Any, *values: Any) -> Any:
            size = (self.data.size,) if self.data.subjects else values[-1]
            labels = self._labels(k, weights, *values[:-1]).draw(size)
            labels = labels[self.data.case_of] if self.data.subjects else labels
            (hyper, theta), by_row = self._unpack(values[:-1], labels), self._by_row_in(values[:-1])
            hyper = self._conditioned(hyper, by_row)
            draws = self.family.row_dist(hyper, theta).astype(dtype)
            draws = by_case.with_random_parts(self.family, self.data, draws, hyper, theta)
            draws = draws if self.data.power is None else self.data.power.backward(draws, pt)
            if ndim != 1 + self.family.multivariate:
                draws = draws[..., None] if ndim == 2 else draws[..., 0]
            return (draws + by_row["offset"]).astype(dtype) if "offset" in by_row else draws

        def start(rv: Any, size: Any, k: Any, weights: Any, *values: Any) -> Any:
            rows = self._first_rows(self._unpack(values, slice(1))[0])
            return (rows + self._by_row_in(values).get("offset", 0.0)).astype(dtype)

        def logp(value: Any, *values: Any) -> Any:
            terms = self._labels(*values).log_densities(self._log_terms(value, *values))
            by_row = self._by_row_in(values)
            return by_row["frequencies"] * terms if "frequencies" in by_row else terms

        options: dict[str, Any] = {"dist": dist, "logp": logp, "dtype": dtype, "dims": dims}
        options["size"] = (length,)
        if not self.is_latent:
            options["observed"] = self.rows
        elif self.family.is_built_in():
            options["support_point"] = start
        values = self.add(name, self._components(), ndim - 1, "Mixture", **options)
        self.labelled = values if self.is_latent else self.rows
        return values
