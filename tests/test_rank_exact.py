"""A stated rank with its directions held fixed, against enumeration and against full matrices."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp

import pymc_alloc as pma
from pymc_alloc.families.low_rank import PARTS
from tests.support import low_rank
from tests.support.cases import Case
from tests.support.data import ROOT
from tests.support.harness import excess, run_excess
from tests.support.low_rank import FIXED, WIDE
from tests.support.runs import BRIEF, predict, quick_first, quiet_rjmcmc, quiet_sample, sample_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
#: Rows that show both scores, one of them, and none.
HOLED = WIDE.copy()
HOLED[0, 0] = HOLED[2, [1, 4]] = HOLED[3, 1:] = np.nan
NORMAL, HEAVY = pma.MvNormal(**FIXED), pma.StudentT(4, **FIXED)
_MIXED = np.column_stack([[0, 1, 0, 6, 8, 2], HOLED])
_MIXED[5, 1:] = np.nan
_COUNTS = pma.Poisson(1.5, 0.4)
CASES = {
    "normal": Case(WIDE, NORMAL),
    "heavy": Case(WIDE, HEAVY),
    "normal with holes": Case(HOLED, NORMAL),
    "heavy with holes": Case(HOLED, HEAVY),
    "in Columns": Case(_MIXED, pma.Columns({0: _COUNTS, (1, 2, 3, 4, 5): HEAVY})),
    "selected": Case(_MIXED, pma.Columns({0: _COUNTS, (5, 2, 3, 4, 1): NORMAL}, select=True)),
    "subjects": Case(HOLED, HEAVY, by_row={"subjects": [0, 0, 1, 2, 3, 3]}),
    "Markov": Case(HOLED, NORMAL, by_row={"membership": pma.Markov(stay=1.5)}),
}
LONG = {"draws": 6000, "tune": 50, "chains": 2, "sweeps": 8}


@pytest.mark.parametrize("name", quick_first(CASES, "normal", "heavy with holes"))
def test_the_schedule_matches_enumeration(name):
    case = CASES[name]
    assert run_excess(case, quiet_sample(case.data, case.family, **LONG, **case.options)) < 1


@pytest.mark.long
def test_control_holes_filled_with_the_centre_fail():
    case = CASES["normal with holes"]
    filled = np.where(np.isnan(HOLED), FIXED["background"]["centre"], HOLED)
    assert run_excess(case, quiet_sample(filled, NORMAL, **LONG, **case.options)) > 1


@pytest.mark.long
def test_control_tails_in_the_scores_alone_fail():
    case = CASES["heavy"]
    scores = case.settled().core_data.values
    plain = pma.StudentT(4, **{name: FIXED[name] for name in ("mu", "tau", "nu", "xi")})
    assert run_excess(case, quiet_sample(scores, plain, **LONG, **case.options)) > 1


@pytest.mark.long
def test_rjmcmc_and_a_model_match_enumeration():
    case = CASES["in Columns"]
    assert run_excess(case, quiet_rjmcmc(case.data, case.family, **LONG, **case.options)) < 1
    with pm.Model():
        pma.Mixture("y", case.family, observed=case.data, **case.options)
        assert run_excess(case, sample_model(3000, 20, sweeps=10)) < 1


def _components(idata, family, draw):
    """Return one draw's weights, and its means and matrices in full."""
    drawn = idata.posterior.isel(chain=0, draw=draw)
    weights, *own = (
        drawn[f"y_{n}"].values[: int(drawn["y_k"])] for n in ("weights", *family.parameters)
    )
    parts = {part: idata.constant_data[f"y_{part}"].values for part in PARTS}
    return weights, *low_rank.written_out(parts, *own)


def _log_densities(idata, family, rows):
    def of_draw(weights, *components):
        logs = [low_rank.log_densities(row, *components, family.given.get("df")) for row in rows]
        return logsumexp(logs, b=weights, axis=1)

    return np.array([of_draw(*_components(idata, family, d)) for d in idata.posterior["draw"]])


