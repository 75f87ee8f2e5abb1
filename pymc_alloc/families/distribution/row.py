"""The graphs of one row under one component."""

import inspect
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.tensor.rewriting.shape import ShapeFeature

from pymc_alloc.compatibility import ancestors
from pymc_alloc.families.distribution.parameters import (
    Parameters,
    new_input,
    sources_of,
)
from pymc_alloc.graphs.scalars import read
from pymc_alloc.graphs.unrolling import Unrolling
from pymc_alloc.process_settings import double_precision

#: What a function may ask of each row, in the order in which they follow its cells.
ROW_ARGUMENTS = "covariates", "exposure", "trials"


def is_class(dist: Any) -> bool:
    """Say whether it is one like ``pm.Weibull``, and no function."""
    return isinstance(dist, type) and hasattr(dist, "dist")


def name_of(dist: Any) -> str:
    """Return what a message or a file calls it."""
    return str(getattr(dist, "__name__", None) or getattr(dist, "func", type(dist)).__name__)


def arguments_of(dist: Any) -> list[str]:
    """Return the names of a function's arguments."""
    return [] if is_class(dist) else list(inspect.signature(dist).parameters)


def row_arguments(dist: Any, parameters: Parameters) -> tuple[str, ...]:
    """Return those of `ROW_ARGUMENTS` that a function names, and no parameter gives."""
    wanted = set(arguments_of(dist)) - {*parameters.fixed, *parameters.passed}
    return tuple(name for name in ROW_ARGUMENTS if name in wanted)


