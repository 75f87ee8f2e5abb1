"""Writes a pandas index as JSON and reads it back, since netCDF holds few of its types."""

import datetime as dt
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from pymc_alloc.notices import warn


def _single(value: Any) -> Any:
    return encode_index(pd.Index([value]))


def _first(parts: Any) -> Any:
    return decode_index(parts)[0]


#: By tag: the types of a label, and how it is written and read. A datetime is also a date.
_SCALARS: dict[str, tuple[Any, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "NA": (type(pd.NA), str, lambda _: pd.NA),
    "NaT": (type(pd.NaT), str, lambda _: pd.NaT),
    "tuple": (tuple, lambda v: list(map(_encode, v)), lambda v: tuple(map(_decode, v))),
    "pandas": (dt.datetime | dt.timedelta | pd.Period | pd.Interval, _single, _first),
    "date": (dt.date, str, dt.date.fromisoformat),
    "time": (dt.time, str, dt.time.fromisoformat),
    "decimal": (Decimal, str, Decimal),
    "complex": (complex, str, complex),
    "uuid": (UUID, str, UUID),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
}


def _encode(label: Any) -> Any:
    if isinstance(label, np.datetime64 | np.timedelta64):
        label = pd.Index([label])[0]
    label = label.item() if isinstance(label, np.generic) else label
    if label is None or isinstance(label, str | int | float):
        return label
    for tag, (kind, write, _) in _SCALARS.items():
        if isinstance(label, kind):
            return {tag: write(label)}
    warn(
        f"Labels of type {type(label).__name__} cannot be saved, so results carry their text. "
        "Assign results by position, with .values."
    )
    return str(label)


def _decode(label: Any) -> Any:
    if not isinstance(label, dict):
        return label
    ((tag, value),) = label.items()
    return _SCALARS[tag][2](value)


def _zone(index: pd.DatetimeIndex) -> str | None:
    """A zone that has no portable name becomes UTC, which keeps every instant."""
    try:
        return None if index.tz is None else str(index[:0].tz_convert(str(index.tz)).tz)
    except (KeyError, ValueError):
        return "UTC"


def _parts(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.MultiIndex):
        index = index.remove_unused_levels()
        codes = [level.tolist() for level in index.codes]
        return {"levels": list(map(encode_index, index.levels)), "codes": codes}
    if isinstance(index, pd.CategoricalIndex):
        categories, codes = encode_index(index.categories), index.codes.tolist()
        return {"categories": categories, "codes": codes, "ordered": index.ordered}
    if isinstance(index, pd.IntervalIndex):
        return {
            "ends": [encode_index(index.left), encode_index(index.right)],
            "closed": index.closed,
        }
    if isinstance(index, pd.PeriodIndex):
        return {"periods": index.asi8.tolist(), "dtype": str(index.dtype)}
    if isinstance(index, pd.DatetimeIndex):
        dtype = f"datetime64[{index.unit}]"
        return {"ticks": index.asi8.tolist(), "dtype": dtype, "zone": _zone(index)}
    if isinstance(index, pd.TimedeltaIndex):
        return {"ticks": index.asi8.tolist(), "dtype": str(index.dtype), "zone": None}
    return {"values": list(map(_encode, index)), "dtype": str(index.dtype)}


def _assemble(parts: dict[str, Any]) -> pd.Index:
    if "levels" in parts:
        return pd.MultiIndex(list(map(decode_index, parts["levels"])), parts["codes"])
    if "categories" in parts:
        categories = decode_index(parts["categories"])
        return pd.Index(pd.Categorical.from_codes(parts["codes"], categories, parts["ordered"]))
    if "ends" in parts:
        return pd.IntervalIndex.from_arrays(*map(decode_index, parts["ends"]), parts["closed"])
    if "periods" in parts:
        ordinals = np.array(parts["periods"], np.int64)
        return pd.Index(pd.arrays.PeriodArray(ordinals, pd.PeriodDtype(parts["dtype"])))
    if "ticks" in parts:
        index = pd.Index(np.array(parts["ticks"], np.int64).view(parts["dtype"]))
        return index.tz_localize("UTC").tz_convert(parts["zone"]) if parts["zone"] else index
    values = pd.Index(list(map(_decode, parts["values"])), object, tupleize_cols=False)
    try:
        return values.astype(parts["dtype"])
    except (TypeError, ImportError, NotImplementedError):  # A dtype that this pandas lacks.
        return values


def encode_index(index: pd.Index) -> dict[str, Any]:
    """Return an index as values that JSON holds."""
    return _parts(index) | {"names": list(map(_encode, index.names))}


def decode_index(parts: dict[str, Any]) -> pd.Index:
    """Undo `encode_index`."""
    return _assemble(parts).set_names(list(map(_decode, parts["names"])))


def encode_labels(labels: Iterable[Any]) -> list[Any]:
    """Return labels of any types as values that JSON holds."""
    return list(map(_encode, labels))


def decode_labels(labels: Iterable[Any]) -> list[Any]:
    """Undo `encode_labels`."""
    return list(map(_decode, labels))


def is_plain(index: pd.Index) -> bool:
    """Say whether a coordinate holds the index as it is: numbers or strings, simply named."""
    numeric = isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf"
    text = index.inferred_type == "string" and not index.hasnans
    return (numeric or text) and isinstance(index.name, str | None)
