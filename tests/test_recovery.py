"""An ordinary user gets the truth: every family, with every structure, in every function.

The exactness harness asks whether we sample the stated model. These tests state nothing, and ask
whether the defaults find what is there. Only the public interface is used.
"""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import pymc_alloc as pma
from tests.support.numbering import numbering_faults
from tests.support.ordinary import KINDS, STRUCTURES, ordinary, outside_variables
from tests.support.recovery import SURE, fit, matching, uncovered

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {("normal", "plain"), ("auto", "holes"), ("regression", "subjects"), ("poisson", "series")}
CELLS = [
    pytest.param(cell, id="-".join(cell), marks=[] if cell in QUICK else pytest.mark.long)
    for cell in ((kind, structure) for kind in KINDS for structure in STRUCTURES)
]


def _counts_the_components(data, idata):
    assert pma.posterior_k(idata)["prob"].idxmax() == 2
    assert pma.bayes_factors(idata)["bayes_factor"].idxmax() >= 2


def _is_telling(data):
    """Any sharing of lone zeros among a hurdle's groups fits as well, so their truth is lost."""
    if isinstance(data.family, pma.Hurdle) and data.options.keys() <= {"frequencies"}:
        return data.cells["spend"].to_numpy() != 0
    return np.ones(data.groups.size, bool)


def _is_true_partition(labels, data, idata):
    # A row of which nothing is known may be in either group.
    is_sure, is_telling = pma.membership(idata, k=2).values.max(axis=1) > 0.9, _is_telling(data)
    agreement = adjusted_rand_score(data.groups[is_sure], labels.values[is_sure])
    return is_sure[is_telling].mean() > 0.85 and not is_sure[~is_telling].any() and agreement > 0.9


def _finds_the_clusters(data, idata):
    found = pma.clusters(idata)
    assert found["prob"].idxmax() == 2
    assert _is_true_partition(found["label"], data, idata)


def _finds_the_groups(data, idata):
    assert _is_true_partition(pma.partition(idata), data, idata)
    assert _is_true_partition(pma.membership(idata, k=2).argmax("component"), data, idata)
    told = np.flatnonzero(_is_telling(data))
    assert pma.certainty(idata)["certainty"].values[told].mean() > 0.75
    together = pma.coclustering(idata).values[np.ix_(told, told)]
    is_pair = data.groups[told, None] == data.groups[told]
    assert together[is_pair].mean() > 0.75
    assert together[~is_pair].mean() < 0.25


def _numbers_the_groups_once(data, idata):
    assert numbering_faults(idata) == []
    shares = pma.membership(idata).values
    np.testing.assert_allclose(pma.clusters(idata, count=shares.shape[1])["membership"], shares)


def _covers_the_parameters(data, idata):
    truths = dict(data.truths)
    if "membership" not in data.options:
        truths["weight"] = np.bincount(data.groups) / data.groups.size
    assert uncovered(pma.summary(idata, k=2, prob=SURE), matching(data, idata), truths) == []
    assert pma.relabel(idata, k=2).posterior["y_weights"].shape[2] == 2


def _covers_outside_variables(data, idata):
    variables, means = outside_variables(data.groups, seed=data.groups.size)
    if "id" in data.table:
        variables.index = data.table["id"].unique()
    table = pma.relate(idata, variables, k=2, prob=SURE)
    assert uncovered(table, matching(data, idata), means) == []


def _imputes_what_was_hidden(data, idata):
    hidden = data.table[list(data.cells)].isna()
    filled = pma.impute(idata) if hidden.any(axis=None) else {}
    for name in filled:
        draws = np.concatenate(filled[name].values)[:, hidden[name]]
        truth = data.cells[name][hidden[name]].to_numpy()
        if isinstance(data.family, pma.Multinomial):  # A missing row's total is the usual one.
            totals = data.cells.sum(axis=1)
            truth = truth / totals[hidden[name]] * totals[~hidden[name]].median()
        if draws.dtype.kind in "fi":
            lower, upper = np.quantile(draws, [0.01, 0.99], axis=0)
            assert np.mean((lower <= truth) & (truth <= upper)) > 0.8, name
        else:
            assert (draws == truth).any(axis=0).mean() > 0.8, name


def _as_new(data):
    """Under new ids, since a fitted subject would go on from its fitted rows."""
    return data.table.assign(id=data.table["id"] + 1) if "id" in data.table else data.table


