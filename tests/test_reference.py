"""The reversible-jump sampler."""

from dataclasses import replace

import numpy as np
import pytest

import pymc_alloc as pma
from pymc_alloc.core.trace import new_control, new_trace
from pymc_alloc.reference.chain import JUMPS, JumpChain
from pymc_alloc.reference.updates import ConjugateUpdates, NormalUpdates
from tests.support.cases import FAMILIES, NORMAL
from tests.support.data import GALAXY_PRIOR, POSTERIORS, family_of, load, real_case
from tests.support.harness import excess, run_excess
from tests.support.runs import BRIEF, posterior_of, quiet_rjmcmc, quiet_sample

BIRTHS = ["birth_death", "prior_birth_death"]
EACH_JUMP = [("normal", jump) for jump in JUMPS] + [("mv_normal", jump) for jump in BIRTHS]


def jump(case, **options):
    return quiet_rjmcmc(
        case.data, case.family, **{"draws": 10_000, "sweeps": 10} | case.options | options
    )


@pytest.mark.parametrize(("name", "move"), [*EACH_JUMP, ("uniform", "prior_birth_death")])
def test_each_jump_alone_matches_enumeration(name, move):
    assert run_excess(FAMILIES[name], jump(FAMILIES[name], moves={move: 1})) < 1


def test_all_jumps_together_match_enumeration():
    assert run_excess(NORMAL, jump(NORMAL, moves=dict(zip(JUMPS, [1, 2, 3], strict=True)))) < 1


def test_control_a_wrong_prior_fails():
    assert run_excess(NORMAL, jump(NORMAL, alpha=1.0)) > 1


def test_with_k_fixed_it_is_data_augmentation():
    case = replace(NORMAL, k=(0, 0, 1))
    idata = jump(case)
    assert run_excess(case, idata) < 1
    assert not [name for name in idata.sample_stats.data_vars if "accept" in name]


@pytest.mark.parametrize(
    ("name", "move"), [*EACH_JUMP, *(("hierarchical", jump) for jump in JUMPS)]
)
def test_without_a_likelihood_k_follows_its_prior(name, move):
    hierarchical = name == "hierarchical"
    case = replace(NORMAL, family=pma.RichardsonGreen(g=2)) if hierarchical else FAMILIES[name]
    posterior = case.packed()
    chain = JumpChain(
        posterior._replace(data=posterior.data[:0]),
        {move: 1},
        np.random.default_rng(1),
        new_control(),
        updates=ConjugateUpdates if name == "mv_normal" else NormalUpdates,
        independent_means=hierarchical,
        random_beta=hierarchical,
    )
    chain.start()
    trace = new_trace(chain.shape, 40_000, components=False, allocation=False)
    chain.run(trace, 10)
    assert excess(trace.k[:, None] == np.arange(1, 5), np.array(case.k)) < 1


@pytest.mark.long
@pytest.mark.parametrize("data", ["galaxy", "acidity"])
def test_it_agrees_with_the_allocation_sampler(data):
    x, family = load(data), family_of(real_case(data))
    table = pma.compare_samplers({"ours": quiet_sample(x, family), "rj": quiet_rjmcmc(x, family)})
    assert table[["same_data", "same_prior", "agrees", "healthy"]].all(axis=None)
    assert table.loc["rj", "accept_split_combine"] > 0
    assert (table["ess_per_cpu_second"] > 0).all()


def test_rescaling_data_and_prior_together_changes_nothing():
    x, scale = load("galaxy"), 2.0**-20
    scaled = pma.Normal(20 * scale, 0.04, 2, 2 * scale**2)
    for one, other in [(GALAXY_PRIOR, scaled), (pma.RichardsonGreen(), pma.RichardsonGreen())]:
        first, second = quiet_rjmcmc(x, one, **BRIEF), quiet_rjmcmc(x * scale, other, **BRIEF)
        assert np.ptp(first.posterior["y_k"].values) > 0
        np.testing.assert_array_equal(first.posterior["y_k"], second.posterior["y_k"])


@pytest.mark.long
@pytest.mark.parametrize("entry", POSTERIORS["richardson_green"], ids=lambda entry: entry["data"])
def test_richardson_and_greens_results(entry):
    idata = quiet_rjmcmc(load(entry["data"]), pma.RichardsonGreen(), sweeps=50, draws=5000)
    np.testing.assert_allclose(pma.posterior_k(idata)["prob"][:10], entry["p_k"], atol=0.02)


def test_it_returns_the_variables_of_sample(galaxy_fit):
    ours, reference = (
        posterior_of(galaxy_fit),
        posterior_of(quiet_rjmcmc(load("galaxy"), GALAXY_PRIOR, **BRIEF)),
    )
    assert {k: (v.dims, v.dtype) for k, v in ours.items()} == {
        k: (v.dims, v.dtype) for k, v in reference.items()
    }


def test_comparison_reports_other_data_and_priors(galaxy_fit):
    x = load("galaxy")
    runs = {
        "base": galaxy_fit,
        "prior": quiet_sample(x, pma.Normal(20, 0.04, 2, 8), sweeps=50),
        "data": quiet_sample(x[1:], GALAXY_PRIOR, **BRIEF),
    }
    with (
        pytest.warns(UserWarning, match="different data"),
        pytest.warns(UserWarning, match="priors"),
    ):
        table = pma.compare_samplers(runs)
    assert table["same_prior"].tolist() == [True, False, True]
    assert table["same_data"].tolist() == [True, True, False]
    assert not table.loc["prior", "agrees"]
    assert not table.loc["data", "healthy"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": [1, 2]}, "symmetric prior only"),
        ({"family": pma.Uniform(40), "moves": {"split_combine": 1}}, "not defined for Uniform"),
        ({"k": [0.5, 0, 0.5]}, "gaps"),
        ({"moves": {"gibbs": 1}}, "no move 'gibbs'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        pma.rjmcmc(load("galaxy"), **options)


def test_the_hierarchical_prior_is_for_rjmcmc_only():
    with pytest.raises(TypeError, match=r"Use pma\.rjmcmc"):
        pma.sample(load("galaxy"), pma.RichardsonGreen())
