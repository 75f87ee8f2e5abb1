"""What `MvNormal` and `StudentT` become with ``rank=``.

The classes keep those names, which messages and the variables of `Columns` use. They are never
compiled: the core is given a plain family, and the rows' scores, by `engines.reduction`.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families import mv_normal, scores, student_t
from pymc_alloc.families.base import Family, Sizes, Tensors, Values
from pymc_alloc.families.base.domains import as_matrix, check_domain
from pymc_alloc.numerics import inverse_wishart
from pymc_alloc.numerics.background import Background

#: The axes of each part of a `Background`, after that of the columns.
PARTS = {"centre": (), "noise": (), "factors": ("factor",), "directions": ("direction",)}


def _by_direction(dims: Mapping[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    return {n: tuple(a.replace("column", "direction") for a in axes) for n, axes in dims.items()}


def _read_parts(kind: str, directions: Any, background: Any) -> dict[str, Any]:
    """Check the parts of a background that were stated, and keep any labels of their columns."""
    if background is not None and not (
        isinstance(background, Mapping) and background.keys() <= PARTS.keys() - {"directions"}
    ):
        raise ValueError(f'{kind}\'s background must be a dict of "centre", "noise" and "factors".')
    given = {**(background or {}), "directions": directions}
    parts = {}
    for name, value in ((n, v) for n, v in given.items() if v is not None):
        domain = "positive" if name == "noise" else "real"
        values = check_domain(f"{kind}'s {name}", value, domain)
        values = values[:, None] if PARTS[name] and values.ndim == 1 else values
        if values.ndim > 1 + len(PARTS[name]) or (
            PARTS[name] and not (values.ndim and values.size)
        ):
            raise ValueError(f"{kind}'s {name} must have one entry, or row, for each column.")
        is_labelled = isinstance(value, pd.Series | pd.DataFrame)
        parts[name] = values, list(value.index) if is_labelled else []
    return parts


class LowRank(mv_normal.MvNormal):
    """Its hyperparameters and parameters are the plain family's, for the rows' scores."""

    plain: ClassVar[type[Family]]
    #: The same, for scores that come with conditions.
    conditioned: ClassVar[type[Family]]
    takes_intervals = False
    #: By name, the parts of the background that were stated, each with any labels of its columns.
    stated: Mapping[str, tuple[Floats, list[Any]]] = {}

    @classmethod
    def key(cls) -> str:
        return f"LowRank{cls.__name__}"

    def _state_columns(self, derived: Any, rank: Any, directions: Any, background: Any) -> None:
        kind = type(self).__name__
        if derived is not None:
            raise ValueError(f"{kind}'s derived= is for a full covariance. With a rank, omit it.")
        self.stated = _read_parts(kind, directions, background)
        if "directions" in self.stated:
            count = self.stated["directions"][0].shape[1]
            if rank not in (None, count):
                raise ValueError(
                    f"{kind} has rank={rank!r}, but {count} directions. Omit the rank."
                )
            rank = count
        is_count = isinstance(rank, Integral) and not isinstance(rank, bool) and int(rank) > 0
        if not (is_count or (isinstance(rank, str) and rank == "auto")):
            raise ValueError(
                f'{kind}\'s rank must be a whole number from 1, or "auto", not {rank!r}.'
            )
        if not is_count and self.given.keys() & {"mu", "nu", "xi"}:
            raise ValueError(
                f'{kind}\'s mu, nu and xi go by direction, so its rank cannot be "auto".'
            )
        self._set_rank(int(rank) if is_count else rank)

    def _set_rank(self, rank: Any) -> None:
        self._rank = rank
        self.own_sizes = {} if rank == "auto" else {"direction": rank, "other_direction": rank}

    def _options(self) -> dict[str, Any]:
        stated = ("directions" if name == "directions" else "background" for name in self.stated)
        return super()._options() | {"rank": repr(self._rank)} | dict.fromkeys(stated, "...")

    def settled(self, background: Background) -> "LowRank":
        """Private. Return it with this background."""
        new = copy(self)
        new._background = background
        new._set_rank(background.rank)
        return new

    def on(self, columns: Sequence[int]) -> Family:
        is_whole = list(columns) == list(range(self._background.centre.size))
        return self if is_whole else self.settled(self._background.take(columns))

    def unstated(self) -> Family:
        bare: Any = self.bare()
        return bare.settled(self._background) if self._background else bare

    def of_scores(self, *, is_conditioned: bool = False) -> Family:
        """Private. Return the family of its scores."""
        family = (self.conditioned if is_conditioned else self.plain).bare()
        family.given, family.learn = self.given, self.learn
        return family

    def expand(self, name: str, value: Any, data: Floats, sizes: Sizes) -> Any:
        if {*getattr(value, "type", value).shape} - {1, None, self._rank} and name in self.dims:
            raise ValueError(
                f"With a rank, {type(self).__name__}'s {name} describes the standard scores of the "
                f"{self._rank} directions, and not the columns. Give it that length, or omit it."
            )
        return as_matrix(value, self._rank) if name == "xi" else value

    def validate(self, data: Floats, hyper: Values) -> None:
        if "nu" in hyper and hyper["nu"] <= self._rank - 1:
            raise ValueError(
                f"{type(self).__name__}'s nu must be above {self._rank - 1} for rank {self._rank}, "
                f"but is {hyper['nu']:g}. A usual choice is {self._rank + 3}."
            )

    def margin(self, hyper: Values, dropped: int) -> Values:
        return hyper

    def _row_scales(self, hyper: Tensors) -> Any:
        return 1.0

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        (means, matrices), background = (theta[name] for name in self.parameters), self._background
        sizes, zeros = background.factors.shape[::-1], pt.zeros_like(means[..., :1])
        normals = (pm.Normal.dist(zeros + np.zeros(size)) for size in sizes)
        own = pm.MvNormal.dist(pt.zeros_like(means), matrices)
        gaps = background.drawn_gaps(own, *normals, pt.dot) * self._row_scales(hyper)
        return pt.dot(means, background.directions.T) + gaps + background.centre

    def row_logp(self, rows: Any, hyper: Tensors, theta: Tensors) -> Any:
        background = self._background
        view, own = background.whole, background.scores_of_whole(rows)
        squares, volumes = mv_normal.symbolic_distances(own, *map(theta.get, self.parameters))
        squares += background.shown(rows - background.centre, view)[1][:, None]
        height = self.log_height(squares, background.centre.size, hyper)
        return height - (volumes + view.log_determinant[0]) / 2

    def partial_logp(self, rows: Any, known: np.ndarray, hyper: Tensors, theta: Tensors) -> Any:
        """Private. Return `row_logp` for the `known` cells alone."""
        (means, matrices), background = (theta[name] for name in self.parameters), self._background
        view = background.view(known)
        shown, rest = background.shown((rows - background.centre) * known, view)
        mixing, blur = (
            pt.constant(view.mixing[:, None]),
            view.blur[:, None, None] * np.eye(self._rank),
        )
        root = pt.linalg.cholesky(mixing @ matrices @ mixing.swapaxes(2, 3) + blur)
        gaps = shown[:, None] - (mixing * means[:, None]).sum(axis=-1)
        squares = (pt.linalg.solve_triangular(root, gaps, lower=True, b_ndim=1) ** 2).sum(axis=-1)
        height = self.log_height(squares + rest[:, None], view.count[:, None], hyper)
        return height - (inverse_wishart.log_determinant(root) + view.log_determinant[:, None]) / 2


class MvNormal(LowRank):
    """Normal components that differ in few directions."""

    plain, conditioned = mv_normal.MvNormal, scores.NormalScores
    dims = _by_direction(mv_normal.MvNormal.dims)


class StudentT(LowRank, student_t.StudentT):
    """Student t components whose centres and scale matrices differ in few directions."""

    plain, conditioned = student_t.StudentT, scores.HeavyScores
    dims = _by_direction(student_t.StudentT.dims)

    def _row_scales(self, hyper: Tensors) -> Any:
        return pm.Gamma.dist(hyper["df"] / 2, hyper["df"] / 2)[..., None] ** -0.5
