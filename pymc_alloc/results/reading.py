"""Finds a mixture in InferenceData, from any sampler or from a file."""

import json
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.base import REGISTRY, Family
from pymc_alloc.inputs.data import Data
from pymc_alloc.inputs.options import check_count
from pymc_alloc.results import layout
from pymc_alloc.results.containers import InferenceData, groups_of

_MARK = "_layout"


def _find(constants: xr.Dataset, name: str | None) -> str:
    found = [
        key.removesuffix(_MARK)
        for key in map(str, constants.data_vars)
        if key.endswith(_MARK) and f"{key.removesuffix(_MARK)}_log_prior_k" in constants
    ]
    if not found:
        raise ValueError(
            "This InferenceData holds no mixture. Pass the whole result of pma.sample, "
            "pma.rjmcmc, or pm.sample on a model with a pma.Mixture, constant_data included."
        )
    if name is None and len(found) == 1:
        return found[0]
    if name not in found:
        raise ValueError(f"This InferenceData holds the mixtures {found}. Pick one with name=.")
    return name


class Fit:
    """One mixture's draws, data and prior. Arrays of draws have chains laid end to end."""

    def __init__(self, idata: InferenceData, name: str | None = None) -> None:
        self.groups = groups_of(idata)
        self.constants = self.groups.get("constant_data", xr.Dataset())
        self.names = layout.Names(_find(self.constants, name))
        stamp = self.constants[self.names("layout")]
        if (version := int(stamp.values[0])) > layout.VERSION:
            raise ValueError(
                f"This result has layout version {version}, and this pymc_alloc reads up to "
                f"{layout.VERSION}. Upgrade pymc_alloc."
            )
        self.description = json.loads(str(stamp[stamp.dims[0]].values[0]))
        self.symmetric: bool = self.description["symmetric"]
        self.k_prior: Floats = self.constants[self.names("log_prior_k")].to_numpy()
        k = self.variable("posterior", self.names("k"))
        if k.dims != ("chain", "draw"):
            raise ValueError("The posterior must keep its chain and draw dimensions; use sel([0]).")
        #: The numbers of chains and of draws in each.
        self.shape: tuple[int, ...] = k.shape
        self.k: Ints = k.to_numpy().astype(np.int64).ravel()
        if self.k.size == 0 or self.k.min() < 1 or self.k.max() > self.components:
            raise ValueError("The posterior has no draws, or was cut short along its components.")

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
        return values.reshape(self.k.size, *values.shape[2:])

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        """Split the leading axis over draws into chain and draw."""
        return values.reshape(*self.shape, *values.shape[1:])

    def statistic(self, part: str) -> np.ndarray:
        """Return a sampler statistic by chain and draw."""
        return self.by_chain(self.draws(part, "sample_stats"))

    @cached_property
    def family(self) -> Family:
        """An instance of the mixture's family; its hyperparameters are in `hyper`."""
        key = self.description["family"]
        if key not in REGISTRY:
            raise ValueError(
                f"This result uses the family {key.removeprefix('user.')}, which is not part of "
                "pymc_alloc. Import or define that class first."
            )
        family = object.__new__(REGISTRY[key])
        Family.__init__(family)
        return family

    @cached_property
    def data(self) -> Data:
        """The fitted rows."""
        observed = self.variable("observed_data", self.names.mixture)
        positions = self.constants.get(self.names("row_position"))
        source = observed if positions is None else positions
        index = pd.Index(source[source.dims[0]].values, name=self.description["index_name"])
        values = np.array(observed, dtype=float, order="C").reshape(len(observed), -1)
        return Data(values, self.description["names"], index, self.description["levels"])

    @property
    def derived(self) -> list[int]:
        """The positions of the columns that were set aside; layout 1 has none."""
        return np.flatnonzero(self.constants.get(self.names("derived"), [])).tolist()

    @property
    def is_relabelled(self) -> bool:
        """Whether this came from `relabel`."""
        return self.groups["posterior"].attrs.get("relabelled") == self.names.mixture

    @property
    def has_allocation(self) -> bool:
        """Whether the allocations were stored."""
        return self.names("allocation") in self.groups["posterior"]

    @cached_property
    def allocation(self) -> Ints:
        """The labels, by draw and row."""
        if not self.has_allocation:
            raise ValueError(
                "This needs the allocations, which were not stored. Sample again with "
                "store_allocations=True, taking fewer draws if memory is short."
            )
        labels = np.require(self.draws("allocation"), requirements=["C", "W"])
        intact = labels.shape[1] == len(self.data.values) and labels.dtype.kind == "i"
        if not intact or labels.min() < 0 or (labels.max(axis=1) >= self.k).any():
            raise ValueError("The allocations do not match the data and k. Pass them unchanged.")
        return labels

    def hyper(self, name: str) -> Floats:
        """Return a hyperparameter by draw (one if it is fixed) and label."""
        stored = self.names.prior(name)
        if stored in self.constants:
            values = self.constants[stored].to_numpy()[None]
        else:
            values = self.draws(f"prior_{name}")
        return np.asarray(values[:, None] if self.symmetric else values, float)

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
        if self.names("cpu_time") in self.groups.get("sample_stats", ()):
            return float(self.statistic("cpu_time").sum())
        return float(self.groups["posterior"].attrs.get("cpu_time_per_draw", np.nan)) * self.k.size
