"""What the step needs to know of a mixture, carried by the mixture's own variables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable

from pymc_alloc.compatibility import ancestors
from pymc_alloc.inputs.by_row import read_frequencies
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.conditions import with_conditions
from pymc_alloc.inputs.containers import to_table
from pymc_alloc.inputs.reading import read_data
from pymc_alloc.inputs.request import Request, check_rows
from pymc_alloc.model.estimates import basis_of, initial_values, settle_on
from pymc_alloc.model.graph_values import is_data, may_change, value_of
from pymc_alloc.priors.problem import Problem
from pymc_alloc.results import layout


@dataclass(frozen=True, eq=False)
class Record:
    """A mixture as it was built. It finds variables by name, so it survives copying a model."""

    names: layout.Names
    request: Request
    problem: Problem
    #: The rows that its prior was chosen from.
    basis: Cases
    latent: list[str]
    #: What the graph reads in place of some hyperparameters; see `graph_values.stand_in`.
    stand_ins: Mapping[str, Any]
    #: The fixed arguments that run over rows: their values, or the name of their ``pm.Data``.
    inputs: Mapping[str, Any]

    def mark(self, variables: Iterable[Any]) -> None:
        """Attach this record to variables."""
        for variable in variables:
            variable.owner.op.mixture_record = self

    @staticmethod
    def of(variable: Any) -> "Record | None":
        """Return the record attached to a variable, if it belongs to a mixture."""
        return getattr(getattr(variable.owner, "op", None), "mixture_record", None)

    @staticmethod
    def all_in(model: Any) -> list["Record"]:
        """Return the records of a model's mixtures, in order."""
        return list(dict.fromkeys(filter(None, map(Record.of, model.free_RVs))))

    @property
    def is_latent(self) -> bool:
        """Whether the mixture's own variable is free."""
        return "latent" in self.problem.data.varying

    def expressions(self, model: Any) -> dict[str, Any]:
        """Return any offset or exposure that varies from draw to draw."""
        parts = (part for part in self.problem.data.varying if part != "latent")
        return {part: model.named_vars[self.names(part)] for part in parts}

    def check_isolated(self, model: Any) -> None:
        """Raise unless the rest of the model ignores the mixture's latent variables.

        The collapsed moves know the mixture's own density only.
        """
        latent = {variable for variable in model.free_RVs if variable.name in self.latent}
        observed = model.named_vars.get(self.names.mixture)
        own_kind, kind = (
            (model.free_RVs, "free") if self.is_latent else (model.observed_RVs, "observed")
        )
        if len(latent) < len(self.latent) or observed not in own_kind:
            raise ValueError(
                f"Some of {self.latent} are not free variables, or {self.names.mixture} is not "
                f"{kind}. To fix k, pass k= to Mixture rather than use pm.do or pm.observe."
            )
        for other in [*model.basic_RVs, *model.potentials]:
            if other in latent or other is observed:
                continue
            blockers = [variable for variable in model.basic_RVs if variable is not other]
            if used := latent.intersection(ancestors([other], blockers)):
                raise ValueError(
                    f"{other.name} depends on {sorted(variable.name for variable in used)}, which "
                    "makes the collapsed moves invalid. Only a pm.Deterministic may depend on "
                    "them; compute anything else from the draws afterwards."
                )

    def observed_values(self, model: Any) -> np.ndarray:
        """Return the rows as they are now, after any ``pm.set_data`` or ``pm.observe``."""
        if self.is_latent:
            return self.problem.data.values
        return value_of(model.rvs_to_values[model.named_vars[self.names.mixture]])

    def check_labelled_rows(self, model: Any) -> None:
        """Raise if the allocation's density reads stale rows, and another step would see them."""
        if (name := self.names("allocation")) not in self.latent or self.is_latent:
            return
        node = model.named_vars[name].owner
        labelled, observed = value_of(node.op.dist_params(node)[0]), self.observed_values(model)
        sampled = bool(self.problem.data.varying) or not all(
            is_data(model.named_vars[self.names.prior(n)]) for n in self.problem.hyper
        )
        if len(labelled) != len(observed) or (
            sampled and not np.array_equal(labelled, observed, equal_nan=True)
        ):
            raise ValueError(
                f"pm.observe gave {self.names.mixture} new rows, but the density of {name} still "
                "reads the old ones. Build the mixture on pm.Data and use pm.set_data, or build "
                "a new model."
            )

    def current_data(self, model: Any) -> Cases:
        """Return the present rows, checked."""
        table, built = to_table(self.observed_values(model)), self.problem.data
        if len(table.columns) != built.values.shape[1]:
            raise ValueError(
                f"The number of columns in {self.names.mixture} has changed. Build a new model."
            )
        # Labels were coded when the mixture was built.
        codes = [None if levels is None else list(range(len(levels))) for levels in built.levels]
        table, coded = replace(table, names=built.names), replace(built, levels=codes)
        values = read_data(table, built.supports, coded).values
        gaps, built_gaps = (np.argwhere(np.isnan(cells)) for cells in (values, built.values))
        if not np.array_equal(gaps, built_gaps) or (
            gaps.size and values.shape != built.values.shape
        ):
            raise ValueError(
                f"{self.names.mixture} has missing values in other cells than it was built with, "
                "and its density is fixed to those. Build a new model on the new rows."
            )
        given = {
            part: value_of(model.named_vars[value]) if isinstance(value, str) else value
            for part, value in self.inputs.items()
        }
        data = with_conditions(replace(built, values=values), table, given)
        if "frequencies" in given:
            data = replace(data, frequencies=read_frequencies(given["frequencies"], table))
        if "exposure" in built.varying:
            data = replace(data, exposure=np.ones(len(values)))
        return data

    def refit_prior(self, model: Any) -> Problem:
        """Return the problem for the current data, choosing omitted hyperparameters afresh."""
        data, built = self.current_data(model), self.problem
        stamp, expressions = model.named_vars[self.names("layout")].tag, self.expressions(model)
        latest, last_basis = getattr(stamp, "latest", (built, self.basis))
        if not built.chosen or (
            data.same_rows(latest.data) and not any(map(may_change, expressions.values()))
        ):
            return latest.with_data(data)
        check_rows(self.request.families, data)
        if expressions:
            self.check_lengths(initial_values(model, expressions), data)
        request = replace(self.request, data=data)
        basis = basis_of(model, request, expressions)
        if basis.same_rows(last_basis) and np.array_equal(basis.conditions, last_basis.conditions):
            return latest.with_data(data)
        problem = settle_on(request, basis)
        renewed = {"preliminary", "derived", *(f"prior_{name}" for name in built.chosen)}
        for part, (_, values) in layout.constants(problem).items():
            if part in renewed:
                self._renew(model.named_vars[self.names(part)], np.array(values))
        stamp.latest = problem, basis
        return problem

    def check_lengths(self, values: Mapping[str, np.ndarray], data: Cases) -> None:
        """Raise unless an offset or exposure has the data's rows."""
        for part, value in values.items():
            if len(value) != len(data.values):
                raise ValueError(
                    f"The {part} of {self.names.mixture} has {len(value)} rows, but its data have "
                    f"{len(data.values)}. Change both with pm.set_data."
                )

    def _renew(self, constant: Any, values: np.ndarray) -> None:
        if isinstance(constant, SharedVariable):
            constant.set_value(values)
        elif not np.array_equal(value_of(constant), values):
            raise ValueError(
                f"{self.names.mixture} has new data, but {constant.name} is frozen at the value "
                "chosen for the old ones. Build the mixture on the new data, and then freeze it."
            )

    def keep_fitted_rows(self, model: Any, data: Cases) -> None:
        """Copy the rows that are about to be fitted to where later predictions leave them."""
        (dim,) = self.names.dims("fitted_row")
        if not isinstance(model.dim_lengths.get(dim), SharedVariable):
            return
        rows = self.observed_values(model)
        labels = model.coords.get(self.names.dims("row")[0]) or range(len(rows))
        model.set_dim(dim, len(rows), list(labels))
        for part, values in ({"fitted_rows": rows} | data.by_row).items():
            if isinstance(copy := model.named_vars.get(self.names(part)), SharedVariable):
                copy.set_value(values.astype(copy.dtype))
