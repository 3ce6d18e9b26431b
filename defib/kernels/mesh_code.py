"""C for forms on any mesh, with the quadrature rule written into the code."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import sympy

from defib.base.forms import Form
from defib.kernels.compiler import read_source
from defib.kernels.generator import FormCode, real_type, weight_form, weighted_sum
from defib.kernels.operators import Generated

_EACH_NODE = "SIMD for (int64_t i = 0; i < size.nodes; i++)"


@dataclass(frozen=True)
class Rule:
    """Quadrature on the reference cell. With no points, the mass is lumped."""

    weights: tuple[float, ...] = ()
    #: By point, the value of each corner's basis function.
    basis: tuple[tuple[float, ...], ...] = ()
    #: Whether a cell has one Jacobian for all its points.
    affine: bool = True

    @property
    def corners(self) -> int:
        return len(self.basis[0]) if self.basis else 1

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations_with_replacement(range(self.corners), 2))

    def tested(self, name: str, *corners: int) -> str:
        """C for the sum over points of `NAME_atQ` times the basis functions of `corners`."""
        factors = list(self.weights)
        for corner in corners:
            factors = [f * values[corner] for f, values in zip(factors, self.basis, strict=True)]
        return weighted_sum(factors, [f"{name}_at{q}" for q in range(len(factors))]) or "0"


def _cell_loop(code: FormCode, rule: Rule, scale: str) -> tuple[dict[str, str], list[str]]:
    """The template's shared pieces, and lines that define `NAME_atQ`: integrand times Jacobian."""
    fields = code.interpolated
    gather = [f"real at_{f}[{rule.corners}][LANES];" for f in fields]
    gather.append(f"for (int k = 0; k < {rule.corners}; k++)")
    gather.append("for (int i = 0; i < LANES; i += PART) {")
    gather += [
        *(f"AT(at_{f}[k] + i) = GATHERED(f_{f}, corners[block][k] + i);" for f in fields),
        "}",
    ]
    cell = []
    for q, values in enumerate(rule.basis):
        for f in fields:
            corner_values = [f"at_{f}[{k}][i]" for k in range(rule.corners)]
            cell.append(f"const real point{q}_{f} = {weighted_sum(values, corner_values)};")
        targets = [f"{name}_at{q}" for name in code.names]
        cell.append(f"real {', '.join(targets)}; {code.integrands(targets, f'point{q}_{{0}}')}")
        volume = f"(real)({scale}*volumes[block][{0 if rule.affine else q}][i])"
        cell += [f"{target} *= {volume};" for target in targets]
    pieces = {
        "blocks": read_source("mesh_blocks.h"),
        "corners": str(rule.corners),
        "volumes": str(1 if rule.affine else len(rule.weights)),
        "gather": "\n".join(gather),
    }
    return pieces, cell


def _at_nodes(code: FormCode, use: str) -> str:
    """A loop that gives each integrand's nodal value to the statement `use.format(NAME)`."""
    targets = [f"{name}_at" for name in code.names]
    values = code.integrands(targets, "(real)f_{0}[i]")
    uses = " ".join(use.format(name) for name in code.names)
    return f"{_EACH_NODE} {{ real {', '.join(targets)}; {values} {uses} }}"


@cache
def form_code(
    form: Form, numbers: tuple[str, ...], single: frozenset[str], rule: Rule
) -> Generated:
    code = FormCode(form, numbers, real_type(single), single)
    pieces, cell = _cell_loop(code, rule, "1")
    start = [f"real *{n} = flux + {k + 1}*padded;" for k, n in enumerate(code.names)]
    if rule.weights:
        start.append(f"memset(flux + padded, 0, sizeof(real)*{len(code.names)}*padded);")
    else:
        start.append(_at_nodes(code, "{0}[i] = lumped[i]*{0}_at;"))
    for name in code.names:
        start.append(f"real local_{name}[{rule.corners}][LANES];")
        cell += [f"local_{name}[{k}][i] = {rule.tested(name, k)};" for k in range(rule.corners)]
    source = code.source(
        "mesh_form.c",
        8,
        **pieces,
        start="\n".join(start),
        cell="\n".join(cell),
        scatter="\n".join(f"{n}[corners[block][k][i]] += local_{n}[k][i];" for n in code.names),
        diffusion="\n".join(
            f"{_EACH_NODE} {code.flux(name, 'flux[i]', 'f_{0}[i]')}\nADD_DIFFUSION({name})"
            for name in code.fluxes
        ),
        results=code.results([f"{name}[i]" for name in code.names]),
    )
    return source, code.fields


@cache
def matrix_code(weight: sympy.Expr, numbers: tuple[str, ...], rule: Rule) -> Generated:
    code = FormCode(weight_form(weight), numbers, "float")
    pieces, cell = _cell_loop(code, rule, "scale")
    cell += [
        f"local[{k}][i] = {rule.tested('weight', *pair)};" for k, pair in enumerate(rule.pairs)
    ]
    source = code.source(
        "mesh_matrix.c",
        12,
        **pieces,
        pairs=str(len(rule.pairs)),
        start="" if rule.weights else _at_nodes(code, "entries[i] += scale*lumped[i]*{0}_at;"),
        cell="\n".join(cell),
    )
    return source, code.fields
