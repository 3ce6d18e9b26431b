"""Symbolic descriptions of the vectors that a time step needs.

`fem` turns them into UFL and `kernels` into C, so neither knows the scheme or the cell model.
"""

from dataclasses import dataclass

import sympy


@dataclass(frozen=True)
class Integral:
    """The vector ∫ integrand φⱼ + σ∇flux · ∇φⱼ dx, known to its form as `name`.

    Symbols stand for numbers or finite-element fields. `flux` is linear in the fields.
    """

    name: sympy.Symbol
    integrand: sympy.Expr
    flux: sympy.Expr = sympy.S.Zero


@dataclass(frozen=True)
class Form:
    """Vectors computed node by node from fields, numbers and integrals."""

    results: tuple[sympy.Expr, ...]
    integrals: tuple[Integral, ...] = ()

    def inputs(self) -> list[str]:
        """The names of the fields and numbers that the form reads."""
        parts = [part for i in self.integrals for part in (i.integrand, i.flux)]
        own = {integral.name.name for integral in self.integrals}
        return [name for name in symbol_names(*self.results, *parts) if name not in own]


@dataclass(frozen=True)
class Equation:
    """The first result of `form` must equal a right side, by the choice of the field `unknown`.

    Its Jacobian is the mass, plus a multiple of the stiffness, plus ∫ weight φᵢ φⱼ dx.
    """

    form: Form
    unknown: str
    weight: sympy.Expr
    #: Evaluated once the equation is solved.
    then: Form = Form(())

    @property
    def is_linear(self) -> bool:
        return self.unknown not in symbol_names(self.weight)


def symbol_names(*expressions: sympy.Expr) -> list[str]:
    return sorted({symbol.name for e in expressions for symbol in e.free_symbols})
