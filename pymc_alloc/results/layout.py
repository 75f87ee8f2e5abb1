"""Where each part of a mixture lives in InferenceData.

`pm.sample` fills the groups from the model's variables, so whatever the analysis needs
beyond the draws is laid out as constant data that a model can hold too.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import pandas as pd
from pytensor.graph.basic import Variable

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.engines.reduction import ranked_sections
from pymc_alloc.families.base import REGISTRY, Family
from pymc_alloc.families.columns import Columns, is_product, sections_of
from pymc_alloc.families.distribution.family import Distribution
from pymc_alloc.families.low_rank import PARTS
from pymc_alloc.families.sections import Section
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.distributions import axis_labels, description_of
from pymc_alloc.inputs.row_inputs import kind_of
from pymc_alloc.label_priors import HYPER_AXES
from pymc_alloc.numerics.background import Background
from pymc_alloc.priors.settled import SettledMixture
from pymc_alloc.results.labels import encode_index, encode_labels, is_plain

#: Few enough to survive conversion to a float.
_BYTES = 6
#: The odds between this many of the smallest k stand for its prior, so `k_max` does not count.
_LEADING_K = 5
#: Raise this with any change to the layout, and teach `reading` to open the old one.
VERSION = 9


def _digest(arrays: Iterable[Any]) -> int:
    digest = hashlib.blake2b(digest_size=_BYTES)
    for values in arrays:
        digest.update((np.asarray(values, "<f8") + 0.0).tobytes())  # The sum makes -0 into 0.
    return int.from_bytes(digest.digest())


def data_digest(values: Any, by_row: Mapping[str, Any]) -> int:
    """Return the digest of the rows, and of what else is given for each."""
    values = np.asarray(values, float)
    # NaN has many bit patterns, and no value is infinite.
    return _digest([np.where(np.isnan(values), np.inf, values), *map(by_row.get, sorted(by_row))])


def prior_digest(k_prior: Floats, fixed: Mapping[str, Any]) -> int:
    """Return the digest of the prior on k and of the fixed hyperparameters."""
    possible = np.flatnonzero(np.isfinite(k_prior))[:_LEADING_K]
    odds = np.diff(k_prior[possible]).round(6)
    return _digest([possible, odds, *(fixed[name] for name in sorted(fixed))])


@dataclass(frozen=True)
class Names:
    """The names of one mixture's variables and dimensions."""

    mixture: str
    #: The user's own names for dimensions.
    renamed: dict[str, str] = field(default_factory=dict)

    def __call__(self, part: str) -> str:
        """Return the name of a variable or statistic, such as "k" or "occupied"."""
        return f"{self.mixture}_{part}"

    def prior(self, hyperparameter: str) -> str:
        """Return a hyperparameter's name: constant data if fixed, posterior if sampled."""
        return self(f"prior_{hyperparameter}")

    def acceptance(self, move: str = "") -> str:
        """Return the name of the statistic that holds a move's acceptance."""
        return self(f"accept_{move}")

    def dims(self, *axes: str) -> tuple[str, ...]:
        """Return the names of dimensions, such as "row" or "component"."""
        return tuple(self.renamed.get(axis, self(axis)) for axis in axes)


def parameter_axes(family: Family, parameter: str) -> tuple[str, ...]:
    """Return the axes of a component variable."""
    return ("component", *family.dims.get(parameter, ()))


def case_axis(data: Cases) -> str:
    """Return the axis along which labels run."""
    return "subject" if data.subjects else "row"


def hyper_axes(settled: SettledMixture, name: str) -> tuple[str, ...]:
    """Return the axes of a stored hyperparameter."""
    by_label = () if settled.symmetric else ("prior_component",)
    # A component's parameter may be called alpha too.
    own = settled.family.dims if name in settled.family.hyperparameters else HYPER_AXES
    return (*by_label, *own.get(name, ()))


def stored_hyper(settled: SettledMixture, name: str) -> Any:
    """Return a hyperparameter as it is stored: by label only if labels differ."""
    return settled.hyper[name][0] if settled.symmetric else settled.hyper[name]


def observed_values(settled: SettledMixture) -> np.ndarray:
    """Return the data as they are stored: a vector for a univariate family."""
    values = settled.data.values if settled.family.multivariate else settled.data.values[:, 0]
    whole = settled.family.support not in ("real", "mixed") and settled.data.is_complete
    return values.astype(np.int64) if whole else values


def _storable(labels: Any) -> np.ndarray:
    """Return labels in a dtype that netCDF holds; others become their text."""
    index = pd.Index(labels, tupleize_cols=False)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufM":
        return index.to_numpy()
    return np.array([str(label) for label in index])


