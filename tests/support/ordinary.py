"""Ordinary data with a known truth: a small group beside a large one, in units that people use.

Nothing here is drawn from our priors, and all follows from the names and the seed. A new family
is one more entry in `KINDS`, and a new kind of data one more in `STRUCTURES`.
"""

import zlib
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

import pymc_alloc as pma

#: An origin and a scale: fractions, prices, years by the month, day numbers and epoch seconds.
UNITS = [(0.0, 1e-4), (-4e4, 350.0), (1997.0, 1 / 12), (738_000.0, 7.0), (1.6e9, 2.6e6)]


@dataclass
class Ordinary:
    """Group 1 is the small one."""

    table: pd.DataFrame
    family: object
    #: By row, and by case: a row or a subject.
    row_groups: np.ndarray
    groups: np.ndarray
    #: By its name in `summary`: a parameter's value in each group.
    truths: dict
    #: The keywords of the fit. Their inputs are columns of the table.
    options: dict = field(default_factory=dict)
    #: The columns that the family describes, before any of their cells were hidden.
    cells: pd.DataFrame = None


def generator_for(*names):
    return np.random.default_rng(zlib.crc32(repr(names).encode()))


def _units(rng):
    return UNITS[rng.integers(len(UNITS))]


def _measured(rng, groups, noise):
    """Return a column in some units, and its groups' centres, which lie 8 to 12 sd apart."""
    origin, scale = _units(rng)
    centres = origin + scale * np.array([0, rng.choice([-1, 1]) * rng.uniform(8, 12)])
    return centres[groups] + scale * noise, centres


def _one_normal(family):
    def make(rng, groups):
        values, centres = _measured(rng, groups, rng.normal(size=groups.size))
        return {"size": values}, family(), {"mean": centres}, {}

    return make


def _correlated(family, df=None):
    def make(rng, groups):
        noise = rng.multivariate_normal([0, 0, 0], 0.5 * np.eye(3) + 0.5, groups.size)
        noise /= np.sqrt(rng.chisquare(df, (groups.size, 1)) / df) if df else 1
        made = {name: _measured(rng, groups, own) for name, own in zip("abc", noise.T, strict=True)}
        truths = {f"mean[{name}]": centres for name, (_, centres) in made.items()}
        return {name: values for name, (values, _) in made.items()}, family(), truths, {}

    return make


def _hurdle(rng, groups):
    scale, zeros = _units(rng)[1], np.array([0.6, 0.04])
    centres = scale * np.array([10, 22])
    values = rng.normal(centres[groups], scale) * (rng.random(groups.size) > zeros[groups])
    return {"spend": values}, pma.Hurdle(), {"mean": centres}, {}


def _poisson(rng, groups):
    rates = np.array([0.4, 14.0])
    return {"claims": rng.poisson(rates[groups])}, pma.Poisson(), {"rate": rates}, {}


def _exposed(rng, groups):
    rates, people = np.array([2e-5, 3e-4]), rng.lognormal(12, 0.5, groups.size)
    columns = {"cases": rng.poisson(rates[groups] * people), "people": people}
    return columns, pma.Poisson(), {"rate": rates}, {"exposure": "people"}


def _negative_binomial(rng, groups):
    means = np.array([1.5, 90.0])
    visits = rng.negative_binomial(5, 5 / (5 + means[groups]))
    return {"visits": visits}, pma.NegativeBinomial(), {"mean": means}, {}


def _binomial(rng, groups):
    chances, tries = np.array([0.03, 0.6]), rng.integers(15, 400, groups.size)
    columns = {"hits": rng.binomial(tries, chances[groups]), "tries": tries}
    return columns, pma.Binomial(), {"p": chances}, {"trials": "tries"}


def _bernoulli(rng, groups):
    chances = {f"q{n}": np.array([rng.uniform(0.02, 0.15), 0.85]) for n in range(10)}
    columns = {name: rng.random(groups.size) < own[groups] for name, own in chances.items()}
    return columns, pma.Bernoulli(), {f"p[{name}]": own for name, own in chances.items()}, {}


