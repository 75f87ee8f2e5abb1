"""Densities, clusters and model comparison."""

import itertools
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.integrate import trapezoid
from scipy.special import xlogy

import pymc_alloc as pma
from pymc_alloc.analysis import partition_search
from pymc_alloc.inputs import memory
from pymc_alloc.results.containers import mcse, set_group
from tests.support.cases import ASYMMETRIC, FAMILIES, NORMAL
from tests.support.data import GALAXY_PRIOR, load
from tests.support.harness import Exact, exact
from tests.support.runs import posterior_of, quiet_rjmcmc, quiet_sample, sample_model

CASES = FAMILIES | {"asymmetric": ASYMMETRIC["asymmetric"]}
CHAINS = 20


def run(case, **options):
    return quiet_sample(
        case.data, case.family, **{"sweeps": 20, "tune": 50} | case.options | options
    )


def assert_close_by_chain(statistic, idata, expected):
    """The spread between independent chains is the Monte Carlo error."""
    values = np.array([statistic(idata.sel(chain=[chain])) for chain in range(CHAINS)])
    error = values.std(axis=0, ddof=1) / np.sqrt(CHAINS)
    assert np.all(np.abs(values.mean(axis=0) - expected) <= 6.5 * error + 1e-12)
    assert np.any(np.abs(values.mean(axis=0) - 1.05 * expected) > 6.5 * error)  # The control.


@pytest.mark.long
@pytest.mark.parametrize("name", CASES)
def test_density_and_coclustering_match_enumeration(name):
    case = replace(CASES[name], data=CASES[name].rows[:5])
    if name == "categorical":
        case = replace(case, data=CASES[name].rows[1:6])
    # StudentT's density has no closed form given the allocation, so it takes more draws.
    size = {"draws": 80_000, "sweeps": 3} if name == "student_t" else {"draws": 1500}
    points, idata = CASES[name].rows[[6]], run(case, chains=CHAINS, **size)
    ratio = np.exp(
        Exact(replace(case, data=np.vstack([case.data, points]))).log_evidence
        - exact(case).log_evidence
    )
    assert_close_by_chain(
        lambda chain: pma.predictive_density(chain, points)["density"], idata, ratio
    )
    assert_close_by_chain(pma.coclustering, idata, exact(case).coclustering())


@pytest.mark.long
@pytest.mark.parametrize("stored", [True, False])
@pytest.mark.parametrize("name", FAMILIES)
def test_density_integrates_to_one(name, stored):
    idata = run(FAMILIES[name], draws=20, chains=1, store_allocations=stored)
    # Stretched, because the tails are heavy.
    steps = np.linspace(-9, 9, 301 if name in ("mv_normal", "student_t") else 20_001) + 1e-5
    line, widths = np.sinh(steps), np.cosh(steps) * (steps[1] - steps[0])
    if name in ("mv_normal", "student_t"):
        line, widths = list(itertools.product(line, line)), np.outer(widths, widths).ravel()
    if name == "hurdle":
        line, widths = np.append(line, 0), np.append(widths, 1)
    points, widths = {
        "poisson": (np.arange(300), 1),
        "negative_binomial": (np.arange(5000), 1),
        "multinomial": ([(a, b, 6 - a - b) for a in range(7) for b in range(7 - a)], 1),
        "bernoulli": (list(itertools.product([0, 1], repeat=3)), 1),
        "categorical": (list(itertools.product(range(3), repeat=2)), 1),
    }.get(name, (line, widths))
    density = pma.predictive_density(idata, points)
    assert (density["density"] * widths).sum() == pytest.approx(1, abs=0.01)
    assert (density["lower"] <= density["upper"]).all()


def test_margins_are_integrals_of_the_joint_density(iris_fit):
    idata, grid = iris_fit.isel(draw=slice(20)), np.linspace(-6, 14, 801)
    pair = pd.DataFrame({"petal_length": grid, "sepal_width": 3.1})
    joint = pma.predictive_density(idata, pair, k=3)["density"]
    margin = pma.predictive_density(idata, [3.1], k=3, columns="sepal_width")["density"]
    assert trapezoid(joint, grid) == pytest.approx(margin.item(), rel=1e-4)
    assert (joint["petal_length"] == grid).all()


def test_the_band_is_a_quantile_of_the_drawn_densities(galaxy_fit):
    draws = galaxy_fit.posterior
    z = (21.0 - draws["y_mean"]) / draws["y_sd"]
    densities = (draws["y_weights"] * np.exp(-(z**2) / 2) / draws["y_sd"]).sum("y_component")
    band = pma.predictive_density(galaxy_fit, 21.0, prob=0.8)
    expected = np.quantile(densities, [0.1, 0.9]) / np.sqrt(2 * np.pi)
    np.testing.assert_allclose([band["lower"].item(), band["upper"].item()], expected)


