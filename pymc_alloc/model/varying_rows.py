"""What a model's other variables make of a mixture's rows at a point."""

from typing import Any

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.containers import to_table
from pymc_alloc.inputs.gathering import aligned
from pymc_alloc.inputs.input_readers import READERS
from pymc_alloc.inputs.table import Table
from pymc_alloc.model.graph_values import Point, compile_at_point
from pymc_alloc.model.record import Record
from pymc_alloc.priors.settled import SettledMixture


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
