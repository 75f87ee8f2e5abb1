"""A `Distribution` as it was stated, with all that has been made of it. Its copies share one."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
from pymc.pytensorf import inputvars

from pymc_alloc.compatibility import compile_draws, reseed
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.distribution.parameters import (
    IN_PYTHON,
    Parameters,
    in_drawing_order,
    sources_of,
)
from pymc_alloc.families.distribution.program import Program
from pymc_alloc.families.distribution.repeating import broadcasts, repeated
from pymc_alloc.families.distribution.row import Row

#: So many draws show what the priors allow.
PRIOR_DRAWS = 400


class Statement:
    """Holds no data, so that one serves any number of columns and of fits."""

    def __init__(self, dist: Any, parameters: Parameters) -> None:
        self.dist, self.parameters = dist, parameters
        self._rows: dict[int | None, Row] = {}
        self._programs: dict[Any, Program] = {}
        self._broadcasts: dict[int | None, bool] = {}
        self._draws: tuple[bytes, Floats] | None = None

    def row(self, covariates: int | None) -> Row:
        """Return the graphs of one row, which has so many covariates."""
        if covariates not in self._rows:
            self._rows[covariates] = Row(self.dist, self.parameters, covariates)
        return self._rows[covariates]

    def program(self, covariates: int | None, cells: Sequence[int], has_ends: bool) -> Program:
        """Return the routines for such rows."""
        if (key := (covariates, tuple(cells), has_ends)) not in self._programs:
            self._programs[key] = Program(self.row(covariates), cells, has_ends)
        return self._programs[key]

    def broadcasts(self, covariates: int | None) -> bool:
        """Say whether the function serves many rows as it does one."""
        if covariates not in self._broadcasts:
            self._broadcasts[covariates] = broadcasts(self.row(covariates))
        return self._broadcasts[covariates]

    def shared_in(self, flat: Floats) -> dict[Any, np.ndarray]:
        """Return the values of the shared inputs, from a vector that holds them in order."""
        values, begin = {}, 0
        for own in map(self.parameters.inputs.__getitem__, self.parameters.shared):
            end = begin + math.prod(own.type.shape)
            values[own], begin = flat[begin:end].reshape(own.type.shape).astype(own.dtype), end
        return values

    @cached_property
    def _draw(self) -> Any:
        own, drawn = self.parameters, dict[Any, Any]()
        shared = [own.inputs[name] for name in own.shared]
        count = {pm.math.constant(0.0).type(): pm.math.zeros(PRIOR_DRAWS)}
        for name in in_drawing_order(own):
            given = count | drawn | dict(zip(shared, shared, strict=True))
            drawn[own.inputs[name]] = repeated(own.priors[name], own.inputs[name].type.shape, given)
        outputs = [drawn[own.inputs[name]].reshape((PRIOR_DRAWS, -1)) for name in own.priors]
        return compile_draws(shared, outputs, mode=IN_PYTHON, on_unused_input="ignore")

    def prior_draws(self, shared: Floats) -> Floats:
        """Return parameters by draw. They are always the same, so that the data alone decide."""
        if self._draws is None or self._draws[0] != shared.tobytes():
            reseed(self._draw, np.random.default_rng(0))
            try:
                with np.errstate(all="ignore"):
                    draws = np.hstack(self._draw(*self.shared_in(shared).values())).astype(float)
            except (NotImplementedError, ValueError) as error:
                raise ValueError(
                    f"The priors of {list(self.parameters.priors)} cannot be drawn from: "
                    f"{str(error).splitlines()[0].rstrip('.')}. Check their arguments."
                ) from None
            self._draws = shared.tobytes(), draws
        return self._draws[1]

    @cached_property
    def first_shared(self) -> Floats:
        """The shared values at the initial point of the model that is being built."""
        if not (variables := list(self.parameters.shared.values())):
            return np.zeros(0)
        model = pm.Model.get_context(error_if_none=False)
        used = {own for variable in variables for own in sources_of(variable)[0]}
        if model is None or not used <= {*model.root.named_vars.values()}:
            raise TypeError(
                f"Distribution was given {sorted(str(own.name) for own in used)}, which are a "
                "model's. Use pma.Mixture in that model with pm.sample(), or give numbers."
            )
        tensors, point = model.root.replace_rvs_by_values(variables), model.root.initial_point(0)
        inputs = inputvars(tensors)
        values = compile_draws(inputs, tensors, mode=IN_PYTHON)(*(point[v.name] for v in inputs))
        return np.concatenate([np.ravel(value) for value in values]).astype(float)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_draw"}
