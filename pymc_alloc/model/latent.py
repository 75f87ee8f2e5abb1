"""What a mixture with no observed values has in place of data."""

from copy import copy
from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family, Hyperprior
from pymc_alloc.families.columns import is_product
from pymc_alloc.inputs.options import check_count
from pymc_alloc.inputs.reader.gathering import first_of


def _columns_of(family: Family) -> int:
    shapes = (
        getattr(value, "type", value).shape
        for name, value in family.given.items()
        if name in family.dims
    )
    return (
        max((size for shape in shapes for size in shape if size), default=1)
        if family.multivariate
        else 1
    )


def placeholder(model: Any, family: Family, shape: Any, dims: Any) -> Floats:
    """Return distinct values in the mixture's shape, to stand in for data and start chains."""
    if shape is None:
        dims = (dims,) if isinstance(dims, str) else tuple(dims or ())
        if not dims or any(dim not in model.dim_lengths for dim in dims):
            raise ValueError(
                "Pass observed= for a mixture of data, or shape= or dims= for a latent one."
            )
        shape = [int(model.dim_lengths[dim].eval()) for dim in dims]
    sizes = [check_count("shape", size) for size in (shape if np.ndim(shape) else [shape])]
    if len(sizes) == 1 and _columns_of(family) > 1:
        sizes.append(_columns_of(family))
    if len(sizes) not in (1, 2):
        raise ValueError(f"shape must give the rows and, at most, the columns, but is {shape}.")
    return np.linspace(-0.05, 0.05, int(np.prod(sizes))).reshape(sizes)


def first_family(family: Any) -> Family:
    """Return the family, or the first of a list; raise unless a latent mixture can have it."""
    first = first_of(family)
    if (
        not isinstance(first, Family)
        or first.support != "real"
        or first.beside_heap()
        or is_product(first)
        or first._keeps
    ):
        raise ValueError(
            "A latent mixture needs a continuous family with its hyperparameters, such as "
            f"pma.Normal(mu=0, tau=0.1, gamma=2, delta=1), not {family!r}."
        )
    return first


def with_constant_defaults(family: Family, columns: int) -> Family:
    """Return the family with every hyperparameter given, by defaults that read no data."""
    omitted = [name for name in family.hyperparameters if name not in family.given]
    if not omitted:
        return family
    fixed = {name: value for name, value in family.given.items() if isinstance(value, np.ndarray)}
    tables = np.random.default_rng(0).uniform(1, 2, (2, 20 + 2 * columns, columns))
    first, second = (dict[str, Any](family.defaults(table, fixed)) for table in tables)
    needed = [
        name
        for name in omitted
        if name not in first
        or isinstance(first[name], Hyperprior)
        or not np.array_equal(first[name], second[name])
    ]
    if needed:
        raise ValueError(
            f"A latent mixture has no data to choose {type(family).__name__}'s {', '.join(needed)} "
            "from. Give each as a number or a PyMC variable."
        )
    complete = copy(family)
    complete.given = family.given | {name: np.asarray(first[name], float) for name in omitted}
    return complete
