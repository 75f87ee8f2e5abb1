"""The priors on labels that `membership=` takes, as the user states them."""

from collections.abc import Mapping
from typing import Any

from pytensor.graph.basic import Variable

from pymc_alloc.families.base.domains import axis_labels, check_domain, refuse_named_dims

#: The key of a `Logit`'s covariates among the inputs that go with each row.
PREDICTORS = "membership_covariates"


def _shown(value: Any) -> str:
    is_short = (
        value is None or isinstance(value, str) or (isinstance(value, list) and len(value) < 20)
    )
    return repr(value) if is_short else "..."


class Logit:
    """Covariates on the weights: a row's are in proportion to λ × exp(x · b), by component.

    λ is Dirichlet(``alpha``) and every component's b is N(0, sd²), so none is a baseline. The
    posterior holds b as ``<name>_membership_coef``, in the covariates' units, and λ as
    ``<name>_membership_base``. ``<name>_weights`` is the rows' average.

    Parameters
    ----------
    covariates
        A vector or a table, ``pm.Data``, or the names of columns of the data. Text and
        categorical columns get a coefficient for each label but the first. With ``subjects=``,
        each must be the same in all of a subject's rows.
    sd
        A number, one for each coefficient, or a PyMC variable; for the covariates as given.
        By default they are centred, and it is 1.5 for each of their standard deviations.

    Examples
    --------
    >>> birds = pma.datasets.penguins().dropna()[["bill_length_mm", "island"]]
    >>> fit = pma.sample(birds, membership=pma.Logit("island"), k=2, progressbar=False)
    >>> fit.posterior["y_membership_covariate"].values.tolist()
    ['island[Dream]', 'island[Torgersen]']
    """

    def __init__(self, covariates: Any, *, sd: Any = None) -> None:
        if covariates is None:
            raise TypeError("Logit needs covariates. For plain weights, leave out membership=.")
        refuse_named_dims({"Logit's sd": sd})
        is_checked = sd is None or isinstance(sd, Variable)
        self.covariates = covariates
        self.sd = sd if is_checked else check_domain("Logit's sd", sd, "positive")
        self._sd_labels = next(iter(axis_labels(sd)), [])

    def __repr__(self) -> str:
        return f"Logit({_shown(self.covariates)}, sd={self.sd})"

    @property
    def _inputs(self) -> dict[str, Any]:
        return {PREDICTORS: self.covariates}

    @property
    def _given(self) -> dict[str, Any]:
        return {} if self.sd is None else {"membership_sd": self.sd}


class Markov:
    """Labels that follow a Markov chain in row order: a hidden Markov model.

    The sequences' first states share probabilities that are Dirichlet(``alpha``). So is each row
    of the transition matrix, with `stay` added on the diagonal. The posterior holds them as
    ``<name>_start`` and ``<name>_transition``, and ``<name>_weights`` is the matrix's stationary
    distribution. A row with nothing in it keeps its place in time.

    Parameters
    ----------
    sequences
        For several series: each row's id, or the name of the column that holds it. Their rows may
        alternate, but each one's must be in order of time.
    stay
        A number from 0, or a PyMC variable. By default it is learnt from the data.
    start
        "uniform" gives each first state the probability 1 / k, and leaves out ``<name>_start``.

    Examples
    --------
    >>> counts = pma.datasets.earthquakes()
    >>> fit = pma.sample(counts, pma.Poisson(), membership=pma.Markov(), k=2, progressbar=False)
    >>> fit.posterior["y_transition"].shape[2:]
    (2, 2)
    """

    def __init__(
        self, sequences: Any = None, *, stay: Any = None, start: str | None = None
    ) -> None:
        if not (start is None or (isinstance(start, str) and start == "uniform")):
            raise ValueError(
                f'Markov\'s start must be "uniform", or None to learn it, not {start!r}.'
            )
        refuse_named_dims({"Markov's stay": stay})
        if stay is not None and not isinstance(stay, Variable):
            stay = check_domain("Markov's stay", stay, "real")
        if stay is not None and (
            stay.ndim or not (isinstance(stay, Variable) or 0 <= stay <= 1e12)
        ):
            raise ValueError(f"Markov's stay must be one number from 0 to 1e12, but is {stay}.")
        self.sequences, self.stay, self.start = sequences, stay, start

    def __repr__(self) -> str:
        start = f", start={self.start!r}" if self.start else ""
        return f"Markov({_shown(self.sequences)}, stay={self.stay}{start})"

    @property
    def _inputs(self) -> dict[str, Any]:
        return {} if self.sequences is None else {"sequences": self.sequences}

    @property
    def _given(self) -> dict[str, Any]:
        return {} if self.stay is None else {"stay": self.stay}


def inputs_of(membership: Any) -> Mapping[str, Any]:
    """Return what a `membership=` argument gives for each row."""
    if membership is None:
        return {}
    if not isinstance(membership, Logit | Markov):
        raise TypeError(
            f"membership must be pma.Logit(covariates) or pma.Markov(), not a "
            f"{type(membership).__name__}."
        )
    return membership._inputs
