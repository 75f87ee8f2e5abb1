"""The default prior for categories: centred on each column's shares, with a learnt strength.

A flat prior expects every column to differ much between classes, and so finds a class in any
chance pattern. A short chain on the whole table alternates with draws of the strengths.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import gammaln, softmax

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.core.chains.chain import Chain
from pymc_alloc.core.chains.schedule import auto_weights
from pymc_alloc.core.operations.seating import labels_of
from pymc_alloc.core.trace import new_trace
from pymc_alloc.families.base import Family
from pymc_alloc.families.columns import sections_of, selects, units_of
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.k_prior import DEFAULT_K_PRIOR
from pymc_alloc.priors.settled import SettledMixture
from pymc_alloc.priors.working_sample import SEED, in_order, working_sample

#: In rows' worth. At the least a flat prior on two answers; at the most, classes differ by a tenth.
STRENGTHS = np.geomspace(2.0, 100.0, 20)
#: The strengths stay at their start for the first quarter of the rounds, and the last half count.
ROUNDS, FEWEST_SWEEPS, MOST_SWEEPS = 24, 20, 100
#: In the units of `Chain.sweep_cost`.
WORK = 2e9


def log_evidence_by_strength(codes: Floats, labels: Ints, shares: Floats) -> Floats:
    """Return the log probability of a column's codes, by each of `STRENGTHS`."""
    known, counts = ~np.isnan(codes), np.zeros((labels.max() + 1, shares.size))
    np.add.at(counts, (labels[known], codes[known].astype(np.int64)), 1.0)
    prior = STRENGTHS[:, None, None] * shares[shares > 0]
    cells = (gammaln(prior + counts[:, shares > 0]) - gammaln(prior)).sum(axis=2)
    totals = gammaln(STRENGTHS[:, None] + counts.sum(axis=1)) - gammaln(STRENGTHS[:, None])
    return np.asarray((cells - totals).sum(axis=1))


def _shares(data: Cases, position: int) -> Floats:
    """Return a column's share of each category; one that it only declares counts as half a row."""
    known = ~data.missing[:, position]
    codes = data.values[known, position].astype(np.int64)
    counts = np.bincount(codes, data.counts[known], len(data.categories))
    counts[np.unique(data.possible_rows()[:, position]).astype(np.int64)] += 0.5
    return np.asarray(counts / counts.sum())


def _with(settled: SettledMixture, name: str, free: np.ndarray, values: Floats) -> SettledMixture:
    """Replace the concentrations that are `free`, by label and column."""
    stated = settled.hyper[name]
    new = stated * ~free[..., None] + values * free[..., None]
    return replace(settled, hyper={**settled.hyper, name: new})


def _learn(
    settled: SettledMixture, name: str, free: np.ndarray, shares: Floats, positions: list[int]
) -> Floats:
    """Return each column's strength."""
    generator, strengths = np.random.default_rng(SEED), np.count_nonzero(shares, axis=1) * 1.0
    sample = working_sample(settled.family, in_order(settled.data), generator)
    hyper = {name: settled.hyper[name] for name in settled.family.hyperparameters}
    hyper["alpha"] = np.ones(1)
    settled = replace(settled.with_data(sample), hyper=hyper, k_prior=DEFAULT_K_PRIOR)
    packed = _with(settled, name, free, strengths[:, None] * shares).packed()
    moves = auto_weights(packed.setting._replace(products=0))
    chain = Chain(packed, moves, generator, groups=settled.starting_groups())
    chain.start()
    trace = new_trace(chain.shape, 1, components=packed.has_unseen_values, allocation=False)
    sweeps = int(np.clip(WORK / ROUNDS / chain.sweep_cost(4), FEWEST_SWEEPS, MOST_SWEEPS))
    evidence = []
    chain.run(trace, sweeps * ROUNDS // 4)
    for _ in range(ROUNDS - ROUNDS // 4):
        chain.run(trace, sweeps)
        rows, labels = settled.row_labels(labels_of(chain.state))
        pairs = zip(sample.values[rows][:, positions].T, shares, strict=True)
        logs = [log_evidence_by_strength(codes, labels, own) for codes, own in pairs]
        evidence.append(logs)
        strengths = STRENGTHS[(logs + generator.gumbel(size=np.shape(logs))).argmax(axis=1)]
        now = _with(settled, name, free, strengths[:, None] * shares)
        chain.resume(settled.packed_priors(now.hyper))
    chances = softmax(evidence[-(ROUNDS // 2) :], axis=-1).mean(axis=0)
    return np.asarray(np.exp(chances @ np.log(STRENGTHS)))


def with_centred_categories(settled: SettledMixture, families: Sequence[Family]) -> SettledMixture:
    """Replace every concentration that was omitted, and so far only marks the categories."""
    if selects(settled.family):  # That does the same work, and is published with a flat prior.
        return settled
    data, count = settled.data, settled.data.values.shape[1]
    for prefix, member, positions, _ in sections_of(settled.family, count):
        if (name := f"{prefix}concentration") not in settled.chosen or not (
            member.support == "category" and member.is_pooled()
        ):
            continue
        stated = [
            {p for own, places in units_of(f, count) if own.given for p in places} for f in families
        ]
        free = np.array([[position not in own for position in positions] for own in stated])
        alpha = settled.hyper["alpha"]
        free = free[np.minimum(np.arange(getattr(alpha, "type", alpha).shape[0]), len(free) - 1)]
        shares = np.array([_shares(data, position) for position in positions])
        strengths = np.count_nonzero(shares, axis=1) * 1.0
        # A lone column, with a row for each case, says nothing of its strength.
        is_plain = settled.symmetric and not (settled.samples_hyperparameters or data.varying)
        if (count > 1 or data.subjects) and is_plain:
            strengths = _learn(settled, name, free, shares, positions)
        settled = _with(settled, name, free, strengths[:, None] * shares)
    return settled
