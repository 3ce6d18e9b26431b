"""What the compiled spatial operators share on every kind of mesh."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cache
from string import Template

import numpy as np
import scipy.sparse
import sympy

from defib.base.arrays import Floats, Integers
from defib.base.forms import Equation, Form
from defib.base.halo import Halo
from defib.kernels.compiler import Routine, read_source
from defib.kernels.generator import FormCode, real_type
from defib.kernels.threads import Threads
from defib.kernels.time_step import GOAL_WORDS, Call, LinearSolver, TimeSteps, scaled_masses
from defib.kernels.vectors import CompiledVectors

Fields = Mapping[str, Floats]
#: A kernel's C text, and the fields that it takes, in order.
Generated = tuple[str, list[str]]


@cache
def _nodal_code(form: Form, numbers: tuple[str, ...], single: frozenset[str]) -> Generated:
    code = FormCode(form, numbers, real_type(single), single)
    return code.source("nodal_form.c", 1, results=code.results()), code.fields


class CompiledOperators(CompiledVectors, ABC):
    """The spatial operators of `simulation.operators.Operators`.

    The matrices are in local order, and from this rank's cells alone. Linear systems are
    solved in single precision, and refined against the equation's own residual.
    """

    single_type: type = np.float32
    _solver: LinearSolver

    def __init__(
        self,
        nodes: Integers,
        mass: scipy.sparse.csr_matrix,
        diffusion_diagonal: Floats,
        numbers: Mapping[str, float],
        threads: Threads,
        halo: Halo | None = None,
    ) -> None:
        super().__init__(nodes, threads, halo)
        self._mass = mass
        self._numbers = dict(numbers)
        self._masses, self._unit = scaled_masses(self, self.apply_mass(np.ones(self.size)))
        # Rounding the stiffness to single precision disturbs the smooth modes this much.
        trace = sum(self.ranks.gather_all(diffusion_diagonal.sum()))
        stiffness = 0.5 * trace / (self._unit * self.all_nodes)
        self._finest_reduction = min(1e-6 * max(1.0, stiffness), 1e-2)
        self._routines: dict[object, Call] = {}

    def _use_solver(
        self, template: str, arrays: list[np.ndarray], work: np.ndarray, diagonal: np.ndarray
    ) -> None:
        """The first two rows of `work` are the right side and the solution."""
        iteration = read_source("solver_goal.h") + read_source("conjugate_gradients.c")
        source = Template(template).substitute(conjugate_gradients=iteration)
        routine = Routine(source, "solve", arrays, [0] * GOAL_WORDS)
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
            found = Routine(source, "evaluate", [self.part], list(self._numbers.values())), names
        return self._routines.setdefault((form, single), found)

    def compile(self, form: Form) -> Callable[[Fields], list[Floats]]:
        routine, names = self._routine(form, frozenset())
        assert isinstance(routine, Routine)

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
        return TimeSteps(equation, calls, self._solver, self, start, tolerance)

    def apply_mass(self, x: Floats) -> Floats:
        return self.sum_shared(self._mass @ x)
