"""The options of the derivative-free methods."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from defib.optimize.methods import METHODS, check_options
from defib.optimize.options import Count, Fraction, NonNegative, Options


class SearchOptions(Options):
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


class SegmentOptions(SearchOptions):
    #: The first start is the best uniform heart, and the others are random.
    starts: Count = 2
    evaluations: Count = 3000


class AdaptiveOptions(SearchOptions):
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
