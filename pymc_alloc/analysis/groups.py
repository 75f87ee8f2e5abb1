"""The components as groups of cases. Every function and plot takes its numbers from here."""

from typing import NamedTuple

import numpy as np

from pymc_alloc.analysis.alignment import Alignment, align
from pymc_alloc.analysis.shares import fitted_shares
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.core.k_prior import is_fixed
from pymc_alloc.notices import warn
from pymc_alloc.results.reading import Fit


def percent(share: float) -> str:
    """Write a group's share of the cases, so that a small group does not seem empty."""
    return f"{share:.0%}" if share >= 0.01 else f"{share:.1%}" if share >= 0.001 else "<0.1%"


class Groups(NamedTuple):
    """Some draws with each component's group, and what such a group is called."""

    alignment: Alignment
    kind: str
    #: Probabilities by fitted case and group.
    shares: Floats

    @property
    def size(self) -> int:
        """The number of groups."""
        return int(self.shares.shape[1])

    @property
    def labels(self) -> Ints:
        """Each case's likeliest group."""
        return np.asarray(self.shares.argmax(axis=1))

    def thinned(self, fit: Fit, most: int = 400) -> "Groups":
        """Return the same groups with fewer draws, whose labels are as wide as `Components`."""
        draws, labels = self.alignment.thinned(most)
        return self._replace(alignment=Alignment(draws, labels[:, : fit.k[draws].max()]))

    def average(self, weights: Floats, values: Floats) -> Floats:
        """Average values by draw, component and entry over each group; NaN where it has none."""
        weights = weights[:, None] * (self.alignment.labels[:, None] == np.c_[: self.size])
        with np.errstate(invalid="ignore"):
            return np.asarray(weights @ np.nan_to_num(values) / weights.sum(axis=2, keepdims=True))

    def names(self, fit: Fit) -> list[str]:
        """Return a legend's entries: each group's number and its share of the cases."""
        sizes = fit.data.case_counts @ self.shares
        return [f"{group} ({percent(share)})" for group, share in enumerate(sizes / sizes.sum())]


def _standing(fit: Fit, shares: Floats) -> Ints:
    """Return 0 for a component that is some case's likeliest, 2 for an empty one, or else 1."""
    counts = fit.data.case_counts
    leads = np.bincount(shares.argmax(axis=1), counts, shares.shape[1]) > 0
    return np.where(leads, 0, np.where(counts @ shares >= 1, 1, 2))


def numbered(fit: Fit, k: int | None, order_by: str | None = None) -> Groups:
    """Return all k components. Those that are no case's likeliest come last, to leave no gaps."""
    draws, labels = alignment = align(fit, k, order_by)
    shares = fitted_shares(fit, alignment)
    if order_by is not None or fit.is_relabelled or not fit.symmetric:
        return Groups(alignment, "component", shares)
    order = _standing(fit, shares).argsort(kind="stable")
    return Groups(Alignment(draws, order.argsort()[labels]), "component", shares[:, order])


def count_of_groups(fit: Fit, k: int | None, every: Groups) -> int:
    """Return how many of the `numbered` components to show: with no k, not the empty last ones."""
    is_empty = _standing(fit, every.shares) == 2
    count = every.size if k is not None else int(np.flatnonzero(~is_empty)[-1]) + 1
    if is_empty.any() and (k is not None or is_fixed(fit.k_prior)):
        fate = f" They are left out; pass k={every.size} to see them." * (count < every.size)
        warn(
            f"Of the {every.size} components, {np.flatnonzero(is_empty).tolist()} are empty, so "
            f"the data have fewer groups under this model.{fate}"
        )
    return count


def component_groups(fit: Fit, k: int | None = None) -> Groups:
    """Return the components at this k; by default, the occupied ones at the modal k."""
    (draws, labels), kind, shares = every = numbered(fit, k)
    if (count := count_of_groups(fit, k, every)) == every.size:
        return every
    shares = shares[:, :count] / shares[:, :count].sum(axis=1, keepdims=True)
    return Groups(Alignment(draws, np.where(labels < count, labels, -1)), kind, shares)
