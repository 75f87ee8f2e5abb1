"""Default priors learn from what is there, and warnings name the column and the real cause."""

import logging
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import pymc_alloc as pma
from pymc_alloc.review.coarse_columns import missing_codes
from tests.support.data import load
from tests.support.runs import chosen, quiet_sample


def warnings_of(data, family=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        chosen(data, family)
    return "\n".join(str(warning.message) for warning in caught)


def two_groups(seed=0):
    generator = np.random.default_rng(seed)
    z = generator.integers(0, 2, 300)
    columns = {"a": 0 * z, "b": 6 * z, "c": 6 * z}
    return pd.DataFrame({name: generator.normal(mean) for name, mean in columns.items()}), generator


@pytest.mark.long
@pytest.mark.parametrize("answering", [0, 3])
def test_a_column_that_one_group_skips_gets_honest_intervals(answering):
    table, _ = two_groups()
    skipped = table.index[table.b > 3][answering:]
    holed = table.assign(a=table.a.drop(skipped))
    assert "Ties" not in warnings_of(holed)
    idata = quiet_sample(holed)
    assert pma.posterior_k(idata)["prob"].idxmax() == 2
    lower, upper = np.quantile(pma.impute(idata)["a"][..., skipped], [0.025, 0.975], axis=(0, 1))
    assert table.a[skipped].between(lower, upper).mean() > 0.9
    assert 0.5 < pma.summary(idata).loc[1].loc["cov[a, a]", "mean"] < 2


def test_the_prior_is_learnt_from_the_cells_that_are_there():
    table, generator = two_groups()
    holed = table.mask(generator.random(table.shape) < 0.4)
    whole, prior = chosen(table), chosen(holed)
    np.testing.assert_allclose(prior["mu"], holed.mean())
    typical = (np.diag(own["xi"]) / own["nu"] for own in (prior, whole))
    np.testing.assert_allclose(*typical, rtol=0.3)
    assert warnings_of(holed) == ""


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_binomial_finds_rare_rates_as_poisson_does(seed):
    generator = np.random.default_rng(seed)
    people = generator.integers(20000, 90000, 60)
    cases = generator.binomial(people, 1e-4 * (1 + np.arange(60) % 2))
    alone = [
        pma.posterior_k(quiet_sample(data, **given))["prob"].get(1, 0.0)
        for data, given in (
            (cases, {"exposure": people}),
            (cases, {"trials": people}),
            (people - cases, {"trials": people}),
        )
    ]
    assert alone[1:] == pytest.approx([alone[0]] * 2, abs=0.05)


def test_binomials_prior_stays_flat_where_any_group_needs_that():
    rates = np.where(np.arange(200) < 10, 0.9, 0.01)
    rows = np.column_stack([np.random.default_rng(0).binomial(20, rates), np.full(200, 20)])
    assert pma.Binomial().defaults(rows, {})["b"] == 1
    assert pma.Binomial().defaults(rows[10:], {})["b"] == pytest.approx(99, rel=0.5)


_GENERATOR = np.random.default_rng(1)
ITEM, HEIGHT = _GENERATOR.integers(1, 6, 300), _GENERATOR.normal(170, 10, 300)
INCOME = _GENERATOR.lognormal(9, 1.5, 300).round()


@pytest.mark.parametrize(
    ("column", "codes"),
    [
        (ITEM, [9] * 9),
        (ITEM, [9]),
        (ITEM, [-1] * 4),
        (ITEM, [98, 99, 99]),
        (ITEM > 2, [9] * 5),
        (HEIGHT, [999]),
        (HEIGHT, [-99, 999.9]),
        (INCOME, [-99] * 3),
        (INCOME, [9999] * 30),
    ],
)
def test_missing_codes_are_found(column, codes):
    assert missing_codes(np.append(column, codes).astype(float)) == sorted(set(codes))


def test_honest_values_are_not_taken_for_codes():
    generator = np.random.default_rng(0)
    columns = [ITEM - 2, ITEM + 4, 2 * (ITEM > 2) - 1, np.minimum(HEIGHT.round() - 80, 99)]
    columns += [generator.poisson(rate, 200) for rate in np.linspace(0.5, 90, 300)]
    columns += [generator.normal(0, sd, 200).round() for sd in np.linspace(0.4, 40, 300)]
    assert np.mean([bool(missing_codes(1.0 * column)) for column in columns]) < 0.005


def test_a_missing_code_is_named_and_not_blamed_on_ties():
    table, _ = two_groups()
    said = warnings_of(table.assign(b=table.b.mask(table.index < 9, -99)))
    assert "Column 'b' has [-99] in 9 rows" in said
    assert ".replace([-99], np.nan)" in said
    assert "Intervals" not in said
    items = pd.DataFrame({"q1": np.append(ITEM, [9] * 9), "q2": np.append([3] * 9, ITEM)})
    assert re.findall(r"Column '(\w+)' has \[9\]", warnings_of(items, pma.Categorical())) == ["q1"]


@pytest.mark.parametrize("column", [1 * (ITEM > 2), ITEM > 2, ITEM % 3 + 1])
def test_a_column_of_few_values_is_named_with_its_cure(column):
    said = warnings_of(two_groups()[0].assign(flag=column))
    assert "Column 'flag' has only" in said
    assert "pma.Columns({'flag': pma.Categorical()})" in said
    assert "Ties" not in said


def test_yes_and_no_alone_are_sent_to_bernoulli():
    answers = pd.DataFrame(np.random.default_rng(0).random((60, 3)) < 0.5, columns=[*"abc"])
    said = warnings_of(answers)
    assert "Columns ['a', 'b', 'c'] have at most 2" in said
    assert "pma.Bernoulli()" in said


def test_ties_are_told_by_the_columns_name():
    table, _ = two_groups()
    table = table.assign(total=table.a + table.b, spend=table.c.clip(0).round(3) * 10)
    said = warnings_of(table[["total", "a", "b", "spend"]], pma.MvNormal(xi=[1e-4] * 4))
    assert "rows equal 0 in column 'spend'" in said


@pytest.mark.long
def test_the_notice_counts_clusters_as_clusters_does(caplog):
    with caplog.at_level(logging.INFO):
        idata = quiet_sample(load("wholesale"), draws=200, tune=100, chains=2)
    (count,) = re.findall(r"make only (\d+) separate", caplog.text)
    assert int(count) == pma.clusters(idata)["prob"].idxmax()
