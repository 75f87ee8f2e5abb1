"""Reads the arguments by which a user says which groups to show."""

from numbers import Integral

from pymc_alloc.analysis.groups import Groups, component_groups
from pymc_alloc.analysis.hills import DEPTH
from pymc_alloc.analysis.tree import grow_tree
from pymc_alloc.inputs.options import check_count, check_probability
from pymc_alloc.results.reading import Fit

#: "components", "clusters", or a number of groups to join the components into.
GroupChoice = str | int


def check_choice(groups: object) -> None:
    """Refuse what is no `GroupChoice`."""
    if isinstance(groups, Integral):
        check_count("groups", groups)
    elif not (isinstance(groups, str) and groups in ("components", "clusters")):
        raise ValueError(
            f'groups must be "components", "clusters" or a whole number, not {groups!r}.'
        )


def choose_groups(
    fit: Fit, groups: GroupChoice | Groups, k: int | None = None, depth: float | None = None
) -> Groups:
    """Return the components, at any given k; or a cut of the tree, as a `depth` implies."""
    if isinstance(groups, Groups):  # A report finds them once for all its parts.
        return groups
    check_choice(groups)
    if groups == "components" and depth is None:
        return component_groups(fit, k)
    if k is not None:
        joiner = "depth" if groups == "components" else f"groups={groups!r}"
        raise ValueError(f"k shows components, and {joiner} joins them. Give only one.")
    tree = grow_tree(fit, DEPTH if depth is None else check_probability("depth", depth))
    return tree.cut(None if isinstance(groups, str) else groups)
