"""Mixtures with an unknown number of components, for PyMC."""

from pymc_alloc import datasets
from pymc_alloc.analysis.number_of_components import bayes_factors, posterior_k
from pymc_alloc.families.base import Family
from pymc_alloc.families.bernoulli import Bernoulli
from pymc_alloc.families.categorical import Categorical
from pymc_alloc.families.mv_normal import MvNormal
from pymc_alloc.families.normal import Normal
from pymc_alloc.families.normal_known_variance import NormalKnownVariance
from pymc_alloc.families.poisson import Poisson
from pymc_alloc.families.sign_shifted_exponential import SignShiftedExponential
from pymc_alloc.families.uniform import Uniform
from pymc_alloc.model.mixture import Mixture
from pymc_alloc.model.step import AllocationStep
from pymc_alloc.sampling.sample import sample
from pymc_alloc.version import __version__
