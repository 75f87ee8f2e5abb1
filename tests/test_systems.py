"""What differs on Windows and macOS, and what a call must leave as it was in the process."""

import ast
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from rich.live import Live
from threadpoolctl import threadpool_info, threadpool_limits

import pymc_alloc as pma
from pymc_alloc.compiled import pointer, sources
from pymc_alloc.compiled.jit import entry
from tests.support.cases import CONDITIONED, FAMILIES, STRUCTURED, TABLES
from tests.support.data import GALAXY_PRIOR, load
from tests.support.runs import BRIEF, posterior_of, predict, quick_first, quiet_sample, sample_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CASES = FAMILIES | CONDITIONED | STRUCTURED | {"everything": TABLES["everything"]}


class _NarrowNumPy:
    """NumPy 1 on Windows, which makes 32-bit integers of Python's unless it is told otherwise."""

    _MAKERS = "arange", "array", "asarray", "append", "full", "tile", "repeat", "where"

    def __getattr__(self, name):
        if name not in self._MAKERS:
            return getattr(np, name)

        def make(*arguments, **options):
            made, given = getattr(np, name)(*arguments, **options), [*arguments, *options.values()]
            is_stated = any(own is np.int64 or getattr(own, "dtype", 0) == "int64" for own in given)
            is_narrow = getattr(made, "dtype", 0) == "int64" and not is_stated
            return made.astype(np.int32) if is_narrow and (abs(made) < 2**31).all() else made

        return make


class _Mixed(NamedTuple):
    flag: bool
    first: int
    second: int
    small: np.int16
    size: float


def test_python_numbers_reach_kernels_in_the_widths_that_numba_expects(monkeypatch):
    monkeypatch.setattr(pointer, "np", _NarrowNumPy())
    value = _Mixed(True, -3, 2**40, np.int16(7), 0.5)
    unpack = entry(lambda own: (own.flag, own.first, own.second, own.small, own.size))
    assert unpack(pointer.Pinned(value)) == value


@pytest.mark.parametrize("name", quick_first(CASES, "normal"))
def test_narrow_default_integers_reach_no_kernel_and_change_no_draw(name, monkeypatch):
    """One that did reach a kernel would need it compiled anew, which the stand-in forbids."""

    def results():
        idata = quiet_sample(case.data, case.family, **case.options | BRIEF)
        return posterior_of(idata), pma.membership(idata), pma.partition(idata), pma.impute(idata)

    case = CASES[name]
    expected = results()
    for module in sources.SOURCES.keys() & sys.modules.keys():
        if hasattr(sys.modules[module], "np"):
            monkeypatch.setattr(sys.modules[module], "np", _NarrowNumPy())
    for narrow, wide in zip(results(), expected, strict=True):
        xr.testing.assert_equal(narrow, wide)


def test_no_array_is_given_the_platforms_own_integer():
    for module, source in sources.SOURCES.items():
        for call in (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)):
            makes_array = ast.unparse(call.func).startswith("np.") or "astype" in ast.unparse(
                call.func
            )
            arguments = map(ast.unparse, [*call.args, *(own.value for own in call.keywords)])
            assert not (makes_array and {"int", "np.int_"} & {*arguments}), (module, call.lineno)


@pytest.mark.long
@pytest.mark.parametrize("name", ["normal", "everything", "logit_growth"])
def test_spawned_processes_give_a_model_the_same_draws(name):
    case = CASES[name]
    with pm.Model():
        pma.Mixture("y", case.family, observed=case.data, **case.options)
        spawned, here = sample_model(cores=2, mp_ctx="spawn"), sample_model()
    xr.testing.assert_equal(posterior_of(spawned), posterior_of(here))


def test_a_thread_clock_that_misses_the_run_still_gives_a_speed(monkeypatch):
    monkeypatch.setattr(time, "thread_time", lambda: 1.0)
    with pm.Model():
        pma.Mixture("y", GALAXY_PRIOR, observed=load("galaxy"))
        runs = {"model": sample_model(), "direct": quiet_sample(load("galaxy"), GALAXY_PRIOR)}
    speeds = pma.compare_samplers(runs)["ess_per_cpu_second"]
    assert np.isnan(speeds["model"])
    assert 0 < speeds["direct"] < np.inf


def _settings():
    flag = getattr(getattr(az, "Numba", None), "numba_flag", None)
    blas = [pool["num_threads"] for pool in threadpool_info()]
    return list(warnings.filters), blas, flag, pytensor.config.floatX


def test_calls_on_several_threads_leave_the_process_as_it_was():
    def call(seed):
        options = BRIEF | {"random_seed": seed, "progressbar": False, "cores": 1}
        return pma.summary(pma.sample(load("iris")[seed::2], pma.Auto(), **options))

    expected, interval = list(map(call, range(4))), sys.getswitchinterval()
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(4) as pool:
        before = _settings()
        sys.setswitchinterval(1e-5)  # So that the threads surely meet.
        try:
            tables = list(pool.map(call, range(4)))
        finally:
            sys.setswitchinterval(interval)
        assert _settings() == before
    assert all(table.equals(own) for table, own in zip(tables, expected, strict=True))


def test_ctrl_c_as_the_progress_bar_appears_ends_it(monkeypatch):
    def start_and_interrupt(self, *arguments, **options):
        start(self, *arguments, **options)
        bars.append(self)
        raise KeyboardInterrupt

    bars, start = [], Live.start
    monkeypatch.setattr(Live, "start", start_and_interrupt)
    with pytest.raises(KeyboardInterrupt):
        pma.sample(load("galaxy"), GALAXY_PRIOR)
    assert [bar.is_started for bar in bars] == [False]


@pytest.mark.parametrize("name", quick_first([*STRUCTURED, "everything"], "markov"))
def test_a_model_samples_in_python_with_every_rewrite(name):
    """That is what PyMC 5 does where there is no C++ compiler."""
    case = CASES[name]
    with pytensor.config.change_flags(cxx=""), pm.Model() as model:
        pma.Mixture("y", case.family, observed=case.data, **case.options)
        mode = pytensor.compile.mode.Mode("py", "fast_run")
        idata = sample_model(4, 2, chains=1, compile_kwargs={"mode": mode})
        point = {own.name: idata.posterior[own.name].values[0, -1] for own in model.value_vars}
        assert np.isfinite(model.compile_logp(mode=mode)(point))
        weights = model.compile_fn(
            model.replace_rvs_by_values([model["y_weights"]]),
            inputs=model.value_vars,
            on_unused_input="ignore",
            mode=mode,
        )
    np.testing.assert_allclose(weights(point)[0].sum(), 1)


def test_unchanged_data_and_a_time_zone_draw_no_warning_from_other_libraries():
    hours = pd.date_range("2026-03-29", periods=82, freq="h", tz="Europe/Paris")
    with warnings.catch_warnings(record=True) as caught, pm.Model():
        warnings.simplefilter("always")
        pma.Mixture("y", GALAXY_PRIOR, observed=pm.Data("rows", load("galaxy").to_numpy()))
        assert predict(sample_model()).shape[-1] == 82
        idata = quiet_sample(load("galaxy").set_axis(hours), GALAXY_PRIOR, **BRIEF)
        assert pma.partition(idata).to_pandas().index.equals(hours)
    assert not {own.category.__name__ for own in caught} & {
        "ImplicitFreezeWarning",
        "Pandas4Warning",
    }
