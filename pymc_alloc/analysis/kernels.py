"""The loops of the analysis functions, kept apart so that editing those compiles nothing."""

import math
from typing import Any

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import entry
from pymc_alloc.compiled.pointer import by_pointer
from pymc_alloc.compiled.random import Rng


@entry
def add_predictive(
    family: Any,
    priors: Floats,
    alphas: Floats,
    data: Floats,
    k: int,
    allocation: Ints,
    points: Floats,
    rows: Ints,
    stats: Floats,
    spare: Floats,
    out: Floats,
) -> None:
    """Add one draw's predictive density, the paper's (19), to `out`.

    The last row of `priors` serves all later labels.
    """
    total = float(allocation.size)
    for label in range(k):
        total += alphas[min(label, alphas.size - 1)]
    for label in range(k):
        prior, count = priors[min(label, priors.shape[0] - 1)], 0
        for row in range(allocation.size):
            rows[count] = row
            count += allocation[row] == label
        family.clear(prior, stats)
        if count > 0:
            family.add_rows(prior, stats, 0, data, rows[:count])
        now = family.log_marginal(prior, stats, count)
        shift = family.log_constant(prior, count + 1) - family.log_constant(prior, count) - now
        weight = (alphas[min(label, alphas.size - 1)] + count) / total
        for index in range(out.size):
            marginal = family.log_marginal_with(prior, stats, count, points[index], now, spare)
            out[index] += weight * math.exp(marginal + shift)


@entry
def count_agreements(counts: Floats, allocation: Ints, out: Floats) -> None:
    """Sum, for each old and new label, how often the old one's members had the new one."""
    for row in range(allocation.size):
        for label in range(counts.shape[1]):
            out[allocation[row], label] += counts[row, label]


@entry
def tally(allocation: Ints, labels: Ints, counts: Floats) -> None:
    """Count one draw into a (row, new label) table."""
    for row in range(allocation.size):
        counts[row, labels[allocation[row]]] += 1.0


@entry
def relabel_by_bins(
    shares: Floats,
    bins: Ints,
    prior: Floats,
    sweeps: int,
    the_rng: Rng,
    counts: Floats,
    room: Floats,
    labels: Ints,
) -> None:
    """Redraw labels given `shares` by case and group, with each group's chances summed out.

    `counts` holds the present labels by group and bin, and a last bin for missing cells.
    """
    rng, groups, missing = by_pointer(the_rng), counts.shape[0], prior.size
    odds, known, strength = room[0], room[1], 0.0
    for group in range(groups):
        known[group] = 0.0
        for place in range(missing):
            known[group] += counts[group, place]
    for place in range(missing):
        strength += prior[place]
    for _ in range(sweeps):
        for case in range(bins.size):
            place, total = bins[case], 0.0
            counts[labels[case], place] -= 1.0
            known[labels[case]] -= place < missing
            for group in range(groups):
                # Jeffreys' prior, on whether a cell is missing.
                chance = (known[group] + 0.5) / (known[group] + counts[group, missing] + 1.0)
                if place < missing:
                    chance *= (counts[group, place] + prior[place]) / (known[group] + strength)
                else:
                    chance = 1.0 - chance
                odds[group] = shares[case, group] * chance
                total += odds[group]
            labels[case] = rng.choice(odds, groups, total)
            counts[labels[case], place] += 1.0
            known[labels[case]] += place < missing
