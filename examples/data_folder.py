"""Finds the papers' data sets that this project may not ship."""

import os
from pathlib import Path

import pandas as pd

import pymc_alloc as pma


def load(name):
    """Return a bundled data set, one from the folder in PYMC_ALLOC_DATA, or None."""
    if name in pma.datasets.__all__:
        return getattr(pma.datasets, name)()
    path = Path(os.environ.get("PYMC_ALLOC_DATA", "")) / f"{name}.csv"
    if "PYMC_ALLOC_DATA" in os.environ and path.exists():
        return pd.read_csv(path).squeeze("columns")
    print(f"Skipping {name}: it may not be shipped. Set PYMC_ALLOC_DATA to a folder that has it.")
    return None