def _shares(levels):
    """By group: shares that fall off as real labels' do, from either end."""
    falling = 1 / np.arange(1, levels + 1) ** 2
    return np.array([falling, falling[::-1]]) / falling.sum()


def _labels(rng, groups, levels):
    codes = (_shares(levels).cumsum(axis=1)[groups] < rng.random((groups.size, 1))).sum(axis=1)
    return np.char.add("shop ", np.array(list("abcdefghijklmnopqrstuvwxyz"))[codes]).astype(object)


def _categorical(rng, groups):
    levels = {f"c{n}": count for n, count in enumerate([3, 4, 6, 9, 14, 20])}
    columns = {name: _labels(rng, groups, count) for name, count in levels.items()}
    truths = {f"p[{name}, shop a]": _shares(count)[:, 0] for name, count in levels.items()}
    return columns, pma.Categorical(), truths, {}


def _multinomial(rng, groups):
    shares = _shares(12)
    counts = rng.multinomial(rng.integers(8, 200, groups.size), shares[groups])
    columns = {f"w{n}": column for n, column in enumerate(counts.T)}
    return columns, pma.Multinomial(), {"p[w0]": shares[:, 0], "p[w11]": shares[:, 11]}, {}


def _regression(rng, groups):
    (origin, scale), steps = _units(rng), rng.uniform(0, 10, groups.size)
    slopes, levels = np.array([0.5, 2.0]), np.array([300.0, 310.0])
    y = rng.normal(levels[groups] + slopes[groups] * steps)
    columns = {"y": y, "date": origin + scale * steps}
    return columns, pma.Regression(), {"coef[date]": slopes / scale}, {"covariates": "date"}


def _uniform(rng, groups):
    lowers = _units(rng)[1] * np.array([3.0, 9.0])
    values = lowers[groups] + lowers[0] * rng.random(groups.size)
    return {"size": values}, pma.Uniform(), {"lower": lowers}, {}


def _exponential(rng, groups):
    scale = _units(rng)[1]
    values = scale * np.array([1, -1])[groups] * (0.2 + rng.exponential(size=groups.size))
    return {"gain": values}, pma.SignShiftedExponential(), {"rate": np.full(2, 1 / scale)}, {}


def _mixed(rng, groups):
    columns, _, truths, _ = _correlated(pma.MvNormal)(rng, groups)
    columns |= {"shop": _labels(rng, groups, 8), "member": rng.random(groups.size) < 0.3}
    return columns, None, truths, {}


def _as_it_comes(rng, groups):
    """The groups differ greatly in one measurement, and in a label."""
    (size, centres), other = _measured(rng, groups, rng.normal(size=groups.size)), _units(rng)
    columns = {
        "size": size,
        "weight": rng.normal(*other, groups.size),
        "stays": rng.poisson(0.6, groups.size),
        "ward": np.where(rng.random(groups.size) < 0.05 + 0.9 * groups, "acute", "general"),
    }
    return columns, pma.Auto(), {"mean[size]": centres}, {}


#: Each returns the columns, their family, the truths, and the keywords of any inputs.
KINDS = {
    "normal": _one_normal(pma.Normal),
    "known_variance": _one_normal(pma.NormalKnownVariance),
    "mv_normal": _correlated(pma.MvNormal),
    "student_t": _correlated(pma.StudentT, df=5),
    "hurdle": _hurdle,
    "poisson": _poisson,
    "exposure": _exposed,
    "negative_binomial": _negative_binomial,
    "binomial": _binomial,
    "bernoulli": _bernoulli,
    "categorical": _categorical,
    "multinomial": _multinomial,
    "regression": _regression,
    "uniform": _uniform,
    "exponential": _exponential,
    "columns": _mixed,
    "auto": _as_it_comes,
}


def _groups(rng, cases, share):
    return rng.permutation(np.arange(cases) < round(share * cases)).astype(int)


