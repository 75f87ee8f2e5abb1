"""Problems small enough to enumerate."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import pymc_alloc as pma
from pymc_alloc.choosing.backgrounds import with_backgrounds
from pymc_alloc.inputs.request import read_request
from pymc_alloc.priors.settle import settle


@dataclass(frozen=True, eq=False)
class Case:
    """Alpha is not 1, and k_max binds."""

    data: Any
    family: Any
    alpha: Any = 0.7
    k: Any = (0.2, 0.3, 0.2, 0.3)
    #: Arguments that run over rows, such as the frequencies.
    by_row: dict = field(default_factory=dict)

    @property
    def rows(self):
        return np.array(self.data, float).reshape(len(self.data), -1)

    @property
    def ends(self):
        """Each cell's lower and upper end."""
        ranged = isinstance(self.data, pma.Intervals)
        ends = np.array([self.data.lower, self.data.upper] if ranged else [self.data] * 2, float)
        ends = ends.reshape(2, len(self.data), -1)
        return np.where(np.isnan(ends), [[[-np.inf]], [[np.inf]]], ends)

    @property
    def case_of(self):
        """Each row's case: itself, or its subject."""
        return np.unique(self.by_row.get("subjects", range(len(self.data))), return_inverse=True)[1]

    @property
    def conditions(self):
        return self.conditions_of(None, self.family)

    def conditions_of(self, key, family):
        """A block's covariates, after the intercept; or its exposure or trials."""
        given = [self.by_row.get(name, {}) for name in ("covariates", "exposure", "trials")]
        given = [own.get(key) if isinstance(own, dict) else own for own in given]
        ones = np.ones((len(self.data), int(getattr(family, "intercept", False))))
        return np.column_stack([ones, *(own for own in given if own is not None)])

    @property
    def options(self):
        return {"alpha": self.alpha, "k": self.k, "k_max": len(self.k)} | self.by_row

    def settled(self):
        options = self.k, len(self.k), self.alpha
        return settle(
            with_backgrounds(read_request(self.data, self.family, *options, **self.by_row))
        )

    def packed(self):
        return self.settled().packed()


_LINE = [-2.9, -2.2, -1.1, 0.1, 0.4, 2.6, 3.1]
_PLANE = [[-2, -1.5], [-1.6, -1.9], [-1.2, -0.8], [0.2, 0.9], [1.9, 2.4], [2.3, 1.7], [2.0, -1.1]]
_ANSWERS = [[0, 0, 1], [0, 0, 0], [0, 1, 0], [1, 1, 1], [1, 1, 0], [1, 0, 1], [1, 1, 1]]
_CHOICES = [[0, 0], [0, 1], [0, 0], [2, 1], [1, 1], [2, 1], [1, 0]]
_BASKETS = [[4, 0, 1], [3, 1, 0], [0, 0, 0], [1, 2, 2], [0, 3, 1], [0, 1, 6], [1, 0, 2]]
_XI = [[1.0, 0.3], [0.3, 0.8]]

FAMILIES = {
    "normal": Case(_LINE, pma.Normal(mu=0.5, tau=0.2, gamma=2, delta=0.6)),
    "mv_normal": Case(_PLANE, pma.MvNormal(mu=[0, 0.5], tau=0.3, nu=5, xi=_XI), alpha=1.6),
    "student_t": Case(_PLANE, pma.StudentT(3, mu=[0, 0.5], tau=0.3, nu=5, xi=_XI), alpha=1.6),
    "known_variance": Case(_LINE, pma.NormalKnownVariance(sd=1.3, mu=0.5, tau=0.4)),
    "hurdle": Case([0, -2.2, 0, -1.1, 0, 2.6, 3.1], pma.Hurdle(0, 0.6, 0.9, 0.5, 0.2, 2, 0.6)),
    "uniform": Case(_LINE, pma.Uniform(phi=4)),
    # gamma = 2 equals a possible count, where the marginal changes form.
    "sign_shifted": Case(_LINE, pma.SignShiftedExponential(kappa=1.5, beta=0.8, gamma=2, rho=0.4)),
    "poisson": Case([0, 0, 1, 2, 6, 8, 12], pma.Poisson(shape=1.5, rate=0.25)),
    "bernoulli": Case(_ANSWERS, pma.Bernoulli(a=[0.5, 0.3, 1.0], b=0.8)),
    "negative_binomial": Case([0, 0, 1, 2, 6, 9, 30], pma.NegativeBinomial(2.5, 1.5, 2.0)),
    "multinomial": Case(_BASKETS, pma.Multinomial([0.6, 1.2, 0.9])),
    "categorical": Case(_CHOICES, pma.Categorical([[0.4, 0.6, 0.3], [0.5, 0.9, 0.0]])),
}
NORMAL = FAMILIES["normal"]

