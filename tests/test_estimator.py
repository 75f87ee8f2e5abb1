"""`Clusterer`, among scikit-learn's own tools."""

import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from joblib import cpu_count
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

import pymc_alloc as pma
from tests.support.data import IRIS_PRIOR

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BRIEF = {"draws": 40, "tune": 20, "chains": 1, "sweeps": 10, "random_state": 1}


@pytest.mark.long
@parametrize_with_checks([pma.Clusterer(**BRIEF)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_a_frame_with_text_and_holes_in_a_pipeline():
    penguins = pma.datasets.penguins()
    select = FunctionTransformer(lambda frame: frame.drop(columns="sex"))
    pipeline = make_pipeline(select, pma.Clusterer(**BRIEF | {"sweeps": 50}))
    labels, model = pipeline.fit_predict(penguins), pipeline[-1]
    assert adjusted_rand_score(penguins.index, labels) > 0.9
    assert model.n_clusters_ == labels.max() + 1
    np.testing.assert_array_equal(pipeline.predict(penguins), labels)
    np.testing.assert_allclose(pipeline.predict_proba(penguins[:5]).sum(axis=1), 1)
    with pytest.warns(UserWarning, match=r"'island' has values.*Skye.*taken as missing"):
        unseen = pipeline.predict_proba(penguins[:3].assign(island="Skye"))
    np.testing.assert_array_equal(unseen, pipeline.predict_proba(penguins[:3].assign(island=None)))
    copy = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(copy.predict(select.transform(penguins[::9])), labels[::9])


@pytest.mark.parametrize("value", [0.0, 7.0, 1.5])
def test_a_number_that_auto_did_not_expect_has_a_finite_score(value):
    rows = np.column_stack([np.random.default_rng(0).normal(size=(40, 2)), np.ones(40)])
    model = pma.Clusterer(**BRIEF).fit(rows)
    assert np.isfinite(model.score_samples([[0, 0, value], [0, 0, 1]])).all()


@pytest.mark.parametrize("groups", ["partition", "clusters"])
def test_it_gives_what_the_functions_give(groups):
    iris = pma.datasets.iris()
    model = clone(pma.Clusterer(IRIS_PRIOR, groups=groups, **BRIEF)).fit(iris)
    theirs = (
        pma.partition(model.idata_)
        if groups == "partition"
        else pma.clusters(model.idata_)["label"]
    )
    assert np.mean(model.labels_ == theirs.values) > 0.97
    by_draw = pma.log_likelihood(model.idata_).log_likelihood["y"]
    np.testing.assert_allclose(
        model.score_samples(iris), np.log(np.exp(by_draw).mean(("chain", "draw")))
    )


@pytest.mark.long
def test_only_its_use_needs_scikit_learn():
    code = "import sys; sys.modules['sklearn'] = None; from pymc_alloc import *; print('fine'); "
    code += "import pymc_alloc; pymc_alloc.Clusterer"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "fine" in run.stdout
    assert "needs scikit-learn" in run.stderr


@pytest.mark.parametrize("column", [np.random.default_rng(0).poisson(0.7, 300), np.arange(300) % 4])
def test_a_value_far_beyond_the_fitted_ones_scores_lowest(column):
    scores = pma.Clusterer(**BRIEF).fit(column[:, None]).score_samples([[0], [3], [900]])
    assert scores[2] < scores[:2].min() - 3


def _iris_with_holes():
    values, holes = pma.datasets.iris().to_numpy(), np.arange(600).reshape(150, 4) % 37 == 0
    return values, holes, np.where(holes, np.nan, values)


@pytest.mark.parametrize(
    "spell",
    [
        lambda values, holes: np.ma.array(np.where(holes, -99, values), mask=holes),
        lambda values, holes: np.where(holes, pd.NA, values),
        lambda values, holes: np.where(holes, None, values).tolist(),
    ],
    ids=["masked", "NA", "None"],
)
def test_holes_are_read_as_sample_reads_them(spell):
    values, holes, plain = _iris_with_holes()
    model, other = (
        pma.Clusterer(IRIS_PRIOR, **BRIEF).fit(x) for x in (spell(values, holes), plain)
    )
    np.testing.assert_array_equal(
        model.score_samples(spell(values, holes)), other.score_samples(plain)
    )


def test_a_list_of_mixed_rows_and_numbered_columns_in_another_order():
    frame = pma.datasets.penguins().dropna()[::3].reset_index(drop=True)
    rows, numbered = frame.to_numpy().tolist(), frame.set_axis(range(frame.shape[1]), axis=1)
    by_list, by_frame = (pma.Clusterer(**BRIEF).fit(x) for x in (rows, numbered))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        turned = by_frame.predict_proba(numbered.iloc[:, ::-1])
    np.testing.assert_array_equal(turned, by_list.predict_proba(rows))


@pytest.mark.parametrize("n_jobs", [-1, -2, -1000, 1])
def test_n_jobs_counts_as_in_scikit_learn(n_jobs, monkeypatch):
    asked = []
    monkeypatch.setattr(
        "pymc_alloc.estimator.sample", lambda *a, **k: asked.append(k) or pma.sample(*a, **k)
    )
    pma.Clusterer(IRIS_PRIOR, n_jobs=n_jobs, **BRIEF).fit(pma.datasets.iris())
    assert asked[0]["cores"] == (n_jobs if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1))
