"""Chooses the omitted hyperparameters of a family's blocks: by formula, or by a pilot."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_alloc.core.k_prior import log_k_terms, log_partition_terms
from pymc_alloc.families.base import Family, Values
from pymc_alloc.families.columns import is_product, selects, units_of
from pymc_alloc.families.learning.learner import Evidence, Learner
from pymc_alloc.families.sections import gather_sections
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.hyperparameters import expand_value, fixed_values
from pymc_alloc.inputs.options import DEFAULT_K_PRIOR
from pymc_alloc.label_priors import label_prior_of
from pymc_alloc.notices import warn
from pymc_alloc.priors.doubts import Draws, Learnt, doubts
from pymc_alloc.priors.pilot import Member, Pilot, Round, usual_rounds
from pymc_alloc.priors.preliminary import run_preliminary
from pymc_alloc.priors.working_sample import in_order, working_sample
from pymc_alloc.review.derived import derive

_POSITION = re.compile(r"column (\d+) \(counting from 0\)")


def in_columns(message: str, data: Cases, *, as_block: bool) -> str:
    """Put names in a family's message, since families see columns by position alone."""
    if data.names is None:
        return message
    named, count = _POSITION.subn(lambda found: f"column {data.label(int(found[1]))!r}", message)
    if count or not (as_block or len(data.names) == 1):
        return named
    return f"For the column{'s' * (len(data.names) > 1)} {data.names}: {message}"


@contextmanager
def _naming(data: Cases, *, as_block: bool) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        error.args = (in_columns(str(error), data, as_block=as_block),)
        raise


def omitted_in(family: Family) -> set[str]:
    """Return the names of the hyperparameters that some block leaves to be chosen."""
    if not is_product(family):
        return family.hyperparameters.keys() - family.given.keys()
    return {
        section.prefix + name
        for section, indices in gather_sections(family.units)
        for index in indices
        for name in omitted_in(family.units[index].family)
    }


def joined_values(family: Family, by_unit: dict[int, Any]) -> dict[str, Any]:
    """Return a family's hyperparameters, from those of some or all of its units."""
    if not is_product(family):
        return dict(by_unit[0])
    joined = {}
    for section, indices in gather_sections(family.units):
        own = [by_unit[index] for index in indices if index in by_unit]
        for name in section.family.hyperparameters if own else ():
            values = [entry[name] for entry in own]
            library: Any = pt if any(isinstance(value, Variable) for value in values) else np
            join = library.concatenate if section.family.multivariate else library.stack
            joined[section.prefix + name] = (
                join(values) if section.family.is_pooled() else values[0]
            )
    return joined


def new_learner(family: Family, every: Cases, sample: Cases, given: Values, **setting: bool) -> Any:
    """Return a block's `Learner`, given its columns of all the rows and of the pilot's."""
    every, rows = every.rows(every.counts > 0), len(sample.values)
    evidence = Evidence(
        every.followed(every.values),
        sample.followed(sample.values),
        sample.case_of,
        given,
        partial(expand_value, family, data=every),
        log_partition_terms(log_k_terms(DEFAULT_K_PRIOR, np.ones(1), rows), rows),
        every.coding,
        **setting,
    )
    # A user's subclass may have changed the model that our learner assumes.
    is_ours = all(
        m.__module__.startswith("pymc_alloc.") for m in (family.log_marginal, family.defaults)
    )
    has_own = family.learn == "auto" and family.learner and is_ours
    return (family.learner if has_own else Learner)(family, evidence)


