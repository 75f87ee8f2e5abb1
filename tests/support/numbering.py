"""Whether every function gives the same groups under the same numbers."""

import re

import numpy as np

import pymc_alloc as pma


def _legend_sizes(axes):
    legend = next(axis.get_legend() for axis in np.ravel(axes) if axis.get_legend())
    assert legend.get_title().get_text() == "component"
    found = (re.fullmatch(r"\d+ \(<?([\d.]+)%\)", text.get_text()) for text in legend.get_texts())
    return [float(match[1]) / 100 for match in found if match]


def numbering_faults(idata):
    """List the functions whose groups are not those of `membership`."""
    shares = pma.membership(idata).values
    labels, count = shares.argmax(axis=1), shares.shape[1]
    sizes = pma.profile(idata).loc["size", "share"].drop("all").to_numpy(float)
    constants = idata.constant_data
    counts = constants["y_frequencies"].values if "y_frequencies" in constants else None
    table, weights = pma.summary(idata)["mean"].unstack(), pma.diagnostics(idata).posterior
    # A series' weights are its shares in the long run, which a short one never nears.
    is_series = "share" in table

    def is_near(values, tolerance):
        return len(values) == count and np.allclose(values, sizes, atol=tolerance)

    agrees = {
        "partition": np.array_equal(pma.partition(idata), labels),
        "certainty": np.array_equal(pma.certainty(idata)["label"], labels),
        "profile": is_near(np.average(shares, 0, counts), 0.01),
        "summary": is_near(table["share" if is_series else "weight"], 0.05),
        "diagnostics": is_series or is_near(weights["y_weights"].mean(("chain", "draw")), 0.06),
        "plot_clusters": is_near(_legend_sizes(pma.plot_clusters(idata)), 0.006),
        "plot_profiles": is_near(_legend_sizes(pma.plot_profiles(idata)), 0.006),
    }
    return [name for name, is_right in agrees.items() if not is_right]
