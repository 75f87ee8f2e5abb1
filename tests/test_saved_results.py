"""Every analysis and plot, for every family and route, from a file."""

import subprocess
import sys

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_alloc as pma
from pymc_alloc.results.reading import Fit
from tests.support.cases import ASYMMETRIC, CONDITIONED, FAMILIES, TABLES
from tests.support.data import ROOT, load
from tests.support.models import MODELS
from tests.support.runs import BRIEF, answers, quick_first, quiet_rjmcmc, quiet_sample, sample_model


def assert_survives(idata, path):
    idata.to_netcdf(path)
    reopened = az.from_netcdf(path)
    assert np.isfinite(expected := answers(idata)).all()
    assert answers(reopened) == expected
    for plot in (
        pma.plot_k,
        pma.plot_density,
        pma.plot_components,
        pma.plot_coclustering,
        pma.plot_moves,
        pma.plot_clusters,
        pma.plot_profiles,
        pma.plot_tree,
    ):
        assert np.ravel(plot(reopened))[0].has_data()
    return reopened


@pytest.mark.parametrize(
    "name",
    quick_first(
        [*FAMILIES, *CONDITIONED, "asymmetric"], "normal", "mv_normal", "categorical", "regression"
    ),
)
def test_every_family(name, tmp_path):
    case = (FAMILIES | ASYMMETRIC | CONDITIONED)[name]
    assert_survives(
        quiet_sample(case.data, case.family, **case.options | BRIEF), tmp_path / "fit.nc"
    )


@pytest.mark.filterwarnings("ignore:Ties may")
@pytest.mark.parametrize("name", quick_first(TABLES, "everything"))
def test_every_kind_of_table(name, tmp_path):
    case = TABLES[name]
    idata = quiet_sample(case.data, case.family, **case.options | BRIEF)
    reopened = assert_survives(idata, tmp_path / "fit.nc")
    assert pma.impute(reopened).equals(pma.impute(idata))
    again = quiet_sample(case.data, pma.fitted_prior(reopened), **case.options | BRIEF)
    assert again.posterior["y_weights"].equals(idata.posterior["y_weights"])


@pytest.mark.long
@pytest.mark.parametrize("name", MODELS)
def test_every_place_in_a_model(name, tmp_path):
    with pm.Model():
        MODELS[name].build()
        idata = sample_model(15, 15, nuts={"max_treedepth": 3})
    assert_survives(idata, tmp_path / "fit.nc")


def test_the_reference_sampler(tmp_path):
    idata = quiet_rjmcmc(load("galaxy"), pma.RichardsonGreen(), k_max=4, **BRIEF)
    assert (
        pma.plot_hyperparameters(assert_survives(idata, tmp_path / "fit.nc")).get_ylabel() == "beta"
    )


@pytest.mark.long
def test_a_model_with_a_sampled_hyperparameter_in_a_new_process(tmp_path):
    with pm.Model():
        family = pma.MvNormal(tau=pm.Gamma("tau", 2, 20))
        pma.Mixture("y", family, observed=load("iris")[::3], k_max=5)
        idata = sample_model()
    reopened = assert_survives(idata, path := tmp_path / "fit.nc")
    assert pma.partition(reopened)["species"][0] == "setosa"
    script = (
        "import sys, arviz, tests.support.runs as tests;"
        "print(tests.answers(arviz.from_netcdf(sys.argv[1])))"
    )
    output = subprocess.check_output([sys.executable, "-c", script, path], cwd=ROOT, text=True)
    assert output.strip() == str(answers(idata))


def test_layout_1_still_opens():
    """The file was written by version 0.1.0. Never regenerate it; add one per layout."""
    idata = az.from_netcdf(ROOT / "tests" / "saved" / "layout_1.nc")
    assert np.isfinite(answers(idata)).all()
    assert list(pma.fitted_prior(idata).given) == ["mu", "tau", "nu", "xi"]
    assert pma.membership(idata).dims == ("species", "component")


def test_categories_of_layout_1_keep_their_codes():
    idata = az.from_netcdf(ROOT / "tests" / "saved" / "layout_1_categorical.nc")
    levels = [row.rpartition(", ")[2] for row in pma.summary(idata).loc[0].index[1:]]
    assert levels == ["high]", "low]", "mid]", "cat]", "dog]"]
    row = {("pet", 2): "dog", ("size", 1): "low"}
    assert pma.predictive_density(idata, row)["density"].item() == pytest.approx(3 / 8 * 4 / 9)


def test_layout_2_still_opens():
    idata = az.from_netcdf(ROOT / "tests" / "saved" / "layout_2.nc")
    assert np.isfinite(answers(idata)).all()
    assert pma.fitted_prior(idata).derived == ["total"]
    first = pma.partition(idata).to_pandas().index[0]
    assert first == ("setosa", pd.Timestamp("2020", tz="Europe/London"))


