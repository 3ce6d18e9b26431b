"""Forms in UFL, and solves by PETSc, on any number of ranks."""

from collections.abc import Callable, Mapping
from itertools import count
from typing import Any, NamedTuple

import dolfinx
import numpy as np
import sympy
import ufl
from petsc4py import PETSc

from defib.base.arrays import Floats
from defib.base.errors import InputError, warn
from defib.base.forms import Equation, Form, Integral, symbol_names
from defib.fem import compat
from defib.fem.space import Space

_UFL_FUNCTIONS = {"exp": ufl.exp, "log": ufl.ln, "tanh": ufl.tanh, "sqrt": ufl.sqrt}
_DEFAULT_OPTIONS = {"ksp_type": "cg", "pc_type": "jacobi"}
#: Derivatives decay in resting tissue, until the products in a Krylov solver would underflow.
_FAINT = 1e-100
_solver_numbers = count()


Fields = Mapping[str, Floats]
Kernel = Callable[[Fields], list[Floats]]


class Calls(NamedTuple):
    """A `kernels.hosted.Host`."""

    evaluate: Kernel
    assemble: Callable[[Fields], object]
    then: Kernel
    solve: Callable[[Floats, float], Floats | str]


class UflForms:
    """On the space's local vectors, whose shared nodes agree across ranks."""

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
        self.mass = self._compile_integral(Integral(sympy.Symbol("mass"), sympy.Symbol("x")))
        mass_form = space.compile(space.trial * space.test * space.dx)
        self._matrix = dolfinx.fem.petsc.assemble_matrix(mass_form)
        self._matrix.assemble()
        self._solution, self._right_side = self._matrix.createVecs()
        self._solver = self._make_solver(options)
        self._compiled: dict[Equation, tuple[Kernel, Callable[[Fields], object], Kernel]] = {}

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

    def calls(self, equation: Equation) -> Calls:
        if equation not in self._compiled:
            evaluate, then = map(self.compile, (equation.form, equation.then))
            self._compiled[equation] = evaluate, self._compile_system(equation.weight), then
        return Calls(*self._compiled[equation], self._solve)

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

    def _solve(self, residual: Floats, reduction: float) -> Floats | str:
        own = slice(self._space.owned)
        self._right_side.array[:] = residual[own]
        scale = _FAINT if self._right_side.norm(PETSc.NormType.INFINITY) < _FAINT else 1.0
        self._right_side.scale(1 / scale)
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
        return scale * self._buffer.x.array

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