def test_iris_has_about_five_flowers_outside_their_species(iris_fit):
    shares, clusters = pma.membership(iris_fit, k=3), pma.partition(iris_fit, k=3)
    assert shares.dims == ("species", "component")
    for labels in (shares.argmax("component"), clusters):
        table = pd.crosstab(labels["species"].values, labels.values)
        assert 3 <= 150 - table.max(axis=1).sum() <= 7


def test_membership_of_new_rows(iris_fit):
    new = pd.DataFrame(
        [[1.4, 5, 3.4, 0.2], [6, 7.0, 3, 2.2]],
        ["a", "b"],
        ["petal_length", "sepal_length", "sepal_width", "petal_width"],
    )
    shares = pma.membership(iris_fit, new=new, k=3).to_pandas()
    assert shares.loc["a", 0] > 0.99
    assert shares.loc["b", 2] > 0.99


def test_membership_matches_enumeration_where_labels_have_meaning():
    case = replace(ASYMMETRIC["asymmetric"], k=(0, 1))
    truth, longer = exact(case), Exact(replace(case, data=[*case.data, 0.3]))
    for stored in (True, False):
        idata = run(
            case,
            chains=CHAINS,
            draws=5000 if stored else 15_000,
            sweeps=10,
            store_allocations=stored,
        )
        assert_close_by_chain(
            lambda c: pma.membership(c)[:, 1], idata, truth.probability @ truth.allocation
        )
    expected = longer.probability @ longer.allocation[:, -1]
    assert_close_by_chain(lambda c: pma.membership(c, new=[0.3])[0, 1], idata, expected)


@pytest.mark.parametrize("loss", ["vi", "binder"])
@pytest.mark.parametrize("name", ["normal", "mv_normal", "poisson", "bernoulli"])
def test_the_search_for_a_partition_matches_brute_force(name, loss, monkeypatch):
    monkeypatch.setattr(partition_search, "_without_strays", lambda draws, labels: labels)
    idata = run(FAMILIES[name], draws=100, chains=1)
    draws = idata.posterior["y_allocation"].values[0][..., None] == np.arange(4)

    def expected_loss(labels):
        cells = np.einsum("ia,sib->sab", 1.0 * (np.array(labels)[:, None] == np.arange(7)), draws)
        term = (lambda n: xlogy(n, n)) if loss == "vi" else np.square
        return term(cells[0].sum(axis=1)).sum() - 2 * term(cells).sum() / len(draws)

    every = [[0]]
    for _ in range(6):
        every = [[*labels, new] for labels in every for new in range(max(labels) + 2)]
    assert expected_loss(pma.partition(idata, loss=loss)) == pytest.approx(
        min(map(expected_loss, every))
    )


