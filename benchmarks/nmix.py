"""Times Green's Fortran RJMCMC, if R and its Nmix package are already installed."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

SWEEPS, THINNING = 100_000, 5

# One run with no output is timed. A second, with the same seed, gives the allocations.
_SCRIPT = """
library(Nmix)
y <- scan("data.txt", quiet = TRUE)
run <- function(out) Nmix(y, seed = {seed}, nsweep = {sweeps}, nburnin = 1000, nspace = {thinning},
  qrange = 0, qbeta = 0, lambda = 1, xi = {mu}, kappa = {kappa}, alpha = {gamma}, beta = {delta},
  out = out)
seconds <- system.time(run(""))[["user.self"]]
# The package's own reader takes quadratic time; keep the file instead.
assignInNamespace("readf2cio", function(fn) {{ file.copy(fn, "labels.bin"); matrix(0) }}, "Nmix")
invisible(run("a"))
writeLines(format(seconds), "seconds.txt")
"""


def timed_run(data, prior, seed):
    """Return what `efficiency.timed_run` does, under the nearest prior that Nmix has."""
    values = {name: float(value) for name, value in prior.given.items()}
    values["kappa"] = values["tau"] * values["gamma"] / values["delta"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "data.txt", data)
        (folder / "run.R").write_text(
            _SCRIPT.format(seed=seed, sweeps=SWEEPS, thinning=THINNING, **values)
        )
        subprocess.run(["Rscript", "run.R"], cwd=folder, check=True, capture_output=True)
        labels = np.fromfile(folder / "labels.bin", np.int32, offset=8).reshape(-1, len(data))
        seconds = float((folder / "seconds.txt").read_text()) * SWEEPS / (SWEEPS + 1000)
    occupied = 1 + np.count_nonzero(np.diff(np.sort(labels)), axis=1)
    return np.stack([occupied, np.zeros(occupied.size)]), seconds, SWEEPS
