"""A heart with its pacing and electrodes, ready to be run and shocked."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Literal
from weakref import WeakKeyDictionary

import numpy as np

from defib.base.arguments import Positive, checked
from defib.base.arrays import Floats
from defib.base.errors import InputError, SolverError, blame, check_all, named, place, warn
from defib.base.progress import Progress, ShowProgress, show_progress, silent
from defib.geometry.shapes import Point
from defib.heart.area import Area
from defib.heart.electrode import Electrode
from defib.heart.heart import Heart
from defib.heart.pacing import Pacing, Stimulus
from defib.heart.pulse import Pulse
from defib.heart.resolution import warn_if_unresolved
from defib.heart.wiring import wire
from defib.simulation.induction import Induced, induce, settling_time
from defib.simulation.maps import EXCITED
from defib.simulation.options import SolverOptions
from defib.simulation.pacing import states_at
from defib.simulation.pool import Member, Pool
from defib.simulation.probes import probe_weights
from defib.simulation.response import Response, paced_response, shock_response
from defib.simulation.scales import default_end, default_step
from defib.simulation.scenario import Onset, Scenario
from defib.simulation.sharing import Sharing, plan_sharing
from defib.simulation.shock import Shock
from defib.simulation.sizes import count_steps, refuse_if_too_large, require_few_steps
from defib.simulation.stepper import Stepper, make_stepper
from defib.simulation.storage import Storage

if TYPE_CHECKING:
    from defib.simulation.discretisation import Discretisation
    from defib.simulation.extracellular import Extracellular


@checked
class Simulation:
    """A heart is paced, and then shocked or left alone.

    Times count from the end of the pacing, where a shock begins. With no `end`, or with a pacing
    that has no duration, the run shows the pacing itself. Making a simulation checks it; the
    finite elements are set up on first use.

    Args:
        heart: What is simulated.
        pacing: A `Pacing`, or just its stimuli.
        electrodes: One for each column of a pulse.
        step: The time step in ms; by default a fraction of the upstroke.
        end: The final time in ms, by which a shocked heart should be at rest. "auto" allows for
            a beat and a crossing of the tissue, and is the default for an induced re-entry.
        confirm: How many ms past `end` the wave is watched for the verdict.
        interval: The ms between snapshots; by default there are about 64.
        probes: Places by name, where the potential is recorded at every step.
        threshold: The potential at which tissue counts as activated; by default 40 % of the way
            from rest to peak.
        solver: How the equations are solved.

    >>> response = defib.Simulation(heart, stimulus, step=0.1, end=300).run()
    >>> response.activation.max()
    """

    def __init__(
        self,
        heart: Heart,
        pacing: Pacing | Sequence[Stimulus],
        electrodes: Sequence[Electrode] = (),
        *,
        step: Positive | None = None,
        end: Positive | Literal["auto"] | None = None,
        confirm: Positive = 500.0,
        interval: Positive | None = None,
        probes: Mapping[str, Point] | None = None,
        threshold: float | None = None,
        solver: SolverOptions | None = None,
    ) -> None:
        pacing = pacing if isinstance(pacing, Pacing) else Pacing(pacing)
        if pacing.induce:
            with blame("pacing.induce"):  # no shock's step may change the wave
                pacing = replace(pacing, duration=pacing.duration or settling_time(heart))
                pacing = replace(pacing, step=pacing.step or default_step(heart, pacing.duration))
        if pacing.duration is None and pacing.stimuli:
            if electrodes or end is None or end == "auto":
                need = "the time at which the shock begins" if electrodes else "or give end"
                raise InputError(f"pacing: needs a duration, {need}")
            pacing, end = replace(pacing, duration=end), None
        if end == "auto" or (end is None and pacing.induce):
            with blame("end"):
                end = default_end(heart)
            end = end if step is None else round(step * math.ceil(end / step - 1e-6), 9)
        with blame("step"):
            step = step or (None if end is None else default_step(heart, end))
            pacing_step = pacing.step or step or default_step(heart, pacing.duration)
        self.heart, self.pacing, self.electrodes = heart, pacing, electrodes
        self.end, self.confirm, self.interval = end, confirm, interval
        self.solver = solver or SolverOptions()
        self.probe_weights = probe_weights(heart.mesh, probes) if probes else {}
        self.threshold = heart.cell.level(EXCITED) if threshold is None else threshold
        if not heart.cell.rest[0] < self.threshold < heart.cell.peak:
            span = f"{heart.cell.rest[0]:.4g} and its peak of {heart.cell.peak:.4g}"
            raise InputError(f"{place('threshold')}: must lie between the cell's rest of {span}")
        self._pacing_step, self._tolerance = pacing_step, 0.0
        self._states: dict[float, Floats] = {}
        self._induced: list[Induced] = []  # shared with copies
        self._outsides: WeakKeyDictionary[Heart, Extracellular] = WeakKeyDictionary()
        self._fast = False
        #: For jobs, which only write them. A program may read its arrays on one rank alone.
        self.keeps_snapshots_split = False
        checks: dict[str, Callable[[], object]] = {
            f"electrodes.{k}": partial(each.area.check, heart.mesh)
            for k, each in enumerate(electrodes)
            if each.drive == "membrane"
        }
        if heart.bidomain is not None or len(checks) < len(electrodes):
            checks["heart"] = partial(wire, heart, electrodes)
        check_all(checks | {"pacing": self._check_pacing})
        with blame("pacing" if end is None else "end"):
            #: How many steps a run shows.
            self.steps = count_steps(
                step or pacing_step, end, confirm, self.onset_time, pacing_step
            )
        with blame("heart"):
            steps = {named("pacing.step"): pacing.step, named("step"): step}
            warn_if_unresolved(heart.front, heart.mesh, {k: s for k, s in steps.items() if s})
        if self.solver.petsc and self.solver.path != "petsc":
            warn('solver.petsc has no effect without solver.path = "petsc"')

    def __repr__(self) -> str:
        return f"Simulation({self.heart!r}, {self.steps:,} steps of {self.step:g} ms)"

    @checked
    def run(
        self,
        pulse: Pulse | None = None,
        *,
        scenarios: Sequence[Scenario] = (),
        progress: ShowProgress = None,
    ) -> Response:
        """Simulate, and return the fields and maps.

        Args:
            pulse: The shock. It is averaged over each time step.
            scenarios: Cases in which the pulse is judged besides.
            progress: True or False, or a function of two texts. By default it shows in a notebook.
        """
        self.check_scenarios(scenarios)
        refuse_if_too_large(self)
        with show_progress(progress) as report:
            self.set_up(report)
            self.warn_of_idle_ranks(max(len(scenarios), 1))
            if self.end is None and pulse is None:
                return paced_response(self, report)
            return shock_response(self, pulse and self.on_grid(pulse), scenarios, report)

    @property
    def step(self) -> float:
        """The time step of a run, in ms."""
        return (self.end or self.onset_time) / self.steps

    @property
    def onset_time(self) -> float:
        return self.pacing.duration or 0.0

    def _check_pacing(self) -> None:
        require_few_steps(self.onset_time / self._pacing_step)
        self.pacing.check(self.heart)

    def require_shock(self) -> float:
        """The final time, if there is all that a shock needs."""
        if self.end is None or not self.electrodes:
            raise InputError("a shock needs a simulation with electrodes and an end")
        return self.end

    def on_grid(self, pulse: Pulse, argument: str = "pulse") -> Pulse:
        """The pulse's means over the time steps."""
        with blame(argument):
            pulse.check(len(self.electrodes), self.require_shock())
        return Pulse.on_steps(pulse.averaged(self.step), self.step)

    def check_scenarios(self, scenarios: Sequence[Scenario], argument: str = "") -> None:
        for k, scenario in enumerate(scenarios):
            with blame(argument or f"scenarios.{k}.shift"):
                require_few_steps((self.onset_time + scenario.shift) / self._pacing_step)
                if self.onset_time + scenario.shift < 0:
                    raise InputError(
                        f"a shift of {scenario.shift:g} ms lies before the protocol starts"
                    )
            other, own = scenario.heart or self.heart, self.heart
            same_nodes = np.array_equal(other.mesh.points, own.mesh.points)
            if not (same_nodes and other.cell.states == own.cell.states):
                raise InputError(f"scenarios.{k}.heart: needs the simulation's nodes and states")

    def set_up(self, progress: Progress = silent) -> None:
        """Build the finite elements and loads now, which finds the last faults of the input."""
        if "loads" not in vars(self):
            progress("set-up", f"{len(self.heart.mesh.points):,} nodes")
        self.loads, self.stimulus_loads  # noqa: B018

    @cached_property
    def sharing(self) -> Sharing:
        return plan_sharing(self.heart, self.solver)

    @cached_property
    def discretisation(self) -> "Discretisation":
        from defib.simulation.discretisation import Discretisation

        solver = self.solver
        return Discretisation(
            self.heart.mesh,
            path=solver.path,
            lumped=solver.mass == "lumped",
            tolerance=solver.tolerance,
            petsc_options=solver.petsc,
            ranks=self.sharing.mesh,
            threads=self.sharing.threads,
        )

    @cached_property
    def loads(self) -> Floats:
        """A row per electrode, in the user's node order."""
        areas = [each.area if each.drive == "membrane" else None for each in self.electrodes]
        return self._with_real(self._loads("electrodes", areas), self.heart)

    def _with_real(self, loads: Floats, heart: Heart) -> Floats:
        """A real electrode's load depends on the heart's conductivities."""
        if any(each.drive != "membrane" for each in self.electrodes):
            loads, outside = loads.copy(), self.extracellular(heart)
            loads[outside.real] = outside.loads
        return loads

    def extracellular(self, heart: Heart) -> "Extracellular":
        """Of a bidomain heart. It is factorised once, and kept as long as that heart."""
        from defib.simulation.extracellular import Extracellular

        shared = attrgetter("conduction", "patches", "cell")
        for other, outside in self._outsides.items():
            if shared(other) == shared(heart):
                return outside
        self._outsides[heart] = Extracellular(
            heart, self.electrodes, self.solver.tolerance, threads=self.discretisation.threads
        )
        return self._outsides[heart]

    @cached_property
    def stimulus_loads(self) -> Floats:
        stimuli = self.pacing.stimuli
        loads = self._loads("pacing.stimuli", [each.area for each in stimuli])
        return loads * np.reshape([each.rate(self.heart) for each in stimuli], (-1, 1))

    def _loads(self, argument: str, areas: Sequence[Area | None]) -> Floats:
        loads = np.zeros((len(areas), len(self.heart.mesh.points)))
        for k, area in enumerate(areas):
            with blame(f"{argument}.{k}"):
                loads[k] = 0.0 if area is None else self.discretisation.load(area)
        return loads

    def with_steps(self, steps: int, tolerance: float = 0.0, fast: bool = False) -> "Simulation":
        """The same waves and set-up, with another number of steps, solved to that tolerance.

        If `fast`, a bidomain is replaced by its monodomain, with the electrodes' exact loads.
        """
        self.set_up()
        other = copy.copy(self)
        other.steps, other._tolerance, other._fast = steps, tolerance, fast
        return other

    def stepper(self, heart: Heart | None = None) -> Stepper:
        heart = heart or self.heart
        return make_stepper(heart, self._for(heart, self._fast), self.step, self._tolerance)

    def _for(self, heart: Heart, fast: bool) -> "Discretisation":
        if heart.bidomain is None or fast:
            return self.discretisation
        return self.discretisation.coupled(self.extracellular(heart).excess)

    def _pacing_stepper(self, step: float) -> Stepper:
        fast = self.heart.bidomain is not None and self.heart.bidomain.pacing == "monodomain"
        return make_stepper(self.heart, self._for(self.heart, fast), step)

    def _induce(self, progress: Progress) -> Induced:
        if not self._induced:
            stepper = self._pacing_stepper(self._pacing_step)
            self._induced.append(induce(stepper, self.onset_time, progress))
        return self._induced[0]

    def paced_states(self, shifts: Sequence[float], progress: Progress) -> Iterator[Floats]:
        """The states at these rising shifts from the end of the pacing."""
        start, initial = self.onset_time, self.pacing.initial_state(self.heart)
        if self.pacing.induce:
            induced = self._induce(progress)
            initial = induced.seed
            if induced.settled is not None and min(shifts, default=0) >= 0:
                start, initial = 0.0, induced.settled
        try:
            yield from states_at(
                [start + shift for shift in shifts],
                initial,
                self.pacing.stimuli,
                self.stimulus_loads,
                self._pacing_step,
                self._pacing_stepper,
                progress,
            )
        except SolverError as error:
            key = "pacing" if "solver.petsc" in str(error) else "pacing.step"
            raise SolverError(f"{place(key)}: {error}") from None

    def onsets(
        self, scenarios: Sequence[Scenario] = (), progress: Progress = silent
    ) -> list[Onset]:
        """For these scenarios, or else for the nominal one. Their states are kept."""
        if shifts := sorted({0.0, *(each.shift for each in scenarios)} - self._states.keys()):
            self._states.update(zip(shifts, self.paced_states(shifts, progress), strict=True))
        return [
            Onset(each.heart or self.heart, self._states[each.shift], each.weight)
            for each in scenarios or [Scenario()]
        ]

    def shock(self, onset: Onset, storage: Storage | None = None) -> Shock:
        loads = self._with_real(self.loads, onset.heart)
        return Shock(self.stepper(onset.heart), onset.state, loads, self.steps, storage)

    def shocks(self, onsets: Sequence[Onset], storage: Storage | None = None) -> Pool[Shock]:
        return self.pool(len(onsets), lambda k: self.shock(onsets[k], storage))

    def pool(self, count: int, build: Callable[[int], Member]) -> Pool[Member]:
        sharing = self.sharing
        limit = partial(self.discretisation.threads.limited, sharing.threads_each(count))
        return Pool(count, build, sharing.workers, sharing.groups, limit)

    @property
    def width(self) -> int:
        """How many members a pool runs at once."""
        return self.sharing.width

    def warn_of_idle_ranks(self, scenarios: int) -> None:
        self.sharing.warn_of_idle_ranks(scenarios)

    def description(self) -> dict[str, Any]:
        """What every summary says of the problem."""
        cell, units = self.heart.cell, [each.unit for each in self.electrodes]
        return ({"pulse_units": units} if any(units) else {}) | {
            "mesh_unit": self.heart.mesh.unit,
            "final_time_ms": self.end,
            "step_ms": round(self.step, 9),
            "electrodes": [e.name or f"electrode {k}" for k, e in enumerate(self.electrodes, 1)],
            "potential": {"rest": cell.rest[0], "peak": cell.peak, "unit": cell.potential_unit},
        }

    def fingerprint(self, scenarios: Sequence[Scenario] = ()) -> dict[str, Any]:
        """All that an answer depends on, for a checkpoint."""
        pacing, times = self.pacing, self.step * np.arange(self.steps, dtype=float)
        return {
            "heart": self.heart.fingerprint(),
            "pacing": [self.onset_time, self._pacing_step, pacing.initial_state(self.heart)],
            "pacing.induce": pacing.induce or None,
            "stimuli": [[self.stimulus_loads], *([s.duration, s.starts] for s in pacing.stimuli)],
            "electrodes": [
                [self.loads],
                *([e.balanced, *e.bounds_at(times)] for e in self.electrodes),
            ],
            "times": {"end": self.end, "steps": self.steps, "confirm": self.confirm},
            "drives": [each.unit or None for each in self.electrodes],
            "solver.mass": self.solver.mass,
            "scenarios": [
                [s.shift, s.weight, s.heart and s.heart.fingerprint()] for s in scenarios
            ],
        }
