"""C for forms on any mesh, with the quadrature rule written into the code."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from string import Template
from typing import NamedTuple

import sympy

from defib.base.forms import Form
from defib.kernels.compiler import read_source
from defib.kernels.generator import FormCode, real_type, weight_form, weighted_sum


class MeshCode(NamedTuple):
    source: str
    fields: list[str]
    #: How many numbers it packs for each node.
    width: int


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
    def by_point(self) -> bool:
        """Whether a tetrahedron's points fill the lanes, which spares shuffling cells into them."""
        return self.affine and len(self.weights) == 4

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(self.corners), 2))

    def tested(self, name: str, *corners: int) -> str:
        """C for the sum over points of `NAME_atQ` times the basis functions of `corners`."""
        factors = list(self.weights)
        for corner in corners:
            factors = [f * values[corner] for f, values in zip(factors, self.basis, strict=True)]
        return weighted_sum(factors, [f"{name}_at{q}" for q in range(len(factors))]) or "0"


def _blocks(column_type: str) -> str:
    return f"typedef {column_type} column;\n{read_source('mesh_blocks.h')}"


def _cell_loop(code: FormCode, rule: Rule, scale: str) -> tuple[dict[str, str], list[str]]:
    """The template's shared pieces, and lines that define `NAME_atQ`: integrand times Jacobian.

    A node's fields are packed side by side, so that a corner fetches them all at once.
    """
    fields = code.interpolated if rule.weights else []
    width = 1 << max(len(fields) - 1, 0).bit_length()
    values = [*(f"f_{f}[i]" for f in fields), *["0"] * width][: width if fields else 0]
    gather = [
        f"real at[{rule.corners}][LANES][{width}];",
        f"UNROLLED for (int k = 0; k < {rule.corners}; k++)",
        "UNROLLED for (int i = 0; i < LANES; i++)",
        "memcpy(at[k][i], packed[corners[block][k][i]], sizeof *packed);",
    ]
    cell = []
    for q, basis in enumerate(rule.basis):
        for place, f in enumerate(fields):
            corner_values = [f"at[{k}][i][{place}]" for k in range(rule.corners)]
            cell.append(f"const real point{q}_{f} = {weighted_sum(basis, corner_values)};")
        targets = [f"{name}_at{q}" for name in code.names]
        cell.append(f"real {', '.join(targets)}; {code.integrands(targets, f'point{q}_{{0}}')}")
        volume = f"(real)({scale}*volumes[block][{0 if rule.affine else q}][i])"
        cell += [f"{target} *= {volume};" for target in targets]
    pieces = {
        "corners": str(rule.corners),
        "volumes": str(1 if rule.affine else len(rule.weights)),
        "width": str(width),
        "pack": " ".join(f"packed[i][{k}] = {value};" for k, value in enumerate(values)),
        "gather": "\n".join(gather),
    }
    return pieces, cell


def _by_point(code: FormCode, rule: Rule) -> str:
    """A block's cells, one by one. A node keeps a sum for each lane, until all cells are added."""
    corners = range(rule.corners)

    def table(name: str, factors: Sequence[float]) -> str:
        rows = ([f * at[k] for f, at in zip(factors, rule.basis, strict=True)] for k in corners)
        text = ", ".join("{" + ", ".join(map(repr, row)) + "}" for row in rows)
        return f"static const real {name}[][4] = {{{text}}};"

    lines = [table("basis", [1.0] * 4), table("tested", rule.weights)]
    lines.append("for (int i = 0; i < LANES; i++) {")
    lines += [f"const int64_t n{k} = corners[block][{k}][i];" for k in corners]
    lines.append("const real volume = volumes[block][0][i];")
    for place, f in enumerate(code.interpolated):
        lines += [f"const real corner{k}_{f} = packed[n{k}][{place}];" for k in corners]
    lines.append('_Pragma("omp simd simdlen(4)") for (int q = 0; q < 4; q++) {')
    for f in code.interpolated:
        terms = " + ".join(f"basis[{k}][q]*corner{k}_{f}" for k in corners)
        lines.append(f"const real point_{f} = {terms};")
    targets = [f"{name}_at" for name in code.names]
    lines.append(f"real {', '.join(targets)}; {code.integrands(targets, 'point_{0}')}")
    for name in code.names:
        lines.append(f"{name}_at *= volume;")
        lines += [f"lanes_{name}[n{k}][q] += tested[{k}][q]*{name}_at;" for k in corners]
    return "\n".join([*lines, "}}"])


