"""The ECG of a given heart."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from defib.base.arguments import Positive, checked
from defib.base.arrays import Floats
from defib.base.progress import Progress, ShowProgress, show_progress
from defib.base.record import Record, Reportable
from defib.heart.heart import Heart
from defib.inference.acquisition import (
    Acquisition,
    Beats,
    Vector,
    has_excitability,
    unsuited_to_batches,
)
from defib.inference.forward import LeadMatrix
from defib.inference.leads import Leads
from defib.inference.synthetic import add_noise
from defib.simulation.options import SolverOptions

NoiseLevel = Annotated[float, Field(ge=-20, allow_inf_nan=True)]
Seed = Annotated[int, Field(ge=0)]


@dataclass(eq=False, repr=False)
class SimulatedEcg(Reportable):
    """The result of `simulate_ecg`. An `EstimateProblem` takes it as its `ecg`.

    Attributes:
        signals: Shaped (beats, leads, samples), in mV; from 0 to 1 on the epicardium.
        names: Of the leads.
        times: Of the samples, in ms from the onset.
        potential: Shaped (beats, samples, nodes), from 0 at rest to 1 at the peak.
        activation: Shaped (beats, nodes): the ms at which each passes half the peak, or NaN.

    >>> ecg.plot().savefig("leads.png")
    """

    signals: Floats
    names: tuple[str, ...]
    times: Floats
    potential: Floats
    _acquisition: Acquisition
    _steps: dict[str, float]
    _seed: int

    @cached_property
    def activation(self) -> Floats:
        after = (self.potential > 0.5).argmax(axis=1)
        high, low = (
            np.take_along_axis(self.potential, after[:, None] - k, 1)[:, 0] for k in (0, 1)
        )
        late = (high - 0.5) / np.where(after > 0, high - low, np.nan)
        return self.times[after] - late * self.times[1]

    def plot(self, name: str | None = "leads") -> Any:
        """The leads, or the figure "activation", "map" or "bullseye", as a Matplotlib figure."""
        return super().plot(name)

    def _record(self) -> Record:
        acquisition, heart = self._acquisition, self._acquisition.heart
        ends = ["", *(f"_{number}" for number in range(2, len(self.signals) + 1))]
        arrivals = {f"activation_ms{e}": t for e, t in zip(ends, self.activation, strict=True)}
        series = {f"v{end}": v for end, v in zip(ends, self.potential, strict=True)}
        a = _excitability(heart) if has_excitability(heart) else None
        excited = (self.potential[0] > 0.5) @ heart.volumes / heart.volumes.sum()
        files = acquisition.map_files(a, None, arrivals, times=self.times, node_series=series)
        files |= acquisition.lead_files("ecg", self.signals)
        files["history.csv"] = {"time_ms": self.times, "excited_share": excited}
        summary = acquisition.description() | {"most_excited_share": excited.max(), **self._steps}
        return Record("estimate", "done", summary, files, seed=self._seed, command="simulate")


@checked
def simulate_ecg(
    heart: Heart,
    leads: Leads,
    pacing: Beats = (),
    *,
    end: Positive = 448.0,
    interval: Positive = 4.0,
    step: Positive = 0.5,
    noise_db: NoiseLevel = math.inf,
    seed: Seed = 0,
    axes: tuple[Vector, Vector] | None = None,
    solver: SolverOptions | None = None,
    progress: ShowProgress = None,
) -> SimulatedEcg:
    """Simulate the leads of any heart, for one beat or several.

    Args:
        heart: With any cells, conduction and scars.
        leads: What is measured.
        pacing, end, interval, step, axes: As for `EstimateProblem`.
        noise_db: White noise of one strength in all leads, so far below their mean power.
        seed: Of that noise.
        solver: For a `Simulation`. Without it, Aliev–Panfilov cells that differ only in `a` take
            the estimator's quick explicit steps.
        progress: As for `Simulation.run`.

    >>> scar = defib.Patch(defib.Ball((25, 0, -30), 20), parameters={"a": 0.45})
    >>> defib.simulate_ecg(heart.replace(patches=[scar]), defib.Leads(use=12)).signals.shape
    (1, 12, 113)
    """
    acquisition = Acquisition(heart, leads, pacing, (end, interval, step), axes)
    beats, _, samples = acquisition.outline.signal_shape
    acquisition.require_memory(24 * beats * samples * len(heart.mesh.points))
    with show_progress(progress) as report:
        report("forward problem", f"{len(heart.mesh.points):,} nodes")
        if solver is None and not unsuited_to_batches(heart):
            signals, potential, steps = _explicit_beats(acquisition)
        else:
            signals, potential, steps = _simulated_beats(acquisition, solver, report)
    names, times = acquisition.outline.leads.names, acquisition.outline.times
    noisy = add_noise(signals, noise_db, seed)
    return SimulatedEcg(noisy, names, times, potential, acquisition, steps, seed)


def _excitability(heart: Heart) -> Floats:
    return heart.values["a"] + np.zeros(len(heart.mesh.points))


def _explicit_beats(acquisition: Acquisition) -> tuple[Floats, Any, dict[str, float]]:
    from scipy import sparse

    from defib.inference.beat_solver import BeatSolver
    from defib.inference.capture import check_capture

    check_capture(acquisition.outline)
    problem, a = acquisition.forward_problem(), _excitability(acquisition.heart)
    nodal = BeatSolver(
        replace(problem, leads=LeadMatrix((), sparse.identity(len(a), format="csr")))
    )
    steps = {"step_ms": nodal.stepping.step_ms, "added_mass": nodal.stepping.added_mass}
    potential = nodal.signals(a).astype(np.float32).swapaxes(1, 2)
    return BeatSolver(problem).signals(a), potential, steps


def _simulated_beats(
    acquisition: Acquisition, solver: SolverOptions | None, progress: Progress
) -> tuple[Floats, Any, dict[str, float]]:
    from defib.simulation.simulation import Simulation

    problem, cell = acquisition.forward_problem(), acquisition.heart.cell
    interval, end = problem.sample_ms, float(problem.times[-1])
    step = interval / math.ceil(interval / problem.step_ms - 1e-9)
    simulations = (
        Simulation(problem.heart, beat, step=step, end=end, interval=interval, solver=solver)
        for beat in problem.beats
    )
    potential = np.array([each.run(progress=progress).potential for each in simulations])
    potential = (potential - cell.rest[0]) / (cell.peak - cell.rest[0])
    signals = np.array([problem.leads.transfer @ beat.T for beat in potential])
    return signals, potential, {"step_ms": step}
