"""Checks the arguments that `Mixture`, `sample` and `rjmcmc` share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family
from pymc_alloc.families.base.domains import check_domain
from pymc_alloc.families.mv_normal import MvNormal
from pymc_alloc.families.normal import Normal
from pymc_alloc.inputs.containers import to_table
from pymc_alloc.inputs.data import Data, read_data
from pymc_alloc.inputs.derived import stated_derived
from pymc_alloc.inputs.hyperparameters import check_support, fixed_values
from pymc_alloc.inputs.k_prior import read_k_prior

_REQUIRED_METHODS = ("add", "log_marginal", "draw", "log_density")


@dataclass(frozen=True)
class Request:
    """A mixture as the user stated it, checked, with hyperparameters still to be chosen."""

    data: Data
    #: One per label, or just one; the last serves all later labels.
    families: list[Family]
    #: A vector or a PyTensor vector, like `families`.
    alpha: Any
    symmetric: bool
    k_prior: Floats
    k_max: int


def _read_families(family: Any, columns: int) -> list[Family]:
    if family is None:
        return [Normal() if columns == 1 else MvNormal()]
    families = list(family) if isinstance(family, list | tuple) else [family]
    if not families or not all(isinstance(entry, Family) for entry in families):
        raise TypeError(
            f"family must be an instance such as pma.Normal(), or a list of them, not {family!r}."
        )
    kind = type(families[0])
    if any(type(entry) is not kind for entry in families):
        raise TypeError(f"All components must be of one family, but the list holds {families}.")
    missing = [name for name in _REQUIRED_METHODS if getattr(kind, name) is getattr(Family, name)]
    if kind.collapsible and missing:
        raise TypeError(f"{kind.__name__} must define the methods {missing}; see pma.Family.")
    if columns > 1 and not kind.multivariate:
        raise ValueError(
            f"{kind.__name__} takes one column, but the data have {columns}. Pick a column, or "
            "use a family for several, such as MvNormal."
        )
    return families


def _read_alpha(alpha: Any) -> Any:
    if isinstance(alpha, list | tuple) and any(isinstance(value, Variable) for value in alpha):
        alpha = pt.stack(alpha)
    if not isinstance(alpha, Variable):
        alpha = check_domain("alpha", alpha, "positive")
        if not np.all((alpha >= 1e-100) & (alpha <= 1e8)):
            raise ValueError(f"alpha must lie between 1e-100 and 1e8, but is {alpha.tolist()}.")
    elif None in alpha.type.shape:
        alpha = pt.specify_shape(alpha, tuple(alpha.shape.eval()))
    if alpha.ndim > 1:
        raise ValueError("alpha must be a number, or a vector with one value per component.")
    return alpha


def read_request(data: Any, family: Any, k: Any, k_max: Any, alpha: Any) -> Request:
    """Check a mixture's data and prior, before anything is compiled."""
    table = to_table(data)
    families = _read_families(family, len(table.columns))
    checked, alphas = read_data(table, families[0].support), _read_alpha(alpha)
    for entry in families:
        check_support(entry, checked, fixed_values(entry, checked))
    stated_derived(families, checked)
    return Request(
        data=checked,
        families=families,
        alpha=alphas[None] if alphas.ndim == 0 else alphas,
        symmetric=not isinstance(family, list | tuple) and alphas.ndim == 0,
        k_prior=read_k_prior(k, k_max),
        k_max=int(k_max),
    )


def require_collapsible(request: Request) -> None:
    """Raise unless the allocation sampler can take this family."""
    if not request.families[0].collapsible:
        raise TypeError(
            f"The parameters of {type(request.families[0]).__name__} cannot be integrated out. "
            "Use pma.rjmcmc, or the conjugate family pma.Normal."
        )


def require_fixed(request: Request) -> None:
    """Raise if a hyperparameter is a PyMC variable, which needs a model."""
    values = [request.alpha, *(v for family in request.families for v in family.given.values())]
    if any(isinstance(value, Variable) for value in values):
        raise TypeError(
            "A hyperparameter is a PyMC variable. Use pma.Mixture in a model with pm.sample(), "
            "or give a number."
        )
