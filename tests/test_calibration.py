"""Simulation-based calibration (Talts and others 2018). Add ``-s`` to see the p-values."""

from dataclasses import replace
from functools import partial

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_alloc as pma
from tests.support.cases import CONDITIONED, FAMILIES
from tests.support.distributions import GAMMA
from tests.support.priors import draw_component
from tests.support.runs import quiet_sample, sample_model

pytestmark = pytest.mark.long
ROWS, DRAWS = 50, 49
DATA_SETS, BINS = 500, 10
#: Too few sweeps between draws could only make a sound sampler fail, never a wrong one pass. A
#: stated start spares each fit its search for modes, which would cost more than its sweeps.
RUN = {"draws": DRAWS, "tune": 5, "chains": 1, "sweeps": 40, "initial_k": 3}
K_PRIOR = np.array([0.2, 0.3, 0.25, 0.15, 0.1])
CASES = FAMILIES | {
    # Every category must be able to show up for the table to have its shape.
    "categorical": replace(
        FAMILIES["categorical"], family=pma.Categorical(np.ones((4, 2)) * [0.6, 0.9])
    ),
    "distribution": GAMMA,
}
_STEPS = np.arange(ROWS)
for name, by_row in {
    "regression": {"covariates": np.column_stack([np.sin(_STEPS), _STEPS % 3])},
    "exposure": {"exposure": 0.2 + _STEPS % 5},
    "binomial": {"trials": 1 + _STEPS % 20},
}.items():
    CASES[name] = replace(CONDITIONED[name], by_row=by_row)


_BLOCKS = {
    0: FAMILIES["normal"].family,
    1: FAMILIES["poisson"].family,
    (2, 3, 4): FAMILIES["bernoulli"].family,
    (5, 6): FAMILIES["mv_normal"].family,
}
COLUMNS = replace(FAMILIES["normal"], family=pma.Columns(_BLOCKS))
SELECT = replace(COLUMNS, family=pma.Columns(_BLOCKS, select=True))


@pytest.fixture(autouse=True)
def _no_warnings_of_mixing(monkeypatch):
    """They would be ignored, and take a third of each fit's time."""
    monkeypatch.setattr("pymc_alloc.sampling.run.warn_of_problems", lambda fit: None)


def _components(family, k, rng, **by_row):
    """Return each component's parameters and rows, and with selection the first block's flag."""
    if not isinstance(family, pma.Columns):
        return *zip(
            *(draw_component(family, ROWS, rng, **by_row) for _ in range(k)), strict=True
        ), {}
    thetas, columns, flags = [{} for _ in range(k)], [], []
    for member in family.families.values():
        flags.append(not family.select or rng.random() < 0.5)
        drawn = [draw_component(member, ROWS, rng) for _ in range(k)]
        for label, theta in enumerate(thetas):
            own = drawn[label * flags[-1]][0]
            theta |= {f"{type(member).__name__.lower()}_{name}": v for name, v in own.items()}
        columns.append(
            np.reshape([drawn[label * flags[-1]][1] for label in range(k)], (k, ROWS, -1))
        )
    return thetas, np.concatenate(columns, axis=2), {"relevant": flags[0]} if family.select else {}


def _as_it_is(data, rng):
    return data, {}


def _with_holes(data, rng):
    return np.where(rng.random(data.shape) < 0.25, np.nan, data), {}


def _binned(data, rng):
    """Round the continuous columns to whole numbers, censor them at 3, and count equal rows."""
    data = data.reshape(ROWS, -1)
    continuous = ((data != data.round()) & ~np.isnan(data)).any(axis=0)
    lower = np.where(continuous, np.floor(data).clip(max=3), data)
    upper = np.where(continuous, np.where(lower == 3, np.inf, lower + 1), data)
    _, first, counts = np.unique(
        np.nan_to_num(lower, nan=99), axis=0, return_index=True, return_counts=True
    )
    order = np.argsort(first)
    return pma.Intervals(lower[first[order]], upper[first[order]]), {"frequencies": counts[order]}


def _binned_with_holes(data, rng):
    return _binned(_with_holes(data, rng)[0], rng)


