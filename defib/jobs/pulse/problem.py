"""From the tables of a pulse problem to its objects, which needs no DOLFINx."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from defib.base.arguments import Held
from defib.base.errors import InputError, blame, worded_for_file
from defib.base.memory import require_memory
from defib.base.parallel import world
from defib.control.problem import DesignProblem
from defib.control.scan import scenario_with
from defib.geometry.limits import BYTES_PER_CORNER
from defib.geometry.mesh import Mesh
from defib.heart.heart import Heart
from defib.heart.pacing import Pacing
from defib.heart.pulse import Pulse
from defib.jobs.mesh_section import NodeValues
from defib.jobs.problem_file import Overrides, Problem, holds_objects, problem_path, read_problem
from defib.jobs.pulse.estimated import EstimatedTissue
from defib.jobs.pulse.model_file import cell_model
from defib.jobs.pulse.pulse_file import read_pulse
from defib.jobs.pulse.schema import PulseSettings, ScenarioTable
from defib.jobs.pulse.state_file import read_state, state_path
from defib.simulation.options import SolverOptions
from defib.simulation.scenario import Scenario, varied
from defib.simulation.simulation import Simulation

#: A pulse file or a design's result folder, or the pulse itself.
PulseSource = str | Path | Pulse

#: The file's key for each argument of the objects.
KEYS = {
    "heart": "tissue",
    "heart.mesh": "mesh",
    "cell": "tissue.model",
    "conduction": "tissue.conductivity",
    "Bidomain": "[bidomain]",
    "body": "bidomain.body",
    "energy": "design.energy",
    "pacing": "protocol",
    **{name: f"design.{name}" for name in ("goal", "longest")},
    "resume": "--resume",
    **{name: f"tissue.{name}" for name in ("parameters", "patches")},
    **{name: f"output.{name}" for name in ("interval", "probes", "threshold")},
    **{name: f"time.{name}" for name in ("step", "end")},
    **{name: f"design.{name}" for name in ("mu", "bracket", "duration", "start", "iterations")},
}


@contextmanager
def open_problem(problem: Problem, overrides: Overrides, *needs: str) -> Iterator["PulseProblem"]:
    """Read and check it. `needs` names tables; within the block, messages use the file's keys."""
    settings = read_problem(problem, PulseSettings, overrides, needs)
    keys = KEYS | ({"conduction": "bidomain"} if settings.bidomain else {})
    with worded_for_file(problem_path(problem), keys):
        yield PulseProblem(problem_path(problem), settings, bool(needs)).checked()


