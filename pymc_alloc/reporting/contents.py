"""The sentences and figures on the page."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymc_alloc.analysis.dependence import MOST_COLUMNS, MOST_ROWS, absorbed_pairs, dependent_pairs
from pymc_alloc.analysis.groups import Groups, percent
from pymc_alloc.analysis.number_of_components import k_table
from pymc_alloc.analysis.profile import profile_lines
from pymc_alloc.analysis.statistics import Column
from pymc_alloc.analysis.tree import Tree
from pymc_alloc.core.k_prior import is_fixed
from pymc_alloc.families.columns import is_product
from pymc_alloc.label_priors import label_prior_of
from pymc_alloc.notices import abridged
from pymc_alloc.plots.canvas import SURE, short_number
from pymc_alloc.results.containers import ess, rhat
from pymc_alloc.results.diagnostics import ESS_LIMIT, RHAT_LIMIT, checked_series
from pymc_alloc.results.reading import Fit

#: A count is listed if any of its probabilities reaches this.
_LISTED = 0.005
_MOST_PAIRS = 15
#: How the first two lines of a profile are written.
_SIZES: list[Callable[[float], str]] = ["{:,.0f}".format, percent]


def counts(fit: Fit, tree: Tree) -> dict[str, Any]:
    """Return the probabilities of each number of components and of clusters."""
    table = k_table(fit)
    by_kind = {"components (k)": table["prob"].to_numpy()}
    if fit.has_statistic("occupied"):
        by_kind["components that hold rows"] = k_table(fit, occupied=True)["prob"].to_numpy()
    by_kind["clusters"] = tree.prob
    size = max(map(len, by_kind.values()))
    prob = np.array([np.pad(own, (0, size - own.size)) for own in by_kind.values()])
    listed = np.flatnonzero(prob.max(axis=0) >= _LISTED)
    return {
        "is_fixed": is_fixed(fit.k_prior),
        "k": fit.mode(),
        "k_prob": float(table["prob"].max()),
        "clusters": tree.clusters,
        "clusters_prob": float(tree.prob.max()),
        "kinds": list(by_kind),
        "rows": [(index + 1, prob[:, index].tolist()) for index in listed],
    }


def certainty(fit: Fit, groups: Groups) -> dict[str, float]:
    """Return the share of cases whose group is clear, and what that means."""
    is_sure = groups.shares.max(axis=1) >= SURE
    return {
        "share": float(np.average(is_sure, weights=fit.data.case_counts)),
        "level": SURE,
        "blank": int(np.sum(fit.data.case_counts == 0)),
    }


def mixing(fit: Fit) -> dict[str, Any]:
    """Return R-hat and the effective size of each series that `problems` judges."""
    rows = [(what, rhat(values), ess(values)) for what, values in checked_series(fit).items()]
    is_poor = any(ratio > RHAT_LIMIT or size < ESS_LIMIT for _, ratio, size in rows)
    return {
        "chains": fit.shape[0],
        "draws": fit.shape[1],
        "rows": [(what, None if np.isnan(size) else (r, size)) for what, r, size in rows],
        "is_good": not is_poor and fit.k.size >= ESS_LIMIT,
        "limits": (RHAT_LIMIT, ESS_LIMIT),
    }


def _structure(fit: Fit) -> Iterator[str]:
    data = fit.data
    if data.subjects:
        yield f"All rows of a subject belong to one group. There are {data.size:,} subjects."
    yield from label_prior_of(data).described()
    for key in data.condition_keys:
        coding = data.codings.get(key)
        given = ", ".join(coding.coefficients) if coding else key.partition("_")[0]
        columns = (fit.column_name(p) for p in data.owners.get(key, data.positions(None)))
        yield f"Each group models {', '.join(map(str, columns))} given {given}."
    if data.power:
        changed = abridged(
            [str(fit.column_name(p)) for p in np.flatnonzero(data.power.power != 1).tolist()]
        )
        yield f"These columns are modelled after a power transformation: {', '.join(changed)}."
    for section in fit.ranked:
        yield (
            f"In {len(section.positions):,} columns, the groups differ along "
            f"{section.family._rank} learnt directions, and all else is common to them."
        )
    if is_product(fit.family) and fit.family.select:
        yield "The model also weighs whether each column tells the groups apart at all."
    if not is_fixed(fit.k_prior):
        prior = np.exp(fit.k_prior)
        mean = prior @ np.arange(1, prior.size + 1)
        yield f"Before seeing the data, k may be up to {prior.size}, with a mean of {mean:.1f}."


def model(fit: Fit) -> dict[str, Any]:
    """Return each family with its columns, and sentences on the rest of the model."""
    families = [
        (
            repr(s.family) if s.family._keeps else type(s.family).__name__,
            s.is_correlated,
            abridged([str(fit.column_name(p)) for p in s.positions]),
        )
        for s in fit.sections
    ]
    return {"families": families, "structure": list(_structure(fit))}


def profile(fit: Fit, groups: Groups, columns: list[Column]) -> list[tuple[str, str, list[str]]]:
    """Return the lines of `profile` as text; a variable is named on its first line only."""
    rows, before = [], None
    for index, (variable, statistic, figures, is_share) in enumerate(
        profile_lines(fit, groups, columns)
    ):
        write = _SIZES[index] if index < 2 else "{:.0%}".format if is_share else short_number
        texts = ["" if np.isnan(figure) else write(figure) for figure in figures]
        rows.append((str(variable) * (variable != before or index == 2), statistic, texts))
        before = variable
    return rows


def _named(fit: Fit, pairs: pd.DataFrame) -> list[tuple[Any, Any, float]]:
    rows = pairs[["first", "second", "ratio"]][:_MOST_PAIRS].itertuples(index=False)
    return [(fit.column_name(one), fit.column_name(other), ratio) for one, other, ratio in rows]


def dependence(fit: Fit, groups: Groups, tree: Tree, columns: list[Column]) -> dict[str, Any]:
    """Return the strongest `dependent_pairs`, any `absorbed_pairs`, and how much was checked."""
    positions = [column.position for column in columns]
    table = dependent_pairs(fit, groups, positions)
    found = table[table["is_dependent"]]
    absorbed = absorbed_pairs(fit, tree, positions) if groups.kind == "component" else None
    return {
        "checked": len(table),
        "found": len(found),
        "pairs": _named(fit, found),
        "absorbed": absorbed and (absorbed[0], _named(fit, absorbed[1])),
        "columns": MOST_COLUMNS if len(columns) > MOST_COLUMNS else None,
        "rows": MOST_ROWS if fit.data.counts.sum() > MOST_ROWS else None,
    }