def _table(kind, rng, groups, lengths=1, inputs=None, **options):
    row_groups = groups.repeat(lengths)
    columns, family, truths, own = KINDS[kind](rng, row_groups)
    cells = pd.DataFrame(columns).drop(columns=list(own.values()))
    table = pd.DataFrame(columns | (inputs or {}))
    return Ordinary(table, family, row_groups, groups, truths, own | options, cells)


def _plain(kind, rng):
    return _table(kind, rng, _groups(rng, rng.integers(300, 600), rng.uniform(0.07, 0.15)))


def _with_holes(kind, rng):
    data = _plain(kind, rng)
    width = 1 if kind == "multinomial" else data.cells.shape[1]
    hidden = np.broadcast_to(rng.random((len(data.table), width)) < 0.08, data.cells.shape)
    data.table[list(data.cells)] = data.cells.mask(hidden)
    return data


def _with_frequencies(kind, rng):
    """Most rows stand for one case, and some for none or two."""
    data = _plain(kind, rng)
    copies = [0, 1, 1 if kind == "uniform" else 2]
    counts = rng.choice(copies, len(data.table), p=[0.05, 0.9, 0.05])
    return replace(data, options=data.options | {"frequencies": counts})


def _subjects(kind, rng):
    groups = _groups(rng, 120, 0.15)
    lengths = rng.integers(1, 9, groups.size)
    ids = {"id": (1000 + 7 * np.arange(groups.size)).repeat(lengths)}
    return _table(kind, rng, groups, lengths, ids, subjects="id")


def _logit(kind, rng):
    (origin, scale), scores = _units(rng), rng.normal(size=500)
    groups = (rng.logistic(size=500) < scores - 2.2).astype(int)
    inputs = {"born": origin + scale * scores}
    return _table(kind, rng, groups, inputs=inputs, membership=pma.Logit("born"))


def _series(kind, rng):
    """Sequences of unequal lengths, which the small state visits in runs."""
    units = np.arange(6).repeat(rng.integers(30, 150, 6))
    runs = rng.geometric(np.tile([1 / 35, 1 / 7], units.size))
    groups = np.tile([0, 1], units.size).repeat(runs)[: units.size]
    return _table(kind, rng, groups, inputs={"unit": units}, membership=pma.Markov("unit"))


STRUCTURES = {
    "plain": _plain,
    "holes": _with_holes,
    "frequencies": _with_frequencies,
    "subjects": _subjects,
    "logit": _logit,
    "series": _series,
}


def ordinary(kind, structure="plain", seed=0):
    return STRUCTURES[structure](kind, generator_for(kind, structure, seed))


def with_rare_group(seed):
    """Return a table for `Auto` whose small group holds under 3% of the rows."""
    rng = generator_for("rare", seed)
    return _table("auto", rng, _groups(rng, rng.integers(700, 1200), rng.uniform(0.012, 0.028)))


def with_slips(seed):
    """Return a table for `Auto`, and the rows in which a measurement lost its decimal point."""
    rng = generator_for("slips", seed)
    data = _table("mv_normal", rng, _groups(rng, 400, 0.3))
    rows, column = rng.choice(400, 3, replace=False), data.table["b"]
    data.table.loc[rows, "b"] = column.median() + rng.uniform(10, 30, 3) * np.ptp(column)
    return replace(data, family=pma.Auto()), rows


def growth(count, seed):
    """Return lines with each subject's own level and slope, from unequal starts, on `time`."""
    rng = generator_for("growth", count, seed)
    groups, lengths = _groups(rng, 90, 0.2) * (count - 1), rng.integers(3, 8, 90)
    ids = np.arange(90).repeat(lengths)
    time = rng.uniform(0, 2, 90)[ids] + np.concatenate(list(map(np.arange, lengths)))
    slopes = np.array([1.0, -7.0])[:count]
    y = rng.normal(50, 4, 90)[ids] + rng.normal(slopes[groups], 0.8)[ids] * time
    table = pd.DataFrame({"y": rng.normal(y, 0.5), "time": time, "id": ids})
    family = pma.Regression(random=["intercept", "time"])
    options = {"covariates": "time", "subjects": "id"}
    return Ordinary(table, family, groups[ids], groups, {"coef[time]": slopes}, options)


