"""Data sets and priors that several test files use."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

import pymc_alloc as pma

ROOT = Path(__file__).parents[2]
GALAXY_PRIOR = pma.Normal(mu=20, tau=0.04, gamma=2, delta=2)
IRIS_PRIOR = pma.MvNormal(mu=[5.84, 3.06, 3.76, 1.2], tau=0.065, nu=7, xi=[0.55, 0.4, 0.35, 0.1])


def load(name):
    """Return a bundled data set, or one from the folder in PYMC_ALLOC_DATA."""
    if name in pma.datasets.__all__:
        return getattr(pma.datasets, name)()
    path = Path(os.environ.get("PYMC_ALLOC_DATA", "")) / f"{name}.csv"
    if "PYMC_ALLOC_DATA" not in os.environ or not path.exists():
        pytest.skip(f"{name}.csv may not be shipped; set PYMC_ALLOC_DATA to a folder that has it")
    return pd.read_csv(path).squeeze("columns")


POSTERIORS = json.loads((Path(__file__).parent / "posteriors.json").read_text())


def family_of(entry):
    return getattr(pma, entry["family"])(**entry["hyperparameters"])


def real_case(data, family="Normal"):
    return next(e for e in POSTERIORS["real"] if (e["data"], e["family"]) == (data, family))
