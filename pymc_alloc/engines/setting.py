"""Describes a mixture to the schedule, which needs to know no hyperparameter."""

from typing import Protocol

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.core.data.tallies import distinct_rows
from pymc_alloc.core.k_prior import is_fixed
from pymc_alloc.core.labels.dirichlet import Dirichlet
from pymc_alloc.core.packed import Setting
from pymc_alloc.core.summed.factors import Factors
from pymc_alloc.engines.engine import Engine
from pymc_alloc.families.base.packing import shape_of
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.label_priors import label_prior_of

#: So many rows show which categories occur, nearly enough for a cost.
_ENOUGH_ROWS = 2000
#: What `Bundles` add to the cost of a row.
_GATHERING = 0.5


class Priors(Protocol):
    """What a request and a settled mixture both know of their priors."""

    @property
    def symmetric(self) -> bool: ...
    @property
    def k_prior(self) -> Floats: ...
    @property
    def samples_hyperparameters(self) -> bool: ...


def any_prior(engine: Engine) -> dict[str, Floats]:
    """Return hyperparameters of the right shapes, for work that does not depend on their values."""
    family = engine.family
    return {n: np.ones((1, *shape_of(family, n, engine.sizes))) for n in family.hyperparameters}


def setting_of(engine: Engine, data: Cases, priors: Priors) -> Setting:
    """Return the setting in which each row is held once."""
    counted = data if data.counts.all() else data.rows(data.counts > 0)
    rows, gaps = engine.rows(counted, counted.rough), engine.unskipped(counted).any(axis=1)
    sample = rows[:: 1 + len(rows) // _ENOUGH_ROWS]
    factors = Factors(engine.parts, sample).under(engine.pack_prior(any_prior(engine))[0])
    cases, change = int(counted.counts.sum()), bool(gaps.any() or data.varying)
    setting = Setting(
        cases=cases,
        rows=len(rows),
        distinct_rows=cases if change else distinct_rows(rows)[1].size,
        columns=data.values.shape[1],
        row_cost=engine.row_cost,
        parameter_size=engine.parameter_size,
        symmetric=priors.symmetric,
        fixed_k=is_fixed(priors.k_prior),
        k_has_gaps=bool((np.diff(np.flatnonzero(priors.k_prior > -np.inf)) > 1).any()),
        has_working_values=bool(engine.working),
        rows_with_gaps=int(counted.counts[gaps].sum()),
        has_company=bool(data.varying) or priors.samples_hyperparameters,
        selects=engine.selection.blocks > 0,
        categories=engine.categories,
        products=len(factors.products) if engine.parts else 0,
        is_one_number=rows.shape[1] == 1 and not (change or engine.categories),
        label_prior=Dirichlet,
    )
    return _bundled(setting, data) if data.is_bundled else setting


def _bundled(setting: Setting, data: Cases) -> Setting:
    """`Bundles` hide their rows, and so from the moves that read rows themselves."""
    cases, label_prior = int(data.case_counts.sum()), label_prior_of(data)
    return setting._replace(
        cases=cases,
        rows=cases,
        distinct_rows=cases,
        row_cost=(setting.row_cost + _GATHERING) * setting.cases / cases,
        has_working_values=setting.has_working_values or setting.rows_with_gaps > 0,
        rows_with_gaps=0,
        categories=0,
        products=0,
        is_one_number=False,
        label_prior=label_prior.compiled,
        label_columns=label_prior.columns,
    )
