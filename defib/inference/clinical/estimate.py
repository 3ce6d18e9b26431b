"""The result of the clinical method."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from defib.base.arrays import Booleans, Floats
from defib.base.errors import warn
from defib.base.progress import Progress
from defib.base.record import Record, timed
from defib.heart.pacing import Pacing
from defib.inference.clinical.beat import EikonalBeat
from defib.inference.clinical.findings import findings, fitted_leads
from defib.inference.clinical.method import ClinicalMethod
from defib.inference.clinical.reading import Reading, ScarMixture
from defib.inference.clinical.scar import Scar
from defib.inference.clinical.twin import Twin, twin_of
from defib.inference.estimate import Estimate, estimate_of
from defib.inference.leads import Leads
from defib.inference.options import ClinicalOptions
from defib.inference.scores import score
from defib.inference.task import Finding
from defib.optimize.result import Status

BEAT_FORMAT = 1


@dataclass(eq=False, repr=False)
class ClinicalEstimate(Estimate):
    """The `Estimate` of the method "clinical", which also finds the activation.

    Its `heart`, `pacing` and `leads` make a simulated ECG that resembles the recording.

    Attributes:
        territory: The wall with the infarct: "anterior", "inferior", "lateral" or "none".
        activation: When the wave reaches each node, in ms from the onset; NaN in the infarct.

    >>> lumped = defib.SolverOptions(mass="lumped")
    >>> defib.simulate_ecg(estimate.heart, estimate.leads, [estimate.pacing], solver=lumped).plot()
    """

    territory: str
    activation: Floats
    _twin: Twin
    _without_scar: Callable[[], Twin]

    @cached_property
    def beats(self) -> tuple[Pacing, ...]:
        """The one beat: stimuli on the linings, at the times that were found."""
        return (self._twin.pacing,)

    @property
    def leads(self) -> Leads:
        """The recorded leads as a matrix, with the blood, the pose and the gains of the fit."""
        return self._twin.leads


def estimate_clinically(
    method: ClinicalMethod,
    options: ClinicalOptions,
    truth: Floats | None,
    seed: int,
    progress: Progress,
    more: dict[str, Any],
) -> ClinicalEstimate:
    """`more` holds further keys for the summary."""
    acquisition, prepared, timings = copy(method.acquisition), method.prepared, dict[str, float]()
    with timed(timings, "estimate"):
        reading = method.read(options, progress)
        mixture, volumes = ScarMixture(reading), acquisition.heart.volumes
        probability = mixture.probability(seed)
        infarct, expected = _outline(reading, probability, volumes)
        twin, whole = twin_of(acquisition.heart, reading, prepared.names, prepared.delay, infarct)
    summary = findings(reading, prepared, fitted_leads(reading, prepared.beat.times), expected)
    if "message" in summary:
        warn(summary["message"])
    excitability = twin.heart.values["a"]
    acquisition.keep_leads(prepared.names)
    acquisition.outline = replace(acquisition.outline, duration_ms=prepared.end)
    times = acquisition.outline.times - prepared.delay
    summary |= {
        "infarct_found": bool(infarct.any()),
        "infarct_share": float(np.average(infarct, weights=volumes)),
        **({} if truth is None else score(excitability, truth, volumes)),
        "method": "clinical",
        **more,
        **acquisition.description(),
        "recordings": [prepared.description],
    }
    maps = _time_maps(reading, infarct, prepared.delay) | {"probability": probability}
    fitted, count = fitted_leads(reading, times)[None], sum(map(len, reading.unknowns.values()))
    found = Finding(excitability, fitted, count, 0, Status.CONVERGED, fields=maps, sampler=mixture)
    measured = [np.interp(times, prepared.beat.times, lead) for lead in prepared.beat.signals]
    record = Record("estimate", str(found.status), summary, {}, {}, timings, seed=seed)
    plain = estimate_of(acquisition, found, np.array([measured]), truth, record, twin.heart)
    record.files["explanations.csv"] = _table(reading)
    record.files["beat.npz"] = {
        "format_version": BEAT_FORMAT,
        "onsets_ms": twin.onsets,
        "transfer": twin.transfer.astype(np.float32),
        "names": np.array(twin.names),
    }
    if (segments := record.files.get("segments.csv")) is not None:
        parts = acquisition.landmarks.require("segments")[1]
        means = np.bincount(parts, volumes * probability)[segments["segment"]]
        segments["probability"] = means / np.bincount(parts, volumes)[segments["segment"]]
    shared = {each.name: getattr(plain, each.name) for each in fields(plain)}
    shared |= {"territory": summary["territory"], "activation": maps["activation_ms"]}
    return ClinicalEstimate(**shared, _twin=twin, _without_scar=whole)


def _outline(
    reading: Reading, probability: Floats, volumes: Floats
) -> tuple[Booleans, float | None]:
    """The infarct; and if the leads outline it, the Dice to expect against the scars they allow."""
    chosen = reading.chosen
    if chosen.segment is None:
        return np.zeros(len(volumes), dtype=bool), None
    if not reading.outlines:
        return Scar(chosen.model.muscle.mesh_points, chosen.fit.unknowns["scar"]).inside > 0, None
    given_a_scar = probability / reading.probabilities[np.array(reading.walls) != "none"].sum()
    order = np.argsort(-probability, kind="stable")
    overlaps = np.cumsum((volumes * given_a_scar)[order])
    dices = 2 * overlaps / (np.cumsum(volumes[order]) + overlaps[-1])
    return probability >= probability[order[dices.argmax()]], float(min(dices.max(), 1))


def _time_maps(reading: Reading, infarct: Booleans, delay: float) -> dict[str, Floats]:
    beat = EikonalBeat(reading.chosen.model, reading.unknowns, np.zeros(1))
    maps = {"activation_ms": beat.activation}
    maps |= {"recovery_ms": beat.recovery} if "durations" in reading.unknowns else {}
    return {
        name: np.where(infarct, np.nan, delay + beat.model.muscle.spread(times, beat.living))
        for name, times in maps.items()
    }


def _table(reading: Reading) -> dict[str, Any]:
    order = np.argsort(-reading.probabilities, kind="stable")
    ranked = [reading.explanations[k] for k in order]
    healthy = reading.explanations[0].fit.log_evidence
    return {
        "conduction": [each.conduction for each in ranked],
        "wall": [reading.walls[k] for k in order],
        "sought_in": [each.segment or "" for each in ranked],
        "log_evidence": [each.fit.log_evidence - healthy for each in ranked],
        "probability": reading.probabilities[order],
    }