def _gives_fitted_rows_their_answer(data, idata):
    new = _as_new(data)
    for answer in pma.membership, lambda *a, **_: pma.clusters(*a)["membership"]:
        fitted = answer(idata, k=2).values
        gaps = np.abs(answer(idata, new, k=2).values - fitted)
        assert gaps.mean() < 0.01
        if isinstance(data.family, pma.Categorical):
            # A copy is a second sighting of a row's rare labels, which may tip one in doubt.
            gaps = gaps[fitted.max(axis=1) > 0.9]
        assert gaps.max() < 0.3
    if not {"subjects", "frequencies"} & data.options.keys() and "unit" not in data.table:
        by_draw = pma.log_likelihood(idata).log_likelihood["y"]
        theirs = np.log(pma.predictive_density(idata, new)["density"].values)
        assert np.median(np.abs(theirs - np.log(np.exp(by_draw).mean(("chain", "draw"))))) < 0.05


def _bad_values(column):
    """Yield values that a later batch may well hold, though no fitted row did."""
    if column.dtype.kind in "OUb" or isinstance(column.dtype, pd.StringDtype):
        yield "never seen"
    elif column.dtype.kind == "i":
        yield from (-1, 2.5)
    else:
        yield column.max() + 1e3 * np.ptp(column)


def _keeps_a_bad_row_to_itself(data, idata):
    good, name = _as_new(data)[:40], data.cells.columns[0]
    last = good[:1].assign(**{key: -1 for key in ("id", "unit") if key in good})
    answers = {
        "membership": lambda rows: pma.membership(idata, rows, k=2).to_pandas(),
        "density": lambda rows: pma.predictive_density(idata, rows)["density"].to_pandas(),
    }
    for value in _bad_values(data.cells[name]):
        batch = pd.concat([good, last.astype({name: object}).assign(**{name: value})])
        batch = batch.reset_index(drop=True)
        for key, answer in answers.items():
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                alone, beside = answer(good), answer(batch)
            assert np.isfinite(beside).all(axis=None)
            others = beside[1:] if key == "membership" and "id" in good else beside[:-1]
            np.testing.assert_allclose(others, alone, 1e-9, 1e-12)


def _prefers_it_to_one_group(data, idata):
    one = fit(data, k=1, draws=40, tune=5)
    assert pma.criteria(idata)["dic"] < pma.criteria(one)["dic"] - 20
    assert pma.score(idata, _as_new(data)).sum() > pma.score(one, _as_new(data)).sum() + 10


def _forecasts_the_last_state(data, idata):
    if "unit" not in data.table:
        return
    lasts = data.table.groupby("unit").tail(1)
    inputs = lasts.drop(columns=list(data.cells)).reset_index(drop=True)
    shares = pma.forecast(idata, 2, inputs, k=2)["membership"].values[::2]
    filtered = pma.membership(idata, k=2, filtered=True).values
    states = np.array(matching(data, idata))[data.groups]
    assert np.mean(filtered.argmax(axis=1) == states) > 0.9
    assert np.mean(shares.argmax(axis=1) == filtered[lasts.index].argmax(axis=1)) > 0.8


CHECKS = [
    _counts_the_components,
    _finds_the_clusters,
    _finds_the_groups,
    _numbers_the_groups_once,
    _covers_the_parameters,
    _covers_outside_variables,
    _imputes_what_was_hidden,
    _gives_fitted_rows_their_answer,
    _keeps_a_bad_row_to_itself,
    _prefers_it_to_one_group,
    _forecasts_the_last_state,
]


#: What the defaults are known to get wrong. Each is a strict failure below, until it is mended.
WRONG = {
    "categorical": (_counts_the_components, "The prior on many uneven labels buys components."),
}


@pytest.mark.parametrize("cell", CELLS)
def test_the_truth_is_recovered(cell):
    data, failures, (wrong, _) = ordinary(*cell), [], WRONG.get(cell[0], (None, None))
    idata = fit(data, k=2 if wrong is _counts_the_components else None)
    # One fit serves all the checks, and one failure must not hide the next.
    for check in (check for check in CHECKS if check is not wrong):
        try:
            check(data, idata)
        except Exception as error:
            error.add_note(f"In {check.__name__}.")
            failures.append(error)
    if failures:
        raise ExceptionGroup(f"{len(failures)} of {len(CHECKS)} checks fail.", failures)


@pytest.mark.long
@pytest.mark.parametrize("kind", WRONG)
def test_what_the_defaults_get_wrong(kind, request):
    (check, reason), data = WRONG[kind], ordinary(kind)
    request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
    check(data, fit(data))


def test_control_the_checks_fail_for_another_truth():
    data, other = ordinary("normal"), ordinary("normal")
    idata = fit(data)
    other.groups = np.roll(data.groups, 1)
    other.truths = {"mean": data.truths["mean"] + np.ptp(data.truths["mean"]) / 10}
    for check in _finds_the_groups, _covers_the_parameters, _covers_outside_variables:
        with pytest.raises(AssertionError):
            check(other, idata)
