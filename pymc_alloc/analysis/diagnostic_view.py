"""A result cut down to the series that ArviZ can diagnose."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_alloc.analysis.components import spread_cases
from pymc_alloc.analysis.groups import Groups, component_groups
from pymc_alloc.analysis.relabelling import about_their_direction
from pymc_alloc.analysis.tree import likeness, most_alike, probe_shares
from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.families.sections import Section
from pymc_alloc.inputs.options import check_count
from pymc_alloc.notices import log
from pymc_alloc.process_settings import keeps_warning_filters
from pymc_alloc.results.containers import InferenceData, build
from pymc_alloc.results.diagnostics import without_rounding_noise
from pymc_alloc.results.reading import Fit, mixtures_in

_PROBE_CASES, _DRAWS_AT_ONCE = 500, 200
#: What follows a mixture's name in its variables that have no axis over components.
_OWN_PARTS = "k", "allocation", "relevant", "offset", "exposure"


def _size(variable: xr.DataArray) -> int:
    return int(np.prod(variable.shape[2:]))


def _varies(values: Any) -> Any:
    """Say by entry whether (chain, draw, ...) values are finite, and differ beyond rounding."""
    values = np.asarray(values, float)
    with np.errstate(invalid="ignore"):
        return np.ptp(values, axis=(0, 1)) > 1e-12 * np.abs(values).max(axis=(0, 1))


def _other_variables(fit: Fit) -> dict[str, xr.DataArray]:
    """Return the model's own variables; or, if it has none, any hyperparameters that moved."""
    posterior, mixtures = fit.groups["posterior"], mixtures_in(fit.constants)
    ours = {*mixtures, *(f"{mixture}_{part}" for mixture in mixtures for part in _OWN_PARTS)}
    axes = {posterior[f"{m}_weights"].dims[-1] for m in mixtures if f"{m}_weights" in posterior}
    copies = tuple(f"{mixture}_{part}_" for mixture in mixtures for part in ("prior", "chosen"))
    rest = {
        str(name): variable
        for name, variable in posterior.data_vars.items()
        if name not in ours and not axes.intersection(variable.dims)
    }
    own = {name: variable for name, variable in rest.items() if not name.startswith(copies)}
    return own or {n: v for n, v in rest.items() if n.startswith(fit.names.prior(""))}


