"""Data sets to try the package on."""

from importlib.resources import files

import pandas as pd

from pymc_alloc.datasets._marron_wand import marron_wand

__all__ = ["acidity", "earthquakes", "faithful", "galaxy", "iris", "marron_wand", "penguins"]


def _read(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(f"{name}.csv").open() as file:
        return pd.read_csv(file)


def galaxy() -> pd.Series:
    """Return the velocities of 82 galaxies, in 1000 km/s.

    From Postman, Huchra and Geller (1986), as used by Roeder (1990). The 78th value is
    26.96, as in the mixture literature; R's MASS package has 26.69.

    Examples
    --------
    >>> pma.datasets.galaxy().shape
    (82,)
    """
    return _read("galaxy")["velocity"]


def acidity() -> pd.Series:
    """Return the log acid-neutralising capacity of 155 lakes in Wisconsin.

    From Crawford, DeGroot, Kadane and Small (1992).

    Examples
    --------
    >>> pma.datasets.acidity().shape
    (155,)
    """
    return _read("acidity")["log_anc"]


def earthquakes() -> pd.Series:
    """Return the number of earthquakes of magnitude 7 or more in each year from 1900 to 2006.

    From the US Geological Survey, as tabled by Zucchini and MacDonald (2009).

    Examples
    --------
    >>> int(pma.datasets.earthquakes()[1943])
    41
    """
    return _read("earthquakes").set_index("year")["count"]


def faithful() -> pd.DataFrame:
    """Return the durations of 272 eruptions of Old Faithful and the waits, in minutes.

    From Azzalini and Bowman (1990). The values are rounded, with many ties.

    Examples
    --------
    >>> list(pma.datasets.faithful())
    ['eruptions', 'waiting']
    """
    return _read("faithful")


def iris() -> pd.DataFrame:
    """Return four measurements, in cm, of 150 irises, indexed by species.

    From Anderson (1935) and Fisher (1936), with the values that R ships.

    Examples
    --------
    >>> pma.datasets.iris().loc["setosa"].shape
    (50, 4)
    """
    return _read("iris").set_index("species")


def penguins() -> pd.DataFrame:
    """Return the island, four measurements and the sex of 344 penguins, indexed by species.

    From Gorman, Williams and Fraser (2014) and the Palmer Station LTER, under CC0. Nineteen
    cells are missing.

    Examples
    --------
    >>> pma.datasets.penguins().shape
    (344, 6)
    """
    return _read("penguins").set_index("species")
