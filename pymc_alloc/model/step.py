"""The PyMC step method."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.stats.convergence import SamplerWarning, WarningType
from pymc.step_methods.compound import BlockedStep, Competence
from pymc.step_methods.state import DataClassState, dataclass_state
from pymc.util import get_state_from_generator, random_generator_from_state
from rich.progress import TextColumn
from rich.table import Column

from pymc_alloc.inputs.options import check_sweeps
from pymc_alloc.model import hooks
from pymc_alloc.model.record import Record
from pymc_alloc.model.updater import Updater

#: Older PyMC counts tuning draws by the first step's statistic, if any step has one.
_REPORTS_TUNING = "tune" in pm.Metropolis.stats_dtypes_shapes


def _find_records(model: Any, variables: Any) -> list[Record]:
    """Return the mixtures that own these variables, in the model's order."""
    in_model = Record.all_in(model)
    if variables is None:
        if not in_model:
            raise ValueError("The model has no mixture. Add one with pma.Mixture first.")
        return in_model
    wanted = set()
    for variable in variables if isinstance(variables, list | tuple) else [variables]:
        if (record := Record.of(model.values_to_rvs.get(variable, variable))) not in in_model:
            raise ValueError(f"{variable} is not part of a pma.Mixture. Leave it to another step.")
        wanted.add(record)
    return [record for record in in_model if record in wanted]


@dataclass_state
class _SamplingState(DataClassState):
    var_names: list[str]
    rng: Any
    tune: bool
    #: By mixture; see `Updater.place`.
    places: list[dict[str, Any] | None]


class AllocationStep(BlockedStep):
    """Nobile and Fearnside's allocation sampler, for the variables of a `Mixture`.

    ``pm.sample()`` picks it by itself, and passes it the options in ``allocation={...}``.
    Each draw makes collapsed moves on k and the allocation, then draws the weights and
    parameters exactly.

    Parameters
    ----------
    vars
        Any variable of a mixture stands for all of that mixture's. By default, every
        mixture in the model.
    moves
        "auto" (the fastest schedule), "paper" (the 2007 schedule), or a dict of move
        name to weight.
    sweeps
        The number of moves per stored draw. "auto" chooses it while tuning.
    model
        By default, the current model.

    Examples
    --------
    >>> with pm.Model():
    ...     y = pma.Mixture("y", observed=pma.datasets.galaxy())
    ...     step = pma.AllocationStep(moves="paper", sweeps=70)
    >>> len(step.vars)
    5
    """

    name = "allocation"
    default_blocked = True
    stats_dtypes_shapes: dict[str, Any] = {"k": (np.int64, []), "warning": (SamplerWarning, None)}

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        if kwargs.get("blocked") is not None and not kwargs["blocked"]:
            raise ValueError(
                "AllocationStep moves k, the allocation and the components together, so it "
                "cannot be split into a step for each. Leave out blocked=False."
            )
        return super().__new__(cls, *args, **kwargs)

    def __init__(
        self,
        vars: Any = None,
        *,
        moves: Any = "auto",
        sweeps: Any = "auto",
        model: Any = None,
        rng: Any = None,
        initial_point: Any = None,
        compile_kwargs: Any = None,
        blocked: bool = True,
    ) -> None:
        model, sweeps = pm.modelcontext(model), check_sweeps(sweeps)
        records = _find_records(model, vars)
        self._updaters = [Updater(model.root, record, moves, sweeps) for record in records]
        self.var_names = [name for record in records for name in record.latent]
        self.vars = [model.rvs_to_values[model.named_vars[name]] for name in self.var_names]

        self.stats_dtypes_shapes = dict(self.stats_dtypes_shapes)
        if _REPORTS_TUNING:
            self.stats_dtypes_shapes["tune"] = (bool, [])
        for updater in self._updaters:
            self.stats_dtypes_shapes |= {k: (v, []) for k, v in updater.statistic_types().items()}
            updater.compile()
        self.stats_dtypes = [{name: kind for name, (kind, _) in self.stats_dtypes_shapes.items()}]
        self._reset(rng)

    def _reset(self, rng: Any) -> None:
        self.rng, self.tune = np.random.default_rng(rng), True
        for updater in self._updaters:
            updater.go_to(None)

    @property
    def sampling_state(self) -> _SamplingState:
        """Where the chain is. Set it back, and the step makes the same draws again."""
        places = [updater.place() for updater in self._updaters]
        generator = get_state_from_generator(self.rng)
        return _SamplingState(
            var_names=self.var_names, rng=generator, tune=self.tune, places=places
        )

    @sampling_state.setter
    def sampling_state(self, state: _SamplingState) -> None:
        if getattr(state, "var_names", None) != self.var_names:
            raise ValueError(f"This is not the sampling_state of a step for {self.var_names}.")
        self.rng, self.tune = random_generator_from_state(state.rng), state.tune
        for updater, place in zip(self._updaters, state.places, strict=True):
            updater.go_to(place)

    def set_rng(self, rng: Any) -> None:
        """Forget the previous chain; PyMC 5 calls this before each."""
        self._reset(rng)

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Forget the previous chain; PyMC 6 calls this before each."""
        self._reset(rng)

    def step(self, point: Any) -> tuple[dict[str, np.ndarray], list[dict[str, Any]]]:
        """Return the next point, leaving the given one untouched, and its statistics."""
        point = dict(point)
        stats: dict[str, Any] = {"tune": self.tune} if _REPORTS_TUNING else {}
        messages: list[str] = []
        for updater in self._updaters:
            values, its_stats = updater.update(point, self.rng, self.tune)
            point.update(values)
            stats.update(its_stats)
            messages += filter(None, [updater.pressure_warning()])
        warning = SamplerWarning(WarningType.BAD_PARAMS, " ".join(messages), "warn")
        first_k = point[self._updaters[0].names("k")][()]
        return point, [{"k": first_k, "warning": warning if messages else None} | stats]

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        """Claim the variables of mixtures, and no others."""
        return Competence.IDEAL if Record.of(var) else Competence.INCOMPATIBLE

    @classmethod
    def _competence(cls, vars: Any, have_grad: Any) -> list[int]:
        # One above IDEAL: ties go to the step that comes first in PyMC's list.
        return [value and value + 1 for value in super()._competence(vars, have_grad)]

    @staticmethod
    def _progressbar_config(n_chains: int = 1) -> tuple[list[Any], dict[str, list[int]]]:
        column = TextColumn("{task.fields[k]}", table_column=Column("k", ratio=1))
        return [column], {"k": [0] * n_chains}

    @staticmethod
    def _make_progressbar_update_functions() -> tuple[Any, ...]:
        return (lambda stats: {"k": stats["k"]},)


# PyMC's `__new__` takes anything, and is what `inspect` and editors would show.
AllocationStep.__new__.__wrapped__ = AllocationStep.__init__  # type: ignore[attr-defined]

if AllocationStep not in pm.step_methods.STEP_METHODS:
    pm.step_methods.STEP_METHODS.append(AllocationStep)
    hooks.install()
