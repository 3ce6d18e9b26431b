"""Which format a mesh file is in, by its first bytes or else by its suffix."""

import gzip
import re
import zlib
from pathlib import Path

from defib.base.errors import InputError
from defib.geometry.formats.source import checked_size, format_suffix

VTK_XML = (".vtu", ".vtp", ".vts", ".vtr", ".vti", ".pvtu", ".pvtp", ".vtm")

#: The module and function that read each format, which goes by its usual suffix.
READERS = {
    ".msh": "gmsh.read_gmsh",
    **dict.fromkeys((".vtk", *VTK_XML, ".vtkhdf", ".case", ".stl", ".ply"), "vtk_files.read_vtk"),
    **dict.fromkeys((".xdmf", ".xmf"), "xdmf.read_xdmf"),
    ".xml": "dolfin.read_dolfin",
    **dict.fromkeys((".node", ".ele"), "tetgen.read_tetgen"),
    **dict.fromkeys((".pts", ".elem", ".lon", ".bpts", ".belem", ".blon"), "carp.read_carp"),
    ".inp": "abaqus.read_abaqus",
    **dict.fromkeys((".mesh", ".meshb"), "medit.read_medit"),
}

_BY_MESHIO = "convert it with `meshio convert FILE mesh.vtu`"
_BY_PARAVIEW = "open it in ParaView, and save it as .vtu"
_BY_GMSH = "mesh it with gmsh, and name the .msh file"
#: What each format that is not read is, and what to do instead.
_REFUSED = {
    suffix: verdict
    for suffixes, verdict in {
        ".h5": "HDF5 data; name the .xdmf file that describes it",
        ".geo": "a geometry of gmsh or EnSight; name the .msh made from it, or its .case file",
        ".step .stp .iges .igs .brep": f"a CAD geometry with no cells; {_BY_GMSH}",
        ".face .edge": "TetGen's list of faces or edges; name the .ele file beside it",
        ".poly .smesh": "TetGen's input, with no cells; run TetGen, and name the .ele file",
        ".axi .ortho": "Chaste's fibres; name the .ele file of their mesh",
        ".vtx .surf .neubc": "openCARP's list of nodes or faces; name the .elem file of its mesh",
        ".igb": "openCARP's results; name the .elem file of their mesh",
        ".alg": "MonoAlg3D's grid; have MonoAlg3D save it as .vtu",
        ".alya": "Alya's mesh; export it with alya2pos as EnSight, and name the .case file",
        ".pvd": "ParaView's list of files; name one of the .vtu files in it",
        ".bp": f"ADIOS2 data; write the mesh with DOLFINx's XDMFFile, or {_BY_PARAVIEW}",
        ".exo .ex2 .e": f"an Exodus mesh; {_BY_PARAVIEW}",
        ".cgns": f"a CGNS mesh; {_BY_PARAVIEW}",
        ".cas .fluent": f"a mesh of ANSYS Fluent; {_BY_PARAVIEW}",
        ".mfem": "an MFEM mesh; write it as .vtu with MFEM's PrintVTU",
        ".cdb": "an ANSYS archive; export it as Abaqus .inp",
        ".feb": "an FEBio model; export its mesh from FEBio Studio as .vtk",
        ".mphtxt .mphbin": "a COMSOL mesh; export it from COMSOL as .vtu",
        ".exnode .exelem .ipnode .ipelem .exf": "a CMISS mesh; export it with linear cells as .vtk",
        ".unv": "an I-DEAS mesh; open it in gmsh, and save it as .msh",
        ".med": f"a MED mesh of Salome; {_BY_MESHIO}",
        ".bdf .nas .fem": f"a Nastran mesh; {_BY_MESHIO}",
        ".vol": f"a Netgen mesh; {_BY_MESHIO}",
        ".obj .off": f"a surface in OBJ or OFF format; {_BY_MESHIO}",
        ".nii .nrrd .mha .mhd": "an image; mesh its segmentation, and save that as .vtu",
    }.items()
    for suffix in suffixes.split()
}

