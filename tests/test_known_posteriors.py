"""The public sampler against posteriors computed elsewhere."""

import re

import numpy as np
import pymc as pm
import pytest

import pymc_alloc as pma
from pymc_alloc.checking.probe import Probe
from pymc_alloc.results.containers import rhat
from tests.support.cases import ASYMMETRIC, Case
from tests.support.data import IRIS_PRIOR, POSTERIORS, family_of, load, real_case
from tests.support.harness import excess, run_excess
from tests.support.runs import quiet_rjmcmc, quiet_sample


def k_excess(values, probabilities, reference_error=0.0):
    indicators = values.values.ravel()[:, None] == np.arange(1, len(probabilities) + 1)
    return excess(indicators, np.array(probabilities), reference_error)


@pytest.mark.parametrize("entry", POSTERIORS["exact"], ids=lambda entry: entry["family"])
def test_exact_cases(entry):
    data, family = entry["data"], family_of(entry)
    probe = Probe(Case(data, family).packed(), np.random.default_rng(0))
    assert probe.marginals(range(len(data)))[0] == pytest.approx(
        entry["log_marginal_one_component"]
    )

    idata = quiet_sample(data, family, draws=10_000, sweeps=10)
    assert k_excess(idata.posterior["y_k"], entry["p_k"]) < 1
    assert k_excess(idata.sample_stats["y_occupied"], entry["p_occupied"]) < 1
    table = pma.posterior_k(idata).iloc[:6]
    assert (abs(table["prob"] - entry["p_k"][:6]) < 5 * table["mcse"] + 1e-4).all()


def test_the_asymmetric_prior_keeps_its_labels():
    case = ASYMMETRIC["asymmetric"]
    idata = quiet_sample(case.data, case.family, draws=5000, sweeps=20, **case.options)
    assert run_excess(case, idata) < 1


@pytest.mark.long
@pytest.mark.parametrize(("moves", "sweeps"), [("auto", 100), ("paper", 150)])
@pytest.mark.parametrize("data", ["galaxy", "acidity", "enzyme", "stamps"])
def test_real_data(data, moves, sweeps):
    entry = real_case(data)
    # Each of the harness's batches must outlast a stay in one of the two modes of stamps.
    draws, sweeps = (1500, 2 * sweeps) if data == "stamps" else (1000, sweeps)
    idata = quiet_sample(
        load(data), family_of(entry), moves=moves, sweeps=sweeps, draws=draws, tune=100
    )
    assert k_excess(idata.posterior["y_k"], entry["p_k"], entry["max_se"]) < 1


@pytest.mark.long
def test_uniform_components_on_galaxy():
    entry = real_case("galaxy", "Uniform")
    idata = quiet_sample(load("galaxy"), family_of(entry), sweeps=200, tune=200)
    assert k_excess(idata.posterior["y_k"], entry["p_k"], entry["max_se"]) < 1


@pytest.mark.long
@pytest.mark.parametrize("run", [quiet_sample, quiet_rjmcmc])
def test_the_prior_of_the_course_notes(run):
    entry = real_case("galaxy divided by 10")
    idata = run(load("galaxy") / 10, family_of(entry), k=pm.Poisson.dist(2), sweeps=100, tune=100)
    assert k_excess(idata.posterior["y_k"], entry["p_k"], entry["max_se"]) < 1


@pytest.mark.long
def test_the_schedules_agree_on_iris(iris_fit):
    paper = quiet_sample(load("iris"), IRIS_PRIOR, moves="paper", sweeps=300, tune=300)
    table = pma.compare_samplers({"auto": iris_fit, "paper": paper})
    assert table["agrees"].all()
    assert table["healthy"].all()


@pytest.mark.long
@pytest.mark.parametrize(
    ("data", "family"), [("thai_illness", pma.Poisson()), ("carcinoma", pma.Bernoulli())]
)
def test_chains_agree_with_default_priors(data, family):
    assert pma.compare_samplers({data: quiet_sample(load(data), family)})["healthy"].item()


@pytest.mark.long
def test_a_run_whose_log_density_is_slow_agrees_on_k_and_warns_unless_it_is_healthy(recwarn):
    """On these returns it mixes more slowly than k; docs/validation.md has the figures."""
    thesis_prior = pma.SignShiftedExponential(1, 0.004, 10, 0.5)
    idata = pma.sample(load("sp500_1950s"), thesis_prior, random_seed=1, progressbar=False)
    warned = any(re.match("The chains|The effective", str(w.message)) for w in recwarn)
    assert rhat(idata.posterior["y_k"].values) < 1.05
    assert pma.compare_samplers({"returns": idata})["healthy"].item() != warned


@pytest.mark.long
def test_chains_mix_on_a_claw_of_twenty_thousand_rows():
    x = pma.datasets.marron_wand("claw", 20_000, random_seed=1)
    idata = quiet_sample(x, draws=300, tune=100, chains=2, store_allocations=False)
    k = idata.posterior["y_k"]  # The claw has six components; a spare one costs little.
    assert (k >= 6).all()
    assert k.mean() < 7
    assert pma.compare_samplers({"claw": idata})["healthy"].item()
    assert idata.sample_stats["y_accept_glide"].mean() > 0.6
