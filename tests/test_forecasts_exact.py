"""Forecasts, filtered probabilities and scores, against the sum over all labellings."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import pymc_alloc as pma
from tests.support.cases import NORMAL, STRUCTURED
from tests.support.harness import Exact, exact, excess
from tests.support.runs import quick_first, quiet_sample

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LONG = {"draws": 8000, "tune": 50, "chains": 1, "sweeps": 10}
IDS = list("abcabca")


def _case(values, ids, start, k=(0.3, 0.3, 0.4)):
    membership = pma.Markov(ids, stay=1.5, start=start)
    return replace(NORMAL, data=np.array(values), k=k, by_row={"membership": membership})


@pytest.fixture(scope="module", params=quick_first([None, "uniform"], None))
def panel(request):
    case = _case([-1.0, -1.2, -0.8, 2.0, -1.1, 2.5, 2.2], IDS, request.param)
    return case, quiet_sample(case.data, case.family, **LONG | case.options), request.param


def _exact_score(case, values, ids, start):
    longer = _case([*case.data, *values], [*IDS, *ids], start)
    return Exact(longer).log_evidence - exact(case).log_evidence


def _by_batch(idata, answer):
    """Return an answer from each of forty stretches of the chain."""
    stretches = (idata.isel(draw=slice(at, at + 200)) for at in range(0, 8000, 200))
    return np.array([answer(stretch) for stretch in stretches])


def _agrees(values, expected):
    """The stretches are long enough to be independent; a sound one fails once in 100,000."""
    limit = stats.t.isf(5e-6 / np.size(expected), len(values) - 1)
    return (abs(values.mean(axis=0) - expected) < limit * stats.sem(values)).all()


def test_a_score_is_a_ratio_of_evidences(panel):
    case, idata, start = panel
    new = {"a": [2.4, -1.0], "b": [0.5], "z": [2.0, 2.1]}
    values, ids = np.concatenate(list(new.values())), np.repeat(list(new), [2, 1, 2])
    found = _by_batch(idata, lambda own: np.exp(pma.score(own, values, sequences=ids)))
    expected = [_exact_score(case, own, [key] * len(own), start) for key, own in new.items()]
    assert _agrees(found, np.exp(expected))
    # The controls: a sequence that starts afresh, and the other model of the start.
    assert not _agrees(found[:, 0], np.exp(_exact_score(case, new["a"], ["y", "y"], start)))
    other = None if start else "uniform"
    other_case = _case(case.data, IDS, other)
    assert not _agrees(found[:, 2], np.exp(_exact_score(other_case, new["z"], ["z", "z"], other)))


def test_a_forecast_follows_the_exact_predictive(panel):
    case, idata, start = panel
    drawn = pma.forecast(idata, 2, sequences=["a", "b"], draws=8000)["y"].values[0] > 0.5

    def chance(pattern, key):
        ends = [(value, value) for value in case.data]
        ends += [(0.5, np.inf) if is_above else (-np.inf, np.inf) for is_above in pattern]
        longer = _case(case.data, [*IDS, *[key] * len(pattern)], start)
        longer = replace(longer, data=pma.Intervals(*np.transpose(ends)))
        return np.exp(Exact(longer).log_evidence - exact(case).log_evidence)

    events = np.column_stack([drawn[:, 0], drawn[:, 1], drawn[:, :2].all(axis=1), drawn[:, 2]])
    expected = [chance([1], "a"), chance([0, 1], "a"), chance([1, 1], "a"), chance([1], "b")]
    assert excess(events, np.array(expected)) < 1
    assert excess(events[:, 0], chance([1], "z")) > 1


def _given_one_draw(idata, values):
    """Return each row's state probabilities in one sequence, from every path."""
    drawn = idata.posterior.isel(chain=0, draw=0)
    mean, sd, matrix = (drawn[f"y_{name}"].values for name in ("mean", "sd", "transition"))
    start = drawn["y_start"].values if "y_start" in drawn else np.full(3, 1 / 3)
    paths = np.array(list(itertools.product(range(3), repeat=len(values))))
    logs = np.log(start[paths[:, 0]]) + np.log(matrix[paths[:, :-1], paths[:, 1:]]).sum(axis=1)
    logs += np.nansum(stats.norm.logpdf(values, mean[paths], sd[paths]), axis=1)
    return np.tensordot(np.exp(logs - logsumexp(logs)), paths[..., None] == np.arange(3), 1)


@pytest.mark.filterwarnings("ignore:.*are empty")
def test_filtered_and_future_states_match_the_sum_over_paths(panel):
    case, idata, _ = panel
    relabelled, own = pma.relabel(idata, 3), case.data[np.array(IDS) == "a"]
    # Where every state is wide, later rows have most to say about the first.
    one = relabelled.isel(draw=[relabelled.posterior["y_sd"].values[0].min(axis=1).argmax()])
    filtered = pma.membership(one, k=3, filtered=True).values[np.array(IDS) == "a"]
    np.testing.assert_allclose(filtered, [_given_one_draw(one, own[:n])[-1] for n in (1, 2, 3)])
    ahead = pma.forecast(one, 2, k=3)["membership"].to_pandas().loc["a"]
    np.testing.assert_allclose(ahead, _given_one_draw(one, [*own, np.nan, np.nan])[-2:])
    smoothed = pma.membership(one, own, k=3, sequences=["z"] * 3)
    np.testing.assert_allclose(smoothed, _given_one_draw(one, own))
    assert not np.allclose(smoothed[0], filtered[0], atol=1e-4)


def test_filtering_never_looks_ahead(panel):
    first, second = (
        pma.membership(panel[1], [0.5, 0.4, last], sequences=["z"] * 3, filtered=True)
        for last in (-1, 3)
    )
    np.testing.assert_array_equal(first[:2], second[:2])


@pytest.mark.long
def test_the_start_follows_its_exact_posterior():
    """Its square's mean is the chance that two more sequences would begin in one state."""
    case = _case([-1.0, -1.2, -0.8, 2.0, -1.1], IDS[:5], None)
    idata = quiet_sample(case.data, case.family, **LONG | case.options)
    longer = Exact(_case([*case.data, np.nan, np.nan], [*IDS[:5], "y", "z"], None))
    start = idata.posterior["y_start"].values[0]
    assert excess((start**2).sum(axis=1), longer.coclustering()[-1, -2]) < 1


@pytest.mark.parametrize("name", quick_first(["rows", "subjects"], "rows"))
def test_scores_of_rows_and_subjects_are_ratios_of_evidences_too(name):
    case = NORMAL if name == "rows" else STRUCTURED["subjects"]
    idata = quiet_sample(case.data, case.family, **LONG | case.options)
    values, ids = [0.3, 1.9], case.by_row.get("subjects")
    if ids is None:
        options, longer = {}, [replace(case, data=np.append(case.data, own)) for own in values]
    else:
        options = {"subjects": [ids[0]] * 2}
        by_row = {"subjects": np.append(ids, options["subjects"])}
        longer = [replace(case, data=np.append(case.data, values), by_row=by_row)]
    found = _by_batch(idata, lambda own: np.exp(pma.score(own, pd.Series(values), **options)))
    assert _agrees(
        found, np.exp([Exact(own).log_evidence - exact(case).log_evidence for own in longer])
    )
