"""Describes a `Distribution` in a result, and finds it again.

A description holds names and numbers, never code. A class must be one of PyMC's distributions. A
function must be one that this process already has, and must give the densities that were stored.
"""

import json
import sys
from collections.abc import Iterator
from contextlib import suppress
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from pymc_alloc.compatibility import ancestors
from pymc_alloc.families.base.domains import describe
from pymc_alloc.families.distribution.coordinates import lowest_angle
from pymc_alloc.families.distribution.parameters import Parameters, is_random, new_input
from pymc_alloc.families.distribution.row import arguments_of, is_class, name_of
from pymc_alloc.families.distribution.statement import Statement
from pymc_alloc.graphs.machine_code import run
from pymc_alloc.graphs.unrolling import Unrolling

_CLASSES = {
    name: own
    for name in pm.distributions.__all__
    if is_class(own := getattr(pm.distributions, name))
}
#: What has been passed to `Distribution`, by name; and the statements of results, by description.
_PASSED: dict[str, list[Any]] = {}
_KNOWN: dict[str, Statement] = {}


class Outline(NamedTuple):
    """All that is known of a `Distribution` without its function, in values that JSON holds."""

    name: str
    #: That of a function; None for one of PyMC's classes.
    module: str | None
    row_arguments: list[str]
    support: str
    is_vector: bool
    is_by_cell: bool
    #: By parameter of a component; and if its prior is plain, that one's class and arguments.
    shapes: dict[str, Any]
    priors: dict[str, Any]
    #: The parameters that are angles, and whether the cells are.
    angles: list[str]
    is_circular: bool
    fixed: dict[str, Any]
    #: By hyperparameter, its shape and type; and as in `Parameters`.
    shared: dict[str, Any]
    passed: dict[str, str]
    #: In a result: the `Probe` by which its function is known.
    probe: Any = None


class Probe(NamedTuple):
    """A few rows, and their log densities under a few components."""

    covariates: int | None
    columns: int
    shared: list[float]
    theta: list[list[float]]
    rows: list[list[float]]
    log_densities: Any = None

    def under(self, statement: Statement) -> np.ndarray:
        """Return those that a statement gives."""
        program = statement.program(self.covariates, range(self.columns), False)
        return run(program.densities, *map(np.array, (self.theta, self.shared, self.rows)))


def _numbers_of(prior: Any) -> list[np.ndarray] | None:
    """Return the arguments that PyMC's Op has, if they are all numbers."""
    arguments = prior.owner.op.dist_params(prior.owner) if is_random(prior) else [prior]
    if any(is_random(own) or own.name for own in ancestors(arguments)):
        return None
    return [np.asarray(own, float) for own in Unrolling().values(arguments, {})]


def _built(prior: Any, shape: Any) -> Any:
    name, arguments = prior
    return _CLASSES[name].dist(*map(np.array, arguments), shape=tuple(shape) or None)


def _plain_prior(prior: Any, shape: tuple[int, ...]) -> Any:
    """Return a class and the arguments that give this prior, or None if there are none.

    An Op may have a location or a scale where its class has none, or has the inverse.
    """
    if not (numbers := _numbers_of(prior)):
        return None
    numbers = [
        own.flat[0] if np.ptp(own) == 0 and not prior.owner.op.ndim_supp else own for own in numbers
    ]
    with np.errstate(divide="ignore"):
        readings = numbers, numbers[1:], [*numbers[:-1], 1 / numbers[-1]], numbers[::-1]
    names = [
        name for name, own in _CLASSES.items() if getattr(own, "rv_type", 0) is type(prior.owner.op)
    ]
    for name, reading in ((name, reading) for name in names for reading in readings):
        described = name, [np.asarray(own).tolist() for own in reading]
        with suppress(TypeError, ValueError):
            pairs = zip(_numbers_of(_built(described, shape)) or (), numbers, strict=True)
            if all(np.allclose(own, wanted, 1e-7, 0) for own, wanted in pairs):
                return described
    return None


def _support(statement: Statement) -> str:
    row = statement.row(None)
    if not row.is_discrete:
        return "real"
    return "binary" if isinstance(row.variable.owner.op, pm.Bernoulli.rv_type) else "count"


