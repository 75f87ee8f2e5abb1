"""Whether chains that have not mixed at least find the same groups."""

from contextlib import suppress
from itertools import combinations

import numpy as np

from pymc_alloc.analysis.components import spread_cases
from pymc_alloc.analysis.hills import DEPTH, join_draws
from pymc_alloc.analysis.lags import warn_of_lags
from pymc_alloc.analysis.likeness import probe_shares
from pymc_alloc.analysis.tree import matched_clusters
from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.notices import warn
from pymc_alloc.results.diagnostics import ESS_LIMIT, problems
from pymc_alloc.results.reading import Fit, evenly

#: Labellings with at least this adjusted Rand index tell the same story.
SAME_GROUPS = 0.9
_MOST_CHAINS, _DRAWS, _ROWS = 8, 25, 2000


def rand_index(first: Ints, second: Ints) -> float:
    """Return the adjusted Rand index of two labellings (Hubert and Arabie 1985)."""
    table = np.zeros((first.max() + 1, second.max() + 1))
    np.add.at(table, (first, second), 1.0)
    both, in_first, in_second, every = (
        np.sum(counts * (counts - 1)) for counts in (table, table.sum(1), table.sum(0), first.size)
    )
    by_chance, most = in_first * in_second / max(every, 1), (in_first + in_second) / 2
    return float((both - by_chance) / (most - by_chance)) if most > by_chance else 1.0


def _on_groups(fit: Fit) -> str:
    if fit.shape[0] < 2 or fit.shape[1] < ESS_LIMIT:  # So short a run only needs more draws.
        return ""
    labellings = []
    try:
        cases = spread_cases(fit, _ROWS)
        for draws in evenly(fit.by_chain(np.arange(fit.k.size)), _MOST_CHAINS):
            joined = join_draws(fit, evenly(draws, _DRAWS), DEPTH, None)
            drawn = probe_shares(fit, joined.draws, cases)
            labellings.append(matched_clusters(joined, drawn)[1].argmax(axis=1))
    except ValueError:  # Parameters were left out or give no density; `clusters` says which.
        return ""
    least = min(rand_index(*pair) for pair in combinations(labellings, 2))
    verdict = "do agree on the groups" if least >= SAME_GROUPS else "differ on the groups too"
    return f" They {verdict}: their pma.clusters match by an adjusted Rand index of {least:.2f}."


def warn_of_problems(fit: Fit) -> None:
    """Issue each of `problems` as a warning, and any of a series' misfit."""
    for message in problems(fit, lambda: _on_groups(fit)):
        warn(message)
    if fit.data.is_series:
        with suppress(ValueError):  # Parameters were left out or give no density.
            warn_of_lags(fit)
