"""Short ways to run the samplers."""

import warnings

import numpy as np
import pymc as pm
import pytest

import pymc_alloc as pma
from pymc_alloc.inputs.request import read_request
from pymc_alloc.inputs.row_inputs import name_of
from pymc_alloc.priors.settle import settle
from pymc_alloc.results.reading import Fit

#: Enough to see that a run works, and no more.
BRIEF = {"draws": 30, "tune": 20, "chains": 2, "sweeps": 5}


def quick_first(names, *quick):
    """Mark all but some parameters as long."""
    return [name if name in quick else pytest.param(name, marks=pytest.mark.long) for name in names]


def quiet_sample(*arguments, sampler=pma.sample, **options):
    """Sample with a fixed seed, ignoring warnings about the run's length."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The effective sample size|The chains have not|The post")
        return sampler(*arguments, **{"random_seed": 1, "progressbar": False} | options)


def quiet_rjmcmc(*arguments, **options):
    return quiet_sample(*arguments, sampler=pma.rjmcmc, **options)


def sample_model(draws=30, tune=20, sweeps=5, **options):
    """Run pm.sample on the current model, briefly and in this process."""
    defaults = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    defaults |= {"compute_convergence_checks": False}
    if "step" not in options:
        defaults["allocation"] = {"sweeps": sweeps}
    return pm.sample(draws, tune=tune, **defaults | options)


def posterior_of(idata):
    return (
        idata.posterior.to_dataset() if hasattr(idata.posterior, "to_dataset") else idata.posterior
    )


def chosen(data, family=None):
    """Return the hyperparameters that a fit would use."""
    settled = settle(read_request(data, family, None, 50, 1.0))
    return {name: value[0] for name, value in settled.hyper.items()}


def predict(idata, **options):
    options |= {"var_names": ["y"], "random_seed": 1, "progressbar": False}
    return pm.sample_posterior_predictive(idata, **options).posterior_predictive["y"].values


def _first_inputs(fit):
    """Return what goes with the first three rows, as the keywords of new rows."""
    data, given = fit.data, {"offset": 0.0} if "offset" in fit.data.varying else {}
    totals = {p for s in fit.sections if s.family.sums_to_condition for p in s.positions}
    for key in data.condition_keys:
        (position, *_), values = data.owners.get(key, [0]), data.inputs[key][:3]
        values = values[:, int(data.codings[key].intercept) :] if key in data.codings else values
        if position not in totals and key in data.owners:
            given.setdefault(name_of(key), {})[data.label(position)] = values
        elif position not in totals:
            given[key] = values
    return given


def answers(idata):
    """Return one number from each function."""
    data = Fit(idata).data
    rows = data.values[:3] if data.varying else Fit(idata).observed.values[:3]
    given = _first_inputs(Fit(idata))
    if rows.dtype.kind == "f" and Fit(idata).family.support == "real":
        rows = rows + 0.01  # Under Uniform, the predictive density is infinite at a lone row.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        results = [
            pma.posterior_k(idata)["prob"],
            pma.bayes_factors(idata)["bayes_factor"],
            pma.relabel(idata).posterior["y_weights"],
            pma.summary(idata)["mean"],
            pma.predictive_density(idata, rows, **given)["density"],
            pma.membership(idata),
            pma.membership(idata, new=rows, **given),
            pma.coclustering(idata),
            pma.partition(idata),
            pma.log_likelihood(idata).log_likelihood["y"],
            pma.criteria(idata)["dic"],
            pma.compare_samplers({"run": idata})["distance"],
            pma.partition(idata, loss="map"),
            pma.certainty(idata)["certainty"],
            pma.clusters(idata)["membership"],
            pma.clusters(idata, rows, **given)["membership"],
        ]
    return [float(np.square(np.asarray(result)).sum()) for result in results]
