"""Power transforms: exact when stated, learnt when they earn their place, and unseen in results."""

from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate

import pymc_alloc as pma
from pymc_alloc.numerics.power import Power
from tests.support.cases import FAMILIES
from tests.support.data import ROOT
from tests.support.harness import run_excess
from tests.support.runs import BRIEF, chosen, predict, quiet_rjmcmc, quiet_sample, sample_model

pytestmark = pytest.mark.filterwarnings("ignore:The effective", "ignore:The chains")
LONG = {"draws": 10_000, "tune": 100, "chains": 2, "sweeps": 12}
#: A case, the options that straighten it, and the way back from its rows.
BENT = {
    "normal": ({"power": 0}, np.exp),
    "mv_normal": (
        {"power": [0, 0], "origin": [2, 30]},
        lambda rows: np.array([2, 30]) + np.exp(rows * [1, -1]) * [1, -1],
    ),
    "student_t": ({"power": [1, 0]}, lambda rows: np.c_[rows[:, 0], np.exp(rows[:, 1])]),
    "hurdle": ({"power": 0}, lambda rows: np.where(rows == 0, 0, np.exp(rows))),
}


def bent(name):
    case, (options, back) = FAMILIES[name], BENT[name]
    return replace(
        case, data=back(case.rows), family=type(case.family)(**case.family.given, **options)
    )


def _skewed(rows=300):
    generator, high = np.random.default_rng(0), np.arange(rows) % 2
    spend = np.exp(generator.normal(3 + 4 * high, 0.8))
    return pd.DataFrame({"spend": spend, "age": generator.normal(30 + 40 * high, 5)})


@pytest.mark.parametrize(
    ("name", "sampler"), [*((name, quiet_sample) for name in BENT), ("normal", quiet_rjmcmc)]
)
def test_a_stated_power_matches_enumeration_of_the_transformed_rows(name, sampler):
    case = bent(name)
    idata = sampler(case.data, case.family, **case.options | LONG)
    assert run_excess(FAMILIES[name], idata) < 1


def test_control_rows_that_are_left_bent_fail():
    case = FAMILIES["normal"]
    idata = quiet_sample(bent("normal").data, case.family, **case.options | LONG)
    assert run_excess(case, idata) > 1


@pytest.mark.parametrize("power", [0.0, 0.5, 1.7])
@pytest.mark.parametrize("origin", [-1.0, 12.0])
def test_a_transform_is_undone_and_its_slope_is_the_jacobian(power, origin):
    own = Power.for_cells(np.array([power]), np.array([origin]), np.array([[1.0], [9.0]]))
    cells = np.linspace(-3.3, 15.3, 40)[:, None]
    np.testing.assert_allclose(own.backward(own.forward(cells)), cells, atol=1e-9)
    slopes = (own.forward(cells + 1e-6) - own.forward(cells - 1e-6)) / 2e-6
    np.testing.assert_allclose(np.exp(own.log_slopes(cells)), slopes, 1e-5)


def test_the_density_is_in_the_units_of_the_data():
    idata = quiet_sample(_skewed()["spend"], pma.Normal(power=0), **BRIEF)
    points = np.geomspace(1e-2, 1e8, 2000)
    density = pma.predictive_density(idata, points)["density"]
    assert integrate.trapezoid(density, points) == pytest.approx(1, abs=0.01)


def test_a_model_has_the_jacobian_and_predicts_in_the_units_of_the_data(tmp_path):
    case, plain = bent("normal"), FAMILIES["normal"]
    with pm.Model():
        pma.Mixture("y", case.family, observed=case.data[:, 0], **case.options)
        idata = sample_model(20, 5, chains=1)
        theirs = pm.compute_log_likelihood(idata, extend_inferencedata=False, progressbar=False)
        assert np.mean(predict(idata) > 0) > 0.8
    idata.to_netcdf(tmp_path / "fit.nc")
    saved = az.from_netcdf(tmp_path / "fit.nc")
    np.testing.assert_allclose(pma.log_likelihood(saved).log_likelihood["y"], theirs["y"], 1e-6)
    ours, straight = (
        pma.log_likelihood(quiet_sample(own.data, own.family, **own.options | BRIEF))
        for own in (case, plain)
    )
    expected = straight.log_likelihood["y"] - plain.rows[:, 0]
    np.testing.assert_allclose(ours.log_likelihood["y"], expected, 1e-6)


def test_a_product_of_columns_is_straightened_by_their_logarithms():
    generator = np.random.default_rng(0)
    sides = generator.gamma(12, size=(400, 2))
    area = sides.prod(axis=1) * generator.lognormal(0, 0.01, 400)
    table = pd.DataFrame(sides, columns=["width", "height"]).assign(area=area)
    shown = repr(pma.fitted_prior(quiet_sample(table, pma.MvNormal(power="auto"), **BRIEF)))
    assert "power=[0, 0, 0]" in shown
    assert "origin=[0, 0, 0]" in shown or "origin" not in shown


