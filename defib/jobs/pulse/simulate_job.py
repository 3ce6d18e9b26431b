"""`defib simulate` for a pulse problem."""

from typing import Any

import numpy as np

from defib.base.progress import Progress
from defib.control.pulse import Pulse
from defib.jobs.folder import ResultFolder
from defib.jobs.pulse.bench import Bench
from defib.jobs.pulse.pulse_file import pulse_columns
from defib.jobs.pulse.recording import Recording, record_shock
from defib.jobs.pulse.scores import shock_scores, verdict_scores, write_scenarios
from defib.jobs.pulse.sizes import recorded_steps
from defib.jobs.pulse.state_file import state_arrays
from defib.jobs.result import Result
from defib.simulation.protocol import pace
from defib.simulation.sweeps import Sweeps


def run(bench: Bench, folder: ResultFolder, pulse: Pulse | None, progress: Progress) -> Result:
    problem = bench.problem
    bench.warn_of_idle_ranks(max(len(problem.settings.scenarios), 1))
    scores: dict[str, Any] = {}
    with folder.timed("simulation"):
        if problem.settings.time is None:
            recording = _record_protocol(bench, folder, progress)
        else:
            recording, scores = _record_shock(bench, folder, pulse, progress)
    folder.write_csv("history.csv", recording.activity)
    folder.write_arrays("state.npz", state_arrays(problem.tissue, recording.latest))
    values = scores | recording.scores | problem.description()
    return Result(folder.path, folder.finish("done", values, counts=recording.counts), 0)


def _record_protocol(bench: Bench, folder: ResultFolder, progress: Progress) -> Recording:
    steps, step = recorded_steps(bench.problem)
    sweeps = Sweeps(bench.problem.tissue, bench.discretisation, step)
    initial = sweeps.to_local(bench.protocol.initial)
    recording = Recording(bench, sweeps, initial, steps, progress, "protocol")
    frames = pace(sweeps, initial, bench.protocol.stimuli)
    for m, frame in zip(range(1, steps + 1), frames, strict=False):
        recording.watch(m, frame)
    recording.write(folder, list(bench.electrodes), None)
    return recording


def _record_shock(
    bench: Bench, folder: ResultFolder, given: Pulse | None, progress: Progress
) -> tuple[Recording, dict[str, Any]]:
    if given is None:
        recording, verdict = record_shock(bench, folder, np.zeros((0, 0)), progress)
        return recording, verdict_scores(verdict)
    pulse = Pulse.on_steps(given.averaged(bench.rig.step), bench.rig.step)
    folder.write_csv("pulse.csv", pulse_columns(pulse))
    return judge_and_record(bench, folder, pulse, progress)


def judge_and_record(
    bench: Bench, folder: ResultFolder, pulse: Pulse, progress: Progress
) -> tuple[Recording, dict[str, Any]]:
    recording, verdict = record_shock(bench, folder, pulse.values, progress)
    verdicts = [verdict]
    if bench.problem.settings.scenarios:
        progress("verdict", f"{len(bench.scenarios)} scenarios")
        verdicts = bench.verdicts(pulse.values)
        write_scenarios(folder, bench, verdicts)
    return recording, shock_scores(bench, pulse, verdicts)
