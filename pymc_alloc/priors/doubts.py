"""What was learnt about a prior, and when to tell the user that it is in doubt."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Hyperprior
from pymc_alloc.families.base.domains import describe
from pymc_alloc.families.learning.clear_groups import ClearGroups
from pymc_alloc.thresholds import ALIKE

#: "k" and hyperparameters by name, each with a leading axis over draws.
Draws = Mapping[str, Floats]

#: Runs disagree if their draws hardly overlap and their medians differ by this factor.
_FACTOR = 1.5


class Learnt(NamedTuple):
    """The outcome of the preliminary runs."""

    values: dict[str, Floats]
    draws: Draws
    #: The runs that fit about equally well, the one that was used first.
    rivals: Sequence[Draws]
    #: The components that the best run ended with, if they are normal.
    groups: ClearGroups | None = None


def _entries(draws: Floats) -> Floats:
    """Return a hyperparameter by draw and entry; of a matrix, only the diagonal."""
    return np.diagonal(draws, 0, 1, 2) if draws.ndim == 3 else draws.reshape(len(draws), -1)


def disagree(first: Draws, second: Draws) -> bool:
    """Say whether two runs settled on different priors."""
    for name in first.keys() - {"k"}:
        ends = [np.quantile(_entries(run[name]), [0.05, 0.5, 0.95], 0) for run in (first, second)]
        for lower, upper in (ends, ends[::-1]):
            if np.any((lower[2] < upper[0]) & (_FACTOR * lower[1] < upper[1])):
                return True
    return False


def _call(kind: str, run: Draws) -> str:
    medians = {name: np.median(_entries(v), 0).squeeze() for name, v in run.items() if name != "k"}
    return f"{kind}({describe(medians, digits=3)}), with k near {np.median(run['k']):.0f}"


def doubts(
    kind: str, learnt: Learnt, free: Mapping[str, Hyperprior], columns: list[Any]
) -> Iterator[str]:
    """Yield a sentence for each reason to distrust a learnt prior, with what to set."""
    used, *others = learnt.rivals
    if rival := next((run for run in others if disagree(used, run)), None):
        yield (
            f"The choice of prior is in doubt: preliminary runs from different starts settled on "
            f"{_call(kind, used)}, and on {_call(kind, rival)}. The first is used, and more draws "
            f"will not settle this. Set {', '.join(free)} yourself, or fit both and compare."
        )
    for name, hyperprior in free.items():
        value, low = (_entries(np.array([v]))[0] for v in (learnt.values[name], hyperprior.low))
        if hyperprior.low_is_rounding and (held := np.flatnonzero(value < ALIKE * low)).size:
            where = f" for {[columns[i] for i in held]}" if len(columns) > 1 else ""
            yield (
                f"The choice of prior is in doubt: {name} sits at its lower bound{where}, which "
                "keeps tied values from forming components of their own, so narrow groups may be "
                f"missed. Set it to match a typical group's spread: {kind}({name}=...)."
            )
