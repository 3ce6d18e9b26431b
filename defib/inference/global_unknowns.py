"""What users never know exactly, and the estimator fits along with the map."""

import math
from dataclasses import dataclass, replace

from defib.base.arrays import Floats
from defib.heart.conduction import Monodomain
from defib.heart.heart import Heart


@dataclass(frozen=True)
class GlobalUnknowns:
    """All but the onset are logarithms of factors."""

    gain: float = 0.0
    onset_ms: float = 0.0
    #: On the conduction velocity, and on the velocity across the fibres alone.
    velocity: float = 0.0
    across: float = 0.0
    #: On the cells' time, and so on the action potential's duration. Velocities do not follow.
    duration: float = 0.0

    def model_times(self, times: Floats) -> Floats:
        return (times - self.onset_ms) * math.exp(-self.duration)

    def model_speeds(self) -> tuple[float, float]:
        """The factors along and across the fibres, in the model's time."""
        along = math.exp(self.velocity + self.duration)
        return along, along * math.exp(self.across)

    def model_heart(self, heart: Heart) -> Heart:
        """The heart in the model's time, which runs slower by the factor on the duration."""
        return _conducting(heart, *(factor**2 for factor in self.model_speeds()))

    def real_heart(self, heart: Heart) -> Heart:
        """The same heart in the recording's time."""
        slower = math.exp(self.duration)
        heart = _conducting(heart, *(factor**2 / slower for factor in self.model_speeds()))
        return heart.replace(parameters={"time_scale": slower * heart.values["time_scale"]})


def scaled(conduction: Monodomain, along: float, across: float) -> Monodomain:
    """With these factors on the diffusivities along the fibres, and in the other directions."""
    values = {"across": conduction.completed()["across"], **conduction.given()}
    return replace(
        conduction,
        **{name: (along if name == "along" else across) * d for name, d in values.items()},
    )


def _conducting(heart: Heart, along: float, across: float) -> Heart:
    if along == across == 1 and not heart.patches:
        return heart
    conduction = scaled(heart.diffusivity, along, across)
    return heart.replace(conduction=conduction, parameters=heart.values, patches=())
