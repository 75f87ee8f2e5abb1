"""What the step needs to know of a mixture, carried by the mixture's own variables."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_alloc.compatibility import ancestors
from pymc_alloc.inputs.containers import to_table
from pymc_alloc.inputs.data import Data, read_data
from pymc_alloc.inputs.hyperparameters import check_support, fixed_values
from pymc_alloc.inputs.request import Request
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

    def mark(self, variables: Iterable[Any]) -> None:
        """Attach this record to variables."""
        for variable in variables:
            variable.owner.op.mixture_record = self

    @staticmethod
    def of(variable: Any) -> "Record | None":
        """Return the record attached to a variable, if it belongs to a mixture."""
        return getattr(getattr(variable.owner, "op", None), "mixture_record", None)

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

    def current_data(self, model: Any) -> Data:
        """Return the data as they are now, after any ``pm.set_data``."""
        value = model.rvs_to_values[model.named_vars[self.names.mixture]]
        source = next(variable for variable in ancestors([value]) if variable.owner is None)
        table, built = to_table(source), self.problem.data
        if len(table.columns) != built.values.shape[1]:
            raise ValueError(f"The number of columns in {source} has changed. Build a new model.")
        # Labels were coded when the mixture was built.
        codes = [None if levels is None else list(range(len(levels))) for levels in built.levels]
        return replace(built, values=read_data(table, self.problem.family.support, codes).values)

    def refit_prior(self, model: Any) -> Problem:
        """Return the problem for the current data, choosing omitted hyperparameters afresh."""
        data, built = self.current_data(model), self.problem
        stamp = model.named_vars[self.names("layout")].tag
        latest = getattr(stamp, "latest_problem", built)
        if not built.chosen or np.array_equal(data.values, latest.data.values):
            return latest.with_data(data)
        for family in self.request.families:
            check_support(family, data, fixed_values(family, data))
        problem = settle(replace(self.request, data=data))
        renewed = {"preliminary", "derived", *(f"prior_{name}" for name in built.chosen)}
        for part, (_, values) in layout.constants(problem).items():
            if part in renewed:
                model.named_vars[self.names(part)].set_value(np.array(values))
        stamp.latest_problem = problem
        return problem
