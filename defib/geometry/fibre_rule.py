"""Fibres for ventricles, turning through the wall with the solution of Laplace's equation."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix, diags
from scipy.sparse.linalg import cg
from scipy.spatial import KDTree

from defib.base.arrays import Floats, Integers
from defib.base.errors import InputError, SolverError
from defib.geometry.measures import cell_centres, chunks, unit_vectors
from defib.geometry.mesh import Mesh
from defib.geometry.topology import simplices
from defib.geometry.ventricles import Anatomy, Axes, find_anatomy

_EDGES = np.triu_indices(4, 1)


def _shape_gradients(points: Floats, tetrahedra: Integers) -> tuple[Floats, Floats]:
    """Gradients (corner, axis, cell) of the linear shape functions, and the volumes."""
    corners = points[tetrahedra].transpose(1, 2, 0)
    a, b, c = np.ascontiguousarray(corners[1:] - corners[0])
    normals = np.array([np.cross(u, v, axis=0) for u, v in ((b, c), (c, a), (a, b))])
    determinant = (a * normals[0]).sum(axis=0)
    gradients = normals / np.where(determinant == 0, np.inf, determinant)
    return np.concatenate([-gradients.sum(axis=0, keepdims=True), gradients]), abs(determinant) / 6


def _stiffness(points: Floats, tetrahedra: Integers) -> csr_matrix:
    weights = np.empty((len(tetrahedra), 6))
    for part in chunks(len(tetrahedra)):
        gradients, volumes = _shape_gradients(points, tetrahedra[part])
        weights[part] = (volumes * (gradients[_EDGES[0]] * gradients[_EDGES[1]]).sum(axis=1)).T
    ends = tuple(tetrahedra.astype(np.int32)[:, end].ravel() for end in _EDGES)
    half = coo_matrix((weights.ravel(), ends), shape=(len(points), len(points))).tocsr()
    couplings = half + half.T
    return (couplings - diags(couplings @ np.ones(len(points)))).tocsr()


def _cavity_potentials(points: Floats, tetrahedra: Integers, anatomy: Anatomy) -> list[Floats]:
    """For each cavity, the harmonic function that is 1 on its wall and 0 on the other surfaces."""
    linings = [
        nodes for nodes in (anatomy.left_endocardium, anatomy.right_endocardium) if len(nodes)
    ]
    free = np.ones(len(points), dtype=bool)
    free[np.concatenate([anatomy.epicardium, *linings])] = False
    rows = _stiffness(points, tetrahedra)[free]
    matrix = rows[:, free]
    potentials = [np.zeros(len(points)) for _ in linings]
    for potential, lining in zip(potentials, linings, strict=True):
        potential[lining] = 1.0
        if free.any():
            jacobi = diags(1 / matrix.diagonal())
            potential[free], failed = cg(matrix, -(rows @ potential), M=jacobi, atol=0.0)
            if failed:
                raise SolverError("the fibre rule's Laplace problem did not converge on this mesh")
    return potentials


def _nodal_gradient(points: Floats, tetrahedra: Integers, potential: Floats) -> Floats:
    """Averaged round each node, so that cells with every corner on one surface get one too."""
    by_cell = np.empty((3, len(tetrahedra)))
    for part in chunks(len(tetrahedra)):
        gradients, volumes = _shape_gradients(points, tetrahedra[part])
        by_cell[:, part] = volumes * (gradients * potential[tetrahedra[part].T][:, None]).sum(
            axis=0
        )
    total = np.zeros((3, len(points)))
    for corner in tetrahedra.T:
        total += [np.bincount(corner, component, len(points)) for component in by_cell]
    return np.ascontiguousarray(total.T)


def _add_aligned(total: Floats, vectors: Floats) -> None:
    """Fibres have no head or tail, so each is turned to agree with the sum so far."""
    total += np.where(np.einsum("cx,cx->c", total, vectors) < 0, -1.0, 1.0)[:, None] * vectors


def laplace_fibres(
    mesh: Mesh, anatomy: Anatomy, endocardium_angle: float = 60.0, epicardium_angle: float = -60.0
) -> tuple[Floats, Floats]:
    """Unit fibres and (transmural) sheet directions per cell.

    Each cavity's potential gives the depth in the wall and the direction across it. The fibre
    lies in the wall, at a helix angle to the circumference (degrees; positive is right-handed)
    that is linear in depth. Where both cavities reach, their fibres are blended by potential.
    """
    tetrahedra = simplices(mesh.cells, mesh.cell_type)[0]
    up = anatomy.axes.frame()[2]
    endocardial, epicardial = np.radians([endocardium_angle, epicardium_angle])
    fibres, sheets = np.zeros((2, len(mesh.cells), 3))
    for potential in _cavity_potentials(mesh.points, tetrahedra, anatomy):
        gradient = _nodal_gradient(mesh.points, tetrahedra, potential)
        for part in chunks(len(mesh.cells)):
            corners = mesh.cells[part].T
            nearness = potential[corners].mean(axis=0).clip(0.0, 1.0)[:, None]
            outward = -unit_vectors(gradient[corners].sum(axis=0))
            around = unit_vectors(np.cross(up, outward))
            helix = epicardial + (endocardial - epicardial) * nearness
            fibre = np.cos(helix) * around + np.sin(helix) * np.cross(outward, around)
            _add_aligned(fibres[part], nearness * fibre)
            _add_aligned(sheets[part], nearness * outward)
    unreached = ~fibres.any(axis=1)
    if unreached.any():
        centres = cell_centres(mesh)
        donors = np.flatnonzero(~unreached)[
            KDTree(centres[~unreached]).query(centres[unreached])[1]
        ]
        fibres[unreached], sheets[unreached] = fibres[donors], sheets[donors]
    fibres = unit_vectors(fibres)
    sheets -= np.einsum("cx,cx->c", sheets, fibres)[:, None] * fibres
    return fibres, unit_vectors(sheets)


def with_rule_fibres(
    mesh: Mesh,
    angles: tuple[float, float],
    apex_to_base: tuple[float, ...] | None,
    left_to_right: tuple[float, ...] | None,
) -> Mesh:
    if (apex_to_base is None) != (left_to_right is None):
        raise InputError("give both apex_to_base and left_to_right, or neither")
    axes = Axes(apex_to_base, left_to_right) if apex_to_base and left_to_right else None
    fibres, sheets = laplace_fibres(mesh, find_anatomy(mesh, axes), *angles)
    return replace(mesh, fibres=fibres, sheets=sheets)
