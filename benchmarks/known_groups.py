"""Tables whose groups are known: published ones with classes, and simulated ones."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from examples.data_folder import load

#: Tables of measurements. The tests hold the first list to its mean index.
HEADLINE = ["iris", "penguins", "seeds", "ais", "diabetes", "wine13", "wine27", "wdbc"]
MORE_MEASURED = ["banknote", "thyroid", "crabs", "glass", "vehicle"]
#: Tables with skewed, coded, heaped or constant columns, which are taken whole.
AS_THEY_COME = ["bankruptcy", "flea", "wholesale", "raisin", "ecoli", "hepatitis", "credit"]
AS_THEY_COME += ["soybean", "segment", "splice", "pendigits"]
FLAWS = ["log-normal", "zeros", "counts", "slips", "coded", "constant"]
SHAPES = ["round", "correlated", "unequal"]


def labelled(name):
    """Return a table and its classes, or None. Mixed tables keep their measurements."""
    if (table := load(name)) is None:
        return None
    if labels := [column for column in ("class", "Status", "Diagnosis") if column in table]:
        table = table.set_index(labels[0])
    numbers = table.select_dtypes("number")
    measurements = numbers.loc[:, numbers.nunique() > 10]
    table = (table if measurements.empty else measurements).dropna()
    return table.reset_index(drop=True), pd.factorize(table.index)[0]


def _correlation(columns, generator):
    """Neighbouring columns correlate by 0.5 to 0.9, with either sign."""
    steps, signs = np.arange(columns), generator.choice([-1, 1], columns)
    return generator.uniform(0.5, 0.9) ** abs(steps[:, None] - steps) * np.outer(signs, signs)


def simulate(k, columns, rows, shape, apart=6.0, seed=0):
    """Return normal groups and their labels; the smallest group has `rows` rows.

    The nearest two centres are `apart` standard deviations apart, by the Mahalanobis distance
    of the wider group. Correlated groups share a covariance. Unequal ones each have their
    own, with sds up to twice another's, and have up to three times the rows.
    """
    generator = np.random.default_rng([k, columns, rows, SHAPES.index(shape), seed])
    sizes = np.full(k, rows)
    covariances = [np.eye(columns) if shape == "round" else _correlation(columns, generator)] * k
    if shape == "unequal":
        sizes = np.linspace(rows, 3 * rows, k).astype(int)
        covariances = [_correlation(columns, generator) * 4 ** generator.random() for _ in sizes]
    roots = np.linalg.cholesky(covariances)
    centres = generator.normal(size=(k, columns)) if columns > 1 else np.arange(k)[:, None] * 1.0
    if k > 1:
        gaps = [pdist(np.linalg.solve(root, centres.T).T) for root in roots]
        first, second = np.triu_indices(k, 1)
        pairs = np.arange(first.size)
        centres *= apart / np.array(gaps)[[first, second], pairs].min()
    labels = generator.permutation(np.repeat(np.arange(k), sizes))
    values = generator.normal(size=(labels.size, columns))
    for label, (centre, root) in enumerate(zip(centres, roots, strict=True)):
        values[labels == label] = centre + values[labels == label] @ root.T
    return values, labels


def wide_groups(k, columns, factors=0, share=1.0, rows=200, seed=0):
    """Return equal groups whose means differ in a share of the columns, and their labels.

    Every column has noise of its own size, and may load on common factors. The nearest two centres
    are 6 standard deviations of that noise apart, times the fourth root of `columns` / 50, since
    that is how fast the distance at which a direction can be learnt grows.
    """
    generator = np.random.default_rng([k, columns, factors, int(100 * share), seed])
    labels = generator.permutation(np.arange(rows) % k)
    centres = generator.normal(size=(k, columns)) * (np.arange(columns) < share * columns)
    centres *= 6 * (columns / 50) ** 0.25 / pdist(centres).min() if k > 1 else 0.0
    values = generator.normal(size=(rows, columns)) + centres[labels]
    values += generator.normal(size=(rows, factors)) @ generator.normal(0, 0.7, (factors, columns))
    return values * generator.lognormal(0, 0.5, columns), labels


def not_normal(seed):
    """Return samples whose groups are skewed, heavy-tailed, flat or absent, with their count."""
    generator = np.random.default_rng(seed)
    two, three = np.arange(5000) % 2, np.arange(1500) % 3
    stray = generator.normal(size=(300, 2))
    stray[:3] = [[10, 0], [-8, 9], [3, -15]]
    return {
        "two log-normal groups": (generator.lognormal(0, 0.5, two.size) + 6 * two, 2),
        "three t(4) groups": (generator.standard_t(4, three.size) + 8 * three, 3),
        "one skewed group": (generator.lognormal(0, 0.5, 2500), 1),
        "Old Faithful": (load("faithful"), 2),
        "one normal, 100 × 20": (generator.normal(size=(100, 20)), 1),
        "one normal and three outliers": (stray, 1),
        "one flat square": (generator.random((1000, 2)), 1),
    }


def untidy_table(flaw, k, seed, rows=500):
    """Return k groups, 6 sd apart in three columns, with one flaw of a real table."""
    values, labels = simulate(k, 3, rows // k, "round", seed=seed)
    generator, size = np.random.default_rng([FLAWS.index(flaw), k, seed]), labels.size
    table = pd.DataFrame(values, columns=["a", "b", "c"])
    if flaw == "log-normal":
        return np.exp(0.7 * table)
    if flaw == "slips":  # A decimal point in the wrong place, in 1% of the cells.
        return (table + 20).round(2) * np.where(generator.random(table.shape) < 0.01, 10, 1)
    means = 4.0 * (1 + labels)
    extra = {
        "zeros": generator.lognormal(3, 1, size) * (generator.random(size) < 0.4),
        "counts": generator.negative_binomial(1.5, 1.5 / (1.5 + means)),
        "coded": generator.integers(1, 4, size),
        "constant": 1.0,
    }
    return table.assign(d=extra[flaw])
