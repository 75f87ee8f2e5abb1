"""From a request to a problem: fills in the hyperparameters that were omitted."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_alloc.families.base import Family, Values
from pymc_alloc.families.base.domains import describe
from pymc_alloc.families.columns import is_product, units_of
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.hyperparameters import check_support, expand_value, fixed_values
from pymc_alloc.inputs.request import Request
from pymc_alloc.notices import noting, tell, unwarned, warn
from pymc_alloc.priors.by_block import joined_table, joined_values, omitted_names
from pymc_alloc.priors.categories import with_centred_categories
from pymc_alloc.priors.choose import as_table, choose, choose_beside_heap, in_columns
from pymc_alloc.priors.clear_groups import ClearGroups, find_clear_groups
from pymc_alloc.priors.doubts import Learnt
from pymc_alloc.priors.membership import label_values
from pymc_alloc.priors.powers import with_power
from pymc_alloc.priors.settled import SettledMixture
from pymc_alloc.priors.stand_ins import filled_in
from pymc_alloc.priors.standard_covariates import choose_for_regression
from pymc_alloc.priors.stay import learn_stay
from pymc_alloc.priors.working_sample import SEED, Effort, in_order, working_sample
from pymc_alloc.process_settings import one_blas_thread
from pymc_alloc.review.coarse_columns import describe_few_valued, few_valued, missing_codes
from pymc_alloc.review.derived import derive, review_columns
from pymc_alloc.review.report import report_reading
from pymc_alloc.review.ties import describe_ties

#: Columns that each learn a prior share the work of this many, down to a share of one's.
_FULL_RUNS, _LEAST_SHARE = 3, 0.15


@contextmanager
def _naming(data: Cases, effort: Effort) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        error.args = (in_columns(str(error), data, as_block=effort.as_block),)
        raise


def _has_named_cause(family: Family, cases: Cases) -> bool:
    """Say whether ties are only the symptom of something that the user has been told of."""
    is_coarse = omitted_in(family) and few_valued(cases)
    return bool(is_coarse or any(map(missing_codes, cases.values.T)))


def _warn_of_ties(family: Family, cases: Cases, hyper: Values, effort: Effort) -> None:
    if message := family.tie_warning(cases.straightened().values, hyper):
        message = in_columns(message, cases, as_block=effort.as_block)
    message = message or describe_ties(family, cases, family.typical_variances(hyper))
    if message and not _has_named_cause(family, cases):
        warn(message)


def _warn_of_few_values(family: Family, data: Cases, set_aside: list[int]) -> None:
    """A user who states the whole prior has chosen the scale of a group."""
    units = units_of(family, data.values.shape[1])
    learnt = {position for own, positions in units if omitted_in(own) for position in positions}
    cases = data.written_out()
    if not data.varying and (found := sorted(learnt.difference(set_aside) & {*few_valued(cases)})):
        warn(describe_few_valued(cases, found))


def _complete(family: Family, data: Cases, set_aside: list[int], effort: Effort) -> Learnt:
    """Return every hyperparameter, given or chosen, for all columns."""
    as_given, data = data, data.straightened()
    values = {name: expand_value(family, name, v, data) for name, v in family.given.items()}
    derived = derive(family, data, set_aside)
    learnt, cases = Learnt({}, {}, []), in_order(data.take(derived.kept) if set_aside else data)
    if omitted := [name for name in family.hyperparameters if name not in values]:
        chooser = (
            choose_for_regression
            if data.coding
            else choose_beside_heap
            if family.beside_heap()
            else choose
        )
        with _naming(cases, effort):
            learnt = chooser(family, cases, derived.cut(fixed_values(family, data)), effort)
        chosen = derived.extend(learnt.values)
        values |= {name: chosen[name] for name in omitted}
    if not any(isinstance(value, Variable) for value in values.values()):
        check_support(family, data, values)
        if not data.varying:
            kept = as_given.take(derived.kept) if set_aside else as_given
            _warn_of_ties(family, kept.written_out(), derived.cut(values), effort)
    return learnt._replace(values=values, draws=derived.extend(learnt.draws))


def _complete_units(family: Family, data: Cases, set_aside: list[int]) -> list[Learnt]:
    """Complete the family, or each of those in `Columns` on its own columns."""
    if not is_product(family):
        return [_complete(family, data, set_aside, Effort())]
    runs = sum(own.support == "real" and not own.correlated for own, _ in family.units)
    effort, learnt = Effort(True, float(np.clip(_FULL_RUNS / max(runs, 1), _LEAST_SHARE, 1))), []
    for member, positions in family.units:
        own = [place for place, position in enumerate(positions) if position in set_aside]
        learnt.append(_complete(member, data.take(positions), own, effort))
    return learnt


def omitted_in(family: Family) -> set[str]:
    """Return the names of the hyperparameters that are left to be chosen."""
    if is_product(family):
        return omitted_names(family)
    return family.hyperparameters.keys() - family.given.keys()


def _values(family: Family, learnt: list[Learnt]) -> dict[str, Any]:
    """Return a family's hyperparameters, and log those that were chosen."""
    values = joined_values(family, learnt) if is_product(family) else learnt[0].values
    omitted = omitted_in(family)
    shown = {name: values[name] for name in family.hyperparameters if name in omitted}
    shown = {} if family.support == "category" and family.is_built_in() else shown  # Not final yet.
    if shown and not is_product(family):
        tell(f"{type(family).__name__}: chosen from the data: {describe(shown)}")
    return values


