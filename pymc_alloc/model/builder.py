"""Declares a mixture's dimensions, constants and variables in its model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor

from pymc_alloc.families.columns import is_product
from pymc_alloc.model.graph_values import is_data, value_of
from pymc_alloc.model.variables import MixtureVariables
from pymc_alloc.priors.settled import SettledMixture
from pymc_alloc.process_settings import double_precision
from pymc_alloc.results import layout


class Builder:
    """Declares a mixture's dimensions and constants under the model's prefix."""

    def __init__(
        self, model: Any, names: layout.Names, settled: SettledMixture, labels: Any, may_refit: bool
    ) -> None:
        self.model, self.names, self.settled, self.labels = model, names, settled, labels
        self.may_refit = may_refit
        #: That of the rest of the model; the mixture itself is built in double precision.
        self.float_type: str = pytensor.config.floatX
        self.labels["fitted_row"] = np.arange(len(settled.data.values))

    def dims(self, *axes: str) -> tuple[str, ...]:
        dims = self.names.dims(*axes)
        for axis, dim in zip(axes, dims, strict=True):
            if dim not in self.model.dim_lengths:
                labels = self.labels[axis]
                self.model.add_coord(dim, labels.tolist() if labels.dtype.kind == "U" else labels)
        return dims

    def add_constants(self) -> dict[str, Any]:
        constants = {}
        # pm.Data would round them to floatX.
        with double_precision:
            for part, (axes, values) in layout.constants(self.settled).items():
                # pm.set_data may resize the rows, but leaves the copies of those that were fitted.
                dims = self.dims(
                    *("fitted_row" if a == "row" and self.may_refit else a for a in axes)
                )
                constants[part] = pm.Data(self.names(part), np.array(values), dims=dims or None)
        return constants

    def hyper_tensors(self, constants: dict[str, Any]) -> dict[str, Any]:
        tensors = {}
        for name in self.settled.hyper:
            if (tensor := constants.get(f"prior_{name}")) is None:
                dims = self.dims(*layout.hyper_axes(self.settled, name))
                value = layout.stored_hyper(self.settled, name)
                tensor = pm.Deterministic(self.names.prior(name), value, dims=dims or None)
            tensors[name] = tensor
        return tensors

    def add_fitted_rows(self, observed: Any) -> None:
        """Add the copy that `refit.keep_fitted_rows` renews."""
        rows = value_of(observed)
        dims = self.dims(*("fitted_row", "column")[: rows.ndim])
        pm.Data(self.names("fitted_rows"), rows.astype(float), dims=dims)

    def add_latent(self, variables: MixtureVariables) -> list[Any]:
        """Add k, the weights and the parameters."""
        names, family, prior = self.names, self.settled.family, self.settled.label_prior

        def of_labels(part: str) -> Any:
            return prior.add_variable(variables, part, names(part), self.dims(*prior.axes[part]))

        first, *later = prior.sizes(variables.slots)
        latent = [variables.add_k(names("k")), of_labels(first)]
        variables.weights = latent[-1]
        if is_product(family) and family.select:
            latent.append(
                variables.add_relevant(names("relevant"), len(family.blocks), self.dims("block"))
            )
        for parameter in family.prior_order or family.parameters:
            dims = self.dims(*layout.parameter_axes(family, parameter))
            latent.append(variables.add_parameter(names(parameter), parameter, dims))
        for name in variables.read_by_rows() if self.may_refit else ():
            if name in self.settled.chosen and is_data(self.model[names.prior(name)]):
                dims = self.dims(*layout.hyper_axes(self.settled, name))
                latent.append(variables.add_chosen(names(f"chosen_{name}"), name, dims or None))
        for part in later:
            variables.theta[part] = of_labels(part)
            latent.append(variables.theta[part])
        if first != "weights":
            pm.Deterministic(
                names("weights"), variables.overall_weights(), dims=self.dims("component")
            )
        return latent
