"""Subjects, random coefficients and priors on labels, against exact enumeration."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import softmax

import pymc_alloc as pma
from pymc_alloc.core.chains.schedule import auto_weights, needed_moves
from pymc_alloc.core.moves import MOVES
from pymc_alloc.engines.moves import unmet_need
from tests.support.cases import NORMAL, STRUCTURED
from tests.support.harness import (
    Exact,
    chain_excess,
    chain_with,
    exact,
    excess,
    invariance,
    run_excess,
)
from tests.support.runs import quick_first, quiet_rjmcmc, quiet_sample, sample_model

LOGIT, GROWTH, MARKOV = (STRUCTURED[name] for name in ("logit", "growth", "markov"))


def _auto(case):
    packed = case.packed()
    return chain_with(packed, auto_weights(packed.setting))


@pytest.mark.parametrize(
    "name", quick_first(STRUCTURED, "subjects", "logit_growth", "markov_panel")
)
def test_the_schedule_matches_enumeration(name):
    case = STRUCTURED[name]
    idata = quiet_sample(
        case.data, case.family, draws=6000, tune=50, chains=2, sweeps=8, **case.options
    )
    assert run_excess(case, idata) < 1


@pytest.mark.long
@pytest.mark.parametrize("move", ["gibbs", "blocked_gibbs", "logit_jump"])
def test_each_move_on_a_logits_labels_matches_enumeration(move):
    case = LOGIT if move == "logit_jump" else replace(LOGIT, k=(0, 0, 1))
    packed = case.packed()
    assert chain_excess(case, chain_with(packed, {move: 1, "logit_weights": 1})) < 1


@pytest.mark.long
@pytest.mark.parametrize("move", ["gibbs", "blocked_gibbs", "markov_jump"])
@pytest.mark.parametrize(
    "name", ["markov", "markov_sequences", "markov_long", "markov_panel", "markov_uniform"]
)
def test_each_move_on_a_series_leaves_the_posterior_invariant(name, move):
    case = STRUCTURED[name]
    error, moved = invariance(case, chain_with(case.packed(), {move: 1}), sweeps=10)
    assert error < 1
    assert moved > 0.1


@pytest.mark.long
def test_every_move_that_takes_subjects_matches_enumeration():
    packed = GROWTH.packed()
    moves = [name for name, move in MOVES.items() if not unmet_need(move, packed.setting)]
    assert not needed_moves(packed.setting)
    assert chain_excess(GROWTH, chain_with(packed, dict.fromkeys(moves, 1))) < 1


def _with_sd(case, sd):
    covariates = case.by_row["membership"].covariates
    return replace(case, by_row=case.by_row | {"membership": pma.Logit(covariates, sd=sd)})


def _with_stay(case, stay):
    return replace(case, by_row={"membership": pma.Markov(stay=stay)})


def _with_cov(case, scale):
    given = case.family.given
    given = given | {"random_cov": scale * given["random_cov"], "random": case.family.random}
    return replace(case, family=pma.Regression(**given))


@pytest.mark.long
def test_control_another_sd_covariance_stay_or_start_fails():
    assert chain_excess(STRUCTURED["markov_panel"], _auto(STRUCTURED["markov_uniform"])) > 1
    assert chain_excess(MARKOV, _auto(_with_stay(MARKOV, 1.0))) > 1
    assert chain_excess(LOGIT, _auto(_with_sd(LOGIT, 0.8))) > 1
    assert chain_excess(GROWTH, _auto(_with_cov(GROWTH, 1.5))) > 1


@pytest.mark.long
def test_one_row_a_subject_or_no_sd_gives_the_plain_posterior():
    by_row = {"subjects": np.arange(7)}, {"membership": pma.Logit(np.arange(7.0), sd=1e-6)}
    for own in by_row:
        assert chain_excess(NORMAL, _auto(replace(NORMAL, by_row=own))) < 1


@pytest.mark.long
@pytest.mark.parametrize("name", ["growth", "subjects_with_gaps", "subjects_selected"])
def test_rjmcmc_matches_enumeration(name):
    case = STRUCTURED[name]
    idata = quiet_rjmcmc(
        case.data, case.family, draws=6000, tune=50, chains=2, sweeps=8, **case.options
    )
    assert run_excess(case, idata) < 1


@pytest.mark.long
def test_a_logits_parameters_follow_their_prior_when_the_data_say_nothing():
    case = replace(LOGIT, family=pma.NormalKnownVariance(sd=1, mu=0, tau=1e12), k=(0, 0, 1))
    drawn = quiet_sample(case.data, case.family, draws=10_000, chains=1, sweeps=8, **case.options)
    coef, base = (drawn.posterior[f"y_membership_{name}"].values[0] for name in ("coef", "base"))
    assert excess(coef**2, 1.2**2) < 1
    assert excess(base**2, stats.beta(0.7, 1.4).moment(2)) < 1
    weights = softmax(np.log(base)[..., None] + coef * case.by_row["membership"].covariates, 1)
    np.testing.assert_allclose(drawn.posterior["y_weights"][0], weights.mean(axis=2), atol=1e-12)


VARIED = {"sd": (LOGIT, _with_sd), "random_cov": (STRUCTURED["logit_growth"], _with_cov)}


@pytest.mark.long
@pytest.mark.parametrize(("which", "stores"), [("sd", True), ("random_cov", False)])
def test_a_sampled_hyperparameter_matches_enumeration_with_quadrature(which, stores):
    (case, vary), grid = VARIED[which], np.array([0.2, 1.0, 4.0])
    truths = [Exact(vary(case, value)) for value in grid]
    weights = softmax([truth.log_evidence for truth in truths])
    expected = weights[:, None] * np.array([truth.expected[:3] for truth in truths])
    with pm.Model():
        own = vary(case, pm.math.constant(grid)[pm.Categorical("h", np.ones(3) / 3)])
        pma.Mixture("y", own.family, observed=own.data, store_allocations=stores, **own.options)
        idata = sample_model(1000, 20, chains=1, sweeps=3)
    h, k = (idata.posterior[name].values[0] for name in ("h", "y_k"))
    joint = (h[:, None, None] == np.arange(3)[:, None]) & (k[:, None, None] == np.arange(1, 4))
    assert excess(joint, expected.ravel()) < 1


@pytest.mark.long
def test_nuts_on_stay_matches_enumeration_with_quadrature():
    # This prior makes each k common, since batch means understate the error of a rare one.
    case = replace(MARKOV, data=MARKOV.data[:5], k=(0.95, 0.03, 0.02))
    grid = np.geomspace(0.005, 30, 40)
    truths = [Exact(_with_stay(case, value)) for value in grid]
    logs = [truth.log_evidence for truth in truths] + stats.gamma.logpdf(grid, 2) + np.log(grid)
    expected = (softmax(logs) * grid) @ [truth.expected[:3] for truth in truths]
    with pm.Model():
        own = _with_stay(case, stay := pm.Gamma("h", 2, 1))
        pma.Mixture("y", own.family, observed=own.data, **own.options)
        steps = [pm.NUTS([stay], compile_kwargs={"mode": "NUMBA"}), pma.AllocationStep(sweeps=5)]
        idata = sample_model(3000, 100, chains=1, step=steps)
    h, k = (idata.posterior[name].values[0][:, None] for name in ("h", "y_k"))
    assert excess(h * (k == np.arange(1, 4)), expected) < 1


#: The rest differ from one of these only in what other tests cover.
IN_A_MODEL = ["subjects_with_tails", "logit_asymmetric", "logit_table", "logit_growth"]
IN_A_MODEL += ["logit_growth_selected", "markov", "markov_sequences", "markov_asymmetric"]
IN_A_MODEL += ["markov_uniform", "markov_asymmetric_panel"]


@pytest.mark.parametrize("name", quick_first(IN_A_MODEL, "logit_growth", "markov"))
def test_a_model_has_the_true_density_and_predicts(name):
    case = STRUCTURED[name]
    with pm.Model() as model:
        pma.Mixture("y", case.family, observed=case.data, **case.options)
        idata = sample_model(4, 2, chains=1)
        theirs = pm.compute_log_likelihood(idata, extend_inferencedata=False, progressbar=False)
        new = pm.sample_posterior_predictive(idata, var_names=["y"], progressbar=False)
    assert np.isfinite(list(model.point_logps().values())).all()
    assert new.posterior_predictive["y"].shape[2] == len(case.data)
    ours = pma.log_likelihood(idata).log_likelihood["y"]
    np.testing.assert_allclose(ours, theirs["y"], atol=1e-8)
    assert ours.shape[2] == exact(case).allocation.shape[1]
