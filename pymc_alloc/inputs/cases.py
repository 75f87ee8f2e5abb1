"""The rows and all that goes with a row, checked, as every later layer sees them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.inputs.by_case import ByCase
from pymc_alloc.inputs.reader.levels import Levels
from pymc_alloc.inputs.reader.table import Table, find_name, positions_in, refuse
from pymc_alloc.inputs.row_inputs import ROW_INPUTS, kind_of, name_of
from pymc_alloc.numerics.power import Power

_MOST_CASES = 1_000_000


def in_first_copies(counts: Ints) -> Ints:
    """List each row so many times: first each that counts at all, and then the further copies."""
    rows = np.flatnonzero(counts)
    return np.concatenate([rows, rows.repeat(counts[rows] - 1)])


class Coding(NamedTuple):
    """How covariates become the columns that coefficients multiply."""

    intercept: bool
    #: By covariate: its labels, if it is categorical.
    levels: list[list[str] | None]
    coefficients: list[str]
    #: The positions of those to which each subject adds its own part.
    random: Sequence[int] = ()
    #: Whether no first label has a coefficient, though there is no intercept.
    has_baselines: bool = False


class Subjects(NamedTuple):
    """By subject or sequence: its id, and for new rows its place among the fitted ones, or -1."""

    ids: pd.Index
    earlier: Ints

    def take(self, chosen: Ints) -> "Subjects":
        """Return some of them."""
        return Subjects(self.ids[chosen], self.earlier[chosen])


@dataclass(frozen=True)
class Cases(ByCase):
    """Floats of shape (rows, columns), with the user's labels. A cell that is not exact is NaN."""

    values: Floats
    names: list[Any] | None
    index: pd.Index | None
    #: By column: the label that each code stands for, or None if values are not coded.
    levels: Levels
    #: By column: what a value is, as in `Family.support`.
    supports: list[str]
    #: By column: its declared codes, in order; empty where they all occur, and ascend.
    orders: list[list[int]] | None = None
    #: By column and code: the user's own value, where the level or the code is not that.
    originals: list[dict[int, Any]] | None = None
    #: By position, for categorical types: whether they say that their labels have an order.
    ordered: Mapping[int, bool] = field(default_factory=dict)
    #: The cells' lower and upper ends, if any cell is an interval.
    bounds: Floats | None = None
    #: Those of `ROW_INPUTS` that were given, each with the rows along its first axis.
    inputs: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: By input: the names of the columns that it came from, if they had any.
    origins: Mapping[str, list[Any]] = field(default_factory=dict)
    #: By input of one block of `Columns`, whose name is a `block_key`: that block's columns.
    owners: Mapping[str, list[int]] = field(default_factory=dict)
    #: By input, for covariates.
    codings: Mapping[str, Coding] = field(default_factory=dict)
    #: How the cells are transformed before their family sees them, if any is.
    power: Power | None = None
    #: What a model's other variables change from draw to draw: "offset", "exposure", or the
    #: "latent" values themselves. The fields then hold typical values.
    varying: tuple[str, ...] = ()
    #: In a result, what `moved` needs for each draw.
    by_draw: Mapping[str, Floats] = field(default_factory=dict)
    #: Those that the input "subjects" numbers.
    subjects: Subjects | None = None
    #: Whether the labels follow a Markov chain, within each of any "sequences".
    is_series: bool = False
    #: Whether its first states have probabilities of their own, and are not uniform.
    learns_start: bool = False
    #: Those that the input "sequences" numbers. New ones go on from the `earlier` ones.
    sequences: Subjects | None = None

    @property
    def frequencies(self) -> Ints | None:
        """How many cases each row stands for."""
        return self.inputs.get("frequencies")

    @property
    def condition_keys(self) -> list[str]:
        """The inputs that a family sees beside each row."""
        return [key for key in self.inputs if kind_of(key).family]

    @property
    def condition(self) -> str | None:
        """The first of them, if they all serve every column."""
        keys, every = self._keys_as_read, self.positions(None)
        serve_all = all(len(self.owners.get(key, every)) == len(every) for key in keys)
        return keys[0] if keys and serve_all else None

    @property
    def _keys_as_read(self) -> list[str]:
        """A family that has several reads them in one order, however they were given."""
        return sorted(self.condition_keys, key=lambda key: list(ROW_INPUTS).index(name_of(key)))

    @property
    def coding(self) -> Coding | None:
        """How that was coded, if it is covariates."""
        return self.codings.get(self.condition or "")

    @property
    def covariates(self) -> Floats | None:
        """The design, by row and coefficient, with any intercept's ones first."""
        return self.inputs[str(self.condition)] if self.coding else None

    @cached_property
    def _condition_places(self) -> dict[int, list[int]]:
        places, own, begin = dict[int, list[int]](), {}, 0
        for key in self.condition_keys:
            end = begin + math.prod(self.inputs[key].shape[1:])
            own[key], begin = range(begin, end), end
        for key in self._keys_as_read:
            for position in self.owners.get(key, self.positions(None)):
                places.setdefault(position, []).extend(own[key])
        return places

    def condition_places(self, position: int) -> list[int]:
        """Return which columns of `conditions` belong to one of the data's."""
        return self._condition_places.get(position, [])

    def with_inputs(self, **inputs: np.ndarray | None) -> "Cases":
        """Return the rows with these inputs replaced, or for None, taken away."""
        joined = {name: v for name, v in {**self.inputs, **inputs}.items() if v is not None}
        subjects = self.subjects if "subjects" in joined else None
        sequences = None if "sequences" in inputs else self.sequences
        return replace(self, inputs=joined, subjects=subjects, sequences=sequences)

    @property
    def categories(self) -> list[Any]:
        """The labels along the axis that all categorical columns share."""
        coded = (
            own for own, kind in zip(self.levels, self.supports, strict=True) if kind == "category"
        )
        return next(coded, None) or []

    @property
    def sizes(self) -> dict[str, int]:
        """The lengths of the axes that a family's `dims` can name."""
        columns = self.values.shape[1]
        sizes = {"column": columns, "other_column": columns, "category": len(self.categories)}
        if self.covariates is not None:
            sizes |= dict.fromkeys(["coefficient", "other_coefficient"], self.covariates.shape[1])
        return sizes

    @property
    def conditions(self) -> Floats:
        """The columns that follow each row wherever a family sees it; often none."""
        return np.column_stack(
            [self.values[:, :0], *map(self.inputs.__getitem__, self.condition_keys)]
        )

    def followed(self, values: Floats) -> Floats:
        """Return values by row, with the `conditions` behind them."""
        conditions = self.conditions
        return np.hstack([values, conditions]) if conditions.shape[1] else values

    def holding(self, followed: Floats) -> "Cases":
        """Undo `followed`. Cells that are intervals must be NaN, and keep their ends."""
        widths = [math.prod(self.inputs[key].shape[1:]) for key in self.condition_keys]
        values, *pieces = np.split(followed, np.cumsum([self.values.shape[1], *widths])[:-1], 1)
        pairs = zip(self.condition_keys, pieces, strict=True)
        data = self.with_inputs(**{key: own.reshape(self.inputs[key].shape) for key, own in pairs})
        bounds = None if self.bounds is None else np.where(np.isnan(values), self.bounds, values)
        return replace(data, values=values, bounds=bounds)

    def blanked(self) -> "Cases":
        """Return the rows with every cell missing."""
        return replace(self, values=np.full(self.values.shape, np.nan), bounds=None, by_draw={})

    def without_cells(self, cells: np.ndarray) -> "Cases":
        """Return the rows with the marked cells missing."""
        if not cells.any():
            return self
        unknown = np.array([[[-np.inf]], [[np.inf]]])
        bounds = None if self.bounds is None else np.where(cells, unknown, self.bounds)
        return replace(self, values=np.where(cells, np.nan, self.values), bounds=bounds)

    def moved(self, offset: Floats | None = None, exposure: Floats | None = None) -> "Cases":
        """Return the rows less an offset, by row and column, or with another exposure."""
        data = replace(self, by_draw={})
        data = data if exposure is None else data.with_inputs(exposure=exposure)
        if offset is None:
            return data
        bounds = None if self.bounds is None else self.bounds - offset
        return replace(data, values=self.values - offset, bounds=bounds)

    def straightened(self) -> "Cases":
        """Return the rows as their family sees them, after any `power`."""
        if self.power is None:
            return self
        bounds = None if self.bounds is None else self.power.forward(self.bounds)
        return replace(self, values=self.power.forward(self.values), bounds=bounds, power=None)

    def less_offset(self) -> "Cases":
        """Return the values that follow the mixture, for rows that came with an offset."""
        if "offset" not in self.inputs:
            return self
        return self.moved(self.inputs["offset"]).with_inputs(offset=None)

    @cached_property
    def is_complete(self) -> bool:
        """Whether every cell is exact."""
        return not np.isnan(self.values).any()

    @property
    def has_intervals(self) -> bool:
        """Whether any cell may be an interval."""
        return self.bounds is not None and not self.is_complete

    @property
    def ends(self) -> Floats:
        """The cells' lower and upper ends; those of a missing cell are infinite."""
        if self.bounds is not None:
            return self.bounds
        return np.where(np.isnan(self.values), np.array([[[-np.inf]], [[np.inf]]]), self.values)

    @cached_property
    def missing(self) -> np.ndarray:
        """Marks the cells of which nothing is known."""
        return np.isnan(self.values) if self.bounds is None else np.isinf(self.bounds).all(axis=0)

    @property
    def has_partial_rows(self) -> bool:
        """Whether some row has missing cells beside known ones."""
        return bool((self.missing & ~self.missing.all(axis=1, keepdims=True)).any())

    @cached_property
    def counts(self) -> Ints:
        """How often each row counts: its frequency, or 0 if nothing is known of it."""
        return ~self.missing.all(axis=1) * (1 if self.frequencies is None else self.frequencies)

    @cached_property
    def sample_counts(self) -> Ints:
        """The counts, scaled down if their sum is vast. They serve checks, defaults and plots."""
        share = _MOST_CASES / max(int(self.counts.sum()), _MOST_CASES)
        return np.maximum((share * self.counts).round().astype(np.int64), self.counts > 0)

    @cached_property
    def sources(self) -> Ints:
        """The row behind each of the `sample_counts`."""
        return in_first_copies(self.sample_counts)

    @cached_property
    def completed(self) -> Floats:
        """The values, with one that the column can hold wherever a cell is not exact."""
        if self.is_complete:
            return self.values
        lower, upper = self.ends
        finite = np.where(np.isfinite(lower), lower, upper)
        first = (np.isfinite(finite) & (self.counts > 0)[:, None]).argmax(axis=0)
        stand_ins = np.nan_to_num(finite[first, np.arange(first.size)], posinf=0.0)
        return np.where(self.missing, stand_ins, finite)

    @property
    def by_row(self) -> dict[str, np.ndarray]:
        """What is given for each row besides its values, and is the same in every draw."""
        bounds = {} if self.bounds is None else {"bounds": self.bounds}
        fixed = (name for name in self.inputs if name not in self.varying)
        return bounds | {name: self.inputs[name] for name in fixed}

    def same_rows(self, other: "Cases") -> bool:
        """Say whether two hold the same numbers, in the same order."""
        own, others = ({"values": data.values} | data.by_row for data in (self, other))
        return own.keys() == others.keys() and all(
            np.array_equal(own[name], others[name], equal_nan=True) for name in own
        )

    def rows(self, chosen: Any) -> "Cases":
        """Return some rows, without their index. A subject that is left with none is gone."""
        inputs, subjects = {name: v[chosen] for name, v in self.inputs.items()}, self.subjects
        if subjects:
            left, inputs["subjects"] = np.unique(inputs["subjects"], return_inverse=True)
            subjects = subjects.take(left)
        return replace(
            self,
            values=self.values[chosen],
            index=None,
            bounds=None if self.bounds is None else self.bounds[:, chosen],
            inputs=inputs,
            subjects=subjects,
            by_draw={name: values[:, chosen] for name, values in self.by_draw.items()},
        )

    def written_out(self) -> "Cases":
        """Return the rows at `sources`."""
        if self.frequencies is None and self.counts.all():
            return self
        return self.with_inputs(frequencies=None).rows(self.sources)

    def label(self, position: int) -> Any:
        """Return a column's name, or else its position."""
        return position if self.names is None else self.names[position]

    def is_coded(self, position: int) -> bool:
        """Say whether a column holds answers or labels, and no quantity."""
        return self.supports[position] in ("binary", "category")

    def named(self, column: Any) -> int | None:
        """Return the position of the column with this name, or with its text, as saved files do."""
        return find_name(self.names, column)

    def positions(self, columns: Any, argument: str = "columns") -> list[int]:
        """Return the positions of columns given by name or by position; of all for None."""
        if columns is None:
            return list(range(self.values.shape[1]))
        return positions_in(Table(list(self.values.T), self.names), columns, argument)

    def take(self, positions: Any) -> "Cases":
        """Return some columns, with their inputs; unnamed ones are named by their old positions."""
        places = {int(position): place for place, position in enumerate(positions)}
        owners = {key: [places[p] for p in own if p in places] for key, own in self.owners.items()}

        def cut(inputs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            kept = ((key, v) for key, v in inputs.items() if owners.get(key, True))
            return {key: v[..., positions] if kind_of(key).by_column else v for key, v in kept}

        return replace(
            self,
            values=np.ascontiguousarray(self.values[:, positions]),
            names=[self.label(position) for position in map(int, positions)],
            levels=[self.levels[position] for position in positions],
            supports=[self.supports[position] for position in positions],
            orders=self.orders and [self.orders[position] for position in positions],
            ordered={places[p]: flag for p, flag in self.ordered.items() if p in places},
            originals=self.originals and [self.originals[position] for position in positions],
            bounds=None if self.bounds is None else np.take(self.bounds, positions, axis=2),
            inputs=cut(self.inputs),
            owners={key: own for key, own in owners.items() if own},
            codings={key: own for key, own in self.codings.items() if owners.get(key, True)},
            by_draw=cut(self.by_draw),
            power=self.power and self.power.take(positions),
        )

    def own_codes(self, position: int, others: Iterable[int] = ()) -> list[int]:
        """Return the codes that a column declares or holds, and any others, in its own order."""
        codes = {
            *np.unique(self.completed[:, position]).astype(np.int64).tolist(),
            *map(int, others),
        }
        order = self.orders[position] if self.orders else []
        return order + sorted(codes.difference(order))

    def possible_rows(self) -> Floats:
        """Return the rows that count, and enough made-up ones to hold each declared category."""
        rows = self.completed if self.counts.all() else self.completed[self.counts > 0]
        made_up = rows[:1].repeat(max(map(len, self.orders or [[]])), axis=0)
        for position, order in enumerate(self.orders or ()):
            made_up[: len(order), position] = order
        return np.vstack([rows, made_up]) if len(made_up) else rows

    def as_given(self, position: int, codes: Floats) -> np.ndarray:
        """Return complete values of a column as the user's own: of their types too."""
        levels, originals = self.levels[position], self.originals and self.originals[position]
        if levels is None and not originals:
            return codes if self.supports[position] == "real" else codes.astype(np.int64)
        used, places = np.unique(codes.astype(np.int64), return_inverse=True)
        labels = [(originals or {}).get(c, levels[c] if levels else c) for c in used.tolist()]
        own = pd.Index(labels, object, tupleize_cols=False).infer_objects().to_numpy()
        return np.asarray(own[places].reshape(codes.shape))

    def labelled(self, position: int, codes: Any = None) -> np.ndarray:
        """Return a column, or some codes of it, as numbers or text to show."""
        values = self.values[:, position] if codes is None else np.asarray(codes)
        levels = self.levels[position]
        if levels is None:
            return values
        missing = np.isnan(values)
        labels = np.array(levels)[np.where(missing, 0, values).astype(np.int64)]
        return np.where(missing, np.array(None), labels) if missing.any() else labels

    def refuse(self, bad: np.ndarray, problem: str, cure: str) -> None:
        """Raise if any value is marked, naming its column and first rows."""
        for position in np.flatnonzero(bad.any(axis=0)).tolist():
            columns = [self.labelled(column) for column in range(self.values.shape[1])]
            if self.bounds is not None and np.isnan(self.values[bad[:, position], position]).any():
                ends = zip(*self.bounds[..., position], strict=True)
                columns[position] = np.array([f"{low:g} to {high:g}" for low, high in ends], object)
            table = Table(columns, self.names, self.index)
            refuse(table, position, bad[:, position], problem, cure)
