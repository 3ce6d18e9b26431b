"""Trying pulses: in parallel, each only until its outcome is plain, and never twice."""

import copy
import hashlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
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
#: Its error is far below the accuracy of any threshold.
_STEP_TOLERANCE = 1e-6
_STEPS_BETWEEN_LOOKS = 8
_SECONDS_BETWEEN_SAVES = 2.0


class Case(NamedTuple):
    """One way to try a pulse: in a scenario, at a strength, with each step split in so many."""

    scenario: int = 0
    strength: float = 1.0
    split: int = 1


Job = tuple[Floats, Case]
#: A worker's number, and a shock for each scenario and split.
_Worker = tuple[int, dict[tuple[int, int], Shock]]


def cases_for(scenarios: int, margin: float) -> list[Case]:
    """All in which a pulse must work, the likeliest to fail first."""
    ways = [(1 - margin, 1), (1 + margin, 1), (1.0, 1), (1.0, 2)] if margin else [(1.0, 1)]
    return [Case(k, *way) for way in ways for k in range(scenarios)]


class Trials:
    """Every answer is kept in the store, so a search that asks again is replayed, not redone.

    Spare workers try what may be asked next. No answer depends on their number.
    """

    def __init__(
        self, simulation: Simulation, late: bool, store: CheckpointStore | None, progress: Progress
    ) -> None:
        self.simulation, self.progress = simulation, progress
        self._late, self._store, self._saved_at = late, store, time.monotonic()
        state, self._normals = (store and store.load()) or ({"tried": {}}, {})
        self._tried: dict[str, dict[str, Any]] = state["tried"]
        #: A row for each trial that was asked for, and what its `waveform` column gets.
        self.history: dict[str, dict[str, Any]] = {}
        self.waveform = ""
        self.cases: list[Case] = []

    @contextmanager
    def open(
        self, scenarios: Sequence[Scenario], margin: float, pause: Callable[[], None]
    ) -> Iterator[None]:
        """Within the block, cases count these scenarios. `pause` is called between batches."""
        simulation, self._pause = self.simulation, pause
        onsets = simulation.onsets(scenarios, self.progress)
        self._shifts = [each.shift for each in scenarios] or [0.0]
        self.cases = cases_for(len(onsets), margin)
        shocks = {
            (k, split): shock
            for split in {case.split for case in self.cases}
            for k, shock in enumerate(_shocks(simulation, onsets, split))
        }
        self._pool: Pool[_Worker]
        try:
            with simulation.pool(simulation.width, lambda k: (k, shocks)) as self._pool:
                yield
        finally:
            self._save()

    def works(self, pulse: Floats, case: Case, ahead: Iterator[Job] | Sequence[Job] = ()) -> bool:
        """`ahead` has the jobs that are likely to follow."""
        key = self._key(pulse, case)
        if key not in self._tried:
            new = ((k, job) for job in ahead if (k := self._key(*job)) not in self._tried)
            batch = {key: (pulse, case), **dict(islice(new, self.simulation.width - 1))}
            answers = self._pool.call(_try, [*batch.values()], self.simulation.confirm, self._late)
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
            "step_ms": self.simulation.step / case.split,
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
        about = repr((self._shifts[case.scenario], *case)).encode()
        return "k" + hashlib.sha256(pulse.tobytes() + about).hexdigest()[:16]

    def _between(self) -> None:
        if time.monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES:
            self._save()
        self._pause()

    def _save(self) -> None:
        if self._store is not None:
            self._store.save({"tried": self._tried}, self._normals)
        self._saved_at = time.monotonic()


def _shocks(simulation: Simulation, onsets: Sequence[Onset], split: int) -> Iterator[Shock]:
    """Onsets in one heart share its stepper."""
    simulation = simulation.with_steps(split * simulation.steps, _STEP_TOLERANCE)
    storage, by_heart = storage_for(simulation, 1)[0], dict[int, Shock]()
    for onset in onsets:
        if id(onset.heart) not in by_heart:
            by_heart[id(onset.heart)] = simulation.shock(onset, storage)
            by_heart[id(onset.heart)].rest  # noqa: B018 (found once, before the copies)
        shock = copy.copy(by_heart[id(onset.heart)])
        shock.initial = shock.stepper.operators.to_local(onset.state)
        yield shock


def _given(worker: _Worker, pulse: Floats, case: Case) -> tuple[Shock, Floats]:
    return worker[1][case.scenario, case.split], case.strength * pulse.repeat(case.split, axis=0)


def _try(worker: _Worker, jobs: Sequence[Job], confirm: float, late: bool) -> bool:
    try:
        return worker[0] < len(jobs) and _ends(*_given(worker, *jobs[worker[0]]), confirm, late)
    except SolverError:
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
    if worker[0]:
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
    return np.nan_to_num(gradient.reshape(len(pulse), case.split, -1).sum(axis=1), False, 0, 0, 0)
