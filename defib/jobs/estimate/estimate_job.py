"""`defib estimate`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from defib.base.checkpoint import CheckpointStore, Saved
from defib.base.errors import warn
from defib.base.interrupt import StopRequest, stop_on_signal
from defib.base.parallel import world
from defib.base.progress import Progress
from defib.inference.methods import METHODS, method_options
from defib.inference.scores import score
from defib.inference.task import Task
from defib.inference.verdict import judge
from defib.jobs.estimate import output
from defib.jobs.estimate.setup import Setup
from defib.jobs.estimate.sizes import sizes, thread_count
from defib.jobs.folder import ResultFolder
from defib.jobs.result import Result
from defib.optimize.result import Status

#: A spent budget is the normal end of a search, and a map that is not trusted is still an answer.
_EXIT_STATUS = {Status.INTERRUPTED: 130, Status.FAILED: 3}


@dataclass(frozen=True)
class _StoppingStore:
    """A checkpoint that, once saved, lets all ranks act on a signal together."""

    store: CheckpointStore
    stop: StopRequest

    @property
    def path(self) -> Path:
        return self.store.path

    def save(self, state: Mapping[str, Any], arrays: Mapping[str, Any] | None = None) -> None:
        self.store.save(state, arrays)
        self.stop.check()

    def load(self) -> Saved | None:
        return self.store.load()


def run(setup: Setup, progress: Progress, **destination: Any) -> Result:
    setup.require_data()
    sizes(setup)
    given, heart = setup.given, setup.heart
    options = method_options(given.method, given.options)
    progress("forward problem", f"{len(heart.mesh.points):,} nodes")
    has_wave = setup.check_capture()
    problem, measurement = setup.problem, setup.measurement()
    folder = ResultFolder.open(setup.path, setup.settings, "estimate", **destination)
    # A resumed run may be given a larger budget, or other cores.
    physics = {
        "mesh": setup.settings.mesh,
        "estimate": given.model_dump(exclude={"options", "threads", "sensitivity"}),
        "options": options.model_dump(exclude={"evaluations"}),
        # A WFDB header is the same whatever its signal files hold.
        "recorded samples": setup.recorded_samples(),
    }
    with stop_on_signal() as stop, folder.timed("estimate"):
        store = _StoppingStore(folder.checkpoint(physics), stop)
        threads = thread_count(setup)
        task = Task(
            problem, measurement, heart.segments, given.seed, threads, world(), store, progress
        )
        found = METHODS[given.method].run(task, options)

    verdict = judge(task, found, has_wave)
    if not verdict["trusted"]:
        warn(verdict["message"])
    stages = {f"a_stage_{number:03}": stage for number, stage in enumerate(found.stages, 1)}
    output.write_map(folder, heart, found.excitability, heart.truth, {**found.fields, **stages})
    output.write_leads(folder, "measured", problem, measurement.signals)
    output.write_leads(folder, "fitted", problem, found.signals)
    output.write_rows(folder, "history.csv", found.history)
    output.write_rows(folder, "tree.csv", found.trees)
    values = {
        **verdict,
        **({} if heart.truth is None else score(found.excitability, heart.truth)),
        "method": given.method,
        "unknowns": found.unknowns,
        "evaluations": found.evaluations,
        **found.values,
        **output.describe(heart, problem),
        **({"recordings": setup.recordings} if setup.recordings else {}),
    }
    if found.status != Status.CONVERGED and found.message:
        values["message"] = "; ".join(filter(None, [found.message, verdict.get("message")]))
    counts = {"evaluations": found.evaluations, "threads": threads}
    summary = folder.finish(str(found.status), values, seed=given.seed, counts=counts)
    return Result(folder.path, summary, _EXIT_STATUS.get(found.status, 0))
