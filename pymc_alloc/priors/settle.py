"""From a request to a problem: fills in the hyperparameters that were omitted."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from threadpoolctl import threadpool_limits

from pymc_alloc.families.base import Family
from pymc_alloc.families.base.domains import describe
from pymc_alloc.families.mv_normal import MvNormal
from pymc_alloc.inputs.data import Data
from pymc_alloc.inputs.derived import review_columns
from pymc_alloc.inputs.hyperparameters import check_support, expand_value, fixed_values
from pymc_alloc.inputs.request import Request
from pymc_alloc.notices import log, warn
from pymc_alloc.numerics.derived_columns import DerivedColumns
from pymc_alloc.priors.choose import as_table, choose
from pymc_alloc.priors.clear_groups import ClearGroups, find_clear_groups
from pymc_alloc.priors.doubts import Learnt
from pymc_alloc.priors.problem import Problem
from pymc_alloc.priors.working_sample import SEED, in_order, working_sample


def _complete(family: Family, data: Data, derived: DerivedColumns) -> Learnt:
    """Return every hyperparameter, given or chosen, for all columns."""
    values = {name: expand_value(family, name, v, data) for name, v in family.given.items()}
    learnt, kept = Learnt({}, {}, []), data.take(derived.kept)
    if omitted := [name for name in family.hyperparameters if name not in values]:
        learnt = choose(family, in_order(kept), derived.cut(fixed_values(family, data)))
        chosen = derived.extend(learnt.values)
        values |= {name: chosen[name] for name in omitted}
        shown = describe({name: chosen[name] for name in omitted})
        log.info("%s: chosen from the data: %s", type(family).__name__, shown)
    if not any(isinstance(value, Variable) for value in values.values()):
        check_support(family, data, values)
        if message := family.tie_warning(kept.values, derived.cut(values)):
            warn(message)
    return learnt._replace(values=values, draws=derived.extend(learnt.draws))


def _stack(values: list[Any], labels: int) -> Any:
    padded = values + values[-1:] * (labels - len(values))
    symbolic = any(isinstance(value, Variable) for value in values)
    return pt.stack(padded).astype("float64") if symbolic else np.stack(padded)


def _clear_groups(request: Request, learnt: Learnt, kept: Data) -> ClearGroups | None:
    """Return the groups that chains start apart; under an asymmetric prior labels matter."""
    family = request.families[0]
    if not request.symmetric or not isinstance(family, MvNormal):
        return None
    if learnt.groups is not None:
        return learnt.groups
    sample = working_sample(family, in_order(kept), np.random.default_rng(SEED))
    return find_clear_groups(sample.values)


def settle(request: Request) -> Problem:
    """Choose what the user left out, and give each hyperparameter an axis over labels."""
    families, alpha, data = request.families, request.alpha, request.data
    # BLAS rounds differently on more threads, and the prior must not depend on the cores.
    with threadpool_limits(1, "blas"):
        derived = DerivedColumns(data.values, review_columns(families, data))
        learnt = {family: _complete(family, data, derived) for family in dict.fromkeys(families)}
        groups = _clear_groups(request, learnt[families[0]], data.take(derived.kept))

    alphas = [alpha[label] for label in range(getattr(alpha, "type", alpha).shape[0])]
    labels, names = max(len(families), len(alphas)), list(families[0].hyperparameters)
    hyper = {
        name: _stack([learnt[family].values[name] for family in families], labels) for name in names
    }
    return Problem(
        family=families[0],
        data=data,
        hyper=hyper | {"alpha": _stack(alphas, labels)},
        k_prior=request.k_prior,
        k_max=request.k_max,
        symmetric=request.symmetric,
        chosen=tuple(name for name in names if any(name not in f.given for f in families)),
        preliminary=next((as_table(x.draws, data) for x in learnt.values() if x.draws), None),
        derived=derived if derived.positions else None,
        clear_groups=groups,
    )
