"""A scikit-learn estimator. Only the first use of `Clusterer` imports this file."""

from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_alloc.analysis.further_rows import FurtherRows, read_further_rows
from pymc_alloc.analysis.grouping import GroupChoice, check_choice, choose_groups
from pymc_alloc.analysis.scores import log_scores
from pymc_alloc.analysis.shares import density_shares
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.auto import Auto
from pymc_alloc.results.reading import Fit, evenly
from pymc_alloc.sampling.sample import sample

try:
    from joblib import effective_n_jobs
    from sklearn.base import BaseEstimator, ClusterMixin
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'pma.Clusterer needs scikit-learn 1.6 or later. Install it, or the extra ".[sklearn]".'
    ) from error

_DRAWS = 500


class Clusterer(ClusterMixin, BaseEstimator):
    """A scikit-learn clusterer that finds the number of groups, by way of `sample`.

    It takes arrays, and frames with text and missing cells. Columns need no scaling.

    Parameters
    ----------
    family
        As in `sample`, but `Auto` by default.
    groups
        "components", as in `partition`, which is another name for them; "clusters"; or a number
        of groups to join the components into, as in `clusters`.
    k, k_max, alpha, draws, tune, target_ess, chains, sweeps
        As in `sample`.
    n_jobs
        The number of threads; by default or at -1 one per core, and at -2 all but one. It does
        not change the answer.
    random_state
        An integer, or a NumPy ``Generator`` or ``RandomState``.
    verbose
        Whether to show progress.

    Attributes
    ----------
    labels_ : ndarray
        Each fitted row's likeliest group, as `predict` and `partition` give it.
    n_clusters_ : int
        The number of groups.
    idata_ : InferenceData
        The whole result, for `posterior_k` and every other function.

    Examples
    --------
    >>> model = pma.Clusterer(draws=200, tune=200, random_state=1).fit(pma.datasets.faithful())
    >>> model.predict_proba(pma.datasets.faithful()[:3]).shape == (3, model.n_clusters_)
    True
    """

    def __init__(
        self,
        family: Any = None,
        *,
        groups: GroupChoice = "partition",
        k: Any = None,
        k_max: int = 50,
        alpha: Any = 1.0,
        draws: int = 1000,
        tune: int = 1000,
        target_ess: float | None = None,
        chains: int = 4,
        sweeps: Any = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.family, self.groups, self.k, self.k_max, self.alpha = family, groups, k, k_max, alpha
        self.draws, self.tune, self.target_ess, self.chains = draws, tune, target_ess, chains
        self.sweeps, self.n_jobs, self.random_state = sweeps, n_jobs, random_state
        self.verbose = verbose

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _check_shape(self, X: Any, *, is_fit: bool) -> None:
        """Refuse what scikit-learn's conventions refuse. Only `sample`'s reader reads the cells."""
        if not hasattr(X, "columns"):
            array = check_array(X, dtype=None, ensure_all_finite=False, estimator=self)
            if array.dtype == object and not all(map(pd.api.types.is_scalar, array.flat)):
                raise TypeError("Each cell of the argument must be a string or a number.")
            X = array
        validate_data(self, X, reset=is_fit, skip_check_array=True)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Sample the posterior of the rows of `X`; `y` is ignored."""
        groups = "components" if str(self.groups) == "partition" else self.groups
        check_choice(groups)
        seed, names = self.random_state, ("k", "k_max", "alpha", "draws", "tune", "target_ess")
        self._check_shape(X, is_fit=True)
        self.idata_ = sample(
            X,
            Auto() if self.family is None else self.family,
            **{name: getattr(self, name) for name in (*names, "chains", "sweeps")},
            cores=None if self.n_jobs is None else effective_n_jobs(self.n_jobs),
            random_seed=seed.randint(2**31 - 1)
            if isinstance(seed, np.random.RandomState)
            else seed,
            progressbar=bool(self.verbose),
        )
        found = choose_groups(Fit(self.idata_), groups)
        # A group that is no row's likeliest is numbered last, and here left out.
        self._kept, self.labels_ = np.unique(found.labels, return_inverse=True)
        self._alignment, self.n_clusters_ = found.alignment, self._kept.size
        return self

    def _read(self, X: Any) -> tuple[Fit, FurtherRows]:
        check_is_fitted(self, "labels_")
        self._check_shape(X, is_fit=False)
        fit = Fit(self.idata_)
        return fit, read_further_rows(fit, X, {})

    def predict_proba(self, X: Any) -> Floats:
        """Return each row's probability of each group, averaged over the draws."""
        fit, (rows, columns, _) = self._read(X)
        shares = density_shares(fit, self._alignment, rows, columns, fitted=True)[:, self._kept]
        return np.asarray((shares + 1e-300) / (shares + 1e-300).sum(axis=1, keepdims=True))

    def predict(self, X: Any) -> Ints:
        """Return each row's likeliest group."""
        return np.asarray(self.predict_proba(X).argmax(axis=1))

    def score_samples(self, X: Any) -> Floats:
        """Return each row's log posterior predictive density, over every k.

        An unseen label, or a slip, counts as rarer than any fitted value of its column.
        """
        fit, new = self._read(X)
        return log_scores(fit, evenly(fit.draws_at(None), _DRAWS), new)

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean of `score_samples`, for cross-validation."""
        return float(self.score_samples(X).mean())
