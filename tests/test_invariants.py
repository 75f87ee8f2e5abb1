"""What must hold for any table, in any container, under any family."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_alloc as pma
from pymc_alloc.inputs.request import read_request
from pymc_alloc.model.record import Record
from pymc_alloc.priors.settle import settle
from pymc_alloc.results.containers import build, groups_of
from pymc_alloc.results.reading import Fit
from tests.support.runs import posterior_of, quick_first, quiet_sample

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=6)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Kind(NamedTuple):
    family: Any
    columns: list[str]
    #: By keyword: the column that it names.
    inputs: dict[str, str] = {}


_PLANE = {"mu": [2, 2], "tau": 0.1, "nu": 5, "xi": [3, 3]}
KINDS = {
    "normal": Kind(pma.Normal(2, 0.1, 2, 1), ["a"]),
    "known_variance": Kind(pma.NormalKnownVariance(1, 2, 0.1), ["a"]),
    "mv_normal": Kind(pma.MvNormal(**_PLANE), ["a", "b"]),
    "student_t": Kind(pma.StudentT(4, **_PLANE), ["a", "b"]),
    "sign_shifted": Kind(pma.SignShiftedExponential(1.5, 0.8, 2, 0.4), ["a"]),
    "poisson": Kind(pma.Poisson(), ["events"]),
    "exposure": Kind(pma.Poisson(), ["events"], {"exposure": "hours"}),
    "binomial": Kind(pma.Binomial(), ["events"], {"trials": "tries"}),
    "regression": Kind(pma.Regression([0, 0], np.eye(2) / 9, 2, 1), ["a"], {"covariates": "hours"}),
    "bernoulli": Kind(pma.Bernoulli(), ["yes", "no"]),
    "categorical": Kind(pma.Categorical(), ["pet", "events"]),
    "columns": Kind(pma.Columns({"a": pma.Normal(2, 0.1, 2, 1)}), ["a", "pet", "yes"]),
}
kinds = pytest.mark.parametrize("name", quick_first(KINDS, "normal", "mv_normal", "exposure"))
CONTAINERS = [
    lambda frame: frame.copy(),
    lambda frame: frame.to_dict("list"),
    lambda frame: frame.to_dict("records"),
    lambda frame: pl.DataFrame(frame.to_dict("list")),
    lambda frame: pa.table(frame.to_dict("list")),
    lambda frame: xr.Dataset({name: ("case", frame[name].to_numpy(copy=True)) for name in frame}),
]
containers = st.sampled_from(CONTAINERS)


@st.composite
def tables(draw):
    """Two groups, with a column for every family, and perhaps a missing cell."""
    generator = np.random.default_rng(draw(st.integers(0, 1000)))
    group = np.arange(rows := draw(st.integers(8, 20))) % 2
    table = pd.DataFrame(
        {
            "a": generator.normal(4 * group),
            "b": generator.normal(4 * group),
            "events": generator.binomial(9, 0.1 + 0.6 * group),
            "yes": generator.random(rows) < 0.2 + 0.6 * group,
            "no": generator.random(rows) > 0.2 + 0.6 * group,
            "pet": np.array(["cat", "dog", "eel"])[group + generator.integers(0, 2, rows)],
            "hours": generator.uniform(1, 3, rows),
            "tries": generator.integers(9, 12, rows),
            "count": draw(st.lists(st.integers(1, 5), min_size=rows, max_size=rows)),
        }
    )
    table.loc[draw(st.lists(st.integers(0, rows - 1), max_size=1)), "b"] = np.nan
    return table


def fit(kind, table, container=CONTAINERS[0], **options):
    inputs = kind.inputs | options.pop("inputs", {})
    data = container(table[[*kind.columns, *inputs.values()]])
    run = {"draws": 20, "tune": 5, "chains": 1, "sweeps": 3, "k": 2, "store_allocations": False}
    return quiet_sample(data, kind.family, **inputs | run | options)


def with_draws_of(idata, other):
    """Return a result with another's draws, so that answers compare with no Monte Carlo error."""
    stats, own = (groups_of(result)["sample_stats"] for result in (other, idata))
    draws = {"posterior": posterior_of(other)}
    draws["sample_stats"] = stats.assign(y_data_digest=own["y_data_digest"])
    return build(groups_of(idata) | draws)


