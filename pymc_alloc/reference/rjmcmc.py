"""The public face of the reference sampler."""

from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from pymc_alloc.choosing.auto import read_and_choose
from pymc_alloc.core.k_prior import is_fixed
from pymc_alloc.engines.moves import check_reach, check_weights
from pymc_alloc.inputs.memory import require_memory_for_copies
from pymc_alloc.inputs.options import check_count
from pymc_alloc.inputs.request import Request
from pymc_alloc.inputs.row_inputs import inputs_among
from pymc_alloc.priors.settle import settle
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.progress import CHOOSING, stage
from pymc_alloc.reference.chain import JUMPS, JumpChain
from pymc_alloc.reference.updates import (
    ConjugateUpdates,
    NormalUpdates,
    SelectingUpdates,
    SlicingUpdates,
)
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.sampling.run import Run


def _check_jumps(moves: Any, request: Request, univariate_normal: bool) -> dict[str, float]:
    if not request.symmetric:
        raise ValueError(
            "rjmcmc takes a symmetric prior only: one family and one alpha. Use pma.sample."
        )
    usual = {"split_combine" if univariate_normal else "prior_birth_death": 1.0, "birth_death": 1.0}
    weights = check_weights(moves, JUMPS, {"auto": usual, "paper": usual})
    if "split_combine" in weights and not univariate_normal:
        raise ValueError(
            f"The move 'split_combine' is not defined for {type(request.families[0]).__name__}. "
            "Use 'prior_birth_death'."
        )
    check_reach(request.k_prior, list(JUMPS), weights)
    return {} if is_fixed(request.k_prior) else weights


@keeps_warning_filters
def rjmcmc(
    data: Any,
    family: Any = None,
    *,
    frequencies: Any = None,
    covariates: Any = None,
    exposure: Any = None,
    trials: Any = None,
    subjects: Any = None,
    membership: Any = None,
    name: str = "y",
    k: Any = None,
    k_max: int | None = None,
    alpha: Any = 1.0,
    draws: int = 1000,
    tune: int = 1000,
    target_ess: float | None = None,
    max_draws: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    moves: Any = "auto",
    sweeps: Any = "auto",
    initial_k: int | None = None,
    store_allocations: bool | None = None,
    progressbar: bool = True,
    executor: Executor | None = None,
) -> InferenceData:
    """Sample the same posterior as `sample` by reversible-jump MCMC, as a second opinion.

    A sweep is a Gibbs update of the weights, parameters and allocation, and a try of
    each jump. With k fixed it is the ordinary data-augmentation sampler. Arguments not
    listed here, and the result, are those of `sample`.

    Parameters
    ----------
    family
        Any family with a symmetric prior, or `RichardsonGreen`.
    membership
        Refused, since its jumps are for Dirichlet weights.
    k, k_max
        As in `sample`; under `RichardsonGreen`, k is uniform on 1..30 by default.
    moves
        "auto", or a dict of jump name to relative frequency. The jumps are
        "split_combine" (univariate normals only), "birth_death" (of empty components)
        and "prior_birth_death" (with the allocation summed out).

    Examples
    --------
    >>> fit = pma.rjmcmc(pma.datasets.galaxy(), pma.RichardsonGreen(), progressbar=False)
    >>> fit.posterior["y_prior_beta"].shape
    (4, 1000)
    """
    hierarchical = not getattr(family, "collapsible", True)
    if k_max is None:
        k_max = 30 if hierarchical else 50
    if k is None and hierarchical:
        k = np.ones(check_count("k_max", k_max))
    inputs = inputs_among(locals())
    with stage(CHOOSING, progressbar):
        request = read_and_choose(data, family, k, k_max, alpha, (), membership, **inputs)
    if membership is not None or (hierarchical and subjects is not None):
        raise ValueError(
            "rjmcmc knows Dirichlet weights only, so it takes no membership=; and it takes "
            "subjects= with any family but RichardsonGreen. Use pma.sample."
        )
    first = request.families[0]
    univariate_normal = first.is_plain_normal and first.is_built_in() and subjects is None
    weights = _check_jumps(moves, request, univariate_normal)
    require_memory_for_copies(request.data.counts, request.data.values.shape[1])
    run = Run.from_arguments(locals(), request, len(weights))

    with stage(CHOOSING, progressbar):
        settled = settle(request)
    random_beta = hierarchical and "beta" not in family.given
    packed = settled.packed()
    general = SelectingUpdates if packed.selection.blocks else ConjugateUpdates
    general = SlicingUpdates if packed.setting.keeps else general
    new_chain = partial(
        JumpChain,
        packed,
        weights,
        updates=NormalUpdates if univariate_normal else general,
        independent_means=hierarchical,
        random_beta=random_beta,
    )
    return run.execute(settled, new_chain, "rjmcmc", list(weights), ["beta"] * random_beta)
