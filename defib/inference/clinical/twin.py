"""A heart of Aliev–Panfilov cells, with pacing and leads, that repeats a fitted eikonal beat.

Its fronts are as wide as a wall is thick, so the eikonal beat's own timing would give another ECG.
The timing is therefore fitted again, with the difference between the two models taken off the data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from defib.base.arrays import Booleans, Floats
from defib.cells.aliev_panfilov import current, recovery
from defib.geometry.measures import nodes_to_cells
from defib.geometry.mesh import MM_PER_UNIT
from defib.heart.conduction import Monodomain
from defib.heart.heart import Heart
from defib.heart.pacing import Pacing, Stimulus
from defib.inference.clinical.beat import Blocks, EikonalBeat
from defib.inference.clinical.measured import correlation
from defib.inference.clinical.posterior import BeatPosterior, Target
from defib.inference.clinical.prior import repolarisation_prior
from defib.inference.clinical.reading import Reading
from defib.inference.forward import HEALTHY, SCAR, ForwardProblem, LeadMatrix, stiffness
from defib.inference.leads import Leads
from defib.inference.stepping import choose_stepping

#: The linings are stimulated in groups this many ms apart. A node follows its stimulus by the lag.
_GROUP_MS, _LAG_MS = 2.0, 6.0
_STRENGTH, _DURATION_MS, _STIMULATED_MM = 0.14, 10.0, 3.5
#: Of these cells' upstroke and of their recovery, in the eikonal beat's terms.
_RISE_MS, _FALL_MS = 15.0, 9.0
#: A broad front crosses a thin wall sooner than its speed says.
_SLOWER = 0.8
_REFITTED, _ERRORS, _ROUNDS = ("sites", "delays", "clock", "durations"), 0.4, 4
#: The values of the cells' `mu1` for which the action potential's length is tabulated.
_MU1 = np.geomspace(0.03, 1.0, 24)


@dataclass(frozen=True, eq=False)
class Twin:
    heart: Heart
    #: By node: when it is stimulated, in ms, or infinity.
    onsets: Floats
    #: (leads, nodes), with the blood, the pose and the gains that were fitted.
    transfer: Floats
    names: tuple[str, ...]

    @property
    def pacing(self) -> Pacing:
        times = np.unique(self.onsets[np.isfinite(self.onsets)]).tolist()
        return Pacing(
            [Stimulus(1.0 * (self.onsets == t), _STRENGTH, _DURATION_MS, t) for t in times]
        )

    @property
    def leads(self) -> Leads:
        return Leads(matrix=self.transfer, names=self.names)


def twin_of(
    given: Heart, reading: Reading, names: tuple[str, ...], delay: float, infarct: Booleans
) -> tuple[Twin, Callable[[], Twin]]:
    """The twin, and a maker of the same without its scar. The complex starts at `delay` ms."""
    model, beat = reading.chosen.model, reading.beat
    unknowns = dict(reading.unknowns)
    tissue = _Tissue(given, reading, unknowns, infarct, delay)
    unknowns["rise"] = np.log([_RISE_MS])
    if "fall" in unknowns:
        unknowns["fall"] = np.array([np.log(_FALL_MS), unknowns["fall"][1]])
    plain = beat.target(np.eye(len(beat.signals)) / _ERRORS, whole=beat.has_t_wave)
    times, measured = plain.times, plain.signals
    spreads = {
        name: sd for name, (_, sd) in (repolarisation_prior(0) | {**reading.chosen.prior}).items()
    }
    prior = {name: (x, spreads[name] * (name in _REFITTED)) for name, x in unknowns.items()}
    defect, tried = np.zeros_like(measured), []
    for number in range(_ROUNDS):
        target = Target(times, measured - defect, plain.by_lead, np.eye(len(times)))
        fit = BeatPosterior(model, target, prior).fit(unknowns, 3)
        unknowns = dict(fit.unknowns)
        onsets, parameters = tissue.timed(unknowns)
        signals = tissue.signals(onsets, parameters, times + delay)
        defect += (0.7 if number else 1.0) * (signals - fit.signals - defect)
        tried.append((correlation(measured, signals), onsets, parameters, unknowns))
    _, onsets, parameters, unknowns = max(tried, key=lambda each: each[0])

    def whole() -> Twin:
        healed = _Tissue(given, reading, reading.unknowns, np.zeros_like(infarct), delay)
        starts = healed.timed({n: x for n, x in unknowns.items() if n != "scar"})[0]
        return Twin(healed.heart, starts, reading.mixing @ healed.transfer, names)

    heart = tissue.heart.replace(parameters=parameters)
    return Twin(heart, onsets, reading.mixing @ tissue.transfer, names), whole


class _Tissue:
    """What stays while the timing is fitted: the conduction, the scar and the leads."""

    def __init__(
        self, given: Heart, reading: Reading, unknowns: Blocks, infarct: Booleans, delay: float
    ) -> None:
        self._model, self._infarct, self._delay = reading.chosen.model, infarct, delay
        mesh = self._model.muscle.mesh
        _, along, across = _SLOWER * np.exp(unknowns["speeds"] - unknowns["clock"][1])
        heart = Heart(mesh, given.cell, Monodomain(along, across, unit="m/s"), given.parameters)
        # No wave crosses the scar. If it insulates too, the leads are kept from seeing it.
        conducts = self._model.scar_rests | (nodes_to_cells(mesh, 1.0 * infarct) < 0.01)
        self.heart, self.transfer = heart, _transfer(heart, reading, conducts)
        stepping = choose_stepping(ForwardProblem(heart, (), LeadMatrix((), None), sample_ms=1.0))
        self._step, self._diffusion = stepping.step_ms, stepping.diffusion(stiffness(heart)).tocsr()
        self._lengths = _lone_lengths(heart)

    def timed(self, unknowns: Blocks) -> tuple[Floats, dict[str, Floats]]:
        """The onsets of the stimuli, and the cells' parameters, by node."""
        muscle, beat = self._model.muscle, EikonalBeat(self._model, unknowns, np.zeros(1))
        starts = self._delay + muscle.spread(beat.activation, beat.living) - _LAG_MS
        starts = np.maximum(_GROUP_MS * np.round(starts / _GROUP_MS), 0)
        stimulated = (muscle.depth_below_linings < _STIMULATED_MM) & ~self._infarct
        stimulated &= starts < np.percentile(starts[stimulated], 90) + 50
        parameters = {"a": np.where(self._infarct, SCAR, HEALTHY)}
        if "durations" in unknowns:
            lengths = muscle.spread(beat.recovery - beat.activation, beat.living)
            parameters["mu1"] = np.exp(np.interp(-lengths, -self._lengths, np.log(_MU1)))
        return np.where(stimulated, starts, np.inf), parameters

    def signals(self, onsets: Floats, parameters: dict[str, Floats], times: Floats) -> Floats:
        """By explicit steps with lumped mass."""
        values, step = SimpleNamespace(**self.heart.values | parameters), self._step
        # A trace of potential keeps resting tissue clear of subnormal numbers, which are slow.
        v, w, frames = np.full(len(onsets), 1e-12), np.zeros(len(onsets)), []
        wanted = np.round(np.maximum(times, 0) / step)
        last = onsets[np.isfinite(onsets)].max() + _DURATION_MS
        for number in range(int(wanted[-1]) + 1):
            frames += [v] * int(np.sum(wanted == number))
            v, w = (
                self._diffusion @ v - step * current(v, w, values),
                w - step * recovery(v, w, values),
            )
            if (now := (number + 0.5) * step) < last:
                v += step * _STRENGTH * ((onsets < now) & (now < onsets + _DURATION_MS))
        return self.transfer @ np.array(frames).T


