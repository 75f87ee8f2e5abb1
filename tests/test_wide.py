"""Wide tables with every default: the rank, the groups, what is said of them, and refusals."""

import io
import tracemalloc

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from rich.console import Console

import pymc_alloc as pma
from benchmarks.known_groups import wide_groups
from examples.custom_family import Exponential
from pymc_alloc import progress
from pymc_alloc.analysis.problems import rand_index
from pymc_alloc.choosing.auto import read_and_choose
from pymc_alloc.families.columns import units_of
from tests.support.data import load
from tests.support.runs import BRIEF, predict, quick_first, quiet_sample, sample_model

SHORT = {"draws": 100, "tune": 30, "chains": 2, "sweeps": 10}


def _mode(values, family=None, **options):
    idata = quiet_sample(values, family or pma.Auto(), **SHORT | options)
    return pma.posterior_k(idata)["prob"].idxmax()


def _blocks(table, family=None):
    request = read_and_choose(table, family or pma.Auto(), None, 50, 1.0)
    return units_of(request.families[0], table.shape[1])


def _classified(name):
    table = load(name)
    return table.drop(columns="class"), pd.factorize(table["class"])[0]


@pytest.fixture(scope="module")
def marked():
    """Three groups, each high in five columns of its own, among 120."""
    generator, groups = np.random.default_rng(0), np.arange(150) % 3
    values = generator.normal(size=(150, 120)) + 4 * (np.arange(120) // 5 == groups[:, None])
    table = pd.DataFrame(values * generator.lognormal(size=120)).add_prefix("g")
    return table, groups, quiet_sample(table, pma.Auto(), **SHORT)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("k", "share"), [(1, 1.0), (4, 1.0), (4, 0.1)])
def test_the_number_of_groups_is_found_nine_times_in_ten(k, share):
    problems = [(columns, factors) for columns in (50, 120, 300, 800, 2000) for factors in (0, 3)]
    modes = [_mode(wide_groups(k, *problem, share)[0], chains=1) for problem in problems]
    assert modes.count(k) >= 9


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", quick_first(["phoneme", "tissue_genes", "oaks"], "phoneme"))
def test_published_wide_tables_give_their_classes(name):
    table, classes = _classified(name)
    idata = quiet_sample(table, pma.Auto(), **SHORT)
    least = 0.75 if name == "tissue_genes" else 0.70
    assert rand_index(pma.partition(idata).values, classes) >= least


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", quick_first(["wdbc", "crabs", "oslo_plants"], "wdbc"))
def test_leading_directions_do_not_displace_a_full_covariance(name):
    assert not any(family._rank for family, _ in _blocks(_classified(name)[0]))


def test_counts_that_are_alike_share_one_block_and_one_power():
    ((family, positions),) = _blocks(_classified("oaks")[0])
    assert len(positions) == 114
    assert {*zip(family._power.power, family._power.origin, strict=True)} == {(0.0, -1.0)}


def test_groups_in_one_column_of_many_are_found():
    values = np.random.default_rng(0).normal(size=(200, 300))
    values[::2, 17] += 7
    assert _mode(values) == 2


def _genes(rows=150, apart=3.0):
    groups = np.arange(rows) % 3
    values = np.random.default_rng(0).normal(size=(rows, 400))
    return values + apart * (np.arange(400) // 10 == groups[:, None]), groups


def _with_noisy_rows(generator):
    values, groups = _genes()
    values[:20] += 8 * generator.normal(size=(20, 400))
    return values, groups


def _with_half_missing(generator):
    values, groups = _genes()
    return np.where(generator.random(values.shape) < 0.5, np.nan, values), groups


def _small(generator):
    groups = np.arange(24) % 3
    return generator.normal(size=(24, 13)) + 6 * (np.arange(13) == groups[:, None]), groups


HARD = {
    "few rows": lambda _: _genes(30),
    "slight differences": lambda _: _genes(apart=1.5),
    "noisy rows": _with_noisy_rows,
    "half missing": _with_half_missing,
    "a small table": _small,
}
ONE_GROUP = {
    "a t": lambda g: g.normal(size=(150, 400)) / np.sqrt(g.chisquare(4, (150, 1)) / 4),
    "sparse counts": lambda g: g.poisson(0.05, (150, 200)),
}


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", HARD)
def test_three_groups_are_found_in_an_awkward_table(name):
    values, groups = HARD[name](np.random.default_rng(0))
    labels = pma.partition(quiet_sample(values, pma.Auto(), **SHORT)).values
    assert np.unique(labels).size == 3
    own = slice(20 * (name == "noisy rows"), None)
    assert rand_index(labels[own], groups[own]) > 0.9


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ONE_GROUP)
def test_noise_that_is_not_normal_earns_no_group(name):
    assert _mode(ONE_GROUP[name](np.random.default_rng(0))) == 1


