"""Reads what a family's rows are conditioned on: covariates, an exposure or trials."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pymc_alloc.families.base import Family
from pymc_alloc.families.binomial import Binomial
from pymc_alloc.families.poisson import Poisson
from pymc_alloc.families.regression import Regression
from pymc_alloc.inputs.by_row import read_exposure, read_trials
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.containers import Table
from pymc_alloc.inputs.covariates import read_covariates

#: The family that takes each argument.
TAKERS: dict[str, type[Family]] = {
    "covariates": Regression,
    "exposure": Poisson,
    "trials": Binomial,
}


def condition_of(data: Cases) -> str | None:
    """Return the argument that these rows came with."""
    return next((argument for argument in TAKERS if getattr(data, argument) is not None), None)


def check_arguments(family: Family, given: Mapping[str, Any]) -> None:
    """Raise unless the family takes these arguments, and has those that it needs."""
    kind = type(family)
    for argument in TAKERS.keys() & given.keys():
        if argument != kind.condition or (argument == "exposure" and kind is not Poisson):
            raise ValueError(
                f"{argument}= needs pma.{TAKERS[argument].__name__}(), not {kind.__name__}."
            )
    if kind.condition not in (None, "exposure", *given):
        raise ValueError(f"{kind.__name__} needs {kind.condition}=, with an entry for each row.")


def with_conditions(
    data: Cases, table: Table, given: Mapping[str, Any], intercept: bool = True
) -> Cases:
    """Return `data` with these arguments read; covariates keep any coding that it has."""
    if "covariates" in given:
        covariates, coding = read_covariates(given["covariates"], table, intercept, data.coding)
        data = replace(data, covariates=covariates, coding=coding)
    if "exposure" in given:
        data = replace(data, exposure=read_exposure(given["exposure"], table))
    if "trials" in given:
        data = replace(data, trials=read_trials(given["trials"], table, data.values[:, 0]))
    return data
