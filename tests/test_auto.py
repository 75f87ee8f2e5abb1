"""`Auto` gives each column the model that a statistician would, and says so."""

import logging
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from sklearn.metrics import adjusted_rand_score

import pymc_alloc as pma
from benchmarks.known_groups import FLAWS, untidy_table
from pymc_alloc.choosing.auto import read_and_choose
from pymc_alloc.families.learning.covariance import SharedCovariance
from tests.support.cases import TABLES
from tests.support.data import load
from tests.support.runs import BRIEF, chosen, quick_first, quiet_sample, sample_model

pytestmark = pytest.mark.filterwarnings("ignore:The effective", "ignore:The chains")
SHORT = {"draws": 100, "tune": 60, "chains": 2, "sweeps": 10}


def choice(table, family=None):
    return read_and_choose(table, family or pma.Auto(), None, 50, 1.0).families[0]


def kinds(family):
    """Return each column's kind of family, and its power."""
    found = {}
    for key, own in family.families.items():
        names = key if isinstance(key, tuple) else (key,)
        powers = np.broadcast_to(own._power.power if own._power else 1, len(names))
        found |= {name: (type(own).__name__, p) for name, p in zip(names, powers, strict=True)}
    return found


def mode(idata):
    return pma.posterior_k(idata)["prob"].idxmax()


@pytest.fixture(scope="module")
def survey():
    generator, high = np.random.default_rng(0), np.arange(400) % 2
    return pd.DataFrame(
        {
            "height": generator.normal(160 + 40 * high, 7).round(),
            "income": np.exp(generator.normal(9 + high, 0.9)),
            "debt": np.exp(generator.normal(6, 1, 400)) * (generator.random(400) < 0.5),
            "visits": generator.negative_binomial(1.2, 1.2 / (5.2 + 6 * high)),
            "sex": generator.integers(1, 3, 400),
            "region": generator.integers(1, 6, 400),
            "wave": 3,
            "pet": generator.choice(["cat", "dog"], 400),
        }
    )


def test_each_kind_of_column_is_recognised_and_reported(survey, caplog):
    with caplog.at_level(logging.INFO, "pymc"):
        found = kinds(choice(survey))
    assert found == {
        "height": ("MvNormal", 1),
        "income": ("MvNormal", 0),
        "debt": ("Hurdle", 0),
        "visits": ("NegativeBinomial", 1),
    } | dict.fromkeys(["sex", "region", "wave", "pet"], ("Categorical", 1))
    assert "log(income)" in caplog.text
    assert "log(debt) unless 0" in caplog.text
    assert len(caplog.records) < 10


def test_the_choice_ignores_order_and_units(survey):
    changed = survey.assign(income=survey["income"] / 1e3, debt=survey["debt"] * 7.3)
    changed = changed.assign(height=survey["height"] / 2.54).sample(frac=1, random_state=0)
    assert kinds(choice(changed.iloc[:, ::-1])) == kinds(choice(survey))


@pytest.mark.parametrize("rows", [400, 1500])
def test_counts_are_judged_within_the_groups_that_categories_show(rows):
    generator = np.random.default_rng(0)
    high = generator.random(rows) < 0.25
    answers = generator.random((rows, 5)) < 0.1 + 0.8 * high[:, None]
    table = pd.DataFrame(np.where(answers, "yes", "no"), columns=list("abcde"))
    table = table.mask(generator.random(table.shape) < 0.05)
    table["visits"] = generator.poisson(1 + 9 * high)
    for family in pma.Auto(), pma.Auto({tuple("abcde"): pma.Categorical()}):
        assert kinds(choice(table, family))["visits"] == ("NegativeBinomial", 1)


def test_an_amount_that_hardly_any_of_many_rows_has_is_a_heap_and_a_rest():
    generator = np.random.default_rng(0)
    table = pd.DataFrame({"age": generator.normal(size=40_000), "claim": 0.0})
    table.loc[:14, "claim"] = generator.uniform(20, 900, 15)
    assert kinds(choice(table))["claim"][0] == "Hurdle"


def test_listed_columns_stay_as_listed(survey):
    found = kinds(choice(survey, pma.Auto({"income": pma.Normal(), "visits": pma.Poisson()})))
    assert (found["income"], found["visits"]) == (("Normal", 1), ("Poisson", 1))


@pytest.mark.long
def test_the_fitted_prior_gives_the_same_fit(survey):
    table = survey.assign(height=survey["height"].mask(survey.index == 5, 1720))
    idata = quiet_sample(table, pma.Auto(), **SHORT)
    again = quiet_sample(table, pma.fitted_prior(idata), **SHORT)
    np.testing.assert_array_equal(again.posterior["y_weights"], idata.posterior["y_weights"])
    assert mode(idata) == 2
    assert 170 < pma.impute(idata, random_seed=1)["height"][..., 5].median() < 230
    assert pma.plot_fit(idata).size == 8


