"""The 15 normal mixtures of Marron and Wand (1992)."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_alloc.inputs.options import check_count

#: Each component as (weight, mean, sd).
MIXTURES: dict[str, list[tuple[float, float, float]]] = {
    "gaussian": [(1, 0, 1)],
    "skewed_unimodal": [(1 / 5, 0, 1), (1 / 5, 1 / 2, 2 / 3), (3 / 5, 13 / 12, 5 / 9)],
    "strongly_skewed": [(1 / 8, 3 * ((2 / 3) ** i - 1), (2 / 3) ** i) for i in range(8)],
    "kurtotic_unimodal": [(2 / 3, 0, 1), (1 / 3, 0, 1 / 10)],
    "outlier": [(1 / 10, 0, 1), (9 / 10, 0, 1 / 10)],
    "bimodal": [(1 / 2, -1, 2 / 3), (1 / 2, 1, 2 / 3)],
    "separated_bimodal": [(1 / 2, -3 / 2, 1 / 2), (1 / 2, 3 / 2, 1 / 2)],
    "skewed_bimodal": [(3 / 4, 0, 1), (1 / 4, 3 / 2, 1 / 3)],
    "trimodal": [(9 / 20, -6 / 5, 3 / 5), (9 / 20, 6 / 5, 3 / 5), (1 / 10, 0, 1 / 4)],
    "claw": [(1 / 2, 0, 1), *((1 / 10, i / 2 - 1, 1 / 10) for i in range(5))],
    "double_claw": [
        *((49 / 100, mean, 2 / 3) for mean in (-1, 1)),
        *((1 / 350, (i - 3) / 2, 1 / 100) for i in range(7)),
    ],
    "asymmetric_claw": [
        (1 / 2, 0, 1),
        *((2.0 ** (1 - i) / 31, i + 1 / 2, 2.0**-i / 10) for i in range(-2, 3)),
    ],
    "asymmetric_double_claw": [
        *((46 / 100, mean, 2 / 3) for mean in (-1, 1)),
        *((1 / 300, -i / 2, 1 / 100) for i in (1, 2, 3)),
        *((7 / 300, i / 2, 7 / 100) for i in (1, 2, 3)),
    ],
    "smooth_comb": [(2 ** (5 - i) / 63, (65 - 96 / 2**i) / 21, 32 / 63 / 2**i) for i in range(6)],
    "discrete_comb": [
        *((2 / 7, (12 * i - 15) / 7, 2 / 7) for i in range(3)),
        *((1 / 21, 2 * i / 7, 1 / 21) for i in (8, 9, 10)),
    ],
}


def marron_wand(name: str, n: int, random_seed: Any = None) -> pd.Series:
    """Draw a sample from one of Marron and Wand's (1992) normal mixtures.

    Parameters
    ----------
    name
        Such as "claw" or "kurtotic_unimodal" ("kurtotic" for short). An unknown name
        gives an error that lists all 15.
    n
        The number of rows.
    random_seed
        An integer or a NumPy ``Generator``.

    Returns
    -------
    Series
        Its ``attrs["k"]`` is the true number of components.

    Examples
    --------
    >>> x = pma.datasets.marron_wand("claw", 500, random_seed=1)
    >>> x.shape, x.attrs["k"]
    ((500,), 6)
    """
    key = str(name).lower().replace(" ", "_").replace("-", "_")
    key = "kurtotic_unimodal" if key == "kurtotic" else key
    if key not in MIXTURES:
        raise ValueError(f"There is no mixture {name!r}. Choose from {list(MIXTURES)}.")
    weights, means, sds = np.array(MIXTURES[key]).T
    generator = np.random.default_rng(random_seed)
    labels = generator.choice(weights.size, check_count("n", n), p=weights)
    sample = pd.Series(generator.normal(means[labels], sds[labels]), name=key)
    sample.attrs["k"] = weights.size
    return sample
