"""The priors on labels. Each owns its variables, graph, summary and rule for new rows."""

from pymc_alloc.inputs.cases import Cases
from pymc_alloc.label_priors.base import LabelPrior
from pymc_alloc.label_priors.logit import LogitPrior
from pymc_alloc.label_priors.markov import MarkovPrior

_KINDS: list[type[LabelPrior]] = [MarkovPrior, LogitPrior, LabelPrior]
#: The axes of the hyperparameters that any of them may have besides alpha.
HYPER_AXES = {name: axes for kind in _KINDS for name, axes in kind.hyper_axes.items()}


def label_prior_of(data: Cases) -> LabelPrior:
    """Return the one that some rows have."""
    return next(kind(data) for kind in _KINDS if kind.governs(data))
