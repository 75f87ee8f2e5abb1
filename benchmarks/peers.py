"""Other packages' groups, with their defaults. All but k-means choose their number by BIC."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans
from sklearn.mixture import GaussianMixture

MOST_GROUPS = 12
#: A search that takes longer counts as no answer.
MCLUST_SECONDS = 180

_MCLUST = f"""
library(mclust)
set.seed(1)
fit <- Mclust(read.table("data.txt"), G = 1:{MOST_GROUPS}, verbose = FALSE)
writeLines(as.character(fit$classification), "labels.txt")
"""


@cache
def has_r_package(name):
    command = ["Rscript", "-e", f"library({name})"]
    found = shutil.which("Rscript") and subprocess.run(command, capture_output=True).returncode == 0
    if not found:
        print(f"Skipping {name}: R or that package is not installed.")
    return bool(found)


def scikit_learn(values):
    """Return the labels of the best mixture with full covariances."""
    sizes = range(1, min(MOST_GROUPS, len(values) // 2) + 1)
    fits = [GaussianMixture(size, random_state=1).fit(values) for size in sizes]
    return min(fits, key=lambda fit: fit.bic(values)).predict(values)


def k_means(values, classes):
    """Return the labels of the best of 20 starts on standard scores, told the number of classes."""
    scores = (values - values.mean(axis=0)) / values.std(axis=0)
    return KMeans(np.unique(classes[classes >= 0]).size, n_init=20, random_state=1).fit_predict(
        scores
    )


def mclust(values):
    """Return the labels of the best of mclust's models, or None."""
    if not has_r_package("mclust"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "data.txt"), values)
        Path(folder, "run.R").write_text(_MCLUST)
        try:
            subprocess.run(
                ["Rscript", "run.R"],
                cwd=folder,
                check=True,
                capture_output=True,
                timeout=MCLUST_SECONDS,
            )
        except subprocess.TimeoutExpired:
            return None
        return np.loadtxt(Path(folder, "labels.txt"), int)
