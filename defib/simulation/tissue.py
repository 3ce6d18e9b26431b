"""The physics of a piece of tissue."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.cells import CellModel
from defib.geometry.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Conductivity:
    """Diffusivities in (mesh unit)²/ms, each one number or one per cell.

    `normal` acts at right angles to fibres and sheets, and equals `across` if left out.
    """

    along: float | Floats
    across: float | Floats
    normal: float | Floats | None = None

    def check(self, mesh: Mesh) -> None:
        """Refuse directions that the mesh does not have."""
        if self.normal is not None and mesh.sheets is None:
            raise InputError("conductivity.normal needs sheet directions, and the mesh has none")
        if mesh.fibres is None and np.any(self.along != self.across):
            raise InputError(
                "conductivity differs along and across fibres, but the mesh has no fibres; "
                "give them in [mesh.fibres], or leave out 'across'"
            )

    def tensor(self, mesh: Mesh) -> Floats:
        """A (d, d) array where all cells agree, else (cells, d, d)."""
        self.check(mesh)
        normal = self.across if self.normal is None else self.normal
        tensor = np.multiply.outer(normal, np.eye(mesh.points.shape[1]))
        for directions, value in ((mesh.fibres, self.along), (mesh.sheets, self.across)):
            excess = np.subtract(value, normal)
            if directions is not None and np.any(excess):
                axes = directions[0] if np.all(directions == directions[0]) else directions
                tensor = tensor + excess[..., None, None] * axes[..., :, None] * axes[..., None, :]
        return tensor


@dataclass(frozen=True, eq=False)
class Tissue:
    """∂v/∂t + I(v, w) - ∇·σ∇v = stimulus and ∂w/∂t + G(v, w) = 0, with an insulated boundary."""

    mesh: Mesh
    model: CellModel
    conductivity: Conductivity
    #: Those that differ from the model's defaults: a number, or a value per node.
    parameters: Mapping[str, float | Floats] = field(default_factory=dict)

    def resting_state(self) -> tuple[Floats, Floats]:
        nodes = len(self.mesh.points)
        return np.full(nodes, self.model.rest[0], float), np.full(nodes, self.model.rest[1], float)
