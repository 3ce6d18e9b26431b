"""Read a mesh file of any supported format into a `Mesh`."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from defib.base.arrays import Booleans, Integers
from defib.base.errors import InputError, warn
from defib.geometry.fibres import own_fibre_array, with_array_fibres
from defib.geometry.formats.carp import read_carp
from defib.geometry.formats.dolfin import read_dolfin
from defib.geometry.formats.gmsh import read_gmsh
from defib.geometry.formats.raw import RawMesh, is_whole, whole_numbers
from defib.geometry.formats.source import checked_size, format_suffix
from defib.geometry.formats.tetgen import read_tetgen
from defib.geometry.formats.vtk_files import read_vtk
from defib.geometry.formats.xdmf import read_xdmf
from defib.geometry.limits import check_size
from defib.geometry.mesh import Mesh
from defib.geometry.names import choices, count_of, find_name, plain
from defib.geometry.regions import Region, select_regions, submesh
from defib.geometry.repair import check_nodes, tissue_cells, tissue_points
from defib.geometry.topology import count_pieces, node_set_keys
from defib.geometry.units import canonical_unit, warn_if_implausible

_READERS: dict[str, Callable[[Path], RawMesh]] = {
    ".msh": read_gmsh,
    **dict.fromkeys((".vtk", ".vtu", ".vtp", ".pvtu"), read_vtk),
    **dict.fromkeys((".xdmf", ".xmf"), read_xdmf),
    ".xml": read_dolfin,
    **dict.fromkeys((".node", ".ele"), read_tetgen),
    **dict.fromkeys((".pts", ".elem", ".lon"), read_carp),
}
_INSTEAD = {
    ".h5": "name the .xdmf file that describes it",
    ".geo": "mesh it with gmsh, and name the .msh file",
    ".face": "name the .ele file beside it",
    ".bpts": "convert it to openCARP's text format",
    ".belem": "convert it to openCARP's text format",
}
_TAG_NAMES = (
    *("tags", "tag", "gmshphysical", "celltags", "elemtag", "elemtags", "region", "regions"),
    *("regionid", "material", "materials", "materialid", "materialids", "cellentityids"),
    *("subdomains", "meditref", "tetgenref", "attribute1", "attribute", "label", "labels"),
)


def is_mesh_file(path: str | Path) -> bool:
    return format_suffix(Path(path)) in _READERS


def read_raw(path: Path) -> RawMesh:
    """The file as it stands, with its node numbers and the lengths of its arrays checked."""
    if not is_mesh_file(path) and not os.path.exists(path):
        # openCARP and TetGen name a mesh by the stem that its files share.
        named = (Path(f"{path}{end}") for end in (".elem", ".elem.gz", ".ele", ".ele.gz"))
        path = next(filter(os.path.exists, named), path)
    checked_size(path)
    suffix = format_suffix(path)
    if suffix not in _READERS:
        advice = _INSTEAD.get(suffix, f"defib reads {' '.join(_READERS)}, gzipped or not")
        raise InputError(f"{path}: not a mesh format that is known by its suffix; {advice}")
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            raw = _READERS[suffix](path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    check_size(len(raw.points), raw.cell_count, str(path))
    check_nodes(raw)
    for data, count in ((raw.point_data, len(raw.points)), (raw.cell_data, raw.cell_count)):
        for name, values in list(data.items()):
            if not count or not values.size or values.dtype.kind not in "iufb":
                del data[name]
                continue
            if len(values) != count:
                raise raw.error(f"array {name!r} has {len(values):,} rows, not {count:,}")
            shape = (count,) if values.size == count else (count, -1)
            data[name] = values.reshape(shape).astype(values.dtype.newbyteorder("="), copy=False)
    return raw


def _tags(raw: RawMesh, positions: Integers, wanted: str | None) -> Integers | None:
    scalars = {name: data[positions] for name, data in raw.cell_data.items() if data.ndim == 1}
    if wanted is not None:
        if (name := find_name(wanted, scalars)) is None:
            raise raw.error(f"has no cell array {wanted!r} for tags; {choices(wanted, scalars)}")
        return whole_numbers(scalars[name], f"the tags in {name!r}", raw.path)
    whole = [name for name, values in scalars.items() if is_whole(values.astype(float)).all()]
    usual = sorted(
        (name for name in whole if plain(name) in _TAG_NAMES),
        key=lambda name: _TAG_NAMES.index(plain(name)),
    )
    # Neither VTK's own arrays nor one that numbers the cells one by one marks regions.
    whole = [name for name in whole if not name.startswith("vtk")]
    others = [name for name in whole if len(np.unique(scalars[name])) <= 256] if not usual else []
    if not usual and len(others) != 1:
        if others:
            raw.notes.append(f"choose the tags with `tags`, from {', '.join(map(repr, others))}")
        return None
    name = (usual or others)[0]
    if name != "tags":
        raw.notes.append(f"took the tags from the array {name!r}")
    return scalars[name].astype(np.int64)


def _without_repeats(raw: RawMesh, mesh: Mesh) -> tuple[Mesh, Booleans]:
    """Which cells to keep. gmsh repeats a cell for each region that it lies in."""
    every = [list(range(mesh.cells.shape[1]))]
    keys = node_set_keys(mesh.cells, len(mesh.points), every)[:, 0]
    keep = np.ones(len(keys), dtype=bool)
    if np.diff(np.sort(keys)).all():
        return mesh, keep
    _, first, copy_of = np.unique(keys, return_index=True, return_inverse=True)
    original = first[copy_of]
    keep = original == np.arange(len(keys))
    raw.notes.append(f"merged {count_of((~keep).sum(), 'repeated cell')}")
    if mesh.tags is None:
        return mesh, keep
    shared = mesh.tags != mesh.tags[original]
    overlapping = np.union1d(mesh.tags[shared], mesh.tags[original[shared]]).tolist()
    if len(overlapping) > 256:
        raise raw.error(f"{len(overlapping):,} of its regions overlap; the limit is 256")
    overlaps = {tag: np.isin(keys, keys[mesh.tags == tag]) for tag in overlapping}
    tags = mesh.tags.copy()
    for tag in sorted(overlaps, key=lambda tag: -overlaps[tag].sum()):
        tags[overlaps[tag]] = tag
    return replace(mesh, tags=tags, overlaps=overlaps), keep


def repaired_mesh(raw: RawMesh, tags: str | None = None) -> Mesh:
    """The tissue of a file, without fibres. What was done to it is added to the file's notes."""
    if raw.dimension < 2:
        held = f"only {raw.blocks[0].shape} cells" if raw.blocks else "points but no cells"
        raise raw.error(f"holds {held}; tissue needs a sheet, a surface or a volume")
    points = tissue_points(raw)
    cells, cell_type, positions = tissue_cells(raw, points)
    mesh = Mesh(
        np.ascontiguousarray(points),
        cells,
        cell_type,
        tags=_tags(raw, positions, tags),
        tag_names={name: tag for name, level, tag in raw.region_names if level == raw.dimension},
        point_data=raw.point_data,
        cell_data={name: values[positions] for name, values in raw.cell_data.items()},
        source_cells=positions,
        source_counts=(len(points), raw.cell_count),
    )
    mesh = submesh(*_without_repeats(raw, mesh))
    if unused := len(points) - len(mesh.points):
        raw.notes.append(f"left out {count_of(unused, 'node')} that no cell has as a corner")
    elif mesh.source_nodes is not None:
        mesh = replace(mesh, source_nodes=None)
    return mesh


def read_mesh(
    path: str | Path,
    unit: str,
    regions: Iterable[Region] | None = None,
    *,
    tags: str | None = None,
    own_fibres: bool = True,
) -> Mesh:
    """The tissue in a mesh file, or the part of it in `regions`, with the file's own fibres.

    `tags` names the cell array of region numbers, where it has no usual name. Repairs are listed
    in the mesh's `notes`; those that may change a result are also given as warnings.
    """
    unit = canonical_unit(unit)
    raw = read_raw(Path(path))
    mesh = repaired_mesh(raw, tags)
    try:
        mesh = select_regions(mesh, regions)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if (pieces := count_pieces(mesh)) > 1:
        raw.concern(f"the tissue is in {pieces:,} separate pieces, which no wave can cross between")
    mesh = replace(mesh, unit=unit, notes=tuple(raw.notes))
    for concern in raw.concerns:
        warn(f"{path}: {concern}")
    warn_if_implausible(mesh, str(path))
    name = own_fibre_array(mesh) if own_fibres else None
    return mesh if name is None else with_array_fibres(mesh, name)
