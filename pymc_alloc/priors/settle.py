"""From a request to a problem: fills in the hyperparameters that were omitted."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_alloc.families.base import Family, Hyperprior
from pymc_alloc.families.domains import check_domain, describe
from pymc_alloc.inputs.data import Data
from pymc_alloc.inputs.request import Request, check_support, expand_value, fixed_values
from pymc_alloc.notices import log, warn
from pymc_alloc.priors.preliminary import run_preliminary
from pymc_alloc.priors.problem import Problem


def _choose(family: Family, data: Data) -> tuple[dict[str, Any], pd.DataFrame | None]:
    """Return a value for every hyperparameter; a sampled one counts as omitted."""
    known, kind = fixed_values(family, data), type(family).__name__
    # Sorted, so that not even rounding depends on the order of the rows.
    ordered = replace(data, values=data.values[np.lexsort(data.values.T[::-1])])
    defaults, free = family.defaults(ordered.values, known), {}
    for name, domain in family.hyperparameters.items():
        if name in known:
            continue
        if name not in defaults:
            raise ValueError(f"{kind} has no default for {name}. Give it: {kind}({name}=...).")
        if isinstance(default := defaults[name], Hyperprior):
            free[name] = default
        else:
            value = check_domain(f"{kind}'s default {name}", default, domain)
            known[name] = expand_value(family, name, value, data)
    if free.keys() <= family.given.keys():
        return known, None
    chosen, draws = run_preliminary(family, ordered, known, free)
    return known | chosen, draws


def _complete(family: Family, data: Data) -> tuple[dict[str, Any], pd.DataFrame | None]:
    values = {name: expand_value(family, name, v, data) for name, v in family.given.items()}
    draws = None
    if omitted := [name for name in family.hyperparameters if name not in values]:
        chosen, draws = _choose(family, data)
        values |= {name: chosen[name] for name in omitted}
        shown = describe({name: chosen[name] for name in omitted})
        log.info("%s: chosen from the data: %s", type(family).__name__, shown)
    if not any(isinstance(value, Variable) for value in values.values()):
        check_support(family, data, values)
        if message := family.tie_warning(data.values, values):
            warn(message)
    return values, draws


def _stack(values: list[Any], labels: int) -> Any:
    padded = values + values[-1:] * (labels - len(values))
    symbolic = any(isinstance(value, Variable) for value in values)
    return pt.stack(padded).astype("float64") if symbolic else np.stack(padded)


def settle(request: Request) -> Problem:
    """Choose what the user left out, and give each hyperparameter an axis over labels."""
    families, alpha = request.families, request.alpha
    completed = {family: _complete(family, request.data) for family in dict.fromkeys(families)}
    alphas = [alpha[label] for label in range(getattr(alpha, "type", alpha).shape[0])]
    labels, names = max(len(families), len(alphas)), list(families[0].hyperparameters)
    hyper = {
        name: _stack([completed[family][0][name] for family in families], labels) for name in names
    }
    return Problem(
        family=families[0],
        data=request.data,
        hyper=hyper | {"alpha": _stack(alphas, labels)},
        k_prior=request.k_prior,
        k_max=request.k_max,
        symmetric=request.symmetric,
        chosen=tuple(name for name in names if any(name not in f.given for f in families)),
        preliminary=next((draws for _, draws in completed.values() if draws is not None), None),
    )
