"""The direct route to the allocation sampler."""

from concurrent.futures import Executor
from functools import partial
from typing import Any

from pymc_alloc.choosing.auto import read_and_choose
from pymc_alloc.core.chains.counted_chain import new_chain
from pymc_alloc.engines.moves import check_moves
from pymc_alloc.inputs.request import require_collapsible
from pymc_alloc.inputs.row_inputs import inputs_among
from pymc_alloc.priors.settle import settle
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.progress import CHOOSING, stage
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.sampling.run import Run


@keeps_warning_filters
def sample(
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
    k_max: int = 50,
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
    """Sample a mixture with an unknown number of components, with no model to compile.

    Parameters
    ----------
    data
        A vector, or a table with one row per observation, or `Intervals`. Cells may be missing.
    frequencies, covariates, exposure, trials, subjects, membership
        As in `Mixture`.
    family, k, k_max, alpha
        The prior, as in `Mixture`. Hyperparameters cannot be PyMC variables here.
    name
        The prefix of the variables in the result.
    draws, tune, chains
        Stored draws and discarded tuning draws per chain, and the number of chains.
    target_ess, max_draws
        Go on after `draws` until the chains agree and have this effective sample size, for k, the
        log density and the grouping; or until each has `max_draws`, by default 10 × `draws`.
        Without it, a run whose sweeps are dear aims at 400.
    cores
        The number of threads; by default, one per core. It does not change the draws.
    random_seed
        An integer or a NumPy ``Generator``.
    moves, sweeps
        As in `AllocationStep`.
    initial_k
        The k that every chain starts from. By default each starts from its own.
    store_allocations
        Whether to keep each draw's allocation. By default, if they total at most 1 GB.
    progressbar
        Whether to show each chain's progress and k.
    executor
        A ``concurrent.futures`` executor to run the chains on, in place of threads.

    Returns
    -------
    InferenceData
        The variables that ``pm.sample`` gives for a `Mixture`, with the component
        dimension cut to the largest k visited. After Ctrl-C, the draws so far.

    Examples
    --------
    >>> idata = pma.sample(pma.datasets.galaxy(), random_seed=1, progressbar=False)
    >>> sorted(idata.posterior.data_vars)
    ['y_allocation', 'y_k', 'y_mean', 'y_sd', 'y_weights']
    """
    arguments = dict(locals())
    with stage(CHOOSING, progressbar):
        inputs = inputs_among(arguments)
        request = read_and_choose(data, family, k, k_max, alpha, (), membership, **inputs)
        require_collapsible(request)
        weights = check_moves(moves, request)
        run = Run.from_arguments(arguments, request, len(weights))
        settled = settle(request)
        settled = settled.for_moves(weights := settled.schedule(moves, weights))
        groups = settled.starting_groups if initial_k is None else None
    new_sampler = partial(new_chain, settled.packed(), weights, groups=groups)
    return run.execute(settled, new_sampler, "allocation", list(weights))
