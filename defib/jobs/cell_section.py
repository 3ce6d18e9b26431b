"""The table `cell` of a problem: how a model file is read, and how the model is prepared."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from defib.cells import CellModel
from defib.jobs.problem_file import Section

#: The keys that say how to read a CellML or Myokit file.
READING_KEYS = {"potential", "stimulus", "potential_unit", "time_unit"}


class ShockCurrentsSection(Section):
    outward: bool = True
    electroporation: bool = True
    held: tuple[float, float] | None = None


class CellSection(Section):
    potential: str | None = None
    stimulus: str | None = None
    potential_unit: Literal["mV", "V", ""] | None = None
    time_unit: Literal["ms", "s"] | None = None
    gates: tuple[str, ...] | None = None
    shock_currents: bool | ShockCurrentsSection = False
    steady_cycle_length: Annotated[float, Field(gt=0, le=60_000)] | None = None

    def prepare(self, model: CellModel, parameters: Mapping[str, object]) -> CellModel:
        """`parameters` count for the pacing where they are plain numbers."""
        if chosen := self.shock_currents:
            model = model.with_shock_currents(**({} if chosen is True else dict(chosen)))
        if self.gates is not None:
            model = replace(model, gates=self.gates)
        if self.steady_cycle_length is not None:
            numbers = {name: x for name, x in parameters.items() if isinstance(x, float | int)}
            model = model.steady(self.steady_cycle_length, numbers)
        return model
