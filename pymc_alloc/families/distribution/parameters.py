"""Sorts a `Distribution`'s parameters into those by component, fixed and shared."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.compile.mode import Mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.replace import clone_replace
from pytensor.tensor.random.op import RandomVariable

from pymc_alloc.compatibility import ancestors
from pymc_alloc.families.base.domains import refuse_named_dims

#: These graphs run only a few times, which is quicker than compiling them.
IN_PYTHON = Mode("py", "fast_compile")
#: Results use these after a mixture's name.
_TAKEN = {"k", "weights", "allocation", "component", "row", "column", "subject", "layout"}
_TAKEN |= {"covariates", "exposure", "trials", "frequencies", "subjects", "sequences", "offset"}
_TAKEN |= {"transition", "relevant", "bounds", "end", "coefficient", "description", "block"}


class Parameters(NamedTuple):
    """The `inputs` stand in for the others in every graph. Each has one component's shape."""

    inputs: dict[str, Any]
    #: Those that each component has, in order, with their priors; None if a file did not hold it.
    priors: dict[str, Any]
    fixed: dict[str, Any]
    #: By hyperparameter: the model's variable, or None in a result.
    shared: dict[str, Any]
    #: The hyperparameter that stands for each parameter which is the model's.
    passed: dict[str, str]


def is_random(variable: Any) -> bool:
    """Say whether a variable is a draw itself."""
    op = getattr(variable.owner, "op", None)
    is_draw = isinstance(op, RandomVariable | SymbolicRandomVariable)
    return is_draw and isinstance(variable.type, pt.TensorType)


def _is_the_models(variable: Any) -> bool:
    is_data = isinstance(variable, SharedVariable) and isinstance(variable.type, pt.TensorType)
    return is_data or (is_random(variable) and variable.name is not None)


def sources_of(variable: Any) -> tuple[list[Any], list[Any]]:
    """Return the model's variables that a tensor depends on directly, and the ``.dist()``s."""
    direct = list(ancestors([variable], filter(_is_the_models, list(ancestors([variable])))))
    named = list(filter(_is_the_models, direct))
    return named, [own for own in direct if is_random(own) and own not in named]


def shape_of(variable: Any) -> tuple[int, ...]:
    """Return the shape that a tensor has now."""
    if None not in variable.type.shape:
        return tuple(variable.type.shape)
    return tuple(variable.shape.eval(mode=IN_PYTHON).tolist())


def new_input(name: str, shape: Iterable[int | None], dtype: str = "float64") -> Any:
    """Return a tensor that stands for one value."""
    return pt.tensor(name, dtype=dtype, shape=tuple(shape))


def with_new_generators(variable: Any, replaced: Mapping[Any, Any]) -> Any:
    """Return a copy of a random graph with some parts replaced, which draws apart from it."""
    generators = {
        own: pytensor.shared(np.random.default_rng())
        for own in ancestors([variable], replaced)
        if isinstance(own, SharedVariable) and not isinstance(own.type, pt.TensorType)
    }
    like = {old: old.type.filter_variable(new.astype(old.dtype)) for old, new in replaced.items()}
    return clone_replace(variable, generators | like)


def _check_prior(name: str, prior: Any) -> None:
    if name in _TAKEN or name.startswith(("prior_", "membership_", "chosen_")):
        raise ValueError(
            f"Results use the name {name!r} for something else, so no parameter by component can "
            "have it. Write a function that calls the parameter otherwise."
        )
    if not prior.dtype.startswith("float"):
        raise ValueError(
            f"The prior of {name} is discrete, but the parameters of a component must be "
            "continuous. Fix it as a number, or sum it out, as with pm.Mixture.dist."
        )
    if any(type(own.owner.op).__name__.endswith("FlatRV") for own in sources_of(prior)[1]):
        raise ValueError(
            f"The prior of {name} is improper, which leaves k with no posterior. Give it one that "
            "covers the values that a component could have."
        )


def _as_fixed(name: str, value: Any) -> Any:
    if value is None or isinstance(value, bool | str):
        return value
    try:
        array = np.array(value.eval(mode=IN_PYTHON) if isinstance(value, Variable) else value)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must be a prior such as pm.Normal.dist(0, 1), a number or a variable of the "
            f"model, not {value!r}."
        )
    if np.isnan(array).any():
        raise ValueError(f"{name} is fixed at NaN. Give it a number.")
    return array.astype(float if array.dtype.kind == "f" else np.int64)


def _shared_input(name: str, variable: Any) -> Any:
    return new_input(name, shape_of(variable), "int64" if "int" in variable.dtype else "float64")


def sort_parameters(stated: Mapping[str, Any]) -> Parameters:
    """Check what the user passed."""
    refuse_named_dims(stated)
    own = Parameters({}, {}, {}, {}, {})
    for name, value in stated.items():
        named, unnamed = sources_of(value) if isinstance(value, Variable) else ((), ())
        if unnamed:
            _check_prior(name, value)
            own.priors[name], own.inputs[name] = value, new_input(name, shape_of(value))
        elif named:
            key = own.passed[name] = f"shared_{name}"
            own.shared[key], own.inputs[key] = value, _shared_input(key, value)
        else:
            own.fixed[name] = _as_fixed(name, value)
    if not own.priors:
        raise ValueError(
            "No parameter differs between components. Give at least one a prior without a name, "
            "such as pm.Normal.dist(0, 1); a named variable is common to all of them."
        )
    given = dict(own.priors)
    for name, prior in given.items():
        within = set(ancestors([prior])) - {prior}
        replaced = {other: own.inputs[key] for key, other in given.items() if other in within}
        for variable in set(sources_of(prior)[0]).intersection(ancestors([prior], replaced)):
            key = next((key for key, v in own.shared.items() if v is variable), "")
            key = key or _new_key(variable, own.shared)
            own.shared[key] = variable
            replaced[variable] = own.inputs.setdefault(key, _shared_input(key, variable))
        own.priors[name] = with_new_generators(prior, replaced)
    return own._replace(shared=dict(sorted(own.shared.items())))


def _new_key(variable: Any, taken: Iterable[str]) -> str:
    key = f"shared_{str(variable.name).rpartition('::')[2]}"
    while key in taken:
        key += "_"
    return key


def in_drawing_order(parameters: Parameters) -> list[str]:
    """List the parameters by component, each after those that its prior depends on."""
    order: dict[str, None] = {}

    def visit(name: str) -> None:
        within = () if (prior := parameters.priors[name]) is None else set(ancestors([prior]))
        for other in parameters.priors:
            if parameters.inputs[other] in within:
                visit(other)
        order[name] = None

    for name in parameters.priors:
        visit(name)
    return list(order)
