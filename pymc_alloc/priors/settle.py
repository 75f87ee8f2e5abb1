"""From a request to a problem: fills in the hyperparameters that were omitted."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_alloc.engines.reduction import in_scores, ranked_sections
from pymc_alloc.families.base import Family, Values
from pymc_alloc.families.base.domains import describe
from pymc_alloc.families.base.packing import named_entries
from pymc_alloc.families.columns import is_product, units_of
from pymc_alloc.families.learning.clear_groups import ClearGroups
from pymc_alloc.families.sections import Section, gather_sections
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.hyperparameters import check_support, expand_value
from pymc_alloc.inputs.request import Request
from pymc_alloc.label_priors import label_prior_of
from pymc_alloc.notices import noting, tell, warn
from pymc_alloc.priors.doubts import Draws, Learnt
from pymc_alloc.priors.learning import in_columns, joined_values, learn, omitted_in
from pymc_alloc.priors.powers import with_power
from pymc_alloc.priors.settled import SettledMixture
from pymc_alloc.process_settings import one_blas_thread
from pymc_alloc.review.coarse_columns import (
    describe_few_valued,
    describe_ties,
    few_valued,
    missing_codes,
)
from pymc_alloc.review.derived import derive, review_columns
from pymc_alloc.review.report import report_reading

#: Results keep so many preliminary draws, so that a refit can replace them in place.
KEPT_DRAWS = 300


def _has_named_cause(family: Family, cases: Cases) -> bool:
    """Say whether ties are only the symptom of something that the user has been told of."""
    is_coarse = omitted_in(family) and few_valued(cases)
    return bool(is_coarse or any(map(missing_codes, cases.values.T)))


def _warn_of_ties(family: Family, cases: Cases, hyper: Values, *, as_block: bool) -> None:
    if message := family.tie_warning(cases.straightened().values, hyper):
        message = in_columns(message, cases, as_block=as_block)
    message = message or describe_ties(family, cases, family.typical_variances(hyper))
    if message and not _has_named_cause(family, cases):
        warn(message)


def _warn_of_few_values(family: Family, data: Cases, set_aside: list[int]) -> None:
    """A user who states the whole prior has chosen the scale of a group."""
    units = units_of(family, data.values.shape[1])
    learnt = {p for own, positions in units if omitted_in(own) and not own._rank for p in positions}
    cases = data.written_out()
    if not data.varying and (found := sorted(learnt.difference(set_aside) & {*few_valued(cases)})):
        warn(describe_few_valued(cases, found))


def _values(
    family: Family, data: Cases, set_aside: list[int], learnt: dict[int, Learnt]
) -> dict[str, Any]:
    """Return every hyperparameter, given or chosen; check them, and log those that were chosen."""
    by_unit, as_block = {}, is_product(family)
    for index, (member, positions) in enumerate(units_of(family, data.values.shape[1])):
        as_given = data.take(positions) if as_block else data
        own = as_given.straightened()
        given = {name: expand_value(member, name, v, own) for name, v in member.given.items()}
        values = by_unit[index] = {**(learnt[index].values if index in learnt else {}), **given}
        if any(isinstance(value, Variable) for value in values.values()):
            continue
        check_support(member, own, values)
        if not data.varying:
            aside = [place for place, position in enumerate(positions) if position in set_aside]
            derived = derive(member, own, aside)
            kept = (as_given.take(derived.kept) if aside else as_given).written_out()
            _warn_of_ties(member, kept, derived.cut(values), as_block=as_block)
    values, omitted = joined_values(family, by_unit), omitted_in(family)
    if omitted and not as_block and not (family.support == "category" and family.is_built_in()):
        shown = {name: values[name] for name in family.hyperparameters if name in omitted}
        tell(f"{type(family).__name__}: chosen from the data: {describe(shown)}")
    return values


def _as_table(draws: Draws, data: Cases) -> pd.DataFrame:
    """Lay out preliminary draws with one column per entry; of a matrix, only the diagonal."""
    columns: dict[str, Any] = {}
    for name, values in draws.items():
        entries = list(named_entries({name: values[0]}, data.names))
        step = values.shape[1] + 1 if values.ndim == 3 else 1
        kept = values[np.arange(KEPT_DRAWS) * len(values) // KEPT_DRAWS].reshape(KEPT_DRAWS, -1)
        columns |= zip(entries[::step], kept.T[::step], strict=True)
    return pd.DataFrame(columns)


def _preliminary(family: Family, learnt: dict[int, Learnt], data: Cases) -> pd.DataFrame | None:
    """Put the blocks' preliminary draws side by side, each after its own k."""
    tables, units = [], units_of(family, data.values.shape[1])
    sections = gather_sections(units) if is_product(family) else [(Section("", family, []), [0])]
    for section, indices in sections:
        for index in (index for index in indices if index in learnt and learnt[index].draws):
            own = data.rows(slice(0)).take(units[index].positions) if section.prefix else data
            table = _as_table(learnt[index].draws, own).add_prefix(section.prefix)
            tables.append(table.add_suffix(f"[{own.label(0)}]") if section.is_stacked else table)
    return pd.concat(tables, axis=1) if tables else None


