"""The arguments that run over a mixture's rows, as parts of a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_alloc.compatibility import rvs_in_graph
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.containers import to_table
from pymc_alloc.inputs.request import Request
from pymc_alloc.model.estimates import initial_values
from pymc_alloc.model.graph_values import is_data, may_change, value_of


class RowInputs:
    """Sorts the arguments into fixed values, ``pm.Data``, and expressions that vary by draw."""

    def __init__(
        self, model: Any, given: Mapping[str, Any], offset: Any, shape: tuple[int, ...]
    ) -> None:
        self.model, self.given = model, dict(given)
        self.varying = {} if offset is None else {"offset": _as_tensor(offset)}
        if isinstance(exposure := given.get("exposure"), Variable) and not is_data(exposure):
            self.varying["exposure"] = self.given.pop("exposure")
        self.data = {
            part: value for part, value in self.given.items() if isinstance(value, Variable)
        }
        for part, variable in self.data.items():
            if not is_data(variable) or model.named_vars.get(variable.name) is not variable:
                raise ValueError(
                    f"{part} must be fixed values, or pm.Data of this model. Only offset and "
                    "exposure may be expressions."
                )
        #: What each argument is now, in a form that `read_request` takes.
        self.values = self.given | {part: self._named(v) for part, v in self.data.items()}
        #: Whether each expression has an entry for every row by itself.
        self.is_full: dict[str, bool] = {}
        if self.varying:
            self._check_varying(shape)

    def _named(self, variable: Any) -> Any:
        """Give the columns of ``pm.Data`` its name, or those in the model's coordinates."""
        if variable.ndim == 0:
            return value_of(variable)
        table, dims = to_table(variable), self.model.named_vars_to_dims.get(variable.name) or []
        if variable.ndim == 1:
            return replace(table, names=[variable.name.rpartition("::")[2]])
        labels = self.model.coords.get(dims[1]) if len(dims) == 2 else None
        return table if labels is None else replace(table, names=list(labels))

    def _check_varying(self, shape: tuple[int, ...]) -> None:
        if rvs_in_graph(self.model.replace_rvs_by_values(list(self.varying.values()))):
            raise ValueError(
                f"{next(iter(self.varying))} holds a .dist(), or a variable of another model. Make "
                "that a named variable of this model."
            )
        for part, value in initial_values(self.model, self.varying).items():
            rows, columns = shape
            fits = [(), (1,), (rows, columns), (1, columns), (columns,)] + [(rows,)] * (
                columns == 1
            )
            if value.shape not in fits:
                wanted = (rows,) if columns == 1 else shape
                raise ValueError(
                    f"{part} has shape {value.shape}, but the data have shape {wanted}."
                )
            self.is_full[part] = value.size == rows * columns
            if part == "exposure":
                self.values[part] = np.broadcast_to(value.ravel(), rows)

    @property
    def may_change(self) -> bool:
        """Whether ``pm.set_data`` can change any of them."""
        return bool(self.data) or any(map(may_change, self.varying.values()))

    def length(self, rows: Any) -> Any:
        """Return the number of rows to predict: that of an argument that can change, if any."""
        full = (
            tensor for part, tensor in self.varying.items() if self.is_full[part] and tensor.ndim
        )
        vectors = (
            variable
            for part, variable in self.data.items()
            if variable.ndim and part != "frequencies"
        )
        return next(filter(may_change, [*vectors, *full]), rows).shape[0]

    def expression(self, part: str, rows: Any) -> Any:
        """Return an offset in the shape of `rows`, or an exposure as a vector."""
        tensor, ndim = self.varying[part].astype("float64"), rows.ndim if part == "offset" else 1
        if not (self.is_full[part] and tensor.ndim):
            return pt.broadcast_to(
                tensor.squeeze() if ndim == 1 else tensor,
                (self.length(rows), *tuple(rows.shape)[1:ndim]),
            )
        return tensor if tensor.ndim == ndim else tensor.ravel() if ndim == 1 else tensor[:, None]

    def fixed_tensors(self, data: Cases, rows: Any) -> dict[str, Any]:
        """Return the others as the density reads them; covariates with any intercept."""
        tensors = {}
        for part, given in self.given.items():
            if part not in self.data:
                tensors[part] = (
                    pt.full((self.length(rows),), given)
                    if np.isscalar(given) and part != "covariates"
                    else pt.constant(data.by_row[part])
                )
            elif part == "covariates":
                columns = given[:, None] if given.ndim == 1 else given
                ones = [pt.ones_like(columns[:, :1])] * bool(data.coding and data.coding.intercept)
                tensors[part] = pt.concatenate([*ones, columns], axis=1)
            else:
                tensors[part] = (
                    given.ravel() if given.ndim else pt.full((self.length(rows),), given)
                )
        return tensors


def _as_tensor(value: Any) -> Any:
    if isinstance(value, Variable):
        return value
    if not np.isfinite(array := np.asarray(value, float)).all():
        raise ValueError("offset has missing or infinite values. Fill them in, or drop those rows.")
    return pt.constant(array)


def check_offset(request: Request) -> None:
    """Raise unless the rows of this request can have an offset."""
    family, data = request.families[0], request.data
    if family.support != "real":
        raise ValueError(
            f"offset= needs a continuous family, not {type(family).__name__}. For counts, pass "
            "exposure=pm.math.exp(...) with pma.Poisson()."
        )
    if data.bounds is not None and family.multivariate:
        raise ValueError(
            "offset= takes Intervals under Normal or NormalKnownVariance only. Use one of those."
        )