def _usable_as_coordinate(labels: Any) -> bool:
    return labels is not None and pd.Index(_storable(labels)).is_unique


def axis_of(labels: Any) -> np.ndarray:
    """Return the coordinate for some labels: themselves if they can be, and else positions."""
    return _storable(labels) if _usable_as_coordinate(labels) else np.arange(len(labels))


def _exact_labels(data: Cases, resizable: bool) -> dict[str, Any]:
    """Return the labels of rows and columns that their coordinates hold only as text."""
    exact = {}
    if data.index is not None and (resizable or not is_plain(data.index)):
        exact["exact_index"] = encode_index(data.index)
    if data.names and not is_plain(pd.Index(data.names, tupleize_cols=False)):
        exact["exact_names"] = encode_index(pd.Index(data.names, object, tupleize_cols=False))
    return exact


def _structure(family: Family, data: Cases) -> dict[str, Any]:
    """Return what `read_family` needs besides the family's name."""
    kept = {
        section.prefix: description_of(section.family, data.take(section.positions))
        for section in sections_of(family, data.values.shape[1])
        if section.family._keeps
    }
    structure = {"distributions": kept} if kept else {}
    if not is_product(family):
        return structure
    sections = [(prefix, member.key(), *rest) for prefix, member, *rest in family.sections]
    limits = [(p, pair) for column, pair in family.limits.items() for p in data.positions(column)]
    return structure | {
        "sections": sections,
        "blocks": family.blocks,
        "select": family.select,
        "limits": limits,
    }


def read_description(text: str, version: int) -> dict[str, Any]:
    """Return a stored description as the present layout has it."""
    description: dict[str, Any] = json.loads(text)
    if version >= 4:
        return description
    # The covariates' names were part of their coding, with tuples written as lists.
    intercept, names, *rest = coding = description.get("coding") or [None, None]
    names = [tuple(name) if isinstance(name, list) else name for name in names or ()]
    return description | {
        "codings": {"covariates": [intercept, *rest]} if any(coding) else {},
        "owners": {},
        "origins": {"covariates": encode_labels(names)} if names else {},
        "originals": [],
    }


def _bare(key: str) -> Family:
    if key not in REGISTRY:
        raise ValueError(
            f"This result uses the family {key.removeprefix('user.')}, which is not part of "
            "pymc_alloc. Import or define that class first."
        )
    return REGISTRY[key].bare()


def _bare_block(
    key: str, prefix: str, description: Mapping[str, Any], stored: Callable[[str], Floats]
) -> Family:
    if prefix in description.get("distributions", ()):
        return Distribution._described(description["distributions"][prefix])
    family: Any = _bare(key)
    if not key.startswith("LowRank"):
        return cast(Family, family)
    return cast(
        Family, family.settled(Background(**{part: stored(prefix + part) for part in PARTS}))
    )


def read_family(description: Mapping[str, Any], stored: Callable[[str], Floats]) -> Family:
    """Return an instance of the family that a description names, with nothing given."""
    if "sections" not in description:
        return _bare_block(description["family"], "", description, stored)
    sections = [
        Section(prefix, _bare_block(key, prefix, description, stored), *rest)
        for prefix, key, *rest in description["sections"]
    ]
    return Columns(select=description["select"]).bound(sections, description["blocks"])


def _block_labels(blocks: Sequence[list[int]], names: np.ndarray) -> np.ndarray:
    if all(len(block) == 1 for block in blocks):
        return names[[block[0] for block in blocks]]
    return np.array([", ".join(map(str, names[block])) for block in blocks])


