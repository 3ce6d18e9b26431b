"""What the leads say: rival explanations with their probabilities, and the beat that is shown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from defib.base.arrays import Booleans, Floats
from defib.inference.clinical.beat import Blocks
from defib.inference.clinical.evidence import Explanation
from defib.inference.clinical.measured import MeasuredBeat
from defib.inference.clinical.scar import Scar
from defib.inference.forward import SCAR

#: The fit's own spread of a scar's shape is too narrow by this factor, as the model is not exact.
_WIDENING = 1.8
#: No scar is an ellipsoid. Its border strays by this many mm, over this distance.
_ROUGHNESS_MM, _LOBE_MM, _WAVES = 3.0, 10.0, 32
#: An insulating ellipsoid includes its slow border. An outline is of the core, so far within it.
_CORE_MM = 3.0
_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Reading:
    #: In the model's leads; and the (recorded leads, model's leads) that give the recorded ones.
    beat: MeasuredBeat
    mixing: Floats
    #: (model's leads, mesh's nodes): their fields in the conductor as it was stated.
    fields: Floats
    explanations: Sequence[Explanation]
    probabilities: Floats
    #: The wall of each explanation's scar, or "none".
    walls: Sequence[str]
    chosen: Explanation
    #: Of the closest whole beat with the chosen scar.
    unknowns: Blocks
    #: Whether the leads can outline a scar, and not only name its wall.
    outlines: bool
    #: More keys for the summary.
    values: Mapping[str, object] = field(default_factory=dict)


class ScarMixture:
    """Scars on a mesh's nodes, drawn from the explanations by their probabilities."""

    density = SCAR

    def __init__(self, reading: Reading) -> None:
        self._reading, self._points = reading, reading.chosen.model.muscle.mesh_points
        random = np.random.default_rng(0)
        phases = self._points @ random.normal(size=(3, _WAVES)) / _LOBE_MM
        phases += random.uniform(0, 2 * np.pi, _WAVES)
        self._waves = _ROUGHNESS_MM * np.sqrt(2 / _WAVES) * np.cos(phases)

    def draw(self, random: np.random.Generator) -> Booleans:
        reading = self._reading
        drawn = reading.explanations[random.choice(len(reading.walls), p=reading.probabilities)]
        fit, border = drawn.fit, _CORE_MM * (reading.outlines and not drawn.model.scar_rests)
        if "scar" not in fit.unknowns:
            return np.zeros(len(self._points), dtype=bool)
        spread = fit.spread["scar"]
        shape = fit.unknowns["scar"] + _WIDENING * spread @ random.normal(size=spread.shape[1])
        return Scar(self._points, shape).inside > border + self._waves @ random.normal(size=_WAVES)

    def probability(self, seed: int) -> Floats:
        random = np.random.default_rng([seed, 2])
        return sum((self.draw(random) for _ in range(_DRAWS)), np.zeros(len(self._points))) / _DRAWS
