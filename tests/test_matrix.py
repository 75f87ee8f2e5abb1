"""Every family, with every kind of data, in every function: it works, or says why not."""

import re
from dataclasses import replace

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_alloc as pma
from examples.custom_family import Exponential
from pymc_alloc.analysis.dependence import dependent_pairs
from pymc_alloc.analysis.groups import component_groups
from pymc_alloc.families.base import REGISTRY
from pymc_alloc.results.reading import Fit
from tests.support.cases import CONDITIONED, FAMILIES, Case
from tests.support.data import ROOT
from tests.support.distributions import REGRESSION
from tests.support.low_rank import FIXED, WIDE
from tests.support.runs import quiet_rjmcmc, quiet_sample, sample_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CASES = {
    f"`{type(case.family).__name__}`": case
    for case in [*FAMILIES.values(), CONDITIONED["regression"], CONDITIONED["binomial"]]
} | {"Your own": Case([0.2, 0.1, 0.5, 3.0, 7.5, 12.0, 0.9], Exponential(shape=2.0, rate=1.0))}
CASES |= {"`rank=`": Case(WIDE, pma.StudentT(**FIXED, df=4)), "`Distribution`": REGRESSION}
RUN = {"draws": 12, "tune": 5, "chains": 2, "sweeps": 3}
#: The reasons that the table may give, and what the error must then say.
REASONS = {
    "whole rows only": "missing values, which .* does not take",
    "exact values only": "intervals, which .* does not take|two different ends",
}


def _documented():
    page = (ROOT / "docs" / "families.md").read_text().partition("## What goes with what")[2]
    lines = re.findall(r"^\|(.*)\|$", page.partition("\n## ")[0], re.MULTILINE)
    header, _, *rows = ([cell.strip() for cell in line.split("|")] for line in lines)
    cells = ((row[0].split(", "), dict(zip(header[1:], row[1:], strict=True))) for row in rows)
    return {name: stated for names, stated in cells for name in names}


def _with_missing_cell(case):
    rows = case.rows.copy()
    rows[1, 0] = np.nan
    return replace(case, data=rows)


def _with_interval(case):
    upper = case.rows.copy()
    upper[1, 0] += 1
    return replace(case, data=pma.Intervals(case.rows, upper))


def _with_frequencies(case):
    copies = 1 + np.arange(len(case.data)) % 2 * (not isinstance(case.family, pma.Uniform))
    return replace(case, by_row=case.by_row | {"frequencies": copies})


def _as_block(case):
    """Beside a measurement and a label, with selection, frequencies and a missing row."""
    table = pd.DataFrame(case.rows).add_prefix("own ")
    table.iloc[2] = np.nan
    key = tuple(table) if table.shape[1] > 1 else table.columns[0]
    table = table.assign(size=np.arange(len(table)) ** 1.5, pet=list("aababba")[: len(table)])
    blocks = {key: case.family, "size": pma.Normal(5, 0.1, 2, 3)}
    family = pma.Columns(blocks, select=not isinstance(case.family, pma.Distribution))
    by_row = {name: {key: values} for name, values in case.by_row.items()}
    return replace(_with_frequencies(replace(case, by_row=by_row)), data=table, family=family)


def _with_subjects(case):
    """And a covariate on the weights."""
    ids = np.arange(len(case.data)) % 4
    return replace(case, by_row=case.by_row | {"subjects": ids, "membership": pma.Logit(ids**2)})


def _as_series(case):
    return replace(case, by_row=case.by_row | {"membership": pma.Markov(stay=1)})


KINDS = {
    "A missing cell": _with_missing_cell,
    "`Intervals`": _with_interval,
    "Frequencies": _with_frequencies,
    "In `Columns`": _as_block,
    "Subjects and `Logit`": _with_subjects,
    "`Markov`": _as_series,
}


