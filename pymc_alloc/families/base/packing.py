"""Between named arrays and the flat vectors that a family's compiled methods take."""

import math
from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family, Sizes, Values


def shape_of(family: Family, name: str, sizes: Sizes) -> tuple[int, ...]:
    """Return the shape of one component's hyperparameter or parameter."""
    own, sizes = family.own_axes, {**sizes, **family.own_sizes}
    return tuple(len(own[dim]) if dim in own else sizes[dim] for dim in family.dims.get(name, ()))


def _flatten(family: Family, names: Any, values: Values, sizes: Sizes, tail: Floats) -> Floats:
    parts = []
    for name in names:
        value, shape = np.asarray(values[name], float), shape_of(family, name, sizes)
        parts.append(value.reshape(*value.shape[: value.ndim - len(shape)], math.prod(shape)))
    batch = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    spread = [np.broadcast_to(part, (*batch, part.shape[-1])) for part in [*parts, tail]]
    return np.ascontiguousarray(np.concatenate(spread, axis=-1))


def pack_prior(family: Family, hyper: Values, sizes: Sizes) -> Floats:
    """Return `prior` vectors; leading axes of the values broadcast."""
    return _flatten(
        family, family.hyperparameters, hyper, sizes, np.array([sizes["column"]], float)
    )


def pack_theta(family: Family, parameters: Values, sizes: Sizes) -> Floats:
    """Return parameter vectors, without room for working values."""
    return _flatten(family, family.parameters, parameters, sizes, np.zeros(0))


def prior_size(family: Family, sizes: Sizes) -> int:
    """Return the length of `prior`."""
    return 1 + sum(math.prod(shape_of(family, name, sizes)) for name in family.hyperparameters)


def parameter_size(family: Family, sizes: Sizes) -> int:
    """Return the number of values in one component's parameters."""
    return sum(math.prod(shape_of(family, name, sizes)) for name in family.parameters)


def unpack(family: Family, names: Any, flat: Floats, sizes: Sizes) -> dict[str, Floats]:
    """Split the last axis of `prior` or `theta` vectors into arrays with these names."""
    values, begin = {}, 0
    for name in names:
        shape = shape_of(family, name, sizes)
        end = begin + math.prod(shape)
        values[name] = flat[..., begin:end].reshape((*flat.shape[:-1], *shape))
        begin = end
    return values


def named_entries(values: Values, columns: list[Any] | None) -> dict[str, float]:
    """Return every entry of some hyperparameters, in order, under a name such as "xi[a, a]"."""
    entries = {}
    for name, value in values.items():
        for index in np.ndindex(value.shape):
            by_name = (
                columns is not None and value.shape == (len(set(map(str, columns))),) * value.ndim
            )
            labels = [str(columns[i] if columns and by_name else i) for i in index]
            entries[f"{name}[{', '.join(labels)}]" if labels else name] = float(value[index])
    return entries
