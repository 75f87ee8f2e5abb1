"""Data sets and priors that several test files use."""

import json
from pathlib import Path

import pytest

import pymc_alloc as pma
from examples import data_folder
from examples.paper_cases import PRIORS

ROOT = Path(__file__).parents[2]
GALAXY_PRIOR, IRIS_PRIOR = PRIORS["galaxy"], PRIORS["iris"]


def load(name):
    """Return a data set, or skip the test that needs it."""
    if (data := data_folder.load(name)) is None:
        pytest.skip(f"{name}.csv may not be shipped; set PYMC_ALLOC_DATA to a folder that has it")
    return data


POSTERIORS = json.loads((Path(__file__).parent / "posteriors.json").read_text())


def family_of(entry):
    return getattr(pma, entry["family"])(**entry["hyperparameters"])


def real_case(data, family="Normal"):
    return next(e for e in POSTERIORS["real"] if (e["data"], e["family"]) == (data, family))