@dataclass(eq=False)
class PulseProblem:
    path: Path
    settings: PulseSettings
    #: Whether the job gives a shock, which needs an end even where the file has none.
    shocks: bool = False

    def checked(self) -> "PulseProblem":
        simulation, scan = self.simulation, self.settings.scan
        simulation.check_scenarios(self.scenarios)
        if simulation.end and simulation.electrodes:
            self.settings.baseline.build().check(simulation)
        if scan is not None:
            with blame("scan"):
                ends = scan.points()[0], scan.points()[-1]
                cases = [scenario_with(simulation.heart, scan.quantity, end) for end in ends]
                simulation.check_scenarios(cases, "scan")
        return self

    @property
    def heart(self) -> Heart:
        return self._hearts[0]

    @cached_property
    def simulation(self) -> Simulation:
        settings, heart = self.settings, self.heart
        times = dict(settings.time) if settings.time else {}
        if times or self.shocks:
            times["end"] = times.get("end") or "auto"
        return Simulation(
            heart,
            self._pacing(heart),
            [table.build() for table in settings.electrodes],
            **times,
            **dict(settings.output),
            solver=SolverOptions(**dict(settings.solver)),
        )

    @cached_property
    def scenarios(self) -> list[Scenario]:
        tables, scenarios = self.settings.scenarios, []
        tables = tables or ((ScenarioTable(),) if len(self._hearts) > 1 else ())
        for heart, (k, table) in product(self._hearts, enumerate(tables)):
            with blame(f"scenarios.{k}"):
                changed = varied(heart, table.conductivity.given(), table.parameters)
                scenarios.append(Scenario(heart=changed, shift=table.shift, weight=table.weight))
        return scenarios

    @cached_property
    def design(self) -> DesignProblem:
        assert self.settings.design is not None
        options = dict(self.settings.design)
        with blame("start"):
            options["start"] = options["start"] and self.pulse(options["start"])
        options["baseline"] = self.settings.baseline.build()
        with blame("design"):
            return DesignProblem(self.simulation, scenarios=self.scenarios, **options)

    def pulse(self, source: PulseSource | Held) -> Pulse:
        simulation = self.simulation
        if isinstance(source, str | Path):
            units = [each.unit for each in simulation.electrodes]
            return read_pulse(source, len(units), simulation.require_shock(), units)
        pulse = (source if isinstance(source, Held) else Held(source)).of(Pulse)
        pulse.check(len(simulation.electrodes), simulation.require_shock())
        return pulse

    def _mesh(self) -> Mesh:
        with blame("mesh"):
            if (slab := self.settings.mesh.slab) is not None:  # before it fills the memory itself
                corners = math.prod(2.0 * cells for cells in slab.cells) / world().size
                require_memory(BYTES_PER_CORNER * corners, "this slab", "use fewer cells")
            return self.settings.mesh.build()

    @cached_property
    def _estimated(self) -> EstimatedTissue | None:
        return EstimatedTissue.of(self.settings.tissue)

    @cached_property
    def _hearts(self) -> list[Heart]:
        """The simulation's, and one for each sample of an estimated scar."""
        heart = self._heart()
        return self._estimated.hearts(heart) if self._estimated else [heart]

    def _heart(self) -> Heart:
        table, mesh, parameters = self.settings.tissue, self._mesh(), dict[str, Any]()
        for name, value in table.parameters.items():
            with blame(f"parameters.{name}"):
                parameters[name] = value.read(mesh) if isinstance(value, NodeValues) else value
        unit = table.conductivity.unit if table.conductivity else None
        patches = [patch.build(unit) for patch in table.patches]
        if defaults := self._estimated and self._estimated.defaults(mesh):
            cell, parameters = defaults.cell, {**defaults.parameters, **parameters}
        else:
            cell = cell_model("tissue", table.model, table.model_file, table.cell, parameters)
        if self.settings.bidomain is not None:
            real = [each for each in self.settings.electrodes if each.drive != "membrane"]
            areas = [area for each in real for area in (each, each.against) if area]
            conduction = self.settings.bidomain.build(self.settings.mesh, mesh, areas)
            return Heart(mesh, cell, conduction, parameters, patches)
        if table.conductivity is None:
            assert defaults
            return Heart(mesh, cell, defaults.conduction, parameters, patches)
        return Heart(mesh, cell, table.conductivity.build(), parameters, patches)

    def _pacing(self, heart: Heart) -> Pacing:
        table = self.settings.protocol
        with blame("pacing.state"):
            state: Any = table.state and (
                table.state.value
                if isinstance(table.state, Held)
                else read_state(table.state, heart)
            )
        with blame("pacing"):
            return Pacing(
                [stimulus.build() for stimulus in table.stimuli],
                duration=table.duration,
                step=table.step,
                state=state,
                initial=[value.build() for value in table.initial],
                induce=bool(table.induce),
            )

    def fingerprint(self, *tables: str) -> dict[str, Any]:
        """All that an answer depends on: the physics, and the job's own `tables`."""
        settings, mesh = self.settings, self.simulation.heart.mesh
        own = {n: getattr(settings, n) for n in ("mesh", "tissue", "protocol", "time", *tables)}
        if isinstance(state := settings.protocol.state, Path):  # a folder counts by its name alone
            own["protocol"] = settings.protocol.model_copy(update={"state": state_path(state)})
        if "design" in own:  # more iterations may be allowed on resuming
            own["design"] = own["design"].model_dump(exclude={"iterations"})
        if not (settings.time and settings.time.step and settings.time.end):
            own["default times"] = self.simulation.step, self.simulation.end
        own["bidomain"] = settings.bidomain
        if holds_objects(settings) or settings.bidomain:
            own["objects"] = self.simulation.heart.fingerprint()
        if self._estimated:  # its folder counts by its name alone
            own["estimated hearts"] = [heart.fingerprint() for heart in self._hearts]
        if not (cell := self.simulation.heart.cell).two_variable:  # its file may import others
            own["cell's equations"] = cell.fingerprint
        # A mesh may lie in more files than the one that the problem names.
        content = {name: getattr(mesh, name) for name in ("cells", "tags", "fibres", "sheets")}
        return own | {
            "electrodes": [table.model_dump(exclude={"name"}) for table in settings.electrodes],
            "solver.mass": settings.solver.mass,
            "mesh's": {"nodes": mesh.points, **content},
        }


def read_case(problem: Problem, overrides: Overrides, key: str, value: float) -> DesignProblem:
    """The design of a sweep with this value."""
    try:
        with open_problem(problem, {**(overrides or {}), key: value}, "design") as case:
            case.design.refuse_if_too_large()
            case.design.costs  # noqa: B018
            return case.design
    except InputError as error:
        raise InputError(f"{error} (from [sweep])") from None
