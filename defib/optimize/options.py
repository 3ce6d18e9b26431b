"""The options of each method. Unless said otherwise, lengths are fractions of the range."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Fraction = Annotated[float, Field(gt=0, lt=1)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1)]


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class LeastSquaresOptions(Options):
    #: Relative step of the finite differences. Default: 1e-6, and 0.01 for a noisy cost.
    difference_step: Fraction | None = None
    tolerance: Annotated[float, Field(ge=1e-15, lt=1)] = 1e-12
    #: Finish with central differences.
    polish: bool = True


class BobyqaOptions(Options):
    step: Positive = 0.2
    tolerance: Fraction = 1e-8


class CompassOptions(Options):
    step: Fraction = 0.2
    contraction: Fraction = 0.85
    tolerance: Fraction = 1e-8
    #: Steps are fractions of each unknown's present value.
    relative: bool = True


class GoldenCompassOptions(CompassOptions):
    sections: Count = 3


class FrontTrackOptions(CompassOptions):
    step: Fraction = 0.02
    contraction: Fraction = 0.25
    expansion: Annotated[float, Field(gt=1)] = 1.25


class CmaOptions(Options):
    population: Annotated[int, Field(ge=4)] | None = None
    step: Positive = 0.3
    #: Default: 9, and 0 for a noisy cost.
    restarts: Annotated[int, Field(ge=0)] | None = None
    population_growth: Annotated[float, Field(ge=1)] = 2.0
    negative_mean_weights: bool = False
    boundary: Literal["fold", "penalty"] = "fold"
    tolerance: NonNegative = 1e-11
    cost_tolerance: NonNegative = 1e-13
    intensifications: Annotated[int, Field(ge=0)] = 3


class DopsOptions(Options):
    population: Annotated[int, Field(ge=2)] = 40
    swarms: Count = 5
    regroup_every: Count = 10
    inertia: tuple[NonNegative, NonNegative] = (0.9, 0.4)
    inertia_towards: Literal["best", "origin"] = "best"
    own_pull: NonNegative = 1.5
    swarm_pull: NonNegative = 1.5
    stagnation: Fraction = 0.01
    patience: Count = 4
    step: Positive = 0.2
    #: Trials in a round of the dimensioned search. Default: one, or the cost's batch.
    trials: Count | None = None


class MultiswitchOptions(DopsOptions):
    switch_back: Fraction = 0.1


class GaussianProcessOptions(Options):
    #: Points in a round. Default: the cost's batch, else the number of unknowns up to 4.
    population: Count | None = None
    #: Points before the first fit, with the start and guesses. Default: 2n + 2.
    design: Annotated[int, Field(ge=2)] | None = None
    #: Search a shrinking box round the best point; otherwise always the whole range.
    local: bool = True
    step: Positive = 0.4
    tolerance: Fraction = 1e-5
    eta: Fraction = 0.1
    isotropic: bool = False
    #: The most points that the process is conditioned on. Default: 40 + 8n, up to 250.
    memory: Annotated[int, Field(ge=8)] | None = None