def _use_every_function(idata, case):
    given = {name: values for name, values in case.by_row.items() if name != "frequencies"}
    if isinstance(membership := given.pop("membership", None), pma.Logit):
        given["membership_covariates"] = membership.covariates
    by_point = {name: values for name, values in given.items() if name != "subjects"}
    results = [
        pma.posterior_k(idata)["prob"],
        pma.bayes_factors(idata)["bayes_factor"].dropna(),
        pma.relabel(idata).posterior["y_weights"],
        pma.summary(idata)["mean"],
        pma.membership(idata),
        pma.membership(idata, case.data, **given),
        pma.predictive_density(idata, case.data, **by_point)["density"],
        pma.coclustering(idata),
        pma.partition(idata),
        pma.certainty(idata)["certainty"],
        pma.log_likelihood(idata).log_likelihood["y"],
        pma.criteria(idata)["dic"],
        pma.score(idata, case.data, **given),
        pma.compare_samplers({"run": idata})["distance"],
        pma.clusters(idata)["membership"],
        pma.clusters(idata, count=1)["membership"],
        pma.profile(idata).loc["size"].to_numpy(),
        *pma.diagnostics(idata).posterior.data_vars.values(),
        pma.relate(idata, np.arange(len(case.data)) % 2)["mean"],
    ]
    if isinstance(membership, pma.Markov):
        ahead = pma.forecast(idata, len(case.data), **given)
        assert all(pd.notna(column.values).all() for column in ahead.values())
        assert np.ravel(pma.plot_membership(idata, forecast=ahead))[0].has_data()
        results.append(pma.membership(idata, filtered=True))
    assert all(np.isfinite(result).all() for result in results)
    assert all(pd.notna(column.values).all() for column in pma.impute(idata).values())
    again = quiet_sample(case.data, pma.fitted_prior(idata), **case.options | RUN)
    np.testing.assert_array_equal(again.posterior["y_weights"], idata.posterior["y_weights"])


def _draw_every_plot(idata):
    for plot in set(pma.__all__) - {"plot_hyperparameters", "plot_membership"}:  # Nothing to show.
        if plot.startswith("plot_"):
            assert np.ravel(getattr(pma, plot)(idata))[0].has_data()
            plt.close("all")
    fit = Fit(idata)  # What is left of `report`, whose plots these are.
    assert (
        dependent_pairs(fit, component_groups(fit), fit.data.positions(None)).notna().all(axis=None)
    )


def test_the_table_lists_every_family_and_kind_of_data():
    public = {
        f"`{key}`" for key, kind in REGISTRY.items() if key in pma.__all__ and kind.collapsible
    }
    assert (
        _documented().keys()
        == CASES.keys()
        == public - {"`Columns`", "`Auto`"} | {"Your own", "`rank=`"}
    )
    assert all(row.keys() == KINDS.keys() for row in _documented().values())


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", CASES)
def test_each_cell_works_or_is_refused_as_documented(name, kind):
    case, stated = KINDS[kind](CASES[name]), _documented()[name][kind]
    if stated != "yes":
        with pytest.raises(ValueError, match=REASONS[stated]):
            quiet_sample(case.data, case.family, **case.options | RUN)
        return
    idata = quiet_sample(case.data, case.family, **case.options | RUN)
    _use_every_function(idata, case)
    # The table in `Columns` has frequencies too, and plots treat all families' cases alike.
    if kind in list(KINDS)[:2] or kind == "In `Columns`" or name in ("`MvNormal`", "`Binomial`"):
        _draw_every_plot(idata)


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_every_block_works_in_a_model_in_rjmcmc_and_from_a_file(name, tmp_path):
    case = KINDS["In `Columns`"](CASES[name])
    pma.check_family(pma.Columns(case.family.families), case.data, **case.by_row)
    assert pma.posterior_k(quiet_rjmcmc(case.data, case.family, **case.options | RUN)).size
    with pm.Model() as model:
        pma.Mixture("y", case.family, observed=case.data, **case.options)
        idata = sample_model(4, 2, chains=1)
        theirs = pm.compute_log_likelihood(idata, extend_inferencedata=False, progressbar=False)
    assert np.isfinite(list(model.point_logps().values())).all()
    idata.to_netcdf(tmp_path / "fit.nc")
    ours = pma.log_likelihood(az.from_netcdf(tmp_path / "fit.nc")).log_likelihood["y"]
    np.testing.assert_allclose(ours, theirs["y"], 1e-6)
