"""The prior that a result was sampled under."""

from pymc_alloc.families.base import Family
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit


def fitted_prior(idata: InferenceData, *, name: str | None = None) -> Family | list[Family]:
    """Return the family with its fixed hyperparameters, those chosen from the data included.

    Print it, or pass it to another fit. Sampled hyperparameters are left out; their draws
    are in the posterior as ``<name>_prior_<hyperparameter>``.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`.
    name
        The mixture's name, if there are several.

    Returns
    -------
    Family
        A list of them for an asymmetric prior.

    Examples
    --------
    >>> pma.fitted_prior(idata)
    Normal(mu=20, tau=0.04, gamma=2, delta=2)
    """
    fit = Fit(idata, name)
    fixed = [key for key in fit.family.hyperparameters if fit.names.prior(key) in fit.constants]
    derived = {"derived": fit.data.take(fit.derived).names} if fit.derived else {}
    families = [
        type(fit.family)(**{key: fit.hyper(key)[0, label] for key in fixed} | derived)
        for label in range(fit.hyper("alpha").shape[1])
    ]
    return families[0] if fit.symmetric else families