def coordinates(
    settled: SettledMixture, names_from: str | None = None, resizable: bool = False
) -> dict[str, np.ndarray]:
    """Return the labels along each axis of the data and the prior.

    `names_from` is the model's dimension that names the columns, if the data do not. Rows that are
    `resizable` get no coordinate.
    """
    data, (rows, columns) = settled.data, settled.data.values.shape
    names = _storable(data.names) if _usable_as_coordinate(data.names) else np.arange(columns)
    description = {
        "family": settled.family.key(),
        "symmetric": settled.symmetric,
        "k_max": settled.k_max,
        "hyperparameters": list(settled.hyper),
        "chosen": settled.chosen,
        "names": None if data.names is None else _storable(data.names).tolist(),
        "names_from": names_from,
        "index_name": None if data.index is None else data.index.name,
        "levels": data.levels,
        "orders": data.orders,
        "ordered": list(data.ordered.items()),
        "notes": settled.notes,
        "supports": data.supports,
        "by_row": list(data.by_row),
        "origins": {name: encode_labels(names) for name, names in data.origins.items()},
        "originals": [encode_labels(own.items()) for own in data.originals or ()],
        "owners": data.owners,
        "codings": data.codings,
        "varying": data.varying,
        "is_series": data.is_series,
        "learns_start": data.learns_start,
        "power": data.power and np.array(data.power).tolist(),
    }
    if data.subjects:
        description["subjects"] = encode_index(data.subjects.ids)
    if data.sequences:
        description["sequences"] = encode_index(data.sequences.ids)
    description |= _exact_labels(data, resizable) | _structure(settled.family, data)
    labels = {
        "row": _storable(data.index) if _usable_as_coordinate(data.index) else np.arange(rows),
        "column": names,
        "other_column": names,
        "category": _storable(data.categories),
        "end": np.array(["lower", "upper"]),
        "component": np.arange(settled.k_prior.size),
        "next_component": np.arange(settled.k_prior.size),
        "possible_k": np.arange(1, settled.k_prior.size + 1),
        "description": np.array([json.dumps(description, default=str)]),
    }
    if is_product(family := settled.family):
        labels |= {axis: names[positions] for axis, positions in family.own_axes.items()}
        for section in (section for section in family.sections if section.coefficients):
            own = np.array(section.coefficients)
            labels |= section.named({"coefficient": own, "other_coefficient": own})
        labels["block"] = _block_labels(family.blocks, names)
    for section in ranked_sections(family, data):
        factors = {"factor": section.family._background.factors.shape[1]}
        sizes = {**section.family.own_sizes, **factors}
        labels |= section.named({axis: np.arange(size) for axis, size in sizes.items()})
    for section in sections_of(family, columns):
        if section.family._keeps:
            labels |= section.named(axis_labels(section.family, data.take(section.positions)))
    if data.subjects:
        labels["subject"] = axis_of(data.subjects.ids)
    if data.predictors is not None:
        labels["membership_covariate"] = np.array(data.predictor_names)
    if data.coding:
        labels["coefficient"] = labels["other_coefficient"] = np.array(data.coding.coefficients)
    if not settled.symmetric:
        alpha = settled.hyper["alpha"]
        labels["prior_component"] = np.arange(getattr(alpha, "type", alpha).shape[0])
    if data.index is not None:
        labels["row_label"] = _storable(data.index)
    if settled.preliminary is not None:
        labels["preliminary_draw"] = np.arange(len(settled.preliminary))
        labels["preliminary_variable"] = _storable(settled.preliminary.columns)
    return labels


def _axes_of_input(settled: SettledMixture, key: str) -> tuple[str, ...]:
    if key == "bounds":
        return "end", "row", "column"
    sections, owners = sections_of(settled.family, 0), settled.data.owners.get(key, [None])
    prefix = next((section.prefix for section in sections if owners[0] in section.positions), "")
    return "row", *(prefix + axis for axis in kind_of(key).axes[1:])


def constants(settled: SettledMixture) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    """Return the constant data, as axes and values by the part of the name after the mixture's."""
    parts: dict[str, tuple[tuple[str, ...], np.ndarray]] = {
        # Constant data must be numbers, so the description is this variable's coordinate.
        "layout": (("description",), np.array([VERSION])),
        "log_prior_k": (("possible_k",), settled.k_prior),
    }
    for name, value in settled.hyper.items():
        if not isinstance(value, Variable):
            parts[f"prior_{name}"] = hyper_axes(settled, name), stored_hyper(settled, name)
    if settled.chosen and (basis := settled.basis):
        digest = data_digest(basis.followed(basis.values), basis.by_row)
        parts["chosen_from"] = ("description",), np.array([digest], float)
    for name, values in settled.data.by_row.items():
        parts[name] = _axes_of_input(settled, name), values
    if any(s.is_correlated for s in sections_of(settled.family, settled.data.values.shape[1])):
        marks = np.zeros(settled.data.values.shape[1], np.int32)
        marks[settled.derived.positions if settled.derived else []] = 1
        parts["derived"] = ("column",), marks
    for section in ranked_sections(settled.family, settled.data):
        for name, more in PARTS.items():
            own = tuple(section.prefix + axis for axis in ("column", *more))
            parts[section.prefix + name] = own, getattr(section.family._background, name)
    index = settled.data.index
    if index is not None and not _usable_as_coordinate(index):
        # ArviZ selects by coordinate, so labels that repeat get an axis of their own.
        parts["row_position"] = ("row_label",), np.arange(len(index))
    if settled.preliminary is not None:
        axes = "preliminary_draw", "preliminary_variable"
        parts["preliminary"] = axes, settled.preliminary.to_numpy()
    return parts
