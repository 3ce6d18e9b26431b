"""openCARP's .vtx files, which list some of a mesh's nodes."""

import re
from pathlib import Path

import numpy as np

from defib.base.arrays import Floats
from defib.base.errors import InputError, warn
from defib.geometry.fields import place_rows
from defib.geometry.formats.rows import parse_rows
from defib.geometry.formats.source import format_suffix, text_bytes
from defib.geometry.mesh import Mesh


def is_node_list(name: object) -> bool:
    return isinstance(name, str | Path) and format_suffix(Path(name)) == ".vtx"


def read_node_list(path: Path, mesh: Mesh) -> Floats:
    """1 at each listed node, or the value beside it, and 0 at the others.

    Nodes count from 0 in the order of the mesh's file. A refined mesh interpolates.
    """
    rows = parse_rows(re.sub(rb"(?im)^[ \t]*(intra|extra)[ \t]*$", b"", text_bytes(path)), path)
    rows = rows.counted("nodes")
    if not len(rows):
        raise InputError(f"{path}: lists no nodes")
    rows[:1].require_width(1, 2)
    rows.require_width(rows.widths[0])
    coarse = mesh if mesh.origin is None else mesh.origin.coarse
    count = coarse.source_counts[0] if coarse.source_counts else len(coarse.points)
    nodes = rows.integers(0, 1)[:, 0]
    if len(odd := np.flatnonzero((nodes < 0) | (nodes >= count))):
        raise rows.error(odd[0], f"no node {nodes[odd[0]]}: the mesh has {count:,}, counted from 0")
    values = np.zeros(count)
    values[nodes] = rows.columns(1, 2)[:, 0] if rows.widths[0] == 2 else 1.0
    if coarse.source_nodes is not None and len(lost := np.setdiff1d(nodes, coarse.source_nodes)):
        if len(lost) == len(np.unique(nodes)):
            raise InputError(f"{path}: none of its nodes lies in the tissue that was kept")
        warn(
            f"{path}: {len(lost):,} of its {len(nodes):,} nodes are not in the tissue that was kept"
        )
    values = place_rows(coarse, values, str(path), prefer="nodes")[0]
    return values if mesh.origin is None else np.asarray(mesh.origin.nodes @ values)
