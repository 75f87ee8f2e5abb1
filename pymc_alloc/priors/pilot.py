"""The pilot: a few short chains on the whole mixture, from which every block learns its prior.

A round makes some sweeps, and then lets each block and the prior on labels take the values that
suit the labels. Chains from several starts race by their evidence, and the best goes on. The prior
on k is always the default one, so that fits which differ in k share one prior.
"""

import math
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.vq import vq
from scipy.special import softmax

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.core.chains.bare_chain import BareChain, Call
from pymc_alloc.core.chains.schedule import auto_weights, pilot_weights
from pymc_alloc.core.chains.search import calls_for_mass, calls_for_search, log_mass
from pymc_alloc.core.moves import MOVES
from pymc_alloc.core.operations.seating import UNSEATED, labels_of, reseat_for
from pymc_alloc.core.packed import PackedMixture
from pymc_alloc.core.trace import new_trace
from pymc_alloc.families.base import Family, Values
from pymc_alloc.families.learning.learner import Learner, Lesson
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.inputs.options import DEFAULT_K_PRIOR
from pymc_alloc.numerics.random_effects import summing
from pymc_alloc.priors.settled import SettledMixture
from pymc_alloc.priors.working_sample import SEED
from pymc_alloc.progress import count_round
from pymc_alloc.thresholds import DECISIVE

#: Chains start from about so many round cells: too few, a usual number, and too many.
START_SIZES = 1, 4, 10
#: Each chain makes so many rounds, and the later half count. The best then makes twice as many.
ROUNDS = 6
#: A round makes as many sweeps as come to so many cells, within bounds.
CELLS_PER_ROUND, SWEEP_BOUNDS = 400_000, (20, 200)
#: One estimate of the evidence errs by a few units, so a round takes the mean of several.
_WEIGHINGS = 4
#: Values are taken at this quantile of the number of groups. Those from a doubtful split are
#: narrow, and would make that split likely whatever the data.
CAUTION = 0.25


class Member(NamedTuple):
    """A learner, and its columns in the pilot's sample; none for the prior on labels."""

    learner: Learner
    positions: list[int]


class Round(NamedTuple):
    """The number of groups, what each member learnt from them, and the mixture's log evidence."""

    groups: int
    lessons: list[Lesson]
    log_evidence: float