@pytest.mark.filterwarnings("ignore:Column .total. is a combination")
@pytest.mark.parametrize("family", [pma.Auto(), pma.MvNormal(power="auto"), pma.MvNormal(power=0)])
def test_an_exact_product_hides_no_groups(family):
    generator = np.random.default_rng(0)
    prices = generator.lognormal(2 + 2 * (np.arange(400) % 2), 0.3)
    table = pd.DataFrame({"price": prices, "amount": generator.lognormal(3, 0.5, 400)})
    idata = quiet_sample(table.assign(total=table.prod(axis=1)), family, **BRIEF)
    assert pma.posterior_k(idata)["prob"].idxmax() == 2
    medians = pma.summary(idata)["mean"].unstack()
    np.testing.assert_allclose(
        medians["median[total]"], medians["median[price]"] * medians["median[amount]"], 0.01
    )


def test_a_learnt_power_straightens_the_skewed_column_alone():
    table = _skewed()
    table.loc[:9, "spend"] = np.nan
    idata = quiet_sample(table, pma.MvNormal(power="auto"), **BRIEF)
    assert "power=[0, 1]" in repr(pma.fitted_prior(idata))
    assert pma.posterior_k(idata)["prob"].idxmax() == 2
    filled = pma.impute(idata, random_seed=1)["spend"].median(("chain", "draw"))[:10]
    np.testing.assert_allclose(np.log(filled), 3 + 4 * (np.arange(10) % 2), atol=0.7)
    for plot in pma.plot_clusters, pma.plot_density, pma.plot_profiles, pma.plot_fit:
        assert np.ravel(plot(idata))[0].has_data()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power": "log"}, '"auto" or numbers'),
        ({"power": -1}, "between 0 and 2"),
        ({"origin": 3}, "belongs to a stated power"),
        ({"power": 0}, "at or beyond the origin.*Hurdle"),
        ({"power": [0, 0]}, "a number, or 1 of them"),
    ],
)
def test_a_bad_power_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        quiet_sample([0.0, 1.0, 2.5, 4.0], pma.Normal(**options))


@pytest.mark.parametrize("columns", [["a"], ["b", "a"]])
def test_a_tied_value_is_named_in_the_users_units(columns):
    generator = np.random.default_rng(0)
    table = pd.DataFrame(generator.lognormal(3, 0.5, (300, 2)).round(), columns=["a", "b"])
    table.loc[:99, "a"] = 7.0
    family = pma.MvNormal(mu=3, tau=1, nu=5, xi=np.where(np.equal(columns, "a"), 1e-4, 9), power=0)
    with pytest.warns(UserWarning, match="rows equal 7[ ,]"):
        chosen(table[columns], family)


def test_a_tie_is_named_by_its_own_value_with_advice_that_suits_it():
    counts = np.random.default_rng(0).negative_binomial(1, 0.15, 1200)
    with pytest.warns(UserWarning, match=r"rows equal 0, .*NegativeBinomial.*Hurdle\(0.0\)"):
        chosen(counts, pma.Normal(power=0, origin=-0.731))


@pytest.mark.parametrize("power", [0, 0.5, 2])
@pytest.mark.parametrize("origin", [0, 200])
def test_parameters_are_on_the_scale_that_the_manual_gives(power, origin):
    x, sign = np.random.default_rng(0).normal(100, 1, 200), -1 if origin else 1
    idata = quiet_sample(x, pma.Normal(power=power, origin=origin), k=1, **BRIEF)
    expected = sign * (100**power / power if power else np.log(100))
    assert pma.summary(idata).loc[(0, "mean"), "mean"] == pytest.approx(expected, rel=0.01)
    assert "(x − `origin`)^`power` / `power`" in (ROOT / "docs" / "auto.md").read_text("utf-8")


@pytest.mark.parametrize("size", [1e90, 1e-90])
def test_values_that_a_power_would_overflow_are_refused(size):
    with pytest.raises(ValueError, match="too large or small for their power"):
        pma.sample(size * np.linspace(1, 2, 30), pma.Normal(power=2))


def test_a_heap_in_another_precision_is_never_missed():
    x = np.where(np.arange(60) % 2, 0.1, np.linspace(3, 4, 60))
    with pytest.raises(ValueError, match=r"another precision. Use Hurdle\(0.10000000149"):
        pma.sample(x.astype("float32"), pma.Hurdle(0.1))
    for fitted in "float32", "float64":
        idata = quiet_sample(x.astype(fitted), pma.Hurdle(), k=1, **BRIEF)
        for new in np.float32([0.1]), np.float64([0.1]):
            assert pma.predictive_density(idata, new)["density"] == pytest.approx(0.5, abs=0.05)