def outside_variables(groups, seed):
    """Return variables that depend on the group alone, and their means by name and group."""
    rng, size = generator_for("outside", seed), groups.size
    (origin, scale), rare = _units(rng), np.array([0.08, 0.0])
    variables = {
        "far": rng.normal(origin + scale * np.array([0, 300])[groups], scale),
        "skewed": rng.lognormal(np.array([3.0, 1.0])[groups], 0.6),
        "mostly_zero": rng.normal(40, 4, size) * (rng.random(size) < rare[groups]),
        "flag": rng.random(size) < np.array([0.1, 0.7])[groups],
    }
    means = {
        "far": origin + scale * np.array([0, 300]),
        "skewed": np.exp(np.array([3.0, 1.0]) + 0.18),
        "mostly_zero": 40 * rare,
        "flag[True]": np.array([0.1, 0.7]),
    }
    return pd.DataFrame(variables), means


def overlapping(seed):
    """Return a measurement whose two groups lie only 2.5 sd apart, and those groups."""
    rng = generator_for("overlapping", seed)
    groups = _groups(rng, 2500, 0.4)
    return rng.normal(2.5 * groups), groups


def _paths(rng, start, matrix, lengths):
    """Return the states of sequences that go on for two steps beyond their `lengths`, by step."""
    states = [rng.choice(len(start), lengths.size, p=start)]
    for _ in range(lengths.max() + 1):
        states.append(
            (matrix.cumsum(axis=1)[states[-1]] < rng.random((lengths.size, 1))).sum(axis=1)
        )
    return np.transpose(states)


def _cut_in_time(data, lengths):
    """Return the rows within each sequence's length, and its next two values in one column."""
    steps = (data.table.groupby("unit").cumcount() - lengths[data.table["unit"]]).to_numpy()
    later = data.cells.to_numpy()[(steps >= 0) & (steps < 2), 0].reshape(-1, 2)
    groups = data.groups[steps < 0]
    table, cells = (own[steps < 0].reset_index(drop=True) for own in (data.table, data.cells))
    return replace(data, table=table, cells=cells, groups=groups, row_groups=groups), later


def panel(kind, waves, seed):
    """Nine subjects in ten begin in state 0, and a few miss the last wave."""
    rng = generator_for("panel", kind, waves, seed)
    lengths = waves - (rng.random(300) < 0.1)
    paths = _paths(rng, [0.9, 0.1], np.array([[0.75, 0.25], [0.2, 0.8]]), lengths)
    units = {"unit": np.arange(lengths.size).repeat(paths.shape[1])}
    data = _table(kind, rng, paths.ravel(), inputs=units, membership=pma.Markov("unit"))
    return _cut_in_time(data, lengths)


def wear(states, seed):
    """Machines that all start new, pass through their states one way, and never recover."""
    rng = generator_for("wear", states, seed)
    lengths, (origin, scale) = rng.integers(6, 20, 60), _units(rng)
    matrix = 0.85 * np.eye(states) + 0.15 * np.eye(states, k=1)
    matrix[-1, -1] = 1.0
    paths = _paths(rng, np.eye(states)[0], matrix, lengths)
    cells = pd.DataFrame({"size": origin + scale * rng.normal(4.0 * paths.ravel())})
    table = cells.assign(unit=np.arange(lengths.size).repeat(paths.shape[1]))
    truths, options = (
        {"mean": origin + 4 * scale * np.arange(states)},
        {"membership": pma.Markov("unit")},
    )
    return _cut_in_time(
        Ordinary(table, None, paths.ravel(), paths.ravel(), truths, options, cells), lengths
    )