ASYMMETRIC = {
    "asymmetric": Case(
        _LINE,
        [pma.Normal(-2, 0.5, 2, 1), pma.Normal(2, 0.3, 3, 1.5), pma.Normal(0, 0.2, 2, 0.6)],
        alpha=[2.0, 0.6],
    ),
    "asymmetric_df": Case(_LINE, [pma.StudentT(df, [0], 0.3, 4, [[1]]) for df in (2, 9)]),
    "asymmetric_alpha": replace(FAMILIES["mv_normal"], alpha=[3.0, 1.0, 0.4]),
}

# Split-merge allocates in batches only beyond its first eight rows.
_MORE = [-1.9, -1.5, -1.2, -0.7, -0.3, 0.0, 0.2, 0.6, 1.1, 1.4, 1.8, 2.0, 2.1]
BATCHED = {
    "normal_batched": Case(_MORE, pma.Normal(0, 0.3, 2, 0.5), k=(0.5, 0.5)),
    "mv_normal_batched": Case(
        np.column_stack([_MORE, np.sin(np.arange(13.0))]),
        pma.MvNormal(0 * np.ones(2), 0.5, 4, _XI),
        k=(0.5, 0.5),
    ),
    "three_columns_batched": Case(
        np.column_stack([_MORE, np.sin(np.arange(13.0)), np.cos(2 * np.arange(13.0))])[:12] + 5,
        pma.MvNormal([5, 4.5, 5], 0.8, 6, np.eye(3) + 0.5),
        k=(0.2, 0.8),
    ),
    "student_t_batched": Case(_MORE[:11], pma.StudentT(3, [0], 0.3, 4, [[0.6]]), k=(0.5, 0.5)),
    "sign_shifted_batched": Case(_MORE, FAMILIES["sign_shifted"].family, k=(0.5, 0.5)),
    "uniform_batched": Case(_MORE, pma.Uniform(phi=2.5), k=(0.5, 0.5)),
}
ALL = FAMILIES | ASYMMETRIC | BATCHED

#: The cases with no working values, whose marginals have a closed form.
CLOSED = [name for name, case in ALL.items() if "StudentT" not in repr(case.family)]
CLOSED_FAMILIES = [name for name in FAMILIES if name in CLOSED]


def _with(rows, cells):
    """Return rows with some cells, by (row, column), missing or else replaced by an interval."""
    lower = np.array(rows, float).reshape(len(rows), -1)
    upper = lower.copy()
    for cell, ends in cells.items():
        lower[cell], upper[cell] = ends or (np.nan, np.nan)
    return pma.Intervals(lower, upper) if any(cells.values()) else lower


def _changed(name, cells, rows=6, **by_row):
    case = ALL[name]
    return replace(case, data=_with(case.data[:rows], cells), by_row=by_row)


