"""Whether a mesh and a time step can carry the wave front."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, warn
from defib.cells import CellModel
from defib.cells.cable import measure_cable
from defib.geometry.measures import cell_volumes
from defib.geometry.mesh import Mesh

#: A logistic front rises from 10 to 90 % over this many of its length scales.
_RISE = 2 * math.log(9)
#: A front that rises over 4 cells has its speed to 2 %, over 2 to 9 %, and over 1.25 to 20 %. It
#: is too slow with lumped mass, and too fast, by a little less, with consistent mass.
FEWEST_CELLS, ENOUGH_CELLS = 1.25, 2.0
FEWEST_STEPS = 3.0
_SAMPLE = 20_000
_EDGES = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quadrilateral": [(0, 1), (1, 2)],
    "tetrahedron": [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)],
    "hexahedron": [(0, 1), (0, 3), (0, 4)],
}


@dataclass(frozen=True)
class Front:
    """In typical tissue: measured on a cable, or for two variables that of the nearest cubic."""

    #: Along the fibres, in mesh units per ms.
    speed: float
    #: Its rise from 10 to 90 %: in cells, in the worst direction, and in ms.
    cells: float
    rise_time: float
    #: Of an ionic model, in ms: the longest time step that follows a beat.
    longest_step: float = math.inf


def _unit_front(cell: CellModel, values: Mapping[str, Any]) -> Front:
    """At a diffusivity of 1, on cells of length 1. Speed and width grow as the root of it."""
    typical = {name: float(np.median(value)) for name, value in values.items()}
    if not cell.two_variable:
        cable = measure_cable(cell, typical)
        width = cable.speed * cable.rise_time or math.inf
        return Front(cable.speed, width, cable.rise_time, cable.longest_step)
    rate, threshold = cell.cubic_front(typical)
    if rate == 0:
        return Front(0.0, math.inf, math.inf)
    drive = max(1 - 2 * threshold, 0.0)
    rise_time = 2 * _RISE / (rate * drive) if drive else math.inf
    return Front(math.sqrt(rate / 2) * drive, _RISE * math.sqrt(2 / rate), rise_time)


def diffusivity_for(
    cell: CellModel, values: Mapping[str, Any], speed: Any = 1.0, mm_per_unit: float = 1.0
) -> Any:
    """The diffusivity at which typical tissue conducts at a speed in mm/ms."""
    if not (at_one := _unit_front(cell, values).speed):
        raise InputError("with these cell parameters, healthy tissue cannot be excited")
    if not cell.two_variable:
        return (speed / (mm_per_unit * at_one)) ** 2
    # The same in closed form, whose rounding keeps a seeded estimate as it is.
    rate, threshold = cell.cubic_front({n: float(np.median(v)) for n, v in values.items()})
    return 2 / rate * (speed / (mm_per_unit * (1 - 2 * threshold))) ** 2


def measure_front(mesh: Mesh, cell: CellModel, values: Mapping[str, Any], tensors: Floats) -> Front:
    unit = _unit_front(cell, values)
    sample = slice(None, None, len(mesh.cells) // _SAMPLE + 1)
    corners = mesh.points[mesh.cells[sample]]
    tensors = tensors[sample] if tensors.ndim == 3 else np.tile(tensors, (len(corners), 1, 1))
    diffusivities, axes = np.linalg.eigh(tensors)
    conducting = diffusivities[:, 0] > 0
    if not conducting.any():
        return replace(unit, speed=0.0, cells=math.inf, rise_time=math.inf)
    edges = np.stack([corners[:, i] - corners[:, j] for i, j in _EDGES[mesh.cell_type]], axis=1)
    extents = np.abs(edges @ axes).max(axis=1)[conducting]
    cells = unit.cells / (extents / np.sqrt(diffusivities[conducting])).max(axis=1)
    # By volume, so that a small refined patch does not speak for the whole.
    volumes = cell_volumes(mesh)[sample][conducting]
    order = np.argsort(cells)
    typical = cells[order][np.searchsorted(np.cumsum(volumes[order]), volumes.sum() / 2)]
    speed = unit.speed * math.sqrt(np.median(diffusivities[conducting, -1]))
    return replace(unit, speed=speed, cells=float(typical))


def refinement_needed(front: Front, mesh: Mesh) -> int:
    """The `mesh.refine` that resolves the front, counting what this mesh already had."""
    coarsest = mesh
    while coarsest.origin is not None:
        coarsest = coarsest.origin.coarse
    done = round(math.log2(len(mesh.cells) / len(coarsest.cells)) / mesh.dimension)
    return done + math.ceil(math.log2(max(ENOUGH_CELLS / max(front.cells, 1e-100), 1)))


def warn_if_unresolved(front: Front, mesh: Mesh, steps: dict[str, float]) -> None:
    """`steps` holds the time steps, by their keys."""
    if front.cells < FEWEST_CELLS:
        finer = ENOUGH_CELLS / max(front.cells, 1e-100)
        cells = len(mesh.cells) * 2 ** (mesh.dimension * math.ceil(math.log2(finer)))
        warn(
            f"the mesh cannot resolve the wave front, which rises over {front.cells:.3g} cells, so "
            f"its speed will be wrong and it may stall; set mesh.refine = "
            f"{refinement_needed(front, mesh)}, which gives {cells:.2g} cells, or "
            f"raise the conductivity {finer**2:.3g} times"
        )
    if front.speed == 0 and max(front.rise_time, front.longest_step) < math.inf:
        warn("with these cell parameters, typical tissue carries no wave or fires by itself")
    for key, step in steps.items():
        if front.rise_time < FEWEST_STEPS * step:
            warn(
                f"{key}: a step of {step:g} ms cannot resolve the upstroke, which takes "
                f"{front.rise_time:.2g} ms; use {front.rise_time / FEWEST_STEPS:.2g} ms or less"
            )
        elif step > front.longest_step * (1 + 1e-9):
            warn(
                f"{key}: a step of {step:g} ms may be too long for the cell's fastest states; "
                f"{front.longest_step:g} ms is the longest that was seen to follow a beat"
            )
