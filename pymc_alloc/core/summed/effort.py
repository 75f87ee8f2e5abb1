"""How long a walk is, and what it costs."""

import math
from typing import NamedTuple

from pymc_alloc.core.packed import Setting

FEWEST_STEPS = 5
#: A pass costs as much as this many points besides its own, and so do a few labels.
_OVERHEAD = 300
_MOST_JUMPS = 30.0


class Effort(NamedTuple):
    """A walk is some rounds of a trajectory, with some jumps before, between and after them."""

    #: How many passes over the walk's points cost as much as one over the cases.
    saving: float
    rounds: int
    jumps: float
    #: A trajectory has up to so many steps more than the fewest.
    steps: int


def repeats_much(setting: Setting) -> bool:
    """Say whether equal rows are worth gathering into one point."""
    return setting.distinct_rows < 0.8 * setting.rows


def bins_for(setting: Setting) -> int:
    """Return the bins that stand in for the rows of a lone column; 0 if they would save little."""
    bins = math.ceil(setting.cases**0.5)
    is_worthwhile = setting.distinct_rows > 4 * bins and not setting.is_counted
    return bins if setting.is_one_number and is_worthwhile else 0


def points_of(setting: Setting) -> int:
    """Return the number of points that a walk is on."""
    return 2 * bins_for(setting) or setting.distinct_rows


def effort_for(setting: Setting) -> Effort:
    """Walk the longer, the cheaper a pass is beside labelling the rows afterwards."""
    work = points_of(setting) + _OVERHEAD
    saving = math.inf if setting.is_counted else (setting.cases + 5 * _OVERHEAD) / work
    rounds = max(round(0.6 * (setting.rows / work) ** 0.5), 1)
    # The more parameters, the less often a jump lands well.
    jumps = min(max(saving - 1, 0.0), _MOST_JUMPS) * min(4 / max(setting.products, 1), 1.0)
    # Valleys lengthen with the cases, and are followed further where passes are cheap.
    return Effort(saving, rounds, jumps, int(setting.cases**0.33 * min(saving, 50) ** 0.2) + 1)


def pass_cost(setting: Setting, k: float, points: int) -> float:
    """Return the time of a pass in single precision; one in double takes thrice that."""
    return (points + _OVERHEAD) * (1 + k) * (1.0 + 0.12 * setting.products)


def round_cost(setting: Setting, k: float) -> float:
    """Return the time of a trajectory."""
    steps = FEWEST_STEPS + effort_for(setting).steps / 2
    return (steps + 3) * pass_cost(setting, k, points_of(setting))