_HOLES = {(0, 1): None, (3, 0): None}
_RANGES = {(0, 0): (-np.inf, -1.5), (3, 0): (-1.0, 1.5), (5, 0): (0.5, np.inf)}
_TABLE = np.column_stack([_LINE, [1, 0, 0, 3, 2, 5, 4], _ANSWERS, _CHOICES, _PLANE])[:6]
_BLOCKS = {
    0: NORMAL.family,
    1: FAMILIES["poisson"].family,
    (2, 4): pma.Bernoulli(a=[0.5, 1.0], b=0.8),
    3: pma.Bernoulli(a=1.5, b=1.0),
    5: pma.Categorical([0.4, 0.6, 0.3]),
    6: pma.Categorical([0.5, 0.9, 0.0]),
    (8, 7): FAMILIES["mv_normal"].family,
}
_SCATTERED = dict.fromkeys([(0, 0), (1, 1), (2, 2), (1, 5), (4, 7), (2, 6)])
_ALL_AT_ONCE = _with(_TABLE[:5], _SCATTERED | {(3, 0): (0.0, np.inf), (0, 8): (-3.0, -1.0)})
_DISCRETE = {(0, 1, 2): FAMILIES["bernoulli"].family, (3, 4): FAMILIES["categorical"].family}
#: Each kind of real table, alone and in combination.
TABLES = {
    "missing_normal": _changed("normal", {(2, 0): None}),
    "missing_uniform": _changed("uniform", {(0, 0): None}),
    "missing_mv_normal": _changed("mv_normal", _HOLES | {(5, 0): None, (5, 1): None}),
    "missing_student_t": _changed("student_t", _HOLES),
    "missing_bernoulli": _changed("bernoulli", _HOLES),
    "missing_categorical": _changed("categorical", _HOLES, rows=7),
    "missing_asymmetric": _changed("asymmetric_alpha", _HOLES),
    "intervals_normal": _changed("normal", _RANGES),
    "intervals_known_variance": _changed("known_variance", _RANGES),
    "intervals_mv_normal": _changed("mv_normal", _RANGES | {(3, 1): (-1.0, 2.0), (0, 1): None}),
    "intervals_student_t": _changed("student_t", _RANGES | {(3, 1): (-1.0, 2.0), (0, 1): None}),
    "frequencies_poisson": _changed("poisson", {}, rows=5, frequencies=[2, 1, 1, 1, 3]),
    "frequencies_bernoulli": _changed("bernoulli", {}, rows=4, frequencies=[3, 1, 1, 3]),
    "frequencies_intervals": _changed(
        "normal", {(3, 0): (0.0, 3.0)}, rows=4, frequencies=[2, 1, 1, 3]
    ),
    "columns": Case(_TABLE, pma.Columns(_BLOCKS)),
    "columns_discrete": Case(_with(_TABLE[:, 2:7], _HOLES), pma.Columns(_DISCRETE)),
    "select": Case(_TABLE, pma.Columns(_BLOCKS, select=True)),
    "everything": Case(
        _ALL_AT_ONCE, pma.Columns(_BLOCKS, select=True), by_row={"frequencies": [1, 2, 1, 1, 2]}
    ),
}

_COVARIATES = {"covariates": np.array(_PLANE)[[3, 0, 5, 1, 6, 2]]}
_TAU = [[0.3, 0.1, 0.0], [0.1, 1.5, -0.4], [0.0, -0.4, 2.0]]
_LINES = Case(_LINE[1:], pma.Regression([0.5, 0.3, -0.2], _TAU, 2, 0.6), by_row=_COVARIATES)
#: Rows that come with covariates, an exposure or trials.
CONDITIONED = {
    "regression": _LINES,
    "regression_through_zero": replace(
        _LINES, family=pma.Regression([0, 0], np.eye(2), 2, 1, intercept=False)
    ),
    "regression_batched": Case(
        _MORE,
        pma.Regression([0, 0], np.eye(2) / 2, 2, 0.5),
        k=(0.5, 0.5),
        by_row={"covariates": np.sin(np.arange(13.0))},
    ),
    "regression_table": replace(
        _LINES,
        data=_with(_LINE[1:], {(2, 0): None})[:, 0],
        by_row=_COVARIATES | {"frequencies": [1, 2, 1, 1, 1, 2]},
    ),
    "exposure": _changed("poisson", {}, 7, exposure=[0.3, 2.0, 1.0, 0.2, 5.0, 1.5, 2.5]),
    "binomial": Case(
        [0, 1, 2, 0, 7, 9, 4], pma.Binomial(0.8, 1.5), by_row={"trials": [6, 12, 3, 0, 8, 20, 4]}
    ),
}