def _ranks(case, fitted_family, rng, moves, observe):
    """Rank the truth among the draws, for k and for the component that holds the first row."""
    k = rng.choice(K_PRIOR.size, p=K_PRIOR) + 1
    weights = rng.dirichlet(np.full(k, case.alpha))
    labels = rng.choice(k, ROWS, p=weights)
    thetas, rows, others = _components(case.family, k, rng, **case.by_row)
    data, options = observe(np.array(rows)[labels, np.arange(ROWS)], rng)
    options |= RUN | {"moves": moves, "random_seed": rng} | case.by_row
    posterior = quiet_sample(data, fitted_family, k=K_PRIOR, alpha=case.alpha, **options).posterior
    own = np.arange(DRAWS), posterior["y_allocation"].values[0, :, 0]
    truths = {"weights": weights[labels[0]]} | thetas[labels[0]]
    pairs = {"k": (posterior["y_k"].values[0], k)}
    pairs |= {name: (posterior[f"y_{name}"].values[0, :, 0], v) for name, v in others.items()}
    for name in (
        truths if isinstance(case.family, pma.Columns) else ("weights", *case.family.parameters)
    ):
        draws = posterior[f"y_{name}"].values[0][own].reshape(DRAWS, -1)[:, 0]
        pairs[name] = draws.round(12), np.ravel(truths[name])[0].round(12)
    return _rank_each(pairs, rng)


def _rank_each(pairs, rng):
    return {
        name: rng.integers((draws < truth).sum(), (draws <= truth).sum() + 1)
        for name, (draws, truth) in pairs.items()
    }


def _p_values(case, fitted_family, moves="auto", observe=_as_it_is):
    rng = np.random.default_rng(2018)
    ranks = [_ranks(case, fitted_family, rng, moves, observe) for _ in range(DATA_SETS)]
    return _uniformity(ranks)


