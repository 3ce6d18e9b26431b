"""What the compiled spatial operators share on every kind of mesh."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from string import Template

import numpy as np
import scipy.sparse
import sympy

from defib.base.arrays import Floats, Integers
from defib.base.forms import Equation, Form
from defib.kernels.compiler import Routine, aligned_zeros, array_list, read_source, whole_vectors
from defib.kernels.generator import FormCode, real_type
from defib.kernels.time_step import Call, LinearSolver, TimeSteps

Fields = Mapping[str, Floats]
#: A kernel's C text, and the fields that it takes, in order.
Generated = tuple[str, list[str]]


@cache
def _nodal_code(form: Form, numbers: tuple[str, ...], single: frozenset[str]) -> Generated:
    code = FormCode(form, numbers, real_type(single), single)
    return code.source("nodal_form.c", 1, results=code.results()), code.fields


class CompiledVectors:
    """Local vectors in one process. Local entry i is the user's node `nodes[i]`."""

    def __init__(self, nodes: Integers) -> None:
        self.size = len(nodes)
        self._nodes = nodes

    def to_local(self, values: Floats) -> Floats:
        return np.ascontiguousarray(values[..., self._nodes], dtype=float)

    def to_user(self, vectors: Floats) -> Floats:
        values = np.empty(vectors.shape)
        values[..., self._nodes] = vectors
        return values

    def dot(self, x: Floats, y: Floats) -> float:
        # Not BLAS, whose threads would change the rounding and fight the other workers.
        return float(np.einsum("i,i->", x, y))

    def sparse_dot(self, rows: Floats) -> Callable[[Sequence[Floats]], Floats]:
        support = np.flatnonzero(rows.any(axis=0))
        arrays = support.astype(np.int64), np.ascontiguousarray(rows[:, support])
        routine = Routine(read_source("sparse_dot.c"), "products", arrays, [0] * 4)

        def products(vectors: Sequence[Floats]) -> Floats:
            routine.numbers[:] = [len(support), len(rows), len(vectors), vectors[0].itemsize == 4]
            routine(array_list(vectors), results := np.empty((len(vectors), len(rows))))
            return results

        return products

    def largest(self, x: Floats) -> float:
        return float(x.max())


class CompiledOperators(CompiledVectors, ABC):
    """The spatial operators of `simulation.operators.Operators`, in one process.

    The matrices are in local order. Linear systems are solved in single precision, and refined
    against the equation's own residual.
    """

    single_type: type = np.float32
    _solver: LinearSolver

    def __init__(
        self,
        nodes: Integers,
        mass: scipy.sparse.csr_matrix,
        diffusion_diagonal: Floats,
        numbers: Mapping[str, float],
    ) -> None:
        super().__init__(nodes)
        self._mass = mass
        self._numbers = dict(numbers)
        self._length = np.array([self.size], np.int64)
        lumped = mass @ np.ones(self.size)
        # Single-precision matrices are divided by this, to stay in range in any length unit.
        self._unit = float(lumped.mean())
        self._masses = aligned_zeros((2, whole_vectors(self.size)), np.float32)
        self._masses[:, : self.size] = lumped / self._unit, self._unit / lumped
        # Rounding the stiffness to single precision disturbs the smooth modes this much.
        stiffness = 0.5 * diffusion_diagonal.sum() / lumped.sum()
        self._finest_reduction = min(1e-6 * max(1.0, stiffness), 1e-2)
        self._routines: dict[object, Call] = {}

    def _use_solver(
        self, file: str, arrays: list[np.ndarray], work: np.ndarray, diagonal: np.ndarray
    ) -> None:
        """The first two rows of `work` are the right side and the solution."""
        iteration = read_source("solver_goal.h") + read_source("conjugate_gradients.c")
        source = Template(read_source(file)).substitute(
            conjugate_gradients=iteration, blocks=read_source("mesh_blocks.h")
        )
        routine = Routine(source, "solve", arrays)
        self._solver = LinearSolver(
            routine, work[0], work[1], diagonal, self._masses, self._unit, self._finest_reduction
        )

    @abstractmethod
    def _integrating_routine(self, form: Form, single: frozenset[str]) -> Call:
        """The kernel of a form that has integrals, and the fields that it takes."""

    @abstractmethod
    def _assembling_routine(self, weight: sympy.Expr) -> Call:
        """The kernel that sets the system matrix, and the fields that it takes."""

    def _routine(self, form: Form, single: frozenset[str]) -> Call:
        if (form, single) in self._routines:
            return self._routines[form, single]
        if form.integrals:
            found = self._integrating_routine(form, single)
        else:
            source, names = _nodal_code(form, tuple(self._numbers), single)
            found = Routine(source, "evaluate", [self._length], list(self._numbers.values())), names
        return self._routines.setdefault((form, single), found)

    def compile(self, form: Form) -> Callable[[Fields], list[Floats]]:
        routine, names = self._routine(form, frozenset())

        def evaluate(fields: Fields) -> list[Floats]:
            results = [np.empty(self.size) for _ in form.results]
            routine(*map(fields.__getitem__, names), *results)
            return results

        return evaluate

    def solver(
        self,
        equation: Equation,
        start: Floats,
        tolerance: float,
        single: frozenset[str] = frozenset(),
    ) -> TimeSteps:
        if equation.weight not in self._routines:
            self._routines[equation.weight] = self._assembling_routine(equation.weight)
        evaluate, then = (self._routine(form, single) for form in (equation.form, equation.then))
        calls = evaluate, self._routines[equation.weight], then
        if start.dtype != (self.single_type if single else np.float64):
            raise TypeError(f"a sweep's start of type {start.dtype} does not suit its kernels")
        return TimeSteps(equation, calls, self._solver, start, tolerance)

    def apply_mass(self, x: Floats) -> Floats:
        return self._mass @ x