def _transfer(heart: Heart, reading: Reading, conducts: Booleans) -> Floats:
    """To the model's leads."""
    model, unknowns, mesh = reading.chosen.model, reading.unknowns, heart.mesh
    muscle, (fibre_share, right_share) = model.muscle, np.exp(unknowns["sources"])
    changes = np.concatenate([unknowns["blood"], unknowns["pose"]])
    fields = reading.fields + muscle.spread(np.tensordot(changes, model.fields.changes, 1).T).T
    right = nodes_to_cells(mesh, 1.0 * (muscle.mesh_segments > 17)) > 0.6
    weights: Any = conducts * np.where(right, right_share, 1) * MM_PER_UNIT[mesh.unit]
    sources = stiffness(Heart(mesh, heart.cell, Monodomain(fibre_share * weights, weights)))
    return -np.exp(model.gain_groups @ unknowns["gains"])[:, None] * (sources @ fields.T).T


def _lone_lengths(heart: Heart) -> Floats:
    """How long a lone cell stays above half its height, for each of the tabulated `mu1`."""
    values, step = SimpleNamespace(**heart.values | {"mu1": _MU1}), 0.5
    v, w, lengths = np.full(len(_MU1), 0.5), np.zeros(len(_MU1)), np.zeros(len(_MU1))
    for _ in range(2000):
        v, w = v - step * current(v, w, values), w - step * recovery(v, w, values)
        lengths += step * np.clip((v - 0.45) / 0.1, 0, 1)
    return lengths
