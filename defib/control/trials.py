"""Trying pulses: in parallel, each only until its outcome is plain, and never twice."""

import copy
import hashlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from defib.base.arrays import Floats
from defib.base.checkpoint import CheckpointStore
from defib.base.errors import SolverError
from defib.base.progress import Progress
from defib.heart.pulse import Pulse
from defib.simulation.maps import EXCITED
from defib.simulation.pool import Pool
from defib.simulation.scenario import Onset, Scenario
from defib.simulation.shock import Shock
from defib.simulation.simulation import Simulation
from defib.simulation.sizes import storage_for

#: Tissue this near to rest, as a share of the way to the peak, and nearing it, stays at rest.
#: Ionic models drift for minutes after a beat.
_QUIET, _IONIC_QUIET = 0.01, 0.03
#: The first's error is far below the accuracy of any threshold, and the second's near it.
_STEP_TOLERANCE, _ROUGH_TOLERANCE = 1e-6, 1e-4
_STEPS_BETWEEN_LOOKS = 8
_SECONDS_BETWEEN_SAVES = 2.0


class Level(NamedTuple):
    """So many steps to the end. A rough level is solved loosely, and a fast one as a monodomain."""

    steps: int = 1
    rough: bool = False
    fast: bool = False


class Case(NamedTuple):
    """One way to try a pulse."""

    scenario: int = 0
    strength: float = 1.0
    level: Level = Level()


Job = tuple[Floats, Case]


class _Worker(NamedTuple):
    number: int
    #: Of the pulses that it is given, in ms.
    step: float
    true: Level
    shocks: dict[tuple[int, Level], Shock]


def cases_for(scenarios: int, margin: float, level: Level) -> list[Case]:
    """All in which a pulse must work, the likeliest to fail first."""
    ways = [(strength, level) for strength in dict.fromkeys((1 - margin, 1 + margin, 1.0))]
    if margin and not level.rough:
        ways.append((1.0, Level(2 * level.steps)))
    return [Case(k, *way) for way in ways for k in range(scenarios)]


def rough_level(simulation: Simulation, coarsening: int) -> Level:
    """With steps up to so many times as long, that still follow the upstroke."""
    front, end = simulation.heart.front, simulation.require_shock()
    step = min(coarsening * simulation.step, front.rise_time / 2, front.longest_step)
    steps = min(math.ceil(end / step - 1e-6), simulation.steps)
    return Level(steps, rough=True, fast=simulation.heart.bidomain is not None)


class Trials:
    """Every answer is kept in the store, so a search that asks again is replayed, not redone.

    Spare workers try what may be asked next. No answer depends on their number.
    """

    def __init__(
        self, simulation: Simulation, late: bool, store: CheckpointStore | None, progress: Progress
    ) -> None:
        self.simulation, self.progress = simulation, progress
        #: Whether a wave that dies after the final time counts.
        self.late = late
        self._store, self._saved_at = store, time.monotonic()
        state, self._normals = (store and store.load()) or ({"tried": {}}, {})
        self._tried: dict[str, dict[str, Any]] = state["tried"]
        #: A row for each trial that was asked for, and what its `waveform` column gets.
        self.history: dict[str, dict[str, Any]] = {}
        self.waveform = ""
        self.cases: list[Case] = []
        self._other_cases: list[Case] = []

    @contextmanager
    def open(
        self,
        scenarios: Sequence[Scenario],
        margin: float,
        pause: Callable[[], None],
        coarsening: int = 4,
    ) -> Iterator[None]:
        """Within the block, cases count these scenarios. `pause` is called between batches."""
        simulation, self._pause = self.simulation, pause
        onsets = simulation.onsets(scenarios, self.progress)
        self._shifts = [each.shift for each in scenarios] or [0.0]
        self.cases = cases_for(len(onsets), margin, Level(simulation.steps))
        rough = rough_level(simulation, coarsening)
        self._other_cases = cases_for(len(onsets), margin, rough)
        levels = {rough, rough._replace(fast=False), *(case.level for case in self.cases)}
        shocks = {
            (k, level): shock
            for level in sorted(levels)
            for k, shock in enumerate(_shocks(simulation, onsets, level))
        }
        self._pool: Pool[_Worker]
        worker = partial(_Worker, step=simulation.step, true=Level(simulation.steps), shocks=shocks)
        try:
            with simulation.pool(simulation.width, worker) as self._pool:
                yield
        finally:
            self._save()

    @contextmanager
    def roughly(self) -> Iterator[None]:
        """Within the block, the cases are quick ones, good for searching but for no verdict."""
        self.cases, self._other_cases = self._other_cases, self.cases
        try:
            yield
        finally:
            self.cases, self._other_cases = self._other_cases, self.cases

    def distrust_monodomain(self) -> bool:
        """Let later rough trials solve the bidomain itself. False if that changes nothing."""
        cases = self._other_cases
        self._other_cases = [c._replace(level=c.level._replace(fast=False)) for c in cases]
        return self._other_cases != cases

    @property
    def weakest_cases(self) -> list[Case]:
        least = min(case.strength for case in self.cases)
        return [case for case in self.cases if case.strength == least]

    def works(self, pulse: Floats, case: Case, ahead: Iterator[Job] | Sequence[Job] = ()) -> bool:
        """`ahead` has the jobs that are likely to follow."""
        key = self._key(pulse, case)
        if key not in self._tried:
            new = ((k, job) for job in ahead if (k := self._key(*job)) not in self._tried)
            batch = {key: (pulse, case), **dict(islice(new, self.simulation.width - 1))}
            answers = self._pool.call(_try, [*batch.values()], self.simulation.confirm, self.late)
            self._tried |= {k: {"defibrillated": a} for k, a in zip(batch, answers, strict=False)}
            self._between()
        given, works = (
            Pulse.on_steps(pulse, self.simulation.step),
            self._tried[key]["defibrillated"],
        )
        self.history[key] = {
            "waveform": self.waveform,
            "duration_ms": round(given.duration, 9),
            "first_value": pulse[0, 0],
            "energy": given.energy,
            "defibrillated": works,
            "scenario": case.scenario,
            "strength": case.strength,
            "step_ms": round(self.simulation.require_shock() / case.level.steps, 9),
            "rough": case.level.rough,
        }
        return bool(works)

    def failing(self, pulse: Floats, cases: Sequence[Case] | None = None) -> Case | None:
        """The first of the cases in which the pulse fails. That one is tried first from then on."""
        jobs = [(pulse, case) for case in (self.cases if cases is None else cases)]
        for k, (_, case) in enumerate(jobs):
            if not self.works(pulse, case, jobs[k + 1 :]):
                self.cases.sort(key=lambda other: other != case)
                return case
        return None

    def normal(self, pulse: Floats, case: Case) -> Floats:
        """Of the edge between success and failure, from a pulse that only just fails.

        Near an edge, the timing of the wave that survives is far more sensitive to the distance
        from that edge than to anything else. The sign is arbitrary; zero if there is no gradient.
        """
        if (key := self._key(pulse, case)) not in self._normals:
            self._normals[key] = self._pool.call(_timing_gradient, pulse, case)[0]
            self._between()
        return np.asarray(self._normals[key])

    def _key(self, pulse: Floats, case: Case) -> str:
        about = repr((self._shifts[case.scenario], *case) + ("late",) * self.late).encode()
        return "k" + hashlib.sha256(pulse.tobytes() + about).hexdigest()[:16]

    def _between(self) -> None:
        if time.monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES:
            self._save()
        self._pause()

    def _save(self) -> None:
        if self._store is not None:
            self._store.save({"tried": self._tried}, self._normals)
        self._saved_at = time.monotonic()


