"""A mixture with its data and every hyperparameter settled."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.namespace import Namespace
from pymc_alloc.core.target import Posterior
from pymc_alloc.families.base import Family
from pymc_alloc.families.normal_proposals import proposals_for
from pymc_alloc.families.packing import pack_prior, parameter_size
from pymc_alloc.inputs.data import Data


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

    def posterior(self, hyper: Mapping[str, Floats] | None = None) -> Posterior:
        """Return the target for the core, under `hyper` if given."""
        family, sizes, values = self.family, self.data.sizes, hyper or self.hyper
        stats_size, working_size = family.working_sizes(sizes)
        return Posterior(
            family=Namespace(type(family)),
            data=self.data.values,
            priors=pack_prior(family, values, sizes),
            alphas=np.array(values["alpha"], dtype=float),
            k_prior=self.k_prior,
            symmetric=self.symmetric,
            stats_size=stats_size,
            parameter_size=parameter_size(family, sizes),
            theta_size=parameter_size(family, sizes) + working_size,
            row_cost=family.row_cost(sizes),
            proposals=proposals_for(family),
        )
