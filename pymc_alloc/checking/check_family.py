"""Tells a family's author when its marginal, draw and density disagree."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from scipy.special import logsumexp
from scipy.stats import ks_2samp

from pymc_alloc.checking.distributions import distribution_findings
from pymc_alloc.checking.probe import ROUTES, Probe
from pymc_alloc.choosing.auto import read_and_choose
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.engines.mixtures import Mixtures
from pymc_alloc.engines.reduction import in_scores, ranked_sections
from pymc_alloc.families.base import Family
from pymc_alloc.families.columns import keeps, units_of, with_conditions
from pymc_alloc.inputs.request import require_collapsible, require_fixed
from pymc_alloc.priors.settle import settle
from pymc_alloc.priors.settled import SettledMixture
from pymc_alloc.priors.working_sample import filled_in

_ROWS, _DRAWS = 16, 50_000
#: Monte Carlo comparisons fail beyond this many standard errors, or below this p-value.
_Z_LIMIT, _P_LIMIT = 5.5, 1e-7
_LOG_WEIGHTS = np.linspace(-20, 5, 501)
_PYTHON = Mode("py", "fast_compile")


def _check_routes(probe: Probe, rows: int) -> Iterator[str]:
    for count in range(1, rows):
        values = probe.marginals(range(count), extra=count)
        if not np.isfinite(values[0]):
            yield f"log_marginal is {values[0]} for the first {count} rows."
        for route, value in zip(ROUTES[1:], values[1:], strict=True):
            declined = np.isnan(value) and route in ("remove", "log_marginal_without")
            if not declined and not np.isclose(value, values[0], rtol=1e-7, atol=1e-7):
                yield f"{route} disagrees with add and log_marginal."
        if not np.isclose(probe.marginals(range(count)[::-1])[0], values[0], rtol=1e-7, atol=1e-7):
            yield "log_marginal depends on the order in which rows are added."


def _working_values(weights: Floats) -> Floats:
    """Return the values that follow `StudentT`'s rows with these weights."""
    return np.column_stack([np.sqrt(weights), np.log(weights)])


def _log_predictive(probe: Probe, count: int, row: int) -> float:
    """Return a row's density given the first few, with any weight of its own integrated out."""
    data, working = probe.packed.data, probe.packed.working
    before = probe.marginals(range(count))[0]
    if not working:
        return float(probe.marginals([*range(count), row])[0] - before)
    own, terms = data[row].copy(), []
    for values in _working_values(np.exp(_LOG_WEIGHTS)):
        data[row, -working:] = values
        terms.append(probe.marginals([*range(count), row])[0])
    data[row] = own
    return float(logsumexp(terms) + np.log(_LOG_WEIGHTS[1] - _LOG_WEIGHTS[0]) - before)