def test_layout_3_still_opens():
    table, model = (
        az.from_netcdf(ROOT / "tests" / "saved" / f"layout_3{end}.nc") for end in ("", "_model")
    )
    for idata in (table, model):
        assert np.isfinite(pma.log_likelihood(idata).log_likelihood["y"]).all()
        assert pma.membership(idata).dims == ("species", "component")
    first_mass = pma.impute(table)["body_mass_g"].values[..., 0]
    assert ((first_mass >= 3500) & (first_mass <= 4000)).all()
    assert "coef[sex[male]]" in pma.summary(model, k=1).loc[0].index
    covariates = pma.datasets.penguins().dropna()[Fit(model).data.origins["covariates"]]
    by_name = pma.impute(model, covariates, offset=0)
    assert all(np.isfinite(values).all() for values in by_name.values())


def test_layout_4_still_opens():
    idata = az.from_netcdf(ROOT / "tests" / "saved" / "layout_4.nc")
    filled = pma.impute(idata, {"size": "high", "grade": None, "smokes": None, "people": 1})
    assert set(filled["grade"].values.ravel()) == {1, 2}
    assert filled["smokes"].dtype == bool


def test_layout_5_still_opens():
    idata = az.from_netcdf(ROOT / "tests" / "saved" / "layout_5.nc")
    new = {"score": 1.0, "time": 3.0, "id": "b", "dose": -1.0}
    assert pma.membership(idata, new, name="growth")["id"].values.tolist() == ["b"]
    assert "odds_ratio[dose]" in pma.summary(idata, name="growth").loc[0].index
    assert (
        pma.log_likelihood(idata, by_sequence=True, name="states").log_likelihood["states"].shape[2]
        == 2
    )


def test_layout_6_still_opens():
    idata = az.from_netcdf(ROOT / "tests" / "saved" / "layout_6.nc")
    ahead = pma.forecast(idata)["membership"].to_pandas()
    assert ahead.index.tolist() == [("a", 2003), ("b", 2004)]
    assert pma.summary(idata).xs("start", level=1)["mean"].sum() == pytest.approx(1)


def test_layout_7_still_opens():
    idata = az.from_netcdf(ROOT / "tests" / "saved" / "layout_7.nc")
    assert pma.profile(idata).loc["often"].index.tolist() == ["mean score (1 = no, 3 = yes)"]
    with pytest.warns(UserWarning, match="effective sample size"):
        assert "Auto: " in pma.report(idata)


def test_layout_8_still_opens():
    idata = az.from_netcdf(ROOT / "tests" / "saved" / "layout_8.nc")
    with pytest.warns(UserWarning, match="met another way to group the rows"):
        assert pma.posterior_k(idata)["prob"].idxmax() == 2


def test_layout_9_still_opens():
    idata = az.from_netcdf(ROOT / "tests" / "saved" / "layout_9.nc")
    assert "pm.Weibull, alpha=pm.LogNormal.dist(0, 1)" in repr(pma.fitted_prior(idata))
    assert pma.impute(idata)["hours"].sel(row=5).min() > 400


def test_a_later_layout_is_refused(galaxy_fit):
    idata = galaxy_fit.copy()
    idata.constant_data["y_layout"] = idata.constant_data["y_layout"] + 1
    with pytest.raises(ValueError, match="Upgrade pymc_alloc"):
        pma.posterior_k(idata)


def test_plots_use_the_users_names_and_axes(galaxy_fit, iris_fit):
    axes = plt.subplots(2, 2)[1]
    assert pma.plot_density(galaxy_fit, ax=axes[0, 0]) is axes[0, 0]
    assert axes[0, 0].get_xlabel() == "velocity"
    heights = [bar.get_height() for bar in pma.plot_k(galaxy_fit, ax=axes[0, 1]).patches]
    np.testing.assert_allclose(heights, pma.posterior_k(galaxy_fit)["prob"][: len(heights)])
    assert pma.plot_components(iris_fit, ax=axes[1])[1].get_ylabel() == "mean of sepal_width"
    pairs = pma.plot_density(iris_fit, columns=["petal_width", 0])
    assert (pairs[1, 0].get_xlabel(), pairs[1, 0].get_ylabel()) == ("petal_width", "sepal_length")
    with pytest.raises(ValueError, match="needs 4 × 4 axes"):
        pma.plot_density(iris_fit, ax=axes)


def test_the_plot_of_hyperparameters_marks_the_chosen_values(galaxy_fit):
    idata = quiet_sample(pd.DataFrame(load("faithful")), **BRIEF)
    axes = pma.plot_hyperparameters(idata)
    assert axes.flat[3].get_ylabel() == "xi[waiting, waiting]"
    assert axes.flat[3].lines[-1].get_ydata()[0] == pma.fitted_prior(idata).given["xi"][1, 1]
    with pytest.raises(ValueError, match="nothing to plot"):
        pma.plot_hyperparameters(galaxy_fit)