def _at_node(code: FormCode, use: str) -> str:
    """Gives each integrand's value at node i to the statement `use.format(NAME)`."""
    targets = [f"{name}_at" for name in code.names]
    values = code.integrands(targets, "(real)f_{0}[i]")
    return f"real {', '.join(targets)}; {values} {' '.join(map(use.format, code.names))}"


@cache
def form_code(
    form: Form, numbers: tuple[str, ...], single: frozenset[str], rule: Rule, column_type: str
) -> MeshCode:
    code = FormCode(form, numbers, real_type(single), single)
    pieces, cell = _cell_loop(code, rule, "1")
    names = code.names
    rows = [*map("sum_{}".format, names), *map("flux_{}".format, code.fluxes)]
    rows = [f"real *restrict {row} = work + {k}*layout->padded;" for k, row in enumerate(rows)]
    start = [code.flux(name, f"flux_{name}[i]", "f_{0}[i]") for name in code.fluxes]
    block, collect = [pieces.pop("gather")], []
    if rule.by_point:
        block = [_by_point(code, rule)]
        for k, name in enumerate(names):
            place = f"work + {2 * len(names) + 4 * k}*layout->padded"
            rows.append(f"real (*restrict lanes_{name})[4] = (void *)({place});")
            collect.append(f"COLLECT(sum_{name}, lanes_{name})")
    elif rule.weights:
        start += [f"sum_{name}[i] = 0;" for name in names]
        for name in names:
            block.append(f"real local_{name}[{rule.corners}][LANES];")
            cell += [f"local_{name}[{k}][i] = {rule.tested(name, k)};" for k in range(rule.corners)]
        block += ["SIMD for (int i = 0; i < LANES; i++) {", *cell, "}"]
        block += [f"SCATTER(sum_{name}, local_{name})" for name in names]
    else:
        start.append(_at_node(code, "sum_{0}[i] = lumped[i]*{0}_at;"))
    source = code.source(
        "mesh_form.c",
        6,
        **pieces,
        blocks=_blocks(column_type),
        integrals=str(len(names)),
        rows=" ".join(rows),
        start="\n".join(start),
        block="\n".join(block),
        collect="\n".join(collect),
        diffusion="\n".join(f"ADD_DIFFUSION(sum_{name}, flux_{name})" for name in code.fluxes),
        results=code.results([f"sum_{name}[i]" for name in names]),
    )
    return MeshCode(source, code.fields, int(pieces["width"]))


@cache
def matrix_code(
    weight: sympy.Expr, numbers: tuple[str, ...], rule: Rule, column_type: str
) -> MeshCode:
    code = FormCode(weight_form(weight), numbers, "float")
    pieces, cell = _cell_loop(code, rule, "scale")
    cell += [f"own[{k}][i] = {rule.tested('weight', k, k)};" for k in range(rule.corners)]
    cell += [f"between[{k}][i] = {rule.tested('weight', *at)};" for k, at in enumerate(rule.pairs)]
    source = code.source(
        "mesh_matrix.c",
        9,
        **pieces,
        blocks=_blocks(column_type),
        pairs=str(len(rule.pairs)),
        start="" if rule.weights else _at_node(code, "entries[i] += scale*lumped[i]*{0}_at;"),
        cell="\n".join(cell),
    )
    return MeshCode(source, code.fields, int(pieces["width"]))


def solver_code(column_type: str) -> str:
    return Template(read_source("mesh_solver.c")).safe_substitute(blocks=_blocks(column_type))