_TRIALS = CONDITIONED["binomial"].by_row["trials"][:6]
_SUCCESSES = CONDITIONED["binomial"].data[:6]
_BINOMIAL = CONDITIONED["binomial"].family
_BY_BLOCK = Case(
    _with(
        np.column_stack([_LINE[1:], _SUCCESSES, _SUCCESSES[::-1], _TABLE[:, 1], _TABLE[::-1, 1]]),
        {(1, 0): None, (4, 1): None, (2, 3): None},
    ),
    pma.Columns(
        {0: _LINES.family, 1: _BINOMIAL, 2: pma.Binomial(1.2, 1), 3: _BLOCKS[1], 4: _BLOCKS[1]}
    ),
    by_row={
        "covariates": {0: _COVARIATES["covariates"]},
        "trials": {1: _TRIALS, 2: _TRIALS[::-1]},
        "exposure": {3: [0.3, 2.0, 1.0, 0.2, 5.0, 1.5]},
    },
)
_OTHERS = {
    0: FAMILIES["uniform"].family,
    1: FAMILIES["sign_shifted"].family,
    2: FAMILIES["known_variance"].family,
    3: FAMILIES["negative_binomial"].family,
    (4, 5, 6): FAMILIES["multinomial"].family,
}
_TAILS = {(0, 1): FAMILIES["student_t"].family, 2: _BLOCKS[5]}
_TAILED = Case(
    _with(np.column_stack([_PLANE, _CHOICES])[:5, :3], _HOLES | {(1, 2): None}), pma.Columns(_TAILS)
)
#: Every kind of family as a block of `Columns`.
PRODUCTS = {
    "by_block": _BY_BLOCK,
    "by_block_selected": replace(
        _BY_BLOCK,
        family=pma.Columns(_BY_BLOCK.family.families, select=True),
        by_row=_BY_BLOCK.by_row | {"frequencies": [1, 2, 1, 1, 1, 1]},
    ),
    "tails_and_categories": _TAILED,
    "tails_selected": replace(_TAILED, family=pma.Columns(_TAILS, select=True)),
    "other_families": Case(
        _with(
            np.column_stack([_LINE, np.roll(_LINE, 2), _LINE, [0, 0, 1, 2, 6, 9, 0], _BASKETS])[:6],
            dict.fromkeys([(1, 0), (2, 1), (0, 3), (3, 4), (3, 5), (3, 6)])
            | {(4, 2): (1.0, np.inf)},
        ),
        pma.Columns(_OTHERS),
    ),
    "intervals_regression": replace(
        _LINES, data=_with(_LINE[1:], {(0, 0): (-np.inf, -1.5), (4, 0): (2.0, 3.0)})
    ),
}
PRODUCTS["counts_and_normals"] = Case(
    _with(
        np.column_stack(
            [_LINE, [0, 0, 1, 2, 6, 9, 0], _BASKETS, [*_SUCCESSES, 0], [1, 0, 0, 3, 2, 5, 4]]
        )[:6],
        dict.fromkeys([(1, 0), (0, 1), (3, 2), (3, 3), (3, 4), (2, 5), (4, 6)]),
    ),
    pma.Columns(
        {0: NORMAL.family, 1: _OTHERS[3], (2, 3, 4): _OTHERS[4, 5, 6], 5: _BINOMIAL, 6: _BLOCKS[1]}
    ),
    by_row={"trials": {5: _TRIALS}, "exposure": {6: [0.3, 2.0, 1.0, 0.2, 5.0, 1.5]}},
)
TABLES |= PRODUCTS


_IDS = list("cabacdbed")
_LONG = [-2.1, 0.3, 1.9, -0.4, -1.2, 2.8, 1.1, 0.2, 1.7]
_TIMES = np.array([0.0, 0.0, 0.0, 1.0, 1.5, 0.0, 2.0, 0.5, 1.0])
_BY_ID = {"a": [0.5, 1], "b": [-1.0, 0], "c": [2.0, 0], "d": [-0.5, 1], "e": [0.0, 1]}
_PREDICTORS = pma.Logit(np.array([_BY_ID[own] for own in _IDS]), sd=[1.5, 0.7])
_GROWTH = pma.Regression(
    [0, 0.2], [[0.3, 0.1], [0.1, 1.0]], 2, 0.6, random=["intercept", "x0"], random_cov=_XI
)
_BY_SUBJECT = {"subjects": _IDS}
_CURVES = Case(_with(_LONG, {(3, 0): None}), _GROWTH, by_row=_BY_SUBJECT | {"covariates": _TIMES})
_THREE = (0.3, 0.3, 0.4)


