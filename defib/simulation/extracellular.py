"""The bidomain as one operator on the membrane's potential, and electrodes as its loads.

With conductances Gᵢ inside the cells and A in all that conducts, capacitances C and currents s,

    C v′ + ionic currents = -Gᵢ (v + φ),      A φ = s - Gᵢ v.

So v diffuses by S = Gᵢ - Gᵢ A⁻¹ Gᵢ, and an electrode is the load -Gᵢ A⁻¹ s. A piece of metal is
one unknown of φ. A voltage source takes whatever current holds its voltage, which adds a term of
low rank to S. Potentials are in mV and currents in mA, so conductances are in siemens.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from defib.base.arrays import Floats
from defib.base.errors import blame
from defib.fem.loads import shape_load
from defib.fem.multigrid import Multigrid
from defib.fem.space import Space
from defib.geometry.measures import node_volumes
from defib.geometry.mesh import Mesh
from defib.geometry.topology import FACES, area_vectors, node_set_keys
from defib.heart.area import Area
from defib.heart.bidomain import millivolts_per_unit
from defib.heart.electrode import Electrode
from defib.heart.heart import Heart
from defib.heart.wiring import GROUND, Wiring, touches_nothing, wire
from defib.kernels.cholesky import Cholesky, dissect
from defib.kernels.sparse import SparseRows
from defib.kernels.threads import Threads
from defib.simulation.sizes import MOST_FACTORED


class Extracellular:
    """Vectors on the heart are in the user's node order, and v is in the cell model's unit.

    Attributes:
        real: The positions of the real electrodes, which the other attributes are about.
        resistances: Their voltages per current, in Ω, when no other source draws current.
        loads: A row for each: its load per mA or per volt.
    """

    def __init__(
        self,
        heart: Heart,
        electrodes: Sequence[Electrode],
        tolerance: float = 1e-10,
        most_factored: int = MOST_FACTORED,
        threads: Threads | None = None,
    ) -> None:
        wiring, bidomain, mesh = wire(heart, electrodes), heart.bidomain, heart.mesh
        assert bidomain is not None
        self._threads = threads or Threads()
        self.conductor = conductor = heart.conductor
        self.real, self._grounded = list(wiring.ends), bidomain.ground is not None
        self._volumes, self._mv = heart.volumes, millivolts_per_unit(heart.cell)
        siemens, capacitance = bidomain.siemens(mesh), bidomain.millifarads(mesh)

        own, whole = Space(mesh), Space(conductor.mesh)
        inside, axes = bidomain.intracellular.tensor(mesh), mesh.points.shape[1]
        both = inside + bidomain.extracellular.tensor(mesh)
        passive = conductor.passive[:, None, None] * np.eye(axes)
        tensors = np.concatenate([np.broadcast_to(both, (len(mesh.cells), axes, axes)), passive])
        intracellular = siemens * _stiffness(own, inside)
        matrix, options = siemens * _stiffness(whole, tensors), (tolerance, most_factored, threads)
        self._spread, self._solve = _solver(matrix, wiring, conductor.mesh, *options)
        self._pick = self._spread[conductor.heart_nodes]
        self._solve_in_heart = self._solve
        if isinstance(self._solve, Cholesky):
            self._solve_in_heart = self._solve.within(self._pick.getnnz(axis=0) > 0)
        #: From v to the currents that it drives into the unknowns of φ, with the other sign.
        self._sources = (self._pick.T @ intracellular).tocsr()
        self._capacitance, self._inside = capacitance, intracellular / capacitance
        self._local = self._inside - _stiffness(own, heart.diffusivity.tensor(mesh))

        #: On the conductor's nodes: 1 on each electrode, and -1 on its return.
        self.marks = np.zeros((len(self.real), len(conductor.mesh.points)))
        terminals = np.zeros((len(self.real), self._spread.shape[1]))
        for row, (k, ends) in enumerate(wiring.ends.items()):
            with blame(f"electrodes.{k}"):
                there, back = (self._shares(whole, wiring, end) for end in ends)
            terminals[row] = (there - back) @ self._spread
            density = there / node_volumes(conductor.mesh) if isinstance(ends[0], Area) else there
            self.marks[row] = density / density.max() - (back > 0)
        self._fields = np.reshape(
            [self._solve(terminal) for terminal in terminals], terminals.shape
        )
        self.resistances = terminals @ self._fields.T
        #: By reciprocity, the voltages that v makes between open terminals.
        self._leads = -(self._fields @ self._sources)
        self._held = held = np.array([electrodes[k].drive == "voltage" for k in self.real], bool)
        self._admittance = np.zeros_like(self.resistances)
        self._admittance[np.ix_(held, held)] = np.linalg.inv(self.resistances[np.ix_(held, held)])
        given = np.diag(~held).astype(float)
        #: The currents per mA or per volt of each source, in resting tissue.
        self._drive = given + self._admittance @ (1e3 * np.diag(held) - self.resistances @ given)
        self.loads = self._drive.T @ self._leads / (capacitance * self._mv)
        self.solves = 0
        self._sunk = self._admittance[held] @ self._leads / capacitance

    def excess(self, v: Floats, single: bool = False) -> Floats:
        """S v over the capacitance, less the monodomain's K v; if `single`, in that precision."""
        self.solves += 1
        size = float(np.abs(v).max()) if single else 0.0
        single = 0 < size < np.inf
        local, inside, pick, place, unit = self._in_single if single else self._in_double
        x = (v * (1 / size)).astype(np.float32) if single else v
        result = local @ x - inside @ (pick @ self._solve_in_heart(place @ (inside @ x)))
        result = np.multiply(result, unit * (size if single else 1.0), dtype=float)
        if len(self._sunk):
            result += np.einsum("ki,k->i", self._leads[self._held], self._sunk @ v)
        return result

    @cached_property
    def _in_double(self) -> tuple[Any, ...]:
        return self._matrices(np.float64)

    @cached_property
    def _in_single(self) -> tuple[Any, ...]:
        return self._matrices(np.float32)

    def _matrices(self, real: type) -> tuple[Any, ...]:
        """The first two are over the last number, to stay in range in any unit of length."""
        unit = float(np.abs(self._inside.diagonal()).max()) or 1.0
        scaled = ((matrix / unit).astype(real) for matrix in (self._local, self._inside))
        local, inside = (_for_products(matrix, self._threads) for matrix in scaled)
        place = (self._pick.T * (unit * self._capacitance)).tocsr().astype(real)
        return local, inside, self._pick.astype(real), place, unit

    def terminals(self, v: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The real electrodes' mA and volts, when their sources have these values."""
        open_circuit = self._mv * self._leads @ v
        currents = self._drive @ values - self._admittance @ open_circuit
        return currents, 1e-3 * (self.resistances @ currents + open_circuit)

    def potential(self, v: Floats, values: Floats) -> Floats:
        """φₑ in mV on the conductor's nodes. With no ground, its mean over the heart is zero."""
        unknowns = self.terminals(v, values)[0] @ self._fields
        if v.any():
            unknowns -= self._mv * self._solve(self._sources @ v)
        return self._on_nodes(unknowns)

    def driven(self, currents: Floats) -> Floats:
        """φₑ in resting tissue, for the real electrodes' mA."""
        return self._on_nodes(currents @ self._fields)

    def _on_nodes(self, unknowns: Floats) -> Floats:
        potential = self._spread @ unknowns
        if not self._grounded:
            potential -= np.average(potential[self.conductor.heart_nodes], weights=self._volumes)
        return potential

    @property
    def power(self) -> Floats:
        """Q, where sources u deliver u·Qu joules per ms into resting tissue."""
        return 1e-9 * self._drive.T @ self.resistances @ self._drive

    def _shares(self, space: Space, wiring: Wiring, end: int | Area) -> Floats:
        """Each node's share of a current."""
        weights = _evenly(space, end) if isinstance(end, Area) else 1.0 * (wiring.metal == end)
        if not weights.any():
            raise touches_nothing(self.conductor)
        return weights / weights.sum()


def _stiffness(space: Space, tensors: Floats) -> Any:
    return space.in_user_order(space.stiffness(tensors)).sorted_indices()


def _for_products(matrix: Any, threads: Threads) -> Any:
    """A grid's matrix multiplies three times as fast by diagonals."""
    entries = matrix.tocoo()
    diagonals = len(np.unique(entries.row - entries.col))
    is_banded = diagonals * matrix.shape[0] < 1.5 * matrix.nnz
    return matrix.todia() if is_banded else SparseRows(matrix, threads)


def _solver(
    matrix: Any,
    wiring: Wiring,
    mesh: Mesh,
    tolerance: float,
    most_factored: int,
    threads: Threads | None,
) -> tuple[Any, Callable[[Floats], Floats]]:
    """The matrix that spreads the unknowns over the nodes, and the solve for them."""
    metal = wiring.metal.copy()
    if not (metal == GROUND).any():  # fixing one potential lets no current out
        metal[metal == metal.max() if metal.max() > 0 else 0] = GROUND
    nodes, count = np.flatnonzero(metal != GROUND), len(metal)
    labels = np.where(metal < 0, np.arange(count), count + metal)[nodes]
    _, first, unknowns = np.unique(labels, return_index=True, return_inverse=True)
    spread = sparse.csr_matrix((np.ones(len(nodes)), (nodes, unknowns)), (count, len(first)))
    reduced = (spread.T @ matrix @ spread).tocsr().sorted_indices()
    if mesh.points.shape[1] == mesh.dimension == 3 and len(first) > most_factored:
        return spread, Multigrid(reduced, max(0.1 * tolerance, 1e-13), warm=True)
    pieces = np.flatnonzero(metal[nodes[first]] > 0)
    dissection = dissect(reduced, mesh.points[nodes[first]], pieces)
    order = dissection.order
    return spread[:, order], Cholesky(reduced[order][:, order], dissection, threads)


def _evenly(space: Space, area: Area) -> Floats:
    """Weights over the area's volume; or if it has none, over its faces; or else its nodes."""
    mesh = space.mesh
    cells, weights = area.resolved(mesh)
    load, nodes = shape_load(space, area.shapes, cells), area.nodes(mesh)
    volumes = node_volumes(mesh)
    graded = ((weights > 0) & (weights != 1)).any()
    if load.sum() > 1e-9 * volumes.min() or graded or nodes[mesh.cells].all(axis=1).any():
        return np.maximum(load, weights * volumes)
    local = FACES[mesh.cell_type]
    near = mesh.cells[nodes[mesh.cells].any(axis=1)]
    once = np.unique(node_set_keys(near, len(nodes), local), return_index=True)[1]
    faces = near[:, local].reshape(-1, len(local[0]))[once]
    if not len(faces := faces[nodes[faces].all(axis=1)]):
        return nodes.astype(float)
    edges = mesh.points[faces[:, 1]] - mesh.points[faces[:, 0]]
    sizes = np.linalg.norm(
        area_vectors(mesh.points, faces) if mesh.dimension == 3 else edges, axis=1
    )
    return np.bincount(faces.ravel(), np.repeat(sizes, faces.shape[1]), len(nodes)).astype(float)
