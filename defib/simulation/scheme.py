"""The time-stepping scheme and its exact derivatives, as forms derived from a cell model.

Step m is Crank–Nicolson with the gate lagged in the current:

    Rₘ = M(v - v₀) + τ/2 K(v + v₀) + τ/2 ∫ [I(v, w₀) + I(v₀, w₀)] φ - τ load = 0,
    Sₘ = w - w₀ + τ/2 [G(v, w) + G(v₀, w₀)] = 0   at each node.

A suffix 0 marks step m - 1 and a suffix 1 step m + 1. The adjoint (p, q) makes the Lagrangian
cost - Σ (pₘ·Rₘ + qₘ·Sₘ) stationary. A prefix d marks a derivative in some direction.
"""

from collections.abc import Iterable
from functools import cache, cached_property

import sympy

from defib.base.forms import Form, Integral
from defib.cells import CellModel

v, w, v0, w0, v1, p, q, p1, q1 = sympy.symbols("v w v0 w0 v1 p q p1 q1")
dv, dw, dq, tau = sympy.symbols("dv dw dq tau")
potential_terms, gate_terms = sympy.symbols("potential_terms gate_terms")
half = tau / 2


def parameter_symbol(name: str) -> sympy.Symbol:
    """The prefix keeps a model's names apart from the scheme's."""
    return sympy.Symbol(
        "cell_" + name.encode("ascii", "backslashreplace").decode().replace("\\", "")
    )


def _variation(expression: sympy.Expr, symbols: Iterable[sympy.Symbol]) -> sympy.Expr:
    return sympy.Add(*(expression.diff(s) * sympy.Symbol(f"d{s}") for s in symbols))


def _varied(integral: Integral, symbols: Iterable[sympy.Symbol]) -> Integral:
    return Integral(
        integral.name, _variation(integral.integrand, symbols), _variation(integral.flux, symbols)
    )


class Scheme:
    """A residual form's first result lacks the right side, and its Jacobian has `weight`."""

    def __init__(self, model: CellModel) -> None:
        constants = {name: parameter_symbol(name) for name in model.parameters}
        old, lagged, new = (model.equations(*at, constants) for at in ((v0, w0), (v, w0), (v, w)))
        self.reaction = half * (lagged[0] + old[0])
        self.gate_equation = w - w0 + half * (new[1] + old[1])
        self.weight = self.reaction.diff(v)
        self.gate_is_linear = sympy.expand(self.gate_equation.diff(w, 2)) == 0
        self.potential_equation = Integral(potential_terms, v - v0 + self.reaction, half * (v + v0))
        self.state = Form((potential_terms,), (self.potential_equation,))
        self._tangents: dict[tuple[str, ...], tuple[Form, Form]] = {}

    @cached_property
    def gate(self) -> Form:
        """A Newton step on the gate, and its square unless that step is exact."""
        change = self.gate_equation / self.gate_equation.diff(w)
        if self.gate_is_linear:
            return Form(((w - change).subs(w, w0),))
        return Form((w - change, change**2))

    def tangent(self, parameters: tuple[str, ...] = ()) -> tuple[Form, Form]:
        """The residual for dv, and dw, when the stimulus and these parameters change."""
        if parameters not in self._tangents:
            varied = (v, v0, w0, *map(parameter_symbol, parameters))
            self._tangents[parameters] = (
                Form(self.state.results, (_varied(self.potential_equation, varied),)),
                Form((-_variation(self.gate_equation, varied) / self.gate_equation.diff(w),)),
            )
        return self._tangents[parameters]

    def parameter_gradient(self, parameter: str) -> Form:
        """`total` plus one step's part of the cost's derivative in a parameter's nodal values."""
        symbol = parameter_symbol(parameter)
        integral = Integral(potential_terms, p * self.reaction.diff(symbol))
        nodal = q * self.gate_equation.diff(symbol)
        return Form((sympy.Symbol("total") - potential_terms - nodal,), (integral,))

    @cached_property
    def _adjoint_equations(self) -> tuple[tuple[Integral, ...], sympy.Expr, sympy.Expr]:
        """Minus the Lagrangian's derivatives in v and w: integrals, then nodal terms."""
        onward = {v: v1, v0: v, w0: w, w: sympy.Symbol("w1")}
        local = self.potential_equation.integrand
        integrand = p * local + p1 * local.xreplace(onward)
        nodal = q * self.gate_equation + q1 * self.gate_equation.xreplace(onward)
        integrals = (
            Integral(potential_terms, integrand.diff(v), half * (p + p1)),
            Integral(gate_terms, integrand.diff(w)),
        )
        return integrals, nodal.diff(v), nodal.diff(w)

    @cached_property
    def adjoint(self) -> Form:
        """The residual for p, and q. Its right side is the cost's derivative in v at this step."""
        return _backward_form(*self._adjoint_equations, q)

    @cached_property
    def second_adjoint(self) -> Form:
        """The residual for dp, and dq."""
        integrals, in_v, in_w = self._adjoint_equations
        fields = (v, w, w0, v1, p, q, p1, q1)
        varied = tuple(_varied(integral, fields) for integral in integrals)
        return _backward_form(varied, _variation(in_v, fields), _variation(in_w, fields), dq)


def _backward_form(
    integrals: tuple[Integral, ...], in_v: sympy.Expr, in_w: sympy.Expr, multiplier: sympy.Symbol
) -> Form:
    """The gate's equation is linear in its multiplier and free of p, so it is solved first."""
    solved = -(gate_terms + in_w.subs(multiplier, 0)) / in_w.diff(multiplier)
    return Form((potential_terms + in_v.subs(multiplier, solved), solved), integrals)


@cache
def scheme_of(model: CellModel) -> Scheme:
    return Scheme(model)
