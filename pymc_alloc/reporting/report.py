"""Puts the page together, with the plots that suit the fit as images."""

import base64
import io
import os
import warnings
from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from pymc_alloc.analysis.components import Components
from pymc_alloc.analysis.grouping import GroupChoice, check_choice
from pymc_alloc.analysis.groups import component_groups
from pymc_alloc.analysis.problems import warn_of_problems
from pymc_alloc.analysis.profile import profiled_columns
from pymc_alloc.analysis.statistics import Column
from pymc_alloc.analysis.tree import Tree, grow_tree
from pymc_alloc.families.columns import keeps
from pymc_alloc.label_priors import label_prior_of
from pymc_alloc.notices import noting
from pymc_alloc.plots.chains import plot_k
from pymc_alloc.plots.clusters import plot_clusters
from pymc_alloc.plots.fit import MOST_PANELS, plot_fit
from pymc_alloc.plots.membership import plot_membership
from pymc_alloc.plots.profiles import plot_profiles
from pymc_alloc.plots.tree import draw_tree
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.reporting import contents
from pymc_alloc.results.containers import InferenceData
from pymc_alloc.results.reading import Fit
from pymc_alloc.version import __version__

#: The profile lists no more columns than this.
_LISTED_COLUMNS = 100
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


def _can_draw(fit: Fit) -> bool:
    """A `Distribution` may have a density and no more."""
    try:
        if keeps(fit.family):
            blank = fit.data.cases(fit.data.case_sources[:1]).blanked()
            Components(fit, np.arange(1)).draw_cells(blank, np.random.default_rng(0))
    except NotImplementedError:
        return False
    return True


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
    }
    if _can_draw(fit):
        first = _by_name(fit, positions[:MOST_PANELS])
        plots["fit"] = partial(plot_fit, idata, columns=first, **shown)
    if tree.joins:
        plots["tree"] = partial(draw_tree, None, fit, tree)
    if label_prior_of(fit.data).columns:
        plots["membership"] = partial(plot_membership, idata, **shown)
    return {place: _image(draw) for place, draw in plots.items()}


def _by_name(fit: Fit, positions: list[int]) -> list[Any]:
    """A column that is named by a number would be mistaken for a position."""
    return [fit.data.label(position) for position in positions]


class Page(str):
    """The text of an HTML page, which a notebook shows in a frame of its own."""

    def _repr_html_(self) -> str:
        look = "width: 100%; height: 800px; border: 0"
        return f'<iframe sandbox style="{look}" srcdoc="{escape(self)}"></iframe>'

    def __repr__(self) -> str:
        return f"<a report of {len(self):,} characters>"


def _check_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f'path must be a file name, such as "report.html", not {path!r}.')
    if (file := Path(path).expanduser()).is_dir() or not file.parent.is_dir():
        raise ValueError(f"path must name a file in a folder that exists, but is {str(path)!r}.")
    return file


@keeps_warning_filters
def report(
    idata: InferenceData,
    path: str | os.PathLike[str] | None = None,
    *,
    groups: GroupChoice = "components",
    shares: bool = False,
    title: str = "The groups in the data",
    name: str | None = None,
) -> str:
    """Make one HTML page that a colleague can read without the code.

    It has the probability of each number of groups, every warning, the `profile`, the main plots,
    the pairs of columns that stay dependent within groups, whether the chains mixed, and the model
    with the reasons for it. It loads nothing from outside.

    Parameters
    ----------
    idata, groups, shares, name
        As in `profile`.
    path
        The file to write, if any.
    title
        The page's heading.

    Returns
    -------
    str
        The page. As the last value of a notebook's cell, it is shown.

    Examples
    --------
    >>> "How many groups" in pma.report(idata)
    True
    """
    fit, file = Fit(idata, name), None if path is None else _check_path(path)
    check_choice(groups)
    with noting() as notes:
        warn_of_problems(fit)
        found = component_groups(fit)
        tree = grow_tree(fit, leaves=found)
        if groups != "components":
            found = tree.cut(None if isinstance(groups, str) else groups)
        columns = profiled_columns(fit, found, None, shares)
        figures = images(idata, fit, found, tree, columns, shares)
    kinds = {text: kind for kind, text in [*fit.description.get("notes", ()), *notes]}
    templates = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["percent"] = "{:.0%}".format
    page = templates.get_template("page.html").render(
        title=title,
        version=__version__,
        cases=f"{fit.data.case_counts.sum():,} {'subjects' if fit.data.subjects else 'rows'}",
        column_count=len(columns),
        groups=found,
        warnings=[text for text, kind in kinds.items() if kind == "warning"],
        choices=[text for text, kind in kinds.items() if kind == "info"],
        has_notes="notes" in fit.description,
        figures=figures,
        fitted_columns=MOST_PANELS,
        counts=contents.counts(fit, tree),
        certainty=contents.certainty(fit, found),
        profile=contents.profile(fit, found, columns[:_LISTED_COLUMNS]),
        listed_columns=_LISTED_COLUMNS,
        has_rank=bool(fit.ranked),
        dependence="fit" in figures and contents.dependence(fit, found, tree, columns),
        mixing=contents.mixing(fit),
        model=contents.model(fit),
    )
    if file:
        file.write_text(page, encoding="utf-8")
    return Page(page)
