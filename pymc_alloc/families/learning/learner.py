"""What the pilot asks of each block of columns, and of the prior on labels."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.base import Family, Hyperprior, Values
from pymc_alloc.families.base.domains import check_domain
from pymc_alloc.numerics.scales import standardise

#: Values are learnt to within this share, which is less than a pilot's rows can tell. A search for
#: them also ends after so many steps.
TOLERANCE, MOST_STEPS = 0.1, 40


class Evidence(NamedTuple):
    """What a block learns from. Conditions follow each row, and missing cells are NaN."""

    #: All the rows in which the block has a cell, and the pilot's rows.
    every_row: Floats
    rows: Floats
    #: By row of the pilot: its case.
    case_of: Ints
    #: The hyperparameters that were given as numbers.
    given: Values
    #: Gives a hyperparameter, by name, its full shape.
    expand: Callable[[str, Any], Floats]
    #: The log prior weight of a partition, by its number of groups.
    log_partition: Floats
    #: How any covariates were coded.
    coding: Any
    #: Whether a case is a single cell; and whether the sampler may find the block irrelevant.
    is_alone: bool = False
    may_drop_out: bool = False


class Lesson(NamedTuple):
    """What was learnt from one partition."""

    #: Every hyperparameter, for the learner's own `rows`.
    values: Values
    #: What the log evidence has beyond the chain's log density at those values.
    log_correction: float = 0.0
    #: What the learner itself goes on from.
    detail: Any = None


class Learner:
    """Keeps the values that a family's `defaults` give. A subclass learns the `free` ones."""

    #: Whether it has anything to learn from labels.
    learns = False

    def __init__(self, family: Family, evidence: Evidence) -> None:
        self.family, self.evidence = family, evidence
        #: The rows as the pilot's chains are to see them.
        self.rows = evidence.rows
        self.known, self.free = self.defaults(evidence.given)

    def defaults(self, given: Values) -> tuple[dict[str, Floats], dict[str, Hyperprior]]:
        """Return the values that are given or follow by formula, and the others' hyperpriors."""
        family, kind = self.family, type(self.family).__name__
        omitted = {name: own for name, own in family.hyperparameters.items() if name not in given}
        defaults = family.defaults(self.evidence.every_row, given) if omitted else {}
        known, free = dict(given), {}
        for name, domain in omitted.items():
            if name not in defaults:
                raise ValueError(f"{kind} has no default for {name}. Give it: {kind}({name}=...).")
            if isinstance(default := defaults[name], Hyperprior):
                free[name] = default
            else:
                value = check_domain(f"{kind}'s default {name}", default, domain)
                known[name] = self.evidence.expand(name, value)
        return known, free

    def first_values(self) -> Values:
        """Return every hyperparameter before anything is learnt."""
        starts = {name: np.asarray(own.start, float) for name, own in self.free.items()}
        return {name: self.evidence.expand(name, v) for name, v in starts.items()} | self.known

    def features(self, cells: Floats) -> Floats:
        """Return coordinates in which rows of one group lie near each other.

        `cells` is a view of a chain's own: with stand-ins for missing ones, and working values.
        """
        return np.nan_to_num(standardise(cells)[0])

    def starts(self, partitions: list[Ints], cells: Floats) -> list[Ints]:
        """Return the partitions to start chains from, given those that `features` gave."""
        return partitions

    def learn(self, labels: Ints, cells: Floats, last: Lesson | None) -> Lesson:
        """Return the best values for these labels."""
        return Lesson(self.first_values())

    def conclude(self, lessons: Sequence[Lesson]) -> Values:
        """Return the values to keep, from lessons with one number of groups."""
        learnt = {name: [own.values[name] for own in lessons] for name in lessons[0].values}
        return {name: np.median(values, axis=0) for name, values in learnt.items()}

    def in_data_units(self, values: Values) -> Values:
        """Return values for `rows` as those for the data."""
        return values


def grid(low: float, high: float) -> Floats:
    """Return values from one bound to the other, in even ratios."""
    return np.geomspace(low, high, math.ceil(math.log(high / low) / TOLERANCE) + 1)


class OnGrid(Learner):
    """Learns a number from its posterior on a grid; or one for each column, along a first axis."""

    log_prior: Floats

    def log_prior_after(self, last: Lesson | None) -> Floats:
        """Return the prior for a chain's next lesson, by place on the grid."""
        return self.log_prior

    def log_likelihoods(self, labels: Ints) -> Floats:
        """Return the log probability of what it sees, by place on the grid."""
        raise NotImplementedError

    def values_at(self, place: Ints) -> Values:
        """Return every hyperparameter at a place on the grid."""
        raise NotImplementedError

    def learn(self, labels: Ints, cells: Floats, last: Lesson | None) -> Lesson:
        if not self.learns:
            return super().learn(labels, cells, last)
        logs = self.log_likelihoods(labels)
        joint = logs + self.log_prior_after(last)
        place = np.rint(softmax(joint, axis=-1) @ np.arange(joint.shape[-1])).astype(np.int64)
        taken = np.take_along_axis(logs, place[..., None], axis=-1)
        return Lesson(self.values_at(place), logsumexp(joint, axis=-1).sum() - taken.sum(), place)

    def conclude(self, lessons: Sequence[Lesson]) -> Values:
        if not self.learns:
            return self.first_values()
        return self.values_at(np.rint(np.mean([own.detail for own in lessons], 0)).astype(np.int64))
