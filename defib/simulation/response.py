"""What a heart did in a run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.progress import Progress
from defib.base.record import Record, Reportable, columns_of, timed
from defib.geometry.mesh import MM_PER_UNIT
from defib.geometry.series import Fields
from defib.heart.heart import Heart
from defib.heart.pulse import Pulse
from defib.simulation.delivery import Delivery, deliver, extracellular_files
from defib.simulation.maps import first_crossing
from defib.simulation.pacing import forcing
from defib.simulation.recorder import Recorder
from defib.simulation.scenario import Scenario
from defib.simulation.sizes import snapshot_stride
from defib.simulation.snapshots import Single, SplitSeries, gathered
from defib.simulation.stepper import Stepper
from defib.simulation.verdict import Verdict, judge, worst

if TYPE_CHECKING:
    from defib.simulation.simulation import Simulation


@dataclass(eq=False, repr=False)
class Response(Reportable):
    """The result of `Simulation.run`. Arrays follow the mesh's order of nodes.

    Attributes:
        times: Of the snapshots, in ms.
        potential: Shaped (times, nodes), in the cell model's unit.
        activation: Each node's first upstroke, in ms; NaN where there was none.
        apd: The APD90 of that beat, in ms; NaN where it did not end.
        final_state: Shaped (states, nodes). A `Pacing` can start from it.
        pulse: The shock, on the time steps; None without one.
        traces: `time_ms` and, by name, each probe's potential at every step.
        verdicts: A `Verdict` for each scenario. A run that shows the pacing has none.

    >>> response.plot("maps").savefig("maps.png")
    """

    times: Floats
    potential: Floats
    activation: Floats
    apd: Floats
    final_state: Floats
    _simulation: "Simulation"
    _series: dict[str, Any]
    _activity: dict[str, Any]
    _counts: dict[str, int]
    _rhythm: dict[str, Any]
    _rotors: dict[str, Any]
    pulse: Pulse | None = None
    verdicts: Sequence[Verdict] = ()
    _scenarios: Sequence[Scenario] = ()
    _unshocked: Floats | None = None
    _unshocked_rhythm: dict[str, Any] | None = None
    _delivery: Delivery | None = None
    _timings: dict[str, float] = field(default_factory=dict)
    traces: dict[str, Floats] = field(default_factory=dict)

    @property
    def probe_activation(self) -> dict[str, float | None]:
        """Each probe's first upstroke in ms, or None."""
        level, traces = self._simulation.threshold, self.traces
        names = self._simulation.probe_weights
        return {name: first_crossing(traces["time_ms"], traces[name], level) for name in names}

    @property
    def verdict(self) -> Verdict | None:
        """The worst of the `verdicts`."""
        return worst(self.verdicts) if self.verdicts else None

    def shock_scores(self) -> dict[str, Any]:
        scores = self.pulse.scores() if self.pulse else {}
        scores |= self._delivery.scores() if self._delivery else {}
        scores |= (self.verdict.scores() if self.verdict else {}) | self._rhythm
        if self._unshocked_rhythm is not None:
            scores["unshocked"] = self._unshocked_rhythm
        return scores | ({"activation_ms": self.probe_activation} if self.traces else {})

    def shock_files(self) -> dict[str, Any]:
        heart, loads = self._simulation.heart, self._simulation.loads
        maps = {
            "activation_ms": self.activation,
            "apd_ms": self.apd,
            **{f"electrode_{k}": load / heart.volumes for k, load in enumerate(loads, 1)},
            **{
                f"parameter_{name}": value for name, value in heart.values.items() if np.ndim(value)
            },
        }
        series: dict[str, Any] = dict(self._series)
        if self._unshocked is not None:
            series["v_unshocked"] = self._unshocked
        files: dict[str, Any] = {"fields.xdmf": Fields(heart.mesh, maps, {}, self.times, series)}
        if heart.bidomain is not None:
            files |= extracellular_files(self._simulation, files["fields.xdmf"], self._delivery)
        if self.pulse is not None:
            files["pulse.csv"] = self.pulse.columns()
        if self._rotors:
            files["rotors.csv"] = self._rotors
        if self.traces:
            files["probes.csv"] = self.traces
        if self._scenarios:
            pairs = enumerate(zip(self._scenarios, self.verdicts, strict=True))
            rows = [{"scenario": k, "weight": s.weight, **v.scores()} for k, (s, v) in pairs]
            files["scenarios.csv"] = columns_of(rows)
        return files

    def _record(self) -> Record:
        heart, reached = self._simulation.heart, np.isfinite(self.activation)
        summary = self.shock_scores() | {
            "activated_share": heart.volumes[reached].sum() / heart.volumes.sum(),
            "last_activation_ms": self.activation[reached].max() if reached.any() else None,
            **self._simulation.description(),
        }
        files = self.shock_files() | {
            "history.csv": self._activity,
            "state.npz": state_arrays(heart, self.final_state),
        }
        return Record("simulate", "done", summary, files, self._counts, self._timings)


