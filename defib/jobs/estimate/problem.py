"""From the tables of an [estimate] problem to its objects, which needs no DOLFINx."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from defib.base.arguments import Held
from defib.base.arrays import Floats
from defib.base.errors import InputError, blame, worded_for_file
from defib.geometry.mesh import Mesh
from defib.geometry.ventricles import Axes
from defib.heart.heart import Heart
from defib.heart.pacing import Pacing, Stimulus
from defib.inference.clinical.generic import generic_leads, generic_mesh
from defib.inference.leads import Leads
from defib.inference.options import DEFAULT_METHOD, method_options
from defib.inference.problem import EstimateProblem, excitability_on
from defib.inference.recording import EcgRecording
from defib.inference.synthetic import Infarct, true_excitability
from defib.inference.ventricles import Landmarks, pacing_site
from defib.jobs.estimate.schema import EstimateSettings, PlaceTable
from defib.jobs.problem_file import Overrides, Problem, holds_objects, problem_path, read_problem

#: The file's key for each argument of the objects.
_KEYS = {
    **{name: f"estimate.{name}" for name in ("heart", "leads", "pacing", "options", "truth")},
    **{name: f"estimate.recording.{name}" for name in ("rate_hz", "reference")},
    **dict.fromkeys(["parameters", "conduction"], "estimate.heart"),
    "heart.mesh": "mesh",
    "resume": "--resume",
    "electrodes": "estimate.leads.electrodes",
    "ecg": "estimate.recording",
    "names": "estimate.recording.leads",
    "end": "estimate.time.duration_ms",
}


@contextmanager
def open_estimate(problem: Problem, overrides: Overrides) -> Iterator["EstimateTables"]:
    """Read it. Within the block, messages use the file's keys."""
    settings = read_problem(problem, EstimateSettings, overrides)
    if settings.estimate.result:
        raise InputError(
            f"{problem_path(problem)}: names a finished result, which only `defib simulate` takes"
        )
    with worded_for_file(problem_path(problem), _KEYS):
        yield EstimateTables(settings)


class EstimateTables:
    def __init__(self, settings: EstimateSettings) -> None:
        self.settings, self._given = settings, settings.estimate
        with blame("mesh"):
            self._mesh = settings.mesh.build() if settings.mesh else generic_mesh()
        self._axes: Any = None
        for table in (settings.mesh and settings.mesh.fibres, self._given.heart):
            if table and table.apex_to_base and table.left_to_right:
                self._axes = table.apex_to_base, table.left_to_right
        self._landmarks = Landmarks.of(self._mesh, self._axes and Axes(*self._axes))

    @cached_property
    def heart(self) -> Heart:
        with blame("heart"):
            return self._given.heart.build(self._mesh)

    def problem(self) -> EstimateProblem:
        given = self._given
        own = {
            name: getattr(given, name) for name in ("method", "activation", "options", "threads")
        }
        return EstimateProblem(
            self.heart, ecg=self._recording(), truth=self.truth(), **own, **self.shared_arguments()
        )

    def shared_arguments(self) -> dict[str, Any]:
        """Of `EstimateProblem` and `simulate_ecg`."""
        given, time = self._given, self._given.time
        return {
            "pacing": self._pacing(),
            "leads": self._leads(),
            "end": time.duration_ms,
            "interval": time.sample_ms,
            "step": time.step_ms,
            "axes": self._axes,
            "seed": given.seed,
            "noise_db": given.truth.noise_db if given.truth else math.inf,
        }

    def truth(self) -> Floats | None:
        if (given := self._given.truth) is None:
            return None
        if given.excitability:
            with blame("truth.excitability"):
                return excitability_on(self.heart, given.excitability.read(self._mesh))
        infarcts = [
            Infarct(self._point(table, f"truth.infarcts.{k}"), table.size, table.grey_zone)
            for k, table in enumerate(given.infarcts)
        ]
        return true_excitability(self._mesh.points, self.heart.volumes, infarcts, self._given.seed)

    def fingerprint(self, problem: EstimateProblem) -> dict[str, Any]:
        """All that an answer depends on. A resumed run may have a larger budget, or other cores."""
        given, method = self._given, self._given.method or DEFAULT_METHOD
        unused = {"options", "threads", "sensitivity", "result"}
        unused |= {"activation"} if given.activation == "stated" else set()
        return {
            "mesh": self.settings.mesh,
            "estimate": given.model_dump(exclude=unused, warnings=False) | {"method": method},
            "options": method_options(method, given.options).model_dump(exclude={"evaluations"}),
            # A WFDB header is the same whatever its signal files hold.
            "recorded samples": problem.recorded_samples(),
            "objects": problem.fingerprint() if holds_objects(self.settings) else None,
        }

    def _pacing(self) -> list[Pacing]:
        beats: dict[int, list[Stimulus]] = {}
        for k, table in enumerate(self._given.pacing):
            centre = self._point(table, f"pacing.{k}", on_lining=True)
            with blame(f"pacing.{k}"):
                if table.start_ms >= self._given.time.duration_ms:
                    raise InputError("start_ms lies after the end of the beat")
                shape = table.radius, table.start_ms, table.duration_ms, table.strength
                beats.setdefault(table.beat, []).append(pacing_site(self._mesh, centre, *shape))
        return [Pacing(beats[number]) for number in sorted(beats)]

    def _leads(self) -> Leads:
        if self.settings.mesh is None:
            return generic_leads(self._given.leads.use)
        arguments = {key: _value(given) for key, given in self._given.leads}
        with blame("leads"):
            if (table := arguments.pop("torso")) is not None:
                arguments |= dict(table)
                if isinstance(file := arguments.pop("file"), Held):
                    arguments["torso"] = file.of(Mesh)
                elif file is not None:
                    from defib.geometry.read import read_mesh

                    arguments["torso"] = read_mesh(file, self._mesh.unit, own_fibres=False)
            return Leads(**arguments)

    def _recording(self) -> EcgRecording | None:
        if self._given.recording is None:
            return None
        arguments = dict(self._given.recording)
        files, names = arguments.pop("file"), arguments.pop("leads")
        with blame("ecg"):
            return EcgRecording([_value(file) for file in files], names=names, **arguments)

    def _point(self, table: PlaceTable, key: str, on_lining: bool = False) -> tuple[float, ...]:
        points = self._mesh.points
        if table.centre is None:
            with blame(f"{key}.segment"):
                return tuple(
                    self._landmarks.centre(table.segment or 0, on_lining=on_lining).tolist()
                )
        with blame(f"{key}.centre"):
            if len(table.centre) != points.shape[1]:
                raise InputError(f"needs {points.shape[1]} coordinates")
            gap = np.linalg.norm(points - table.centre, axis=1).min()
            if gap > 0.5 * np.ptp(points, axis=0).max():
                raise InputError(f"lies {gap:.3g} {self._mesh.unit} from the heart")
        return table.centre


def _value(given: Any) -> Any:
    return given.value if isinstance(given, Held) else given
