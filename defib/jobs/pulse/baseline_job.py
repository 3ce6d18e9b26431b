"""`defib baseline`: the weakest conventional pulses, to set beside an optimal one."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.base.interrupt import stop_on_signal
from defib.base.progress import Progress
from defib.control.conventional import WAVEFORMS, Candidate, candidates, weakest
from defib.control.pulse import Pulse
from defib.control.shock import Shock
from defib.control.verdict import judge_or_diverged
from defib.jobs.folder import ResultFolder
from defib.jobs.pulse.bench import Bench
from defib.jobs.pulse.pulse_file import pulse_columns
from defib.jobs.pulse.scores import columns_of
from defib.jobs.result import Result

_SHARES_OF_HORIZON = (1 / 64, 1 / 32, 1 / 16, 1 / 8, 3 / 16, 1 / 4, 3 / 8, 1 / 2, 3 / 4)


def _works(member: tuple[int, Sequence[Shock]], pulses: Sequence[Floats], *rule: Any) -> bool:
    index, shocks = member
    if index >= len(pulses):
        return False
    return all(judge_or_diverged(shock, pulses[index], *rule).defibrillated for shock in shocks)


def _amplitudes(bench: Bench, optimal: Pulse | None) -> tuple[float, float]:
    """By default, from a sixteenth to eight times the bounds, or the optimal pulse's peak."""
    problem, rig = bench.problem, bench.rig
    if problem.settings.baseline.amplitudes is not None:
        return problem.settings.baseline.amplitudes
    feasible = problem.settings.limits().on_steps(rig.steps, rig.step)
    bounds = np.abs([feasible.lower, feasible.upper])
    scale = bounds[np.isfinite(bounds)].max(initial=0)
    scale = scale or (0 if optimal is None else np.abs(optimal.values).max())
    if not scale:
        raise InputError(f"{problem.path}: baseline.amplitudes is needed, as there are no bounds")
    return scale / 16, scale * 8


def run(bench: Bench, folder: ResultFolder, optimal: Pulse | None, progress: Progress) -> Result:
    problem, rig, table = bench.problem, bench.rig, bench.problem.settings.baseline
    amplitudes = _amplitudes(bench, optimal)
    durations = table.durations or [share * rig.final_time for share in _SHARES_OF_HORIZON]
    store = folder.checkpoint(problem.fingerprint("baseline", "scenarios"))
    saved = store.load()
    tried: dict[str, dict[str, Any]] = saved[0]["tried"] if saved else {}
    bench.require_reentry()
    shocks = [rig.shock(scenario) for scenario in bench.scenarios]
    rows = []
    with stop_on_signal() as stop, rig.crew(rig.width, lambda i: (i, shocks)) as team:

        def trial(pulses: Sequence[Floats]) -> list[bool]:
            keys = [hashlib.sha256(pulse.tobytes()).hexdigest()[:16] for pulse in pulses]
            new = [
                (key, pulse) for key, pulse in zip(keys, pulses, strict=True) if key not in tried
            ]
            for first in range(0, len(new), rig.width):
                batch = dict(new[first : first + rig.width])
                results = team.call(_works, [*batch.values()], problem.time.confirm, not table.late)
                for (key, values), works in zip(batch.items(), results, strict=False):
                    pulse = Pulse.on_steps(values, rig.step)
                    tried[key] = {"waveform": waveform, "duration_ms": round(pulse.duration, 9)}
                    tried[key] |= {"first_value": values[0, 0], "energy": pulse.energy}
                    tried[key]["defibrillated"] = works
                    progress(waveform, f"trial {len(tried)}: energy {pulse.energy:.4g}")
                stop.check()
            store.save({"tried": tried})
            return [tried[key]["defibrillated"] for key in keys]

        for waveform in WAVEFORMS:
            options = candidates(waveform, durations, rig.step, len(rig.electrodes), table.tilt)
            rows.append(_row(bench, folder, waveform, weakest(options, trial, amplitudes)))
    folder.write_csv("baseline.csv", columns_of(rows))
    folder.write_csv("history.csv", columns_of(list(tried.values())))
    values, exit_status = _comparison(rows, optimal, amplitudes[1])
    if optimal is not None:
        folder.write_csv("pulse.csv", pulse_columns(optimal))
    summary = folder.finish("done", values | problem.description(), counts={"trials": len(tried)})
    return Result(folder.path, summary, exit_status)


def _row(
    bench: Bench, folder: ResultFolder, waveform: str, found: tuple[Candidate, float] | None
) -> dict[str, Any]:
    row: dict[str, Any] = {"waveform": waveform, "found": found is not None, "polarity": ""}
    row |= dict.fromkeys(("duration_ms", "amplitude", "energy"), math.nan)
    row |= {"within_bounds": False, "pulse_file": ""}
    if found is not None:
        candidate, energy = found
        values = candidate.with_energy(energy)
        feasible = bench.problem.settings.limits().on_steps(len(values), candidate.step)
        row["polarity"] = ", ".join("positive" if s > 0 else "negative" for s in candidate.polarity)
        row["duration_ms"], row["energy"] = round(candidate.duration, 9), energy
        row["amplitude"] = candidate.amplitude(energy)
        row["within_bounds"] = bool(
            np.allclose(values, values.clip(feasible.lower, feasible.upper))
        )
        row["pulse_file"] = f"{waveform.replace(' ', '-')}.csv"
        folder.write_csv(row["pulse_file"], pulse_columns(Pulse.on_steps(values, candidate.step)))
    return row


def _comparison(
    rows: Sequence[dict[str, Any]], optimal: Pulse | None, strongest: float
) -> tuple[dict[str, Any], int]:
    values: dict[str, Any] = {} if optimal is None else {"pulse_energy": optimal.energy}
    best = min((row for row in rows if row["found"]), key=lambda row: row["energy"], default=None)
    if best is None:
        message = f"no conventional pulse defibrillates, up to an amplitude of {strongest:g}"
        return values | {"defibrillated": False, "message": message}, 4
    values |= {name: best[name] for name in ("waveform", "duration_ms", "amplitude", "energy")}
    if optimal is not None and optimal.energy > 0:
        values["energy_ratio"] = best["energy"] / optimal.energy
    return values | {"defibrillated": True}, 0
