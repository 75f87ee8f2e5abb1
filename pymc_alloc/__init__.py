"""Mixtures with an unknown number of components, for PyMC."""

from typing import TYPE_CHECKING

from pymc_alloc import scratch as _scratch  # noqa: F401  (must come before PyMC)

# isort: split
from pymc_alloc import datasets
from pymc_alloc.analysis.clusters import clusters
from pymc_alloc.analysis.density import predictive_density
from pymc_alloc.analysis.diagnostic_view import diagnostics
from pymc_alloc.analysis.forecasts import forecast
from pymc_alloc.analysis.imputation import impute
from pymc_alloc.analysis.membership import membership
from pymc_alloc.analysis.model_comparison import criteria, log_likelihood
from pymc_alloc.analysis.number_of_components import bayes_factors, posterior_k
from pymc_alloc.analysis.partitions import certainty, coclustering, partition
from pymc_alloc.analysis.prior import fitted_prior
from pymc_alloc.analysis.profile import profile
from pymc_alloc.analysis.relabelling import relabel, summary
from pymc_alloc.analysis.relate import relate
from pymc_alloc.analysis.sampler_comparison import compare_samplers
from pymc_alloc.analysis.scores import score
from pymc_alloc.checking.check_family import check_family
from pymc_alloc.families.auto import Auto
from pymc_alloc.families.base import Family
from pymc_alloc.families.bernoulli import Bernoulli
from pymc_alloc.families.binomial import Binomial
from pymc_alloc.families.categorical import Categorical
from pymc_alloc.families.columns import Columns
from pymc_alloc.families.distribution.family import Distribution
from pymc_alloc.families.hurdle import Hurdle
from pymc_alloc.families.multinomial import Multinomial
from pymc_alloc.families.mv_normal import MvNormal
from pymc_alloc.families.negative_binomial import NegativeBinomial
from pymc_alloc.families.normal import Normal
from pymc_alloc.families.normal_known_variance import NormalKnownVariance
from pymc_alloc.families.poisson import Poisson
from pymc_alloc.families.regression import Regression
from pymc_alloc.families.sign_shifted_exponential import SignShiftedExponential
from pymc_alloc.families.student_t import StudentT
from pymc_alloc.families.uniform import Uniform
from pymc_alloc.inputs.label_priors import Logit, Markov
from pymc_alloc.inputs.reader.containers import Intervals
from pymc_alloc.model.mixture import Mixture
from pymc_alloc.model.step import AllocationStep
from pymc_alloc.plots.chains import plot_hyperparameters, plot_k, plot_moves
from pymc_alloc.plots.clusters import plot_clusters
from pymc_alloc.plots.density import plot_density
from pymc_alloc.plots.fit import plot_fit
from pymc_alloc.plots.groups import plot_coclustering, plot_components
from pymc_alloc.plots.membership import plot_membership
from pymc_alloc.plots.profiles import plot_profiles
from pymc_alloc.plots.tree import plot_tree
from pymc_alloc.reference.richardson_green import RichardsonGreen
from pymc_alloc.reference.rjmcmc import rjmcmc
from pymc_alloc.reporting.report import report
from pymc_alloc.sampling.sample import sample
from pymc_alloc.version import __version__ as __version__

if TYPE_CHECKING:
    from pymc_alloc.estimator import Clusterer as Clusterer

# Without `Clusterer`, so that importing them all needs no scikit-learn.
__all__ = [
    "AllocationStep",
    "Auto",
    "Bernoulli",
    "Binomial",
    "Categorical",
    "Columns",
    "Distribution",
    "Family",
    "Hurdle",
    "Intervals",
    "Logit",
    "Markov",
    "Mixture",
    "Multinomial",
    "MvNormal",
    "NegativeBinomial",
    "Normal",
    "NormalKnownVariance",
    "Poisson",
    "Regression",
    "RichardsonGreen",
    "SignShiftedExponential",
    "StudentT",
    "Uniform",
    "bayes_factors",
    "certainty",
    "check_family",
    "clusters",
    "coclustering",
    "compare_samplers",
    "criteria",
    "datasets",
    "diagnostics",
    "fitted_prior",
    "forecast",
    "impute",
    "log_likelihood",
    "membership",
    "partition",
    "plot_clusters",
    "plot_coclustering",
    "plot_components",
    "plot_density",
    "plot_fit",
    "plot_hyperparameters",
    "plot_k",
    "plot_membership",
    "plot_moves",
    "plot_profiles",
    "plot_tree",
    "posterior_k",
    "predictive_density",
    "profile",
    "relabel",
    "relate",
    "report",
    "rjmcmc",
    "sample",
    "score",
    "summary",
]


def __getattr__(name: str) -> type:
    if name != "Clusterer":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from pymc_alloc.estimator import Clusterer

    return Clusterer
