"""Read a mesh file of any supported format into a `Mesh`."""

import importlib
import math
import os
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from defib.base.arguments import checked
from defib.base.errors import InputError, warn
from defib.geometry.array_names import gathered_components
from defib.geometry.fibres import with_own_fibres
from defib.geometry.formats.kinds import READERS, mesh_format
from defib.geometry.formats.kinds import is_mesh_file as is_mesh_file
from defib.geometry.formats.raw import RawMesh
from defib.geometry.limits import check_size
from defib.geometry.mesh import Mesh
from defib.geometry.names import count_of
from defib.geometry.regions import select_regions, submesh
from defib.geometry.repair import check_nodes, tissue_cells, tissue_points
from defib.geometry.seams import join_nodes, open_seams
from defib.geometry.tags import with_tags, without_repeats
from defib.geometry.topology import boundary_faces, count_pieces
from defib.geometry.units import canonical_unit, warn_if_implausible


@checked
def read_mesh(
    path: Path,
    unit: str,
    regions: Any = None,
    *,
    tags: str | None = None,
    merge_nodes: bool | float | None = None,
    own_fibres: bool = True,
) -> Mesh:
    """The tissue in a mesh file, with the file's regions, arrays and fibres.

    Repairs are listed in the mesh's `notes`; those that may change a result are also warnings.

    Args:
        path: A file of gmsh, VTK, XDMF, DOLFIN, TetGen, Chaste, openCARP, Abaqus, Medit, EnSight,
            STL or PLY.
        unit: The unit of its coordinates: "m", "cm", "mm" or "um".
        regions: The tags or names to keep, or anything else that `Mesh.select` takes.
        tags: The cell array of region numbers, if it has no usual name.
        merge_nodes: True joins nodes that coincide, and a length those within it. False keeps
            them apart as a cut. By default they stay apart, with a warning.
        own_fibres: False leaves the mesh isotropic, for fibres that you will set yourself.

    Example:
        ventricles = defib.read_mesh("heart.elem", "um", regions=[1, 2])
    """
    unit = canonical_unit(unit)
    return tissue_of(
        read_raw(path), unit, regions, tags=tags, merge_nodes=merge_nodes, own_fibres=own_fibres
    )


def read_raw(path: Path) -> RawMesh:
    """The file as it stands, with its node numbers and the lengths of its arrays checked."""
    if not os.path.exists(path):
        # openCARP and TetGen name a mesh by the stem that its files share.
        ends = (".elem", ".elem.gz", ".belem", ".ele", ".ele.gz")
        path = next(filter(os.path.exists, (Path(f"{path}{end}") for end in ends)), path)
    module, _, function = READERS[mesh_format(path)].partition(".")
    reader = getattr(importlib.import_module(f"defib.geometry.formats.{module}"), function)
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            return checked_raw(reader(path))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def checked_raw(raw: RawMesh) -> RawMesh:
    check_size(len(raw.points), raw.cell_count, str(raw.path))
    check_nodes(raw)
    raw.shape_arrays()
    for data in (raw.point_data, raw.cell_data):
        for name, vectors in gathered_components(data).items():
            data[name] = vectors
            raw.notes.append(f"put the array {name!r} together from its components")
    return raw


def repaired_mesh(
    raw: RawMesh, tags: str | None = None, merge_nodes: bool | float | None = None
) -> Mesh:
    """The tissue of a file, without fibres. What was done to it is added to the file's notes."""
    if raw.dimension < 2:
        held = f"only {raw.blocks[0].shape} cells" if raw.blocks else "points but no cells"
        raise raw.error(f"holds {held}; tissue needs a sheet, a surface or a volume")
    points, joined = tissue_points(raw), 0
    if merge_nodes:
        joined = join_nodes(raw, None if merge_nodes is True else merge_nodes)
        raw.notes.append(f"joined {count_of(joined, 'node')} to others in the same place")
    cells, cell_type, positions = tissue_cells(raw, points)
    mesh = Mesh(
        np.ascontiguousarray(points),
        cells,
        cell_type,
        point_data=raw.point_data,
        cell_data={name: values[positions] for name, values in raw.cell_data.items()},
        merge_nodes=merge_nodes,
        source_cells=positions,
        source_counts=(len(points), raw.cell_count),
        is_sound=True,
    )
    mesh = submesh(*without_repeats(raw, with_tags(raw, mesh, tags)))
    if len(points) == len(mesh.points):
        return replace(mesh, source_nodes=None)
    if (unused := len(points) - len(mesh.points) - joined - raw.joined_nodes) > 0:
        raw.notes.append(f"left out {count_of(unused, 'node')} that no cell has as a corner")
    return mesh


def note_flaws(raw: RawMesh, mesh: Mesh) -> int:
    """Add what would stop or mislead a wave to the file's concerns. Returns the count of pieces."""
    for seam in open_seams(mesh, copies_are_meant=mesh.merge_nodes is False):
        raw.concern(seam)
    if (pieces := count_pieces(mesh)) > 1:
        raw.concern(f"the tissue is in {pieces:,} separate pieces, which no wave can cross between")
    if raw.often_a_boundary and mesh.dimension == 2 and not len(boundary_faces(mesh)[0]):
        raw.concern(
            "is a closed surface, and is taken as a thin sheet of tissue; "
            "if it bounds a wall, mesh and save the volume inside it"
        )
    return pieces


def tissue_of(
    raw: RawMesh,
    unit: str,
    regions: Any = None,
    *,
    tags: str | None = None,
    merge_nodes: bool | float | None = None,
    own_fibres: bool = True,
) -> Mesh:
    """Repair, select and warn: all that `read_mesh` does once the file is read."""
    unit = canonical_unit(unit)
    if not (merge_nodes is None or (isinstance(merge_nodes, Real) and 0 <= merge_nodes < math.inf)):
        raise InputError(f"merge_nodes should be true, false or a length, not {merge_nodes!r}")
    if merge_nodes == 0 and merge_nodes is not False:
        merge_nodes = True
    mesh = repaired_mesh(raw, tags, merge_nodes)
    try:
        mesh = select_regions(mesh, regions)
    except InputError as error:
        raise raw.error(str(error)) from None
    note_flaws(raw, mesh)
    mesh = replace(mesh, unit=unit, notes=tuple(raw.notes))
    for concern in raw.concerns:
        warn(f"{raw.path}: {concern}")
    warn_if_implausible(mesh, str(raw.path))
    return with_own_fibres(mesh, str(raw.path)) if own_fibres else mesh