def state_arrays(heart: Heart, state: Floats) -> dict[str, Any]:
    """A saved state: each state by node, with the nodes' places and the model's name."""
    return dict(zip(heart.cell.states, state, strict=True)) | {
        "points_mm": heart.mesh.points * MM_PER_UNIT[heart.mesh.unit],
        "model": np.array([heart.cell.name]),
    }


def _kept(simulation: "Simulation", stepper: Stepper, rows: Single) -> Any:
    if simulation.keeps_snapshots_split and stepper.operators.ranks.size > 1:
        return SplitSeries(rows, stepper.operators)
    return gathered(rows, stepper.operators)


def _response(simulation: "Simulation", stepper: Stepper, seen: Recorder, **rest: Any) -> Response:
    activation, apd = map(stepper.operators.to_user, (seen.maps.activation, seen.maps.duration))
    series = {name: _kept(simulation, stepper, rows) for name, rows in seen.series.items()}
    arrays = seen.times, series["v"], activation, apd, stepper.operators.to_user(seen.final)
    activity = seen.activity | {"rotors": seen.rhythm.counts()}
    rhythm = seen.rhythm.scores(), seen.rhythm.columns()
    rest["traces"] = seen.traces.columns()
    return Response(*arrays, simulation, series, activity, stepper.counts, *rhythm, **rest)


def paced_response(simulation: "Simulation", progress: Progress) -> Response:
    pacing, steps, timings = simulation.pacing, simulation.steps, dict[str, float]()
    with timed(timings, "simulation"):
        stepper, stride = simulation.stepper(), snapshot_stride(simulation)
        initial = stepper.operators.to_local(pacing.initial_state(simulation.heart))
        watched = pacing.state is None, simulation.probe_weights, simulation.threshold
        seen = Recorder(stepper, initial, steps, stride, progress, "protocol", *watched)
        load = forcing(stepper, pacing.stimuli, simulation.stimulus_loads)
        for m, frame in enumerate(stepper.state(0, initial, load, end=steps), 1):
            seen.watch(m, frame)
    return _response(simulation, stepper, seen, _timings=timings)


def shock_response(
    simulation: "Simulation", pulse: Pulse | None, scenarios: Sequence[Scenario], progress: Progress
) -> Response:
    """The nominal scenario is recorded with the pulse and without; the others are only judged."""
    values = np.zeros((0, 0)) if pulse is None else pulse.values
    scenarios = () if pulse is None else scenarios
    timings: dict[str, float] = {}
    with timed(timings, "simulation"):
        onsets = simulation.onsets(scenarios, progress)
        shock, stride = simulation.shock(simulation.onsets()[0]), snapshot_stride(simulation)

        def recorder(stage: str) -> Recorder:
            run = shock.stepper, shock.initial, shock.steps, stride, progress, stage
            return Recorder(*run, False, simulation.probe_weights, simulation.threshold)

        seen, unshocked, rhythm = recorder("simulation"), None, None
        verdicts = [judge(shock, values, simulation.confirm, watch=seen.watch)]
        if pulse is not None:
            left_alone = recorder("no shock")
            for m, frame in zip(range(1, shock.steps + 1), shock.run(values[:0]), strict=False):
                left_alone.watch(m, frame)
            unshocked = _kept(simulation, shock.stepper, left_alone.series["v"])
            rhythm = left_alone.rhythm.scores()
        if scenarios:
            progress("verdict", f"{len(scenarios)} scenarios")
            with simulation.shocks(onsets) as pool:
                verdicts = pool.call(judge, values, simulation.confirm)
    return _response(
        simulation,
        shock.stepper,
        seen,
        pulse=pulse,
        verdicts=verdicts,
        _scenarios=scenarios,
        _unshocked=unshocked,
        _unshocked_rhythm=rhythm,
        _delivery=pulse and deliver(simulation, shock, pulse),
        _timings=timings,
    )