def outline_of(statement: Statement) -> Outline:
    """Describe what a user has stated."""
    row, own, dist = statement.row(None), statement.parameters, statement.dist
    shapes = {name: own.inputs[name].type.shape for name in own.priors}
    return Outline(
        name=row.name,
        module=None if _CLASSES.get(row.name) is dist else getattr(dist, "__module__", ""),
        row_arguments=list(row.conditions),
        support=_support(statement),
        is_vector=row.variable.ndim == 1,
        is_by_cell=row.is_by_cell,
        shapes=shapes,
        priors={name: _plain_prior(prior, shapes[name]) for name, prior in own.priors.items()},
        angles=[name for name, prior in own.priors.items() if lowest_angle(prior) is not None],
        is_circular=isinstance(row.variable.owner.op, pm.VonMises.rv_type),
        fixed={name: np.asarray(value).tolist() for name, value in own.fixed.items()},
        shared={name: (own.inputs[name].type.shape, own.inputs[name].dtype) for name in own.shared},
        passed=own.passed,
    )


def as_call(outline: Outline) -> str:
    """Write the call that states it. Dots stand for what is more than numbers."""

    def shown(value: Any) -> str:
        is_number = not (value is None or isinstance(value, bool | str))
        return describe({"": np.array(value)})[1:] if is_number else repr(value)

    values = dict.fromkeys(outline.passed, "...") | {n: shown(v) for n, v in outline.fixed.items()}
    priors = dict.fromkeys(outline.priors, "...")
    for name, prior in outline.priors.items():
        if prior:
            shape = [f"shape={tuple(outline.shapes[name])}"] * bool(outline.shapes[name])
            priors[name] = f"pm.{prior[0]}.dist({', '.join([*map(shown, prior[1]), *shape])})"
    dist = f"pm.{outline.name}" if outline.module is None else outline.name
    return f"Distribution({dist}, {describe(priors | values)})"


def remember(dist: Any) -> None:
    """Let results find a function that has been passed again."""
    known = _PASSED.setdefault(name_of(dist), [])
    known[:] = [dist, *(own for own in known if own is not dist)]


def described(outline: Outline, statement: Statement, probe: Probe) -> dict[str, Any]:
    """Return the description for a result, which this process will know."""
    probe = probe._replace(log_densities=probe.under(statement).tolist())
    outline = outline._replace(probe=probe)
    _KNOWN[json.dumps(outline)] = statement
    return outline._asdict()


def _candidates(outline: Outline) -> Iterator[Any]:
    if outline.module is None:
        yield from filter(None, [_CLASSES.get(outline.name)])
        return
    yield from _PASSED.get(outline.name, ())
    wanted = {*outline.shapes, *outline.fixed, *outline.passed, *outline.row_arguments}
    for module in filter(None, map(sys.modules.get, ("__main__", outline.module))):
        # A file must not be able to call just any function that happens to be loaded.
        found = vars(module).get(outline.name)
        is_like = isinstance(found, FunctionType) and "dist" in found.__code__.co_names
        if is_like and wanted <= set(arguments_of(found)):
            yield found


def fixed_in(outline: Outline) -> dict[str, Any]:
    """Return the fixed parameters as the function takes them."""
    return {
        name: value if value is None or isinstance(value, bool | str) else np.array(value)
        for name, value in outline.fixed.items()
    }


def statement_for(outline: Outline) -> Statement:
    """Return the statement of a result. Unless this process made that, it has no priors."""
    if (key := json.dumps(outline)) in _KNOWN:
        return _KNOWN[key]
    inputs = {name: new_input(name, shape) for name, shape in outline.shapes.items()}
    inputs |= {name: new_input(name, *own) for name, own in outline.shared.items()}
    unknown = dict.fromkeys(outline.shapes), fixed_in(outline), dict.fromkeys(outline.shared)
    parameters, probe = Parameters(inputs, *unknown, outline.passed), Probe(*outline.probe)
    problem = "is not part of pymc_alloc"
    for dist in _candidates(outline):
        statement, problem = Statement(dist, parameters), "now gives other densities than it did"
        with suppress(TypeError, ValueError):
            if np.allclose(probe.under(statement), probe.log_densities, 1e-6, 1e-6):
                return _KNOWN.setdefault(key, statement)
    raise ValueError(
        f"This result uses the function {outline.name}, which {problem}. Define it as it was, or "
        "pass it to pma.Distribution again, first."
    )


def prior_in(outline: Outline, name: str) -> Any:
    """Return a plain prior as a ``.dist()``."""
    return _built(outline.priors[name], outline.shapes[name])
