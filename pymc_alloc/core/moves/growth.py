"""The slow birth or death of a large component, with the labels summed out.

A latent class may take its members from several others, so that no split makes it, and fit well
only once they have all given way. Here its weight changes in stages, with a trajectory of the
others at each. The stages' likelihood ratios multiply, as in annealed importance sampling.

A birth searches for its class before it anneals, and a death makes the same search afterwards. So
both search from the state that lacks the class, and the search's own probability cancels.
"""

import math

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import inline, kernel, shared
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.label_prior import Dirichlet
from pymc_alloc.core.move import move
from pymc_alloc.core.state import State
from pymc_alloc.core.summed import geometry
from pymc_alloc.core.summed.effort import pass_cost, points_of, round_cost
from pymc_alloc.core.summed.jump import draw_newcomer, log_newcomer_ratio, move_last
from pymc_alloc.core.summed.labelling import come_back, set_out, weigh_and_label
from pymc_alloc.core.summed.passes import expect, weigh
from pymc_alloc.core.summed.trajectory import follow_trajectory, restore, save
from pymc_alloc.core.summed.walk import Walk
from pymc_alloc.core.target import Setting, Target

#: The runs of EM in a search, and the length of each.
STARTS, ITERATIONS = 4, 100
#: Overlap blurs a class, so a proposal is as sure as this share of its members would make it.
SURENESS = 0.4
#: A proposed weight is Gamma, with this shape.
WEIGHT_SHAPE = 16.0
STAGES_PER_MEMBER = 0.2


@inline
def _seed(walk: Walk, k: int, rng: Rng) -> None:
    """Add a component that differs from a random one as a few of that one's rows would."""
    parent = rng.below(k)
    geometry.to_means(walk, walk.positions[parent], walk.candidate)
    for feature in range(walk.candidate.size):
        walk.candidate[feature] *= 10.0
    draw_newcomer(walk, k, rng)
    walk.weights[k] = walk.weights[parent] / 4.0


@kernel
def _search(walk: Walk, label_prior: Dirichlet, k: int, rng: Rng) -> float:
    """Run EM with one more component; leave the best `walk.candidate`, and return its weight.

    Only the first k components are read, and all are left as they were.
    """
    save(walk, k + 1)
    best, weight, sums = -math.inf, math.nan, walk.spare[2]
    for _ in range(STARTS):
        _seed(walk, k, rng)
        for _ in range(ITERATIONS):
            for label in range(k + 1 if expect(walk, k + 1) else 0):
                geometry.from_means(walk, walk.sums[label], walk.positions[label])
                walk.weights[label] = label_prior.mean_weight(walk.product_sums[label, 0])
        fit = weigh(walk, walk.rough, k + 1)[0]
        if fit > best:
            best, weight = fit, walk.weights[k]
            for feature in range(sums.size):
                sums[feature] = walk.sums[k, feature] - walk.imagined[feature]
        restore(walk, k + 1)
    for feature in range(sums.size):
        walk.candidate[feature] = SURENESS * sums[feature]
    return weight


@kernel
def _anneal(walk: Walk, label_prior: Dirichlet, last: int, grows: bool, rng: Rng) -> float:
    """Take the last component from no weight to its own, or back; return the log ratio.

    A path is given up once its running ratio spans more than a component's parameters could cost.
    The reverse path has the same span, so that keeps the balance.
    """
    weights, weight = walk.weights, walk.weights[last]
    if not 4.0 * weight**2 > walk.cases:  # Smaller ones come and go by other moves.
        return -math.inf
    stages = 3 + int(STAGES_PER_MEMBER * weight)
    widest = 10.0 + 0.5 * (walk.imagined.size - walk.factors.shape[0]) * math.log(walk.cases)
    weights[last] = 0.0 if grows else weight
    now, ratio = weigh(walk, walk.rough, last + 1)[0], 0.0
    least = most = -weights[last]
    for stage in range(1, stages + 1):
        weights[last] = weight * ((stage if grows else stages - stage) / stages) ** 1.5
        before, now = now, weigh(walk, walk.rough, last + 1)[0]
        ratio += now - before
        # The likelihood is not normalised, and so gains by any weight as such.
        least, most = min(least, ratio - weights[last]), max(most, ratio - weights[last])
        if math.isnan(ratio) or most - least > widest:
            return -math.inf
        if stage < stages:
            now = follow_trajectory(walk, label_prior, last + 1, last, now, rng)
    weights[last] = weight
    return ratio


@shared
def _grow(walk: Walk, label_prior: Dirichlet, log_k: Floats, k: int, new_k: int, rng: Rng) -> float:
    """Add a component or remove a random one; return the log acceptance ratio."""
    last, ratio = min(k, new_k), 0.0
    if new_k < k:
        move_last(walk, rng.below(k), k)
        ratio = _anneal(walk, label_prior, last, False, rng)
        if ratio == -math.inf:
            return ratio
    scale = _search(walk, label_prior, last, rng) / WEIGHT_SHAPE
    if new_k > k:
        draw_newcomer(walk, last, rng)
        walk.weights[last] = scale * rng.gamma(WEIGHT_SHAPE)
    weight = walk.weights[last]
    birth = log_newcomer_ratio(walk, label_prior, log_k, last) + math.lgamma(WEIGHT_SHAPE)
    birth -= WEIGHT_SHAPE * math.log(weight / scale) - weight / scale - math.log(weight)
    return birth + _anneal(walk, label_prior, last, True, rng) if new_k > k else ratio - birth


def _cost(setting: Setting, k: float) -> float:
    # A typical attempt moves a tenth of the rows, and half of the attempts search.
    searching = STARTS * ITERATIONS / 2 * pass_cost(setting, k, points_of(setting))
    return searching + (3 + STAGES_PER_MEMBER * setting.cases / 10) * round_cost(setting, k)


@move(cost=_cost, needs_symmetry=True, needs_factors=True, reallocates=False)
def growth(target: Target, state: State) -> float:
    """Grow a component that a search has found, or shrink one away.

    It leaves small ones alone, so a schedule needs another move that changes k.
    """
    k, rng = state.k[0], state.rng
    new_k = k + 2 * rng.below(2) - 1
    if target.log_k[new_k] == -math.inf:
        return 0.0
    set_out(target, state)
    if not rng.accepts(_grow(state.walk, target.label_prior, target.log_k, k, new_k, rng)):
        return 0.0
    weigh_and_label(state.walk, new_k, rng, state.labels)
    come_back(target, state, new_k)
    return 1.0