def _in_every_draw(fit: Fit, groups: Groups) -> tuple[Floats, Floats]:
    """Return by draw, group and component its part in the group's weight, and in its mean.

    A group that has no component in some draw shares the closest, in proportion to their sizes.
    """
    cases, sizes = spread_cases(fit, _PROBE_CASES), fit.data.case_counts @ groups.shares
    belongs, parts = np.zeros((2, fit.k.size, groups.size, fit.k.max()), np.float32)
    for draws in np.array_split(fit.draws_at(None), -(-fit.k.size // _DRAWS_AT_ONCE)):
        drawn = probe_shares(fit, draws, cases)
        is_used = np.arange(width := drawn.shape[1]) < fit.k[draws, None]
        like = (likeness(drawn, groups.shares[cases]) + 1e-9) * is_used[..., None]
        own = (most_alike(like)[:, None] == np.c_[: groups.size]) & is_used[:, None]
        own |= (like.argmax(axis=1)[..., None] == np.arange(width)) & ~own.any(2, keepdims=True)
        claims = own * np.c_[sizes]
        belongs[draws, :, :width] = claims / (claims.sum(axis=1, keepdims=True) + TINY)
        parts[draws, :, :width] = own * (drawn.sum(axis=2)[:, None] + 1e-3)
    draws, labels = groups.alignment  # At the modal k, the view is `relabel`'s.
    for mixing in belongs, parts:
        mixing[draws] = 0.0
        mixing[draws, :, : labels.shape[1]] = labels[:, None] == np.c_[: groups.size]
    return belongs, parts / parts.sum(axis=2, keepdims=True, dtype=float)


def _by_group(
    fit: Fit, part: str, mixing: Floats, numbers: Ints, form: Any = np.asarray
) -> xr.DataArray:
    stored = fit.variable("posterior", fit.names(part))
    values = form(np.nan_to_num(fit.draws(part)[:, : mixing.shape[2]]))
    mixed = mixing[:, numbers] @ values.reshape(*values.shape[:2], -1)
    template = stored.isel({stored.dims[2]: numbers})
    return template.copy(data=mixed.reshape(template.shape))


def _main_parameter(fit: Fit, section: Section, parts: Floats, numbers: Ints) -> xr.DataArray:
    """Return it by group, with at most one further axis, over the entries that the data have."""
    part = section.prefix + (section.family.shown_mean or section.family.parameters[0])
    variable = _by_group(fit, part, parts, numbers)
    if part.removeprefix(section.prefix) in section.family._angles:
        turned = _by_group(fit, part, parts, numbers, lambda angles: np.exp(1j * angles))
        angles = np.angle(turned).reshape(-1, *turned.shape[2:])
        variable = variable.copy(data=about_their_direction(angles).reshape(turned.shape))
    if variable.ndim <= 4:
        return variable
    flat = variable.stack({(axis := fit.names(f"{part}_entry")): variable.dims[3:]})
    labels = [" = ".join(map(str, entry)) for entry in flat[axis].values]
    flat = flat.drop_vars([axis, *variable.dims[3:]]).assign_coords({axis: labels})
    if section.family.support != "category":
        return flat
    codes = [fit.data.own_codes(position) for position in section.positions]
    return flat[..., np.concatenate([np.isin(range(variable.shape[-1]), own) for own in codes])]


def _most_distinguishing(variables: list[xr.DataArray], most: int) -> list[xr.DataArray]:
    """Keep the entries in which the groups lie farthest apart, for the draws' own spread."""
    scores = []
    for variable in variables:
        values = variable.to_numpy().reshape(*variable.shape[:3], -1)
        ratios = values.mean(axis=(0, 1)).var(axis=0) / (
            values.var(axis=(0, 1)).mean(axis=0) + TINY
        )
        scores.append(np.where(_varies(values).all(axis=0), ratios, np.nan))
    every = np.concatenate(scores)
    is_kept = (np.argsort(-every, kind="stable").argsort() < most) & ~np.isnan(every)
    marks = np.split(is_kept, np.cumsum([own.size for own in scores[:-1]], dtype=np.int64))
    pairs = ((v, own) for v, own in zip(variables, marks, strict=True) if own.any())
    return [variable[..., own] if variable.ndim > 3 else variable for variable, own in pairs]


def _of_groups(fit: Fit, room: int) -> tuple[list[xr.DataArray], list[str]]:
    """Return weights and main parameters that fit the room, and what had to be left out."""
    groups = component_groups(fit)
    belongs, parts = _in_every_draw(fit, groups)
    largest = np.argsort(-(fit.data.case_counts @ groups.shares), kind="stable")
    numbers = np.sort(largest[: max(room // 2, 1)])
    every = [_main_parameter(fit, section, parts, numbers) for section in fit.sections]
    kept = _most_distinguishing(every, room // numbers.size - 1)
    left_out = [f"all but the {numbers.size} largest components"] * (numbers.size < groups.size)
    if sum(map(_size, kept)) < sum(map(_size, every)):
        left_out.append("the parameters that distinguish the components least")
    return [_by_group(fit, "weights", belongs, numbers)] * (groups.size > 1) + kept, left_out


@keeps_warning_filters
def diagnostics(idata: InferenceData, *, most: int = 40, name: str | None = None) -> InferenceData:
    """Return the series that are worth diagnosing, for ArviZ's summaries and plots.

    They are k, the occupied count, the log density, the model's other variables, and each
    component's weight and main parameter, such as its mean. Components are numbered as in
    `summary`. Every draw is kept: where k differs, its components are matched to those at the
    modal k, and one that has no match shares the closest. Series that
    never vary are left out, as R-hat is undefined for them.

    Parameters
    ----------
    idata, name
        As in `membership`.
    most
        The most series to return, if that leaves room for the first three and a weight; ArviZ
        plots 40 by default. Large variables, small components
        and the least distinguishing columns give way first, and the log says so.

    Returns
    -------
    InferenceData
        With no padding. It also holds the data and any `log_likelihood`, for ``az.loo``.

    Examples
    --------
    >>> list(pma.diagnostics(idata).posterior.data_vars)
    ['y_k', 'y_occupied', 'y_log_density', 'y_weights', 'y_mean']
    """
    fit, most = Fit(idata, name), check_count("most", most)
    series = {fit.names("k"): fit.variable("posterior", fit.names("k"))}
    for part in filter(fit.has_statistic, ["occupied", "log_density"]):
        values = fit.statistic(part)
        values = without_rounding_noise(values) if part == "log_density" else values
        series[fit.names(part)] = series[fit.names("k")].copy(data=values)
    others = sorted(_other_variables(fit).items(), key=lambda pair: _size(pair[1]))
    kept, constant, left_out = dict[str, xr.DataArray](), [], []
    for key, variable in [*series.items(), *others]:
        if not _varies(variable).any():
            constant.append(key)
        # A quarter of the room stays for the components.
        elif key in series or sum(map(_size, kept.values())) + _size(variable) <= 0.75 * most:
            kept[key] = variable
        else:
            left_out.append(key)
    by_group, too_many = _of_groups(fit, most - sum(map(_size, kept.values())))
    kept |= {str(variable.name): variable for variable in by_group}
    if constant:
        log.info("diagnostics leaves out what never varies: %s.", ", ".join(constant))
    if left_out := left_out + too_many:
        log.info("To keep to most=%d series, diagnostics leaves out %s.", most, "; ".join(left_out))
    groups = {
        key: fit.groups[key] for key in fit.groups.keys() & {"observed_data", "log_likelihood"}
    }
    if "log_likelihood" in groups:
        strangers = set(mixtures_in(fit.constants)) - {fit.names.mixture}
        groups["log_likelihood"] = groups["log_likelihood"].drop_vars(strangers, errors="ignore")
    stats = fit.groups.get("sample_stats", xr.Dataset())
    if theirs := [key for key in ("diverging", "energy") if key in stats and stats[key].ndim == 2]:
        groups["sample_stats"] = stats[theirs]
    return build({"posterior": xr.Dataset(kept), **dict(sorted(groups.items()))})
