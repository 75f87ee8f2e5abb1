"""Tells the user how a table was read."""

from pymc_alloc.families.base import Family
from pymc_alloc.families.columns import Columns
from pymc_alloc.inputs.data import Data
from pymc_alloc.inputs.text_columns import review_labels
from pymc_alloc.notices import log


def _describe_missing(data: Data) -> str:
    by_column = data.missing.sum(axis=0).tolist()
    counts = {data.label(position): count for position, count in enumerate(by_column) if count}
    where = f" ({counts})" if len(by_column) > 1 and len(counts) <= 8 else ""
    return (
        f"{sum(by_column)} of {data.missing.size} cells are missing, in "
        f"{data.missing.any(axis=1).sum()} of {len(data.missing)} rows{where}. They are taken as missing at random, and "
        "no row is dropped; pma.impute draws them."
    )


def report_reading(family: Family, data: Data) -> None:
    """Log each column's family and the count of missing cells, and warn of doubtful labels."""
    if isinstance(family, Columns):
        kinds = (
            f"{type(section.family).__name__} for {list(map(data.label, section.positions))}"
            for section in family.sections
        )
        log.info("Columns: %s.", "; ".join(kinds))
    if data.missing.any():
        log.info("%s", _describe_missing(data))
    review_labels(data)
