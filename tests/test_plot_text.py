"""Users' text stays text in every plot."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import pymc_alloc as pma
from tests.support.runs import BRIEF, quick_first, quiet_sample

_GENERATOR = np.random.default_rng(0)
_GROUP = np.arange(40) % 2
TABLE = pd.DataFrame(
    {
        "spend ($) per visit ($)": _GENERATOR.normal(6 * _GROUP),
        "cost_$_per_$\nand more": _GENERATOR.normal(6 * _GROUP),
        "band $^$": np.array(["$10k-$20k", r"$\none_$"])[_GROUP],
        "visits $_$": _GENERATOR.poisson(2 + 9 * _GROUP),
    }
)
SPEND, COST, BAND, VISITS = TABLE
FITS = {
    "numbers": ([SPEND, COST], {}),
    "labels": ([BAND], {}),
    "mixed": ([COST, BAND], {}),
    "regression": ([SPEND, COST, BAND], {"covariates": [COST, BAND]}),
    "exposure": ([VISITS], {"exposure": np.linspace(1, 2, 40)}),
    "logit": ([SPEND, COST, BAND], {"membership": pma.Logit([COST, BAND])}),
    "markov": ([COST, BAND], {"membership": pma.Markov(stay=1)}),
}
PLOTS = [name for name in pma.__all__ if name.startswith("plot_")]


@pytest.mark.parametrize("name", quick_first(FITS, "numbers"))
def test_no_label_is_drawn_as_a_formula(name):
    columns, options = FITS[name]
    idata, seen = quiet_sample(TABLE[columns], k=2, **BRIEF | options), set()
    for plot in PLOTS:
        if plot == "plot_hyperparameters" and "y_preliminary" not in idata.constant_data:
            continue
        if plot == "plot_membership" and "membership" not in options:
            continue
        getattr(pma, plot)(idata)
        plt.gcf().canvas.draw()
        texts = [text for text in plt.gcf().findobj(Text) if "$" in text.get_text()]
        own = [text for text in texts if "mathdefault" not in text.get_text()]
        assert not any(text.get_parse_math() for text in own), plot
        seen |= {text.get_text() for text in own}
        plt.close("all")
    assert all(any(column in text for text in seen) for column in columns)