def answers_by_case(idata, table, rows):
    sure = pma.certainty(idata, loss="map")
    answers = [
        pma.membership(idata).values[rows],
        sure["certainty"].values[rows],
        sure["relative_entropy"],
        pma.summary(idata)["mean"],
        pma.criteria(idata)["dic"],
        pma.predictive_density(idata, table)["density"],
    ]
    if "real" in Fit(idata).data.supports:
        answers.append(pma.clusters(idata)["prob"])
    return answers


@kinds
@seeded
@given(table=tables(), container=containers)
def test_frequencies_give_the_answers_of_rows_written_out(name, table, container):
    rows = table.index.repeat(table["count"])
    counted = fit(KINDS[name], table, container, inputs={"frequencies": "count"})
    written = fit(KINDS[name], table.loc[rows].reset_index(drop=True), container)
    assert repr(pma.fitted_prior(counted)) == repr(pma.fitted_prior(written))
    short = answers_by_case(with_draws_of(counted, written), table, rows)
    for own, other in zip(short, answers_by_case(written, table, slice(None)), strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-6, atol=1e-9)


@kinds
@seeded
@given(table=tables(), container=containers, other=containers, order=st.randoms())
def test_fitted_rows_passed_as_new_give_their_membership(name, table, container, other, order):
    """Over several draws a new row also weighs the draws, so the two agree exactly in one."""
    idata = fit(KINDS[name], table, container, draws=1)
    new = other(table[order.sample(list(table), table.shape[1])])
    np.testing.assert_allclose(pma.membership(idata, new), pma.membership(idata), atol=1e-9)


@kinds
@seeded
@given(table=tables(), order=st.randoms(), labelled=st.booleans())
def test_reordering_a_labelled_input_changes_nothing_or_is_refused(name, table, order, labelled):
    kind = KINDS[name]
    table = table.set_axis([f"case {row}" for row in table.index]) if labelled else table
    shuffled = table.loc[order.sample(list(table.index), len(table))]
    idata, inputs = fit(kind, table), kind.inputs | {"frequencies": "count"}
    shares = [pma.membership(idata, new).to_pandas() for new in (table, shuffled)]
    pd.testing.assert_frame_equal(shares[1].loc[table.index], shares[0], check_names=False)
    for keyword in inputs if not shuffled.index.equals(table.index) else ():
        own = {k: (shuffled if k == keyword else table)[source] for k, source in inputs.items()}
        with pytest.raises(ValueError, match=f"{keyword} has another index"):
            pma.sample(table[kind.columns], kind.family, **own)
        if keyword in kind.inputs:
            with pytest.raises(ValueError, match=f"{keyword} has another index"):
                pma.membership(idata, table[kind.columns], **{keyword: own[keyword]})


def _spoil(value):
    if isinstance(value, pd.DataFrame | pd.Series):
        value.iloc[:] = value.iloc[::-1].to_numpy() if value.ndim == 1 else value.iloc[::-1]
        value.index.name = "spoilt"
    else:
        value[:] = value[::-1].copy()


@pytest.mark.parametrize("name", KINDS)
@seeded
@given(table=tables(), wrap=st.sampled_from([pd.Series.copy, np.array, list]))
def test_changing_an_input_after_the_call_changes_nothing(name, table, wrap):
    """All that a model samples later, it reads through its record."""
    kind = KINDS[name]

    def arguments():
        inputs = kind.inputs | {"frequencies": "count"}
        data = (
            wrap(table[kind.columns[0]]) if len(kind.columns) == 1 else table[kind.columns].copy()
        )
        return {"observed": data} | {key: wrap(table[source]) for key, source in inputs.items()}

    with pm.Model() as model:
        pma.Mixture("y", kind.family, k_max=3, **(passed := arguments()))
    for value in passed.values():
        _spoil(value)
    fresh = arguments()
    expected = settle(read_request(fresh.pop("observed"), kind.family, None, 3, 1.0, **fresh)).data
    now = Record.all_in(model)[0].current_data(model)
    assert now.same_rows(expected)
    assert now.index is None
