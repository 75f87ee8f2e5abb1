"""Components that keep their parameters, against enumeration with marginals by quadrature."""

from dataclasses import replace

import pymc as pm
import pytest

import pymc_alloc as pma
from pymc_alloc.core.chains.schedule import auto_weights
from pymc_alloc.core.moves import ALIASES, MOVES
from pymc_alloc.engines.moves import unmet_need
from tests.support.cases import NORMAL
from tests.support.distributions import (
    AS_NORMAL,
    DISTRIBUTIONS,
    GAMMA,
    REGRESSION,
    counts,
    gamma,
    with_known_slope,
)
from tests.support.harness import chain_excess, chain_with, run_excess
from tests.support.models import Model, X
from tests.support.runs import quick_first, quiet_rjmcmc, quiet_sample, sample_model

RUN = {"draws": 6000, "tune": 50, "chains": 2, "sweeps": 4}


def _auto(case):
    packed = case.packed()
    return chain_with(packed, auto_weights(packed.setting))


@pytest.mark.parametrize("name", quick_first(DISTRIBUTIONS, "gamma"))
def test_the_schedule_matches_enumeration(name):
    case = DISTRIBUTIONS[name]
    assert run_excess(case, quiet_sample(case.data, case.family, **case.options | RUN)) < 1


@pytest.mark.long
@pytest.mark.parametrize("name", ["gamma", "beside", "batched"])
def test_the_jump_alone_matches_enumeration(name):
    case = DISTRIBUTIONS[name]
    assert chain_excess(case, chain_with(case.packed(), {"fitted_jump": 1}), sweeps=5) < 1


@pytest.mark.long
def test_every_move_that_takes_kept_parameters_matches_enumeration():
    packed = DISTRIBUTIONS["beside"].packed()
    moves = [n for n, m in MOVES.items() if not unmet_need(m, packed.setting) and n not in ALIASES]
    assert chain_excess(DISTRIBUTIONS["beside"], chain_with(packed, dict.fromkeys(moves, 1))) < 1


@pytest.mark.long
def test_normals_own_model_has_its_posterior():
    assert chain_excess(NORMAL, _auto(AS_NORMAL), sweeps=4) < 1


@pytest.mark.long
def test_control_another_prior_fails():
    assert chain_excess(GAMMA, _auto(replace(GAMMA, family=gamma(1.15))), sweeps=4) > 1


@pytest.mark.long
@pytest.mark.parametrize("name", ["gamma", "beside", "angles", "intervals", "subjects"])
def test_rjmcmc_matches_enumeration(name):
    case = DISTRIBUTIONS[name]
    assert run_excess(case, quiet_rjmcmc(case.data, case.family, **case.options | RUN)) < 1


_FIVE = replace(REGRESSION, data=REGRESSION.data[:5], k=(0.3, 0.4, 0.3), by_row={"covariates": X})


def _add_counts(b, **options):
    family = pma.Distribution(counts, level=pm.Normal.dist(1, 1), slope=b)
    pma.Mixture("y", family, observed=_FIVE.data, **_FIVE.options | options)


SHARED = Model(_add_counts, lambda b: replace(_FIVE, family=with_known_slope(float(b))))


@pytest.mark.long
@pytest.mark.parametrize(("order", "stores"), [(1, True), (-1, False)])
def test_a_shared_slope_beside_nuts_matches_enumeration(order, stores):
    with pm.Model() as model:
        SHARED.build(store_allocations=stores)
        nuts = pm.NUTS([model["b"]], compile_kwargs={"mode": "NUMBA"})
        steps = [nuts, pma.AllocationStep(sweeps=3)][::order]
        assert SHARED.excess(sample_model(3000, 100, chains=1, step=steps)) < 1
