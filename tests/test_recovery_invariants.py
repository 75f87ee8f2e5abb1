"""What must not change an ordinary user's answer, and how often its intervals cover."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import pymc_alloc as pma
from tests.support.ordinary import (
    KINDS,
    UNITS,
    growth,
    ordinary,
    outside_variables,
    overlapping,
    with_rare_group,
    with_slips,
)
from tests.support.recovery import RUN, SURE, fit, matching, uncovered
from tests.support.runs import quick_first, quiet_sample

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CHANGES = [*UNITS, (5.0, -1.0)]


def _in_units(data, column, origin, scale):
    return replace(data, table=data.table.assign(**{column: origin + scale * data.table[column]}))


@pytest.mark.parametrize("count", quick_first([1, 2], 1))
@pytest.mark.parametrize("change", quick_first(CHANGES, CHANGES[2]), ids=str)
def test_growth_curves_do_not_depend_on_the_calendar(count, change):
    data = growth(count, seed=0)
    idata = fit(_in_units(data, "time", *change))
    assert pma.posterior_k(idata)["prob"].idxmax() == count
    table = pma.summary(idata, k=count, prob=SURE)
    truths = {"coef[time]": data.truths["coef[time]"] / change[1]}
    assert uncovered(table, matching(data, idata), truths) == []
    spreads = table.xs("random_sd[time]", level=1)["mean"] * abs(change[1])
    np.testing.assert_allclose(spreads, 0.8, rtol=0.35)


@pytest.mark.long
@pytest.mark.parametrize("change", CHANGES, ids=str)
@pytest.mark.parametrize(
    ("cell", "column", "entry"),
    [(("regression", "plain"), "date", "coef[date]"), (("normal", "logit"), "born", "odds_ratio")],
)
def test_a_covariates_units_change_only_its_coefficient(cell, column, entry, change):
    def effects(origin, scale):
        idata = fit(_in_units(data, column, origin, scale), k=2)
        if entry == "odds_ratio":  # Which overflows for a covariate in tiny units.
            draws = pma.relabel(idata, order_by="weights").posterior["y_membership_coef"]
            draws = np.diff(draws.values[..., :2, 0]).reshape(-1, 1) * scale
            return draws.mean(axis=0), draws.std(axis=0)
        table = pma.summary(idata).xs(entry, level=1).loc[matching(data, idata)]
        return table["mean"].to_numpy() * scale, table["sd"].to_numpy() * abs(scale)

    data = ordinary(*cell)
    data.table[column] = stats.zscore(data.table[column])
    (means, sds), (others, other_sds) = effects(0, 1), effects(*change)
    assert (abs(others - means) < 0.5 * sds).all()
    np.testing.assert_allclose(other_sds, sds, rtol=0.3)


@pytest.fixture(scope="module")
def blurred():
    values, groups = overlapping(seed=0)
    return quiet_sample(values, k=2, **RUN), *outside_variables(groups, seed=0)


def test_outside_variables_are_covered_where_groups_overlap(blurred):
    idata, variables, means = blurred
    assert uncovered(pma.relate(idata, variables, prob=SURE), [0, 1], means) == []


@pytest.mark.parametrize("seed", quick_first(range(3), 0))
def test_where_groups_are_clear_an_outside_mean_is_as_sharp_as_if_they_were_known(seed):
    """An interval can cover merely by being wide, as when a small group borrows from a far one."""
    data = ordinary("normal", seed=seed)
    idata, far = fit(data, k=2), outside_variables(data.groups, seed)[0]["far"]
    found = pma.relate(idata, far).xs("far", level=1).loc[matching(data, idata)]
    known = far.groupby(data.groups).agg(["mean", "sem"])
    assert (abs(found["mean"].to_numpy() - known["mean"]) < known["sem"]).all()
    np.testing.assert_allclose(found["sd"], known["sem"], rtol=0.5)


@pytest.mark.parametrize("change", quick_first(CHANGES, CHANGES[-1]), ids=str)
def test_an_outside_variables_units_change_only_its_units(blurred, change):
    (idata, variables, _), (origin, scale) = blurred, change
    numbers = variables[["skewed", "mostly_zero"]]
    plain, changed = pma.relate(idata, numbers), pma.relate(idata, origin + scale * numbers)
    assert (abs((changed["mean"] - origin) / scale - plain["mean"]) < 0.5 * plain["sd"]).all()
    np.testing.assert_allclose(changed["sd"] / abs(scale), plain["sd"], rtol=0.4)


@pytest.mark.long
def test_intervals_cover_as_often_as_they_say():
    hits = []
    for seed in range(100):
        data = ordinary("normal", seed=seed)
        idata = fit(data, k=2, draws=200, chains=1, sweeps=3)
        variables, means = outside_variables(data.groups, seed)
        related = pma.relate(idata, variables[["far", "skewed"]], prob=0.8)
        table = pd.concat([pma.summary(idata, prob=0.8), related])
        truths = data.truths | {name: means[name] for name in ("far", "skewed")}
        ends = [table.xs(name, level=1).loc[matching(data, idata)] for name in truths]
        pairs = zip(ends, truths.values(), strict=True)
        hits.append([(own["lower"] < truth) & (truth < own["upper"]) for own, truth in pairs])
    least, most = stats.binom.ppf([1e-4, 1 - 1e-4], len(hits), 0.8)
    counts = np.sum(hits, axis=0)
    assert ((least <= counts) & (counts <= most)).all(), counts


@pytest.mark.parametrize("seed", quick_first(range(4), 0))
def test_a_rare_group_is_kept_whole(seed):
    data = with_rare_group(seed)
    idata = fit(data)
    assert adjusted_rand_score(data.groups, pma.partition(idata)) > 0.95
    table = pma.summary(idata, k=2, prob=SURE)
    assert uncovered(table, matching(data, idata), data.truths) == []


def _clusterer(data):
    return pma.Clusterer(data.family, random_state=1, **RUN).fit(data.table)


def _gives_fitted_rows_their_answer(model, data):
    np.testing.assert_array_equal(model.predict(data.table), model.labels_)
    by_draw = pma.log_likelihood(model.idata_).log_likelihood["y"]
    fitted = np.log(np.exp(by_draw).mean(("chain", "draw")))
    assert model.score(data.table) == pytest.approx(fitted.mean().item(), abs=0.25)


@pytest.mark.parametrize("seed", quick_first(range(3), 0))
def test_slips_are_read_alike_in_fitted_and_new_rows(seed):
    data, slips = with_slips(seed)
    model = _clusterer(data)
    assert adjusted_rand_score(data.groups, model.labels_) > 0.95
    _gives_fitted_rows_their_answer(model, data)
    new, fitted = pma.membership(model.idata_, data.table), pma.membership(model.idata_)
    np.testing.assert_allclose(new[slips], fitted[slips], atol=0.1)
    scores = model.score_samples(data.table)
    assert scores[slips].max() < np.quantile(scores, 0.05)


#: A `Clusterer` takes no inputs beside its rows.
_ALONE = [kind for kind in KINDS if not ordinary(kind).options]


@pytest.mark.parametrize("kind", quick_first(_ALONE, "auto"))
def test_a_clusterer_gives_fitted_rows_their_answer_and_an_odd_row_the_lowest_score(kind):
    data = ordinary(kind, "holes")
    model = _clusterer(data)
    _gives_fitted_rows_their_answer(model, data)
    rows = data.cells[:30]
    for name in list(rows)[:4]:
        column = data.cells[name]
        odd = column.max() + 50 * np.ptp(column) if column.dtype.kind in "if" else "never seen"
        batch = pd.concat([rows, rows[:1].assign(**{name: odd})])
        np.testing.assert_allclose(model.predict_proba(batch)[:-1], model.predict_proba(rows))
        scores = model.score_samples(batch)
        np.testing.assert_allclose(scores[:-1], model.score_samples(rows))
        assert scores[-1] < scores[0] - 2, name
