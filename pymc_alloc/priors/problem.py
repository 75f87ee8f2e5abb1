"""A mixture with its data and every hyperparameter settled."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.namespace import Namespace
from pymc_alloc.core.target import Posterior
from pymc_alloc.families.base import Family
from pymc_alloc.families.base.packing import pack_prior, parameter_size, unpack
from pymc_alloc.families.normal_proposals import proposals_for
from pymc_alloc.inputs.data import Data
from pymc_alloc.numerics.derived_columns import DerivedColumns
from pymc_alloc.priors.clear_groups import ClearGroups


@dataclass(frozen=True)
class Problem:
    """What a sampler is asked, and what results record of it."""

    family: Family
    data: Data
    #: By name, `alpha` included. The first axis runs over labels; its last entry serves
    #: all later ones. In a PyMC model a value may be a tensor.
    hyper: Mapping[str, Any]
    #: Log probabilities from k = 1 to the largest possible k.
    k_prior: Floats
    k_max: int
    symmetric: bool = True
    #: The hyperparameters that were chosen from the data.
    chosen: tuple[str, ...] = ()
    #: Draws of k and of the hyperparameters in the preliminary run.
    preliminary: pd.DataFrame | None = None
    #: The columns that the core does not see.
    derived: DerivedColumns | None = None
    clear_groups: ClearGroups | None = None

    def with_data(self, data: Data) -> "Problem":
        """Return the same prior for other rows."""
        derived = self.derived and DerivedColumns(data.values, self.derived.positions)
        return replace(self, data=data, derived=derived)

    @cached_property
    def core_data(self) -> Data:
        """The data without the derived columns."""
        return self.data.take(self.derived.kept) if self.derived else self.data

    def starting_groups(self) -> Ints | None:
        """Return each row's group, if groups that stand clearly apart were looked for."""
        return self.clear_groups.assign(self.core_data.values) if self.clear_groups else None

    def packed_priors(self, hyper: Mapping[str, Floats]) -> Floats:
        """Return hyperparameters as the core takes them."""
        values = self.derived.cut(hyper) if self.derived else hyper
        return pack_prior(self.family, values, self.core_data.sizes)

    def named_parameters(self, packed: Floats) -> dict[str, Floats]:
        """Return the core's parameters by name, for all columns."""
        values = unpack(self.family, self.family.parameters, packed, self.core_data.sizes)
        return self.derived.extend(values) if self.derived else values

    def posterior(self, hyper: Mapping[str, Floats] | None = None) -> Posterior:
        """Return the target for the core, under `hyper` if given."""
        family, sizes, values = self.family, self.core_data.sizes, hyper or self.hyper
        stats_size, working_size = family.working_sizes(sizes)
        data, working = self.core_data.values, family.first_working_values
        return Posterior(
            family=Namespace(type(family)),
            data=np.hstack([data, np.tile(working, (len(data), 1))]) if working else data,
            priors=self.packed_priors(values),
            alphas=np.array(values["alpha"], dtype=float),
            k_prior=self.k_prior,
            symmetric=self.symmetric,
            stats_size=stats_size,
            parameter_size=parameter_size(family, sizes),
            theta_size=parameter_size(family, sizes) + working_size,
            row_cost=family.row_cost(sizes),
            proposals=proposals_for(family),
            working=len(working),
        )
