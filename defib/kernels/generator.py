"""What the C code of a form has in common on every kind of mesh."""

from collections.abc import Sequence
from functools import cached_property
from string import Template

import sympy

from defib.base.forms import Form, Integral, symbol_names
from defib.kernels.compiler import read_source
from defib.kernels.printer import Hoister, c_statements


class FormCode:
    """Pieces of C for one form. Its fields are the arrays `f_NAME`, its results `out0`, ….

    All is computed in the type `real`, and results have it too. Fields are doubles, but for those
    in `single`.
    """

    def __init__(
        self,
        form: Form,
        numbers: Sequence[str],
        real: str = "double",
        single: frozenset[str] = frozenset(),
    ) -> None:
        self.numbers = numbers
        self.real, self._single = real, single
        self.hoist = Hoister(numbers)
        self.fields = [name for name in form.inputs() if name not in numbers]
        self.names = [integral.name.name for integral in form.integrals]
        self._integrals = form.integrals
        self._results = [self.hoist(result) for result in form.results]
        self.fluxes = {i.name.name: self.hoist(i.flux) for i in form.integrals if i.flux != 0}
        in_integrands = symbol_names(*(integral.integrand for integral in form.integrals))
        #: The fields that are needed at quadrature points.
        self.interpolated = [name for name in in_integrands if name in self.fields]

    @cached_property
    def _integrands(self) -> list[sympy.Expr]:
        return [self.hoist(integral.integrand) for integral in self._integrals]

    def statements(self, assignments: dict[str, sympy.Expr], values: dict[str, str]) -> str:
        """Assign expressions that came from `hoist`, given C for their fields' values."""
        constants = {k.name: f"{k.name}_real" for k in self.hoist.hoisted.values()}
        return c_statements(assignments, values | constants)

    def _values(self, value_of: str) -> dict[str, str]:
        return {name: f"({value_of.format(name)})" for name in self.fields}

    def integrands(self, targets: Sequence[str], value_of: str) -> str:
        """Assign the integrands at one point, where field NAME is `value_of.format(NAME)`."""
        assignments = dict(zip(targets, self._integrands, strict=True))
        return self.statements(assignments, self._values(value_of))

    def flux(self, name: str, target: str, value_of: str) -> str:
        """Assign the flux of one integral at one node, likewise."""
        return self.statements({target: self.fluxes[name]}, self._values(value_of))

    def results(
        self,
        integrals: Sequence[str] = (),
        target: str = "out{0}[i]",
        value_of: str = "(real)f_{0}[i]",
    ) -> str:
        """Store result K at `target.format(K)`, given C for each integral there."""
        names = dict(zip(self.names, integrals, strict=True))
        targets = {target.format(k): result for k, result in enumerate(self._results)}
        return self.statements(targets, self._values(value_of) | names)

    def source(self, template: str, bound: int, **pieces: str) -> str:
        """Fill in a C template, whose kernel takes `bound` arrays before fields and results."""
        types = dict.fromkeys(self.fields, "double") | dict.fromkeys(self._single, "float")
        arrays = [f"const {types[name]} *restrict f_{name}" for name in self.fields]
        arrays += [f"real *restrict out{k}" for k in range(len(self._results))]
        lines = [f"{array} = a[{bound + k}];" for k, array in enumerate(arrays)]
        numbers = {name: f"c[{k}]" for k, name in enumerate(self.numbers)}
        for constant, symbol in self.hoist.hoisted.items():
            lines.append(f"double {symbol}; " + c_statements({symbol: constant}, numbers, "double"))
            lines.append(f"const real {symbol}_real = {symbol};")
        text = Template(read_source(template)).substitute(pieces, declarations="\n".join(lines))
        size = 4 if self.real == "float" else 8
        return f"typedef {self.real} real;\n#define REAL_BYTES {size}\n{text}"


def real_type(single: frozenset[str]) -> str:
    """A form with any field in single precision is computed in it."""
    return "float" if single else "double"


def weighted_sum(factors: Sequence[float], terms: Sequence[str]) -> str:
    """C for Σ factor · term."""
    return " + ".join(f"(real){float(f)!r}*{t}" for f, t in zip(factors, terms, strict=True))


def weight_form(weight: sympy.Expr) -> Form:
    """A form whose only integrand is the weight of a mass matrix."""
    return Form((), (Integral(sympy.Symbol("weight"), weight),))
