"""Resharing two components, and refitting working values in a split, against enumeration."""

import inspect
import runpy
from dataclasses import replace

import pytest

import pymc_alloc as pma
from pymc_alloc.compiled.indirect import addresses_of
from pymc_alloc.core.chains.schedule import auto_weights, needed_moves
from pymc_alloc.core.moves import refitted_split_merge
from tests.support.cases import ALL, NORMAL, STRUCTURED, TABLES
from tests.support.harness import chain_excess, chain_with, invariance, run_excess
from tests.support.runs import quick_first, quiet_sample

CASES = ALL | TABLES | STRUCTURED
RESHARED = dict.fromkeys(["normal", "asymmetric", "mv_normal_batched"], "split_merge")
RESHARED |= dict.fromkeys(["markov", "markov_long", "markov_asymmetric"], "markov_jump")
REFITTED = ["student_t", "student_t_batched", "missing_mv_normal", "missing_student_t"]
REFITTED += ["intervals_normal", "intervals_mv_normal", "intervals_student_t"]
REFITTED += ["frequencies_intervals", "tails_and_categories"]
RESHARED_WITH_REFITS = ["student_t", "student_t_batched", "missing_student_t", "intervals_normal"]


def _resharing(case, moves, share=1.0):
    chain = chain_with(case.packed(), moves)
    chain.target = chain.target._replace(reshares=share)
    return chain


@pytest.mark.parametrize("name", quick_first(RESHARED, "normal", "asymmetric"))
def test_resharing_alone_leaves_the_posterior_invariant(name):
    error, moved = invariance(CASES[name], _resharing(CASES[name], {RESHARED[name]: 1}))
    assert error < 1
    assert moved > 0.1


@pytest.mark.long
@pytest.mark.parametrize("name", ["logit", "logit_asymmetric"])
def test_resharing_under_a_logit_matches_enumeration(name):
    chain = _resharing(CASES[name], {"logit_jump": 8, "logit_weights": 1}, 0.8)
    assert chain_excess(CASES[name], chain, sweeps=40) < 1


def test_control_resharing_under_another_prior_fails():
    wrong = replace(NORMAL, family=pma.Normal(mu=0.5, tau=0.4, gamma=2, delta=1.2))
    assert invariance(NORMAL, _resharing(wrong, {"split_merge": 1}))[0] > 1


def _refitting(case):
    return {"refitted_split_merge": 20} | dict.fromkeys(needed_moves(case.packed().setting), 1)


@pytest.mark.filterwarnings("ignore:Ties may")
@pytest.mark.parametrize("name", quick_first(RESHARED_WITH_REFITS, "student_t"))
def test_resharing_with_refits_matches_enumeration(name):
    chain = _resharing(CASES[name], _refitting(CASES[name]), 1.6)  # Four tries in five.
    assert chain_excess(CASES[name], chain, draws=30_000, sweeps=20) < 1


def _excess(case, moves):
    options = {"draws": 15_000, "tune": 100, "chains": 2, "sweeps": 20, "moves": moves}
    return run_excess(case, quiet_sample(case.data, case.family, **case.options | options))


@pytest.mark.filterwarnings("ignore:Ties may")
@pytest.mark.parametrize("name", quick_first(REFITTED, "student_t"))
def test_refitted_splits_match_enumeration(name):
    assert _excess(CASES[name], _refitting(CASES[name])) < 1


@pytest.mark.long
@pytest.mark.parametrize("name", ["student_t", "missing_mv_normal", "tails_and_categories"])
def test_the_schedule_for_many_working_values_matches_enumeration(name):
    setting = CASES[name].packed().setting
    gaps = 50 * bool(setting.rows_with_gaps)
    moves = auto_weights(setting._replace(cases=200, rows=200, rows_with_gaps=gaps))
    assert "refitted_split_merge" in moves
    assert _excess(CASES[name], moves) < 1


#: On so few rows nearly every try is refitted, unless the allowance is taken away.
STRICT = "_WRONG_A_ROW = 4.0, 0.3", "_WRONG_A_ROW = -2.0, 0.3"
NO_WAY_BACK = "log_ratio += _log_hope(state, (first, second), pinned)", "pass"
NO_SURPRISE = (
    "_surprise(target, state, part, state.saved_rows, False)\n    if not",
    "0.0\n    if not",
)


@pytest.mark.long
@pytest.mark.parametrize(
    ("edits", "share", "is_right"),
    [([STRICT], 0.0, True), ([STRICT, NO_WAY_BACK], 0.0, False), ([NO_SURPRISE], 1.6, False)],
)
def test_a_refit_is_exact_only_if_the_reverse_try_counts(edits, share, is_right, tmp_path):
    source, case = inspect.getsource(refitted_split_merge), CASES["student_t"]
    for old, new in edits:
        assert old in source
        source = source.replace(old, new)
    (path := tmp_path / "edited.py").write_text(source)
    edited = runpy.run_path(str(path))["refitted_split_merge"].kernel
    chain = _resharing(case, _refitting(case), share)
    chain.schedule.addresses[:1] = addresses_of([edited], *chain.pins)
    assert (chain_excess(case, chain, draws=40_000, sweeps=20) < 1) == is_right
