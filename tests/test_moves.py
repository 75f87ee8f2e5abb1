"""Every move and schedule against exact enumeration."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import betaln

import pymc_alloc as pma
from pymc_alloc.compiled.indirect import addresses_of
from pymc_alloc.compiled.jit import entry
from pymc_alloc.core.chains.schedule import auto_weights, needed_moves, paper_weights
from pymc_alloc.core.moves import ALIASES, MOVES
from pymc_alloc.core.operations.empties import drop_empty, redraw_k
from pymc_alloc.core.trace import new_trace
from pymc_alloc.engines.moves import unmet_need
from tests.support.cases import ALL, BATCHED, CLOSED, CLOSED_FAMILIES, NORMAL
from tests.support.harness import chain_excess, chain_with, exact, invariance
from tests.support.runs import BRIEF, quick_first, quiet_sample


def moves_for(name):
    """List the moves that apply to a case; under a symmetric prior label_swap changes nothing."""
    setting = ALL[name].packed().setting
    idle = "label_swap" if setting.symmetric else None
    return [
        key
        for key, m in MOVES.items()
        if not unmet_need(m, setting) and key not in (idle, *ALIASES)
    ]


EACH_MOVE = [
    *((case, m) for case in ("normal", "mv_normal", "asymmetric") for m in moves_for(case)),
    *(pytest.param("uniform", m, marks=pytest.mark.long) for m in moves_for("uniform")),
    *((case, "split_merge") for case in BATCHED if case in CLOSED),
    ("normal_batched", "glide"),
    ("poisson", "glide"),
    ("mv_normal_batched", "glide"),
    ("three_columns_batched", "glide"),
    ("bernoulli", "tallied_gibbs"),
    ("categorical", "tallied_gibbs"),
    ("bernoulli", "glide"),
    ("categorical", "glide"),
    ("negative_binomial", "glide"),
    ("multinomial", "glide"),
]


@pytest.mark.parametrize(("name", "move"), EACH_MOVE)
def test_move_leaves_the_posterior_invariant(name, move):
    chain = chain_with(ALL[name].packed(), {move: 1})
    error, moved = invariance(ALL[name], chain, sweeps=3 if MOVES[move].needs_factors else 20)
    assert error < 1
    assert moved > 0.1


@pytest.mark.parametrize("schedule", quick_first(["auto", "paper"], "auto"))
@pytest.mark.parametrize("name", ALL)
def test_schedule_matches_enumeration(name, schedule):
    packed = ALL[name].packed()
    weights = paper_weights(packed.setting.symmetric, needed_moves(packed.setting))
    if schedule == "auto":
        weights = auto_weights(packed.setting)
    assert chain_excess(ALL[name], chain_with(packed, weights)) < 1


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in BATCHED if name in CLOSED])
def test_batched_split_merge_alone_matches_enumeration(name):
    chain = chain_with(ALL[name].packed(), {"split_merge": 1})
    assert chain_excess(ALL[name], chain, draws=25_000) < 1


def _weights_for(packed, rows):
    """Return the schedule that such data would get if they had more rows."""
    distinct = packed.setting.distinct_rows if packed.setting.categories else rows
    return auto_weights(packed.setting._replace(cases=rows, rows=rows, distinct_rows=distinct))


@pytest.mark.parametrize("fixed_k", [False, True])
@pytest.mark.parametrize(
    ("name", "rows"),
    [
        *(("normal", rows) for rows in (200, 10_000)),
        *(("mv_normal", rows) for rows in (200, 10_000)),
        ("asymmetric", 10_000),
        ("poisson", 10_000),
        *(("bernoulli", rows) for rows in (200, 2000, 100_000)),
    ],
)
def test_the_schedule_for_each_size_of_data_matches_enumeration(name, rows, fixed_k):
    case = replace(ALL[name], k=(0, 0, 1)) if fixed_k else ALL[name]
    packed = case.packed()
    weights = _weights_for(packed, rows)
    assert chain_excess(case, chain_with(packed, weights)) < 1


@pytest.mark.parametrize("rows", [7, 10_000])
@pytest.mark.parametrize(
    "change",
    [
        {"k": (0.4, 0, 0, 0.6)},
        {"alpha": 1e-3},
        {"alpha": 1e3},
        {"family": pma.Normal(mu=0.5, tau=0.2, gamma=1e-3, delta=0.6)},
    ],
    ids=["gaps in k", "small alpha", "large alpha", "vague variance"],
)
def test_extreme_priors(change, rows):
    case = replace(NORMAL, **change)
    packed = case.packed()
    weights = _weights_for(packed, rows)
    assert chain_excess(case, chain_with(packed, weights)) < 1


@pytest.mark.parametrize(
    ("name", "move", "change"),
    [
        ("poisson", "glide", {}),
        ("mv_normal", "glide", {}),
        ("normal", "glide", {"family": pma.Normal(0.5, 0.2, 0.05, 0.6)}),
        ("poisson", "glide", {"family": pma.Poisson(0.01, 0.01)}),
        ("categorical", "glide", {}),
        ("bernoulli", "glide", {"alpha": 3.0}),
        ("bernoulli", "glide", {"alpha": 0.2, "family": pma.Bernoulli([0.05] * 3, 0.05)}),
    ],
)
@pytest.mark.long
def test_a_walk_alone_matches_enumeration(name, move, change):
    case = replace(ALL[name], **change)
    assert chain_excess(case, chain_with(case.packed(), {move: 1}), sweeps=4) < 1


@pytest.mark.parametrize(
    ("name", "move"),
    [
        ("poisson", "glide"),
        ("bernoulli", "glide"),
        ("mv_normal_batched", "glide"),
    ],
)
@pytest.mark.long
def test_control_a_walk_under_another_prior_fails(name, move):
    case = ALL[name]
    wrong = type(case.family)(**{key: 2 * value for key, value in case.family.given.items()})
    assert (
        invariance(case, chain_with(replace(case, family=wrong).packed(), {move: 1}), sweeps=12)[0]
        > 1
    )


@pytest.mark.parametrize("least", [0.0, 0.5])
@pytest.mark.parametrize("name", ["normal", "mv_normal_batched", "three_columns_batched"])
def test_trajectories_of_small_normal_components_leave_the_posterior_invariant(name, least):
    chain = chain_with(ALL[name].packed(), {"glide": 1})
    walk = chain.state.walk
    rare = walk.effort._replace(saving=0.1 + least * 2, rounds=3, jumps=least)
    chain.state = chain.state._replace(walk=walk._replace(least_weight=least, effort=rare))
    assert invariance(ALL[name], chain, sweeps=10)[0] < 1


@pytest.mark.parametrize("shift", [0.0, 1.0])
def test_the_walk_alone_matches_enumeration_however_poor_its_bins(shift):
    chain = chain_with(NORMAL.packed(), {"glide": 1})
    walk = chain.state.walk
    approximate = walk.exact._replace(blocks=walk.exact.blocks.copy())
    chain.state = chain.state._replace(
        walk=walk._replace(approximate=approximate, bins=NORMAL.rows + shift)
    )
    assert chain_excess(NORMAL, chain, sweeps=4) < 1


@pytest.mark.parametrize("alias", ALIASES)
def test_a_move_is_reported_under_the_name_that_it_was_given(alias):
    case, moves = ALL["bernoulli"], {alias: 1, "gibbs": 1, "absorb_eject": 1}
    idata = quiet_sample(case.data, case.family, moves=moves, **BRIEF)
    assert idata.sample_stats[f"y_accept_{alias}"].notnull().any()


@pytest.mark.parametrize("move", moves_for("normal"))
def test_control_a_move_aimed_at_another_posterior_fails(move):
    wrong = replace(NORMAL, family=pma.Normal(mu=0.5, tau=0.4, gamma=2, delta=1.2))
    sweeps = 3 if MOVES[move].needs_factors else 20
    assert invariance(NORMAL, chain_with(wrong.packed(), {move: 1}), sweeps=sweeps)[0] > 1


def test_merges_between_neighbours_match_enumeration_where_some_groups_lie_far_apart():
    case = replace(NORMAL, data=np.array([-9.0, -8.5, 0.0, 0.4, 1.5, 2.0, 11.0]), k=(1, 1, 1, 1))
    assert chain_excess(case, chain_with(case.packed(), {"split_merge": 1})) < 1


def test_control_a_slightly_wrong_alpha_fails():
    wrong = replace(NORMAL, alpha=0.9).packed()
    assert chain_excess(NORMAL, chain_with(wrong, paper_weights(True))) > 1


@entry
def _forget_empty_components(target, state):
    redraw_k(target, state, drop_empty(state))
    state.k[0] = drop_empty(state)
    return 1.0


def test_control_a_wrong_move_fails():
    chain = chain_with(NORMAL.packed(), {"gibbs": 1})
    chain.schedule.addresses[:] = addresses_of([_forget_empty_components], *chain.pins)
    assert invariance(NORMAL, chain)[0] > 1


@pytest.mark.parametrize(
    "name", quick_first([*CLOSED_FAMILIES, "asymmetric"], "normal", "asymmetric")
)
def test_recorded_log_density_is_the_joint_density(name):
    chain = chain_with((case := ALL[name]).packed(), paper_weights(True))
    chain.start()
    trace = new_trace(chain.shape, 50, components=True, allocation=True)
    chain.run(trace, 5)
    truth = exact(case)
    for k, labels, value in zip(trace.k, trace.allocation, trace.log_density, strict=True):
        state = (truth.k == k) & (truth.allocation == labels).all(axis=1)
        assert value == pytest.approx(truth.log_joint[state].item(), abs=1e-6)


def test_paper_schedule_has_the_published_probabilities():
    within_k = dict.fromkeys(["gibbs", "m1", "m2", "m3"], 0.125)
    assert paper_weights(symmetric=True) == within_k | {"absorb_eject": 0.5}
    assert paper_weights(symmetric=False)["label_swap"] == 0.1


def test_ejection_takes_all_or_none_one_time_in_five():
    case = replace(NORMAL, data=pma.datasets.galaxy())
    chain = chain_with(case.packed(), paper_weights(True))
    chain.start()
    chain.run(new_trace(chain.shape, 1, components=False, allocation=False), 5000)
    (counts,) = chain.state.eject_shapes.nonzero()
    shapes = chain.state.eject_shapes[counts]
    assert counts.size > 10
    none = np.exp(betaln(shapes, shapes + counts) - betaln(shapes, shapes))
    np.testing.assert_allclose(none, 0.1, rtol=1e-6)