def _k_means(points: Floats, size: int, generator: np.random.Generator) -> Ints:
    """Cut points into about this many round cells, of five points or more on average."""
    centres = generator.choice(points, np.clip(len(points) // 5, 1, size), replace=False)
    for _ in range(10):  # SciPy's own loop would warn of each empty cell.
        cells = np.unique(vq(points, centres)[0], return_inverse=True)[1]
        centres = summing(cells) @ points / np.bincount(cells)[:, None]
    return np.asarray(cells)


def usual_rounds(rounds: list[Round]) -> list[Round]:
    """Return those with one number of groups, since values from others need not suit them."""
    usual = np.quantile([entry.groups for entry in rounds], CAUTION, method="lower")
    return [entry for entry in rounds if entry.groups == usual]


def _cautious_first(runs: list["PilotChain"]) -> list["PilotChain"]:
    """Put first the chain at that same quantile, with each weighed by its evidence."""
    runs = sorted(runs, key=lambda run: min(run.counts))
    shares = softmax([run.log_evidence for run in runs]).cumsum()
    return [runs.pop(int(np.argmax(shares >= CAUTION))), *runs]


def _later_calls(packed: PackedMixture) -> list[Call]:
    """List the entries that a pilot's chain needs, and those that the main run probably will."""
    moves = auto_weights(packed.setting._replace(refits=False))  # The plainer family may win.
    own = [(reseat_for(packed),)] * packed.has_unseen_values + calls_for_mass(packed)
    return [*own, *calls_for_search(packed, moves), *((MOVES[name].kernel,) for name in moves)]


class Pilot:
    """`joined` turns the members' values, in order, into the mixture's."""

    def __init__(
        self,
        family: Family,
        sample: Cases,
        members: Sequence[Member],
        joined: Callable[[list[Values]], Values],
    ) -> None:
        self.members, self._joined, self.generator = members, joined, np.random.default_rng(SEED)
        rows, width = sample.followed(sample.values).copy(), sample.values.shape[1]
        for learner, positions in members:
            if positions:
                conditions = [width + place for place in sample.condition_places(positions[0])]
                rows[np.ix_(sample.counts > 0, positions + conditions)] = learner.rows
        hyper = self.hyper([learner.first_values() for learner, _ in members])
        self.mixture = SettledMixture(
            family, sample.holding(rows), hyper, DEFAULT_K_PRIOR, DEFAULT_K_PRIOR.size
        )
        packed = self.mixture.packed()
        self.packed = packed._replace(setting=packed.setting._replace(is_pilot=True))
        self.sweeps = int(np.clip(CELLS_PER_ROUND / sample.values.size, *SWEEP_BOUNDS))
        #: By row that the chains hold: its case among theirs.
        self.case_of = self.mixture.row_labels(np.arange(len(self.packed.data)))[1]

    def hyper(self, values: list[Values]) -> Values:
        """Return the members' values as a mixture holds them."""
        joined = {"alpha": np.ones(()), **self._joined(values)}
        return {name: np.asarray(value)[None] for name, value in joined.items()}

    def cells(self, rows: Floats, member: Member) -> Floats:
        """Return a view of a member's cells in a chain's rows, with their working values."""
        if not member.positions:
            return rows[:, :0]
        first = self.mixture.engine.places[member.positions[0]]
        working = len(member.learner.family.first_working_values)
        return rows[:, first : first + len(member.positions) + working]

    def _blocks(self) -> list[tuple[Learner, Floats]]:
        return [(m.learner, self.cells(self.packed.rows, m)) for m in self.members if m.positions]

    def round_cells(self, sizes: Sequence[int]) -> list[Ints]:
        """Return partitions of the rows into about so many groups, by the blocks' features."""
        cases = np.unique(self.case_of, return_inverse=True)[1]
        features = np.hstack([learner.features(cells) for learner, cells in self._blocks()])
        points = summing(cases) @ features / np.bincount(cases)[:, None]
        return [_k_means(points, size, self.generator)[cases] for size in sizes]

    def starts(self, sizes: Sequence[int] = START_SIZES) -> list[Ints]:
        """Return those, and any others that the blocks suggest, each once."""
        partitions = self.round_cells(sizes)
        for learner, cells in self._blocks():
            partitions = learner.starts(partitions, cells)
        possible = (labels for labels in partitions if labels.max() < DEFAULT_K_PRIOR.size)
        return list({labels.tobytes(): labels for labels in possible}.values())

    def race(self, starts: Sequence[Ints]) -> list["PilotChain"]:
        """Run a chain from each start, and return them with the highest evidence first."""
        runs = [PilotChain(self, labels) for labels in starts]
        for run in runs:
            run.go_on(ROUNDS // 2)
            run.rounds = run.go_on(ROUNDS // 2, is_weighed=True)
        return sorted(runs, key=lambda run: -run.log_evidence)

    def run(self) -> tuple[list[list[Round]], int]:
        """Return each chain's rounds, the best first; and how many fit about as well as that."""
        runs = self.race(self.starts())
        # Narrow shared values and surplus groups hold each other up, and no move changes both. So
        # half as many groups get a turn, unless a search for clear groups has given that start.
        has_searched = any(learner.family.correlated for learner, _ in self._blocks())
        if not has_searched and (half := math.ceil(max(runs[0].counts) / 2)) > 1:
            runs += self.race(self.round_cells([half]))
        best, *others = runs = sorted(runs, key=lambda run: -run.log_evidence)
        # One that is close behind with other groups may yet meet the best, or overtake it.
        rivals = [
            run
            for run in others
            if run.log_evidence > best.log_evidence - DECISIVE and not run.counts & best.counts
        ]
        for run in best, *rivals:
            run.rounds = run.go_on(2 * ROUNDS, is_weighed=bool(rivals))
        if rivals:
            best, *rivals = _cautious_first([best, *rivals])
        bar = best.log_evidence - DECISIVE
        near = [best, *(r for r in rivals if r.log_evidence > bar and not r.counts & best.counts)]
        return [run.rounds for run in near + [run for run in runs if run not in near]], len(near)


class PilotChain:
    """One of a pilot's chains."""

    def __init__(self, pilot: Pilot, start: Ints) -> None:
        self.pilot, self.rounds = pilot, list[Round]()
        labels = np.full(len(pilot.packed.data), UNSEATED)
        labels[pilot.case_of] = start
        is_seated = labels != UNSEATED
        labels[is_seated] = np.unique(labels[is_seated], return_inverse=True)[1]
        packed, self.lessons = pilot.packed.for_one_chain(), list[Lesson]()
        changes = self._learn(labels, packed.rows)
        packed = packed._replace(priors=changes["priors"], label_values=changes["label_values"])
        packed = packed.with_rows(changes.get("values", packed.rows))
        moves = pilot_weights(packed.setting)
        self.chain = BareChain(packed, moves, pilot.generator, later=_later_calls(packed))
        self.chain.load(int(labels.max()) + 1, labels)
        # Working values are redrawn from the last draw's parameters whenever the prior changes.
        has_working = packed.has_unseen_values
        self._trace = new_trace(self.chain.shape, 1, components=has_working, allocation=False)

    @property
    def labels(self) -> Ints:
        """By row."""
        return labels_of(self.chain.state)[self.pilot.case_of]

    @property
    def log_evidence(self) -> float:
        """The mean of the rounds that count."""
        return float(np.mean([entry.log_evidence for entry in self.rounds]))

    @property
    def counts(self) -> set[int]:
        """The numbers of groups in those rounds."""
        return {entry.groups for entry in self.rounds}

    def _learn(self, labels: Ints, rows: Floats) -> dict[str, Any]:
        """Let each member learn from the cases' labels; return what `resume` must be told."""
        pilot, mixture, by_row = self.pilot, self.pilot.mixture, labels[self.pilot.case_of]
        self.lessons = [
            member.learner.learn(
                by_row if member.positions else labels, pilot.cells(rows, member), last
            )
            for member, last in zip_longest(pilot.members, self.lessons)
        ]
        hyper = pilot.hyper([lesson.values for lesson in self.lessons])
        changes = {
            "priors": mixture.packed_priors(hyper),
            "label_values": mixture.label_prior.packed_values(hyper),
        }
        return changes | ({"values": mixture.rows(hyper)[0]} if mixture.is_whitened else {})

    def _weigh(self) -> float:
        """Make a round's sweeps, and return the log evidence under the last lessons."""
        masses = []
        for _ in range(_WEIGHINGS):
            self.chain.run(self._trace, self.pilot.sweeps / _WEIGHINGS)
            masses.append(log_mass(self.chain, self._trace))
        return float(np.mean(masses) + sum(lesson.log_correction for lesson in self.lessons))

    def go_on(self, count: int, *, is_weighed: bool = False) -> list[Round]:
        """Make some rounds. Their evidence takes time, and is NaN unless they are weighed."""
        chain, rounds = self.chain, []
        for _ in range(count):
            if is_weighed:
                evidence = self._weigh()
            else:
                evidence = np.nan
                chain.run(self._trace, self.pilot.sweeps)
            chain.resume(**self._learn(labels_of(chain.state), chain.packed.rows))
            count_round()
            rounds.append(Round(int(self._trace.occupied[0]), self.lessons, evidence))
        return rounds
