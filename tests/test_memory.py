"""The guard against results that cannot fit."""

import tracemalloc

import numpy as np
import pymc as pm
import pytest

import pymc_alloc as pma
from pymc_alloc.inputs import memory
from tests.support.runs import quiet_sample, sample_model

RNG = np.random.default_rng(0)
#: Components take most of the first one's memory, and allocations most of the second's.
PROBLEMS = {
    "wide": (RNG.normal(size=(30, 10)), pma.MvNormal(np.zeros(10), 0.1, 13, np.ones(10)), 40),
    "long": (RNG.normal(size=20_000), pma.NormalKnownVariance(1, 0, 0.1), 1),
}


def _direct(data, family, k, draws):
    quiet_sample(data, family, k=k, draws=draws, tune=draws // 4, chains=2, sweeps=1)


def _in_a_model(data, family, k, draws, **options):
    with pm.Model():
        pma.Mixture("y", family, observed=data, k=k)
        sample_model(draws, draws // 4, sweeps=1, **options)


def _peak(function, *arguments):
    tracemalloc.start()
    try:
        function(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.long
@pytest.mark.parametrize("route", [_direct, _in_a_model])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_estimate_covers_the_peak(route, name, monkeypatch):
    route(*PROBLEMS[name], draws=4)
    estimates = []
    monkeypatch.setattr(memory, "require_memory", lambda size, *_: estimates.append(size))
    setting_up, peak = (_peak(route, *PROBLEMS[name], draws) for draws in (4, 800))
    assert peak - setting_up < max(estimates) < 1.5 * peak


@pytest.mark.long
def test_variables_that_are_not_kept_are_not_counted(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 1_000_000)
    with pytest.raises(MemoryError, match="Lower k_max"):
        _in_a_model(*PROBLEMS["wide"], draws=20)
    _in_a_model(*PROBLEMS["wide"], draws=20, var_names=["y_k", "y_mean"])


def test_only_the_components_in_use_are_counted(monkeypatch):
    data, family, _ = PROBLEMS["wide"]
    options = {"draws": 100, "tune": 0, "chains": 2, "sweeps": 2}
    whole = quiet_sample(data, family, **options)
    monkeypatch.setattr("pymc_alloc.sampling.job._BATCH_SIZE", 80_000)
    monkeypatch.setattr("pymc_alloc.sampling.run.available_memory", lambda: 8_000_000)
    assert quiet_sample(data, family, **options).posterior["y_cov"].equals(whole.posterior["y_cov"])
    with pytest.raises(MemoryError, match="fewer draws"):
        quiet_sample(data, family, k=np.arange(1, 51) ** 9.0, initial_k=50, **options)


def test_a_step_built_beforehand_is_checked_too():
    with pm.Model():
        pma.Mixture("y", pma.Poisson(1, 1), observed=[1, 2])
        with pytest.raises(MemoryError, match="fewer draws"):
            sample_model(10**10, step=pma.AllocationStep())


V2 = {"a/b/memory.max": "max", "a/memory.max": "1000", "a/memory.current": "700"}
V1 = {
    "memory/memory.limit_in_bytes": str(2**63 - 4096),
    "memory/a/b/memory.limit_in_bytes": "900",
    "memory/a/b/memory.usage_in_bytes": "500",
    "memory/a/b/memory.stat": "inactive_file 1\ntotal_inactive_file 50\n",
}


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/a/b", V2, 300),
        ("0::/a/b", V2 | {"a/memory.stat": "anon 500\ninactive_file 200\n"}, 500),
        ("0::/a/b", V2 | {"a/b/memory.max": "250"}, 250),
        ("0::/elsewhere", {"memory.max": "800", "memory.current": "900"}, 0),
        ("5:cpu:/c\n4:blkio,memory:/a/b", V1, 450),
        ("4:memory:/docker/id", {"memory/memory.limit_in_bytes": "600"}, 600),
    ],
)
def test_the_limits_of_control_groups(own, files, expected, tmp_path, monkeypatch):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_ALL_GROUPS", tmp_path)
    assert memory.available_memory() == expected
