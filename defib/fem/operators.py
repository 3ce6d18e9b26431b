"""The spatial operators as UFL forms and PETSc solves, on any number of ranks."""

from collections.abc import Callable, Mapping, Sequence
from itertools import count
from typing import Any

import dolfinx
import numpy as np
import sympy
import ufl
from petsc4py import PETSc

from defib.base.arrays import Floats
from defib.base.errors import InputError, warn
from defib.base.forms import Equation, Form, Integral, symbol_names
from defib.fem import MPI, compat
from defib.fem.space import Space
from defib.fem.time_step import Calls, Fields, Kernel, PetscSteps

_UFL_FUNCTIONS = {"exp": ufl.exp, "log": ufl.ln, "tanh": ufl.tanh, "sqrt": ufl.sqrt}
_DEFAULT_OPTIONS = {"ksp_type": "cg", "pc_type": "jacobi"}
#: Derivatives decay in resting tissue, until the products in a Krylov solver would underflow.
_NEGLIGIBLE_SQUARE = 1e-240
_solver_numbers = count()


class PetscOperators:
    """See `simulation.operators.Operators`. Every vector's shared nodes agree across ranks."""

    single_type: type = np.float64

    def __init__(
        self,
        space: Space,
        conductivity: Floats,
        diffusion_factor: float,
        numbers: Mapping[str, float],
        options: Mapping[str, Any],
    ) -> None:
        self.size = len(space.nodes)
        self._space = space
        self._numbers = dict(numbers)
        self._tensor = space.tensor_field(conductivity)
        self._diffusion_factor = dolfinx.fem.Constant(space.domain, float(diffusion_factor))
        self._terminals: dict[str, Any] = {
            name: dolfinx.fem.Constant(space.domain, float(value))
            for name, value in numbers.items()
        }
        self._buffer = dolfinx.fem.Function(space.functions)
        self._mass = self._compile_integral(Integral(sympy.Symbol("mass"), sympy.Symbol("x")))
        self._lumped = self.apply_mass(np.ones(self.size))[: space.owned]
        mass_form = space.compile(space.trial * space.test * space.dx)
        self._matrix = dolfinx.fem.petsc.assemble_matrix(mass_form)
        self._matrix.assemble()
        self._solution, self._right_side = self._matrix.createVecs()
        self._solver = self._make_solver(options)
        self._compiled: dict[Equation, Calls] = {}

    def _make_solver(self, options: Mapping[str, Any]) -> Any:
        """A Krylov solver, tried once so that bad options fail before any work is done."""
        solver = PETSc.KSP().create(self._space.comm)
        prefix = f"defib{next(_solver_numbers)}_"
        solver.setOptionsPrefix(prefix)
        solver.setOperators(self._matrix)
        database = PETSc.Options(prefix)
        own = {name.lstrip("-"): value for name, value in options.items()}
        chosen = _DEFAULT_OPTIONS | own
        for name, value in chosen.items():
            database[name] = value
        try:
            solver.setFromOptions()
            self._right_side.set(1.0)
            solver.solve(self._right_side, self._solution)
        except PETSc.Error as error:
            lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()]
            cause = "; ".join(line for line in lines[1:] if " at " not in line) or lines[0]
            raise InputError(f"solver.petsc: PETSc refuses {dict(options)}: {cause}") from None
        finally:
            unused = [
                name
                for name in own
                if hasattr(database, "used") and not database.used(prefix + name)
            ]
            for name in chosen:
                del database[name]
        #: The user's own tolerances, which take the place of those that Newton's method asks for.
        self._own_tolerances = {
            name: value
            for name, value in zip(("rtol", "atol"), solver.getTolerances(), strict=False)
            if f"ksp_{name}" in own
        }
        if unused:
            warn(f"solver.petsc: PETSc did not use {', '.join(unused)}")
        return solver

    def _to_ufl(self, expression: sympy.Expr) -> Any:
        names = symbol_names(expression)
        for name in names:
            if name not in self._terminals:
                self._terminals[name] = dolfinx.fem.Function(self._space.functions)
        build = sympy.lambdify(names, expression, modules=[_UFL_FUNCTIONS])
        return build(*(self._terminals[name] for name in names))

    def _loader(self, *expressions: sympy.Expr) -> Callable[[Fields], None]:
        """A function that copies the fields of these expressions into their UFL coefficients."""
        names = [name for name in symbol_names(*expressions) if name not in self._numbers]

        def load(fields: Fields) -> None:
            for name in names:
                self._terminals[name].x.array[:] = fields[name]

        return load

    def _compile_integral(self, integral: Integral) -> Callable[[Fields], Floats]:
        if integral.integrand == 0 and integral.flux == 0:
            return lambda fields: np.zeros(self.size)
        space = self._space
        form = self._to_ufl(integral.integrand) * space.test * space.dx
        if integral.flux != 0:
            form += space.diffusion(self._tensor, self._to_ufl(integral.flux))
        compiled = space.compile(form)
        load = self._loader(integral.integrand, integral.flux)

        def assemble(fields: Fields) -> Floats:
            load(fields)
            vector = self._buffer.x
            vector.array[:] = 0
            dolfinx.fem.assemble_vector(vector.array, compiled)
            compat.sum_shared(vector)
            return vector.array.copy()

        return assemble

    def to_local(self, values: Floats) -> Floats:
        return np.array(values[..., self._space.nodes], dtype=float)

    def to_user(self, vectors: Floats) -> Floats:
        if vectors.ndim == 1:
            return self._space.to_user(vectors)
        return np.array([self._space.to_user(vector) for vector in vectors])

    def compile(self, form: Form) -> Kernel:
        integrals = {i.name.name: self._compile_integral(i) for i in form.integrals}
        names = symbol_names(*form.results)
        nodal = sympy.lambdify(names, list(form.results), modules="numpy", cse=True)

        def evaluate(fields: Fields) -> list[Floats]:
            known = {**self._numbers, **fields}
            known |= {name: assemble(fields) for name, assemble in integrals.items()}
            with np.errstate(all="ignore"):  # the caller finds what is not finite
                return [np.full(self.size, r, float) for r in nodal(*(known[n] for n in names))]

        return evaluate

    def solver(
        self,
        equation: Equation,
        start: Floats,
        tolerance: float,
        single: frozenset[str] = frozenset(),
    ) -> PetscSteps:
        if equation not in self._compiled:
            assemble = self._compile_system(equation.weight)
            evaluate, then = map(self.compile, (equation.form, equation.then))
            self._compiled[equation] = Calls(evaluate, assemble, then)
        return PetscSteps(equation, self._compiled[equation], self, start, tolerance)

    def _compile_system(self, weight: sympy.Expr) -> Callable[[Fields], object]:
        space = self._space
        compiled = space.compile(
            (1 + self._to_ufl(weight)) * space.trial * space.test * space.dx
            + space.diffusion(self._diffusion_factor * self._tensor, space.trial)
        )
        load = self._loader(weight)

        def assemble(fields: Fields) -> None:
            load(fields)
            self._matrix.zeroEntries()
            dolfinx.fem.petsc.assemble_matrix(self._matrix, compiled)
            self._matrix.assemble()

        return assemble

    def residual_size(self, residual: Floats, x: Floats) -> float:
        own = slice(self._space.owned)
        with np.errstate(all="ignore"):
            squares = [
                np.sum(residual[own] ** 2 / self._lumped),
                np.sum(x[own] ** 2 * self._lumped),
            ]
            rr, xx = self._space.sum_over_ranks(np.array(squares))
            if not np.isfinite(rr + xx):
                return np.nan
            return 0.0 if rr < _NEGLIGIBLE_SQUARE else float(np.sqrt(rr / max(rr, xx)))

    def correct(self, x: Floats, residual: Floats, reduction: float) -> str:
        own = slice(self._space.owned)
        self._right_side.array[:] = residual[own]
        self._solver.setTolerances(**{"rtol": reduction, "atol": 0.0} | self._own_tolerances)
        self._solver.solve(self._right_side, self._solution)
        if (reason := self._solver.getConvergedReason()) < 0:
            return self._failure(reason)
        if self._own_tolerances and not self._solver.getIterationNumber():
            return (
                "the linear solver took no step, as solver.petsc's tolerance is too loose to "
                "reach solver.tolerance; lower ksp_atol and ksp_rtol, or leave them out"
            )
        self._buffer.x.array[own] = self._solution.array_r
        self._buffer.x.scatter_forward()
        x -= self._buffer.x.array
        return ""

    def _failure(self, reason: int) -> str:
        names = [name for name, code in vars(PETSc.KSP.ConvergedReason).items() if code == reason]
        # petsc4py renames this one; PETSc's manual has it as DIVERGED_ITS.
        name = next(iter(names), str(reason)).replace("MAX_IT", "ITS")
        cure = "raise ksp_max_it or choose" if name == "DIVERGED_ITS" else "choose"
        if "INDEFINITE" in name or "NANORINF" in name:
            cure = "shorten the time step, weaken the stimulus, or choose"
        return (
            f"the linear solver ({self._solver.getType()} with {self._solver.getPC().getType()}) "
            f"failed with PETSc's reason {name} after {self._solver.getIterationNumber()} "
            f"iterations; {cure} another ksp_type or pc_type in solver.petsc"
        )

    def apply_mass(self, x: Floats) -> Floats:
        return self._mass({"x": x})

    def dot(self, x: Floats, y: Floats) -> float:
        return self.sparse_dot(x[None])([y]).item()

    def sparse_dot(self, rows: Floats) -> Callable[[Sequence[Floats]], Floats]:
        own, space = slice(self._space.owned), self._space
        return lambda vectors: space.sum_over_ranks(np.array(vectors)[:, own] @ rows[:, own].T)

    def largest(self, x: Floats) -> float:
        local = np.nan_to_num(x.max(initial=-np.inf), nan=np.inf)
        return self._space.comm.allreduce(float(local), op=MPI.MAX)
