"""A family as PyTensor graphs, for PyMC models."""

from collections.abc import Mapping
from typing import Any

import pymc as pm

#: PyTensor variables by name, each with a leading axis over components or rows.
Tensors = Mapping[str, Any]


class Symbolic:
    """A model needs `prior_dist` and `row_dist`; the rest follow from them."""

    def prior_dist(self, name: str, hyper: Tensors, theta: Tensors) -> Any:
        """Return the prior of one parameter as a `.dist()`, given the parameters before it."""
        raise NotImplementedError(
            f"{type(self).__name__} needs a prior_dist method to be used in a PyMC model."
        )

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        """Return the distribution of a row as a `.dist()`."""
        raise NotImplementedError(
            f"{type(self).__name__} needs a row_dist method to be used in a PyMC model."
        )

    def prior_logp(self, name: str, value: Any, hyper: Tensors, theta: Tensors) -> Any:
        """Return log densities under `prior_dist`, in any shape; they are summed."""
        return pm.logp(self.prior_dist(name, hyper, theta), value)

    def initial_values(self, hyper: Tensors, rows: Any) -> Tensors:
        """Return starting parameters, where the prior's centre might rule out some rows."""
        return {}

    def row_moments(self, hyper: Tensors, theta: Tensors) -> tuple[Any, Any]:
        """Private. Return a normal cell's mean and standard deviation, if it `takes_intervals`."""
        return theta["mean"], {**hyper, **theta}["sd"]

    def cell_logp(self, rows: Any, hyper: Tensors, theta: Tensors) -> Any:
        """Return `row_logp`, by column too if the columns are independent."""
        return pm.logp(self.row_dist(hyper, theta), rows[:, None])

    def row_logp(self, rows: Any, hyper: Tensors, theta: Tensors) -> Any:
        """Return the log density of each row under each component, as (rows, components)."""
        terms = self.cell_logp(rows, hyper, theta)
        return terms.sum(axis=-1) if terms.ndim == 3 else terms
