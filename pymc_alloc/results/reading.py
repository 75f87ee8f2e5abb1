"""Finds a mixture in InferenceData, from any sampler or from a file."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.engines.reduction import in_scores, ranked_sections
from pymc_alloc.families.base import Family
from pymc_alloc.families.columns import sections_of
from pymc_alloc.families.sections import Section
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.options import check_count
from pymc_alloc.label_priors import HYPER_AXES
from pymc_alloc.results import layout, restoring
from pymc_alloc.results.containers import InferenceData, groups_of
from pymc_alloc.results.layout import data_digest, prior_digest

_MARK = "_layout"
_CURE = (
    "That happens when they are edited, when runs that differ in them are joined, or when PyMC "
    "extends a result from a model that has changed. Pass the result as it was sampled, and "
    "predict with extend_inferencedata=False."
)


def mixtures_in(constants: xr.Dataset) -> list[str]:
    """Return the names of the mixtures that a result holds."""
    return [
        key.removesuffix(_MARK)
        for key in map(str, constants.data_vars)
        if key.endswith(_MARK) and f"{key.removesuffix(_MARK)}_log_prior_k" in constants
    ]


def _find(constants: xr.Dataset, name: str | None) -> str:
    if not (found := mixtures_in(constants)):
        raise ValueError(
            "This InferenceData holds no mixture. Pass the whole result of pma.sample, "
            "pma.rjmcmc, or pm.sample on a model with a pma.Mixture, constant_data included."
        )
    if name is None and len(found) == 1:
        return found[0]
    if name not in found:
        raise ValueError(f"This InferenceData holds the mixtures {found}. Pick one with name=.")
    return name


def evenly(positions: np.ndarray, most: int) -> np.ndarray:
    """Thin draws or rows to at most this many."""
    return positions[:: -(-len(positions) // most)]


class Fit:
    """One mixture's draws, data and prior. Arrays of draws have chains laid end to end."""

    def __init__(self, idata: InferenceData, name: str | None = None) -> None:
        self.groups = groups_of(idata)
        self.names = layout.Names(_find(self.groups.get("constant_data", xr.Dataset()), name))
        self._tidy()
        self.constants = self.groups["constant_data"]
        stamp = self.constants[self.names("layout")]
        if (version := int(stamp.values[0])) > layout.VERSION:
            raise ValueError(
                f"This result has layout version {version}, and this pymc_alloc reads up to "
                f"{layout.VERSION}. Upgrade pymc_alloc."
            )
        self.description = layout.read_description(str(stamp[stamp.dims[0]].values[0]), version)
        self.symmetric: bool = self.description["symmetric"]
        self.k_prior: Floats = self.constants[self.names("log_prior_k")].to_numpy()
        k = self.variable("posterior", self.names("k"))
        if k.dims != ("chain", "draw"):
            raise ValueError("The posterior must keep its chain and draw dimensions; use sel([0]).")
        if k.isnull().any():
            raise ValueError("The chains differ in length. Cut them to one before joining them.")
        #: The numbers of chains and of draws in each.
        self.shape: tuple[int, ...] = k.shape
        self.k: Ints = k.to_numpy().astype(np.int64).ravel()
        if self.k.size == 0 or self.k.min() < 1 or self.k.max() > self.components:
            raise ValueError("The posterior has no draws, or was cut short along its components.")
        self._check_origin()

    def _tidy(self) -> None:
        for group in self.groups.keys() & {"observed_data", "constant_data"}:
            self.groups[group] = restoring.once(self.groups[group])
        self.groups["constant_data"] = restoring.true_scalars(
            self.groups["constant_data"], self.names
        )
        if (stats := self.groups.get("sample_stats")) is not None:
            self.groups["sample_stats"] = restoring.plain_statistics(stats, self.names)

    def _check_origin(self) -> None:
        """Raise unless a sampler of ours made the draws, under the stored prior."""
        stats = list(map(str, self.groups.get("sample_stats", ())))
        if stats and np.ptp(self.k) == 0 and not any(s.startswith(self.names("")) for s in stats):
            raise ValueError(
                f"These draws were not made by AllocationStep, and no other step can move "
                f"{self.names('k')}. Sample again, leaving the mixture's variables to that step."
            )
        stored = {n: self.names.prior(n) for n in self.description.get("hyperparameters", ())}
        fixed = {name: self.constants[key] for name, key in stored.items() if key in self.constants}
        if not self._made_with("prior_digest", prior_digest(self.k_prior, fixed)):
            raise ValueError(f"The constant_data do not hold the prior of these draws. {_CURE}")

    def _made_with(self, part: str, digest: int) -> bool:
        """Say whether every draw that has this digest agrees; those of layout 1 have none."""
        if not self.has_statistic(part):
            return True
        stored = self.groups["sample_stats"][self.names(part)]
        return bool(((stored == digest) | stored.isnull()).all())

    def variable(self, group: str, name: str) -> xr.DataArray:
        """Return a stored variable, or say that it is missing."""
        if name not in self.groups.get(group, ()):
            raise ValueError(
                f"The {group} group has no {name}. Pass the sampler's whole result, and leave "
                "the mixture's variables in any var_names given to pm.sample."
            )
        return self.groups[group][name]

    @property
    def components(self) -> int:
        """The length of the component dimension; that of the prior if weights were dropped."""
        weights = self.groups["posterior"].get(self.names("weights"))
        return self.k_prior.size if weights is None else weights.shape[2]

    def draws(self, part: str, group: str = "posterior") -> np.ndarray:
        """Return a variable or statistic, such as "weights", with one leading axis over draws."""
        values = self.variable(group, self.names(part)).to_numpy()
        if values.shape[:2] != self.shape:
            raise ValueError(f"The {group} group has other draws than k. Select from both alike.")
        if part in ("weights", "transition", "start") and np.isnan(values).any():
            values = np.where(np.isnan(values), 0.0, values)  # Joining runs pads with NaN.
        return values.reshape(self.k.size, *values.shape[2:])

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        """Split the leading axis over draws into chain and draw."""
        return values.reshape(*self.shape, *values.shape[1:])

    def has_statistic(self, part: str) -> bool:
        """Say whether a sampler statistic was kept."""
        return self.names(part) in self.groups.get("sample_stats", ())

    def statistic(self, part: str) -> np.ndarray:
        """Return a sampler statistic by chain and draw."""
        return self.by_chain(self.draws(part, "sample_stats"))

    @cached_property
    def family(self) -> Family:
        """An instance of the mixture's family; its hyperparameters are in `hyper`."""
        return layout.read_family(
            self.description,
            lambda part: self.variable("constant_data", self.names(part)).to_numpy(),
        )

    @property
    def sections(self) -> Sequence[Section]:
        """The columns by their kind of family."""
        return sections_of(self.family, self.data.values.shape[1])

    @cached_property
    def _by_row(self) -> dict[str, np.ndarray]:
        parts = self.description.get("by_row", ())
        return {p: self.variable("constant_data", self.names(p)).to_numpy() for p in parts}

    @cached_property
    def observed(self) -> xr.DataArray:
        """The fitted rows as they are stored, checked against the draws."""
        if self.is_latent:
            return self.variable("posterior", self.names.mixture).mean(("chain", "draw"))
        observed = self.variable("observed_data", self.names.mixture)
        # A model on pm.Data keeps a copy, since PyMC may replace the observed data.
        kept = self.constants.get(self.names("fitted_rows"))
        places = [observed, kept] if self.has_statistic("data_digest") else [kept, observed]
        labels = self.groups["posterior"].get(self.names("allocation"))
        labels = None if "subjects" in self._by_row else labels
        for rows in places:
            if rows is None or (labels is not None and labels.shape[-1] != len(rows)):
                continue
            if self._made_with("data_digest", data_digest(rows, self._by_row)):
                return rows
        raise ValueError(f"The observed_data do not match the rows of these draws. {_CURE}")

    @cached_property
    def stored_data(self) -> Cases:
        """The fitted rows as they were given, with the user's labels."""
        positions = self.constants.get(self.names("row_position"))
        return restoring.read_fitted_data(
            self.observed,
            positions,
            self.groups["posterior"],
            self.description,
            self._by_row,
            self.family.support,
        )

    @cached_property
    def data(self) -> Cases:
        """The rows that follow the mixture: less any offset, and with what varies by draw."""
        if not (varying := self.stored_data.varying):
            return self.stored_data
        draws = {part: self.draws(part) for part in varying if part != "latent"}
        if self.is_latent:
            draws["latent"] = self.groups["posterior"][self.names.mixture].to_numpy()
        return restoring.with_draws(self.stored_data, draws)

    def straightened(self) -> "Fit":
        """Return it on the scale of its components, as if no column had been transformed."""
        fit = copy(self)
        fit.data = self.data.straightened()
        return fit

    @property
    def ranked(self) -> list[Section]:
        """The blocks whose components differ in few directions."""
        return ranked_sections(self.family, self.data)

    @cached_property
    def in_scores(self) -> "Fit":
        """As `straightened`, and with each row's likeliest scores in place of those blocks."""
        fit = self.straightened()
        if self.ranked:
            fit.family, fit.data, places, _ = in_scores(self.family, fit.data, is_exact=False)
            fit.derived, fit.case_count = [places[p] for p in self.derived], self.case_count
            fit.heaps = {places[position]: heap for position, heap in self.heaps.items()}
        return fit

    @property
    def limits(self) -> dict[int, tuple[float, float]]:
        """Those of `Columns`, by position."""
        return {
            position: (low, high) for position, (low, high) in self.description.get("limits", ())
        }

    @cached_property
    def heaps(self) -> dict[int, float]:
        """By position, the value on which a `Hurdle` heaps its column."""
        sections = (section for section in self.sections if section.family.beside_heap())
        return {
            position: float(self.hyper(f"{section.prefix}at").ravel()[place])
            for section in sections
            for place, position in enumerate(section.positions)
        }

    @property
    def has_lone_condition(self) -> bool:
        """Whether it is one column under one family, with covariates, an exposure or trials."""
        return self.data.condition is not None and not self.family.multivariate

    @property
    def is_latent(self) -> bool:
        """Whether the mixture's values were sampled rather than observed."""
        return "latent" in self.description.get("varying", ())

    @cached_property
    def derived(self) -> list[int]:
        """The positions of the columns that were set aside; layout 1 has none."""
        return np.flatnonzero(self.constants.get(self.names("derived"), [])).tolist()

    @cached_property
    def case_count(self) -> int:
        """How many cases the sampler allocated."""
        data = self.stored_data
        if self.derived and not data.is_complete:
            data = data.take(np.delete(data.positions(None), self.derived))
        return int(data.case_counts.sum())

    @property
    def is_relabelled(self) -> bool:
        """Whether this came from `relabel`."""
        return self.groups["posterior"].attrs.get("relabelled") == self.names.mixture

    @property
    def has_allocation(self) -> bool:
        """Whether the allocations were stored."""
        return self.names("allocation") in self.groups["posterior"]

    @property
    def has_every_label(self) -> bool:
        """Whether the label of each case was stored; with frequencies, one for each row is."""
        return self.has_allocation and "frequencies" not in self._by_row

    @cached_property
    def allocation(self) -> Ints:
        """The labels, by draw and row."""
        if not self.has_allocation:
            raise ValueError(
                "This needs the allocations, which were not stored. Sample again with "
                "store_allocations=True, taking fewer draws if memory is short."
            )
        labels = np.require(self.draws("allocation"), requirements=["C", "W"])
        intact = labels.shape[1] == self.stored_data.size and labels.dtype.kind == "i"
        if not intact or labels.min() < 0 or (labels.max(axis=1) >= self.k).any():
            raise ValueError("The allocations do not match the data and k. Pass them unchanged.")
        return labels

    @property
    def fixed(self) -> list[str]:
        """The names of the hyperparameters that were not sampled."""
        names = *self.family.hyperparameters, "alpha", *HYPER_AXES
        return [name for name in names if self.names.prior(name) in self.constants]

    def hyper(self, name: str) -> Floats:
        """Return a hyperparameter by draw (one if it is fixed) and label."""
        stored = self.names.prior(name)
        if stored in self.constants:
            values = self.constants[stored].to_numpy()[None]
        else:
            values = self.draws(f"prior_{name}")
        return np.asarray(values[:, None] if self.symmetric else values, float)

    def column_name(self, position: int) -> Any:
        """Return the user's name for a column, or else one made of the mixture's."""
        if self.data.names:
            return self.data.names[position]
        return self.names.mixture + (f"[{position}]" if self.data.values.shape[1] > 1 else "")

    def mode(self) -> int:
        """Return the k with most draws."""
        return int(np.bincount(self.k).argmax())

    def draws_at(self, k: int | None) -> Ints:
        """Return the positions of the draws with this k, or of all for None."""
        if k is None:
            return np.arange(self.k.size)
        draws = np.flatnonzero(self.k == check_count("k", k))
        if draws.size == 0:
            raise ValueError(
                f"No draw has k = {k}; the chains visited {np.unique(self.k).tolist()}. Choose "
                f"one of those, or sample again with k={k} fixed."
            )
        return draws

    def acceptance(self) -> pd.Series:
        """Return each move's mean acceptance."""
        stats, prefix = self.groups.get("sample_stats", xr.Dataset()), self.names.acceptance()
        keys = [key for key in map(str, stats.data_vars) if key.startswith(prefix)]
        return pd.Series({key.removeprefix(prefix): float(stats[key].mean()) for key in keys})

    def cpu_time(self) -> float:
        """Return the CPU seconds that all chains spent on their stored draws."""
        if self.has_statistic("cpu_time"):
            return float(self.statistic("cpu_time").sum())
        attrs, key = self.groups["posterior"].attrs, "cpu_time_per_draw"
        # az.concat renames the attributes that differ between runs.
        return float(np.mean(attrs.get(key, attrs.get(f"combined_{key}", np.nan)))) * self.k.size
