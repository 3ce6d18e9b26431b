"""The weakest conventional pulses, to set beside an optimal one."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.checkpoint import CheckpointStore
from defib.base.errors import InputError, place
from defib.base.interrupt import stop_on_signal
from defib.base.progress import Progress
from defib.base.record import NOT_DEFIBRILLATED, Record, columns_of
from defib.control.conventional import WAVEFORMS, Candidate, candidates, weakest
from defib.control.problem import require_reentry
from defib.heart.electrode import feasible_pulses
from defib.heart.pulse import Pulse
from defib.simulation.scenario import Scenario
from defib.simulation.shock import Shock
from defib.simulation.simulation import Simulation
from defib.simulation.verdict import judge_or_diverged

_SHARES_OF_HORIZON = (1 / 64, 1 / 32, 1 / 16, 1 / 8, 3 / 16, 1 / 4, 3 / 8, 1 / 2, 3 / 4)


@dataclass(frozen=True, eq=False)
class Baseline:
    """The options are those of a problem file's `[baseline]`."""

    simulation: Simulation
    scenarios: Sequence[Scenario]
    durations: Sequence[float] | None
    amplitudes: tuple[float, float] | None
    tilt: float
    late: bool

    def solve(self, optimal: Pulse | None, store: CheckpointStore, progress: Progress) -> Record:
        simulation, step = self.simulation, self.simulation.step
        amplitudes, end = self.amplitudes or self._amplitudes(optimal), simulation.require_shock()
        durations = self.durations or [share * end for share in _SHARES_OF_HORIZON]
        saved = store.load()
        tried: dict[str, dict[str, Any]] = saved[0]["tried"] if saved else {}
        require_reentry(simulation, self.scenarios, progress)
        shocks = [simulation.shock(onset) for onset in simulation.onsets(self.scenarios)]
        rows, files, width = [], dict[str, Any](), simulation.width
        with stop_on_signal() as stop, simulation.pool(width, lambda k: (k, shocks)) as pool:

            def trial(pulses: Sequence[Floats]) -> list[bool]:
                keys = [hashlib.sha256(pulse.tobytes()).hexdigest()[:16] for pulse in pulses]
                new = [pair for pair in zip(keys, pulses, strict=True) if pair[0] not in tried]
                for first in range(0, len(new), width):
                    batch = dict(new[first : first + width])
                    results = pool.call(
                        _works, [*batch.values()], simulation.confirm, not self.late
                    )
                    for (key, values), works in zip(batch.items(), results, strict=False):
                        pulse = Pulse.on_steps(values, step)
                        tried[key] = {"waveform": waveform, "duration_ms": round(pulse.duration, 9)}
                        tried[key] |= {"first_value": values[0, 0], "energy": pulse.energy}
                        tried[key]["defibrillated"] = works
                        progress(waveform, f"trial {len(tried)}: energy {pulse.energy:.4g}")
                    stop.check()
                store.save({"tried": tried})
                return [tried[key]["defibrillated"] for key in keys]

            for waveform in WAVEFORMS:
                options = candidates(waveform, durations, step, len(simulation.loads), self.tilt)
                rows.append(self._row(files, waveform, weakest(options, trial, amplitudes)))
        files |= {"baseline.csv": columns_of(rows), "history.csv": columns_of([*tried.values()])}
        if optimal is not None:
            files["pulse.csv"] = optimal.columns()
        values, exit_status = _comparison(rows, optimal, amplitudes[1])
        summary, counts = values | simulation.description(), {"trials": len(tried)}
        return Record("baseline", "done", summary, files, counts, exit_status=exit_status)

    def _amplitudes(self, optimal: Pulse | None) -> tuple[float, float]:
        """From a sixteenth to eight times the bounds, or the optimal pulse's peak."""
        simulation = self.simulation
        feasible = feasible_pulses(simulation.electrodes, simulation.steps, simulation.step)
        bounds = np.abs([feasible.lower, feasible.upper])
        scale = bounds[np.isfinite(bounds)].max(initial=0)
        scale = scale or (0 if optimal is None else np.abs(optimal.values).max())
        if not scale:
            raise InputError(f"{place('amplitudes')} is needed, as there are no bounds")
        return scale / 16, scale * 8

    def _row(
        self, files: dict[str, Any], waveform: str, found: tuple[Candidate, float] | None
    ) -> dict[str, Any]:
        row: dict[str, Any] = {"waveform": waveform, "found": found is not None, "polarity": ""}
        row |= dict.fromkeys(("duration_ms", "amplitude", "energy"), math.nan)
        row |= {"within_bounds": False, "pulse_file": ""}
        if found is not None:
            candidate, energy = found
            values = candidate.with_energy(energy)
            feasible = feasible_pulses(self.simulation.electrodes, len(values), candidate.step)
            signs = ("positive" if sign > 0 else "negative" for sign in candidate.polarity)
            row["polarity"], row["amplitude"] = ", ".join(signs), candidate.amplitude(energy)
            row["duration_ms"], row["energy"] = round(candidate.duration, 9), energy
            row["within_bounds"] = np.allclose(values, values.clip(feasible.lower, feasible.upper))
            row["pulse_file"] = f"{waveform.replace(' ', '-')}.csv"
            files[row["pulse_file"]] = Pulse.on_steps(values, candidate.step).columns()
        return row


def _works(member: tuple[int, Sequence[Shock]], pulses: Sequence[Floats], *rule: Any) -> bool:
    index, shocks = member
    if index >= len(pulses):
        return False
    return all(judge_or_diverged(shock, pulses[index], *rule).defibrillated for shock in shocks)


def _comparison(
    rows: Sequence[dict[str, Any]], optimal: Pulse | None, strongest: float
) -> tuple[dict[str, Any], int]:
    values: dict[str, Any] = {} if optimal is None else {"pulse_energy": optimal.energy}
    best = min((row for row in rows if row["found"]), key=lambda row: row["energy"], default=None)
    if best is None:
        message = f"no conventional pulse defibrillates, up to an amplitude of {strongest:g}"
        return values | {"defibrillated": False, "message": message}, NOT_DEFIBRILLATED
    values |= {name: best[name] for name in ("waveform", "duration_ms", "amplitude", "energy")}
    if optimal is not None and optimal.energy > 0:
        values["energy_ratio"] = best["energy"] / optimal.energy
    return values | {"defibrillated": True}, 0
