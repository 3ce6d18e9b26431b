"""The methods of estimation, and their options."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, ValidationError, model_validator

from defib.base.errors import InputError
from defib.geometry.names import choices
from defib.optimize.methods import METHODS, check_options
from defib.optimize.options import Count, Fraction, NonNegative, Options, Positive

MethodName = Literal["adjoint", "adaptive", "segments", "clinical"]
GlobalName = Literal["onset_ms", "velocity", "across", "duration"]
DEFAULT_METHOD: MethodName = "adjoint"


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


class DerivativeFreeOptions(Options):
    optimiser: str = "bobyqa"
    optimiser_options: dict[str, Any] = Field(default_factory=dict)
    #: λ of the cost. Default: one over the measurement's energy.
    weight: NonNegative | None = None

    @model_validator(mode="after")
    def _check_optimiser(self) -> Self:
        check_options(self.optimiser, self.optimiser_options)
        if METHODS[self.optimiser].needs_residuals:
            raise ValueError(f"{self.optimiser} needs residuals, but this cost is a single number")
        return self

    def search(self, step: float, tolerance: float) -> dict[str, Any]:
        """Arguments of `minimize`, with this step and tolerance where the optimiser has them."""
        known = type(check_options(self.optimiser, None)).model_fields
        defaults = {k: v for k, v in {"step": step, "tolerance": tolerance}.items() if k in known}
        return {"method": self.optimiser, "options": defaults | self.optimiser_options}


class SegmentOptions(DerivativeFreeOptions):
    #: The first start is the best uniform heart, and the others are random.
    starts: Count = 2
    evaluations: Count = 3000


class AdaptiveOptions(DerivativeFreeOptions):
    rule: Literal["lookahead", "paper"] = "lookahead"
    #: How many clusters (for the paper's rule, pairs of them) a stage may refine.
    refine: Count | None = None
    #: The paper's rule merges a pair whose gain is below this part of the largest gain.
    coarsen: Annotated[float, Field(ge=0, lt=1)] = 0.05
    #: The relative fall of the cost that counts as progress. Default: more than noise can give.
    tolerance: Fraction | None = None
    #: Stages without progress that are sat out. The paper has 0.
    patience: Annotated[int, Field(ge=0)] | None = None
    #: The smallest cluster, as a part of the heart's volume.
    smallest: Fraction = 0.001
    #: In all, checked between stages; and for the optimiser, per unknown in each stage.
    evaluations: Count = 8000
    evaluations_per_unknown: Count = 8


class ClinicalOptions(Options):
    #: Whether twelve leads are also judged by the Q waves of labelled records.
    labels: bool = True


MethodOptions = AdjointOptions | AdaptiveOptions | SegmentOptions | ClinicalOptions
OPTIONS: dict[str, type[MethodOptions]] = {
    "adjoint": AdjointOptions,
    "adaptive": AdaptiveOptions,
    "segments": SegmentOptions,
    "clinical": ClinicalOptions,
}


def method_options(method: str, given: Mapping[str, Any]) -> MethodOptions:
    """The method's options with their defaults. Raises `InputError` for a wrong one."""
    model = OPTIONS[method]
    for key in given.keys() - model.model_fields.keys():
        raise InputError(f"'{method}' has no option '{key}'; {choices(key, model.model_fields)}")
    try:
        return model(**given)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise InputError(" ".join([*map(str, first["loc"][:1]), cause])) from None
