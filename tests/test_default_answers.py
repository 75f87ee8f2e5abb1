"""With every default, the answer is the one that the data were made or published with."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

import pymc_alloc as pma
from benchmarks.known_groups import HEADLINE, SHAPES, labelled, simulate
from pymc_alloc.core.chains.starts import keep_apart
from pymc_alloc.core.moves import MOVES
from pymc_alloc.families.learning.normal_evidence import Bounds, GroupSums, Scales
from pymc_alloc.priors.doubts import disagree
from tests.support.data import load
from tests.support.marginals import log_marginal
from tests.support.runs import chosen, quiet_sample

SHORT = {"draws": 100, "tune": 30, "chains": 2, "sweeps": 20}


def mode(idata):
    return np.bincount(idata.posterior["y_k"].values.ravel()).argmax()


@pytest.mark.filterwarnings("error:The choice of prior|Column")
@pytest.mark.parametrize("shape", [(100, 5), (100, 10), (100, 20), (20, 10)])
def test_noise_is_one_group(shape):
    idata = quiet_sample(np.random.default_rng(1).normal(size=shape), **SHORT)
    assert (idata.posterior["y_k"] == 1).mean() > 0.8


@pytest.mark.long
@pytest.mark.parametrize("family", [pma.Normal(), pma.NormalKnownVariance()], ids=repr)
def test_one_normal_column_is_one_group_nine_times_in_ten(family):
    samples = [simulate(1, 1, n, "round", seed=s)[0] for n in (30, 100, 500) for s in range(20)]
    modes = [mode(quiet_sample(x, family, **SHORT | {"draws": 300})) for x in samples]
    assert modes.count(1) >= 0.9 * len(modes)


def test_one_plausible_component_sets_the_scale():
    x = stats.norm.ppf(np.linspace(0.005, 0.995, 100))
    default, paper = (chosen(x, pma.NormalKnownVariance(learn=how)) for how in ("auto", "paper"))
    assert default["sd"] == pytest.approx(x.std(), rel=0.05)
    assert default["tau"] <= 0.1 < paper["tau"]


@pytest.mark.long
def test_three_far_groups_in_fifty_columns():
    generator, labels = np.random.default_rng(0), np.arange(300) % 3
    x = generator.normal(size=(300, 50)) + generator.normal(0, 3, (3, 50))[labels]
    idata = quiet_sample(x, **SHORT | {"chains": 4, "draws": 30})
    assert (idata.sample_stats["y_occupied"] == 3).all()
    again = quiet_sample(x, pma.fitted_prior(idata), **SHORT | {"chains": 4, "draws": 30})
    assert (again.sample_stats["y_occupied"] == 3).all()


@pytest.mark.long
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("k", "columns"), [(8, 2), (3, 10), (2, 20)])
def test_groups_six_sd_apart(k, columns, shape):
    x, labels = simulate(k, columns, max(30, 5 * columns), shape)
    idata = quiet_sample(x, **SHORT)
    assert mode(idata) == k
    assert adjusted_rand_score(labels, pma.partition(idata)) > 0.9


def test_groups_in_a_row_along_one_of_many_columns():
    x = np.random.default_rng(0).normal(size=(300, 10))
    x[:, 3] += 6 * (np.arange(300) % 6)
    assert mode(quiet_sample(x, **SHORT)) == 6


def _real(name):
    load(name)
    return labelled(name)


@pytest.mark.long
@pytest.mark.filterwarnings("error:The choice of prior|Column")
@pytest.mark.parametrize(("name", "classes"), [("iris", 3), ("seeds", 3), ("ais", 2)])
def test_published_classes_are_counted(name, classes):
    assert mode(quiet_sample(_real(name)[0], draws=200, tune=100)) == classes


@pytest.mark.long
def test_published_classes_are_recovered():
    scores = {}
    for name in HEADLINE:
        table, classes = _real(name)
        idata = quiet_sample(table, draws=100, tune=100, sweeps=30)
        scores[name] = adjusted_rand_score(classes, pma.partition(idata))
    # The bar is the best peer's: mclust's indices, from docs/quality.md, where it has one.
    peer = {"iris": 0.57, "penguins": 0.82, "seeds": 0.48, "ais": 0.55, "diabetes": 0.66}
    peer |= {"wine13": 0.97, "wine27": 0.83}
    gains = np.array([scores[name] - index for name, index in peer.items()])
    assert gains.mean() > 0, scores
    assert (gains > 0).mean() > 0.5, scores


@pytest.mark.parametrize("shape", ["round", "correlated"])
def test_the_prior_follows_the_units_of_each_column(shape):
    x = simulate(3, 10, 50, shape)[0]
    scale, shift = 10.0 ** np.arange(-5, 5), np.arange(10.0)
    first, second = chosen(x), chosen((x + shift) * scale)
    assert (np.count_nonzero(first["xi"]) > 10) == (shape == "correlated")
    np.testing.assert_allclose(second["mu"], (first["mu"] + shift) * scale, rtol=1e-6)
    np.testing.assert_allclose(second["xi"], first["xi"] * np.outer(scale, scale), rtol=1e-4)
    np.testing.assert_allclose([second["tau"], second["nu"]], [first["tau"], first["nu"]], 1e-4)


@pytest.mark.long
def test_the_prior_does_not_depend_on_the_number_of_threads():
    x, priors = simulate(2, 20, 300, "correlated")[0], []
    for threads in (1, 2):
        with threadpool_limits(threads):
            priors.append(chosen(x))
    np.testing.assert_equal(*priors)


def test_one_flat_group_does_not_make_the_prior_flat():
    generator, flat = np.random.default_rng(0), np.arange(300) % 3 == 0
    x = generator.normal(size=(300, 3))
    x[:, 0] += 8 * (np.arange(300) % 3)
    x[flat, 2] = x[flat, 1] + 0.01 * x[flat, 2]
    prior = chosen(x)
    assert np.diag(prior["xi"]).min() / prior["nu"] > 0.3
    assert mode(quiet_sample(x, **SHORT)) == 3


@pytest.mark.parametrize(("rows", "labels"), [(400, 10), (2000, 4)])
def test_unrelated_text_is_one_group(rows, labels):
    table = pd.DataFrame(np.random.default_rng(0).integers(labels, size=(rows, 5))).astype(str)
    assert mode(quiet_sample(table.astype("category"), **SHORT | {"draws": 300})) == 1


def test_groups_that_each_column_barely_shows_are_found():
    chances = 0.35 + 0.3 * (np.arange(600) % 2)[:, None]
    answers = np.where(np.random.default_rng(0).random((600, 8)) < chances, "agree", "disagree")
    idata = quiet_sample(pd.DataFrame(answers), **SHORT | {"draws": 300})
    assert mode(idata) == 2
    assert (idata.posterior["y_k"] > 1).mean() > 0.95


def test_one_wide_group_does_not_make_the_prior_thick():
    generator, groups = np.random.default_rng(0), np.repeat([0, 1, 2], [150, 100, 40])
    x = generator.normal(size=(groups.size, 3))
    x[:, 0] += 8 * groups
    x[groups == 2, 2] *= 30
    prior = chosen(x)
    assert prior["xi"][2, 2] / prior["nu"] < 2


@pytest.mark.long
def test_a_small_wide_class_is_found_whole():
    table, classes = _real("thyroid")
    assert adjusted_rand_score(classes, pma.partition(quiet_sample(table))) > 0.85


def test_sharing_is_learnt():
    same, different = (
        chosen(simulate(3, 10, 50, shape)[0])["nu"] for shape in ("round", "unequal")
    )
    assert same > 100
    assert different < 30


@pytest.mark.parametrize("given", [{"tau": 2.0}, {"nu": 30.0}, {"xi": 0.5}, {"mu": 0.0}])
def test_any_value_may_be_given(given):
    values = chosen(load("iris"), pma.MvNormal(**given))
    ((name, value),) = given.items()
    assert np.ravel(values[name])[0] == value
    assert (values["nu"] == 7) == (name == "xi")


def test_an_unknown_way_to_learn_is_refused():
    with pytest.raises(ValueError, match="learn must be one of"):
        pma.Normal(learn="thesis")
    assert repr(pma.MvNormal(tau=1, learn="paper")) == "MvNormal(tau=1, learn='paper')"


def _two_groups():
    x, labels = simulate(2, 3, 20, "unequal")
    return x, labels, GroupSums(x, labels)


def test_the_evidence_is_the_marginal_likelihood():
    x, labels, groups = _two_groups()
    gaps = []
    for tau, nu, typical in [(0.1, 8.0, np.eye(3)), (0.7, 30.0, 0.5 + np.diag([1, 2, 3]))]:
        family = pma.MvNormal(np.zeros(3), tau, nu, nu * typical)
        exact = sum(log_marginal(family, x[labels == label]) for label in range(2)) - np.log(nu)
        limits = Bounds((tau, tau), (nu, nu), nu * typical, fixed_xi=True)
        gaps.append(groups.log_evidence(Scales(tau, nu, typical), limits) - exact)
    assert gaps[0] == pytest.approx(gaps[1])


@pytest.mark.parametrize("full", [False, True])
def test_the_chosen_scales_maximise_the_evidence(full):
    groups, limits = _two_groups()[2], Bounds((1e-9, 10), (3, 500), np.full(3, 1e-9), full=full)
    best = groups.best_scales(limits)
    for field in Scales._fields:
        for factor in (0.8, 1.25):
            other = best._replace(**{field: factor * getattr(best, field)})
            assert groups.log_evidence(other, limits) < groups.log_evidence(best, limits)


def test_a_start_is_cut_along_the_groups():
    labels, groups = np.array([0, 0, 0, 1, 1, 1, 1]), np.array([0, 0, 1, 0, 0, 0, 2])
    assert keep_apart(labels, groups).tolist() == [0, 0, 2, 1, 1, 1, 3]


def test_runs_disagree_only_if_they_are_far_apart_and_do_not_overlap():
    narrow, wide = np.linspace(1, 1.1, 20), np.geomspace(0.1, 10, 20)
    assert disagree({"k": narrow, "tau": 2 * narrow}, {"k": narrow, "tau": narrow})
    assert not disagree({"tau": narrow}, {"tau": 1.2 * narrow})
    assert not disagree({"tau": wide}, {"tau": 2 * wide})


@pytest.mark.filterwarnings("error:The choice of prior")
def test_chains_that_fit_alike_with_different_priors_are_reported(monkeypatch):
    x = np.random.default_rng(0).normal(8 * (np.arange(200) % 2))
    chosen(x)
    # Chains that cannot move, and whose evidence is the same.
    monkeypatch.setattr("pymc_alloc.priors.pilot.SWEEP_BOUNDS", (0, 0))
    monkeypatch.setattr("pymc_alloc.priors.pilot.PilotChain.log_evidence", 0.0)
    with pytest.warns(UserWarning, match=r"settled on Normal\(tau=.*, and on .*Set tau, delta"):
        chosen(x)


@pytest.mark.filterwarnings("ignore:Ties")
@pytest.mark.parametrize(("columns", "message"), [(["a"], "delta sits"), (["a", "b"], r"\['a'\]")])
def test_a_scale_held_up_by_its_floor_is_reported(columns, message):
    generator = np.random.default_rng(0)
    a = generator.normal(30 * (np.arange(600) % 2), 0.6).round()
    with pytest.warns(UserWarning, match=f"in doubt: .*{message}.*Set it"):
        chosen(pd.DataFrame({"a": a, "b": generator.normal(size=600)})[columns])


@pytest.mark.parametrize("levels", [20, 200])
def test_unrelated_text_buys_no_group(levels):
    generator = np.random.default_rng(0)
    words = [f"w{code}" for code in generator.integers(0, levels, 1000)]
    table = pd.DataFrame({"x": generator.normal(5 * (np.arange(1000) % 2)), "word": words})
    assert mode(quiet_sample(table, pma.Auto(), **SHORT | {"draws": 300})) == 2


@pytest.mark.parametrize("mean", [1e2, 1e6])
def test_dispersion_does_not_absorb_the_gap_between_groups(mean):
    counts = np.random.default_rng(3).poisson(np.tile([mean, mean + 20 * mean**0.5], 50))
    assert mode(quiet_sample(counts, pma.NegativeBinomial(), **SHORT)) == 2
    assert chosen(counts, pma.NegativeBinomial())["n"] > mean


def test_the_prior_on_counts_has_room_for_a_rare_group_far_above_the_mean():
    counts = np.append(np.random.default_rng(0).poisson(0.2, 291), [3, 4, 4, 5, 5, 5, 6, 6, 7])

    def rare(family, name="y_rate"):
        idata = quiet_sample(counts, family, k=2, **SHORT | {"draws": 1000})
        return np.median(idata.posterior[name].values[..., 1])

    under_vague_prior = pytest.approx(rare(pma.Poisson(1, 0.01)), rel=0.15)
    assert rare(pma.Poisson()) == under_vague_prior
    assert rare(pma.NegativeBinomial(n=100), "y_mean") == under_vague_prior
    assert rare(pma.Poisson(1, 1 / counts.mean())) != under_vague_prior


def test_each_block_learns_from_the_groups_that_any_block_shows():
    """Alone, the second column would be one group, with the variance between groups in it."""
    generator, high = np.random.default_rng(0), np.arange(600) % 2
    table = pd.DataFrame({"a": generator.normal(20 * high), "b": generator.normal(1.8 * high)})
    prior = chosen(table, pma.Columns({("a", "b"): pma.Normal()}))
    np.testing.assert_allclose(prior["normal_delta"] / prior["normal_gamma"], 1, rtol=0.2)


def test_the_prior_does_not_depend_on_what_moves_cost(monkeypatch):
    x = load("iris")
    before = chosen(x), chosen(x.iloc[:, 0], pma.Normal(learn="paper"))
    for name, move in MOVES.items():
        monkeypatch.setitem(MOVES, name, replace(move, cost=lambda *_: 1e7))
    np.testing.assert_equal((chosen(x), chosen(x.iloc[:, 0], pma.Normal(learn="paper"))), before)