@pytest.mark.long
def test_it_works_in_a_model():
    with pm.Model():
        pma.Mixture("y", pma.Auto(), observed=untidy_table("slips", 2, 0, rows=200))
        assert mode(sample_model(60, 40, chains=1)) == 2


@pytest.mark.long
@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_buys_no_group(flaw):
    found = [mode(quiet_sample(untidy_table(flaw, k, 0), pma.Auto(), **SHORT)) for k in (1, 4)]
    assert found == [1, 4]


@pytest.mark.parametrize("seed", range(1, 6))
def test_slips_that_chance_to_share_a_group_are_still_slips(seed):
    assert choice(untidy_table("slips", 4, seed)).limits.keys() == {"a", "b", "c"}


@pytest.mark.parametrize("sign", [1, -1])
def test_one_skewed_group_is_one(sign):
    values = sign * np.random.default_rng(0).lognormal(0, 0.6, 1000) - 1
    assert mode(quiet_sample(values, pma.Auto(), **SHORT)) == 1


@pytest.mark.long
def test_a_transform_hides_no_groups_that_stand_apart():
    table = load("ais")
    assert mode(quiet_sample(table.select_dtypes("number"), pma.Auto(), **SHORT)) == 2


@pytest.mark.long
def test_thin_directions_cut_no_real_group_into_slivers(monkeypatch):
    ecoli, raisin = load("ecoli"), load("raisin")

    def agreement():
        found = pma.partition(quiet_sample(ecoli.drop(columns="class"), pma.Auto(), **SHORT))
        return adjusted_rand_score(ecoli["class"], found)

    # The index moves by 0.04 with the pilot's path, so it is set against that of the same pilot.
    with monkeypatch.context() as patch:
        patch.setattr(SharedCovariance, "_less_flat", lambda self, groups, scales: scales)
        without_floor = agreement()
    assert agreement() > max(without_floor, 0.6)
    idata = quiet_sample(raisin.drop(columns="class"), pma.Auto(), **SHORT)
    assert pma.clusters(idata)["prob"].idxmax() <= 3


def _blanked(table):
    """Return the rows of the cells that `Auto` takes for slips, by column."""
    missing = read_and_choose(table, pma.Auto(), None, 50, 1.0).data.missing
    return [np.flatnonzero(column).tolist() for column in missing.T]


def test_a_rare_group_is_not_taken_for_slips_and_slips_are_a_warning():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 3)))
    table.iloc[:4, :2] += 40
    table.iloc[9, 2] = 40
    with pytest.warns(UserWarning, match=r"Column 2 has values beyond.*first at \[9\].*as missing"):
        assert _blanked(table) == [[], [], [9]]


@pytest.mark.filterwarnings("ignore:Column")
@pytest.mark.parametrize("slip", [-40, 40, 400])
def test_a_rare_group_is_kept_beside_more_slips_than_it_has_rows(slip):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(1000, 2)))
    table.iloc[:4] += 40
    table.iloc[10:15, 0] += slip
    table.iloc[20:25, 1] += slip
    # A limit cannot part slips from a group that lies just as far out.
    expected = [[], []] if slip == 40 else [[*range(10, 15)], [*range(20, 25)]]
    assert _blanked(table) == expected


@pytest.mark.filterwarnings("ignore:Column")
@pytest.mark.parametrize("witnesses", [["other"], ["state"], ["other", "state"], []])
def test_any_other_column_can_confirm_a_rare_group(witnesses):
    generator, is_sick = np.random.default_rng(0), np.arange(1000) < 25
    table = pd.DataFrame(
        {
            "level": generator.normal(50 + 100 * is_sick, 5),
            "noise": generator.normal(size=1000),
            "other": generator.normal(10 + 4 * is_sick, 1),
            "state": np.where(is_sick, "sick", "well"),
        }
    )
    assert len(_blanked(table[["level", "noise", *witnesses]])[0]) == (0 if witnesses else 25)


@pytest.mark.filterwarnings("ignore:Column")
def test_slips_that_show_in_one_group_alone_are_still_slips():
    generator, is_high = np.random.default_rng(0), np.arange(4000) % 2
    table = pd.DataFrame(generator.normal(8 * is_high, size=(3, 4000)).T)
    table.iloc[1:160:2, 0] *= 10
    assert _blanked(table)[0] == [*range(1, 160, 2)]


@pytest.mark.filterwarnings("ignore:Auto takes")
@pytest.mark.parametrize("rows", quick_first([300, 1200, 2500, 4406], 1200))
def test_counts_stay_counts(rows):
    counts = ["visits", "ovisits", "hospital", "chronic"]
    table = load("NMES1988")[[*counts, "health", "age", "income", "school", "insurance"]]
    found = kinds(choice(table.sample(rows, random_state=0)))
    assert {found[name][0] for name in counts} == {"NegativeBinomial"}


