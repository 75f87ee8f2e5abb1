"""Missing cells, intervals, frequencies, blocks and selection against enumeration."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import pymc_alloc as pma
from pymc_alloc.analysis.components import Components
from pymc_alloc.checking.probe import Probe
from pymc_alloc.compiled.jit import entry
from pymc_alloc.compiled.pointer import by_pointer
from pymc_alloc.compiled.random import new_rng
from pymc_alloc.core.moves import MOVES
from pymc_alloc.inputs.new_rows import read_new_rows
from pymc_alloc.numerics.truncated import log_mass, quantile
from pymc_alloc.results.reading import Fit
from tests.support.cases import FAMILIES, TABLES, Case
from tests.support.gaps import log_marginal_within
from tests.support.harness import Exact, chain_excess, chain_with, exact, excess, run_excess
from tests.support.runs import posterior_of, quick_first, quiet_rjmcmc, quiet_sample, sample_model

LONG = {"draws": 10_000, "tune": 100, "chains": 2, "sweeps": 12}
NAMES = quick_first(TABLES, "missing_normal", "missing_mv_normal", "intervals_normal", "everything")
pytestmark = pytest.mark.filterwarnings("ignore:Ties may")


def fit(case, sampler=quiet_sample, **options):
    return sampler(case.data, case.family, **case.options | LONG | options)


@pytest.mark.parametrize("name", NAMES)
def test_the_default_schedule(name):
    assert run_excess(TABLES[name], fit(TABLES[name])) < 1


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "moves"),
    [
        ("everything", "paper"),
        ("intervals_mv_normal", "paper"),
        ("select", {"select": 3, "component_first": 1}),
        ("columns_discrete", {"tallied_gibbs": 1, "absorb_eject": 1}),
        ("columns_discrete", {"tallied_walk": 1}),
        ("counts_and_normals", {"glide": 1}),
        ("frequencies_poisson", {"glide": 1}),
        ("frequencies_bernoulli", {"glide": 1}),
        ("columns_discrete", {"tallied_growth": 2, "gibbs": 1, "absorb_eject": 1}),
        ("missing_mv_normal", {"glide": 4, "redraw_cells": 1, "absorb_eject": 1}),
        ("frequencies_bernoulli", {"tallied_gibbs": 1, "absorb_eject": 1}),
        ("by_block", "paper"),
        ("tails_selected", "paper"),
        ("intervals_normal", {"binned_walk": 1, "redraw_cells": 1}),
    ],
)
def test_other_schedules(name, moves):
    sweeps = (
        3 if any(MOVES[move].needs_factors for move in MOVES if move in moves) else LONG["sweeps"]
    )
    assert run_excess(TABLES[name], fit(TABLES[name], moves=moves, sweeps=sweeps)) < 1


@pytest.mark.long
@pytest.mark.parametrize(
    "name", ["intervals_normal", "missing_mv_normal", "everything", "by_block", "tails_selected"]
)
def test_the_reference_sampler(name):
    assert run_excess(TABLES[name], fit(TABLES[name], quiet_rjmcmc)) < 1


def test_the_selecting_move_alone_in_batches():
    line = np.linspace(-2, 2, 12)
    normal = FAMILIES["normal"].family
    family = pma.Columns({0: normal, 1: normal}, select=True)
    case = Case(np.column_stack([line + np.sign(line), np.sin(5 * line)]), family, k=(0.5, 0.5))
    assert chain_excess(case, chain_with(case.packed(), {"select": 1}), sweeps=20) < 1


def test_control_working_values_that_are_never_redrawn_fail():
    case = TABLES["intervals_normal"]
    assert chain_excess(case, chain_with(case.packed(), {"gibbs": 1, "absorb_eject": 1})) > 1


@pytest.mark.long
def test_control_blocks_with_each_others_inputs_fail():
    case = TABLES["by_block"]
    swapped = case.by_row | {"exposure": {4: case.by_row["exposure"][3]}}
    assert run_excess(case, fit(replace(case, by_row=swapped))) > 1


def test_control_ignoring_the_frequencies_or_the_selection_fails():
    case = TABLES["everything"]
    assert run_excess(case, fit(replace(case, by_row={}))) > 1
    assert run_excess(case, fit(replace(case, family=pma.Columns(case.family.families)))) > 1


@pytest.mark.parametrize("move", ["tallied_gibbs", "tallied_walk"])
def test_many_copies_are_shared_out_as_single_rows_would_be(move):
    """With two distinct rows and k = 2, the counts in one component can be enumerated."""
    copies, family = np.array([70, 50]), pma.Bernoulli(a=2.0, b=3.0)
    options = {"k": 2, "alpha": 4.0, "moves": {move: 1}}
    idata = quiet_sample(
        [[0, 0], [1, 1]], family, frequencies=copies, **LONG | options | {"sweeps": 1}
    )
    zeros, ones = np.meshgrid(*(np.arange(count + 1) for count in copies), indexing="ij")
    logs = stats.binom.logpmf(zeros, 70, 0.5) + stats.binom.logpmf(ones, 50, 0.5)
    for no, yes in ((zeros, ones), (70 - zeros, 50 - ones)):
        logs += 2 * special.betaln(2 + yes, 3 + no) + special.gammaln(4 + yes + no)
    chances = special.softmax(logs)
    size = (chances * stats.beta.moment(2, 4 + zeros + ones, 124 - zeros - ones)).sum()
    weights = idata.posterior["y_weights"].values.reshape(-1, 2)
    assert excess((weights**2).mean(axis=1), size) < 1


@entry
def _binomials(rng, trials, chance, out):
    generator = by_pointer(rng)
    for index in range(out.size):
        out[index] = generator.binomial(trials, chance)


@pytest.mark.parametrize(
    ("trials", "chance"), [(9, 0.3), (90, 0.4), (300, 0.9), (10**6, 0.37), (5, 1.0)]
)
def test_binomial_draws(trials, chance):
    draws, generator = np.zeros(100_000), np.random.default_rng(0)
    _binomials(new_rng(generator), trials, chance, draws)
    law = stats.binom(trials, chance)
    uniforms = law.cdf(draws) - generator.random(draws.size) * law.pmf(draws)
    assert stats.kstest(uniforms, "uniform").pvalue > 1e-6


@entry
def _truncated(low, high, share, df):
    return log_mass(low, high, df), quantile(low, high, share, df)


@pytest.mark.parametrize("df", [0.7, 3.0, 40.0, 1e5])
@pytest.mark.parametrize(
    ("low", "high"), [(-np.inf, -25.0), (-1.0, 0.0), (-0.3, 2.2), (1.7, np.inf), (-np.inf, np.inf)]
)
def test_the_truncated_t(low, high, df):
    law = stats.t(df)
    for share in 0.001, 0.4, 0.99:
        mass, value = _truncated(low, high, share, df)
        assert mass == pytest.approx(np.log(law.cdf(high) - law.cdf(low)), abs=1e-8)
        assert (law.cdf(value) - law.cdf(low)) / np.exp(mass) == pytest.approx(share, rel=1e-6)


@pytest.mark.parametrize(
    ("low", "high"),
    [(-1.0, 2.0), (-np.inf, -45.0), (8.0, np.inf), (38.0, 38.01), (-np.inf, np.inf)],
)
@pytest.mark.parametrize("share", [1e-9, 0.3, 0.999])
def test_the_truncated_normal_keeps_its_digits_in_the_tails(low, high, share):
    mass, value = _truncated(low, high, share, np.inf)
    assert value == pytest.approx(stats.truncnorm.ppf(share, low, high), rel=1e-9)
    assert mass == pytest.approx(
        stats.norm.logpdf(value) - stats.truncnorm.logpdf(value, low, high)
    )


def test_every_route_to_the_marginal_of_blocks_that_skip_cells():
    rows = np.array(TABLES["columns"].data)
    rows[[0, 1, 2, 3, 2], [0, 1, 2, 5, 6]] = np.nan
    case = replace(TABLES["columns"], data=rows)
    values = Probe(case.packed(), np.random.default_rng(0)).marginals(range(1, 6), 0)
    expected = sum(
        log_marginal_within(family, *case.ends[:, 1:][..., np.atleast_1d(key)])
        for key, family in case.family.families.items()
    )
    np.testing.assert_allclose(values, expected)
    assert pma.check_family(case.family, case.data) is None


@pytest.mark.parametrize("name", ["intervals_mv_normal", "missing_student_t", "everything"])
def test_the_density_of_a_partial_row_is_a_ratio_of_evidences(name):
    case = TABLES[name]
    lower, upper = case.ends[:, 0 if name == "everything" else 3]
    others = np.delete(np.arange(len(case.data)), 0 if name == "everything" else 3)
    by_row = {key: np.take(values, others) for key, values in case.by_row.items()}
    fewer = replace(case, data=pma.Intervals(*case.ends[:, others]), by_row=by_row)
    idata, row = fit(fewer, draws=4000), pma.Intervals([lower], [upper])
    expected = np.exp(exact(case).log_evidence - Exact(fewer).log_evidence)
    densities = np.exp(
        Components(Fit(idata), np.arange(8000)).log_density(
            read_new_rows(row, Fit(idata).data, Fit(idata).family)[0]
        )
    )
    assert excess(densities, expected, reference_error=0.002 * expected) < 1
    assert pma.predictive_density(idata, row)["density"].item() == pytest.approx(densities.mean())


@pytest.mark.parametrize(
    ("name", "cell", "ends"),
    [
        ("missing_mv_normal", (3, 0), (-np.inf, 0.0)),
        ("missing_student_t", (3, 0), (-np.inf, 0.0)),
        ("intervals_mv_normal", (3, 1), (-1.0, 0.2)),
        ("missing_normal", (2, 0), (-np.inf, -1.0)),
        ("columns_discrete", (3, 0), (1.0, 1.0)),
    ],
)
def test_imputed_cells_follow_their_exact_posterior(name, cell, ends):
    case = TABLES[name]
    narrower = case.ends
    narrower[:, *cell] = ends
    chance = np.exp(
        Exact(replace(case, data=pma.Intervals(*narrower))).log_evidence - exact(case).log_evidence
    )
    filled = pma.impute(fit(case, draws=4000), draws=4000)
    draws = list(filled.data_vars.values())[cell[1]].values[..., cell[0]].ravel()
    assert excess((ends[0] <= draws) & (draws <= ends[1]), chance) < 1


def _model(case, **options):
    with pm.Model() as model:
        pma.Mixture("y", case.family, observed=case.data, **case.options | options)
    return model


@pytest.mark.long
@pytest.mark.parametrize("name", TABLES)
def test_a_model_has_the_true_density(name):
    with _model(TABLES[name]) as model:
        idata = sample_model(4, 2, chains=1)
        theirs = pm.compute_log_likelihood(idata, extend_inferencedata=False, progressbar=False)
        drawn = pm.sample_posterior_predictive(idata, var_names=["y"], progressbar=False)
        prior = pm.sample_prior_predictive(2)
    np.testing.assert_allclose(
        pma.log_likelihood(idata).log_likelihood["y"], theirs["y"], 1e-6, 5e-3
    )
    assert np.isfinite(drawn.posterior_predictive["y"]).all()
    assert np.isfinite(prior.prior_predictive["y"]).all()
    point = {v.name: idata.posterior[v.name].values[0, -1] for v in model.value_vars}
    assert np.isfinite(model.compile_logp()(point))
    direct = posterior_of(fit(TABLES[name], draws=5))
    assert {n: v.dims for n, v in direct.items()} == {
        n: v.dims for n, v in posterior_of(idata).items()
    }


def _with_hyperparameter(name, value):
    case = TABLES[name]
    if name == "everything":
        blocks = {0: pma.Normal(0.5, 0.2, 2, value), 1: case.family.families[1]}
        data = pma.Intervals(*case.ends[..., :2])
        return replace(case, data=data, family=pma.Columns(blocks, select=True))
    return replace(
        case,
        family=pma.NormalKnownVariance(value, 0.5, 0.4),
        by_row={"frequencies": [2, 1, 1, 1, 1, 1]},
    )


@pytest.mark.long
@pytest.mark.parametrize("store_allocations", [True, False])
@pytest.mark.parametrize("name", ["everything", "intervals_known_variance"])
def test_a_sampled_hyperparameter(name, store_allocations):
    values = np.array([0.5, 2.5])
    truths = [Exact(_with_hyperparameter(name, value)) for value in values]
    shares = special.softmax([truth.log_evidence for truth in truths])
    with pm.Model():
        case = _with_hyperparameter(name, values[0] + 2.0 * pm.Bernoulli("wide", 0.5))
        pma.Mixture(
            "y",
            case.family,
            observed=case.data,
            store_allocations=store_allocations,
            **case.options,
        )
        posterior = sample_model(1500, chains=1, sweeps=10).posterior
    features = np.column_stack(
        [posterior["wide"].values[0], posterior["y_k"].values[0, :, None] == np.arange(1, 5)]
    )
    assert (
        excess(
            features, [shares[1], *shares @ [truth.expected[:4] for truth in truths]] * np.ones(5)
        )
        < 1
    )