def test_the_true_directions_give_the_true_groups():
    assert (
        _mode(_genes()[0], pma.MvNormal(directions=1.0 * (np.c_[:400] // 10 == np.arange(3)))) == 3
    )


def test_repeated_rows_are_no_factors():
    values = _genes()[0]
    once, twice = (_blocks(own)[0].family for own in (values, np.vstack([values, values[:50]])))
    np.testing.assert_allclose(twice._background.directions, once._background.directions, atol=1e-3)


def test_the_order_of_rows_and_the_units_change_no_direction(marked):
    table = marked[0]
    first, again = (_blocks(own)[0].family._background for own in (table, 3 * table[::-1]))
    np.testing.assert_allclose(again.directions, 3 * first.directions, atol=1e-6)


@pytest.mark.filterwarnings("ignore:The effective sample size")
def test_the_profile_and_the_report_name_the_columns_that_make_each_group(marked):
    table, groups, idata = marked
    lines, labels = pma.profile(idata), pma.partition(idata).values
    assert rand_index(labels, groups) == 1
    for group in range(3):
        own = lines.loc[f"markers of component {labels[group]}"]
        assert set(own.index[0].split(", ")) == {f"high g{5 * group + i}" for i in range(5)}
        assert own.iloc[0].idxmax() == labels[group]
    assert own.index[0] in pma.report(idata)
    named = lines.loc["mvnormal direction 0"].index[0].split(", ")
    assert {name.split()[1] for name in named} <= set(table.columns[:15])
    assert lines.loc[("g0", "mean"), "all"] == pytest.approx(table["g0"].mean())


def test_plots_of_a_wide_table_show_a_few_of_its_own_columns(marked):
    table, _, idata = marked
    for plot, panels in (pma.plot_fit, 12), (pma.plot_density, 4):
        names = {axis.get_xlabel() for axis in np.ravel(plot(idata))} - {""}
        assert len(names) == panels
        assert names <= set(table.columns[:15])
    assert pma.plot_clusters(idata, columns=["g0", "g5"]).get_ylabel() == "g5"


def test_missing_cells_are_imputed_from_the_rest_of_their_row(marked):
    table, groups, _ = marked
    holed = table.mask(np.random.default_rng(1).random(table.shape) < 0.2)
    idata = quiet_sample(holed, pma.Auto(), **SHORT)
    assert rand_index(pma.partition(idata).values, groups) > 0.95
    drawn = pma.impute(idata).to_dataarray().stack(sample=["chain", "draw"]).values.swapaxes(0, 1)
    lower, upper = np.quantile(drawn, [0.05, 0.95], axis=2)
    is_hole, is_inside = holed.isna().values, (lower < table.values) & (table.values < upper)
    assert is_inside[is_hole].mean() == pytest.approx(0.9, abs=0.03)
    # A marker's hole is filled from its own group, and so within less than the column's spread.
    assert ((upper - lower) / table.std().values)[:, :15][is_hole[:, :15]].mean() < 2


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_loo_prefers_the_rank_that_the_groups_span():
    values, scores = wide_groups(4, 60)[0], {}
    for rank in 1, 2, 3:
        idata = pma.log_likelihood(quiet_sample(values, pma.MvNormal(rank=rank), **SHORT))
        loo = az.loo(pma.diagnostics(idata))
        scores[rank] = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    assert scores[1] < scores[2] < scores[3]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_model_predicts_in_the_users_units_and_refits_with_its_directions():
    values = np.exp(wide_groups(2, 30, rows=120)[0] / 4)
    with pm.Model():
        family = pma.MvNormal(rank="auto", power="auto")
        pma.Mixture("y", family, observed=pm.Data("rows", values), k_max=6)
        drawn = predict(first := sample_model())
        pm.set_data({"rows": values[:80]})
        with pytest.warns(UserWarning, match="keeps what rank= chose"):
            second = sample_model()
    np.testing.assert_allclose(np.median(drawn, (0, 1, 2)), np.median(values, 0), rtol=0.35)
    assert pma.membership(second).shape == (80, 2)
    assert second.constant_data["y_directions"].equals(first.constant_data["y_directions"])


@pytest.mark.long
def test_nothing_is_quadratic_in_the_columns():
    values = wide_groups(2, 6000, rows=40)[0]
    quiet_sample(values[:, :200], pma.Auto(), **BRIEF)  # Compiling takes memory too.
    tracemalloc.start()
    idata = quiet_sample(values, pma.Auto(), **BRIEF)
    pma.clusters(idata), pma.profile(idata), pma.log_likelihood(idata), pma.criteria(idata)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 6000**2 / 3


def test_a_call_with_no_family_keeps_its_variables_and_names_the_cure():
    values = wide_groups(1, 14, rows=25)[0]
    with pytest.warns(UserWarning, match='too few for a full covariance.*rank="auto"'):
        idata = quiet_sample(values, **BRIEF)
    assert idata.posterior["y_cov"].shape[-2:] == (14, 14)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_fit_that_cannot_be_held_is_refused_before_any_pilot(monkeypatch):
    monkeypatch.setattr("pymc_alloc.inputs.memory.available_memory", lambda: 8e9)
    monkeypatch.setattr("pymc_alloc.priors.pilot.Pilot.__init__", None)
    values = wide_groups(1, 400)[0]
    with pytest.raises(MemoryError, match='rank="auto"'):
        pma.sample(values)
    with pytest.raises(MemoryError, match='rank="auto"'), pm.Model():
        pma.Mixture("y", observed=values)


def test_a_users_family_may_have_a_rank_or_a_background_of_its_own(monkeypatch):
    data, family = [0.2, 0.1, 3.0, 7.5], Exponential(shape=2.0, rate=1.0)
    expected = quiet_sample(data, family, **BRIEF).posterior["y_weights"]
    for name in "rank", "background":
        monkeypatch.setattr(Exponential, name, 2, raising=False)
    assert quiet_sample(data, family, **BRIEF).posterior["y_weights"].equals(expected)


def test_a_rank_beyond_the_factors_is_warned_of():
    with pytest.warns(UserWarning, match="only 1 stand out of the noise"):
        _blocks(wide_groups(2, 40)[0], pma.MvNormal(rank=4))


_ROWS = np.random.default_rng(0).normal(size=(8, 12))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("make", "data", "message"),
    [
        (lambda: pma.MvNormal(rank=0), _ROWS, "whole number from 1"),
        (lambda: pma.StudentT(rank=2.5), _ROWS, "whole number from 1"),
        (lambda: pma.MvNormal(rank=13), _ROWS, "only 12 columns"),
        (lambda: pma.MvNormal(rank=9), _ROWS, "vary in only 7 directions"),
        (lambda: pma.MvNormal(rank="auto", xi=1), _ROWS, "go by direction"),
        (lambda: pma.MvNormal(rank=2, mu=np.zeros(12)), _ROWS, "scores of the 2 directions"),
        (lambda: pma.MvNormal(rank=2, derived=[0]), _ROWS, "for a full covariance"),
        (lambda: pma.MvNormal(directions=np.ones((5, 2))), _ROWS, "have 12 columns"),
        (lambda: pma.MvNormal(directions=np.ones((12, 2))), _ROWS, "follow from one another"),
        (lambda: pma.MvNormal(rank=1, background={"sd": 1}), _ROWS, "must be a dict of"),
        (lambda: [pma.MvNormal(rank=1)] * 2, _ROWS, "one family, not a list"),
        (lambda: pma.MvNormal(rank=1), pma.Intervals(_ROWS, _ROWS + 1), "Leave out rank="),
        (lambda: pma.MvNormal(rank=1), _ROWS[:2], "three rows that differ"),
    ],
)
def test_bad_input_names_its_cause(make, data, message):
    with pytest.raises(ValueError, match=message):
        quiet_sample(data, make(), **BRIEF)


def test_a_long_stage_shows_its_rounds_and_leaves_nothing_behind(monkeypatch):
    def count_once_shown():
        progress.count_round()
        if stage := progress._STAGE.get():
            stage.timer.join()
            stage.bar.refresh()

    console = Console(file=io.StringIO(), force_terminal=True, _environ={"TERM": "xterm"})
    monkeypatch.setattr(progress, "Console", lambda: console)
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0.0)
    monkeypatch.setattr("pymc_alloc.priors.pilot.count_round", count_once_shown)
    quiet_sample(load("iris"), **BRIEF)
    assert console.file.getvalue() == ""
    quiet_sample(load("iris"), progressbar=True, **BRIEF)
    assert f"{progress.CHOOSING}: round 3" in console.file.getvalue()
    assert console.file.getvalue().rpartition("round")[2].count("\x1b[2K")  # It erases a line.
