"""The eikonal beat: from its unknowns to the leads, with exact derivatives.

The unknowns come in named blocks; docs/explanation/clinical-method.md lists them. Without
`scar` the muscle is whole, and without `durations` it never repolarises.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from defib.base.arrays import Booleans, Floats
from defib.inference.clinical.conductor import LeadFields
from defib.inference.clinical.muscle import Muscle
from defib.inference.clinical.scar import Scar
from defib.kernels.eikonal import arrive

Blocks = Mapping[str, Floats]

#: Fronts in the fast layer merge over this time, which keeps the beat smooth in their onsets.
_MERGE_MS = 3.0
#: The plateau sags: this share of the potential falls earlier, and more slowly, than the rest.
_SAG, _SAG_LEAD_MS, _SAG_MS = 0.3, 60.0, 45.0
#: Far from the scar's border, smaller changes of the sources are left out of the derivatives.
_NEGLIGIBLE = 3e-3


@dataclass(frozen=True, eq=False)
class BeatModel:
    muscle: Muscle
    fields: LeadFields
    #: (leads, gains): which leads each of the `gains` multiplies. The first multiplies all.
    gain_groups: Floats
    #: Whether scar stays at rest and coupled, as freshly injured muscle does. Else it is cut off.
    scar_rests: bool = False


class EikonalBeat:
    """One beat. `signals` is shaped (leads, times), and `activation` is in ms by node."""

    def __init__(self, model: BeatModel, unknowns: Blocks, times: Floats) -> None:
        self.model, self.unknowns, self.times = model, unknowns, times
        muscle = self._muscle = model.muscle
        self.scar = Scar(muscle.points, unknowns["scar"]) if "scar" in unknowns else None
        self.resistance = self.scar.resistance() if self.scar else np.ones(len(muscle.points))
        self._activate()
        self._shape_potentials()
        fibre_share, right_share = np.exp(unknowns["sources"])
        cut_off = np.ones_like(self.resistance) if model.scar_rests else self.resistance
        self._cell_resistance = muscle.to_cells @ cut_off
        weights = np.where(muscle.in_right_wall, right_share, 1) / self._cell_resistance
        self._conductivity = np.outer(weights, [fibre_share, 1, 1]).reshape(-1, 1)
        self._gains = -np.exp(model.gain_groups @ unknowns["gains"])[:, None]
        changes = np.concatenate([unknowns["blood"], unknowns["pose"]])
        fields = model.fields.plain + np.tensordot(changes, model.fields.changes, 1)
        self._currents = self._conductivity * (muscle.gradient @ (self._gains * fields).T)
        #: (leads, nodes): the signals are this times the potentials.
        self.transfer = (muscle.gradient.T @ self._currents).T
        self.signals = self.transfer @ self.potentials

    @property
    def living(self) -> Booleans:
        """The nodes outside the scar. Within it, the wave creeps on and its times mean nothing."""
        return self.resistance < 3

    def _activate(self) -> None:
        muscle, given = self._muscle, self.unknowns
        layer, along, across = np.exp(given["speeds"])
        self._travel = muscle.site_distances / layer
        arrivals = given["sites"] + self._travel
        first = arrivals.min(axis=1)
        shares = np.exp(np.maximum((first[:, None] - arrivals) / _MERGE_MS, -60))
        self._site_shares = shares / shares.sum(axis=1, keepdims=True)
        onsets = np.full(len(muscle.points), np.inf)
        onsets[muscle.lining] = first - _MERGE_MS * np.log(shares.sum(axis=1))
        onsets[muscle.lining] += muscle.lining_shares @ given["delays"]
        self._crossing = np.sqrt(muscle.along * along**-2 + muscle.across * across**-2)
        self._slowness = np.sqrt(self.resistance)
        self._arrival = arrive(muscle.graph, self._crossing, self._slowness, onsets)
        self.stretch = float(np.exp(given["clock"][1]))
        self.activation = given["clock"][0] + self.stretch * self._arrival.times

    def _shape_potentials(self) -> None:
        """Potentials from 0 to 1, shaped (nodes, times). The upstroke is a smooth step."""
        self._rise = float(np.exp(self.unknowns["rise"][0]))
        self._phase = np.clip((self.times - self.activation[:, None]) * (1 / self._rise), -1, 1)
        square = self._phase * self._phase
        self._up = 0.5 + self._phase * (15 / 16 + square * (3 / 16 * square - 5 / 8))
        self._height = 1 / self.resistance[:, None] if self.model.scar_rests else 1.0
        self.potentials = self._up = self._up * self._height
        if "durations" in self.unknowns:
            self._fall = float(np.exp(self.unknowns["fall"][0]))
            self._coupling = float(self.unknowns["fall"][1])
            #: When each node repolarises. Those that are excited late have shorter potentials.
            self.recovery = self._muscle.duration_shapes @ self.unknowns["durations"]
            self.recovery += self._coupling * self.activation
            self._left = self.recovery[:, None] - self.times
            self._fast = expit(self._left / self._fall)
            self._slow = expit((self._left - _SAG_LEAD_MS) / _SAG_MS)
            self._down = (1 - _SAG) * self._fast + _SAG * self._slow
            self.potentials = self._up * self._down

    @cached_property
    def slopes(self) -> dict[str, Floats]:
        """The derivatives of the signals by each block, shaped (leads, times, its size)."""
        given, muscle = self.unknowns, self._muscle
        by_time = -15 / 16 / self._rise * self._height * (1 - self._phase * self._phase) ** 2
        slopes = {}
        if "durations" in given:
            by_time = by_time * self._down
            fast = self._up * (1 - _SAG) * self._fast * (1 - self._fast) / self._fall
            by_recovery = fast + self._up * _SAG * self._slow * (1 - self._slow) / _SAG_MS
            shapes = np.column_stack([muscle.duration_shapes, self.activation])
            through = self._through(by_recovery, shapes)
            slopes["durations"] = through[..., :-1]
            slopes["fall"] = np.stack([self.transfer @ (-fast * self._left), through[..., -1]], -1)
        slopes["rise"] = (self.transfer @ (by_time * self._phase))[..., None] * self._rise
        if "durations" in given:
            by_time = by_time + self._coupling * by_recovery
        resistances = self.scar.slopes() if self.scar else None
        timing = self._activation_slopes(resistances)
        through = self._through(by_time, np.hstack(list(timing.values())))
        ends = np.cumsum([block.shape[1] for block in timing.values()])
        slopes |= dict(zip(timing, np.split(through, ends[:-1], axis=2), strict=True))

        return slopes | self._source_slopes(slopes.get("scar"), resistances)

    def _source_slopes(self, by_scar: Any, resistances: Floats | None) -> dict[str, Floats]:
        """Those by the conductor; and the scar's, to which `by_scar` adds its effect on timing."""
        muscle, changes, (leads, times) = (
            self._muscle,
            self.model.fields.changes,
            self.signals.shape,
        )
        gradients = muscle.gradient @ self.potentials
        sources = muscle.gradient.T @ (self._conductivity * gradients)
        moved = (changes.reshape(-1, len(sources)) @ sources).reshape(-1, leads, times)
        moved = np.moveaxis(self._gains * moved, 0, 2)
        currents, gradients = self._currents.reshape(-1, 3, leads), gradients.reshape(-1, 3, times)
        right = muscle.in_right_wall
        by_right = currents[right].reshape(-1, leads).T @ gradients[right].reshape(-1, times)
        slopes = {
            "blood": moved[..., :1],
            "pose": moved[..., 1:],
            "gains": self.signals[..., None] * self.model.gain_groups[:, None, :],
            "sources": np.stack([currents[:, 0].T @ gradients[:, 0], by_right], axis=-1),
        }
        if resistances is None:
            return slopes
        if self.model.scar_rests:
            rates = -resistances / self.resistance[:, None]
            near = np.abs(rates).max(axis=1) > _NEGLIGIBLE
            rates, readings, values = rates[near], self.transfer.T[near], self.potentials[near]
        else:
            rates = -(muscle.to_cells @ resistances) / self._cell_resistance[:, None]
            near = np.abs(rates).max(axis=1) > _NEGLIGIBLE * self._cell_resistance
            rates = np.repeat(rates[near], 3, axis=0)
            readings, values = currents[near].reshape(-1, leads), gradients[near].reshape(-1, times)
        direct = np.stack([(readings * rate[:, None]).T @ values for rate in rates.T], axis=-1)
        return slopes | {"scar": by_scar + direct}

    def _through(self, by_node: Floats, shapes: Floats) -> Floats:
        """Σ over nodes of transfer × `by_node` (nodes, times) × `shapes` (nodes, unknowns)."""
        result = np.zeros((*self.signals.shape, shapes.shape[1]))
        fields = self.transfer.T
        for sample, rates in enumerate(np.ascontiguousarray(by_node.T)):
            if len(moving := np.flatnonzero(rates)):
                result[:, sample] = (fields[moving] * rates[moving, None]).T @ shapes[moving]
        return result

    def _activation_slopes(self, resistances: Floats | None) -> dict[str, Floats]:
        muscle, arrival, count = self._muscle, self._arrival, len(self.activation)
        starts = arrival.parents[muscle.lining] < 0
        layer = -(self._site_shares * self._travel).sum(axis=1)
        at_lining = np.column_stack([self._site_shares, muscle.lining_shares, layer])
        width = at_lining.shape[1]
        steps = np.zeros((count, width + 2 + (0 if resistances is None else resistances.shape[1])))
        steps[muscle.lining[starts], :width] = at_lining[starts]
        reached = np.flatnonzero(arrival.parents >= 0)
        parents, edges = arrival.parents[reached], arrival.edges[reached]
        taken, crossing = arrival.times[reached] - arrival.times[parents], self._crossing[edges]
        along = muscle.along[edges] / (np.exp(self.unknowns["speeds"][1]) * crossing) ** 2
        steps[reached, width], steps[reached, width + 1] = -taken * along, -taken * (1 - along)
        if resistances is not None:
            slowness = resistances / (2 * self._slowness[:, None])
            steps[reached, width + 2 :] = (
                crossing[:, None] / 2 * (slowness[reached] + slowness[parents])
            )
        sums = self.stretch * arrival.along_paths(steps)
        parts = np.split(sums, [self._site_shares.shape[1], width - 1, width + 2], axis=1)
        slopes = dict(zip(("sites", "delays", "speeds", "scar"), parts, strict=True))
        slopes["clock"] = np.column_stack([np.ones(count), self.stretch * arrival.times])
        return {name: block for name, block in slopes.items() if block.size}
