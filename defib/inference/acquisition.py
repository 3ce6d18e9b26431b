"""A heart with its pacing, leads and sample times: what estimating and simulating an ECG share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, blame, check_all, named
from defib.base.memory import require_memory
from defib.cells import ALIEV_PANFILOV
from defib.geometry.segments import SEGMENT_NAMES
from defib.geometry.series import Fields
from defib.geometry.ventricles import Axes
from defib.heart.heart import Heart
from defib.heart.pacing import Pacing, Stimulus
from defib.heart.resolution import warn_if_unresolved
from defib.inference.forward import ForwardProblem, LeadMatrix
from defib.inference.leads import Leads, PlacedLeads
from defib.inference.scores import infarct_nodes
from defib.inference.ventricles import STRENGTH, Landmarks

#: The stimuli of one beat, or a `Pacing` for each beat.
Beats = Sequence[Stimulus] | Sequence[Pacing]
Vector = tuple[float, float, float]

MOST_SAMPLES = 20_000
#: Python with DOLFINx and the drawing libraries, and assembly for each cell.
_BASE_BYTES, _BYTES_PER_CELL = 400e6, 900


def check_sampling(end: float, interval: float, words: tuple[str, str]) -> None:
    if not 8 <= end / interval <= MOST_SAMPLES:
        raise InputError(f"{words[0]} must be 8 to {MOST_SAMPLES:,} times {words[1]}")


def has_excitability(heart: Heart) -> bool:
    """Whether its cells are Aliev and Panfilov's, with any constants, such as fitted ones."""
    return (heart.cell.name, heart.cell.current) == (ALIEV_PANFILOV.name, ALIEV_PANFILOV.current)


def unsuited_to_batches(heart: Heart) -> str:
    """Why the quick explicit beats cannot run this heart; empty if they can."""
    if not has_excitability(heart):
        return f"needs the cells 'aliev-panfilov', not '{heart.cell.name}'"
    varying = [name for name, value in heart.values.items() if name != "a" and np.ndim(value)]
    return f"only 'a' may vary from node to node, but '{varying[0]}' does" if varying else ""


class Acquisition:
    """Making one checks the input, and needs no finite elements."""

    def __init__(
        self,
        heart: Heart,
        leads: Leads,
        pacing: Beats,
        times: tuple[float, float, float],
        axes: tuple[Vector, Vector] | None,
    ) -> None:
        """`times` are the end, the interval between samples and the longest step."""
        check_sampling(*times[:2], ("end", "interval"))
        with blame("heart"):
            warn_if_unresolved(heart.front, heart.mesh, {})
        self.heart, self._dense = heart, leads.model != "epicardium"
        self.landmarks = Landmarks.of(heart.mesh, axes and Axes(*axes))
        beats = self._beats(pacing, times[0])
        self.leads = PlacedLeads(leads, heart, self.landmarks)
        #: The forward problem, but for its transfer matrix.
        self.outline = ForwardProblem(heart, beats, LeadMatrix(self.leads.wanted, None), *times)

    def _beats(self, pacing: Beats, end: float) -> tuple[Sequence[Stimulus], ...]:
        cell, mesh = self.heart.cell, self.heart.mesh
        if not pacing:
            with blame("pacing"):
                return (self.landmarks.sinus_beat(STRENGTH * (cell.peak - cell.rest[0])),)

        def check(part: Stimulus | Pacing) -> None:
            if isinstance(part, Pacing) and (part.state is not None or part.initial):
                raise InputError("a beat starts from rest, so it takes only stimuli")
            if not (stimuli := part.stimuli if isinstance(part, Pacing) else [part]):
                raise InputError("has no stimulus")
            for stimulus in stimuli:
                stimulus.area.check(mesh)
                if (first := min(stimulus.starts)) >= end:
                    raise InputError(f"starts at {first:g} ms, after {named('end')} = {end:g}")

        check_all({f"pacing.{k}": partial(check, pacing[k]) for k in range(len(pacing))})
        several = tuple(part.stimuli for part in pacing if isinstance(part, Pacing))
        return several or (tuple(part for part in pacing if isinstance(part, Stimulus)),)

    def keep_leads(self, names: tuple[str, ...]) -> None:
        self.outline = replace(self.outline, leads=LeadMatrix(names, None))

    def forward_problem(self) -> ForwardProblem:
        return replace(self.outline, leads=self.leads.matrix(self.outline.leads.names))

    def require_memory(self, more: float) -> float:
        """The bytes of the forward problem and `more`, if the machine has them."""
        mesh, leads = self.heart.mesh, self._dense * self.outline.signal_shape[1]
        needed = _BASE_BYTES + _BYTES_PER_CELL * len(mesh.cells) + 40 * leads * len(mesh.points)
        with blame("heart.mesh"):
            require_memory(
                needed + more, "this run", "use a coarser mesh, or fewer leads or samples"
            )
        return needed + more

    def description(self) -> dict[str, Any]:
        """The summary's keys on what was modelled."""
        described: dict[str, Any] = {
            "nodes": len(self.heart.mesh.points),
            "leads": len(self.outline.leads.names),
            "beats": len(self.outline.beats),
            "signal_unit": "mV" if self._dense else "",
        }
        if (anatomy := self.landmarks.anatomy) is not None:
            right, _, up = anatomy.axes.frame().round(6).tolist()
            described["axes"] = {"apex_to_base": up, "left_to_right": right}
        return described

    def lead_files(self, stem: str, signals: Floats) -> dict[str, Any]:
        """STEM.csv, STEM-2.csv, … for the beats, in a form that can be read back as a recording."""
        times, names = self.outline.times, self.outline.leads.names
        return {
            f"{stem}.csv" if number == 1 else f"{stem}-{number}.csv": {
                "time_ms": times,
                **dict(zip(names, beat, strict=True)),
            }
            for number, beat in enumerate(signals, 1)
        }

    def map_files(
        self,
        excitability: Floats | None,
        truth: Floats | None,
        fields: Mapping[str, Floats],
        **series: Any,
    ) -> dict[str, Any]:
        """fields.xdmf; and with an excitability, excitability.csv and segments.csv."""
        mesh, volumes, parts = self.heart.mesh, self.heart.volumes, self.landmarks.segments
        files: dict[str, Any] = {}
        maps: dict[str, Any] = {}
        if excitability is not None:
            maps |= {"a": excitability, "infarct": 1 * infarct_nodes(excitability, volumes)}
            maps |= {} if truth is None else {"a_true": truth}
            nodes = np.arange(len(volumes)) if mesh.source_nodes is None else mesh.source_nodes
            files["excitability.csv"] = {"node": nodes, **maps}
            maps |= {} if truth is None else {"infarct_true": 1 * infarct_nodes(truth, volumes)}
        if parts is not None and maps:
            present = np.unique(parts)
            sizes = np.bincount(parts, volumes)[present]
            means = {k: np.bincount(parts, volumes * m)[present] / sizes for k, m in maps.items()}
            names = [SEGMENT_NAMES[number - 1] for number in present]
            files["segments.csv"] = {"segment": present, "name": names, **means}
        maps |= {} if parts is None else {"segment": parts}
        return files | {"fields.xdmf": Fields(mesh, {**maps, **fields}, **series)}
