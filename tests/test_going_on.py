"""`target_ess`, and what is said of chains that disagree."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from sklearn.metrics import adjusted_rand_score

import pymc_alloc as pma
from pymc_alloc.analysis.problems import rand_index
from pymc_alloc.core.trace import TraceShape, new_trace
from pymc_alloc.results.containers import ess, rhat
from pymc_alloc.sampling import rounds
from pymc_alloc.sampling.job import Job, Outcome
from tests.support.data import GALAXY_PRIOR, load
from tests.support.runs import posterior_of, quiet_rjmcmc, quiet_sample

GALAXY = load("galaxy")


def test_it_goes_on_until_the_chains_agree_and_reach_the_size(capsys):
    options = {"draws": 100, "tune": 200, "sweeps": 10, "target_ess": 400, "max_draws": 20_000}
    idata = pma.sample(GALAXY, GALAXY_PRIOR, random_seed=1, **options)
    draws = idata.posterior.sizes["draw"]
    for series in idata.posterior["y_k"], idata.sample_stats["y_log_density"]:
        assert ess(series.values) >= 400 > ess(series.values[:, : draws // 4])
        assert rhat(series.values) <= 1.05
    total = draws + idata.posterior.attrs["tuning_steps"]
    assert f"{total}/{total}" in capsys.readouterr().out


def test_a_run_that_is_long_enough_is_left_as_it_is():
    runs = (quiet_sample(GALAXY, GALAXY_PRIOR, draws=300, target_ess=t) for t in (None, 100))
    xr.testing.assert_equal(*map(posterior_of, runs))


@pytest.mark.parametrize("sampler", [quiet_sample, quiet_rjmcmc])
def test_the_rounds_make_one_chain_and_end_at_the_cap(sampler):
    with pytest.warns(UserWarning, match="not reached within max_draws = 90.* of 1e\\+06"):
        pieces = sampler(GALAXY, GALAXY_PRIOR, draws=20, tune=200, target_ess=1e6, max_draws=90)
    whole = sampler(GALAXY, GALAXY_PRIOR, draws=90, tune=200)
    xr.testing.assert_equal(posterior_of(pieces), posterior_of(whole))


def test_it_stops_with_the_draws_so_far_when_memory_runs_out(monkeypatch):
    monkeypatch.setattr(rounds, "available_memory", lambda: 0)
    with pytest.warns(UserWarning, match="not reached within the free memory"):
        idata = quiet_sample(GALAXY, GALAXY_PRIOR, draws=20, tune=20, target_ess=400)
    assert idata.posterior.sizes["draw"] == 20


def test_draws_from_before_the_chains_met_count_as_tuning(caplog):
    rng = np.random.default_rng(0)

    def outcome(draws, level=0.0):
        trace = new_trace(TraceShape(1, 2, 1, 1), draws, components=True, allocation=False)
        trace.k[:], trace.log_density[:] = 1, rng.normal(level, size=draws)
        trace.occupied[:], trace.probe[:], trace.weights[:] = 1, 0, 1.0
        return Outcome(trace, 1, 1.0, None, None, 0)

    pool = SimpleNamespace(is_interrupted=False)
    pool.run = lambda jobs: {chain: outcome(job.draws) for chain, job in enumerate(jobs)}
    outcomes, jobs = (
        {0: outcome(500), 1: outcome(500, 10.0)},
        [Job(None, None, 1, None, False, None)] * 2,
    )
    assert rounds.go_on(pool, jobs, outcomes, 400, 10_000) == 500
    assert outcomes[1].trace.log_density.max() < 6
    assert "first 500 draws count as tuning" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target_ess": 0}, "target_ess must be finite and above 0"),
        ({"target_ess": "many"}, "target_ess must be a number"),
        ({"max_draws": 5000}, "max_draws is a cap for target_ess"),
        ({"target_ess": 400, "max_draws": 10}, "max_draws must be at least 1000"),
    ],
)
def test_bad_targets_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pma.sample(GALAXY, GALAXY_PRIOR, **options)


@pytest.mark.filterwarnings("ignore:The number of occupied")
@pytest.mark.parametrize(("other", "verdict"), [(3, "do agree on the"), (1, "differ on the")])
def test_chains_that_disagree_on_k_are_compared_by_their_groups(other, verdict):
    values = np.random.default_rng(0).normal(np.repeat([0, 12], 100))
    prior, options = pma.Normal(6, 0.01, 2, 2), {"draws": 100, "tune": 50, "chains": 2}
    frozen = {"moves": {"absorb_eject": 1e-9, "gibbs": 1}, "sweeps": 5}
    idata, rival = (
        quiet_sample(values, prior, initial_k=k, **options | frozen) for k in (other, 2)
    )
    for group in "posterior", "sample_stats":
        parts = [xr.Dataset(dict(run[group].data_vars)) for run in (idata, rival)]
        idata[group] = xr.concat(parts, "chain", join="outer").assign_coords(chain=range(4))
    with pytest.warns(UserWarning, match=f"disagree on k .* They {verdict} groups"):
        pma.posterior_k(idata)


def test_the_rand_index_is_scikit_learns():
    first, second = np.random.default_rng(0).integers(4, size=(2, 50))
    for pair in (first, second), (first, first // 2), (0 * first, 0 * first), (first, 0 * first):
        assert rand_index(*pair) == pytest.approx(adjusted_rand_score(*pair))
