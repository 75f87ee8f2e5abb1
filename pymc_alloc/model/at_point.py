"""A mixture's hyperparameters and rows as they stand at a point of its model."""

from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family
from pymc_alloc.families.base.domains import check_domain
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.hyperparameters import check_support
from pymc_alloc.inputs.reader.containers import to_table
from pymc_alloc.inputs.reader.gathering import aligned
from pymc_alloc.inputs.reader.table import Table
from pymc_alloc.inputs.row_inputs.readers import READERS
from pymc_alloc.model.graph_values import Point, compile_at_point, is_data, value_of
from pymc_alloc.model.record import Record
from pymc_alloc.priors.settled import SettledMixture


class Hyperparameters:
    """Reads the fixed ones from the model's data, and computes the sampled ones from a point."""

    def __init__(self, model: Any, record: Record) -> None:
        self._record = record
        tensors = {
            name: model.named_vars[record.names.prior(name)] for name in record.settled.hyper
        }
        self._fixed = {name: tensor for name, tensor in tensors.items() if is_data(tensor)}
        self.sampled = [name for name in tensors if name not in self._fixed]
        if self.sampled:
            self._evaluate = compile_at_point(model, [tensors[name] for name in self.sampled])

    def fixed(self) -> dict[str, Floats]:
        """Return the fixed values as they are stored."""
        return {name: value_of(tensor) for name, tensor in self._fixed.items()}

    def at(self, point: Point) -> dict[str, Floats]:
        """Return every value, with a leading axis over labels."""
        values = self.fixed()
        if self.sampled:
            values |= zip(self.sampled, self._evaluate(point), strict=True)
        symmetric = self._record.settled.symmetric
        return {name: np.asarray(v)[None] if symmetric else v for name, v in values.items()}

    def check(self, hyper: dict[str, Floats], family: Family, data: Cases) -> None:
        """Check values that ``pm.set_data`` or ``initvals`` may have changed."""
        names = self._record.names
        check_domain(names.prior("alpha"), hyper["alpha"], "positive")
        for label in range(len(hyper["alpha"])):
            values = {
                name: check_domain(names.prior(name), hyper[name][label], domain)
                for name, domain in family.hyperparameters.items()
            }
            check_support(family, data.straightened(), values)


class VaryingRows:
    """Computes the arguments of `Cases.moved`; none for a mixture of fixed data."""

    def __init__(self, model: Any, record: Record) -> None:
        self._record, self._parts = record, list(expressions := record.expressions(model))
        self._evaluate = (
            compile_at_point(model, list(expressions.values())) if expressions else None
        )

    def at(self, point: Point, data: Cases) -> dict[str, Floats]:
        """Return the offset by row and column, or the exposure."""
        moved = dict(zip(self._parts, self._evaluate(point), strict=True)) if self._evaluate else {}
        self._record.check_lengths(moved, data)
        if "offset" in moved:
            moved["offset"] = moved["offset"].reshape(data.values.shape)
        if self._record.is_latent:
            values = point[self._record.names.mixture].reshape(data.values.shape)
            moved["offset"] = moved.get("offset", 0.0) + data.values - values
        return moved


def check_start(moved: dict[str, Floats], settled: SettledMixture) -> None:
    """Raise unless a chain can start from these values."""
    data = settled.data
    table = Table(list(data.values.T), data.names, data.index)
    for name, own in aligned(table, {n: to_table(v) for n, v in moved.items()}).items():
        READERS[name](own, data, settled.family)