def test_numbers_that_become_categories_are_a_warning(survey):
    table = survey[["height", "sex", "region"]].assign(stays=survey["visits"].clip(upper=20) // 6)
    with pytest.warns(UserWarning, match=r"numbers in \['region'.*\] as categories") as caught:
        choice(table)
    assert "sex" not in str(caught[0].message)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        choice(table[["height", "region"]].astype({"region": "category"}))


@pytest.mark.parametrize("family", [pma.Auto(), pma.Normal(power="auto")], ids=["Auto", "power"])
def test_a_refit_says_that_it_keeps_the_choice(family):
    generator = np.random.default_rng(0)
    with pm.Model(), warnings.catch_warnings():
        warnings.filterwarnings("error", "y has new data")
        pma.Mixture("y", family, observed=pm.Data("x", generator.lognormal(size=100)))
        sample_model(2, 0, chains=1)
        pm.set_data({"x": generator.normal(100, 9, 50)})
        with pytest.warns(UserWarning, match="has new data, but keeps what"):
            pma.AllocationStep()


def test_a_word_among_a_few_numbers_is_a_category_with_a_warning():
    with pytest.warns(UserWarning) as caught:
        found = kinds(choice(load("cars93")[["Price", "Weight", "Cylinders"]]))
    assert found["Cylinders"][0] == "Categorical"
    assert "'Cylinders' has text among numbers in 1 of 93 rows" in str(caught[0].message)


def test_cells_beyond_limits_are_fitted_as_missing():
    case = TABLES["columns"]
    holed, slipped = case.rows.copy(), case.rows.copy()
    holed[2, 0], slipped[2, 0] = np.nan, 110
    limited = pma.Columns(case.family.families, limits={0: (-5, 5)})
    fits = quiet_sample(holed, case.family, **BRIEF), quiet_sample(slipped, limited, **BRIEF)
    np.testing.assert_array_equal(*(fit.posterior["y_weights"] for fit in fits))
    with pytest.raises(ValueError, match="least and greatest"):
        pma.Columns(limits={0: (5, -5)})
    with pm.Model(), pytest.raises(ValueError, match="cannot be left out of a PyMC variable"):
        pma.Mixture("y", limited, observed=pm.Data("rows", slipped))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_call_with_no_family_points_to_auto(survey, caplog):
    with caplog.at_level(logging.INFO, "pymc"):
        read_and_choose(pma.datasets.iris(), None, None, 50, 1.0)
        assert "Auto" not in caplog.text
        request = read_and_choose(survey[["height", "income", "sex"]], None, None, 50, 1.0)
    assert isinstance(request.families[0], pma.MvNormal)
    assert "misfit 'income' (skewed), 'sex' (categories), which" in caplog.text


def test_the_prior_for_categories_is_centred_and_stronger_where_classes_are_alike():
    generator, second = np.random.default_rng(0), np.arange(600) % 2
    table = pd.DataFrame({f"q{n}": generator.random(600) < 0.1 + 0.8 * second for n in range(5)})
    table = table.astype(int).assign(noise=generator.choice(3, 600, p=[0.7, 0.2, 0.1]))
    concentration = chosen(table, pma.Categorical())["concentration"]
    strengths = concentration.sum(axis=1)
    shares = table["noise"].value_counts(normalize=True).sort_index()
    np.testing.assert_allclose(concentration[-1] / strengths[-1], shares, atol=0.01)
    assert strengths[-1] > 5 * strengths[:-1].max()


def test_clusters_and_partition_agree_on_clear_classes():
    generator, classes = np.random.default_rng(0), np.arange(300) % 3
    answers = generator.random((300, 18)) < np.where(
        np.arange(18) % 3 == classes[:, None], 0.9, 0.1
    )
    idata = quiet_sample(answers, pma.Bernoulli(), **SHORT)
    for labels in pma.clusters(idata)["label"], pma.partition(idata):
        table = pd.crosstab(classes, labels.values)
        assert table.shape == (3, 3)
        assert table.max(axis=1).sum() >= 295


@pytest.mark.filterwarnings("error:Column")
def test_categories_that_repeat_another_column_are_named(survey):
    choice(survey)
    coarser, bands = survey["region"] > 2, pd.cut(survey["income"], [0, 5e3, 2e4, np.inf])
    table = survey.assign(north=coarser.mask(survey.index < 9), band=bands.cat.codes)
    with pytest.warns(UserWarning, match="'north' follows from 'region'; 'band' follows from 'inc"):
        choice(table.astype({"north": float}))
    choice(survey.assign(band=bands.cat.codes), pma.Auto({"band": pma.Categorical()}))
