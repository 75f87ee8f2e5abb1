"""Warnings about a run that should not be trusted as it stands."""

from collections.abc import Callable

import numpy as np

from pymc_alloc.core.grouping import grouping_series
from pymc_alloc.core.k_prior import is_fixed
from pymc_alloc.core.trace import PROBE_ROWS
from pymc_alloc.notices import log
from pymc_alloc.results.containers import ess, rhat
from pymc_alloc.results.reading import Fit

RHAT_LIMIT = 1.05
ESS_LIMIT = 100
_OCCUPIED = "the number of occupied components"
#: The share of draws at k_max above which the bound shapes the answer.
PRESSURE_LIMIT = 0.01
_MOST_BLOCKS_SHOWN = 25


def k_max_warning(share: float, k_prior: np.ndarray, k_max: int) -> str | None:
    """Describe the pressure on k_max, given the share of draws there, if it matters."""
    if share <= PRESSURE_LIMIT or is_fixed(k_prior):
        return None
    return (
        f"The posterior presses on k_max: {share:.0%} of draws have k = {k_max}. Raise k_max, "
        "unless that bound is part of your prior."
    )


def without_rounding_noise(log_density: np.ndarray) -> np.ndarray:
    """Round away the differences between chains that are in the very same state."""
    step, middle = 1e-10 * np.abs(log_density).max() + 1e-9, np.median(log_density)
    return np.asarray(middle + step * np.round((log_density - middle) / step))


def worst_mixing(
    k: np.ndarray, occupied: np.ndarray, log_density: np.ndarray, *others: np.ndarray
) -> tuple[float, float]:
    """Return the largest R-hat and the smallest effective size of those series that vary."""
    if k.shape[1] < 8:  # Too few to judge.
        return np.inf, 0.0
    series = k, occupied, without_rounding_noise(log_density), *others
    size = np.nanmin([ess(values) for values in series] + [np.inf])
    return np.nanmax([*map(rhat, series), 1.0]), size if size < np.inf else k.size


def _in_separate_modes(values: np.ndarray) -> bool:
    """Say whether each chain has long been steady, and yet two of them never meet."""
    if values.shape[1] < ESS_LIMIT:
        return False
    lows, highs = np.quantile(values, [0.02, 0.98], axis=1)
    first, second = (np.median(half, axis=1) for half in np.array_split(values, 2, axis=1))
    steady = np.abs(first - second) <= (highs - lows) / 4
    return bool(steady.any() and lows[steady].max() > highs[steady].min())


def _disagreement(series: dict[str, np.ndarray]) -> str:
    apart = [
        f"{what} (R-hat {f'{r:.2f}' if r < 100 else 'over 100'})"
        for what, values in series.items()
        if (r := rhat(values)) > RHAT_LIMIT
    ]
    return f"The chains have not mixed: they disagree on {' and '.join(apart)}." if apart else ""


def _mixing_problems(
    series: dict[str, np.ndarray], fixed_k: bool, on_groups: Callable[[], str]
) -> list[str]:
    if unmixed := _disagreement(series):
        unmixed += on_groups()
    if unmixed and any(map(_in_separate_modes, series.values())):
        counts = np.median(series.get(_OCCUPIED, series["k"]), axis=1).round().astype(np.int64)
        sizes = f", with {counts.tolist()} components" if np.ptp(counts) else ""
        if_free = "Fix k at each of these in turn (k=), or look" if sizes else "Look"
        cure = "Leave k free, or look" if fixed_k else if_free
        return [
            f"{unmixed} Each keeps to a mode of its own{sizes}, so more draws are unlikely to "
            f"help. {cure} at each chain by itself (idata.sel(chain=[0])). If columns are "
            "skewed or have outliers, pma.Auto() may mend the fit."
        ]
    cure = "Take more draws (as with target_ess=400 in pma.sample), or raise tune and sweeps."
    found = [f"{unmixed} {cure}"] if unmixed else []
    few = [f"{what} ({e:.0f})" for what, v in series.items() if (e := ess(v)) < ESS_LIMIT]
    if few:
        found.append(f"The effective sample size is low for {' and '.join(few)}. {cure}")
    elif (draws := series["k"].size) < ESS_LIMIT:
        found.append(f"The effective sample size is low: there are only {draws} draws.")
    return found


