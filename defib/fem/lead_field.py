"""Lead fields in a bounded conductor. By reciprocity, one solve per lead serves every source."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from defib.base.arrays import Floats
from defib.base.errors import InputError
from defib.fem.multigrid import Multigrid
from defib.fem.space import Space
from defib.geometry.measures import cell_centres
from defib.geometry.mesh import Mesh

#: Above this many nodes, a factorisation of a 3-D mesh takes more time and memory than iterating.
_MOST_FACTORED = 30_000
#: How far from the torso an electrode or the heart may lie, as a part of its diagonal.
_ELECTRODE_GAP, _HEART_GAP = 0.04, 0.004


def torso_lead_fields(
    torso: Mesh,
    conductivity: Floats,
    electrodes: dict[str, Floats],
    weights: Floats,
    points: Floats,
) -> Floats:
    """Z at `points`, shaped (leads, points), where  -div(σ grad Z) = Σ weight × δ(electrode).

    The torso is insulated, and has one `conductivity` per cell. It must hold the heart's space,
    but need not share its nodes. Each row of `weights` (leads, electrodes) sums to zero.
    """
    if torso.cell_type != "tetrahedron":
        raise InputError(f"a torso must be made of tetrahedra, not of {torso.cell_type} cells")
    size = np.linalg.norm(np.ptp(torso.points, axis=0))
    at_electrodes, gaps = _interpolation(torso, np.array(list(electrodes.values())))
    if gaps.max() > _ELECTRODE_GAP * size:
        raise InputError(
            f"electrode '{list(electrodes)[gaps.argmax()]}' lies {gaps.max():.3g} {torso.unit} "
            "outside the torso; check that both have the same unit and coordinates"
        )
    at_points, gaps = _interpolation(torso, points)
    if gaps.max() > _HEART_GAP * size:
        raise InputError(
            f"the heart reaches {gaps.max():.3g} {torso.unit} outside the torso's cells; the torso "
            "must share the heart's coordinates, and have no hole where the heart lies"
        )
    space = Space(torso)
    stiffness = space.in_user_order(space.stiffness(conductivity[:, None, None] * np.eye(3)))
    if sparse.csgraph.connected_components(stiffness, return_labels=False) > 1:
        raise InputError("the torso is in separate pieces; its organs must share their nodes")
    # Grounding one node fixes the free constant; no current leaves there, as the weights cancel.
    grounded, loads = stiffness[1:, 1:], at_electrodes[:, 1:].T @ sparse.csc_matrix(weights.T)
    solve = _factored(grounded) if len(torso.points) <= _MOST_FACTORED else Multigrid(grounded)
    reading = at_points[:, 1:]
    return np.array([reading @ solve(loads[:, k].toarray().ravel()) for k in range(len(weights))])


def _factored(matrix: Any) -> Any:
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve


def _interpolation(mesh: Mesh, points: Floats) -> tuple[Any, Floats]:
    """The sparse matrix that reads nodal values at points, and how far each lies outside."""
    tree = KDTree(cell_centres(mesh))
    cells, shares = np.zeros(len(points), dtype=int), np.zeros((len(points), 4))
    gaps, inside = np.full(len(points), np.inf), 1e-9 * np.ptp(mesh.points)
    for count in (8, 200):
        astray, count = np.flatnonzero(gaps > inside), min(count, len(mesh.cells))
        for part in np.array_split(astray, len(astray) * count // 200_000 + 1):
            near = tree.query(points[part], list(range(1, count + 1)))[1]
            corners = mesh.points[mesh.cells[near]] - points[part, None, None]
            edges = (corners[:, :, 1:] - corners[:, :, :1]).swapaxes(2, 3)
            local = np.linalg.solve(edges, -corners[:, :, 0, :, None])[..., 0]
            weights = np.concatenate([1 - local.sum(axis=2, keepdims=True), local], axis=2).clip(0)
            weights /= weights.sum(axis=2, keepdims=True)
            misses = np.linalg.norm(np.einsum("pck,pckx->pcx", weights, corners), axis=2)
            best = np.arange(len(part)), misses.argmin(axis=1)
            cells[part], shares[part], gaps[part] = near[best], weights[best], misses[best]
    rows = (shares.ravel(), mesh.cells[cells].ravel(), 4 * np.arange(len(points) + 1))
    return sparse.csr_matrix(rows, shape=(len(points), len(mesh.points))), gaps
