"""The options of the adjoint method."""

from typing import Annotated, Literal, get_args

from pydantic import Field

from defib.optimize.options import Count, Options, Positive

GlobalName = Literal["onset_ms", "velocity", "across", "duration"]


class AdjointOptions(Options):
    #: What is estimated along with the map. So is the gain, if the measurement's is unknown.
    fit: tuple[GlobalName, ...] = get_args(GlobalName)
    #: Of the total variation. Default: chosen from the data.
    prior_weight: Positive | None = None
    #: First guesses that are followed up.
    starts: Count = 3
    #: Moves of the scar's border in each stage.
    moves: Count = 2
    #: Gauss–Newton steps on the nodal values.
    newton_steps: Annotated[int, Field(ge=0)] = 3
    #: Of the implicit sweeps. Default: from the cells' rate of excitation.
    step_ms: Annotated[float, Field(ge=0.01)] | None = None
