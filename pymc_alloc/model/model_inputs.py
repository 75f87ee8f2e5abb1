"""The arguments that run over a mixture's rows, as parts of a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_alloc.compatibility import rvs_in_graph
from pymc_alloc.families.base.domains import refuse_named_dims
from pymc_alloc.families.columns import is_product, units_of
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.reader.containers import to_table
from pymc_alloc.inputs.reader.gathering import first_of, gather_for
from pymc_alloc.inputs.reader.reading import refuse_empty_columns
from pymc_alloc.inputs.reader.table import Table
from pymc_alloc.inputs.request import Request
from pymc_alloc.inputs.row_inputs import inputs_among, kind_of
from pymc_alloc.model.estimates import initial_values
from pymc_alloc.model.graph_values import is_data, may_change, value_of


class ModelInputs:
    """Sorts the `ROW_INPUTS` into fixed values, ``pm.Data``, and expressions that vary by draw."""

    def __init__(
        self, model: Any, observed: Any, family: Any, arguments: Mapping[str, Any]
    ) -> None:
        self.model, given = model.root, inputs_among(arguments)
        tensors = {part: value for part, value in given.items() if isinstance(value, Variable)}
        refuse_named_dims({"observed": observed, **tensors})
        if ids := tensors.keys() & {"subjects", "sequences"}:
            raise TypeError(
                f"{ids.pop()} must be fixed ids, or their column's name. For new ones, use "
                "pma.membership and pma.impute."
            )
        conditions = [part for part in tensors if kind_of(part).family]
        if conditions and is_product(first_of(family)):
            raise TypeError(f"In Columns, {conditions[0]} must be fixed values or names.")
        self.varying = {
            part: tensor
            for part, tensor in tensors.items()
            if part == "offset" or (part == "exposure" and not is_data(tensor))
        }
        self.data = {part: tensor for part, tensor in tensors.items() if part not in self.varying}
        for part, variable in self.data.items():
            if not is_data(variable) or self.model.named_vars.get(variable.name) is not variable:
                raise ValueError(
                    f"{part} must be fixed values, or pm.Data of this model. Only offset and "
                    "exposure may be expressions."
                )
        fixed = {part: value for part, value in given.items() if part not in tensors}
        named = {part: self._named(variable) for part, variable in self.data.items()}
        #: The data, what each input is now, and the family with a block for any that names one.
        self.table, self.tables, self.family = gather_for(to_table(observed), family, fixed | named)
        refuse_empty_columns(self.table)
        #: Whether each expression has an entry for every row by itself.
        self.is_full: dict[str, bool] = {}
        if self.varying:
            self._check_varying((self.table.rows, len(self.table.columns)))

    @property
    def varying_parts(self) -> list[str]:
        """The inputs that results hold by draw; an offset is one even if it is fixed."""
        return list(dict.fromkeys([*self.varying, *self.tables.keys() & {"offset"}]))

    @property
    def to_reread(self) -> dict[str, Table | str]:
        """The others, as `Record.inputs` holds them."""
        tables = {part: own for part, own in self.tables.items() if part not in self.varying_parts}
        return tables | {part: variable.name for part, variable in self.data.items()}

    def take_offset(self, request: Request) -> Request:
        """Make a fixed offset, now that it is checked, an expression like any other."""
        if (offset := request.data.inputs.get("offset")) is None:
            return request
        self.is_full["offset"] = not self.tables["offset"].for_all
        self.varying["offset"] = pt.constant(
            np.array(offset if self.is_full["offset"] else offset[:1])
        )
        return replace(request, data=request.data.with_inputs(offset=None))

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
                self.tables[part] = to_table(np.broadcast_to(value.ravel(), rows))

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
            if variable.ndim and kind_of(part).for_new_rows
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
        for part in self.to_reread:
            if (given := self.data.get(part)) is None:
                values = data.inputs[part]
                stretches = self.tables[part].for_all and values.ndim == 1
                tensors[part] = (
                    pt.full((self.length(rows),), values[0]) if stretches else pt.constant(values)
                )
            elif part in data.codings:
                columns = given[:, None] if given.ndim == 1 else given
                ones = [pt.ones_like(columns[:, :1])] * (
                    data.inputs[part].shape[1] > len(data.codings[part].levels)
                )
                tensors[part] = pt.concatenate([*ones, columns], axis=1)
            else:
                tensors[part] = (
                    given.ravel() if given.ndim else pt.full((self.length(rows),), given)
                )
        for key in (key for key in data.condition_keys if key not in self.tables):  # Row totals.
            own = rows[:, data.owners.get(key, slice(None))].sum(axis=1)
            tensors[key] = own if data.is_complete else pt.constant(data.inputs[key])
        return tensors


def check_offset(request: Request) -> None:
    """Raise unless the rows of this request can have an offset."""
    family, data = request.families[0], request.data
    if family.support != "real" or any(unit.family.beside_heap() for unit in units_of(family, 1)):
        raise ValueError(
            f"offset= needs a continuous family, not {type(family).__name__}. For counts, pass "
            "exposure=pm.math.exp(...) with pma.Poisson()."
        )
    if data.bounds is not None and family.multivariate:
        raise ValueError(
            "offset= takes Intervals under Normal or NormalKnownVariance only. Use one of those."
        )
