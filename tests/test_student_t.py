"""`StudentT`, whose rows have weights of their own, against enumeration with quadrature."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats
from scipy.special import softmax

import pymc_alloc as pma
from benchmarks.known_groups import labelled, not_normal
from pymc_alloc.checking.probe import Probe
from pymc_alloc.core.moves import MOVES
from pymc_alloc.engines.moves import unmet_need
from tests.support import marginals
from tests.support.cases import ALL, FAMILIES, Case
from tests.support.data import load
from tests.support.harness import Exact, chain_excess, chain_with, excess, run_excess
from tests.support.priors import log_prior_and_likelihood
from tests.support.runs import BRIEF, chosen, quiet_rjmcmc, quiet_sample, sample_model

CASE = FAMILIES["student_t"]
SHORT = {"draws": 150, "tune": 100, "chains": 2}


def test_the_quadrature_over_weights_agrees_with_that_over_parameters():
    rows, logs = np.array([-2.0, 0.1, 0.4, 3.0]), np.linspace(-5, 6, 400)
    means, scales = np.sinh(np.linspace(-5, 5, 801))[:, None], np.exp(logs)
    density = stats.t.pdf(rows[:, None, None], 3, means, scales**0.5).prod(axis=0)
    density *= stats.norm.pdf(means, 0, (scales / 0.3) ** 0.5) * stats.invgamma.pdf(
        scales, 2, 0, 0.5
    )
    expected = integrate.simpson(integrate.simpson(density * scales, x=logs), x=means[:, 0])
    found = marginals.student_t(rows[:, None], 3, np.zeros(1), 0.3, 4, np.eye(1))
    assert found == pytest.approx(np.log(expected), abs=2e-3)


@pytest.mark.parametrize("count", [2, 5, 70])
def test_every_route_to_the_marginal_given_the_weights(count):
    """In one column, rows with known weights are a multivariate t."""
    generator = np.random.default_rng(count)
    rows, weights = generator.normal(size=count + 1), generator.gamma(1.5, 1 / 1.5, count + 1)
    posterior = Case(rows, pma.StudentT(3, 0.5, 0.3, 4, 1.2)).packed()
    posterior.data[:, 1:] = np.column_stack([np.sqrt(weights), np.log(weights)])
    rows, weights = rows[1:], weights[1:]
    shape = 1.2 / 4 * (np.diag(1 / weights) + 1 / 0.3)
    expected = stats.multivariate_t.logpdf(rows, np.full(count, 0.5), shape, 4)
    expected += np.sum(stats.gamma.logpdf(weights, 1.5, scale=1 / 1.5) + np.log(weights))
    found = Probe(posterior, generator).marginals(range(1, count + 1))
    np.testing.assert_allclose(found, expected, rtol=1e-9)


SETTING = CASE.packed().setting
OTHER_MOVES = [n for n, m in MOVES.items() if not unmet_need(m, SETTING) and n != "label_swap"]


@pytest.mark.long
@pytest.mark.parametrize("move", OTHER_MOVES)
def test_each_move_matches_enumeration_beside_the_redrawing_of_weights(move):
    changes_k = MOVES[move].steps_k or MOVES[move].sums_out_k
    case = CASE if changes_k else replace(CASE, k=(0, 0, 1))
    assert chain_excess(case, chain_with(case.packed(), {"blocked_gibbs": 1} | {move: 8})) < 1


def test_control_weights_that_are_never_redrawn_fail():
    assert chain_excess(CASE, chain_with(CASE.packed(), {"split_merge": 1, "gibbs": 1})) > 1
    with pytest.raises(ValueError, match="Add 'blocked_gibbs'"):
        pma.sample(CASE.data, CASE.family, moves={"split_merge": 1, "gibbs": 1})


@pytest.mark.long
def test_batched_splits_match_enumeration():
    case = ALL["student_t_batched"]
    chain = chain_with(case.packed(), {"split_merge": 20, "blocked_gibbs": 1})
    assert chain_excess(case, chain, draws=100_000) < 1


def test_the_reference_sampler_matches_enumeration():
    idata = quiet_rjmcmc(CASE.data, CASE.family, draws=10_000, sweeps=5, chains=2, **CASE.options)
    assert run_excess(CASE, idata) < 1


def test_chains_in_threads_share_no_weights():
    draws = [
        quiet_sample(load("faithful"), CASE.family, cores=cores, **BRIEF).posterior["y_mean"]
        for cores in (1, 2)
    ]
    np.testing.assert_array_equal(*draws)


@pytest.mark.long
def test_the_models_density():
    with pm.Model() as model:
        pma.Mixture("y", CASE.family, observed=CASE.data, **CASE.options)
        idata = sample_model(chains=1)
    logp = model.compile_logp()
    for draw in range(0, 30, 5):
        point = {v.name: idata.posterior[v.name].values[0, draw] for v in model.value_vars}
        k, labels, weights = point["y_k"], point["y_allocation"], point["y_weights"]
        expected = np.log(CASE.k[k - 1]) + np.log(weights[labels]).sum()
        expected += stats.dirichlet.logpdf(weights[:k], [CASE.alpha] * k) if k > 1 else 0
        for label in range(k):
            theta = {name: point[f"y_{name}"][label] for name in CASE.family.parameters}
            expected += log_prior_and_likelihood(CASE.family, theta, CASE.rows[labels == label])
        assert logp(point) == pytest.approx(expected, abs=1e-5)


@pytest.mark.long
@pytest.mark.parametrize(("stored", "ours_first"), [(True, True), (False, False)])
def test_a_sampled_df_matches_enumeration_with_quadrature(stored, ours_first):
    def case_at(df):
        family = pma.StudentT(df, [0.0], 0.3, 8, [[1.0]])
        return Case([-0.3, 0.0, 0.2, 0.5, 6.0], family, alpha=1.0, k=(0.9, 0.1))

    logs = np.linspace(-1.5, 3.5, 26)
    truths = [Exact(case_at(df)) for df in np.exp(logs)]
    weights = softmax([t.log_evidence for t in truths] + stats.norm.logpdf(logs, 1, 0.6))
    with pm.Model():
        case = case_at(df := pm.LogNormal("df", 1, 0.6))
        pma.Mixture("y", case.family, observed=case.data, store_allocations=stored, **case.options)
        steps = [
            pma.AllocationStep(sweeps=2),
            pm.Metropolis([df], compile_kwargs={"mode": "NUMBA"}),
        ]
        order = steps[:: 1 if ours_first else -1]
        idata = sample_model(5000, 300, step=order, var_names=["df", "y_k"])
    drawn = np.log(idata.posterior["df"].values.ravel())
    assert excess(drawn, weights @ logs) < 1
    assert (
        excess(
            idata.posterior["y_k"].values.ravel() == 1, weights @ [t.expected[0] for t in truths]
        )
        < 1
    )
    assert excess(drawn, 1.0) > 1  # The control: this run tells the posterior from the prior.


@pytest.mark.parametrize(
    ("name", "k"),
    [("three t(4) groups", 3), ("one normal, 100 × 20", 1), ("one normal and three outliers", 1)],
)
def test_heavy_tails_and_outliers_earn_no_components(name, k):
    idata = quiet_sample(not_normal(1)[name][0], pma.StudentT(), **SHORT)
    assert pma.posterior_k(idata)["prob"].idxmax() == k


def test_far_outliers_do_not_shape_the_prior():
    rows = np.random.default_rng(0).normal(size=(200, 5))
    rows[:3] = 100 * np.eye(5)[:3]
    assert pma.posterior_k(quiet_sample(rows, pma.StudentT(), **SHORT))["prob"].idxmax() == 1


@pytest.mark.long
@pytest.mark.parametrize(("df", "low", "high"), [(3, 2, 4.5), (1e6, 20, 100)])
def test_df_is_learnt_in_any_units(df, low, high):
    rows = stats.multivariate_t.rvs(np.zeros(3), df=df, size=600, random_state=0)
    first, second = (chosen(x, pma.StudentT())["df"] for x in (rows, rows * [1, 1024, 0.5]))
    assert low <= first == second <= high


def test_a_total_is_set_aside():
    rows = load("faithful")[:60]
    with pytest.warns(UserWarning, match=r"StudentT\(derived=\[.total"):
        idata = quiet_sample(rows.assign(total=rows.sum(axis=1)), pma.StudentT(), **BRIEF)
    plain = quiet_sample(rows, pma.StudentT(), **BRIEF)
    np.testing.assert_array_equal(idata.posterior["y_k"], plain.posterior["y_k"])
    assert pma.fitted_prior(idata).derived == ["total"]
    assert np.isfinite(pma.log_likelihood(idata).log_likelihood["y"]).all()


@pytest.mark.long
def test_the_two_diagnoses_of_wdbc():
    from sklearn.metrics import adjusted_rand_score

    load("wdbc")
    table, classes = labelled("wdbc")
    idata = quiet_sample(table, pma.StudentT(), **SHORT)
    assert pma.posterior_k(idata)["prob"].idxmax() == 2
    assert adjusted_rand_score(classes, pma.partition(idata).values) > 0.65
