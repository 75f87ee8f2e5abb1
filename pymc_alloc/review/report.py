"""Tells the user how a table was read."""

import unicodedata
from collections import defaultdict

import numpy as np

from pymc_alloc.families.base import Family
from pymc_alloc.families.columns import is_product
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.notices import abridged, tell, warn
from pymc_alloc.review.coarse_columns import describe_missing_codes
from pymc_alloc.thresholds import FEWEST_ROWS

_PLACEHOLDERS = {
    "",
    "?",
    ".",
    "-",
    "--",
    "–",
    "—",
    "na",
    "n/a",
    "n.a",
    "#n/a",
    "nan",
    "null",
    "<na>",
    "```",
}


def _describe_missing(data: Cases) -> str:
    by_column = data.missing.sum(axis=0).tolist()
    counts = {data.label(position): count for position, count in enumerate(by_column) if count}
    where = f" ({counts})" if len(by_column) > 1 and len(counts) <= 8 else ""
    rows = f"{data.missing.any(axis=1).sum()} of {len(data.missing)} rows{where}"
    return (
        f"{sum(by_column)} of {data.missing.size} cells are missing, in {rows}. They are taken as "
        "missing at random, and no row is dropped; pma.impute draws them."
    )


def _warn_of_total(data: Cases) -> None:
    """A spreadsheet's last row often holds its columns' sums."""
    numbers = data.values[:, np.isin(data.supports, ("real", "count"))]
    if (
        data.varying
        or data.frequencies is not None
        or len(numbers) < FEWEST_ROWS
        or not (filled := ~np.isnan(numbers[-1])).any()
    ):
        return
    rest, last = numbers[:-1, filled], numbers[-1, filled]
    stands_out = np.abs(last) > 3 * np.nanmax(np.abs(rest), axis=0, initial=0)
    if (stands_out & np.isclose(last, np.nansum(rest, axis=0), rtol=1e-4, atol=0)).any():
        warn("The last row looks like the total of the others. If so, drop it with .iloc[:-1].")


def _plain(label: str) -> str:
    """Return a label without case, spaces, a closing full stop, or variants of its characters."""
    letters = "".join(unicodedata.normalize("NFKC", label).casefold().split())
    return letters.rstrip(".") or letters


def _review_labels(data: Cases) -> None:
    """Warn of labels that differ only in case or spaces, and of those that seem to mean missing."""
    for position, levels in enumerate(data.levels):
        if not levels or not isinstance(levels[0], str):
            continue
        spellings, name = defaultdict(list), data.label(position)
        for label in data.labelled(position, data.own_codes(position)).tolist():
            spellings[_plain(label)].append(label)
        if alike := [labels for labels in spellings.values() if len(labels) > 1]:
            warn(
                f"Column {name!r} has labels that differ only in case or spaces, or look alike: "
                f"{alike[:5]}. They count as different categories. To join them, use "
                ".str.strip().str.lower() or .replace()."
            )
        if blank := [
            label for key in spellings if key in _PLACEHOLDERS for label in spellings[key]
        ]:
            warn(
                f"Column {name!r} has the labels {blank}, which count as categories. If they mean "
                f"missing, use .replace({blank}, None), or pd.read_csv(na_values={blank})."
            )


def report_reading(family: Family, data: Cases) -> None:
    """Log each column's family and the count of missing cells, and warn of doubtful ones."""
    if is_product(family):
        kinds = (
            f"{type(own).__name__} for {abridged(list(map(data.label, positions)))}"
            for _, own, positions, _ in family.sections
        )
        tell(f"Columns: {'; '.join(kinds)}.")
    if data.missing.any():
        tell(_describe_missing(data))
    _review_labels(data)
    for message in (
        describe_missing_codes(data.written_out()) if "latent" not in data.varying else ()
    ):
        warn(message)
    _warn_of_total(data)
