"""Every place where the package steps into PyMC. A model with no mixture passes straight through.

PyMC offers a step method no way to hear of the whole run, so some of its functions are wrapped.
"""

import inspect
from collections.abc import Callable
from functools import partial, wraps
from types import SimpleNamespace
from typing import Any

import pymc as pm
import pymc.sampling.forward
import pymc.sampling.mcmc
from pymc.step_methods.compound import BlockedStep, CompoundStep
from pytensor.compile.sharedvalue import SharedVariable

from pymc_alloc.compatibility import ancestors
from pymc_alloc.model.convergence import grouping_warnings, judged_draws
from pymc_alloc.model.planned_run import check_planned_run, check_steps
from pymc_alloc.model.record import Record

_Function = Callable[..., Any]


def _assign_ours_first(assign: _Function, model: Any, step: Any, methods: Any) -> Any:
    """PyMC builds a gradient for each variable that it assigns, which can take ours a minute."""
    is_one = isinstance(step, BlockedStep | CompoundStep)
    given = [] if step is None else [step] if is_one else step
    if not isinstance(given, list | tuple):
        return assign(model, step, methods)  # It says what is wrong.
    taken = {variable for own in given for variable in getattr(own, "vars", None) or ()}
    ours = [v for v in model.value_vars if Record.of(model.values_to_rvs[v]) and v not in taken]
    if not ours:
        return assign(model, step, methods)
    stand_in = CompoundStep([])
    stand_in.methods = [SimpleNamespace(vars=ours)]
    provided, selected = assign(model, [*given, stand_in], methods)
    for variable in ours:
        rv = model.values_to_rvs[variable]
        best = max(methods or pm.STEP_METHODS, key=lambda own: own._competence(rv, False))
        selected.setdefault(best, []).append(variable)
    in_order = sorted(selected.items(), key=lambda entry: model.value_vars.index(entry[1][0]))
    return provided[:-1], dict(in_order)


def _assign_steps(assign: _Function, model: Any, step: Any = None, methods: Any = None) -> Any:
    """``pm.sample`` asks this before any draw, whatever steps it was given."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__") == __name__:
        frame = frame.f_back
    in_sample = frame is not None and frame.f_code.co_name == "sample"
    for record in Record.all_in(model):
        check_steps(record, step)
        record.check_latent_size(model)
        if frame and in_sample:  # Its arguments are nowhere else to be had.
            check_planned_run(record, model, frame.f_locals)
    return _assign_ours_first(assign, model, step, methods)


def _check_convergence(check: _Function, idata: Any, model: Any) -> Any:
    judged = judged_draws(idata, model)
    return ([] if judged is None else check(judged, model)) + grouping_warnings(idata, model)


def _compile_predictions(compile_: _Function, *args: Any, **options: Any) -> Any:
    """PyMC 5 predicts from the prior of any variable whose ``pm.Data`` differ from the fit's.

    A chosen hyperparameter differs after a refit, which is no reason to forget the draws.
    """
    drawn = [variable for variable in options.get("vars_in_trace", ()) if Record.of(variable)]
    records = filter(None, map(Record.of, drawn))
    chosen = {record.names.prior(name) for record in records for name in record.settled.chosen}
    shared = (variable for variable in ancestors(drawn) if isinstance(variable, SharedVariable))
    if present := {v.name: v.get_value() for v in shared if v.name in chosen}:
        options["constant_data"] = (options.get("constant_data") or {}) | present
    return compile_(*args, **options)


def _warn_of_frozen(warn: _Function, *, auto_frozen: list[Any], **options: Any) -> Any:
    """PyMC 6 takes observed ``pm.Data`` for changed, and would advise redrawing the allocation.

    No prediction reads the allocation.
    """
    records = filter(None, map(Record.of, auto_frozen))
    allocations = {record.names("allocation") for record in records}
    return warn(auto_frozen=[v for v in auto_frozen if v.name not in allocations], **options)


def _wrap(module: Any, name: str, hook: _Function) -> None:
    original = getattr(module, name)
    setattr(module, name, wraps(original)(partial(hook, original)))


def install() -> None:
    """Wrap PyMC's functions."""
    _wrap(pymc.sampling.mcmc, "assign_step_methods", _assign_steps)
    _wrap(pymc.sampling.mcmc, "run_convergence_checks", _check_convergence)
    if pm.__version__.startswith("5."):
        _wrap(pymc.sampling.forward, "compile_forward_sampling_function", _compile_predictions)
    if hasattr(pymc.sampling.forward, "_maybe_warn_implicit_freeze"):
        _wrap(pymc.sampling.forward, "_maybe_warn_implicit_freeze", _warn_of_frozen)
