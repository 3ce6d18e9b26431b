"""The wave that is to be shocked: whether it lasts, and the moments of its cycle."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from defib.base.errors import InputError, named, place
from defib.base.progress import Progress
from defib.simulation.rhythm import Rhythm
from defib.simulation.scenario import Scenario
from defib.simulation.simulation import Simulation
from defib.simulation.verdict import judge


def require_reentry(
    simulation: Simulation, scenarios: Sequence[Scenario], progress: Progress
) -> None:
    """Refuse to spend time on a wave that needs no shock."""
    simulation.set_up(progress)
    simulation.onsets(scenarios, progress)  # all in one pass
    shock = simulation.shock(simulation.onsets()[0])
    progress("re-entry", "checking that the wave lasts without a shock")
    verdict = judge(shock, np.zeros((0, 0)), simulation.confirm)
    if verdict.defibrillated:
        when = f"{verdict.last_excited:.3g} ms after" if verdict.last_excited else "before"
        raise InputError(
            f"{place('pacing')}: starts no re-entry: without a shock, the wave dies "
            f"{when} the protocol's end. An S2 stimulus must meet the tail of the S1 wave, "
            "where some tissue has recovered and some has not; change its start or its size. "
            f"Or set {named('pacing.induce')} in place of the stimuli"
        )


def measure_cycle(simulation: Simulation, progress: Progress) -> float:
    """The cycle length of the unshocked wave, in ms."""
    shock = simulation.shock(simulation.onsets((), progress)[0])
    steps = shock.steps + round(simulation.confirm / simulation.step)
    progress("re-entry", "measuring its cycle length")
    rhythm = Rhythm(shock.stepper, shock.initial[0], [steps])
    for m, frame in zip(range(1, steps + 1), shock.run(np.zeros((0, 0))), strict=False):
        rhythm.watch(m, frame[0])
    if (length := rhythm.scores()["cycle_length_ms"]) is None:
        raise InputError(
            f"{place('pacing')}: no tissue beats twice in {steps * simulation.step:g} ms, so the "
            f"wave has no phases; raise {named('confirm')}"
        )
    return float(length)


def at_phases(
    scenarios: Sequence[Scenario], count: int, cycle: float, first: float = 0.0
) -> list[Scenario]:
    """Each scenario at `count` moments that are spread over one cycle from the shift `first`."""
    shifts = [round(first + cycle * k / count, 3) for k in range(count)]
    return [replace(s, shift=s.shift + d) for s in scenarios or [Scenario()] for d in shifts]
