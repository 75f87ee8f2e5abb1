"""What the step needs to know of a mixture, carried by the mixture's own variables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable

from pymc_alloc.compatibility import ancestors
from pymc_alloc.inputs.by_row import read_frequencies
from pymc_alloc.inputs.containers import to_table
from pymc_alloc.inputs.data import Data
from pymc_alloc.inputs.reading import read_data
from pymc_alloc.inputs.request import Request, check_rows
from pymc_alloc.model.graph_values import is_data, value_of
from pymc_alloc.priors.problem import Problem
from pymc_alloc.priors.settle import settle
from pymc_alloc.results import layout


@dataclass(frozen=True, eq=False)
class Record:
    """A mixture as it was built. It finds variables by name, so it survives copying a model."""

    names: layout.Names
    request: Request
    problem: Problem
    latent: list[str]
    #: What the graph reads in place of some hyperparameters; see `graph_values.stand_in`.
    stand_ins: Mapping[str, Any]
    #: By argument, such as "frequencies": the name of the model's variable that was given for it.
    inputs: Mapping[str, str]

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

    def check_isolated(self, model: Any) -> None:
        """Raise unless the rest of the model ignores the mixture's latent variables.

        The collapsed moves know the mixture's own density only.
        """
        latent = {variable for variable in model.free_RVs if variable.name in self.latent}
        observed = model.named_vars.get(self.names.mixture)
        if len(latent) < len(self.latent) or observed not in model.observed_RVs:
            raise ValueError(
                f"Some of {self.latent} are not free variables, or {self.names.mixture} is not "
                "observed. To fix k, pass k= to Mixture rather than use pm.do or pm.observe."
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
        return value_of(model.rvs_to_values[model.named_vars[self.names.mixture]])

    def check_labelled_rows(self, model: Any) -> None:
        """Raise if the allocation's density reads stale rows, and another step would see them."""
        if (name := self.names("allocation")) not in self.latent:
            return
        node = model.named_vars[name].owner
        labelled, observed = value_of(node.op.dist_params(node)[0]), self.observed_values(model)
        sampled = not all(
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

    def current_data(self, model: Any) -> Data:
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
        data = replace(built, values=values)
        if built.frequencies is not None:
            frequencies = self._input(model, "frequencies", built.frequencies)
            data = replace(data, frequencies=read_frequencies(frequencies, table))
        return data

    def _input(self, model: Any, part: str, as_built: Any) -> Any:
        return value_of(model.named_vars[self.inputs[part]]) if part in self.inputs else as_built

    def refit_prior(self, model: Any) -> Problem:
        """Return the problem for the current data, choosing omitted hyperparameters afresh."""
        data, built = self.current_data(model), self.problem
        stamp = model.named_vars[self.names("layout")].tag
        latest = getattr(stamp, "latest_problem", built)
        if not built.chosen or data.same_rows(latest.data):
            return latest.with_data(data)
        check_rows(self.request.families, data)
        problem = settle(replace(self.request, data=data))
        renewed = {"preliminary", "derived", *(f"prior_{name}" for name in built.chosen)}
        for part, (_, values) in layout.constants(problem).items():
            if part in renewed:
                self._renew(model.named_vars[self.names(part)], np.array(values))
        stamp.latest_problem = problem
        return problem

    def _renew(self, constant: Any, values: np.ndarray) -> None:
        if isinstance(constant, SharedVariable):
            constant.set_value(values)
        elif not np.array_equal(value_of(constant), values):
            raise ValueError(
                f"{self.names.mixture} has new data, but {constant.name} is frozen at the value "
                "chosen for the old ones. Build the mixture on the new data, and then freeze it."
            )

    def keep_fitted_rows(self, model: Any, data: Data) -> None:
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
