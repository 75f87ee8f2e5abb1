"""From `Auto` to the `Columns` that it stands for."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.choosing import kinds
from pymc_alloc.choosing.backgrounds import describe_shared, with_backgrounds
from pymc_alloc.choosing.hint import point_to_auto
from pymc_alloc.choosing.repeats import warn_of_repeats
from pymc_alloc.choosing.slips import find_limits
from pymc_alloc.choosing.wide import MOST_FULL, narrowing, warn_of_width
from pymc_alloc.families.base import Family
from pymc_alloc.families.categorical import Categorical
from pymc_alloc.families.columns import Columns, is_product
from pymc_alloc.families.hurdle import Hurdle
from pymc_alloc.families.mv_normal import MvNormal
from pymc_alloc.families.negative_binomial import NegativeBinomial
from pymc_alloc.families.normal import Normal
from pymc_alloc.families.student_t import StudentT
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.request import Request, read_request
from pymc_alloc.inputs.unusable import Limits, beyond_limits
from pymc_alloc.notices import abridged, noting, tell, warn
from pymc_alloc.numerics.power import Power
from pymc_alloc.priors.candidates import best_candidate, choose_within, fit_candidate
from pymc_alloc.priors.column_fit import Context, parameter_cost
from pymc_alloc.priors.pilot import START_SIZES
from pymc_alloc.priors.powers import LOGARITHM, ColumnSample, varies
from pymc_alloc.process_settings import one_blas_thread
from pymc_alloc.review.coarse_columns import exact_numbers
from pymc_alloc.review.derived import combinations, products
from pymc_alloc.thresholds import FEWEST_ROWS

_REASONS = {
    kinds.CATEGORIES: "they fit no curve through their values",
    kinds.COUNTS: "a negative binomial fits them better than a normal",
    kinds.HEAP: "many rows share one value",
}
_DISCRETE = {kinds.CATEGORIES: Categorical, kinds.COUNTS: NegativeBinomial}


class Choice(NamedTuple):
    """A block, with what to say of it."""

    positions: list[int]
    family: Family
    kind: str
    reason: str
    shown: list[str]


def _power_options(power: Power | None, places: Any) -> dict[str, Any]:
    own = power and power.take(np.atleast_1d(places))
    return {"power": power.power[places], "origin": power.origin[places]} if power and own else {}


def _shown(data: Cases, position: int, power: Power | None, place: int) -> str:
    name = data.label(position)
    return power.describe(place, name) if power and power.power[place] != 1 else str(name)


def _hurdle(data: Cases, sample: ColumnSample, place: int, labels: Any) -> Choice:
    position, heap = sample.positions[place], sample.heaps[place]
    columns = sample.measurements([place], without_heaps=True)
    power = columns.power(choose_within(columns, labels, np.ones(labels.size)))
    shown = f"{_shown(data, position, power, 0)} unless {heap:g}"
    family = Hurdle(heap, **_power_options(power, 0))
    return Choice([position], family, kinds.HEAP, _REASONS[kinds.HEAP], [shown])


def _other_kinds(data: Cases, sample: ColumnSample, select: bool) -> Iterator[Choice]:
    """Yield the columns that are better not taken as measurements."""
    every = list(range(len(sample.positions)))
    if not (doubtful := [place for place in every if kinds.is_in_doubt(sample, place)]):
        return
    columns, rows = sample.measurements(every, without_heaps=True), len(sample.cells)
    choice = choose_within(columns, np.zeros(rows, np.int64), np.ones(rows))
    fitted = fit_candidate(columns, choice, lambda pilot: pilot.round_cells(START_SIZES[1:2]))
    for place in doubtful:
        context = fitted.context(place)
        context = Context.of(context.labels) if select else context
        kind = kinds.kind_of_column(sample, place, context, data.values.shape[1] == 1)
        position = sample.positions[place]
        if kind == kinds.HEAP:
            yield _hurdle(data, sample, place, context.labels)
        elif kind != kinds.MEASUREMENT:
            shown = [str(data.label(position))]
            yield Choice([position], _DISCRETE[kind](), kind, _REASONS[kind], shown)


def _measurements(
    data: Cases,
    positions: list[int],
    shaped: list[int],
    derived: list[int],
    multiplied: list[int],
    select: bool,
) -> Iterator[Choice]:
    """Yield the blocks of measurements, of which the `shaped` ones may be transformed."""
    table = np.array([[1.0, 0.0, 1.0, np.nan]] * len(positions))
    table[np.isin(positions, multiplied), :2] = LOGARITHM
    is_heavy, found = False, None
    if shaped:
        sample = ColumnSample.of(data, shaped)
        columns = sample.measurements(list(range(len(shaped))))
        fitted = best_candidate(columns)
        table[list(map(positions.index, sample.positions))] = np.transpose(
            columns.power(fitted.choice)
        )
        # Twice a parameter's cost, since the weights that heavy tails need also slow the chains.
        is_heavy = fitted.tail_gain > 2 * parameter_cost(len(sample.cells))
        kept = [position for position in positions if position not in derived]
        found = list(map(kept.index, sample.positions)), fitted.components
    power = Power(*table.T)
    kind = f"{kinds.MEASUREMENT}{' with heavy tails' * is_heavy}"
    reason = "transformed where that raises the evidence" if power.take(slice(None)) else ""
    every = list(range(len(positions)))
    for places in [[place] for place in every] if select else [every]:
        block, is_lone = [positions[place] for place in places], len(places) == 1
        options = _power_options(power, places[0] if is_lone else places)
        if is_heavy or not is_lone:
            options["derived"] = [data.label(p) for p in derived if p in block and not is_lone]
        family = (StudentT if is_heavy else Normal if is_lone else MvNormal)(**options)
        family.earlier_fit = None if select else found
        shown = [_shown(data, positions[place], power, place) for place in places]
        shown = [
            f"{s} (follows from the others)" if p in derived else s
            for s, p in zip(shown, block, strict=True)
        ]
        yield Choice(block, family, kind, reason, shown)


def _plain_choices(data: Cases, unlisted: Sequence[int]) -> list[Choice]:
    """Return the columns whose kind needs no comparison."""
    cases, choices = data.written_out(), []
    exact = set(exact_numbers(data))
    for position in unlisted:
        column, shown = cases.values[:, position], [str(data.label(position))]
        if data.supports[position] != "real":
            choices.append(Choice([position], Categorical(), kinds.CATEGORIES, "labels", shown))
        elif position in exact and (reason := kinds.plain_reason(column)):
            kind = kinds.plain_kind(column)
            choices.append(Choice([position], _DISCRETE[kind](), kind, reason, shown))
    return choices


def _wide_choices(data: Cases, unlisted: Sequence[int]) -> list[Choice] | None:
    """Take all numbers but the categories as one block of low rank, if that earns its place."""
    if len(unlisted) < FEWEST_ROWS:  # `narrowing` would decline, after a pass over every column.
        return None
    choices = [own for own in _plain_choices(data, unlisted) if own.kind == kinds.CATEGORIES]
    numbers = sorted(set(unlisted).difference(*(own.positions for own in choices)))
    # Among many counts, those that have hardly any values are counts too.
    alike = [own for own in choices if kinds.are_counts(data, own.positions[0])]
    counts = sum(kinds.are_counts(data, position) for position in numbers) if alike else 0
    if counts and (counts > len(alike) or counts + len(alike) > MOST_FULL):
        choices = [own for own in choices if own not in alike]
        numbers = sorted(numbers + [own.positions[0] for own in alike])
    if not numbers or not set(numbers) <= set(exact_numbers(data)):
        return None
    is_all = numbers == data.positions(None)
    if (found := narrowing(data if is_all else data.take(numbers))) is None:
        return None
    shown = [
        f"{len(numbers):,} columns, from {data.label(numbers[0])} to {data.label(numbers[-1])}"
    ]
    if power := found.power.take(slice(None)):
        shown.append(f"as {describe_shared(power)}")
    kind = f"{kinds.MEASUREMENT} that differ in few directions"
    return [*choices, Choice(numbers, found.family, kind, found.reason, shown)]


def _choices(data: Cases, unlisted: Sequence[int], select: bool) -> list[Choice]:
    cases, choices, exact = (
        data.written_out(),
        _plain_choices(data, unlisted),
        set(exact_numbers(data)),
    )
    numbers = [p for p in unlisted if not any(p in choice.positions for choice in choices)]
    derived, multiplied = list[int](), list[int]()
    if numbers:
        combined = combinations(of_numbers := cases.take(numbers))
        multiplied = [numbers[place] for place in products(of_numbers, combined)]
        derived = [numbers[place] for place in combined] + multiplied
    known = (~cases.missing).sum(axis=0)
    shaped = [p for p in numbers if p in exact and p not in derived and known[p] >= FEWEST_ROWS]
    if shaped:
        beside = [own.positions[0] for own in choices if own.kind == kinds.CATEGORIES]
        beside += [p for p in data.positions(None) if p not in unlisted and data.is_coded(p)]
        choices += _other_kinds(data, ColumnSample.of(data, shaped, beside), select)
    taken = {position for choice in choices for position in choice.positions}
    if numbers := [position for position in numbers if position not in taken]:
        derived = derived if set(numbers) - set(derived) else []
        shaped = [position for position in shaped if position not in taken]
        choices += _measurements(data, numbers, shaped, derived, multiplied, select)
    return choices


def _report(choices: Sequence[Choice]) -> None:
    lines = defaultdict[str, list[str]](list)
    for choice in choices:
        lines[choice.kind + f" ({choice.reason})" * bool(choice.reason)] += choice.shown
    for heading, shown in lines.items():
        tell(f"Auto: {heading}: {', '.join(abridged(shown))}.")


def _slips(data: Cases, unlisted: Sequence[int]) -> Limits:
    """Return limits for the columns that have slips."""
    cases, exact = data.written_out(), exact_numbers(data)
    numbers = [p for p in unlisted if p in exact and not kinds.plain_reason(cases.values[:, p])]
    return {data.label(position): pair for position, pair in find_limits(cases, numbers).items()}


def _warn_of_retyped(data: Cases, categories: list[int]) -> None:
    """Name the numbers that lose their order as categories; two values have none to lose."""
    numbers = (position for position in categories if data.supports[position] == "real")
    if names := [data.label(p) for p in numbers if varies(data.values[data.counts > 0, p])]:
        warn(
            f"Auto takes the numbers in {names} as categories, so it ignores their order, and "
            'rules out any other value. If that is meant, say so with .astype("category"); if '
            f"not, list them, as in Auto({{{names[0]!r}: pma.Normal()}}), or with "
            "pma.NegativeBinomial() for counts."
        )


def _chosen(auto: Columns, data: Cases) -> Columns:
    data.positions(data.names and set(data.names))  # Refuses names that repeat.
    listed = {position for key in auto.families for position in data.positions(key)}
    unlisted = [position for position in data.positions(None) if position not in listed]
    limited = {position for key in auto.limits for position in data.positions(key)}
    limits: Limits = {}
    with one_blas_thread:
        # Among so many cells a slip hardly moves a row's scores, so a wide block gets no limits.
        choices = None if auto.select else _wide_choices(data, unlisted)
        if choices is None:
            limits = _slips(data, [position for position in unlisted if position not in limited])
            kept = data.without_cells(beyond_limits(data, limits))
            choices = _choices(kept, unlisted, auto.select)
    _report(choices)
    categories = [own.positions[0] for own in choices if own.kind == kinds.CATEGORIES]
    _warn_of_retyped(data, categories)
    warn_of_repeats(data, categories, unlisted)
    families = dict(auto.families)
    for positions, family, *_ in choices:
        names = tuple(map(data.label, positions))
        families[names if len(names) > 1 or isinstance(names[0], tuple) else names[0]] = family
    return Columns(families, select=auto.select, limits={**limits, **auto.limits})


def read_and_choose(data: Any, family: Any, *options: Any, **inputs: Any) -> Request:
    """Do as `read_request`, with any `Auto` replaced by its choice."""
    with noting() as notes:
        request = with_backgrounds(_read_and_choose(data, family, *options, **inputs))
    return replace(request, notes=tuple(notes))


def _read_and_choose(data: Any, family: Any, *options: Any, **inputs: Any) -> Request:
    request = read_request(data, family, *options, **inputs)
    first = request.families[0]
    if family is None:
        warn_of_width(request)
        point_to_auto(request)
    if not any(is_product(own) and own.chooses_by_values for own in request.families):
        return request
    if isinstance(family, list | tuple) or request.data.varying or not is_product(first):
        raise ValueError(
            "Auto chooses one family from fixed data, so it takes no list and no offset. Fit it "
            "by itself, and go on from its fitted_prior."
        )
    request = read_request(data, _chosen(first, request.data), *options, **inputs)
    return replace(request, is_automatic=True)