@pytest.mark.parametrize("name", quick_first(list(CASES)[:4], "heavy with holes"))
def test_every_density_is_that_of_the_whole_row(name, tmp_path):
    case = CASES[name]
    with pm.Model():
        pma.Mixture("y", case.family, observed=case.data, **case.options)
        idata = sample_model(5, 2, chains=1)
        theirs = pm.compute_log_likelihood(idata, extend_inferencedata=False, progressbar=False)
    expected = _log_densities(idata, case.family, case.data)
    np.testing.assert_allclose(theirs["y"][0], expected, 1e-6)
    idata.to_netcdf(tmp_path / "fit.nc")
    saved = az.from_netcdf(tmp_path / "fit.nc")
    np.testing.assert_allclose(pma.log_likelihood(saved).log_likelihood["y"][0], expected, 1e-6)
    for columns in [1], [3, 0, 2]:
        rows = np.where(np.isin(range(5), columns), WIDE, np.nan)
        found = pma.predictive_density(saved, WIDE[:, columns], columns=columns)["density"]
        np.testing.assert_allclose(
            found, np.exp(_log_densities(idata, case.family, rows)).mean(0), 1e-6
        )


@pytest.mark.long
@pytest.mark.parametrize("family", [NORMAL, HEAVY], ids=["normal", "heavy"])
def test_drawn_cells_follow_the_full_matrices(family):
    with pm.Model():
        pma.Mixture("y", family, observed=WIDE, k=1, k_max=1)
        idata = sample_model(1, 2, chains=1).isel(draw=[0] * 1500)
        whole = predict(idata).reshape(-1, 5)
    _, (mean,), (matrix,) = _components(idata, family, 0)
    df, new = family.given.get("df", 1e9), np.array([[np.nan, 3.0, np.nan, -2.0, np.nan]] * 6)
    filled = pma.impute(idata, new, draws=1500).to_dataarray().values.reshape(5, -1).T
    known = ~np.isnan(new[0])
    slopes = np.linalg.solve(matrix[known][:, known], matrix[known])
    gap = (new[0] - mean)[known]
    spread = (df + gap @ np.linalg.solve(matrix[known][:, known], gap)) / (df + 2)
    given = mean + gap @ slopes, spread * (matrix - matrix[:, known] @ slopes), df + 2
    views = np.array([[1, 0, 0, 0, 0], [0, 0, 1, 0, 1], [1, 1, -1, 1, -1]]).T
    for rows, (centre, scale, freedom) in (whole, (mean, matrix, df)), (filled, given):
        scores = (rows - centre) @ views / np.sqrt(np.diag(views.T @ scale @ views))
        levels = np.array([0.03, 0.3, 0.9])
        is_below = scores[..., None] < stats.t.ppf(levels, freedom)
        assert excess(is_below, np.tile(levels, 3)) < 1


@pytest.mark.long
@pytest.mark.parametrize("name", ["normal", "heavy with holes", "in Columns"])
def test_the_family_is_consistent(name):
    pma.check_family(CASES[name].family, CASES[name].data)


def test_a_rank_of_layout_7_still_opens():
    """Never regenerate the file."""
    idata = az.from_netcdf(ROOT / "tests" / "saved" / "layout_7_rank.nc")
    found = pma.log_likelihood(idata).log_likelihood["y"][0]
    np.testing.assert_allclose(found, _log_densities(idata, HEAVY, HOLED), 1e-6)


def test_stated_directions_go_by_the_columns_names():
    table, names = pd.DataFrame(WIDE, columns=list("abcde")), list("abcde")
    first = quiet_sample(table, NORMAL, **BRIEF)
    again = quiet_sample(table[names[::-1]], pma.fitted_prior(first), **BRIEF)
    np.testing.assert_allclose(again.posterior["y_mean"], first.posterior["y_mean"])
