"""The prior that a result was sampled under."""

from typing import Any, cast

import numpy as np
import pandas as pd

from pymc_alloc.families.base import Family, Values
from pymc_alloc.families.columns import Columns, is_product
from pymc_alloc.families.distribution.family import Distribution
from pymc_alloc.families.low_rank import PARTS
from pymc_alloc.families.sections import Section
from pymc_alloc.inputs.hyperparameters import block_categories
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit


def _block(fit: Fit, section: Section, positions: list[int], fixed: Values) -> Family:
    """Return the family of some of a section's columns."""
    if section.family._keeps:
        return cast(Distribution, section.family)._stated_again()
    given: dict[str, Any] = section.own(fixed)
    if section.prefix and section.family.is_pooled():
        places = [section.positions.index(position) for position in positions]
        given = {name: values[places] for name, values in given.items()}
        if (concentration := given.get("concentration")) is not None:
            own = concentration[:, block_categories(fit.data, positions)]
            given["concentration"] = (
                own if np.count_nonzero(own) == np.count_nonzero(concentration) else concentration
            )
        given = {name: values[0] if len(places) == 1 else values for name, values in given.items()}
    if power := fit.data.power and fit.data.power.take(positions):
        one = 0 if len(positions) == 1 else slice(None)
        given |= {"power": power.power[one], "origin": power.origin[one]}
    if coding := fit.data.take(positions).coding:
        given["intercept"] = coding.intercept
        if random := list(coding.random):
            given["random"] = [coding.coefficients[place] for place in random]
        if random and "random_cov" in given:
            given["random_cov"] = given["random_cov"][np.ix_(random, random)]
    if derived := [position for position in fit.derived if position in positions]:
        given["derived"] = fit.data.take(derived).names
    if background := section.family._background:
        names = pd.Index(list(map(fit.data.label, positions)), tupleize_cols=False)
        parts = {part: getattr(background, part) for part in PARTS}
        parts = {n: (pd.DataFrame if v.ndim > 1 else pd.Series)(v, names) for n, v in parts.items()}
        given |= {"directions": parts.pop("directions"), "background": parts}
    return type(section.family)(**given)


def _family(fit: Fit, label: int) -> Family:
    stored = [key for key in fit.family.hyperparameters if fit.names.prior(key) in fit.constants]
    fixed = {key: fit.hyper(key)[0, label] for key in stored}
    if not is_product(fit.family):
        return _block(fit, fit.sections[0], fit.sections[0].positions, fixed)
    families = {}
    for block in fit.family.blocks:
        # A family of one column that is not pooled has a section for each column of its block.
        for section in (section for section in fit.sections if {*section.positions} & {*block}):
            positions = block if section.family.is_pooled() else section.positions
            names = tuple(map(fit.data.label, positions))
            family = _block(fit, section, positions, fixed)
            families[names[0] if len(names) == 1 else names] = family
    limits = {fit.data.label(p): pair for p, pair in fit.limits.items()}
    return Columns(families, select=fit.family.select, limits=limits)


@keeps_warning_filters
def fitted_prior(idata: InferenceData, *, name: str | None = None) -> Family | list[Family]:
    """Return the family with its fixed hyperparameters, those chosen from the data included.

    Print it, or pass it to another fit. Sampled hyperparameters are left out; their draws
    are in the posterior as ``<name>_prior_<hyperparameter>``.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`.
    name
        The mixture's name, if there are several.

    Returns
    -------
    Family
        A list of them for an asymmetric prior.

    Examples
    --------
    >>> pma.fitted_prior(idata)
    Normal(mu=20, tau=0.04, gamma=2, delta=2)
    """
    fit = Fit(idata, name)
    labels = range(fit.hyper("alpha").shape[1])
    families = [_family(fit, label) for label in labels]
    return families[0] if fit.symmetric else families
