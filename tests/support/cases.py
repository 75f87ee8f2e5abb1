"""Problems small enough to enumerate."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import pymc_alloc as pma
from pymc_alloc.inputs.request import read_request
from pymc_alloc.priors.settle import settle


@dataclass(frozen=True, eq=False)
class Case:
    """Alpha is not 1, and k_max binds."""

    data: Any
    family: Any
    alpha: Any = 0.7
    k: Any = (0.2, 0.3, 0.2, 0.3)

    @property
    def rows(self):
        return np.array(self.data, float).reshape(len(self.data), -1)

    @property
    def options(self):
        return {"alpha": self.alpha, "k": self.k, "k_max": len(self.k)}

    def posterior(self):
        return settle(
            read_request(self.data, self.family, self.k, len(self.k), self.alpha)
        ).posterior()


_LINE = [-2.9, -2.2, -1.1, 0.1, 0.4, 2.6, 3.1]
_PLANE = [[-2, -1.5], [-1.6, -1.9], [-1.2, -0.8], [0.2, 0.9], [1.9, 2.4], [2.3, 1.7], [2.0, -1.1]]
_ANSWERS = [[0, 0, 1], [0, 0, 0], [0, 1, 0], [1, 1, 1], [1, 1, 0], [1, 0, 1], [1, 1, 1]]
_CHOICES = [[0, 0], [0, 1], [0, 0], [2, 1], [1, 1], [2, 1], [1, 0]]
_XI = [[1.0, 0.3], [0.3, 0.8]]

FAMILIES = {
    "normal": Case(_LINE, pma.Normal(mu=0.5, tau=0.2, gamma=2, delta=0.6)),
    "mv_normal": Case(_PLANE, pma.MvNormal(mu=[0, 0.5], tau=0.3, nu=5, xi=_XI), alpha=1.6),
    "student_t": Case(_PLANE, pma.StudentT(3, mu=[0, 0.5], tau=0.3, nu=5, xi=_XI), alpha=1.6),
    "known_variance": Case(_LINE, pma.NormalKnownVariance(sd=1.3, mu=0.5, tau=0.4)),
    "uniform": Case(_LINE, pma.Uniform(phi=4)),
    # gamma = 2 equals a possible count, where the marginal changes form.
    "sign_shifted": Case(_LINE, pma.SignShiftedExponential(kappa=1.5, beta=0.8, gamma=2, rho=0.4)),
    "poisson": Case([0, 0, 1, 2, 6, 8, 12], pma.Poisson(shape=1.5, rate=0.25)),
    "bernoulli": Case(_ANSWERS, pma.Bernoulli(a=[0.5, 0.3, 1.0], b=0.8)),
    "categorical": Case(_CHOICES, pma.Categorical([[0.4, 0.6, 0.3], [0.5, 0.9, 0.0]])),
}
NORMAL = FAMILIES["normal"]

ASYMMETRIC = {
    "asymmetric": Case(
        _LINE,
        [pma.Normal(-2, 0.5, 2, 1), pma.Normal(2, 0.3, 3, 1.5), pma.Normal(0, 0.2, 2, 0.6)],
        alpha=[2.0, 0.6],
    ),
    "asymmetric_df": Case(_LINE, [pma.StudentT(df, [0], 0.3, 4, [[1]]) for df in (2, 9)]),
    "asymmetric_alpha": replace(FAMILIES["mv_normal"], alpha=[3.0, 1.0, 0.4]),
}

# Split-merge allocates in batches only beyond its first eight rows.
_MORE = [-1.9, -1.5, -1.2, -0.7, -0.3, 0.0, 0.2, 0.6, 1.1, 1.4, 1.8, 2.0, 2.1]
BATCHED = {
    "normal_batched": Case(_MORE, pma.Normal(0, 0.3, 2, 0.5), k=(0.5, 0.5)),
    "mv_normal_batched": Case(
        np.column_stack([_MORE, np.sin(np.arange(13.0))]),
        pma.MvNormal(0 * np.ones(2), 0.5, 4, _XI),
        k=(0.5, 0.5),
    ),
    "student_t_batched": Case(_MORE[:11], pma.StudentT(3, [0], 0.3, 4, [[0.6]]), k=(0.5, 0.5)),
    "sign_shifted_batched": Case(_MORE, FAMILIES["sign_shifted"].family, k=(0.5, 0.5)),
    "uniform_batched": Case(_MORE, pma.Uniform(phi=2.5), k=(0.5, 0.5)),
}
ALL = FAMILIES | ASYMMETRIC | BATCHED

#: The cases with no working values, whose marginals have a closed form.
CLOSED = [name for name, case in ALL.items() if "StudentT" not in repr(case.family)]
CLOSED_FAMILIES = [name for name in FAMILIES if name in CLOSED]
