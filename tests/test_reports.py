"""The report, its check of dependent pairs, and the view for ArviZ."""

from html.parser import HTMLParser

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_alloc as pma
from pymc_alloc.analysis.dependence import absorbed_pairs, dependent_pairs
from pymc_alloc.analysis.grouping import choose_groups
from pymc_alloc.analysis.tree import grow_tree
from pymc_alloc.results.reading import Fit
from tests.support.data import ROOT
from tests.support.runs import BRIEF, quiet_sample, sample_model

RUN = {"chains": 2, "draws": 100, "tune": 100, "sweeps": 8}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(html)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def _survey(seed, copied=0.0):
    """Two classes answer six items; in a share of the rows, f only repeats e."""
    rng = np.random.default_rng(seed)
    answers = rng.random((600, 6)) < np.repeat([0.2, 0.8], 300)[:, None]
    answers[:, 5] = np.where(rng.random(600) < copied, answers[:, 4], answers[:, 5])
    return pd.DataFrame(answers, columns=list("abcdef"))


def _named_pairs(idata, groups="components"):
    fit = Fit(idata)
    table = dependent_pairs(fit, choose_groups(fit, groups), fit.data.positions(None))
    return table.loc[table["is_dependent"], ["first", "second"]].values.tolist()


def test_a_dependent_pair_is_named_even_if_components_absorb_it():
    fixed = quiet_sample(_survey(0, copied=0.5), pma.Bernoulli(), k=2, **RUN)
    assert _named_pairs(fixed)[0] == [4, 5]
    assert "dependent within the components" in Page(pma.report(fixed)).text
    free = quiet_sample(_survey(0, copied=0.5), pma.Bernoulli(), **RUN)
    assert Fit(free).mode() > 2
    _, pairs = absorbed_pairs(Fit(free), grow_tree(Fit(free)), list(range(6)))
    assert pairs[["first", "second"]].values[0].tolist() == [4, 5]
    assert "only stand for a dependence" in Page(pma.report(free)).text


def test_real_classes_are_not_put_down_to_a_pair():
    fit = Fit(quiet_sample(_survey(0), pma.Bernoulli(), k=2, **RUN))
    assert absorbed_pairs(fit, grow_tree(fit), list(range(6))) is None


def test_independent_columns_are_seldom_named():
    alarms = [
        bool(_named_pairs(quiet_sample(_survey(seed), pma.Bernoulli(), k=2, **RUN)))
        for seed in range(20)
    ]
    assert sum(alarms) <= 3  # At the level of 5%, more would happen once in 60 times.


def test_columns_that_the_model_correlates_are_not_checked(iris_fit):
    assert "so none was checked" in Page(pma.report(iris_fit)).text


def test_the_page_is_whole_and_users_text_stays_text(tmp_path):
    evil, rng = "<script>alert('é')</script>{{ 7 * 7 }}", np.random.default_rng(0)
    table = pd.DataFrame({evil: rng.lognormal(np.repeat([0, 4], 60)), "ticket": np.arange(120)})
    table["kind"] = np.repeat(['<img src="http://x">', "</td>&amp;"], 60)
    with pytest.warns(UserWarning, match="ticket") as caught:
        idata = pma.sample(table, pma.Auto(), progressbar=False, random_seed=1, **BRIEF)
    idata.to_netcdf(tmp_path / "fit.nc")
    html = pma.report(az.from_netcdf(tmp_path / "fit.nc"), tmp_path / "a.html", title=evil)
    page = Page(html)
    assert (tmp_path / "a.html").read_text(encoding="utf-8") == html
    assert not page.tags & {"script", "link", "iframe"}
    assert len(page.sources) == 5
    assert all(source.startswith("data:image/png;base64,") for source in page.sources)
    for text in evil, *table["kind"].unique(), "Auto: measurements", "Not well enough", "median":
        assert text in page.text
    assert all(
        str(warning.message) in page.text for warning in caught if warning.category is UserWarning
    )
    assert Page(html._repr_html_()).tags == {"iframe"}
    assert plt.get_fignums() == []