def _uniformity(ranks, count=BINS):
    bins = {name: [rank[name] * count // (DRAWS + 1) for rank in ranks] for name in ranks[0]}
    return {
        name: stats.chisquare(np.bincount(v, minlength=count)).pvalue for name, v in bins.items()
    }


@pytest.mark.parametrize(
    ("name", "moves"),
    [
        *((name, "auto") for name in CASES),
        ("normal", {"glide": 1}),
        ("poisson", {"glide": 1}),
        ("bernoulli", {"glide": 1}),
        ("mv_normal", {"glide": 3, "split_merge": 1}),
    ],
)
def test_ranks_are_uniform(name, moves):
    p_values = _p_values(CASES[name], CASES[name].family, moves=moves)
    print(
        f"\n{name}, {moves}: " + ", ".join(f"{key} {value:.3f}" for key, value in p_values.items())
    )
    assert min(p_values.values()) > 1e-4


TABLES = {
    "missing, MvNormal": (CASES["mv_normal"], _with_holes),
    "missing, StudentT": (CASES["student_t"], _with_holes),
    "missing, Bernoulli": (CASES["bernoulli"], _with_holes),
    "intervals and frequencies, Normal": (CASES["normal"], _binned),
    "intervals and frequencies, MvNormal": (CASES["mv_normal"], _binned),
    "Columns": (COLUMNS, _as_it_is),
    "selection": (SELECT, _as_it_is),
    "all together": (SELECT, _binned_with_holes),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", TABLES)
def test_ranks_are_uniform_on_real_tables(name):
    case, observe = TABLES[name]
    p_values = _p_values(case, case.family, observe=observe)
    print(f"\n{name}: " + ", ".join(f"{key} {value:.3f}" for key, value in p_values.items()))
    assert min(p_values.values()) > 1e-4


def _growth_ranks(rng, has_random, has_logit):
    """The same for 20 subjects' lines, with their own levels or a covariate on the weights."""
    k, ids, x = rng.choice(K_PRIOR.size, p=K_PRIOR) + 1, _STEPS % 20, np.cos(np.arange(20))
    slopes, base = rng.normal(0, 2, k) * has_logit, rng.dirichlet(np.full(k, 0.7))
    labels = (np.log(base) + x[:, None] * slopes + rng.gumbel(size=(20, k))).argmax(axis=1)
    case = CASES["regression"]
    thetas, rows, _ = _components(case.family, k, rng, **case.by_row)
    levels = rng.normal(0, 1.5, 20) * [thetas[label]["sd"] for label in labels] * has_random
    random = {"random": "intercept", "random_cov": 1.5**2} if has_random else {}
    options = RUN | {"random_seed": rng}
    options |= {"membership": pma.Logit(x[ids], sd=2)} if has_logit else {}
    options |= {"k": K_PRIOR, "alpha": 0.7, "subjects": ids} | case.by_row
    data = np.array(rows)[labels[ids], _STEPS] + levels[ids]
    drawn = quiet_sample(data, pma.Regression(**case.family.given, **random), **options).posterior
    own = np.arange(DRAWS), drawn["y_allocation"].values[0, :, 0]
    truths = thetas[labels[0]] | ({"membership_coef": slopes[labels[0]]} if has_logit else {})
    pairs = {
        name: (drawn[f"y_{name}"].values[0][own].reshape(DRAWS, -1)[:, 0], np.ravel(truth)[0])
        for name, truth in truths.items()
    }
    return _rank_each(pairs | {"k": (drawn["y_k"].values[0], k)}, rng)


@pytest.mark.parametrize("has_random", [False, True])
@pytest.mark.parametrize("has_logit", [False, True])
def test_ranks_are_uniform_with_subjects(has_random, has_logit):
    rng = np.random.default_rng(2018)
    ranks = [_growth_ranks(rng, has_random, has_logit) for _ in range(DATA_SETS)]
    print(f"\nsubjects, {has_random=}, {has_logit=}: {_uniformity(ranks)}")
    assert min(_uniformity(ranks).values()) > 1e-4


def _series_ranks(rng, stay, fit, length=30):
    """The same for some sequences, and the chances of starting in and keeping the first state."""
    k, case, labels = rng.choice(K_PRIOR.size, p=K_PRIOR) + 1, CASES["normal"], []
    matrix = np.array([rng.dirichlet(shapes) for shapes in 0.7 + stay * np.eye(k)])
    start = rng.dirichlet(np.full(k, 0.7))
    for step in _STEPS:
        labels.append(rng.choice(k, p=matrix[labels[-1]] if step % length else start))
    thetas, rows, _ = _components(case.family, k, rng)
    drawn, state = fit(np.array(rows)[labels, _STEPS]).posterior, labels[0]
    own = np.arange(DRAWS), drawn["y_allocation"].values[0, :, 0]
    pairs = {name: (drawn[f"y_{name}"].values[0][own], v) for name, v in thetas[state].items()}
    kept = drawn["y_transition"].values[0][*own, own[1]]
    pairs |= {
        "k": (drawn["y_k"].values[0], k),
        "start": (drawn["y_start"].values[0][own].round(12), start[state].round(12)),
        "kept": (kept.round(12), matrix[state, state].round(12)),
    }
    return _rank_each(pairs | ({"stay": (drawn["h"].values[0], stay)} if "h" in drawn else {}), rng)


@pytest.mark.parametrize("length", [30, 3])
def test_ranks_are_uniform_in_a_series(length):
    rng = np.random.default_rng(2018)
    options = RUN | {"random_seed": rng}
    options |= {"membership": pma.Markov(_STEPS // length, stay=4), "k": K_PRIOR, "alpha": 0.7}
    fit = partial(quiet_sample, family=CASES["normal"].family, **options)
    p_values = _uniformity([_series_ranks(rng, 4, fit, length) for _ in range(DATA_SETS)])
    print(f"\nMarkov: {p_values}")
    assert min(p_values.values()) > 1e-4


def test_ranks_are_uniform_in_a_series_beside_nuts():
    rng = np.random.default_rng(2018)
    with pm.Model():
        stay, rows = pm.Gamma("h", 2, 0.5), pm.Data("rows", np.zeros(ROWS))
        options = {"membership": pma.Markov(_STEPS // 30, stay=stay), "k": K_PRIOR, "alpha": 0.7}
        pma.Mixture("y", CASES["normal"].family, observed=rows, **options)
        steps = [pm.NUTS([stay], compile_kwargs={"mode": "NUMBA"}), pma.AllocationStep(sweeps=30)]

        def fit(values):
            pm.set_data({"rows": values})
            idata = sample_model(4 * DRAWS, 50, chains=1, step=steps, random_seed=rng)
            return idata.sel(draw=slice(None, None, 4))

        p_values = _uniformity([_series_ranks(rng, rng.gamma(2, 2), fit) for _ in range(100)], 5)
    print(f"\nMarkov beside NUTS: {p_values}")
    assert min(p_values.values()) > 1e-4


def test_control_a_wrong_prior_fails():
    assert min(_p_values(CASES["normal"], pma.Normal(0.5, 0.2, 2, 2.0)).values()) < 1e-4
