"""Small models in which a mixture meets another variable, with their posteriors by quadrature."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pymc as pm
from scipy import special, stats

import pymc_alloc as pma
from tests.support.cases import FAMILIES, Case
from tests.support.harness import Exact, excess

X = np.array([-1.0, 0.8, -0.3, 1.2, 0.1])
SMALL = Case(np.array([-2.5, -1.2, 0.3, 3.1, 2.6]), FAMILIES["normal"].family, k=(0.3, 0.4, 0.3))
COUNTS = replace(SMALL, data=np.array([0, 3, 1, 14, 7]), family=FAMILIES["poisson"].family)
LINES = replace(
    SMALL,
    family=pma.Regression([0, 0], np.eye(2) / 2, 2, 0.6),
    by_row={"covariates": np.arange(5.0) % 3},
)
NOISE, SPREAD = 0.7, 0.5
EFFECTS = replace(SMALL, family=pma.NormalKnownVariance(SPREAD, 0.5, 0.1))
#: The trapezoid rule, for a coefficient whose prior is standard normal.
_GRID = np.linspace(-5, 5, 61)


@dataclass(frozen=True)
class Model:
    """A mixture "y" beside a coefficient "b"."""

    #: Adds the mixture, given the coefficient and further options.
    add: Callable
    #: The mixture's case once the coefficient is known.
    given: Callable

    def build(self, **options):
        self.add(pm.Normal("b"), **options)

    @cached_property
    def _truths(self):
        truths = [Exact(self.given(value)) for value in _GRID]
        return truths, special.softmax([t.log_evidence for t in truths] + stats.norm.logpdf(_GRID))

    def excess(self, idata):
        """Compare k, any labels and the coefficient with their joint posterior."""
        (truths, weights), posterior = self._truths, idata.posterior
        b, k = posterior["b"].values.reshape(-1, 1), posterior["y_k"].values.ravel()
        is_stored = "y_allocation" in posterior
        labels = (
            posterior["y_allocation"].values.reshape(k.size, -1)
            if is_stored
            else np.zeros((k.size, X.size), int)
        )
        kept = slice(None if is_stored else 3)
        drawn, expected = (
            truths[0].features(k, labels)[:, kept],
            np.array([t.expected[kept] for t in truths]),
        )
        moments = np.hstack([b, b**2, b * drawn[:, :3]])
        exact_moments = np.column_stack([_GRID, _GRID**2, _GRID[:, None] * expected[:, :3]])
        return max(excess(drawn, weights @ expected), excess(moments, weights @ exact_moments))


def _with_offset(case):
    def add(b, **options):
        pma.Mixture("y", case.family, observed=case.data, offset=b * X, **case.options | options)

    return Model(add, lambda b: replace(case, data=case.data - b * X))


def _add_counts(b, **options):
    options |= COUNTS.options | {"exposure": pm.math.exp(b * X)}
    pma.Mixture("y", COUNTS.family, observed=COUNTS.data, **options)


def _add_effects(b, **options):
    effects = pma.Mixture("y", EFFECTS.family, shape=X.size, **EFFECTS.options | options)
    pm.Normal("seen", effects + b * X, NOISE, observed=EFFECTS.data)


def _effects_summed_out(b):
    """Noise widens every component, and leaves the prior of their means as it was."""
    sd = np.hypot(SPREAD, NOISE)
    family = pma.NormalKnownVariance(sd, 0.5, 0.1 * (sd / SPREAD) ** 2)
    return replace(EFFECTS, data=EFFECTS.data - b * X, family=family)


MODELS = {
    "offset": _with_offset(SMALL),
    "offset_regression": _with_offset(LINES),
    "offset_student_t": _with_offset(replace(SMALL, family=pma.StudentT(3, [0], 0.3, 4, [[1]]))),
    "exposure": Model(_add_counts, lambda b: replace(COUNTS, by_row={"exposure": np.exp(b * X)})),
    "latent": Model(_add_effects, _effects_summed_out),
}
