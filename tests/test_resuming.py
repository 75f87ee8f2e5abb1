"""Going on after another step has changed the hyperparameters or the rows."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import softmax

import pymc_alloc as pma
from pymc_alloc.core.chains.chain import Chain
from pymc_alloc.core.chains.schedule import auto_weights
from pymc_alloc.core.trace import new_trace
from tests.support.cases import FAMILIES, Case
from tests.support.harness import Exact, chain_with, exact, excess

ROWS = [-2.1, -1.9, -2, 0, 0.1, 1.9, 2.1, 2]
GRID = np.linspace(-4, 1.5, 56)


@pytest.fixture(scope="module")
def mean_log_sd():
    cases = (Case(ROWS, pma.NormalKnownVariance(np.exp(v), 0, 0.1), 1.0, (0, 0, 1)) for v in GRID)
    evidence = np.array([Exact(case).log_evidence for case in cases])
    return softmax(evidence + stats.norm.logpdf(GRID, -0.5, 1)) @ GRID


def _log_sd_draws(draws=40_000):
    """Alternate the step with an exact draw of sd on a grid, with the labels summed out.

    The move changes few labels, so stale ones would last.
    """
    with pm.Model() as model:
        family = pma.NormalKnownVariance(pm.LogNormal("sd", -0.5, 1), mu=0, tau=0.1)
        pma.Mixture("y", family, observed=ROWS, k=3, store_allocations=False)
        step = pma.AllocationStep(moves={"m2": 1}, sweeps=1, rng=1)
    point, generator, logs = model.initial_point(), np.random.default_rng(0), np.empty(draws)
    precisions = np.exp(-2 * GRID)
    for draw in range(draws):
        point = step.step(point)[0]
        means, weights = point["y_mean"], point["y_weights"]
        squares = np.subtract.outer(ROWS, means) ** 2
        terms = np.log(np.exp(-precisions[:, None, None] * squares / 2) @ weights + 1e-300).sum(1)
        terms -= (len(ROWS) + 3) * GRID + 0.1 * precisions * (means @ means) / 2
        terms -= (GRID + 0.5) ** 2 / 2
        logs[draw] = GRID[(terms + generator.gumbel(size=GRID.size)).argmax()]
        point = point | {"sd_log__": np.array(logs[draw])}
    return logs


@pytest.mark.long
def test_a_shared_sd_is_exact_with_one_sweep_a_draw(mean_log_sd):
    assert mean_log_sd == pytest.approx(-0.889, abs=1e-3)
    assert excess(_log_sd_draws(), mean_log_sd) < 1


@pytest.mark.long
def test_control_stale_labels_fail(monkeypatch, mean_log_sd):
    resume = Chain.resume
    monkeypatch.setattr(Chain, "resume", lambda *arguments, **_: resume(*arguments))
    assert excess(_log_sd_draws(), mean_log_sd) > 1


def _noisy_rows_excess(draw_summed_out, told_so, draws=30_000):
    """Sample rows seen through normal noise, which are a mixture with a wider sd."""
    seen, sd, noise = FAMILIES["known_variance"], 0.5, 1.2
    prior, x = seen.family.given, seen.rows[:, 0]
    assert sd**2 + noise**2 == pytest.approx(prior["sd"] ** 2)
    hidden = pma.NormalKnownVariance(sd, prior["mu"], prior["tau"] * (sd / prior["sd"]) ** 2)
    packed = replace(seen, family=hidden).packed()
    chain, generator = (
        chain_with(packed, auto_weights(packed.setting)),
        np.random.default_rng(3),
    )
    chain.start()
    trace, share = new_trace(chain.shape, 1, components=True, allocation=True), sd**2 / 1.3**2
    ks, allocations = np.empty(draws, int), np.empty((draws, x.size), int)
    for draw in range(draws):
        chain.run(trace, 2)
        k, labels = ks[draw], allocations[draw] = trace.k[0], trace.allocation[0]
        means = trace.parameters[0, :k, 0]
        if draw_summed_out:
            logs = np.log(trace.weights[0, :k]) - (x[:, None] - means) ** 2 / (2 * 1.3**2)
            labels = (logs + generator.gumbel(size=logs.shape)).argmax(axis=1)
        values = generator.normal(share * x + (1 - share) * means[labels], noise * share**0.5)
        chain.resume(values=values[:, None], labels_summed_out=told_so)
    np.testing.assert_array_equal(packed.data, seen.rows)
    return excess(exact(seen).features(ks, allocations), exact(seen).expected)


@pytest.mark.long
@pytest.mark.parametrize("summed_out", [False, True])
def test_working_values_may_be_redrawn_between_moves(summed_out):
    assert _noisy_rows_excess(summed_out, summed_out) < 1


@pytest.mark.long
def test_control_working_values_with_stale_labels_fail():
    assert _noisy_rows_excess(True, False) > 1


def test_working_values_must_keep_their_shape():
    chain = chain_with(FAMILIES["known_variance"].packed(), {"split_merge": 1})
    with pytest.raises(ValueError, match="shape of the data"):
        chain.resume(values=np.zeros((2, 1)))
