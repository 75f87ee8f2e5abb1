"""How many clusters of galaxies? Prints p(k) and its ESS, and saves a trace plot."""

import arviz as az
import matplotlib.pyplot as plt
import pymc as pm

import pymc_alloc as pma

if __name__ == "__main__":
    prior = pma.Normal(mu=20, tau=0.04, gamma=2, delta=2)
    with pm.Model():
        pma.Mixture("y", prior, observed=pma.datasets.galaxy())
        idata = pm.sample(chains=4, random_seed=1)

    print(pma.posterior_k(idata).loc[:10].round(3))
    print(f"ESS of k: {az.ess(idata, var_names=['y_k'])['y_k'].item():.0f}")
    az.plot_trace(idata, var_names=["y_k"])
    plt.savefig("galaxy_trace.png", bbox_inches="tight")
    print("Saved galaxy_trace.png")