def _shocks(simulation: Simulation, onsets: Sequence[Onset], level: Level) -> Iterator[Shock]:
    """Onsets in one heart share its stepper."""
    tolerance = _ROUGH_TOLERANCE if level.rough else _STEP_TOLERANCE
    simulation = simulation.with_steps(level.steps, tolerance, level.fast)
    storage, by_heart = storage_for(simulation, 1)[0], dict[int, Shock]()
    for onset in onsets:
        if id(onset.heart) not in by_heart:
            by_heart[id(onset.heart)] = simulation.shock(onset, storage)
            by_heart[id(onset.heart)].rest  # noqa: B018 (found once, before the copies)
        shock = copy.copy(by_heart[id(onset.heart)])
        shock.initial = shock.stepper.operators.to_local(onset.state)
        yield shock


def _given(worker: _Worker, pulse: Floats, case: Case) -> tuple[Shock, Floats]:
    shock = worker.shocks[case.scenario, case.level]
    return shock, case.strength * Pulse.on_steps(pulse, worker.step).averaged(shock.stepper.step)


def _try(worker: _Worker, jobs: Sequence[Job], confirm: float, late: bool) -> bool:
    if worker.number >= len(jobs):
        return False
    pulse, case = jobs[worker.number]
    # A step that is too long for Newton's method says nothing against the pulse.
    for level in (case.level, worker.true)[: 1 + case.level.rough]:
        with suppress(SolverError):
            return _ends(*_given(worker, pulse, case._replace(level=level)), confirm, late)
    return False


def _ends(shock: Shock, pulse: Floats, confirm: float, late: bool) -> bool:
    """Whether the wave dies, by the final time unless `late`."""
    cell, largest = shock.stepper.heart.cell, shock.stepper.operators.largest
    last, earlier = shock.steps + math.ceil(confirm / shock.stepper.step), 0.0
    near = (_QUIET if cell.two_variable else _IONIC_QUIET) * (cell.peak - cell.rest[0])
    for m, frame in zip(range(1, last + 1), shock.run(pulse), strict=False):
        if m < len(pulse) or (m - shock.steps) % _STEPS_BETWEEN_LOOKS:
            continue
        if m >= shock.steps and not late and largest(frame[0]) > cell.level(EXCITED):
            return False
        away = largest(np.abs(frame[0] - shock.rest))
        if away <= min(near, earlier + (0.0 if cell.two_variable else 1e-3 * near)):
            return True
        earlier = away
    return not late


def _timing_gradient(worker: _Worker, pulse: Floats, case: Case) -> Floats | None:
    if worker.number:
        return None
    shock, given = _given(worker, pulse, case)
    cell, operators = shock.stepper.heart.cell, shock.stepper.operators
    try:
        state = shock.state(given)
        final = state[shock.steps][0]
        highest = operators.largest(final)
        level = min(cell.level(EXCITED), highest - 0.15 * (highest - cell.rest[0]))
        motion = (final - state[shock.steps - 1][0]) * (final >= level)
        gradient = shock.sensitivity(given, operators.apply_mass(motion))
    except SolverError:
        return np.zeros_like(pulse)
    finally:
        shock.release()
    middles = shock.stepper.step * (np.arange(len(given)) + 0.5)
    wanted = worker.step * (np.arange(len(pulse)) + 0.5)
    columns = [np.interp(wanted, middles, column) for column in gradient.T]
    return np.nan_to_num(np.column_stack(columns), False, 0, 0, 0)
