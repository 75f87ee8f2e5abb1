"""Joins what was learnt for each block of `Columns`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_alloc.families.columns import Columns
from pymc_alloc.families.sections import Section, gather_sections
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.priors.choose import as_table
from pymc_alloc.priors.doubts import Learnt
from pymc_alloc.priors.preliminary import KEPT_DRAWS


def _join(section: Section, values: list[Any]) -> Any:
    if not section.family.is_pooled():
        return values[0]
    library: Any = pt if any(isinstance(value, Variable) for value in values) else np
    return library.concatenate(values) if section.family.multivariate else library.stack(values)


def joined_values(family: Columns, learnt: Sequence[Learnt]) -> dict[str, Any]:
    """Return the hyperparameters by section, from those by unit."""
    return {
        section.prefix + name: _join(section, [learnt[index].values[name] for index in indices])
        for section, indices in gather_sections(family.units)
        for name in section.family.hyperparameters
    }


def omitted_names(family: Columns) -> set[str]:
    """Return the hyperparameters that some block leaves to be chosen."""
    return {
        section.prefix + name
        for section, indices in gather_sections(family.units)
        for name in section.family.hyperparameters
        if any(name not in family.units[index].family.given for index in indices)
    }


def joined_table(family: Columns, learnt: Sequence[Learnt], data: Cases) -> pd.DataFrame | None:
    """Put the blocks' preliminary draws side by side, each after its own k."""
    tables = []
    for section, indices in gather_sections(family.units):
        for index in filter(lambda index: learnt[index].draws, indices):
            own = data.take(family.units[index].positions)
            table = as_table(learnt[index].draws, own).add_prefix(section.prefix)
            table = table.add_suffix(f"[{own.label(0)}]") if section.is_stacked else table
            tables.append(table.iloc[np.arange(KEPT_DRAWS) * len(table) // KEPT_DRAWS])
    return pd.concat([t.reset_index(drop=True) for t in tables], axis=1) if tables else None