def _grouping(fit: Fit, log_density: np.ndarray) -> dict[str, np.ndarray]:
    """Return those of `grouping_series` that the stored variables give."""
    weights = fit.draws("weights") if fit.names("weights") in fit.groups["posterior"] else None
    if not fit.has_allocation:
        return {} if weights is None else {"the largest weight": fit.by_chain(weights.max(axis=1))}
    rows = np.random.default_rng(0).permutation(fit.allocation.shape[1])[:PROBE_ROWS]
    series = grouping_series(fit.allocation[:, np.sort(rows)], log_density, weights)
    return dict(zip(["which rows go together", "the groups' weights"], series, strict=True))


def grouping_problem(fit: Fit) -> str | None:
    """Describe trouble that no one variable's R-hat would show."""
    if fit.shape[1] < ESS_LIMIT or not fit.has_statistic("log_density"):
        return None
    return _disagreement(_grouping(fit, fit.statistic("log_density"))) or _unseen_modes(fit)


def _unseen_modes(fit: Fit) -> str | None:
    """Describe the modes that a search met and its chain's draws then missed."""
    if not fit.has_statistic("unseen_modes"):
        return None
    if not (chains := np.flatnonzero(fit.statistic("unseen_modes").min(axis=1)).tolist()):
        return None
    return (
        f"Before drawing, chains {chains} each met another way to group the rows that seems about "
        "as likely, and then never visited it. The draws may miss much of the posterior, whatever "
        "R-hat says. Compare pma.partition between seeds. More sweeps may cross between the modes, "
        "and so may leaving k free if it is fixed."
    )


def checked_series(fit: Fit) -> dict[str, np.ndarray]:
    """Return the (chain, draw) values by which mixing is judged, by their names in a sentence."""
    series = {"k": fit.by_chain(fit.k)}
    if fit.has_statistic("log_density") and fit.has_statistic("occupied"):
        series[_OCCUPIED] = fit.statistic("occupied")
        series["the log density"] = without_rounding_noise(fit.statistic("log_density"))
        series |= _grouping(fit, series["the log density"])
    return series


def problems(fit: Fit, on_groups: Callable[[], str] = str) -> list[str]:
    """Return a sentence for each sign that a run has gone wrong.

    If the chains disagree, `on_groups` is asked for a further remark.
    """
    k_max, k = fit.description["k_max"], fit.by_chain(fit.k)
    found = [k_max_warning(float(np.mean(k == k_max)), fit.k_prior, k_max)]
    if _OCCUPIED not in (series := checked_series(fit)):
        found.append(
            "The mixture's sample_stats are missing, so only k was checked for mixing, and that "
            "can mislead. Pass the sampler's whole result."
        )

    found += _mixing_problems(series, is_fixed(fit.k_prior), on_groups) or [_unseen_modes(fit)]
    if is_fixed(fit.k_prior) and np.mean(series.get(_OCCUPIED, k) < k) > 0.5:
        found.append(
            f"k is fixed at {k.max()}, but most draws leave some components empty: typically "
            f"{np.quantile(series[_OCCUPIED], 0.5, method='lower'):.0f} hold rows. The data have "
            "fewer groups under this model. Leave k free, or try another family."
        )
    # Chains that start apart and meet prove themselves; ones that never leave their start do not.
    start = fit.groups["posterior"].attrs.get("initial_k")
    if not is_fixed(fit.k_prior) and np.all(series.get(_OCCUPIED, k) == start):
        found.append(
            f"The number of occupied components never changed from initial_k = {start}, so the "
            "chains may be stuck. Leave out initial_k, to start them apart."
        )
    return [message for message in found if message]


def notice_relevant_blocks(fit: Fit) -> None:
    """Log each block's probability of differing between components, if the sampler chose them."""
    if (name := fit.names("relevant")) in fit.groups["posterior"]:
        shares = fit.variable("posterior", name).mean(("chain", "draw")).to_series()
        likely = shares.sort_values(ascending=False, kind="stable")[:_MOST_BLOCKS_SHOWN]
        rest = f" The rest are in {name}." * (likely.size < shares.size)
        listed = "; ".join(f"{block} {share:.2f}" for block, share in likely.items())
        log.info("The probability that a column tells groups apart: %s.%s", listed, rest)
