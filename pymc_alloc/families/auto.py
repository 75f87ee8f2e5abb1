"""A table's columns, each under the model that its values call for."""

from pymc_alloc.families.columns import Columns


class Auto(Columns):
    """`Columns` whose unlisted blocks are chosen from the values, and not from their dtypes.

    A column may be constant, categories, counts, a heap with a continuous rest, or a measurement.
    Measurements form one block, with heavy tails and power transforms if those earn their place.
    A few cells that lie far beyond the rest of their column get `limits`, as typing slips.
    The choice is logged, and `fitted_prior` returns it as a family that gives the same fit.

    Parameters
    ----------
    families, select, limits
        As in `Columns`. The columns that are listed stay as listed.

    Examples
    --------
    >>> idata = pma.sample(pma.datasets.faithful(), pma.Auto(), progressbar=False)
    >>> int(pma.clusters(idata)["prob"].idxmax())
    2
    """

    chooses_by_values = True