def _on(covariates, **by_row):
    return {"membership": pma.Logit(np.array(covariates), sd=1.2)} | by_row


#: Subjects, their random coefficients, and covariates on the weights; alone and together.
STRUCTURED = {
    "subjects": Case(_with(_LONG, {(7, 0): None}), NORMAL.family, by_row=_BY_SUBJECT),
    "subjects_with_gaps": replace(
        TABLES["intervals_mv_normal"], by_row={"subjects": [2, 0, 1, 3, 2, 4]}
    ),
    "subjects_with_tails": replace(_TAILED, by_row={"subjects": [1, 0, 2, 1, 3]}),
    "subjects_selected": replace(TABLES["select"], by_row={"subjects": [1, 0, 1, 2, 3, 2]}),
    "growth": _CURVES,
    "logit": Case(_LINE[:6], NORMAL.family, k=_THREE, by_row=_on([0.5, 2, 1.5, -1, 0, 0.3])),
    "logit_asymmetric": replace(
        ASYMMETRIC["asymmetric"], data=_LINE[1:6], k=_THREE, by_row=_on([2, 1.5, -1, 0, 0.3])
    ),
    "logit_table": Case(
        _with(_CHOICES[2:6], {(1, 0): None}),
        FAMILIES["categorical"].family,
        k=_THREE,
        by_row=_on([1, -1, 0.5, 2], frequencies=[2, 1, 1, 2]),
    ),
    "logit_growth": replace(_CURVES, k=_THREE, by_row=_CURVES.by_row | {"membership": _PREDICTORS}),
    "logit_growth_selected": Case(
        np.column_stack([_CURVES.data, [0, 3, 1, 5, 0, 2, np.nan, 4, 1]]),
        pma.Columns({0: _GROWTH, 1: _BLOCKS[1]}, select=True),
        k=_THREE,
        by_row=_BY_SUBJECT | {"covariates": {0: _TIMES}, "membership": _PREDICTORS},
    ),
}


_SERIES = [-2.0, -1.1, 0.4, 2.6, 1.9, 0.1, -1.4, 2.2]


def _in_time(sequences=None, stay=1.5, start=None, **by_row):
    return {"membership": pma.Markov(sequences, stay=stay, start=start)} | by_row


STRUCTURED |= {
    "markov": Case(_with(_SERIES[:7], {(2, 0): None}), NORMAL.family, by_row=_in_time()),
    "markov_sequences": Case(
        _SERIES, NORMAL.family, k=_THREE, by_row=_in_time(list("babbcaab"), stay=0)
    ),
    "markov_panel": Case(_SERIES, NORMAL.family, k=_THREE, by_row=_in_time(list("abcdeabc"))),
    "markov_uniform": Case(
        _SERIES, NORMAL.family, k=_THREE, by_row=_in_time(list("abcdeabc"), start="uniform")
    ),
    "markov_asymmetric_panel": replace(
        ASYMMETRIC["asymmetric"], data=_SERIES[:6], by_row=_in_time(list("abcdab"))
    ),
    "markov_long": replace(
        BATCHED["normal_batched"], data=np.sin(np.arange(14) / 2), by_row=_in_time(stay=4)
    ),
    "markov_asymmetric": replace(ASYMMETRIC["asymmetric"], data=_SERIES[:6], by_row=_in_time()),
    "markov_with_gaps": replace(TABLES["intervals_student_t"], by_row=_in_time([0, 0, 0, 0, 1, 1])),
    "markov_selected": replace(TABLES["by_block_selected"], by_row=_in_time(**_BY_BLOCK.by_row)),
}
