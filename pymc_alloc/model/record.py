"""What the step needs to know of a mixture, carried by the mixture's own variables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_alloc.compatibility import ancestors
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.reader.containers import to_table
from pymc_alloc.inputs.reader.gathering import as_input
from pymc_alloc.inputs.reader.reading import read_cases
from pymc_alloc.inputs.reader.table import Table
from pymc_alloc.inputs.request import Request
from pymc_alloc.model.graph_values import is_data, value_of
from pymc_alloc.priors.settled import SettledMixture
from pymc_alloc.results import layout


@dataclass(frozen=True, eq=False)
class Record:
    """A mixture as it was built.

    Copies of a model share it, so it never changes, and finds their variables by name. Whatever
    does change is ``pm.Data``, which each copy has for itself.
    """

    names: layout.Names
    request: Request
    settled: SettledMixture
    latent: list[str]
    #: The inputs that are the same in every draw: their values, or the name of their ``pm.Data``.
    inputs: Mapping[str, Table | str]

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
        return "latent" in self.settled.data.varying

    def expressions(self, model: Any) -> dict[str, Any]:
        """Return any offset or exposure that varies from draw to draw."""
        parts = (part for part in self.settled.data.varying if part != "latent")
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

    def check_copies(self, model: Any) -> None:
        """Raise if the constant data that only record a fixed input have been changed."""
        for name, own in self.inputs.items():
            if isinstance(own, str):
                continue
            built = self.settled.data.inputs[name][: own.rows]
            now = value_of(model.named_vars[self.names(name)])
            if not (own.for_all or now.shape == built.shape) or (now != built).any():
                raise ValueError(
                    f"{self.names(name)} only records the {name} that {self.names.mixture} was "
                    f"built with. To change them later, build it with {name}=pm.Data(...)."
                )

    def check_latent_size(self, model: Any) -> None:
        """Raise if the dimension of a latent mixture has been resized."""
        dim, rows = self.names.renamed.get("row"), len(self.settled.data.values)
        if self.is_latent and dim and (now := int(value_of(model.dim_lengths[dim]))) != rows:
            raise ValueError(
                f"{self.names.mixture} was built with {rows} values, but {dim!r} now has {now}. "
                "That serves for predictions; to fit, set it back or build a new model."
            )

    def observed_values(self, model: Any) -> np.ndarray:
        """Return the rows as they are now, after any ``pm.set_data`` or ``pm.observe``."""
        if self.is_latent:
            return self.settled.data.values
        return value_of(model.rvs_to_values[model.named_vars[self.names.mixture]])

    def check_labelled_rows(self, model: Any) -> None:
        """Raise if the allocation's density reads stale rows, and another step would see them."""
        if (name := self.names("allocation")) not in self.latent or self.is_latent:
            return
        node = model.named_vars[name].owner
        labelled, observed = value_of(node.op.dist_params(node)[0]), self.observed_values(model)
        sampled = bool(self.settled.data.varying) or not all(
            is_data(model.named_vars[self.names.prior(n)]) for n in self.settled.hyper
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
        table, built = to_table(self.observed_values(model)), self.settled.data
        if len(table.columns) != built.values.shape[1]:
            raise ValueError(
                f"The number of columns in {self.names.mixture} has changed. Build a new model."
            )
        inputs = {
            name: as_input(value_of(model.named_vars[own])) if isinstance(own, str) else own
            for name, own in self.inputs.items()
        }
        if "exposure" in built.varying:
            inputs["exposure"] = as_input(1.0)
        # Labels were coded when the mixture was built.
        codes = [None if levels is None else list(range(len(levels))) for levels in built.levels]
        table, coded = replace(table, names=built.names), replace(built, levels=codes)
        now = read_cases(table, inputs, self.settled.family, built.supports, coded)
        values = now.values
        gaps, built_gaps = (np.argwhere(np.isnan(cells)) for cells in (values, built.values))
        if not np.array_equal(gaps, built_gaps) or (
            gaps.size and values.shape != built.values.shape
        ):
            raise ValueError(
                f"{self.names.mixture} has missing values in other cells than it was built with, "
                "and its density is fixed to those. Build a new model on the new rows."
            )
        return replace(built, values=values, inputs=now.inputs)

    def check_lengths(self, values: Mapping[str, np.ndarray], data: Cases) -> None:
        """Raise unless an offset or exposure has the data's rows."""
        for part, value in values.items():
            if len(value) != len(data.values):
                raise ValueError(
                    f"The {part} of {self.names.mixture} has {len(value)} rows, but its data have "
                    f"{len(data.values)}. Change both with pm.set_data."
                )
