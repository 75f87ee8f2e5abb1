"""Which group a drawn component is like, whatever the k of its draw."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from pymc_alloc.analysis.components import Components
from pymc_alloc.analysis.hills import own_columns
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.results.reading import Fit


def probe_shares(fit: Fit, draws: Ints, cases: Ints) -> Floats:
    """Return some cases' probabilities by draw, component and case."""
    components = Components(fit, draws, own_columns(fit))
    points = components.data.cases(cases)
    parts = components.parts(len(points.values))
    return np.concatenate([components.shares(points, part).astype(np.float32) for part in parts])


def likeness(drawn: Floats, shares: Floats) -> Floats:
    """Return Bhattacharyya's coefficient by draw, component and group, from `probe_shares`."""
    overlap = np.sqrt(drawn) @ np.sqrt(shares, dtype=np.float32)
    return np.asarray(overlap / np.sqrt(drawn.sum(2)[..., None] * shares.sum(0) + TINY))


def most_alike(like: Floats) -> Ints:
    """Return each component's group: one to one as far as that goes, and then the closest."""
    labels = like.argmax(axis=2)
    for own, scores in zip(labels, like, strict=True):
        components, groups = linear_sum_assignment(scores, maximize=True)
        is_allowed = scores[components, groups] > 0
        own[components[is_allowed]] = groups[is_allowed]
    return np.asarray(labels)