@pytest.mark.parametrize("loss", ["vi", "binder"])
def test_a_doubtful_row_is_no_group_of_its_own(loss):
    draws = np.tile(np.arange(31) // 6, (100, 1))
    draws[:, -1] = np.arange(100) % 6 % 5
    labels = partition_search.search_partition(draws, loss)
    np.testing.assert_array_equal(labels, np.arange(31) // 6 % 5)


def test_coclustering_refuses_a_matrix_that_cannot_fit(galaxy_fit, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 10_000)
    with pytest.raises(MemoryError, match="subset with rows="):
        pma.coclustering(galaxy_fit)
    assert pma.coclustering(galaxy_fit, rows=slice(5)).shape == (5, 5)


@pytest.mark.filterwarnings("ignore:The posterior presses")
def test_reweighting_and_bayes_factors_match_enumeration():
    idata, other = run(NORMAL, draws=4000), replace(NORMAL, k=(0.6, 0.1, 0.25, 0.05))
    table = pma.posterior_k(idata, prior=other.k)
    assert (abs(table["prob"] - exact(other).expected[:4]) < 5 * table["mcse"]).all()
    evidences = exact(NORMAL).expected[:4] / NORMAL.k
    factors = pma.bayes_factors(idata, against=2).drop(2)
    errors = factors["bayes_factor"] - np.delete(evidences / evidences[1], 1)
    assert (abs(errors) < 5 * factors["mcse"]).all()
    assert (factors["mcse"] < 0.05 * factors["bayes_factor"]).all()


@pytest.mark.filterwarnings("ignore:The effective sample size|The chains have not")
def test_the_error_of_p_k_is_its_spread_between_chains():
    idata = quiet_sample(load("galaxy"), GALAXY_PRIOR, chains=40, draws=600, tune=50, sweeps=30)
    tables = [pma.posterior_k(idata.sel(chain=[chain])) for chain in range(40)]
    probs, errors = (
        np.array([table.loc[3:6, key] for table in tables]) for key in ("prob", "mcse")
    )
    # A standard deviation from 40 values is known to about 12%.
    np.testing.assert_allclose(probs.std(axis=0, ddof=1), errors.mean(axis=0), rtol=0.45)


def test_reweighting_warns_where_the_chains_seldom_went(galaxy_fit, recwarn):
    pma.posterior_k(galaxy_fit, prior=pm.Poisson.dist(1.2))
    assert not recwarn
    with pytest.warns(UserWarning, match="seldom went"):
        pma.posterior_k(galaxy_fit, prior=np.ones(30))
    with pytest.warns(UserWarning, match="seldom went"):
        pma.bayes_factors(galaxy_fit)
    with pytest.raises(ValueError, match="rules out k"):
        pma.posterior_k(quiet_sample(load("galaxy"), GALAXY_PRIOR, k=3), prior=[1, 1, 1])


def test_loo_ranks_mixtures_beside_an_ordinary_model():
    x, options = load("acidity"), {"draws": 500, "tune": 100, "sweeps": 30}
    fits = {f"k={k}": pma.log_likelihood(quiet_sample(x, k=k, **options)) for k in (1, 2)}
    with pm.Model():
        pm.Normal("y", pm.Normal("mean", 5, 2), 1.04, observed=x)
        fits["plain"] = pm.compute_log_likelihood(
            sample_model(500, step=pm.Slice()), progressbar=False
        )
    assert az.compare(fits).index[0] == "k=2"


def criteria_under_lius_prior(k):
    x = load("acidity")
    prior = pma.RichardsonGreen(xi=x.median(), kappa=(3 / np.ptp(x)) ** 2)
    return pma.criteria(quiet_rjmcmc(x, prior, k=k, sweeps=30))


@pytest.mark.parametrize(
    ("k", "published"), [(1, [453.56, 454.95, 457.62]), (2, [374.38, 380.24, 386.16])]
)
def test_criteria_come_near_lius_tables(k, published):
    values = criteria_under_lius_prior(k)[["mean_deviance", "dic", "ped"]]
    np.testing.assert_allclose(values, published, atol=1)


@pytest.mark.parametrize(("k", "deviance"), [(4, 365.43), (6, 363.77)])
def test_mean_deviance_matches_greens_fortran(k, deviance):
    """From k = 3 on, Liu's tables drift from both; see docs/validation.md."""
    assert criteria_under_lius_prior(k)["mean_deviance"] == pytest.approx(deviance, abs=1)


def test_errors_say_what_to_do(galaxy_fit):
    for function in (pma.relabel, pma.summary, pma.membership, pma.plot_components):
        with pytest.raises(ValueError, match=r"No draw has k = 40.*sample again with k=40"):
            function(galaxy_fit, k=40)
    with pytest.raises(ValueError, match="2 columns, but 1 are needed"):
        pma.membership(galaxy_fit, new=[[1, 2]])
    with pytest.raises(TypeError, match="Expected the InferenceData"):
        pma.posterior_k(np.ones(3))


def test_answers_without_stored_allocations_agree_with_those_with(iris_fit):
    bare = iris_fit.copy()
    set_group(bare, "posterior", posterior_of(bare).drop_vars("y_allocation"))
    for function in (pma.membership, pma.coclustering, lambda fit: pma.summary(fit)["mean"]):
        np.testing.assert_allclose(function(bare), function(iris_fit), atol=0.05)
    ours, theirs = pma.certainty(bare), pma.certainty(iris_fit)
    assert (ours["label"] != theirs["label"]).sum() <= 2
    np.testing.assert_allclose(ours["certainty"], theirs["certainty"], atol=0.15)
    assert ours["ball"].shape == theirs["ball"].shape
    assert (pma.clusters(bare)["label"] != pma.clusters(iris_fit)["label"]).sum() <= 2


def test_a_probability_that_is_the_same_in_every_draw_has_no_error():
    constants = [np.full((4, 1000), value) for value in np.linspace(0.01, 0.99, 20)]
    assert any(draws.std() > 0 for draws in constants)
    assert [mcse(draws) for draws in constants] == [0] * 20


def test_a_row_whose_answer_rests_on_one_draw_is_a_warning(iris_fit):
    rows = pma.datasets.iris().reset_index(drop=True).astype(float)
    rows.iloc[7, 0] *= 100
    with pytest.warns(UserWarning, match=r"far from every component, in 1 of 150 rows.*\[7\]"):
        pma.membership(iris_fit, rows)