def _stack(values: list[Any], labels: int) -> Any:
    padded = values + values[-1:] * (labels - len(values))
    symbolic = any(isinstance(value, Variable) for value in values)
    return pt.stack(padded).astype("float64") if symbolic else np.stack(padded)


def _clear_groups(
    request: Request, learnt: dict[int, Learnt], set_aside: list[int]
) -> tuple[ClearGroups | None, list[int]] | None:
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
    kept = [position for position in units[widest].positions if position not in set_aside]
    groups = learnt[widest].groups if widest in learnt else None
    return groups, np.subtract(kept, np.searchsorted(set_aside, kept)).tolist()


def _learn_all(
    request: Request, set_aside: list[int], of_labels: dict[str, Any]
) -> Sequence[dict[int, Learnt]]:
    """Learn each family's values as if it served all labels; the first also adds `of_labels`."""
    data, learnt = request.data, {family: dict[int, Learnt]() for family in request.families}
    label_prior = label_prior_of(data)
    # Only what is learnt for the prior on labels depends on alpha.
    alpha = 1.0 if isinstance(request.alpha, Variable) else float(request.alpha.mean())
    for family in learnt:
        if omitted_in(family) or label_prior.hyper_axes.keys() - of_labels.keys():
            learnt[family], chosen = learn(family, data, set_aside, of_labels, alpha)
            of_labels |= chosen
            if chosen:
                tell(f"{label_prior.name}: chosen from the data: {describe(chosen)}")
    return [learnt[family] for family in request.families]


def settle(request: Request) -> SettledMixture:
    """Choose what the user left out, and give each hyperparameter an axis over labels."""
    with noting() as notes:
        settled = _settle(request)
    return replace(settled, notes=(*request.notes, *notes))


def _settle(request: Request) -> SettledMixture:
    families, alpha, data = request.families, request.alpha, request.data
    of_labels = label_prior_of(data).values(request.membership)
    report_reading(families[0], data)
    with one_blas_thread:
        set_aside = review_columns(families, data)
        _warn_of_few_values(families[0], data, set_aside)
        as_given = with_power(families, data, set_aside)
        derived = derive(families[0], as_given.straightened(), set_aside) if set_aside else None
        own, rows = families, as_given
        if ranked_sections(families[0], data):  # Such a block's prior is that of its scores.
            first, rows, places, _ = in_scores(families[0], as_given, is_exact=False)
            own, set_aside = [first], [places[position] for position in set_aside]
        plain = replace(request, families=own, data=(data := rows.straightened()))
        learnt = _learn_all(plain, set_aside, of_labels)
        groups = _clear_groups(plain, learnt[0], set_aside)
    by_family = dict(zip(own, learnt, strict=True))
    values = {f: _values(f, rows, set_aside, found) for f, found in by_family.items()}
    tables = (_preliminary(family, found, data) for family, found in by_family.items())
    alphas = [alpha[label] for label in range(getattr(alpha, "type", alpha).shape[0])]
    labels, names = max(len(families), len(alphas)), list(families[0].hyperparameters)
    hyper = {name: _stack([values[family][name] for family in own], labels) for name in names}
    hyper |= {name: _stack([value], labels) for name, value in of_labels.items()}
    chosen = [name for name in names if any(name in omitted_in(f) for f in families)]
    return SettledMixture(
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
