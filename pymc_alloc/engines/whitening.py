"""Takes the subjects' random coefficients out of their rows."""

from collections.abc import Iterator

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family, Values
from pymc_alloc.families.columns import sections_of
from pymc_alloc.families.sections import Section
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.numerics.random_effects import Effects


def random_sections(family: Family, data: Cases) -> list[Section]:
    """Return the regressions that have random coefficients."""
    return [s for s in sections_of(family, data.values.shape[1]) if s.family.random]


def effects_in(family: Family, data: Cases, hyper: Values) -> Iterator[tuple[Section, Effects]]:
    """Yield each of them with its effects; `hyper` has a leading axis over labels."""
    for section in random_sections(family, data):
        (position,), cov = section.positions, section.own(hyper)["random_cov"][0]
        design = data.conditions[:, data.condition_places(position)]
        yield section, Effects(design, ~data.missing[:, position], data.case_of, cov)


def whitened(family: Family, data: Cases, hyper: Values) -> tuple[Cases, Floats]:
    """Return rows that are independent within a component, and the log Jacobian by case."""
    rows, log_slopes = data.followed(data.values), np.zeros(data.size)
    for section, effects in effects_in(family, data, hyper):
        (position,) = section.positions
        own = [position, *np.add(data.condition_places(position), data.values.shape[1])]
        rows[:, own] = effects.whitened(rows[:, own])
        log_slopes += effects.log_slopes
    return data.holding(rows), log_slopes
