"""The family that users state."""

import math
from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_alloc.families.base import Family, Sizes, Tensors, Values
from pymc_alloc.families.distribution import descriptions
from pymc_alloc.families.distribution.descriptions import Outline
from pymc_alloc.families.distribution.parameters import in_drawing_order, sort_parameters
from pymc_alloc.families.distribution.program import Program
from pymc_alloc.families.distribution.repeating import for_each, repeated
from pymc_alloc.families.distribution.row import Row, is_class, without_draws
from pymc_alloc.families.distribution.statement import Statement


class Distribution(Family):
    """Components that are any PyMC distribution with a log density.

    Its parameters cannot be integrated out, so it is slower than the family that is made for the
    same data, where there is one. It has no default priors, and k depends on those that it gets.

    Parameters
    ----------
    dist
        A class such as ``pm.Weibull``; or a function of the parameters that returns the
        ``.dist()`` of one row. A function that names ``covariates``, ``exposure`` or ``trials``
        gets that row's. Covariates come as a vector, with no intercept.
    **parameters
        Each is a ``.dist()`` (its prior, from which every component draws its own, stored as
        ``<name>_<parameter>``), a number (fixed) or a variable of the model (common to all
        components). A prior's arguments may be such variables, or other parameters' priors.

    Examples
    --------
    >>> pma.Distribution(pm.Weibull, alpha=pm.LogNormal.dist(0, 1), beta=200)
    Distribution(pm.Weibull, alpha=pm.LogNormal.dist(0, 1), beta=200)
    """

    _keeps = True
    #: Private. Covariates get no column of ones.
    intercept = False
    #: Private. Which of the distribution's cells the columns are, if not all in order.
    _cells: Sequence[int] | None = None

    def __init__(self, dist: Any, **parameters: Any) -> None:
        if not (is_class(dist) or (callable(dist) and not isinstance(dist, type))):
            raise TypeError(
                "Distribution takes a class such as pm.Weibull, or a function that returns a "
                f".dist(), and then the parameters by name; not {dist!r}."
            )
        statement = Statement(dist, sort_parameters(parameters))
        self._declare(descriptions.outline_of(statement), statement)
        self.given = dict(statement.parameters.shared)
        descriptions.remember(dist)

    def _declare(self, outline: Outline, statement: Statement | None) -> None:
        self._outline, self._stated, self.given, self._labels = outline, statement, {}, {}
        shapes = outline.shapes | {name: shape for name, (shape, _) in outline.shared.items()}
        self.hyperparameters = dict.fromkeys(outline.shared, "real")
        self.parameters, self.support = tuple(outline.shapes), outline.support
        self.prior_order = tuple(in_drawing_order(statement.parameters) if statement else ())
        self.dims = {n: tuple(f"{n}_dim_{i}" for i in range(len(own))) for n, own in shapes.items()}
        self.own_sizes = {
            axis: size for n in shapes for axis, size in zip(self.dims[n], shapes[n], strict=True)
        }
        self.multivariate = outline.is_vector  # type: ignore[misc]
        self._needs, self._angles = tuple(outline.row_arguments), tuple(outline.angles)
        self._is_circular = outline.is_circular

    @classmethod
    def _described(cls, description: dict[str, Any]) -> "Distribution":
        """Return the family of a result. Its function is looked for only when it is needed."""
        family = object.__new__(cls)
        family._declare(Outline(**description), None)
        return family

    @property
    def _statement(self) -> Statement:
        return self._stated or descriptions.statement_for(self._outline)

    def _knows_priors(self) -> bool:
        return all(prior is not None for prior in self._statement.parameters.priors.values())

    def _stated_again(self) -> Family:
        """Return the family of a result with its priors, to be fitted again."""
        statement, outline = self._statement, self._outline._replace(probe=None)
        if self._knows_priors():
            family = copy(self)
            family._declare(outline, statement)
            family.given = dict(statement.parameters.shared)
            return family
        if outline.shared or not all(outline.priors.values()):
            raise ValueError(
                f"A file holds only priors that are a class with numbers, and {self} has more than "
                "that. State it again."
            )
        priors = {name: descriptions.prior_in(outline, name) for name in outline.priors}
        return Distribution(statement.dist, **priors, **descriptions.fixed_in(outline))

    def __repr__(self) -> str:
        return descriptions.as_call(self._outline)

    def takes(self, name: str) -> bool:  # type: ignore[override]
        return name in self._needs

    def takes_partial_rows(self) -> bool:  # type: ignore[override]
        return self._outline.is_by_cell

    @property
    def takes_intervals(self) -> bool:  # type: ignore[override]
        """Private. Whether PyMC knows its distribution function."""
        return bool(self._statement.row(None).log_tails)

    def unstated(self) -> Family:
        family = copy(self)
        family.given = {}
        return family

    def on(self, columns: Sequence[int]) -> Family:
        family = copy(self)
        if self.multivariate:
            family._cells = [self._cells[c] for c in columns] if self._cells else list(columns)
        return family

    def margin(self, hyper: Values, dropped: int) -> Values:
        return hyper if self.takes_partial_rows() else super().margin(hyper, dropped)

    def _program(self, sizes: Sizes, has_ends: bool) -> Program:
        cells = self._cells or range(sizes["column"])
        return self._statement.program(sizes.get("coefficient"), cells, has_ends)

    # In a model.

    def _covariates(self, hyper: Tensors) -> int | None:
        if "covariates" not in self._needs:
            return None
        return int(hyper["conditions"].type.shape[-1]) - len(self._needs) + 1

    def _inputs(self, hyper: Tensors, theta: Tensors) -> tuple[Row, dict[Any, Any]]:
        """Return the graphs of one row, and the tensors that take their inputs' places."""
        row, tensors, begin = self._statement.row(self._covariates(hyper)), {**hyper, **theta}, 0
        for name, own in row.conditions.items():
            end = begin + math.prod(own.type.shape)
            tensors[name] = hyper["conditions"][..., slice(begin, end) if own.ndim else begin]
            begin = end
        return row, {own: tensors[name] for name, own in row.inputs.items()}

    def _prior_inputs(self, hyper: Tensors, theta: Tensors) -> dict[Any, Any]:
        own, tensors = self._statement.parameters.inputs, {**hyper, **theta}
        return {own[name]: tensors[name] for name in own if name in tensors}

    def prior_dist(self, name: str, hyper: Tensors, theta: Tensors) -> Any:
        """`hyper` holds "slots" too: any vector with an entry for each component."""
        own = self._statement.parameters
        given = {pt.dscalar(): hyper["slots"], **self._prior_inputs(hyper, theta)}
        return repeated(own.priors[name], own.inputs[name].type.shape, given)

    def prior_logp(self, name: str, value: Any, hyper: Tensors, theta: Tensors) -> Any:
        own = self._statement.parameters
        terms = without_draws(pm.logp(own.priors[name], own.inputs[name], warn_rvs=False))
        return for_each(terms, self._prior_inputs(hyper, {**theta, name: value}))

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        row, given = self._inputs(hyper, theta)
        shape = (row.columns,) * row.variable.ndim

        def at_once(spread: dict[Any, Any], size: Any) -> Any:
            if not self._statement.broadcasts(self._covariates(hyper)):
                return None
            inputs = {name: spread[own] for name, own in row.inputs.items()}
            return row.called(inputs, (*size, *shape * row.is_by_cell))

        draws = repeated(row.variable, shape, given, at_once)
        return draws if self._cells is None else draws[..., self._cells]

    def cell_logp(self, rows: Any, hyper: Tensors, theta: Tensors) -> Any:
        row, given = self._inputs(hyper, theta)
        value, terms = row.log_density
        return for_each(terms, given | {value: rows[:, None]})

    def _interval_logp(self, ends: np.ndarray, hyper: Tensors, theta: Tensors) -> Any:
        """Return the log probabilities of intervals by row, component and cell; elsewhere 0."""
        row, given = self._inputs(hyper, theta)
        lower, upper = (np.ceil(ends[0]) - 1, np.floor(ends[1])) if row.is_discrete else ends
        has_low, has_high = np.isfinite(ends)[:, :, None]

        def tail(which: int, values: np.ndarray) -> Any:
            # An open end borrows another's value, so that no gradient is NaN.
            values = np.where(
                np.isfinite(values), values, values[np.isfinite(values)].max(initial=1)
            )
            values = pt.constant(values[:, None] if self.multivariate else values)
            terms = for_each(row.log_tails[which][1], given | {row.log_tails[which][0]: values})
            return terms if self.multivariate else terms[..., None]

        up_to, between = tail(0, upper), has_low & has_high
        gap = pt.switch(between, tail(0, lower) - up_to, -1.0)
        closed = up_to + pt.switch(between, pt.log1mexp(gap), 0.0)
        return pt.switch(has_high, closed, pt.switch(has_low, tail(1, lower), 0.0))
