"""What the C code of a form has in common on every kind of mesh."""

from collections.abc import Sequence
from string import Template

import sympy

from defib.forms import Form, Integral, symbol_names
from defib.kernels.compiler import read_source
from defib.kernels.printer import Hoister, c_statements


class FormCode:
    """Pieces of C for one form. Its fields are the arrays `f_NAME`, its results `out0`, ….

    Integrals are computed in the type `real`, and results in double precision. In
    integrands and fluxes, the values that the C supplies are multiplied by `field_scale`.
    """

    def __init__(
        self,
        form: Form,
        numbers: Sequence[str],
        real: str = "double",
        field_scale: sympy.Expr = sympy.S.One,
    ) -> None:
        self._numbers = numbers
        self._real = real
        self._hoist = Hoister(numbers)
        self.fields = [name for name in form.inputs() if name not in numbers]
        self.names = [integral.name.name for integral in form.integrals]
        scaled = {symbol: field_scale * symbol for symbol in map(sympy.Symbol, self.fields)}
        self._integrands = [self._hoist(i.integrand.xreplace(scaled)) for i in form.integrals]
        self._results = [self._hoist(result) for result in form.results]
        self.fluxes = {
            i.name.name: self._hoist(i.flux.xreplace(scaled)) for i in form.integrals if i.flux != 0
        }
        #: The fields that are needed at quadrature points.
        self.interpolated = [f for f in symbol_names(*self._integrands) if f in self.fields]
        in_cells = symbol_names(*self._integrands, *self.fluxes.values())
        self.cell_fields = [f for f in in_cells if f in self.fields]

    def _in_real(self, assignments: dict[str, sympy.Expr], value_of: str) -> str:
        names = {name: f"({value_of.format(name)})" for name in self.fields}
        names |= {k.name: f"{k.name}_real" for k in self._hoist.hoisted.values()}
        return c_statements(assignments, names)

    def integrands(self, targets: Sequence[str], value_of: str) -> str:
        """Assign the integrands at one point, where field NAME is `value_of.format(NAME)`."""
        return self._in_real(dict(zip(targets, self._integrands, strict=True)), value_of)

    def flux(self, name: str, target: str, value_of: str) -> str:
        """Assign the flux of one integral at one node, likewise."""
        return self._in_real({target: self.fluxes[name]}, value_of)

    def results(self, node: str, integral_of: str) -> str:
        """Store the results at one node, where integral NAME is `integral_of.format(NAME)`."""
        names = {name: f"f_{name}[{node}]" for name in self.fields}
        names |= {n: f"({integral_of.format(n)})" for n in self.names}
        targets = {f"out{k}[{node}]": result for k, result in enumerate(self._results)}
        return c_statements(targets, names, "double")

    def source(self, template: str, bound: int, **pieces: str) -> str:
        """Fill in a C template, whose kernel takes `bound` arrays before fields and results."""
        arrays = [f"const double *restrict f_{name}" for name in self.fields]
        arrays += [f"double *restrict out{k}" for k in range(len(self._results))]
        lines = [f"{array} = a[{bound + k}];" for k, array in enumerate(arrays)]
        numbers = {name: f"c[{k}]" for k, name in enumerate(self._numbers)}
        for constant, symbol in self._hoist.hoisted.items():
            lines.append(f"double {symbol}; " + c_statements({symbol: constant}, numbers, "double"))
            lines.append(f"const real {symbol}_real = {symbol};")
        text = Template(read_source(template)).substitute(pieces, declarations="\n".join(lines))
        return f"typedef {self._real} real;\n{text}"


def weighted_sum(factors: Sequence[float], terms: Sequence[str]) -> str:
    """C for Σ factor · term."""
    return " + ".join(f"(real){float(f)!r}*{t}" for f, t in zip(factors, terms, strict=True))


def weight_form(weight: sympy.Expr) -> Form:
    """A form whose only integrand is the weight of a mass matrix."""
    return Form((), (Integral(sympy.Symbol("weight"), weight),))
