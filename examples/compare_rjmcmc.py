"""The allocation sampler beside reversible jump: ``python -m examples.compare_rjmcmc``."""

import matplotlib.pyplot as plt
import pandas as pd

import pymc_alloc as pma
from examples.data_folder import load
from examples.paper_cases import PRIORS

COLUMNS = ["distance", "max_z", "agrees", "healthy", "r_hat", "ess_occupied", "ess_per_cpu_second"]


def compare(data, family, ax):
    runs = {"allocation": pma.sample(data, family, random_seed=1, progressbar=False)}
    family = pma.fitted_prior(runs["allocation"])
    runs["rjmcmc"] = pma.rjmcmc(data, family, random_seed=1, progressbar=False)
    for (label, idata), shift, shade in zip(runs.items(), (-0.2, 0.2), ("0.3", "0.8"), strict=True):
        table = pma.posterior_k(idata).query("prob > 0.001")
        ax.bar(
            table.index + shift,
            table["prob"],
            0.4,
            yerr=2 * table["mcse"],
            color=shade,
            label=label,
        )
    ax.xaxis.get_major_locator().set_params(integer=True)
    return pma.compare_samplers(runs)[COLUMNS]


if __name__ == "__main__":
    data = {name: x for name in ("galaxy", "acidity", "enzyme") if (x := load(name)) is not None}
    data["claw"] = pma.datasets.marron_wand("claw", 1000, random_seed=1)
    figure, axes = plt.subplots(1, len(data), figsize=(12, 3), sharey=True, layout="constrained")
    tables = {}
    for (name, x), ax in zip(data.items(), axes, strict=True):
        tables[name] = compare(x, PRIORS.get(name), ax)
        ax.set(title=name, xlabel="k")
    axes[0].set_ylabel("posterior probability")
    axes[0].legend(frameon=False)
    print(pd.concat(tables).round(3).to_string())
    figure.savefig("compare_rjmcmc.png", dpi=90)
    print("Saved compare_rjmcmc.png")
