"""Groups of components that no valley separates: how many there are, and who is in them."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_alloc.analysis.by_row import by_row, row_axis
from pymc_alloc.analysis.further_rows import read_further_rows
from pymc_alloc.analysis.hills import DEPTH
from pymc_alloc.analysis.shares import density_shares
from pymc_alloc.analysis.tree import grow_tree
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.options import check_count, check_probability
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit


def _dataset(prob: Floats, shares: Floats, rows: Cases, **attrs: Any) -> xr.Dataset:
    taken = "prob", "count", "membership", "cluster", "label"
    axis = row_axis(rows.case_index, len(shares), taken=taken)
    arrays = (
        xr.DataArray(prob, {"count": np.arange(1, prob.size + 1)}, name="prob"),
        by_row(shares, "membership", axis, xr.Coordinates({"cluster": np.arange(shares.shape[1])})),
        by_row(shares.argmax(axis=1), "label", axis),
    )
    return xr.Dataset({array.name: array for array in arrays}, attrs=attrs)


@keeps_warning_filters
def clusters(
    idata: InferenceData,
    new: Any = None,
    *,
    count: int | None = None,
    depth: float = DEPTH,
    min_size: int | None = None,
    covariates: Any = None,
    exposure: Any = None,
    trials: Any = None,
    offset: Any = None,
    subjects: Any = None,
    membership_covariates: Any = None,
    sequences: Any = None,
    name: str | None = None,
) -> xr.Dataset:
    """Count groups of any shape, by joining the components that no valley separates.

    A skewed or heavy-tailed group takes several normal components, but is one hill of the
    density. Components are joined in each of up to 400 draws from all over the run. Classes that
    overlap so far that they form one hill are joined too. Discrete columns have no hills, so
    there two components lie as far apart as two normals that overlap as much.

    Parameters
    ----------
    idata
        The result of ``pm.sample``, `sample` or `rjmcmc`.
    new
        Rows to classify, as in `membership`; by default, the fitted ones.
    count
        Join the components at the modal k into this many groups, valleys or not. The groups of a
        larger count lie within those of a smaller; `plot_tree` shows them all.
    depth
        How far the density must fall between two clusters, as a share of the lower peak.
        The larger, the fewer clusters.
    min_size
        A bump with fewer rows joins its neighbour. By default √rows / 4, and at least 2.
    covariates, exposure, trials, offset, subjects, membership_covariates, sequences
        As in `membership`.
    name
        The mixture's name, if there are several.

    Returns
    -------
    Dataset
        ``prob`` by ``count``, the number of clusters. At the likeliest count, or the one given,
        ``membership`` by row and ``cluster``, and each row's most probable ``label``.

    Examples
    --------
    >>> int(pma.clusters(idata)["prob"].idxmax())
    3
    >>> pma.clusters(idata, count=2)["membership"].shape
    (82, 2)
    """
    fit = Fit(idata, name)
    check_probability("depth", depth)
    min_size = None if min_size is None else check_count("min_size", min_size)
    count = None if count is None else check_count("count", count)
    rows, columns, _ = read_further_rows(fit, new, locals())
    rows = rows.less_offset()
    tree = grow_tree(fit, depth, min_size)
    alignment, kind, shares = tree.cut(count)
    if new is not None:
        shares = density_shares(fit, alignment, rows, columns, fitted=False)
    return _dataset(tree.prob, shares, rows, depth=depth, groups=f"{kind}s")