class _UnitPrior:
    """One unit of a family, on those of its columns that are not set aside."""

    def __init__(
        self, family: Family, data: Cases, set_aside: list[int], *, as_block: bool
    ) -> None:
        self.family, self.as_block, self.derived = family, as_block, derive(family, data, set_aside)
        self.given = self.derived.cut(fixed_values(family, data))
        self.learnt: Learnt | None = None

    def prepare(self, every: Cases, sample: Cases, **setting: bool) -> None:
        """Find its defaults. A family with no learner of its own gets the paper's method."""
        self.every, family = every, self.family
        with _naming(every, as_block=self.as_block):
            self.learner = learner = new_learner(family, every, sample, self.given, **setting)
        if type(learner) is Learner and self.omitted:
            own = working_sample(family, every.rows(every.counts > 0))
            self.learnt = run_preliminary(family, own, learner.known, learner.free, self.as_block)
            learner.known |= self.learnt.values

    @property
    def omitted(self) -> dict[str, Any]:
        """The hyperpriors of the wanted values. A sampled one is only learnt on the way."""
        return {n: own for n, own in self.learner.free.items() if n not in self.family.given}

    def _draws(self, rounds: list[Round], index: int) -> Draws:
        values = [self.learner.in_data_units(entry.lessons[index].values) for entry in rounds]
        by_name = {name: np.array([own[name] for own in values]) for name in self.learner.free}
        return {"k": np.array([entry.groups for entry in rounds], float)} | by_name

    def conclude(self, chains: list[list[Round]], rivals: int, index: int) -> None:
        """Take what it learnt as this member of a pilot."""
        learner, lessons = self.learner, [entry.lessons[index] for entry in usual_rounds(chains[0])]
        runs = [self._draws(rounds, index) for rounds in chains]
        draws = {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
        groups = learner.components(lessons[-1].detail) if self.family.correlated else None
        kept = learner.in_data_units(learner.conclude(lessons))
        values = {name: np.asarray(value) for name, value in kept.items()}
        self.learnt = Learnt(values, draws if learner.free else {}, runs[:rivals], groups)

    def result(self) -> Learnt:
        """Return its values for all its columns, and warn of any doubt about them."""
        learnt = self.learnt or Learnt({}, {}, [])
        values = {**self.learner.in_data_units(self.learner.first_values()), **learnt.values}
        columns = list(map(self.every.label, self.every.positions(None)))
        kind = type(self.family).__name__
        for message in doubts(kind, learnt, self.omitted, columns) if learnt.draws else ():
            warn(in_columns(message, self.every, as_block=self.as_block))
        extend = self.derived.extend
        return learnt._replace(values=extend(values), draws=extend(learnt.draws))


def learn(
    family: Family, data: Cases, set_aside: Sequence[int], of_labels: Values, alpha: float
) -> tuple[dict[int, Learnt], Values]:
    """Return what was chosen for each unit that omits a value, and for the prior on labels."""
    units, data = units_of(family, data.values.shape[1]), replace(data.straightened(), varying=())
    label_prior, chosen = label_prior_of(data), {}
    wanted = label_prior.hyper_axes.keys() - of_labels.keys()
    # A block whose prior is all stated has no value to run with while another step samples one.
    usable = [
        index
        for index, (own, _) in enumerate(units)
        if omitted_in(own) or not any(isinstance(v, Variable) for v in own.given.values())
    ]
    if not usable and any(own._keeps for own, _ in units):
        raise ValueError(
            "Markov's stay cannot be learnt while a Distribution shares a variable of the model. "
            "State it, as in Markov(stay=10), or make it a variable too."
        )
    taken = usable or range(len(units))
    kept = sorted({p for index in taken for p in units[index].positions}.difference(set_aside))
    whole = family.on(kept)
    own_columns = data.take(kept) if len(kept) < data.values.shape[1] else data
    every = in_order(own_columns)
    sample = working_sample(family, own_columns if data.is_series else every, kept)
    held, is_alone = sample.rows(sample.counts > 0), len(kept) == 1 and not data.shares_labels
    blocks, members = dict[int, _UnitPrior](), []
    for index in taken:
        member, positions = units[index]
        aside = [place for place, position in enumerate(positions) if position in set_aside]
        block = blocks[index] = _UnitPrior(
            member, data.take(positions), aside, as_block=is_product(family)
        )
        places = [kept.index(position) for position in positions if position not in set_aside]
        own = (every.take(places), held.take(places)) if is_product(family) else (every, held)
        block.prepare(*own, is_alone=is_alone, may_drop_out=selects(family))
        members.append(Member(block.learner, places))
    if label_learner := label_prior.learner(sample, of_labels, alpha):
        members.append(Member(label_learner, []))

    def joined(values: list[Values]) -> Values:
        by_unit = dict(zip(blocks, values, strict=False))
        return {**joined_values(family, by_unit), **(values[-1] if label_learner else {})}

    if wanted or any(b.learner.learns and omitted_in(b.family) for b in blocks.values()):
        chains, rivals = Pilot(whole, sample, members, joined).run()
        for place, block in enumerate(blocks.values()):
            if block.learner.learns:
                block.conclude(chains, rivals, place)
        if wanted and label_learner:
            values = label_learner.conclude([own.lessons[-1] for own in usual_rounds(chains[0])])
            chosen = {name: np.asarray(values[name]) for name in wanted}
    return {index: b.result() for index, b in blocks.items() if omitted_in(b.family)}, chosen
