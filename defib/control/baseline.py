"""The weakest conventional pulses, to set beside an optimal one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from defib.base.arguments import Positive, checked
from defib.base.checkpoint import CheckpointStore, store_at
from defib.base.errors import InputError, blame, named, warn
from defib.base.interrupt import stop_on_signal
from defib.base.progress import ShowProgress, show_progress
from defib.base.record import INTERRUPTED, NOT_DEFIBRILLATED, Record, Reportable, columns_of
from defib.control.conventional import (
    WAVEFORMS,
    Candidate,
    Waveform,
    candidates,
    discharge,
    polarities,
)
from defib.control.dose import dose_response
from defib.control.goal import Goal
from defib.control.reentry import at_phases, measure_cycle, require_reentry
from defib.control.threshold import Threshold, ThresholdSearch, typical_amplitude
from defib.control.trials import Trials
from defib.heart.electrode import feasible_pulses
from defib.heart.pulse import Pulse
from defib.simulation.scenario import Scenario
from defib.simulation.simulation import Simulation

Margin = Annotated[float, Field(ge=0, lt=1)]
Phases = Annotated[int, Field(ge=2, le=1000)]
Waveforms = Annotated[Sequence[Waveform], Field(min_length=1)]
Capacitances = Positive | Annotated[tuple[Positive, ...], Field(min_length=1)]

_SHARES_OF_HORIZON = (1 / 64, 1 / 32, 1 / 16, 1 / 8, 3 / 16, 1 / 4, 3 / 8, 1 / 2, 3 / 4)
_NEARBY_DURATIONS = (0.35, 0.5, 0.7, 0.85, 1.2, 1.4)
#: That of an implanted device, in µF.
_USUAL_CAPACITANCE = 110.0
_SIGNS = {1: "positive", -1: "negative", 0: "off"}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Reportable):
    """The result of `Baseline.solve`.

    Attributes:
        pulses: By waveform, the `Pulse` of least energy that was found to defibrillate.

    >>> comparison.summary["energy_ratio"]
    """

    pulses: dict[str, Pulse]
    _content: Record

    def _record(self) -> Record:
        return self._content


@checked
@dataclass(frozen=True, eq=False, kw_only=True)
class Baseline:
    """Which conventional pulses are tried: the keys of a problem file's `[baseline]`.

    Args:
        durations: In ms. By default nine shares of the simulation's end, and more near the best.
        amplitudes: The weakest and the strongest. By default they follow from the electrodes'
            bounds, or else from the cell's threshold.
        waveforms: Each is "rectangular", "exponential", "ramp" or "capacitor", and then
            " monophasic" or " biphasic". By default the last two kinds are for real electrodes.
        tilt: The share that an exponential loses over the whole pulse, and a capacitor in a phase.
        capacitance: In µF, one or several; by default 110. With `tilt` and the electrodes'
            resistance, it gives a discharge's duration.
        late: Whether a wave that dies after the simulation's end counts.
        moments: Give dose–response curves, from shocks at so many moments of the next cycle.

    >>> defib.Baseline(durations=[4.0, 8.0]).solve(simulation, design.pulse).summary["energy"]
    """

    durations: Annotated[Sequence[Positive], Field(min_length=1)] | None = None
    amplitudes: tuple[Positive, Positive] | None = None
    waveforms: Waveforms | None = None
    tilt: Annotated[float, Field(gt=0, lt=1)] = 0.65
    capacitance: Capacitances | None = None
    late: bool = False
    moments: Phases | None = None

    def __post_init__(self) -> None:
        if self.amplitudes is not None and self.amplitudes[0] > self.amplitudes[1]:
            raise InputError("amplitudes must be [weakest, strongest]")

    @checked
    def solve(
        self,
        simulation: Simulation,
        pulse: Pulse | None = None,
        *,
        scenarios: Sequence[Scenario] = (),
        margin: Margin = 0.0,
        phases: Phases | None = None,
        progress: ShowProgress = None,
        checkpoint: str | Path | CheckpointStore | None = None,
    ) -> Comparison:
        """Find each waveform's pulse of least energy. Ctrl-C gives what has been found so far.

        Args:
            simulation: With electrodes, an end, and a pacing that starts a re-entry.
            pulse: A pulse to compare them with.
            scenarios: Cases in all of which a pulse must work.
            margin: As for `DesignProblem`.
            phases: As for `DesignProblem`.
            progress: As for `Simulation.run`.
            checkpoint: A file that keeps the trials. One that exists is resumed.
        """
        self.check(simulation)
        simulation.check_scenarios(scenarios)
        given = {} if pulse is None else {"given pulse": simulation.on_grid(pulse).values}
        store = store_at(checkpoint, lambda: simulation.fingerprint(scenarios) | vars(self))
        goal, amplitudes = Goal.of("energy", simulation), self.range_for(simulation, pulse)
        searches: dict[str, ThresholdSearch] = {}
        curves, stopped = Record("baseline", "done", {}), False
        with show_progress(progress) as report, stop_on_signal() as stop:
            trials = Trials(simulation, self.late, store, report)
            require_reentry(simulation, scenarios, report)
            cycle = measure_cycle(simulation, report) if phases or self.moments else 0.0
            try:
                cases = at_phases(scenarios, phases, cycle) if phases else scenarios
                with trials.open(cases, margin, stop.check):
                    for k, name in enumerate(names := self.waveforms_for(simulation), 1):
                        stage = f"{name}, {k} of {len(names)}"
                        searches[name] = ThresholdSearch(
                            trials, goal, amplitudes[0], lambda _: amplitudes[1], stage
                        )
                        self.search(searches[name], [name])
                if self.moments:
                    found = {name: s.best.values for name, s in searches.items() if s.best}
                    later = at_phases(
                        scenarios, self.moments, cycle, (1 + 0.4 / self.moments) * cycle
                    )
                    with trials.open(later, 0.0, stop.check):
                        curves = dose_response(trials, goal, given | found, len(scenarios) or 1)
            except KeyboardInterrupt:
                if not trials.history:
                    raise
                stopped = True
        bests = {name: search.best for name, search in searches.items()}
        record = _record(trials, goal, bests, pulse, amplitudes[1])
        record.summary |= {"margin": margin} | curves.summary | simulation.description()
        record.files |= curves.files
        if stopped:
            record.status, record.exit_status = "interrupted", INTERRUPTED
            record.summary["message"] = f"interrupted; {named('resume')} goes on from here"
        step = simulation.step
        return Comparison(
            {n: Pulse.on_steps(b.values, step) for n, b in bests.items() if b}, record
        )

    def check(self, simulation: Simulation) -> None:
        end = simulation.require_shock()
        with blame("baseline.durations"):
            if (longest := max(self.durations or [0])) > end:
                raise InputError(f"{longest:g} ms is past {named('end')} = {end:g}")
        asked = any(name.startswith("capacitor") for name in self.waveforms or ())
        with blame("baseline.capacitance" if self.capacitance else "baseline.waveforms"):
            if (asked or self.capacitance) and not _have_one_real_drive(simulation):
                raise InputError('a capacitor needs every drive to be "voltage", or "current"')

    def waveforms_for(self, simulation: Simulation) -> list[str]:
        if self.waveforms is not None:
            return [*dict.fromkeys(self.waveforms)]
        kinds = ["rectangular", "exponential"]
        kinds += ["ramp"] * all(electrode.unit for electrode in simulation.electrodes)
        kinds += ["capacitor"] * _have_one_real_drive(simulation)
        return [name for name in WAVEFORMS if name.split()[0] in kinds]

    def range_for(self, simulation: Simulation, pulse: Pulse | None = None) -> tuple[float, float]:
        """The weakest and strongest amplitudes."""
        if self.amplitudes is not None:
            return self.amplitudes
        feasible = feasible_pulses(simulation.electrodes, simulation.steps, simulation.step)
        bounds = np.abs([feasible.lower, feasible.upper])
        scale = typical_amplitude(simulation)
        if bound := float(bounds[np.isfinite(bounds)].max(initial=0)):
            return min(bound / 1024, scale / 256), bound * 8
        return scale / 256, max(32 * scale, 0 if pulse is None else 8 * np.abs(pulse.values).max())

    def search(
        self,
        search: ThresholdSearch,
        waveforms: Sequence[str],
        longest: float | None = None,
        balanced: Sequence[int] = (),
    ) -> None:
        """Run it on these waveforms. The electrodes in `balanced` get no net charge."""
        simulation = search.trials.simulation
        step, end = simulation.step, simulation.require_shock()
        longest, seen = longest or end, dict[tuple[Any, ...], Candidate | None]()
        shaped = [name for name in waveforms if not name.startswith("capacitor")]

        def run(durations: Sequence[float], signs: Sequence[tuple[int, ...]]) -> None:
            durations = [
                min(duration, step * math.floor(longest / step + 1e-6)) for duration in durations
            ]
            listed = [c for w in shaped for c in candidates(w, durations, step, signs, self.tilt)]
            new = {(c.waveform, len(c.shape), c.polarity): c for c in listed}
            seen.update({key: _balanced(c, balanced) for key, c in new.items() if key not in seen})
            search.run([candidate for key in new if (candidate := seen[key])])

        signs = polarities(len(simulation.electrodes))
        # A discharge leaves a net charge.
        others = [name for name in waveforms if name not in shaped and not balanced]
        discharges = [c for w in others for c in self._discharges(search, w, signs, longest)]
        while True:  # a true threshold far above the rough one gives the others another chance
            run(self.durations or [share * end for share in _SHARES_OF_HORIZON], signs)
            search.run(discharges)
            earlier = None
            while self.durations is None and (lead := search.lead) and lead is not earlier:
                earlier, around = lead, lead.candidate
                nearby = [factor * around.duration for factor in _NEARBY_DURATIONS]
                run([min(d, _SHARES_OF_HORIZON[-1] * end) for d in nearby], [around.polarity])
            if not search.confirm():
                return

    def _discharges(
        self,
        search: ThresholdSearch,
        waveform: str,
        signs: Sequence[tuple[int, ...]],
        longest: float,
    ) -> Iterator[Candidate]:
        """Voltage electrodes hang on the capacitor in parallel, and current ones in series."""
        goal, held = search.goal, search.trials.simulation.electrodes[0].drive == "voltage"
        for size, sign in product(np.atleast_1d(self.capacitance or _USUAL_CAPACITANCE), signs):
            watts = 1e3 * float(sign @ goal.power @ sign)
            ohms = 1 / watts if held else 1e6 * watts
            lasts = -1e-3 * size * ohms * math.log(1 - self.tilt)
            if (lasts + goal.step / 2) * (1 + waveform.endswith("biphasic")) > longest:
                warn(
                    f"{named('baseline.capacitance')}: a {waveform} pulse of {size:g} µF is left "
                    f"out: into {ohms:.3g} Ω, a phase takes {lasts:.3g} ms, and the pulse may "
                    f"take {longest:g} ms"
                )
                continue
            yield discharge(waveform, float(size), ohms, goal.step, sign, self.tilt)


def _have_one_real_drive(simulation: Simulation) -> bool:
    return {each.drive for each in simulation.electrodes} in ({"voltage"}, {"current"})


def _balanced(candidate: Candidate, electrodes: Sequence[int]) -> Candidate | None:
    """With the phase of more charge weakened to match the other; None if it has only one."""
    shape = candidate.shape.copy()
    for column in (shape[:, k] for k in electrodes if candidate.polarity[k]):
        charges = [np.abs(column[sign * column > 0].sum()) for sign in (1, -1)]
        if not min(charges):
            return None
        column *= np.where(column > 0, *(min(charges) / charge for charge in charges))
    return replace(candidate, shape=shape / np.abs(shape).max())


def threshold_files(
    simulation: Simulation, goal: Goal, found: dict[str, Threshold | None]
) -> dict[str, Any]:
    """`baseline.csv`, with a row by waveform, and the pulse files that it names."""
    rows, files = [], {}
    for waveform, best in found.items():
        row: dict[str, Any] = {"waveform": waveform, "found": best is not None, "polarity": ""}
        row |= dict.fromkeys(("duration_ms", "amplitude", "energy"), math.nan)
        row |= dict.fromkeys(("energy_j", "capacitance_uf") if goal.in_joules else (), math.nan)
        rows.append(row := row | {"within_bounds": False, "pulse_file": ""})
        if best is not None:
            values, step = best.values, simulation.step
            feasible = feasible_pulses(simulation.electrodes, len(values), step)
            row["polarity"] = ", ".join(_SIGNS[sign] for sign in best.candidate.polarity)
            row["duration_ms"] = round(best.candidate.duration, 9)
            row["amplitude"], row["energy"] = best.amplitude, step * float(np.sum(values**2))
            if goal.in_joules:
                row["energy_j"] = goal.energy(values)
                row["capacitance_uf"] = best.candidate.capacitance
            row["within_bounds"] = np.allclose(values, values.clip(feasible.lower, feasible.upper))
            row["pulse_file"] = f"{waveform.replace(' ', '-')}.csv"
            files[row["pulse_file"]] = Pulse.on_steps(values, step).columns()
    return files | {"baseline.csv": columns_of(rows)}


def _record(
    trials: Trials,
    goal: Goal,
    found: dict[str, Threshold | None],
    pulse: Pulse | None,
    strongest: float,
) -> Record:
    files = threshold_files(trials.simulation, goal, found)
    files["history.csv"], table = columns_of([*trials.history.values()]), files["baseline.csv"]
    record = Record("baseline", "done", {}, files, {"trials": len(trials.history)})
    if pulse is not None:
        files["pulse.csv"], record.summary["pulse_energy"] = pulse.columns(), pulse.energy
        own = (
            goal.energy(trials.simulation.on_grid(pulse).values) if goal.in_joules else pulse.energy
        )
        record.summary |= {"pulse_energy_j": own} if goal.in_joules else {}
    if not any(table["found"]):
        message = f"no conventional pulse defibrillates, up to an amplitude of {strongest:g}"
        record.summary |= {"defibrillated": False, "message": message}
        return replace(record, exit_status=NOT_DEFIBRILLATED)
    key = "energy_j" if goal.in_joules else "energy"
    row = int(np.nanargmin(table[key]))
    names = "waveform", "duration_ms", "amplitude", "energy", key
    record.summary |= {name: table[name][row] for name in names}
    if pulse is not None and own > 0:
        record.summary["energy_ratio"] = table[key][row] / own
    record.summary["defibrillated"] = True
    return record
