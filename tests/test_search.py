"""The search for the heaviest mode, with which a chain starts."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pymc_alloc as pma
from pymc_alloc.core.chains import search as searching
from pymc_alloc.core.chains.chain import Chain
from pymc_alloc.core.chains.modes import Modes
from pymc_alloc.core.chains.search import Search
from pymc_alloc.core.moves import MOVES
from pymc_alloc.core.operations.seating import labels_of
from pymc_alloc.core.trace import new_trace
from pymc_alloc.inputs.request import read_request
from pymc_alloc.priors.settle import settle
from tests.support.cases import NORMAL, TABLES
from tests.support.data import GALAXY_PRIOR, IRIS_PRIOR, load
from tests.support.harness import chain_with, exact, run_excess
from tests.support.runs import BRIEF, quiet_sample

TIGHT = pma.Normal(mu=0, tau=1e-4, gamma=20, delta=20)
#: These cannot change which rows go together, once groups lie far apart.
STUCK = {"gibbs": 1, "split_merge": 1e-12}


def _keeps_apart(chain, groups):
    labels = labels_of(chain.state)
    return len(set(zip(labels, groups, strict=True))) == len(set(labels))


@pytest.mark.parametrize("k", [(1,) * 8, (0, 0, 0, 0, 1)], ids=["free", "fixed"])
def test_it_leaves_a_mode_that_the_usual_moves_keep_to(k):
    groups = np.arange(5).repeat(30)
    case = replace(NORMAL, data=np.random.default_rng(0).normal(40 * groups), family=TIGHT, k=k)
    chain = chain_with(case.packed(), STUCK)
    chain.load(5, np.array([0, 0, 1, 1, 2])[groups] + (groups == 4) * (np.arange(150) % 3))
    chain.run(new_trace(chain.shape, 1, components=False, allocation=False), 20)
    assert not _keeps_apart(chain, groups)
    Search(chain).run()
    assert _keeps_apart(chain, groups)


def test_it_weighs_two_far_modes_as_enumeration_does_and_knows_the_lighter_as_a_rival():
    values = np.array([-3.1, -3.0, -2.9, -2.8, 0.9, 1.0, 1.1, 1.2]) * 1.05
    case = replace(NORMAL, data=values, family=TIGHT, k=(1, 1e-3))
    truth, chain = exact(case), chain_with(case.packed(), STUCK)
    search, apart = Search(chain), (values > 0) * 1
    for labels in 0 * apart, apart:
        chain.load(labels.max() + 1, labels)
        is_same = ((truth.allocation == truth.allocation[:, :1]) == (labels == 0)).all(axis=1)
        known = np.log(truth.probability[is_same].sum()) + truth.log_evidence
        assert np.median([search.settle() for _ in range(9)]) == pytest.approx(known, abs=0.1)
    assert len(Search(chain).run().probes) == 2


def test_cheap_sweeps_along_a_line_and_a_stated_start_go_without(monkeypatch):
    searched = []
    monkeypatch.setattr(Search, "run", lambda self, is_behind: searched.append(self) or Modes())
    quiet_sample(load("galaxy"), GALAXY_PRIOR, **BRIEF)
    monkeypatch.setattr(searching, "LEAST_COST", 0)
    quiet_sample(load("galaxy"), GALAXY_PRIOR, initial_k=3, **BRIEF)
    quiet_sample(load("galaxy"), GALAXY_PRIOR, moves="paper", **BRIEF)
    assert not searched
    quiet_sample(load("galaxy"), GALAXY_PRIOR, **BRIEF)
    assert len(searched) == 2
    monkeypatch.setattr(searching, "LEAST_COST", np.inf)
    quiet_sample(load("galaxy"), GALAXY_PRIOR, k=3, **BRIEF)
    quiet_sample(load("iris"), IRIS_PRIOR, **BRIEF)
    assert len(searched) == 6


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Ties may")
@pytest.mark.parametrize("name", ["everything", "tails_selected"])
def test_draws_after_it_match_enumeration_with_working_values_and_selection(name, monkeypatch):
    monkeypatch.setattr(searching, "LEAST_COST", 0)
    case, options = TABLES[name], {"draws": 5000, "tune": 100, "chains": 2, "sweeps": 12}
    assert run_excess(case, quiet_sample(case.data, case.family, **case.options | options)) < 1


def test_the_surprise_at_a_path_of_states_is_that_of_a_distribution():
    x, family = np.array([-1.0, 0.2, 0.9, 0.1, -0.4]), pma.Normal(0, 0.5, 2, 1)
    series = pma.Markov([0, 0, 0, 1, 1], stay=2)
    packed = settle(read_request(x, family, 2, 2, 1.0, membership=series)).packed()
    chain = Chain(packed, {"blocked_gibbs": 1.0}, np.random.default_rng(0))
    chain.load(2, np.arange(5) % 2)
    chain.call(MOVES["blocked_gibbs"].kernel)
    markov, (mean, sd) = chain.target.label_prior, chain.state.theta[:2, :2].T
    paths = np.array(list(itertools.product(range(2), repeat=5)))
    odds = stats.norm.pdf(x, mean[paths], sd[paths]).prod(axis=1)
    odds *= markov.start[paths[:, [0, 3]]].prod(axis=1)
    odds *= markov.transition[paths[:, [0, 1, 3]], paths[:, [1, 2, 4]]].prod(axis=1)
    surprises = [markov.path_entropy(path, 2) for path in paths]
    np.testing.assert_allclose(np.exp(-np.array(surprises)), odds / odds.sum(), rtol=1e-5)