_XML_TYPES = {
    **{"UnstructuredGrid": ".vtu", "PolyData": ".vtp", "StructuredGrid": ".vts"},
    **{"RectilinearGrid": ".vtr", "ImageData": ".vti", "PUnstructuredGrid": ".pvtu"},
    **{"PPolyData": ".pvtp", "vtkMultiBlockDataSet": ".vtm", "Collection": ".pvd"},
}
_SIGNATURES = {
    r"(?m)^\s*\$MeshFormat\s": ".msh",
    r"(?i)\A\s*# vtk DataFile": ".vtk",
    **{rf"<VTKFile\s[^>]*\btype=[\"']{name}[\"']": end for name, end in _XML_TYPES.items()},
    r"(?i)<Xdmf[\s>]": ".xdmf",
    r"<dolfin[\s>]": ".xml",
    r"\Aply\s+(format|comment)\s": ".ply",
    r"(?i)\A\s*solid\b[^\r\n]*\s+facet\s+normal\s": ".stl",
    r"(?m)^\s*MeshVersionFormatted\s": ".mesh",
    r"(?im)^\*(heading|node|part)[ \t]*(,|\r|$)": ".inp",
    r"(?im)^FORMAT\s+type:\s*ensight": ".case",
    r"\AMFEM ": ".mfem",
    r"\A\s*\((0 \"|1 \"|2 [23]\))": ".fluent",
    r"(?m)^\s*(NODES_PER_ELEMENT|END_COORDINATES|END_ELEMENTS|NODAL_POINTS)\b": ".alya",
    r"<febio_spec[\s>]": ".feb",
}
# ECGs are saved as XML too.
_NEEDS_SIGNATURE = (".xml",)


def _head(path: Path) -> bytes:
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as stream:
            head = stream.read(4096)
        if head.startswith(b"\x1f\x8b"):
            with gzip.open(path) as packed:
                return packed.read(4096)
    except (OSError, EOFError, zlib.error):
        return b""
    return head


def _is_vtkhdf(path: Path) -> bool:
    from defib.base.hdf5 import h5py

    try:
        with h5py.File(path, "r") as file:
            return "VTKHDF" in file
    except (OSError, RuntimeError, KeyError):
        return False


def _by_content(path: Path) -> str | None:
    head = _head(path)
    if head.startswith(b"\x89HDF"):
        return ".vtkhdf" if _is_vtkhdf(path) else None
    if len(head) > 84 and path.stat().st_size == 84 + 50 * int.from_bytes(head[80:84], "little"):
        return ".stl"
    # Without its zero bytes and its mark, the ASCII of UTF-16 is plain to see.
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1")
    text = re.sub(r"\s*[\r\n]\s*", "\n", re.sub(r"[ \t]+", " ", text))
    return next((end for pattern, end in _SIGNATURES.items() if re.search(pattern, text)), None)


def is_mesh_file(path: str | Path) -> bool:
    """Whether the file belongs to a mesh, in a format that is read or that is refused by name."""
    suffix = format_suffix(Path(path))
    if suffix in READERS | _REFUSED and suffix not in _NEEDS_SIGNATURE:
        return True
    return _by_content(Path(path)) is not None


def mesh_format(path: Path) -> str:
    """A key of READERS. The content decides where it can, so a file may have any name."""
    suffix = format_suffix(path)
    if suffix != ".bp":
        checked_size(path)
    kind = _by_content(path) or suffix
    if kind in _REFUSED:
        raise InputError(f"{path}: is {_REFUSED[kind]}")
    if kind not in READERS:
        raise InputError(
            f"{path}: not a mesh format that is known by its content or its suffix; defib reads "
            f"{' '.join(READERS)}. Convert it to .vtu with ParaView or meshio"
        )
    return kind
