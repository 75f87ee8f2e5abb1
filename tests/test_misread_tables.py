"""A table that cannot be what the user meant is refused for its real cause."""

from io import StringIO

import numpy as np
import pandas as pd
import polars as pl
import pytest

import pymc_alloc as pma
from pymc_alloc.choosing.auto import read_and_choose

PENGUINS = pma.datasets.penguins().dropna().reset_index(drop=True)[::4]


def read(table, family=None):
    return read_and_choose(table, family, None, 50, 1.0).data


@pytest.mark.parametrize("columns", [[2], [2, 3], [2, 3, 4], [0, 2, 5], [2, 0]])
@pytest.mark.parametrize(
    ("above", "below", "cause"),
    [
        ("```csv\n", "```\n", "Markdown fence"),
        ("sep=,\n", "", "'sep=' line"),
        ("Penguins of 2008\n", "", "under (a|the) title"),
        ("Penguins of 2008{commas}\n{commas}\n", "", "under (a|the) title"),
    ],
)
def test_lines_above_the_header_are_named(above, below, cause, columns):
    text = PENGUINS.iloc[:, columns].to_csv(index=False)
    table = pd.read_csv(StringIO(above.format(commas="," * (len(columns) - 1)) + text + below))
    with pytest.raises(ValueError, match=cause):
        read(table)


@pytest.mark.parametrize("family", [pma.Auto(), pma.Columns({"size": pma.Normal()})])
@pytest.mark.parametrize("others", [[], ["weight"]])
def test_two_columns_of_one_name_cannot_be_told_apart(family, others):
    names = ["size", "size", *others]
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(50, len(names))), columns=names)
    with pytest.raises(ValueError, match="2 columns are called 'size'"):
        read(table, family)


@pytest.mark.parametrize(
    "column",
    [pl.Series([[1.0, 2.0]] * 9, dtype=pl.Array(float, 2)), pl.Series([{"a": 1, "b": 2}] * 9)],
)
def test_a_column_of_several_values_a_cell_is_named(column):
    with pytest.raises(ValueError, match="Column 'pair' holds several values in each cell"):
        read(pl.DataFrame({"size": np.arange(9.0), "pair": column}))


def test_a_lazy_table_keeps_its_names_and_labels():
    import dask.dataframe

    for lazy in dask.dataframe.from_pandas(PENGUINS, 2), pl.from_pandas(PENGUINS).lazy():
        assert read(lazy).names == list(PENGUINS)
        assert read(lazy).same_rows(read(PENGUINS))