def _check_predictive(probe: Probe, rows: int) -> Iterator[str]:
    """A row's density, averaged over draws given some rows, is a ratio of two marginals."""
    compared = 0
    for count in sorted({0, 1, 2, rows // 2, rows - 1} & set(range(rows))):
        logs, in_blocks = probe.densities(probe.draw(range(count), _DRAWS))
        if not np.allclose(logs, in_blocks, rtol=1e-6, atol=1e-6):
            yield "block_log_density or prepare disagrees with log_density."
        for row in range(count, rows):
            exact = _log_predictive(probe, count, row)
            ratios = np.exp(np.minimum(logs[:, row] - exact, 100))
            # A mean that rests on a few draws has no reliable error.
            if ratios.sum() ** 2 > 500 * (ratios**2).sum():
                compared += 1
                if abs(ratios.mean() - 1) > _Z_LIMIT * ratios.std() / np.sqrt(_DRAWS) + 1e-7:
                    yield (
                        "log_marginal, draw and log_density disagree: a further row's density, "
                        f"averaged over draws given {count} rows, is not the ratio of marginals."
                    )
                    return
    if not compared:
        yield "draw and log_density give these rows almost no density, or NaN."


def _check_symbolic(
    probe: Probe, settled: SettledMixture, generator: np.random.Generator
) -> Iterator[str]:
    family, data, size = settled.family, settled.data.values, 5000
    if type(family).row_dist is Family.row_dist:
        return
    hyper = {name: pt.constant(v[:1].repeat(size, 0)) for name, v in settled.hyper.items()}

    def tensors(theta: Floats) -> dict[str, Any]:
        values = settled.named_parameters(theta)
        return {name: pt.constant(value) for name, value in values.items()}

    theta = probe.draw(range(len(data)), size)
    rows = pt.constant(data if family.multivariate else data[:, 0])
    rows = rows if family.support in ("real", "mixed") else rows.astype("int64")
    few = [{name: value[:20] for name, value in group.items()} for group in (hyper, tensors(theta))]
    if (conditions := settled.data.conditions).shape[1]:
        own, places = pt.constant(conditions[:, None]), settled.data.condition_places
        few[0] = dict(with_conditions(family, few[0], own, places))
    symbolic = family.row_logp(rows, *few).eval(mode=_PYTHON)
    if not np.allclose(symbolic.T, probe.densities(theta[:20])[0], rtol=1e-6, atol=1e-6):
        yield "row_dist (or row_logp) disagrees with log_density."

    from_prior = tensors(probe.draw([], size))
    for name, compiled in from_prior.items():
        dist = family.prior_dist(name, hyper, from_prior)
        drawn = pm.draw(dist, random_seed=generator, mode=_PYTHON).reshape(size, -1)
        if ks_2samp(drawn, compiled.data.reshape(size, -1), method="asymp").pvalue.min() < _P_LIMIT:
            yield f"prior_dist for {name!r} disagrees with draw given no rows."


def _on_first_rows(settled: SettledMixture) -> SettledMixture:
    """Return the mixture on a few complete rows, after any power."""
    data = settled.data.straightened().written_out()
    # Another row's value need not suit this row's trials.
    conditioned = [position for position in data.positions(None) if data.condition_places(position)]
    data = data.rows(~data.missing[:, conditioned].any(axis=1))
    data = filled_in(data, np.random.default_rng(0)).rows(slice(_ROWS))
    return replace(settled, data=data, derived=None)


def _check_whole_rows(settled: SettledMixture, generator: np.random.Generator) -> list[str]:
    """Under a rank the other checks see the scores alone, so compare the two whole densities."""
    settled = _on_first_rows(settled)
    family, data = settled.family, settled.data
    theta = settled.named_parameters(Probe(settled.packed(), generator).draw([], _ROWS))
    hyper = {name: np.asarray(settled.hyper[name]) for name in family.hyperparameters}
    drawn: Any = np.array([_ROWS]), np.ones((1, _ROWS)), {n: v[None] for n, v in theta.items()}, {}
    compiled = Mixtures(family, data, {n: v[None] for n, v in hyper.items()}, *drawn)
    tensors = [{n: pt.constant(v) for n, v in own.items()} for own in (hyper, theta)]
    if data.conditions.shape[1]:
        own = pt.constant(data.conditions[:, None])
        tensors[0] = dict(with_conditions(family, tensors[0], own, data.condition_places))
    symbolic = family.row_logp(pt.constant(data.values), *tensors).eval(mode=_PYTHON)
    agrees = np.allclose(symbolic.T, compiled.log_densities(data)[0], rtol=1e-6, atol=1e-6)
    return [] if agrees else ["row_logp disagrees with the compiled density of whole rows."]


def _findings(settled: SettledMixture, generator: np.random.Generator) -> Iterator[str]:
    settled = _on_first_rows(settled)
    if keeps(settled.family):
        yield from distribution_findings(settled, generator, _Z_LIMIT)
        return
    rows = len(settled.data.values)
    packed = settled.packed()
    if packed.working:
        packed.data[:, -packed.working :] = _working_values(generator.gamma(4, 0.25, rows))
    probe = Probe(packed, generator)
    yield from _check_routes(probe, rows)
    yield from _check_predictive(probe, rows)
    yield from _check_symbolic(probe, settled, generator)


def check_family(family: Family, data: Any, *, random_seed: Any = 0, **by_row: Any) -> None:
    """Raise an error that names the methods of a family that disagree with each other.

    It compares every route to the marginal; the marginal with the density averaged over
    draws; and, if the family has them, its PyMC distributions with its compiled methods. Of a
    `Distribution` it compares the compiled density with PyMC's, and with the draws.

    Parameters
    ----------
    family
        An instance of the family.
    data
        Rows that one component could well have produced. The first 16 are used.
    random_seed
        For the Monte Carlo comparisons, which a sound family fails about once in a million.
    **by_row
        Any ``covariates``, ``exposure`` or ``trials``.

    Raises
    ------
    ValueError
        With one line per disagreement.

    Examples
    --------
    >>> pma.check_family(pma.Normal(mu=0, tau=1, gamma=2, delta=1), [0.3, -0.8, 1.1, 0.2])
    """
    request = read_and_choose(data, family, None, 50, 1.0, **by_row)
    require_collapsible(request)
    require_fixed(request)
    if len(request.data.values) < 3:
        raise ValueError("check_family needs at least three rows.")
    settled, generator = settle(request), np.random.default_rng(random_seed)
    findings = []
    if ranked_sections(settled.family, settled.data):
        findings += _check_whole_rows(settled, generator)
        plain, data, *_ = in_scores(settled.family, settled.data, is_exact=False)
        request = replace(request, families=[plain], data=data)
        settled = replace(settled, family=plain, data=data, derived=None)
    mixtures, units = [settled], units_of(settled.family, settled.data.values.shape[1])
    is_apart = settled.engine.working or keeps(settled.family)
    if is_apart and units[0].family is not settled.family:
        # Working values are integrated out here one at a time, and kept parameters not at all.
        own = (replace(request, data=request.data.take(p), families=[f]) for f, p in units)
        mixtures = list(map(settle, own))
    findings += [finding for own in mixtures for finding in _findings(own, generator)]
    if findings:
        lines = "".join(f"\n- {finding}" for finding in dict.fromkeys(findings))
        raise ValueError(f"{type(family).__name__} is not consistent:{lines}")
