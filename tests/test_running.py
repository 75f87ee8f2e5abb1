"""`sample` as a process: threads, executors, interrupts and warnings."""

import multiprocessing
import os
import signal
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import xarray as xr

import pymc_alloc as pma
from pymc_alloc import scratch
from pymc_alloc.core.chains.chain import Chain
from pymc_alloc.core.trace import DRAWS_DONE
from pymc_alloc.sampling import run
from tests.support.data import GALAXY_PRIOR, load
from tests.support.runs import posterior_of, quiet_sample

GALAXY = load("galaxy")


def draws(**options):
    return posterior_of(quiet_sample(GALAXY, GALAXY_PRIOR, **{"draws": 100, "tune": 200} | options))


def test_one_seed_gives_the_same_draws_on_any_number_of_threads():
    serial = draws(cores=1)
    xr.testing.assert_equal(serial, draws(cores=3, progressbar=True))
    assert np.unique(serial["y_mean"][:, 0, 0]).size == 4
    assert not serial.equals(draws(random_seed=2))


def test_chains_start_apart():
    moves = {"absorb_eject": 1e-9, "gibbs": 1}
    assert np.unique(draws(chains=12, draws=1, tune=0, sweeps=1, moves=moves)["y_k"]).size > 3


@pytest.mark.long
def test_a_process_pool_gives_the_same_draws():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        xr.testing.assert_equal(draws(executor=pool), draws())


@pytest.mark.long
def test_a_dask_cluster_gives_the_same_draws_when_a_worker_is_killed():
    from distributed import Client, LocalCluster

    options = {"chains": 3, "sweeps": 2000, "draws": 200}
    expected, killed = draws(**options), []
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        pids = client.run(os.getpid)

        def kill_a_busy_worker():
            for _ in range(1200):
                executing = client.run(lambda dask_worker: dask_worker.state.executing_count)
                if busy := [address for address, count in executing.items() if count]:
                    killed.append(busy[0])
                    os.kill(pids[busy[0]], signal.SIGKILL)
                    break
                time.sleep(0.05)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        xr.testing.assert_equal(draws(executor=client.get_executor(), **options), expected)
        killer.join()
    assert killed


def test_ctrl_c_returns_the_draws_so_far(monkeypatch):
    controls, start = [], Chain.start
    monkeypatch.setattr(
        Chain, "start", lambda self, k: controls.append(self.control) or start(self, k)
    )

    def interrupt():
        for _ in range(6000):
            if len(controls) == 2 and min(control[DRAWS_DONE] for control in controls) > 50:
                os.kill(os.getpid(), signal.SIGINT)
                break
            time.sleep(0.02)

    signal.signal(signal.SIGINT, signal.default_int_handler)  # Background jobs ignore it.
    threading.Thread(target=interrupt).start()
    with pytest.warns(UserWarning, match=r"Interrupted: returning \d+ draws"):
        posterior = draws(draws=50_000, tune=10, sweeps=2000, cores=2)
    assert 40 <= posterior.sizes["draw"] < 50_000
    np.testing.assert_allclose(posterior["y_weights"].sum("y_component"), 1)


def test_large_allocations_are_stored_only_on_request(monkeypatch, caplog):
    monkeypatch.setattr(run, "AUTOMATIC_STORAGE", 1000)
    assert "y_allocation" not in draws()
    assert "store_allocations=True keeps them" in caplog.text
    assert "y_allocation" in draws(store_allocations=True)


def messages(data, family=GALAXY_PRIOR, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pma.sample(data, family, random_seed=1, progressbar=False, **options)
    return " ".join(str(warning.message) for warning in caught)


_FAR_APART = np.random.default_rng(0).normal(np.repeat([0, 1000], 100))


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (GALAXY, {}),
        (GALAXY, {"k": 3}),
        (GALAXY, {"k_max": 1}),
        (_FAR_APART, {"family": pma.Normal(500, 1e-6, 2, 2), "k": [0, 1, 1e-12]}),
    ],
)
def test_a_healthy_run_is_quiet(data, options):
    assert messages(data, **options) == ""


def test_troubled_runs_are_reported():
    assert "presses on k_max" in messages(GALAXY, k_max=4, sweeps=50)
    assert "effective sample size is low" in messages(GALAXY, sweeps=1, draws=200)
    frozen = {"moves": {"absorb_eject": 1e-9, "label_swap": 1}, "sweeps": 1}
    assert "disagree on k" in messages(GALAXY, **frozen)
    assert "the log density (R-hat over 100)" in messages(GALAXY, initial_k=3, **frozen)
    assert "never changed" in messages(GALAXY, initial_k=1, **frozen)


def test_more_draws_are_advised_only_where_they_can_help():
    assert "Take more draws" in messages(GALAXY, sweeps=1, draws=200)
    stuck = messages(GALAXY, moves={"absorb_eject": 1e-9, "gibbs": 1}, sweeps=5)
    assert "mode of its own" in stuck
    assert "Take more draws" not in stuck


def test_a_read_only_home_gets_a_stand_in(monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)
    monkeypatch.setattr(os, "environ", {"PYTENSOR_FLAGS": "cxx="})
    scratch.stand_in_for_read_only_home()
    folder = os.environ["XDG_CACHE_HOME"]
    assert os.path.isdir(folder)
    assert os.environ["PYTENSOR_FLAGS"] == f"cxx=,base_compiledir={folder}"


def test_a_folder_in_pytensors_settings_is_kept(monkeypatch, tmp_path):
    (tmp_path / "settings").write_text("[global]\nbase_compiledir = /scratch/%(user)s\n")
    monkeypatch.setattr(os, "access", lambda *_: False)
    monkeypatch.setattr(os, "environ", {"PYTENSORRC": str(tmp_path / "settings")})
    scratch.stand_in_for_read_only_home()
    assert "PYTENSOR_FLAGS" not in os.environ
    assert os.path.isdir(os.environ["XDG_CACHE_HOME"])
