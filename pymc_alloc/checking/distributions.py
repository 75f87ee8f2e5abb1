"""Checks a `Distribution`, which has no marginal, by its density and its draws."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base.packing import unpack
from pymc_alloc.families.distribution.parameters import IN_PYTHON
from pymc_alloc.graphs.machine_code import run
from pymc_alloc.inputs.distributions import block_rows
from pymc_alloc.priors.settled import SettledMixture

_COMPONENTS, _DRAWS = 4, 5000
_NOTHING_SHARED = np.zeros(0)


def _tensors(settled: SettledMixture, theta: Floats, conditions: Floats) -> list[dict[str, Any]]:
    values = unpack(settled.family, settled.family.parameters, theta, settled.data.sizes)
    named = {name: pt.constant(own) for name, own in values.items()}
    return [{"conditions": pt.constant(conditions)}, named]


def _overlap(
    settled: SettledMixture, pair: Floats, first_row: Floats, generator: np.random.Generator
) -> Floats:
    """Return the second component's share of the density, at draws from the first.

    Its mean is the same both ways round, if the draws and the density agree.
    """
    family: Any = settled.family
    conditions = np.tile(first_row[settled.data.values.shape[1] :], (_DRAWS, 1))
    dist = family.row_dist(*_tensors(settled, pair[:1].repeat(_DRAWS, 0), conditions))
    cells = pm.draw(dist, random_seed=generator, mode=IN_PYTHON).reshape(_DRAWS, -1)
    densities = family._program(settled.data.sizes, False).densities
    logs = run(densities, pair, _NOTHING_SHARED, np.hstack([cells, conditions]))
    with np.errstate(invalid="ignore"):
        return np.asarray(expit(logs[1] - logs[0]))


def distribution_findings(
    settled: SettledMixture, generator: np.random.Generator, z_limit: float
) -> Iterator[str]:
    """Yield the disagreements under the priors' draws that suit some complete rows best."""
    family: Any = settled.family
    data, rows = settled.data, block_rows(settled.data, with_ends=False)
    draws = family._statement.prior_draws(_NOTHING_SHARED)
    logs = run(family._program(data.sizes, False).densities, draws, _NOTHING_SHARED, rows)
    best = np.argsort(-logs.sum(axis=1), kind="stable")[:_COMPONENTS]
    cells = pt.constant(data.values if family.multivariate else data.values[:, 0])
    cells = cells if family.support == "real" else cells.astype("int64")
    given = _tensors(settled, draws[best], rows[:, None, data.values.shape[1] :])
    if not np.allclose(family.row_logp(cells, *given).eval(mode=IN_PYTHON).T, logs[best], 1e-6):
        yield "Its compiled density disagrees with pm.logp."
    for pair in map(np.array, pairwise(draws[best])):
        try:
            shares = np.array(
                [_overlap(settled, own, rows[0], generator) for own in (pair, pair[::-1])]
            )
        except NotImplementedError:
            yield "It has no random=, with which to compare its density and to predict."
            return
        error = np.sqrt(shares.var(axis=1).sum() / _DRAWS + _DRAWS**-2)
        if not np.ptp(shares.mean(axis=1)) < z_limit * error:
            yield "Its draws disagree with its density, which may lack a normalising term."
