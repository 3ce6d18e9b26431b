"""Watching a run, and writing what was seen for ParaView."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.progress import Progress
from defib.control.verdict import Verdict, judge
from defib.figures.xdmf import write_fields
from defib.geometry.measures import node_volumes
from defib.jobs.folder import ResultFolder
from defib.jobs.pulse.bench import Bench
from defib.jobs.pulse.sizes import snapshot_stride
from defib.simulation.maps import EXCITED, BeatMaps
from defib.simulation.sweeps import Frame, Sweeps


class Recording:
    """Snapshots, maps and activity, in the user's node order. Under MPI, all ranks must watch."""

    def __init__(
        self,
        bench: Bench,
        sweeps: Sweeps,
        initial: Frame,
        steps: int,
        progress: Progress,
        stage: str,
    ) -> None:
        self._sweeps, self._steps = sweeps, steps
        self._progress, self._stage = progress, stage
        self._stride = snapshot_stride(bench.problem)
        self._volumes = node_volumes(sweeps.tissue.mesh)
        from_rest = (
            bench.problem.settings.time is None and not bench.problem.settings.protocol.state
        )
        self._maps = BeatMaps(sweeps.tissue.model, initial[0], paced_at_start=from_rest)
        shown = sorted({*range(0, steps, self._stride), steps})
        self._rows = {m: row for row, m in enumerate(shown)}
        self.times = np.round(sweeps.step * np.array(shown), 9)
        self.potentials = np.empty((len(shown), len(self._volumes)), np.float32)
        self.gates = np.empty_like(self.potentials)
        self.activity: dict[str, list[float]] = {"time_ms": [], "norm": [], "excited_share": []}
        self.counts = sweeps.counts
        self._snapshot(0, initial)

    def watch(self, m: int, frame: Frame) -> None:
        time = m * self._sweeps.step
        self._maps.add(time, frame[0])
        if m in self._rows:
            self._snapshot(self._rows[m], frame)
            self._progress(self._stage, f"{time:.4g} of {self.times[-1]:g} ms")

    def _snapshot(self, row: int, frame: Frame) -> None:
        operators, model = self._sweeps.operators, self._sweeps.tissue.model
        self.latest = self._sweeps.to_user(frame)
        self.potentials[row], self.gates[row] = self.latest
        offset = frame[0] - model.rest[0]
        excited = self._volumes[self.latest[0] > model.level(EXCITED)].sum()
        self.activity["time_ms"].append(self.times[row])
        self.activity["norm"].append(math.sqrt(operators.dot(offset, operators.apply_mass(offset))))
        self.activity["excited_share"].append(excited / self._volumes.sum())

    def write(
        self, folder: ResultFolder, electrodes: Sequence[Floats], unshocked: "Recording | None"
    ) -> None:
        to_user, tissue = self._sweeps.operators.to_user, self._sweeps.tissue
        fields: dict[str, Any] = {
            "activation_ms": to_user(self._maps.activation),
            "apd_ms": to_user(self._maps.duration),
            **{f"electrode_{k}": load / self._volumes for k, load in enumerate(electrodes, 1)},
            **{f"parameter_{n}": value for n, value in tissue.parameters.items() if np.ndim(value)},
        }
        reached = np.isfinite(fields["activation_ms"])
        self.scores = {
            "activated_share": self._volumes[reached].sum() / self._volumes.sum(),
            "last_activation_ms": fields["activation_ms"][reached].max() if reached.any() else None,
        }
        series = {"v": self.potentials, "w": self.gates}
        if unshocked is not None:
            series["v_unshocked"] = unshocked.potentials
        if folder.is_root:
            path = folder.path / "fields.xdmf"
            write_fields(path, tissue.mesh, fields, times=self.times, node_series=series)


def record_shock(
    bench: Bench, folder: ResultFolder, pulse: Floats, progress: Progress
) -> tuple[Recording, Verdict]:
    """Run the nominal scenario with the pulse and without, and write its fields."""
    shock = bench.rig.shock(bench.nominal)
    recording = Recording(bench, shock.sweeps, shock.initial, shock.steps, progress, "simulation")
    verdict = judge(shock, pulse, bench.problem.time.confirm, watch=recording.watch)
    unshocked = None
    if len(pulse):
        unshocked = Recording(bench, shock.sweeps, shock.initial, shock.steps, progress, "no shock")
        for m, frame in zip(range(1, shock.steps + 1), shock.run(pulse[:0]), strict=False):
            unshocked.watch(m, frame)
    recording.write(folder, list(bench.electrodes), unshocked)
    return recording, verdict