def test_a_report_names_its_groups_and_refuses_a_bad_path(galaxy_fit, tmp_path):
    assert "describes 3 clusters in 82 rows" in Page(pma.report(galaxy_fit, groups="clusters")).text
    with pytest.raises(ValueError, match="folder that exists"):
        pma.report(galaxy_fit, tmp_path / "nowhere" / "a.html")


def test_an_old_result_says_that_its_warnings_are_lost():
    idata = az.from_netcdf(ROOT / "tests" / "saved" / "layout_2.nc")
    assert "did not keep its warnings" in Page(pma.report(idata)).text


def _assert_arviz_takes(view):
    assert all(np.isfinite(values).all() for values in view.posterior.data_vars.values())
    assert 3 <= len(az.summary(view)) <= 40
    assert all(np.isfinite(values).all() for values in az.ess(view).data_vars.values())
    for plot in az.plot_trace, az.plot_rank, az.plot_ess:
        plot(view)
        assert plt.gcf().axes
        plt.close("all")


def test_arviz_takes_the_view_as_it_is():
    idata = pma.log_likelihood(quiet_sample(pma.datasets.acidity(), **RUN | {"draws": 200}))
    view = pma.diagnostics(idata)
    assert view.posterior["y_k"].equals(idata.posterior["y_k"])
    _assert_arviz_takes(view)
    efficiency = np.mean(np.hstack(list(az.ess(view, method="mean").data_vars.values()))) / 400
    found, stated = (az.loo(view, pointwise=True, **o) for o in ({}, {"reff": efficiency}))
    np.testing.assert_allclose(found.pareto_k, stated.pareto_k)


def test_the_view_agrees_with_summary_at_the_modal_k(iris_fit):
    view, table = pma.diagnostics(iris_fit).posterior, pma.summary(iris_fit)["mean"].unstack()
    is_modal = view["y_k"] == len(table)
    means = view["y_mean"].sel(y_column="petal_length").where(is_modal).mean(("chain", "draw"))
    np.testing.assert_allclose(means, table["mean[petal_length]"], atol=0.01)
    np.testing.assert_allclose(view["y_weights"].sum("y_component"), 1.0, rtol=1e-6)


def test_the_view_keeps_an_order_that_relabel_was_given(galaxy_fit):
    by_sd = pma.relabel(galaxy_fit, order_by="sd")
    np.testing.assert_allclose(
        pma.diagnostics(by_sd).posterior["y_mean"], by_sd.posterior["y_mean"]
    )


def test_a_wide_table_keeps_the_columns_that_tell_the_groups_apart():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.choice(["p", "q", "r"], (200, 30))).add_prefix("noise ")
    table = table.assign(**dict.fromkeys("uvwxyz", np.repeat(["left", "right"], 100)))
    view = pma.diagnostics(quiet_sample(table, pma.Categorical(), k=2, **RUN), most=12)
    assert "y_k" not in view.posterior  # It is fixed.
    entries = view.posterior["y_p_entry"].values
    assert len(az.summary(view)) == 12
    assert all(entry.endswith(("left", "right")) for entry in entries)
    _assert_arviz_takes(view)


def test_the_view_has_the_models_other_variables():
    with pm.Model():
        pma.Mixture("y", pma.Normal(delta=pm.Gamma("delta", 2, 1)), observed=pma.datasets.galaxy())
        pm.Normal("y_many", shape=60)
        pm.Normal("y_few", shape=2)
        idata = sample_model(20, 10, nuts={"max_treedepth": 2})
    names = set(pma.diagnostics(idata).posterior.data_vars)
    assert names == {"y_k", "y_occupied", "y_log_density", "y_weights", "y_mean", "delta", "y_few"}
    assert "y_many" in pma.diagnostics(idata, most=200).posterior
