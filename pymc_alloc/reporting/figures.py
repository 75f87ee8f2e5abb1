"""The plots that suit a fit, as images that a page can hold."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from pymc_alloc.analysis.statistics import Column
from pymc_alloc.analysis.tree import Tree
from pymc_alloc.plots.chains import plot_k
from pymc_alloc.plots.clusters import plot_clusters
from pymc_alloc.plots.fit import plot_fit
from pymc_alloc.plots.membership import plot_membership
from pymc_alloc.plots.profiles import plot_profiles
from pymc_alloc.plots.tree import draw_tree
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit

FITTED_COLUMNS = 12
_DOTS_PER_INCH = 110


def _image(draw: Callable[[], Any]) -> str:
    # The page is white, whatever style the user's own plots have.
    with plt.ioff(), plt.style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The tables have the names in full.
        figure, file = np.ravel(draw())[0].figure, io.BytesIO()
        try:
            figure.savefig(file, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
        finally:
            plt.close(figure)
    return base64.b64encode(file.getvalue()).decode()


def images(
    idata: InferenceData, fit: Fit, groups: Any, tree: Tree, columns: list[Column], shares: bool
) -> dict[str, str]:
    """Return PNG files in base 64, by the names of their places on the page."""
    name, positions = fit.names.mixture, [column.position for column in columns]
    shown: dict[str, Any] = {"groups": groups, "name": name}
    plots = {
        "k": partial(plot_k, idata, name=name),
        "profiles": partial(plot_profiles, idata, shares=shares, **shown),
        "clusters": partial(plot_clusters, idata, **shown),
        "fit": partial(plot_fit, idata, columns=_by_name(fit, positions[:FITTED_COLUMNS]), **shown),
    }
    if tree.joins:
        plots["tree"] = partial(draw_tree, None, fit, tree)
    if fit.data.is_series or fit.data.predictors is not None:
        plots["membership"] = partial(plot_membership, idata, **shown)
    return {place: _image(draw) for place, draw in plots.items()}


def _by_name(fit: Fit, positions: list[int]) -> list[Any]:
    """A column that is named by a number would be mistaken for a position."""
    return [fit.data.label(position) for position in positions]
