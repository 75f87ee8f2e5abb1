"""Chooses one family's omitted hyperparameters, by formula or by preliminary runs."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pymc_alloc.families.base import Family, Hyperprior, Values
from pymc_alloc.families.base.domains import check_domain
from pymc_alloc.families.base.packing import named_entries
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.hyperparameters import expand_value
from pymc_alloc.notices import warn
from pymc_alloc.priors.doubts import Draws, Learnt, doubts
from pymc_alloc.priors.preliminary import run_preliminary
from pymc_alloc.priors.shared_covariance import learn_shared_covariance
from pymc_alloc.priors.working_sample import SEED, Effort, working_sample

_POSITION = re.compile(r"column (\d+) \(counting from 0\)")


def in_columns(message: str, data: Cases, *, as_block: bool = True) -> str:
    """Put names in a family's message, since families see columns by position alone."""
    if data.names is None:
        return message
    named, count = _POSITION.subn(lambda found: f"column {data.label(int(found[1]))!r}", message)
    if count or not (as_block or len(data.names) == 1):
        return named
    return f"For the column{'s' * (len(data.names) > 1)} {data.names}: {message}"


def choose(family: Family, data: Cases, given: Values, effort: Effort, kind: str = "") -> Learnt:
    """Return a value for every hyperparameter, with what lies behind them.

    `data` are sorted, and a sampled hyperparameter counts as omitted. Advice names the `kind`.
    """
    known, kind = dict(given), kind or type(family).__name__
    defaults, free = family.defaults(data.followed(data.values), given), {}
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
        return Learnt(known, {}, [])

    generator = np.random.default_rng(SEED)
    is_mv_normal = family.correlated and free.keys() <= {"tau", "nu", "xi", "df"}
    if is_mv_normal and family.learn == "auto":
        sample = working_sample(family, data.as_rows(), generator)
        learnt = learn_shared_covariance(sample, known, free, generator, effort)
    else:
        sample = working_sample(family, data, generator)
        learnt = run_preliminary(family, sample, known, free, generator, effort)
    omitted = {name: hyperprior for name, hyperprior in free.items() if name not in family.given}
    columns = [data.label(position) for position in range(data.values.shape[1])]
    for message in doubts(kind, learnt, omitted, columns):
        warn(in_columns(message, data, as_block=effort.as_block))
    if family.follows_learnt:
        again = family.defaults(data.followed(data.values), {**given, **learnt.values})
        known |= {name: np.asarray(again[name], float) for name in known if name not in given}
    return learnt._replace(values=known | learnt.values)


def choose_beside_heap(family: Family, data: Cases, given: Values, effort: Effort) -> Learnt:
    """Do as `choose`, with the rest's hyperparameters taken from the rest's rows alone."""
    rest, values = family.beside_heap(), data.values[:, 0]
    rows = data.rows(values != family.heap(values))
    if not len(rows.values) and rest.hyperparameters.keys() - given.keys():
        raise ValueError(
            "Every value is in the heap, so none is left for a scale. Drop the column."
        )
    learnt = Learnt({}, {}, [])
    if rest.hyperparameters.keys() - given.keys():
        learnt = choose(rest, rows, given, effort, type(family).__name__)
    own = {name: np.asarray(v, float) for name, v in family.defaults(data.values, given).items()}
    return learnt._replace(values=own | learnt.values)


def as_table(draws: Draws, data: Cases) -> pd.DataFrame:
    """Lay out preliminary draws with one column per entry; of a matrix, only the diagonal."""
    columns: dict[str, Any] = {}
    for name, values in draws.items():
        entries = list(named_entries({name: values[0]}, data.names))
        step = values.shape[1] + 1 if values.ndim == 3 else 1
        columns |= zip(entries[::step], values.reshape(len(values), -1).T[::step], strict=True)
    return pd.DataFrame(columns)
