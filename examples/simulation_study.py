"""The simulation study of Fearnside (2007, chapter 4), on a Dask cluster.

15 Marron and Wand mixtures × 4 sizes × 20 samples. Each result is appended to a CSV
file, so a run that is stopped carries on where it was. Needs ``pip install ".[dask]"``.
"""

import argparse
import itertools
import logging
import time
import warnings
from pathlib import Path

import pandas as pd
from distributed import Client, as_completed

import pymc_alloc as pma

MIXTURES = """gaussian skewed_unimodal strongly_skewed kurtotic_unimodal outlier bimodal
separated_bimodal skewed_bimodal trimodal claw double_claw asymmetric_claw
asymmetric_double_claw smooth_comb discrete_comb"""
KEY = ["mixture", "n", "sample"]


def fit(mixture, n, sample):
    """Run one whole fit, from choosing its prior to reading its result, on a worker."""
    # With 1200 runs, the healthy column says more than their warnings would.
    warnings.simplefilter("ignore", UserWarning)
    logging.getLogger("pymc").setLevel(logging.WARNING)
    seed = [MIXTURES.split().index(mixture), n, sample]
    x = pma.datasets.marron_wand(mixture, n, random_seed=seed)
    options = {"chains": 2, "draws": 300, "tune": 100, "sweeps": 50, "store_allocations": False}
    idata = pma.sample(
        x,
        pma.Normal(learn="paper"),
        cores=1,
        random_seed=[*seed, 1],
        progressbar=False,
        **options,
    )
    prob = pma.posterior_k(idata)["prob"]
    result = {"true_k": x.attrs["k"], "mode": prob.idxmax(), "p_true": prob.get(x.attrs["k"], 0.0)}
    result["healthy"] = pma.compare_samplers({"run": idata})["healthy"].item()
    return dict(zip(KEY, (mixture, n, sample), strict=True)) | result


def local_client(workers=None):
    return Client(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)


def fit_all(client, cases):
    """Yield each case's result as it arrives."""
    for future in as_completed(client.map(fit, *zip(*cases, strict=True), pure=False)):
        yield future.result()


def report(results):
    results["right"] = results["mode"] == results["true_k"]
    print("Share of samples whose mode of k is the true k:")
    print(results.pivot_table("right", ["mixture", "true_k"], "n", sort=False).round(2).to_string())
    print(results.groupby("n")[["right", "healthy"]].mean().round(3).T.to_string())
    medians = results[results["n"] == results["n"].max()].groupby("mixture")["p_true"].median()
    print(f"Median p(true k) is above 0.5 at the largest n for {(medians > 0.5).sum()} mixtures.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("simulation_study.csv"))
    parser.add_argument("--sizes", type=int, nargs="+", default=[50, 200, 500, 2000])
    parser.add_argument("--samples", type=int, default=20)
    parser.add_argument("--scheduler", help="a cluster's address; by default, local processes")
    options = parser.parse_args()

    path = options.output
    done = set(pd.read_csv(path).set_index(KEY).index) if path.exists() else set()
    every = itertools.product(MIXTURES.split(), options.sizes, range(options.samples))
    left = [case for case in every if case not in done]
    print(f"{len(done)} data sets are done and {len(left)} are left.")
    if left:
        began = time.perf_counter()
        with Client(options.scheduler) if options.scheduler else local_client() as client:
            for row in fit_all(client, left):
                pd.DataFrame([row]).to_csv(path, mode="a", header=not path.exists(), index=False)
            cpu = time.process_time() + sum(client.run(time.process_time).values())
        print(f"{(time.perf_counter() - began) / 60:.1f} minutes, {cpu / 3600:.2f} CPU hours.")
    report(pd.read_csv(path))


if __name__ == "__main__":
    main()
