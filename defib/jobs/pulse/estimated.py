"""The keys `tissue.estimate` and `tissue.scar_samples`: tissue from the result of an estimate."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from defib.base.arguments import Held
from defib.base.errors import InputError, blame
from defib.geometry.mesh import Mesh
from defib.heart.heart import Heart
from defib.jobs.mesh_section import NodeValues
from defib.jobs.pulse.tissue_tables import TissueTable

if TYPE_CHECKING:
    from defib.inference.estimated_heart import EstimatedHeart


@dataclass(frozen=True)
class EstimatedTissue:
    table: TissueTable
    estimate: "EstimatedHeart"

    @classmethod
    def of(cls, table: TissueTable) -> "EstimatedTissue | None":
        if table.estimate is None:
            return None
        from defib.inference.estimated_heart import EstimatedHeart
        from defib.jobs.estimate.stored import read_estimate

        with blame("heart.estimate"):
            if isinstance(table.estimate, Held):
                return cls(table, table.estimate.of(EstimatedHeart))
            return cls(table, read_estimate(table.estimate))

    def defaults(self, mesh: Mesh) -> Heart | None:
        """The estimated heart on this mesh, unless the table has cells of its own."""
        if self.table.has_model:
            return None
        with blame("heart.estimate"):
            return self.estimate.heart.on(mesh)

    def hearts(self, heart: Heart) -> list[Heart]:
        """`heart` with the estimated scar, and then with each sample of it."""
        from defib.inference.acquisition import has_excitability

        if has_excitability(heart) and isinstance(self.table.parameters.get("a"), NodeValues):
            with blame("parameters.a"):
                raise InputError(
                    "its map comes from tissue.estimate; give a number, for healthy tissue"
                )
        if not (count := self.table.scar_samples):
            with blame("heart.estimate"):
                return [self.estimate.scarred(heart)]
        with blame("heart.scar_samples"):
            return [each.heart or heart for each in self.estimate.scenarios(heart, count)]
