"""A pulse problem on its finite-element space, ready for shocks."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, SolverError, warn
from defib.base.parallel import usable_cores, world
from defib.base.progress import Progress
from defib.control.objective import Costs
from defib.control.rig import Rig, Scenario
from defib.control.verdict import Verdict, judge
from defib.jobs.pulse.problem import PulseProblem
from defib.jobs.pulse.schema import ScenarioTable
from defib.jobs.pulse.sizes import trajectory_budget
from defib.jobs.pulse.tissue_tables import Area
from defib.simulation.discretisation import Discretisation
from defib.simulation.protocol import Protocol, Stimulus


class Bench:
    def __init__(self, problem: PulseProblem, progress: Progress) -> None:
        self.problem = problem
        self._progress = progress
        settings, solver = problem.settings, problem.settings.solver
        progress("set-up", f"{len(problem.mesh.points):,} nodes")
        self.discretisation = Discretisation(
            problem.mesh,
            path=solver.path,
            lumped=solver.mass == "lumped",
            tolerance=solver.tolerance,
            petsc_options=solver.petsc,
            ranks=world(),
        )
        if solver.petsc and solver.path != "petsc":
            warn('solver.petsc has no effect without solver.path = "petsc"')
        loads = [self._load(area, f"electrodes.{k}") for k, area in enumerate(settings.electrodes)]
        self.electrodes = np.reshape(loads, (len(loads), len(problem.mesh.points)))
        stimuli = [
            Stimulus(s.amplitude * self._load(s, f"protocol.stimuli.{k}"), s.starts(), s.duration)
            for k, s in enumerate(settings.protocol.stimuli)
        ]
        self.protocol = Protocol(problem.initial_state, stimuli, settings.protocol_step)

    def _load(self, area: Area, key: str) -> Floats:
        with self.problem.blame(key):
            load = self.discretisation.load(area.shapes(), self.problem.region_cells(area))
            if not load.sum() > 0:
                raise self.problem.off_mesh()
        return load

    def warn_of_idle_ranks(self, scenarios: int) -> None:
        if self.discretisation.path == "compiled" and world().size > scenarios:
            warn(
                f"the compiled path gives each scenario one rank, so {world().size - scenarios} of "
                f'{world().size} ranks wait; solver.path = "petsc" splits the mesh instead'
            )

    @cached_property
    def rig(self) -> Rig:
        problem = self.problem
        return Rig(
            self.discretisation,
            self.electrodes,
            problem.time.end,
            problem.time.steps,
            # Machines differ, and ranks that share a mesh must recompute the same steps.
            world().broadcast(trajectory_budget(problem)),
            problem.settings.solver.workers or usable_cores(),
            world(),
        )

    @property
    def costs(self) -> Costs:
        return Costs(self.problem.design.alpha, self.problem.design.mu)

    def scenarios_of(self, tables: Sequence[ScenarioTable]) -> Iterator[Scenario]:
        """For tables in order of their shifts. All waves are paced in the unchanged tissue."""
        problem = self.problem
        shock_time = problem.settings.protocol.duration
        times = [shock_time + table.shift for table in tables]
        states = self.protocol.states_at(times, problem.tissue, self.discretisation, self._progress)
        try:
            for table, (_, state) in zip(tables, states, strict=True):
                yield Scenario(problem.tissue_in(table), state, table.weight)
        except SolverError as error:
            raise SolverError(f"{problem.path}: protocol.step: {error}") from None

    @cached_property
    def _all_scenarios(self) -> list[Scenario]:
        tables = [ScenarioTable(), *self.problem.settings.scenarios]
        order = sorted(range(len(tables)), key=lambda k: tables[k].shift)
        built = dict(zip(order, self.scenarios_of([tables[k] for k in order]), strict=True))
        return [built[k] for k in range(len(tables))]

    @property
    def nominal(self) -> Scenario:
        return self._all_scenarios[0]

    @property
    def scenarios(self) -> list[Scenario]:
        """Those of the problem, or else the nominal one."""
        return self._all_scenarios[1:] or self._all_scenarios

    def verdicts(self, pulse: Floats) -> list[Verdict]:
        with self.rig.team(self.scenarios) as team:
            return team.call(judge, pulse, self.problem.time.confirm)

    def require_reentry(self) -> None:
        """Refuse to spend time on a wave that needs no shock."""
        problem, shock = self.problem, self.rig.shock(self.nominal)
        self._progress("re-entry", "checking that the wave lasts without a shock")
        verdict = judge(shock, np.zeros((0, 0)), problem.time.confirm)
        if verdict.defibrillated:
            when = f"{verdict.last_excited:.3g} ms after" if verdict.last_excited else "before"
            raise InputError(
                f"{problem.path}: protocol: starts no re-entry: without a shock, the wave dies "
                f"{when} the protocol's end. An S2 stimulus must meet the tail of the S1 wave, "
                "where some tissue has recovered and some has not; change its start or its size"
            )