class Row:
    """For a number of covariates, which is None before any data are seen."""

    def __init__(self, dist: Any, parameters: Parameters, covariates: int | None) -> None:
        self.dist, self.parameters, self.name = dist, parameters, name_of(dist)
        shapes = {"covariates": [covariates], "exposure": [], "trials": []}
        #: The rows' own, and all inputs.
        self.conditions = {
            name: new_input(name, shapes[name], "int64" if name == "trials" else "float64")
            for name in row_arguments(dist, parameters)
        }
        self.inputs = parameters.inputs | self.conditions
        self.variable = self._checked(self._explained(lambda: self.called(self.inputs)))
        self._refuse_idle()
        self.is_discrete = not self.variable.dtype.startswith("float")

    def called(self, inputs: Mapping[str, Any], size: Any = None) -> Any:
        """Return the user's distribution, given tensors in place of `inputs`."""
        own = self.parameters
        given = {name: inputs[name] for name in (*own.priors, *self.conditions)}
        given |= {name: inputs[key] for name, key in own.passed.items()} | own.fixed
        given |= {"size": size} if "size" in arguments_of(self.dist) else {}
        with double_precision, pm.Model(model=None) as model:
            variable = (self.dist.dist if is_class(self.dist) else self.dist)(**given)
        if model.named_vars:
            raise ValueError(
                f"it makes the named variable {next(iter(model.named_vars))!r}. Use .dist(), which "
                "takes no name"
            )
        return variable

    def _explained(self, work: Callable[[], Any]) -> Any:
        try:
            return work()
        except (TypeError, ValueError, IndexError, AssertionError) as error:
            own = self.inputs | {n: self.inputs[key] for n, key in self.parameters.passed.items()}
            shapes = {n: v.type.shape for n, v in own.items() if n not in self.parameters.shared}
            raise ValueError(
                f"{self.name} fails for one row, with arguments of the shapes {shapes} and the "
                f"fixed ones {list(self.parameters.fixed)}: {str(error).rstrip('.')}. Check their "
                "names and shapes. Only a function gets a row's covariates, exposure or trials."
            ) from error

    def _checked(self, variable: Any) -> Any:
        named, unnamed = sources_of(variable) if isinstance(variable, Variable) else ((), ())
        if named:
            raise ValueError(
                f"{self.name} uses the model's {named[0].name} by itself. Make it an argument, "
                "and pass that variable to Distribution."
            )
        if not unnamed:
            raise TypeError(
                f"{self.name} must return a distribution, such as pm.Poisson.dist(...), but "
                f"returns {variable!r}."
            )
        if variable.ndim > 1:
            raise ValueError(
                f"{self.name} has {variable.ndim} axes, but a row is a number or a vector. Give "
                "each parameter the shape that it has for one component and one row."
            )
        return variable

    def _refuse_idle(self) -> None:
        """PyMC passes over some misspelt names, and so would leave a parameter at its default."""
        own = self.parameters
        priors = [prior for prior in own.priors.values() if prior is not None]
        used = set(ancestors([self.variable, *priors]))
        inputs = {name: name for name in own.priors} | own.passed
        idle = [name for name, key in inputs.items() if self.inputs[key] not in used]
        if is_class(self.dist):
            known = {*inspect.signature(self.dist.dist).parameters, "shape", "size"}
            idle += [name for name in own.fixed if name not in known and "args" not in known]
        if idle and len(priors) == len(own.priors):
            raise ValueError(
                f"{self.name} makes no use of {idle}. Check the spelling, or leave that out."
            )

    def _of_value(self, function: Any) -> tuple[Any, Any]:
        value = new_input("value", [None] * self.variable.ndim, self.variable.dtype)
        with double_precision:
            return value, function(self.variable, value, warn_rvs=False)

    @cached_property
    def log_density(self) -> tuple[Any, Any]:
        """A row's value, and its log density: by cell too, if those are independent."""
        try:
            value, terms = self._of_value(pm.logp)
        except (NotImplementedError, RuntimeError) as error:
            raise ValueError(
                f"PyMC knows no log density for {self.name}. Give it one with "
                "pm.CustomDist.dist(..., logp=...)."
            ) from error
        if sources_of(terms := without_draws(terms))[1]:
            raise ValueError(
                f"The density of {self.name} depends on a further random variable. Pass that to "
                "Distribution as a parameter, or sum it out, as with pm.Mixture.dist."
            )
        return value, terms

    @property
    def is_by_cell(self) -> bool:
        """Whether each cell has a density of its own."""
        return bool(self.log_density[1].ndim == self.variable.ndim)

    @cached_property
    def log_tails(self) -> list[tuple[Any, Any]]:
        """The like for the probabilities up to a value and above it, if PyMC knows them."""
        try:
            value, below = self._of_value(pm.logcdf)
            above = self._of_value(pm.logccdf) if hasattr(pm, "logccdf") else None
        except (NotImplementedError, RuntimeError, TypeError):
            return []
        tails = (value, below), above or (value, pt.log1mexp(below))
        return [(own, without_draws(terms)) for own, terms in tails] * self.is_by_cell

    @cached_property
    def columns(self) -> int:
        """The number of its cells."""
        if self.variable.ndim == 0:
            return 1
        length = without_draws(self.variable.shape[0])
        return int(self._explained(lambda: Unrolling().values([length], self.terms())[0]))

    def terms(self, theta: Mapping[str, Any] | None = None, cells: int = 0) -> dict[Any, Any]:
        """Return each input's expressions. The conditions follow so many cells in a row."""
        own, known = self.parameters, dict[Any, Any]()
        sources = (
            ("point", own.priors, 0),
            ("hyper", own.shared, 0),
            ("cell", self.conditions, cells),
        )
        for source, names, begin in sources:
            for name in names:
                shape = self.inputs[name].type.shape
                known[self.inputs[name]], begin = (
                    read(source, shape, begin),
                    begin + math.prod(shape),
                )
        return known | {self.inputs[name]: terms for name, terms in (theta or {}).items()}

    def unrolled(
        self, unrolling: Unrolling, graph: tuple[Any, Any], cells: np.ndarray, known: Any
    ) -> np.ndarray:
        """Return the terms of `log_density` or one of `log_tails`, as a vector."""
        value, terms = graph
        given = known | {value: cells.reshape([-1] * value.ndim)}
        return np.ravel(self._explained(lambda: unrolling.stable(terms, given)))


def without_draws(tensor: Any) -> Any:
    """Return a tensor in which no draw is made only to find its shape."""
    if not sources_of(tensor)[1]:
        return tensor
    graph = FunctionGraph(outputs=[tensor], features=[ShapeFeature()], copy_inputs=False)
    return rewrite_graph(graph).outputs[0]