def _preliminary(family: Family, learnt: list[Learnt], data: Cases) -> pd.DataFrame | None:
    if is_product(family):
        return joined_table(family, learnt, data)
    return as_table(learnt[0].draws, data) if learnt[0].draws else None


def _stack(values: list[Any], labels: int) -> Any:
    padded = values + values[-1:] * (labels - len(values))
    symbolic = any(isinstance(value, Variable) for value in values)
    return pt.stack(padded).astype("float64") if symbolic else np.stack(padded)


def _clear_groups(
    request: Request, learnt: list[Learnt], set_aside: list[int]
) -> tuple[ClearGroups, list[int]] | None:
    """Return the groups that chains start apart; under an asymmetric prior labels matter."""
    units = units_of(request.families[0], request.data.values.shape[1])
    correlated = [index for index, unit in enumerate(units) if unit.family.correlated]
    if (
        not request.symmetric
        or not correlated
        or request.data.varying
        or request.data.shares_labels
    ):
        return None
    widest = max(correlated, key=lambda index: len(units[index].positions))
    family, kept = units[widest].family, [p for p in units[widest].positions if p not in set_aside]
    if (groups := learnt[widest].groups) is None:
        generator = np.random.default_rng(SEED)
        sample = working_sample(family, in_order(request.data.as_rows().take(kept)), generator)
        groups = find_clear_groups(filled_in(sample, generator).values)
    return groups, kept


def _without_variables(family: Family) -> Family:
    """Return a family with its sampled hyperparameters omitted."""
    family = copy(family)
    family.given = {n: v for n, v in family.given.items() if not isinstance(v, Variable)}
    if is_product(family):
        family.units = [
            unit._replace(family=_without_variables(unit.family)) for unit in family.units
        ]
    return family


def settle(request: Request) -> SettledMixture:
    """Choose what the user left out, and give each hyperparameter an axis over labels."""
    with noting() as notes:
        settled = _settle(request)
    return replace(settled, notes=(*request.notes, *notes))


def _settle(request: Request) -> SettledMixture:
    families, alpha, data = request.families, request.alpha, request.data
    of_labels = label_values(request.membership, data)
    report_reading(families[0], data)
    with one_blas_thread:
        set_aside = review_columns(families, data)
        _warn_of_few_values(families[0], data, set_aside)
        as_given = with_power(families, data, set_aside)
        request = replace(request, data=(data := as_given.straightened()))
        learnt = {f: _complete_units(f, as_given, set_aside) for f in dict.fromkeys(families)}
        groups = _clear_groups(request, learnt[families[0]], set_aside)
        derived = derive(families[0], data, set_aside) if set_aside else None
    values = {family: _values(family, own) for family, own in learnt.items()}
    tables = (_preliminary(family, own, data) for family, own in learnt.items())
    alphas = [alpha[label] for label in range(getattr(alpha, "type", alpha).shape[0])]
    labels, names = max(len(families), len(alphas)), list(families[0].hyperparameters)
    hyper = {name: _stack([values[family][name] for family in families], labels) for name in names}
    hyper |= {name: _stack([value], labels) for name, value in of_labels.items()}
    chosen = [name for name in names if any(name in omitted_in(f) for f in families)]
    settled = SettledMixture(
        family=families[0],
        data=as_given,
        hyper=hyper | {"alpha": _stack(alphas, labels)},
        k_prior=request.k_prior,
        k_max=request.k_max,
        symmetric=request.symmetric,
        chosen=(*chosen, *(of_labels if of_labels and not request.membership._given else ())),
        basis=as_given,
        preliminary=next((table for table in tables if table is not None), None),
        derived=derived,
        clear_groups=groups,
    )
    settled = with_centred_categories(settled, families)
    if "stay" not in settled.chosen:
        return settled
    if settled.samples_hyperparameters:  # Its chain needs a value for each.
        fixed = [_without_variables(family) for family in families]
        with unwarned():
            stand_in = settle(replace(request, data=as_given, families=fixed, alpha=np.ones(1)))
        stay = stand_in.hyper["stay"][0]
    else:
        stay = learn_stay(settled)
        tell(f"Markov: chosen from the data: {describe({'stay': stay})}")
    return replace(settled, hyper={**settled.hyper, "stay": _stack([stay], labels)})
