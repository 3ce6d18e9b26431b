"""What the compiled spatial operators share on every kind of mesh."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from string import Template

import numpy as np
import scipy.sparse
import sympy

from defib.arrays import Floats, Integers
from defib.forms import Form
from defib.kernels.compiler import Routine, read_source
from defib.kernels.generator import FormCode

Fields = Mapping[str, Floats]
#: A kernel's C text, and the fields that it takes, in order.
Generated = tuple[str, list[str]]


def solver_source(name: str) -> str:
    iteration = read_source("conjugate_gradients.c")
    blocks = read_source("mesh_blocks.h")
    return Template(read_source(name)).substitute(conjugate_gradients=iteration, blocks=blocks)


@cache
def _nodal_code(form: Form, numbers: tuple[str, ...]) -> Generated:
    code = FormCode(form, numbers)
    return code.source("nodal_form.c", 1, results=code.results("i", "")), code.fields


class CompiledOperators(ABC):
    """The spatial operators of `tissue.operators.Operators`, in one process.

    Local entry i is the user's node `nodes[i]`; the matrices are in local order. Linear systems
    are solved in single precision, so callers refine against double-precision residuals.
    """

    _solver: Routine

    def __init__(
        self,
        nodes: Integers,
        mass: scipy.sparse.csr_matrix,
        diffusion_diagonal: Floats,
        numbers: Mapping[str, float],
    ) -> None:
        self.size = len(nodes)
        self._nodes = nodes
        self._mass = mass
        self._numbers = dict(numbers)
        self._length = np.array([self.size], np.int64)
        lumped = mass @ np.ones(self.size)
        # Single-precision matrices are divided by this, to stay in range in any length unit.
        self._unit = float(lumped.mean())
        # Rounding the stiffness to single precision disturbs the smooth modes this much.
        self.finest_reduction = 1e-6 * max(1.0, 0.5 * diffusion_diagonal.sum() / lumped.sum())
        vectors = read_source("vectors.c")
        self._measure = Routine(vectors, "residual_size", [self._length, lumped, 1 / lumped])
        self._extrapolate = Routine(vectors, "extrapolate", [self._length])

    @abstractmethod
    def _integrating_routine(self, form: Form, real: str) -> tuple[Routine, list[str]]:
        """The kernel of a form that has integrals, and the fields that it takes."""

    @abstractmethod
    def _assembling_routine(self, weight: sympy.Expr) -> tuple[Routine, list[str]]:
        """The kernel that sets the system matrix, and the fields that it takes."""

    def to_local(self, values: Floats) -> Floats:
        return np.ascontiguousarray(values[..., self._nodes], dtype=float)

    def to_user(self, vector: Floats) -> Floats:
        values = np.empty(self.size)
        values[self._nodes] = vector
        return values

    def compile(self, form: Form, rough: bool = False) -> Callable[[Fields], list[Floats]]:
        if form.integrals:
            routine, names = self._integrating_routine(form, "float" if rough else "double")
        else:
            source, names = _nodal_code(form, tuple(self._numbers))
            routine = Routine(source, "evaluate", [self._length], list(self._numbers.values()))
        size = self.size

        def evaluate(fields: Fields) -> list[Floats]:
            results = [np.empty(size) for _ in form.results]
            routine(*[fields[name] for name in names], *results)
            return results

        return evaluate

    def compile_system(self, weight: sympy.Expr) -> Callable[[Fields], object]:
        routine, names = self._assembling_routine(weight)
        return lambda fields: routine(*[fields[name] for name in names])

    def residual_size(self, residual: Floats, x: Floats) -> float:
        return self._measure(residual, x)

    def correct(self, x: Floats, residual: Floats, reduction: float) -> int:
        scale = self._measure.numbers[0] / np.sqrt(self._unit * self.size)
        self._solver.numbers[:3] = [reduction, scale, self._unit]
        return int(self._solver(x, residual))

    def extrapolate(self, history: Sequence[Floats]) -> Floats:
        guess = np.empty(self.size)
        self._extrapolate.numbers[0] = len(history)
        self._extrapolate(guess, *history)
        return guess

    def apply_mass(self, x: Floats) -> Floats:
        return self._mass @ x

    def dot(self, rows: Floats, x: Floats) -> Floats:
        # Not BLAS, whose threads would change the rounding and fight the other workers.
        return np.einsum("...i,i->...", rows, x)

    def largest(self, x: Floats) -> float:
        return float(x.max())
